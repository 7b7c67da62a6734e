"""What runs in a worker: one task, from its `Request` to its `Reply`."""

import os
import pickle
import platform
import traceback
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future
from contextvars import ContextVar
from typing import NamedTuple

import cloudpickle
import jax

from ..errors import InputError, Message
from . import cluster, sharing

_callers: set[int] = set()  # the processes that have sent tasks. A fork inherits its parent's id
_is_abandoned: ContextVar[Callable[[], bool]] = ContextVar("abandoned", default=lambda: False)


class Request(NamedTuple):
    """All that is sent to a worker for one task.

    Attributes:
        task: The function and its task, pickled.
        address: Where the shared data is.
        attached: The shared data, pickled, if a worker has asked for it.
        x64: Whether the caller is in JAX's 64-bit mode.
        dask_event: On a Dask cluster, the name of an event that is set while the caller waits.
    """

    task: bytes
    address: sharing.Address
    attached: bytes | None
    x64: bool
    dask_event: str | None


class Reply(NamedTuple):
    """What a worker sends back. Just one of the fields is given.

    Attributes:
        result: What the task returned, pickled.
        error: What the task raised, pickled.
        worker_without_data: The worker's name, if it could not find the shared data.
    """

    result: bytes | None = None
    error: bytes | None = None
    worker_without_data: str | None = None


def abandoned() -> bool:
    """Within a task, whether its caller has stopped, and wants whatever the task has by now.

    It is cheap, so a long task should ask often. A worker can tell if it is on the caller's machine
    or in a Dask cluster. Anywhere else the answer is always no.
    """
    return _is_abandoned.get()()


def send(executor: Executor, request: Request) -> Future[Reply]:
    """In the caller, have a worker `run` a request.

    The executor is given only bytes and a function of the standard library. So a Dask scheduler
    needs no jaxnet, and a worker that has none fails with an `ImportError` that reaches the caller.
    """
    _callers.add(os.getpid())
    return executor.submit(pickle.loads, pickle.dumps(_RunsWhenUnpickled(request)))


class _RunsWhenUnpickled:
    def __init__(self, request: Request) -> None:
        self._request = request

    def __reduce__(self) -> tuple[Callable[[Request], Reply], tuple[Request]]:
        return run, (self._request,)


def run(request: Request) -> Reply:
    """Do one task. Its own error is a reply too, so that it is not taken for a lost task."""
    try:
        _refuse_a_fork()
        with jax.enable_x64(request.x64):
            return _run(request)
    except (Exception, KeyboardInterrupt) as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")
        return Reply(error=cloudpickle.dumps(error))


def _run(request: Request) -> Reply:
    data = sharing.find(request.address, request.attached)
    if data is None:
        return Reply(worker_without_data=f"{platform.node()}:{os.getpid()}")
    _is_abandoned.set(_watch_caller(request, data))
    if abandoned():  # while this task was in the queue
        raise CancelledError
    function, task = pickle.loads(request.task)
    return Reply(result=cloudpickle.dumps(function(data.value, task)))


def _watch_caller(request: Request, data: sharing.Copy) -> Callable[[], bool]:
    """A function that says whether the caller has stopped."""
    if request.dask_event is not None:
        return cluster.CallerWatch(request.dask_event).has_stopped
    if data.came_by_file and request.address.path:
        return lambda: not os.path.exists(request.address.path)
    return lambda: False


def _refuse_a_fork() -> None:
    if _callers and os.getpid() not in _callers:
        words = (
            "The executor's processes were forked, and JAX hangs in a fork. Make it with "
            'mp_context=multiprocessing.get_context("spawn").'
        )
        raise InputError(Message("forked_worker", words))
