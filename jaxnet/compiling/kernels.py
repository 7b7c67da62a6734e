"""Compiling sequential graph code with numba. Import this module only on use: numba is slow.

numba counts the references to every array, atomically, each time that one is passed on. For small
functions of tuples of arrays that is most of the time to compile and to run. So hot code takes its
scratch from its caller and allocates nothing, which lets the counting be left out.
"""

import contextlib
import hashlib
import inspect
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

_njit: Any = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
_PATIENCE = 120  # seconds to wait for a process that is compiling
_HELPER = """
import gc, importlib, os, pickle, sys
gc.disable()
sys.path[:] = pickle.load(sys.stdin.buffer)
for module, name, signature in pickle.load(sys.stdin.buffer):
    getattr(importlib.import_module(module), name).compile(signature)
os._exit(0)
"""


def kernel(
    function: Callable[..., Any] | None = None, *, allocates: bool = True, **options: Any
) -> Any:
    """Compile a function that Python calls, and cache it on disk wherever that is possible.

    Args:
        function: The function, unless this is called for its options.
        allocates: Whether it makes or returns arrays or lists.
        **options: For `numba.njit`.
    """
    if function is None:
        return lambda function: kernel(function, allocates=allocates, **options)
    compiled = _njit(_nrt=allocates, **options)(function)
    with contextlib.suppress(RuntimeError):  # neither the install nor the home folder is writable
        compiled._cache = _DiskCache(function)  # numba has no public way to choose the class
    return compiled


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing and that only compiled code may call."""
    return _njit(_nrt=False, no_cpython_wrapper=True)(function)


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compile_together(*groups: dict[Any, tuple]) -> None:
    """Load or compile groups of kernels, each for the types of some example arguments.

    numba compiles on one core. So the groups are dealt out between this process and others, which
    put theirs in the disk cache. Whatever they fail to do is then done here.
    """
    with global_compiler_lock, contextlib.ExitStack() as stack:
        jobs = [[(f, tuple(map(numba.typeof, args))) for f, args in g.items()] for g in groups]
        missing = list(filter(None, ([job for job in g if not _loaded(*job)] for g in jobs)))
        cached = all(isinstance(f._cache, _DiskCache) for group in missing for f, _ in group)
        n = min(cores(), len(missing)) if cached and not hasattr(sys, "frozen") else 1
        hands, helpers = [list(chain(*missing[i::n])) for i in range(n)], []
        for hand in hands[1:]:
            with contextlib.suppress(OSError):  # no interpreter to start, or no room for one
                helpers.append(stack.enter_context(_helper(hand)))
        for function, signature in chain(*hands[:1]):
            function.compile(signature)
        for helper in helpers:
            with contextlib.suppress(subprocess.TimeoutExpired):
                helper.wait(_PATIENCE)
        for function, signature in chain(*hands[1:]):
            function.compile(signature)


def _loaded(function: Any, signature: tuple) -> bool:
    """Whether a kernel is ready, or could be read from the disk."""
    if signature not in function.overloads:
        found = function._cache.load_overload(signature, function.targetctx)
        if found is None:
            return False
        function.targetctx.insert_user_function(found.entry_point, found.fndesc, [found.library])
        function.add_overload(found)
    return True


@contextlib.contextmanager
def _helper(hand: list[tuple[Any, tuple]]) -> Iterator[subprocess.Popen]:
    """A process that compiles some kernels, and that ends with this context at the latest."""
    jobs = [(f.__module__, f.__name__, signature) for f, signature in hand]
    command, quiet = [sys.executable, "-P", "-c", _HELPER], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet) as process:
        try:
            assert process.stdin is not None
            process.stdin.write(pickle.dumps(sys.path) + pickle.dumps(jobs))
            process.stdin.close()
            yield process
        finally:
            process.kill()


class _DiskCache(FunctionCache):
    """numba's cache, made to load quickly, to survive a bad disk and to notice edits to callees."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import its whole compiler, which takes longer than most solves.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything; compiling again replaces it
            self._discard()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:  # the index is written first, and may now name a file of older code
            self._discard()

    def _index_key(self, sig: Any, codegen: Any) -> tuple:
        return *super()._index_key(sig, codegen), tuple(map(_digest, _sources(self.function)))

    def _discard(self) -> None:
        with contextlib.suppress(OSError):
            for index in Path(self.cache_path).glob(f"*.{self.function.__name__}-*.nbi"):
                index.unlink()


def _sources(function: Callable[..., Any]) -> list[str]:
    """The files of a function and of the compiled functions that it calls."""
    files = {inspect.getfile(function)}
    for name in function.__code__.co_names:
        callee = getattr(function.__globals__.get(name), "py_func", function)
        if callee is not function:
            files.update(_sources(callee))
    return sorted(files)


@cache
def _digest(file: str) -> bytes:
    return hashlib.sha256(Path(file).read_bytes()).digest()
