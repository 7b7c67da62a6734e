"""The cache of compiled kernels, on good and bad disks, and without numba's private parts."""

import errno
import importlib
import os
import sys

import numba
import pytest
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.cpu import CPUTargetOptions

from jaxnet.compiling import kernels, numba_internals

OUTER = """
from jaxnet.compiling.kernels import kernel
from sample_inner import step

@kernel(allocates=False)
def first(x):
    return step(x) * {factor}

@kernel(allocates=False)
def second(x):
    return step(x) - 1
"""
INNER = """
from jaxnet.compiling.kernels import subroutine
from sample_names import Offset

@subroutine
def step(x):
    return x + {step} + Offset.SOME.value
"""
NAMES = """
import enum

class Offset(enum.IntEnum):
    SOME = {offset}
"""
MODULES = {"sample_outer": OUTER, "sample_inner": INNER, "sample_names": NAMES}


@pytest.fixture
def sample(tmp_path, monkeypatch):
    """Imports a module of kernels afresh, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def forget():
        kernels._source_hash.cache_clear()
        for name in MODULES:
            sys.modules.pop(name, None)

    def imported(factor=2, step=1, offset=0):
        for name, text in MODULES.items():
            file = tmp_path / f"{name}.py"
            text = text.format(factor=factor, step=step, offset=offset)
            if not file.exists() or file.read_text() != text:
                file.write_text(text)
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("sample_outer")

    yield imported
    forget()


def test_a_kernel_is_read_back_until_it_or_a_callee_is_edited(sample):
    assert sample().first(1) == 4
    again = sample().first
    assert again(1) == 4 and again.stats.cache_hits and not again.stats.cache_misses
    assert sample(step=10).first(1) == 22
    assert sample(step=10, offset=100).first(1) == 222


@pytest.mark.parametrize("failing", ["_save_index", "_save_data"])
def test_a_full_disk_costs_only_the_cache(sample, monkeypatch, failing):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert sample().first(1) == 4
    with monkeypatch.context() as disk:
        disk.setattr(IndexDataCacheFile, failing, full)
        assert sample(factor=30).first(1) == 60
    assert sample(factor=30).first(1) == 60  # and not the older code, which is still on the disk


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_replaced(sample, tmp_path, suffix):
    sample().first(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert sample().first(1) == 4
    mended = sample().first
    assert mended(1) == 4 and mended.stats.cache_hits


@pytest.mark.parametrize("interpreter", ["real", "absent"])
def test_kernels_compile_side_by_side_or_else_here(sample, monkeypatch, tmp_path, interpreter):
    monkeypatch.setattr(kernels, "cores", lambda: 2)
    if interpreter == "absent":
        monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    module = sample()
    kernels.compile_together({module.first: (1,)}, {module.second: (1,)})
    assert bool(module.second.stats.cache_hits) == (interpreter == "real")
    assert len(module.first.signatures) == len(module.second.signatures) == 1
    assert (module.first(1), module.second(1)) == (4, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs Unix permissions")
def test_numbas_cache_is_used_only_in_a_folder_of_the_users_own(sample, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder := tmp_path / "kernels"))
    umask = os.umask(0)
    try:
        sample().first(1)
    finally:
        os.umask(umask)
    own = sample().first
    assert own(1) == 4 and own.stats.cache_hits
    folder.chmod(0o777)
    with pytest.warns(RuntimeWarning) as told:
        shared = sample().first
    assert shared(1) == 4 and not shared.stats.cache_hits
    assert [each.message.args[0].code for each in told] == ["shared_cache"]


def test_a_kernel_compiles_without_the_options_that_numba_drops(sample, monkeypatch):
    declaring = next(each for each in CPUTargetOptions.__mro__ if "_nrt" in vars(each))
    monkeypatch.delattr(declaring, "_nrt")
    with pytest.warns(RuntimeWarning) as told:
        assert sample().first(1) == 4
    assert told[-1].message.args[0].code == "untuned_kernel"


def test_an_error_in_a_kernel_is_still_raised(sample):
    with pytest.raises(numba.TypingError):
        sample().first("one")


@pytest.mark.parametrize("lost", ["runtime", "loader", "cache"])
def test_numbas_own_cache_takes_over(sample, monkeypatch, lost):
    sample().first(1)
    if lost == "runtime":
        monkeypatch.delattr("numba.core.runtime.rtsys")
    elif lost == "loader":  # as if numba had renamed it
        loader = FunctionCache._load_overload
        monkeypatch.setattr(FunctionCache, "load_overload", loader)
        monkeypatch.setattr(FunctionCache, "_load_overload", None)
    else:
        monkeypatch.setattr(numba_internals, "_ImprovedCache", None)
    again = sample().first
    assert again(1) == 4 and again.stats.cache_hits
    assert sample(step=10).first(1) == 22
