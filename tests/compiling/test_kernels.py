"""The cache of compiled kernels, on good and bad disks."""

import errno
import importlib
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from jaxnet.compiling import kernels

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

@subroutine
def step(x):
    return x + {step}
"""


@pytest.fixture
def sample(tmp_path, monkeypatch):
    """Imports a module of kernels afresh, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def forget():
        kernels._digest.cache_clear()
        for name in ("sample_outer", "sample_inner"):
            sys.modules.pop(name, None)

    def imported(factor=2, step=1):
        for name, text in {"sample_outer": OUTER, "sample_inner": INNER}.items():
            file, text = tmp_path / f"{name}.py", text.format(factor=factor, step=step)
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
