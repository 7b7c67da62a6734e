"""What a Dask cluster needs beyond `Executor.submit`. Dask is imported only on use.

Its workers may be on other machines, so the caller tells them to stop through the scheduler. And a
scheduler holds tasks for ever if it has no workers, so the caller watches for that.
"""

import math
import multiprocessing
import os
import signal
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from ..errors import InputError, Message

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10
_ASK_EVERY = 0.5  # seconds between questions to the scheduler, which all the workers share
_WAIT_FOR_WORKERS = 30.0  # seconds: enough for Dask to restart a worker, or to scale up from none


@contextmanager
def executor_at(address: str) -> Iterator[Executor]:
    """The executor of the cluster whose scheduler is at an address."""
    try:
        from distributed import Client
    except ImportError:
        words = "A scheduler needs Dask. Run `pip install distributed`."
        raise InputError(Message("no_dask", words)) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        words = (
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        )
        raise InputError(Message("no_scheduler", words, address=address)) from None
    with client:
        if not client.nthreads():
            raise InputError(_no_workers(address))
        yield client.get_executor(pure=False)


class Cluster:
    """The caller's side of a cluster, from its first task until it stops.

    Attributes:
        event: A Dask event that is set until the caller stops. Tasks look at it through a
            `CallerWatch`.
    """

    def __init__(self, client: "Client") -> None:
        from distributed import Event

        self._client = client
        self._address = client.scheduler.address
        self._last_asked = self._last_had_workers = time.monotonic()
        self.event = Event(f"jaxnet-{uuid.uuid4().hex}", client)
        self.event.set()
        _shield_own_workers(client)

    def tell_tasks_to_stop(self) -> None:
        with suppress(Exception):  # the scheduler has gone, and the event with it
            self.event.clear()

    def fault(self) -> Message | None:
        """Why it is no use to wait for results, if the cluster has long had no workers."""
        now = time.monotonic()
        if now - self._last_asked < _ASK_EVERY:
            return None
        self._last_asked = now
        with suppress(Exception):  # a scheduler that has gone has no workers either
            if self._client.nthreads():
                self._last_had_workers = now
        if now - self._last_had_workers > _WAIT_FOR_WORKERS:
            return _no_workers(self._address)
        return None


class CallerWatch:
    """A task's view of whether its caller has stopped."""

    def __init__(self, event_name: str) -> None:
        from distributed import Event

        self._event = Event(event_name)
        self._last_asked = -math.inf
        self._stopped = False

    def has_stopped(self) -> bool:
        if not self._stopped and time.monotonic() - self._last_asked > _ASK_EVERY:
            with suppress(OSError):  # the scheduler is out of reach for now, so work goes on
                self._stopped = not self._event.is_set()
            self._last_asked = time.monotonic()
        return self._stopped


def _shield_own_workers(client: "Client") -> None:
    """Have the workers that this process started ignore Ctrl-C. They still end with this process.

    A terminal or a notebook sends Ctrl-C to a process and to all its children. The workers of a
    `LocalCluster` would die of it, and take with them all that their tasks had found.
    """
    caller = os.getpid()

    def ignore_ctrl_c() -> None:  # nested, so that it is sent whole and a worker imports no jaxnet
        parent = multiprocessing.parent_process()
        if parent is not None and parent.pid == caller:
            signal.signal(signal.SIGINT, signal.SIG_IGN)

    if multiprocessing.active_children():
        client.run(ignore_ctrl_c, on_error="ignore")


def _no_workers(address: str) -> Message:
    words = (
        f"The Dask scheduler has no workers. Start some with `dask worker {address}`, "
        "or let those that are starting join it first."
    )
    return Message("empty_cluster", words, address=address)
