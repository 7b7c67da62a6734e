"""The executors behind the commands' `--workers` and `--scheduler`."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import ParamSpec, TypeVar

import jax

from ..compiling.cache import CacheSettings
from ..compiling.jax_internals import CACHE_FAULT
from ..errors import InputError, Message
from . import cluster

P = ParamSpec("P")
Result = TypeVar("Result")

MOST_WORKERS = 1024


@contextmanager
def executor_for(
    workers: int | None = None, scheduler: str | None = None
) -> Iterator[Executor | None]:
    """So many local processes, or the Dask cluster at an address; `None` for one worker or none."""
    if workers is not None and scheduler is not None:
        words = "Give workers for local processes or scheduler for a cluster, not both."
        raise InputError(Message("workers_and_scheduler", words))
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        words = f"workers is {workers}. Make it from 1 to {MOST_WORKERS:,}."
        raise InputError(Message("bad_worker_count", words, workers=workers, most=MOST_WORKERS))
    if scheduler is not None:
        with cluster.executor_at(scheduler) as executor:
            yield executor
    elif workers is not None and workers > 1:
        with _RestartingPool(workers) as executor:
            yield executor
    else:
        yield None


class _RestartingPool(Executor):
    """A pool of processes that starts afresh when one dies, and ends at once with its caller."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._context = multiprocessing.get_context("spawn")  # JAX hangs in a forked process
        # Nothing is sent down this pipe. The workers end when it closes, as it does if we die.
        self._workers_end, self._callers_end = self._context.Pipe(duplex=False)
        self._pool = self._new_pool()

    def submit(
        self, function: Callable[P, Result], /, *args: P.args, **kwargs: P.kwargs
    ) -> Future[Result]:
        try:
            return self._pool.submit(function, *args, **kwargs)
        except BrokenExecutor:
            self._pool.shutdown(wait=False)
            self._pool = self._new_pool()
            return self._pool.submit(function, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._callers_end.close()
        self._pool.shutdown(wait)
        self._workers_end.close()

    def _new_pool(self) -> ProcessPoolExecutor:
        threads = max(1, (os.cpu_count() or 1) // self._size)
        settings = (self._workers_end, CacheSettings.current(), jax.enable_x64.value, threads)
        return ProcessPoolExecutor(self._size, self._context, _start_worker, settings)


def _start_worker(caller: Connection, cache: CacheSettings, x64: bool, threads: int) -> None:
    """Set a new process up to share its caller's compiled programs, and to end with it."""

    def end_with_caller() -> None:
        with suppress(EOFError, OSError):
            caller.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller hears Ctrl-C, and tells its tasks
    threading.Thread(target=end_with_caller, daemon=True).start()
    os.environ.setdefault("PJRT_NPROC", str(threads))  # XLA's threads: its share of the cores
    jax.config.update("jax_enable_x64", x64)
    cache.apply()
    warnings.filterwarnings("ignore", CACHE_FAULT.pattern)  # another worker is still writing it
