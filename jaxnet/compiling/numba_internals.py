"""Every private call into numba.

Each one changes a function that `numba.njit` has already made, so that it compiles, loads or runs
more quickly. Where one no longer works, that function is left as `numba.njit` made it.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import Message

Kernel: TypeAlias = Any  # what `numba.njit` returns, for which numba has no public type

_COMPILING_EVENT = "numba:compiler_lock"  # the lock is held to compile, and to load from disk


def leave_out(kernel: Kernel, *, reference_counts: bool, python_entry: bool) -> None:
    """Have numba leave out code that a kernel does not need.

    Args:
        reference_counts: Whether to leave out the atomic counting of references to arrays. For
            small functions of tuples of arrays, that is most of the time to compile and to run.
        python_entry: Whether to leave out the wrapper through which Python calls the kernel.
    """
    options = {
        "_nrt": not reference_counts,
        "no_cpython_wrapper": python_entry,
        "no_cfunc_wrapper": True,  # no kernel is called from C
    }

    def compile_with_or_without_options(signature: tuple) -> object:
        try:
            return compile_kernel(signature)
        except Exception as error:
            for name in options:
                kernel.targetoptions.pop(name, None)
            compiled = compile_kernel(signature)  # an error in the kernel itself is raised here
            _warn_of_plain_kernel(error)
            return compiled

    with suppress(Exception):
        compile_kernel = kernel.compile
        kernel.compile = compile_with_or_without_options
        kernel.targetoptions.update(options)


def _warn_of_plain_kernel(error: Exception) -> None:
    cause = type(error).__name__
    words = (
        f"This version of numba refuses jaxnet's tuning ({cause}), so solves give the same "
        "numbers more slowly. Upgrade jaxnet, or install an earlier numba."
    )
    warnings.warn(Message("untuned_kernel", words, cause=cause), RuntimeWarning, stacklevel=1)


def improve_cache(kernel: Kernel, index_files: Callable[[], list[Path]]) -> None:
    """Make a kernel's disk cache load quickly, and survive a full disk or a damaged file."""
    with suppress(Exception):
        kernel._cache = _ImprovedCache(kernel._cache, index_files)


class _ImprovedCache:
    """Stands in for numba's cache of one function, and passes on whatever it does not change."""

    def __init__(self, cache: Any, index_files: Callable[[], list[Path]]) -> None:
        self._cache = cache
        self._index_files = index_files

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        for load in (self._load_quickly, self._cache.load_overload):
            with suppress(Exception):  # a damaged pickle can raise anything
                return load(*arguments, **keywords)
        self._discard()
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        try:
            self._cache.save_overload(*arguments, **keywords)
        except OSError:  # the index is written first, and may now name a file of other code
            self._discard()

    def _load_quickly(self, signature: tuple, context: Any) -> Any:
        """numba would first import its whole compiler, which takes longer than most solves."""
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return self._cache._load_overload(signature, context)

    def _discard(self) -> None:
        with suppress(OSError):
            for file in self._index_files():
                file.unlink()


@contextmanager
def listening(began: Callable[[], None], ended: Callable[[], None]) -> Iterator[None]:
    """Report each time that numba compiles or loads. Failing that, report nothing."""
    with ExitStack() as stack:
        with suppress(Exception):
            from numba.core.event import Listener, install_listener

            class Reporter(Listener):
                def on_start(self, event: object) -> None:
                    began()

                def on_end(self, event: object) -> None:
                    ended()

            stack.enter_context(install_listener(_COMPILING_EVENT, Reporter()))
        yield
