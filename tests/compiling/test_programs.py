"""Programs kept between commands are found again, and never taken for another."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnet.compiling import programs
from jaxnet.values import Structure

TRACES = []


@dataclass(frozen=True, eq=False)
class Weights(Structure):
    values: np.ndarray


def weighted(weights, parts):
    TRACES.append(weights)
    return {name: weights.values * part for name, part in parts.items()}


def solved(matrix):
    TRACES.append(matrix)
    return jnp.linalg.solve(matrix, jnp.ones(2))


@pytest.fixture
def folder(tmp_path):
    TRACES.clear()
    token = programs.FOLDER.set(tmp_path)
    yield tmp_path
    programs.FOLDER.reset(token)


def command(weights, **parts):
    """As a new process would run it, with nothing in memory."""

    def anew(*args):
        return weighted(*args)

    return programs.program(0)(anew)(Weights(np.array(weights)), parts)


def test_a_later_command_does_not_trace(folder):
    assert command([1.0, 2], a=np.ones(2))["a"].tolist() == [1, 2]
    assert command([1.0, 2], a=np.full(2, 3.0))["a"].tolist() == [3, 6]
    assert len(TRACES) == len(list(folder.iterdir())) == 1


def test_whatever_changes_a_trace_makes_another_program(folder, monkeypatch):
    command([1.0, 2], a=np.ones(2))
    assert command([1.0, 5], a=np.ones(2))["a"].tolist() == [1, 5]
    assert command([1.0, 2], b=np.ones(2))["b"].tolist() == [1, 2]
    assert command([1.0, 2], a=np.ones(1))["a"].tolist() == [1, 2]
    assert command([1.0, 2], a=np.full(2, 1j))["a"].tolist() == [1j, 2j]
    with jax.default_matmul_precision("highest"):
        command([1.0, 2], a=np.ones(2))
    files, *rest = programs._installation()
    assert any(name.endswith("gmres.py") for name, *_ in files)
    monkeypatch.setattr(programs, "_installation", lambda: (files[1:], *rest))
    command([1.0, 2], a=np.ones(2))
    assert len(TRACES) == len(list(folder.iterdir())) == 7


def test_a_damaged_program_is_named_and_not_run(folder):
    command([1.0, 2], a=np.ones(2))
    (entry,) = folder.iterdir()
    data = bytearray(entry.read_bytes())
    data[len(data) // 2] ^= 1
    entry.write_bytes(data)
    with pytest.warns(UserWarning, match="cache entry for 'anew'"):
        assert command([1.0, 2], a=np.ones(2))["a"].tolist() == [1, 2]


def test_a_program_that_calls_a_library_is_not_kept(folder):
    assert programs.program()(solved)(2 * np.eye(2)).tolist() == [0.5, 0.5]
    assert not list(folder.iterdir())
