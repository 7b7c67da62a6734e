"""Programs kept between commands are found again, and never taken for another."""

import importlib.metadata
import sys
import types
from functools import partial

import jax
import numpy as np
import pytest
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

import jaxnet as jn
from jaxnet.compiling import programs

SOURCE = """
import jax.numpy as jnp

TRACES = []

def weighted(weights, parts):
    TRACES.append(weights)
    return {name: jnp.array(weights) * part for name, part in parts.items()}

def applied(function, x):
    TRACES.append(function)
    return function(x)

def scaled(x, factor):
    return factor * x

def unchanged(part):
    return part

def solved(matrix):
    return jnp.linalg.solve(matrix, jnp.ones(2))
"""
ONES = np.ones(2)


@pytest.fixture
def ours(monkeypatch):
    """Functions that stand in a module of jaxnet, and count how often they are traced."""
    module = types.ModuleType("jaxnet.sample")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(SOURCE, vars(module))
    return module


@pytest.fixture
def folder(tmp_path):
    token = programs.FOLDER.set(tmp_path)
    yield tmp_path
    programs.FOLDER.reset(token)


def in_new_command(function, *arguments, static=()):
    """As a new process would run it: the same source, with nothing traced or held in memory."""
    module = sys.modules[function.__module__]
    anew = types.FunctionType(function.__code__, vars(module))
    setattr(module, function.__name__, anew)
    return programs.program(static=static)(anew)(*arguments)


def applied(ours, function, x):
    return in_new_command(ours.applied, function, x, static=("function",))


@pytest.fixture
def weighted(ours, folder):
    def run(weights, **parts):
        (result,) = in_new_command(ours.weighted, weights, parts, static=("weights",)).values()
        return result.tolist()

    return run


def test_a_later_command_does_not_trace(weighted, ours, folder):
    assert weighted((1.0, 2.0), a=ONES) == [1, 2]
    assert weighted((1.0, 2.0), a=3 * ONES) == [3, 6]
    assert len(ours.TRACES) == len(list(folder.iterdir())) == 1


def test_whatever_changes_a_trace_makes_another_program(weighted, ours, folder):
    assert weighted((1, 12), a=ONES) == [1, 12]
    assert weighted((11, 2), a=ONES) == [11, 2]
    assert weighted((1, 12), b=ONES) == [1, 12]
    assert weighted((1, 12), a=np.ones(1)) == [1, 12]
    assert weighted((1, 12), a=1j * ONES) == [1j, 12j]
    with jax.default_matmul_precision("highest"):
        weighted((1, 12), a=ONES)
    assert len(ours.TRACES) == len(list(folder.iterdir())) == 6


@pytest.mark.parametrize("change", ["jaxlib", "scipy", "source", "flags", "processor"])
def test_another_installation_has_other_programs(weighted, ours, monkeypatch, change):
    monkeypatch.setattr(programs, "_installation", programs._installation.__wrapped__)
    weighted((1.0, 2.0), a=ONES)
    version, read = importlib.metadata.version, programs.Path.read_bytes
    if change == "source":
        edited = lambda path: read(path) + b"#" * (path.name == "errors.py")  # noqa: E731
        monkeypatch.setattr(programs.Path, "read_bytes", edited)
    elif change == "flags":
        monkeypatch.setenv("LIBTPU_INIT_ARGS", "--other")
    elif change == "processor":
        monkeypatch.setattr("llvmlite.binding.get_host_cpu_name", lambda: "other")
    else:
        later = lambda name: "99" if name == change else version(name)  # noqa: E731
        monkeypatch.setattr(importlib.metadata, "version", later)
    for _ in range(2):
        weighted((1.0, 2.0), a=ONES)
    assert len(ours.TRACES) == 2


def test_our_own_functions_may_be_static(ours, folder):
    for factor in (2, 3, 2):
        assert applied(ours, partial(ours.scaled, factor=factor), 1.0) == factor
    assert len(ours.TRACES) == 2


WEIGHT = 1.0


def users_function(x):
    return WEIGHT * x


class UsersDelay(jn.BPR):
    pass


def test_a_users_code_is_traced_and_never_kept(ours, folder, monkeypatch):
    assert applied(ours, users_function, 1.0) == 1
    monkeypatch.setitem(globals(), "WEIGHT", 5.0)
    assert applied(ours, users_function, 1.0) == 5
    assert programs.program()(users_function)(1.0) == 5
    in_new_command(ours.unchanged, UsersDelay())
    assert not list(folder.iterdir())
    in_new_command(ours.unchanged, jn.BPR())
    assert len(list(folder.iterdir())) == 1


def test_a_damaged_program_is_replaced(weighted, ours, folder):
    weighted((1.0, 2.0), a=ONES)
    (entry,) = folder.iterdir()
    data = bytearray(entry.read_bytes())
    data[len(data) // 2] ^= 1
    entry.write_bytes(data)
    for _ in range(2):
        assert weighted((1.0, 2.0), a=ONES) == [1, 2]
    assert len(ours.TRACES) == 2


def test_a_full_disk_leaves_no_part_of_a_program(weighted, folder, monkeypatch):
    write = programs.Path.write_bytes

    def write_half(path, data):
        write(path, data[: len(data) // 2])
        raise OSError("No space left on device")

    monkeypatch.setattr(programs.Path, "write_bytes", write_half)
    assert weighted((1.0, 2.0), a=ONES) == [1, 2]
    assert not list(folder.iterdir())


def test_a_program_that_calls_a_library_is_not_kept(ours, folder):
    assert in_new_command(ours.solved, 2 * np.eye(2)).tolist() == [0.5, 0.5]
    assert not list(folder.iterdir())


@pytest.mark.parametrize("how", ["missing", "failing"])
@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (serialize_executable, "serialize"),
        (serialize_executable, "deserialize_and_load"),
        (compilation_cache, "reset_cache"),
        (jax.stages.Lowered, "as_text"),
        (programs.jax_internals, "compiler_settings"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_tracing_takes_over_from_a_private_call(weighted, ours, monkeypatch, owner, name, how):
    def fail(*_):
        raise NotImplementedError

    if how == "missing":
        monkeypatch.delattr(owner, name)
    else:
        monkeypatch.setattr(owner, name, fail)
    for _ in range(2):
        assert weighted((1.0, 2.0), a=ONES) == [1, 2]
    assert len(ours.TRACES) == 2
