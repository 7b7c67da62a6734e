"""The executors behind the commands' `--workers` and `--scheduler`."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import ParamSpec, TypeVar

import jax

from ..compiling.programs import FOLDER, configure
from ..errors import InputError

P = ParamSpec("P")
Result = TypeVar("Result")

MOST_WORKERS = 1024
_CONNECT_SECONDS = 10
_INHERITED = (  # of JAX's settings, so that workers share the caller's compiled programs
    "jax_enable_x64",
    "jax_compilation_cache_dir",
    "jax_persistent_cache_min_compile_time_secs",
    "jax_persistent_cache_min_entry_size_bytes",
    "jax_persistent_cache_enable_xla_caches",
)


@contextmanager
def executor_for(
    workers: int | None = None, scheduler: str | None = None
) -> Iterator[Executor | None]:
    """So many local processes, or the Dask cluster at an address; `None` for one worker or none."""
    if workers is not None and scheduler is not None:
        raise InputError("Give workers for local processes or scheduler for a cluster, not both.")
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"workers is {workers}. Make it from 1 to {MOST_WORKERS:,}.")
    if scheduler is not None:
        with _cluster(scheduler) as executor:
            yield executor
    elif workers is not None and workers > 1:
        with _Processes(workers) as executor:
            yield executor
    else:
        yield None


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Run `pip install distributed`.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    with client:
        if not client.nthreads():
            raise InputError(f"The scheduler has no workers. Start some: dask worker {address}")
        yield client.get_executor(pure=False)


class _Processes(Executor):
    """A pool of processes that starts afresh when one dies, and ends at once with its caller."""

    def __init__(self, size: int) -> None:
        self._size, self._context = size, multiprocessing.get_context("spawn")
        self._theirs, self._ours = self._context.Pipe(duplex=False)
        self._pool = self._started()

    def submit(
        self, function: Callable[P, Result], /, *args: P.args, **kwargs: P.kwargs
    ) -> Future[Result]:
        try:
            return self._pool.submit(function, *args, **kwargs)
        except BrokenExecutor:
            self._pool.shutdown(wait=False)
            self._pool = self._started()
            return self._pool.submit(function, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._ours.close()
        self._pool.shutdown(wait)
        self._theirs.close()

    def _started(self) -> ProcessPoolExecutor:
        settings = {name: getattr(jax.config, name) for name in _INHERITED}
        given = self._theirs, settings, FOLDER.get(), max(1, (os.cpu_count() or 1) // self._size)
        return ProcessPoolExecutor(self._size, self._context, _begin, given)


def _begin(
    caller: Connection, settings: dict[str, object], programs: Path | None, threads: int
) -> None:
    def end_with_caller() -> None:
        with suppress(EOFError, OSError):
            caller.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller hears Ctrl-C, and tells its tasks
    threading.Thread(target=end_with_caller, daemon=True).start()
    os.environ.setdefault("PJRT_NPROC", str(threads))  # XLA's threads: its share of the cores
    configure(settings)
    FOLDER.set(programs)
