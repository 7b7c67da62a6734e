"""Compiling sequential graph code with numba. Import this only on use: numba is slow to load.

numba counts the references to every array each time that one is passed on, which is slow. So hot
code takes its scratch arrays from its caller and allocates nothing, and the counting is left out.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from enum import EnumType
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba.extending import is_jitted

from ..values import content_hash
from . import folders, numba_internals
from .clock import counted_as_compiling
from .numba_internals import Kernel

_njit: Any = partial(numba.njit, nogil=True, error_model="numpy")
_VERSION_BYTES = 8  # of a hash, in the name of a file. Windows allows only short paths
_PATIENCE = 120  # seconds to wait for another process that is compiling
_compiling_together = threading.Lock()

# What another process runs to compile kernels into the disk cache.
_COMPILE_SCRIPT = """
import gc, importlib, os, pickle, sys
gc.disable()
sys.path[:] = pickle.load(sys.stdin.buffer)
for module, name, signature in pickle.load(sys.stdin.buffer):
    getattr(importlib.import_module(module), name).compile(signature)
os._exit(0)
"""


def kernel(
    function: Callable[..., Any] | None = None, *, allocates: bool = True, **options: Any
) -> Kernel:
    """Compile a function that Python calls, and keep it on disk wherever that is safe.

    Args:
        function: The function, unless this is called for its options.
        allocates: Whether it makes or returns arrays or lists.
        **options: For `numba.njit`.
    """
    if function is None:
        return partial(kernel, allocates=allocates, **options)
    # numba notices edits to a kernel's own file, but not to the kernels that it calls. It names
    # its files after the function, so a version in that name keeps older code from being loaded.
    compiler = (numba.__version__, sys.version, _njit.keywords)
    version = content_hash((_source_hash(function.__module__), compiler))
    function.__qualname__ += f"_{version[:_VERSION_BYTES].hex()}"
    compiled = _with_disk_cache(function, options) or _njit(function, **options)
    numba_internals.leave_out(compiled, reference_counts=not allocates, python_entry=False)
    return compiled


def subroutine(function: Callable[..., Any]) -> Kernel:
    """Compile a function that allocates nothing and that only compiled code may call."""
    compiled = _njit(function)
    numba_internals.leave_out(compiled, reference_counts=True, python_entry=True)
    return compiled


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _source_hash(module_name: str) -> bytes:
    """The hash of a module's source, and of the kernels and enumerations that it imports."""
    module = sys.modules[module_name]
    parts: list[object] = [Path(module.__file__ or "").read_bytes()]
    for value in vars(module).values():
        if is_jitted(value) and value.__module__ != module_name:
            parts.append(_source_hash(value.__module__))
        elif isinstance(value, EnumType):
            parts.append(list(map(repr, value.__members__.values())))
    return content_hash(parts)


def _with_disk_cache(function: Callable[..., Any], options: Mapping[str, Any]) -> Kernel | None:
    """The kernel with numba's cache, or `None` if that would be in no folder of the user's own."""
    umask = os.umask(0o077)  # numba makes the folder now, and reads from it only later
    try:
        compiled = _njit(function, cache=True, **options)
    except RuntimeError:  # neither the installation nor the home folder can be written
        return None
    finally:
        os.umask(umask)
    if not is_jitted(compiled):  # NUMBA_DISABLE_JIT is set
        return None
    assert compiled.stats.cache_path is not None
    folder = Path(compiled.stats.cache_path)
    # Python itself runs whatever is in `__pycache__`, so that folder is as safe as the package.
    beside_source = folder == Path(function.__code__.co_filename).with_name("__pycache__")
    if not beside_source and folders.claim(folder) is None:
        return None
    numba_internals.improve_cache(compiled, partial(_index_files, compiled))
    return compiled


def _index_files(compiled: Kernel) -> list[Path]:
    """The files in which numba lists what it has kept of a kernel."""
    return list(Path(compiled.stats.cache_path).glob(f"*.{compiled.__qualname__}-*.nbi"))


class _Overload(NamedTuple):
    """A kernel, and the types of the arguments for which it is wanted."""

    kernel: Kernel
    signature: tuple

    @property
    def is_missing_from_disk(self) -> bool:
        return self.kernel.stats.cache_path is not None and not _index_files(self.kernel)


def compile_together(*groups: Mapping[Kernel, tuple]) -> None:
    """Load or compile groups of kernels, each for the types of some example arguments.

    numba compiles on one core. So the groups that are not yet on disk are shared between this
    process and others, which put theirs in the disk cache. What they fail to do is then done here.
    """
    wanted = [
        [_Overload(each, tuple(map(numba.typeof, arguments))) for each, arguments in group.items()]
        for group in groups
    ]
    with _compiling_together, counted_as_compiling():
        missing = [group for group in wanted if any(each.is_missing_from_disk for each in group)]
        n_processes = min(cores(), len(missing))
        if n_processes > 1 and not hasattr(sys, "frozen"):  # a frozen program has no interpreter
            shares = [sum(missing[first::n_processes], []) for first in range(n_processes)]
            _compile_side_by_side(shares)
        for group in wanted:
            _compile_here(group)


def _compile_side_by_side(shares: list[list[_Overload]]) -> None:
    with ExitStack() as stack:
        others = []
        for share in shares[1:]:
            with suppress(OSError):  # there is no interpreter to start, or no room for one
                others.append(stack.enter_context(_compiling_elsewhere(share)))
        _compile_here(shares[0])
        for process in others:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_PATIENCE)


def _compile_here(overloads: list[_Overload]) -> None:
    for each in overloads:
        each.kernel.compile(each.signature)


@contextmanager
def _compiling_elsewhere(overloads: list[_Overload]) -> Iterator[subprocess.Popen]:
    """A process that compiles some kernels, and that ends with this context at the latest."""
    names = [(each.kernel.__module__, each.kernel.__name__, each.signature) for each in overloads]
    command = [sys.executable, "-P", "-c", _COMPILE_SCRIPT]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            assert process.stdin is not None
            process.stdin.write(pickle.dumps(sys.path) + pickle.dumps(names))
            process.stdin.close()
            yield process
        finally:
            process.kill()
