"""Giving tasks to an executor, and getting every result though workers die."""

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from dataclasses import dataclass
from typing import Generic, Self, TypeVar
from weakref import WeakValueDictionary

import cloudpickle
import jax

from ..compiling.dask_internals import client_of
from ..errors import InputError, Message
from . import remote, sharing
from .cluster import Cluster
from .remote import Reply, Request

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_LOSSES = 3  # of one task. Its worker's death is then probably no accident
_POLL_SECONDS = 0.1  # short enough for Ctrl-C to seem immediate

# The executors that have ever run a task, by id. A fault in any other is a mistake in setting it
# up, and is raised. A fault in one of these must not cost the caller the work that is done.
_proven: WeakValueDictionary[int, Executor] = WeakValueDictionary()


@dataclass(eq=False)
class Job(Generic[Result]):
    """A task that has been submitted. `Workers.result` gives its result.

    Attributes:
        run_here: Does the task in this process.
        pickled: The function and its task, as they are sent to a worker.
        reply: The task's result or error, once a worker has sent it.
        losses: How often the executor has lost the task.
    """

    run_here: Callable[[], Result]
    pickled: bytes = b""
    reply: Reply | None = None
    losses: int = 0


class Workers(Generic[Shared]):
    """Runs `function(shared, task)` for many tasks, and sends `shared` once to each worker.

    Use it in a `with`. Workers take the caller's 64-bit mode. A task whose worker dies is sent
    again. If the executor breaks for good, what is left runs in this process, with a warning.

    Args:
        executor: With `None`, each task runs in this process, when its result is asked for.
        shared: What every task needs, such as a model.
        waiting: Called several times a second during a wait, which it may end by raising.
    """

    def __init__(
        self, executor: Executor | None, shared: Shared, waiting: Callable[[], None] = lambda: None
    ) -> None:
        if executor is not None and not isinstance(executor, Executor):
            kind = type(executor).__name__
            words = (
                f"executor is a {kind}. Give a concurrent.futures.Executor, "
                "such as a ProcessPoolExecutor or a Dask client's get_executor()."
            )
            raise InputError(Message("not_an_executor", words, kind=kind))
        self._executor = executor
        self.shared = shared
        self._waiting = waiting
        self._running: dict[Job, Future[Reply]] = {}
        # These three are made when the first task is sent.
        self._pickled_shared = b""
        self._address: sharing.Address | None = None
        self._cluster: Cluster | None = None
        # A worker that asks for the shared data gets it with one task. The other tasks that it
        # turns down meanwhile are held back, or each of them would carry the data too.
        self._workers_awaiting_data: set[str] = set()
        self._held_back: list[Job] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def submit(self, function: Callable[[Shared, Task], Result], task: Task) -> Job[Result]:
        """Have a worker start on `function(shared, task)`."""
        job = Job(run_here=lambda: function(self.shared, task))
        if self._executor is not None:
            job.pickled = _pickled((function, task))
            self._send(job)
        return job

    def result(self, job: Job[Result]) -> Result:
        """Wait for a task's result. An error that the task raised is raised here.

        Raises:
            InputError: If the executor is a cluster with no workers, or its workers have no jaxnet.
        """
        while job in self._running or job in self._held_back:
            self._waiting()
            wait(self._running.values(), _POLL_SECONDS, FIRST_COMPLETED)
            self._collect()
            self._check_cluster()
        if job.reply is None:
            return job.run_here()
        if job.reply.error is not None:
            raise pickle.loads(job.reply.error)
        assert job.reply.result is not None
        return pickle.loads(job.reply.result)

    def map(
        self, function: Callable[[Shared, Task], Result], tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """The results, in the order of the tasks."""
        jobs = [self.submit(function, task) for task in tasks]
        return map(self.result, jobs)

    def stop(self, grace: float = 0.0) -> None:
        """Give up the tasks that are left. Those that are running find `abandoned()` true.

        Args:
            grace: The most seconds to wait for them. Each task that has returned by then has a
                `Job.reply`, and `result` gives what it returned. That holds even if another Ctrl-C
                cuts the wait short.
        """
        running = self._running
        self._running, self._held_back = {}, []
        try:
            self._tell_tasks_to_stop()
            # Cancel only after the wait: Dask cancels even a running task, and drops its result.
            wait(running.values(), grace)
        finally:
            for job, future in running.items():
                if future.done() and _loss(future) is None and future.result().result is not None:
                    job.reply = future.result()
            for future in running.values():
                future.cancel()

    def _tell_tasks_to_stop(self) -> None:
        address, cluster = self._address, self._cluster
        self._address = self._cluster = None
        if address is not None:
            sharing.withdraw(address)
        if cluster is not None:
            cluster.tell_tasks_to_stop()

    def _send(self, job: Job, attach_shared: bool = False) -> None:
        if self._executor is None:
            return
        if self._address is None:
            self._pickled_shared = _pickled(self.shared)
            self._address = sharing.publish(self._pickled_shared)
        try:
            if self._cluster is None and (client := client_of(self._executor)) is not None:
                self._cluster = Cluster(client)
            request = Request(
                task=job.pickled,
                address=self._address,
                attached=self._pickled_shared if attach_shared else None,
                x64=jax.enable_x64.value,
                dask_event=None if self._cluster is None else self._cluster.event.name,
            )
            self._running[job] = remote.send(self._executor, request)
        except Exception as error:  # each kind of executor has its own for being broken
            self._executor = None
            cause = _in_words(error)
            words = f"The executor takes no more tasks ({cause})."
            _warn_of_running_here(Message("broken_executor", words, cause=cause))

    def _collect(self) -> None:
        """Take in the replies that have come, and send again each task that was not done."""
        any_finished = False
        for job in [job for job, future in self._running.items() if future.done()]:
            future = self._running.pop(job)
            if (loss := _loss(future)) is not None:
                self._recover(job, loss)
                continue
            if self._executor is not None:
                _proven[id(self._executor)] = self._executor
            reply = future.result()
            if reply.worker_without_data is not None:
                self._supply(job, reply.worker_without_data)
            else:
                job.reply = reply
                any_finished = True
        if any_finished or not self._running:  # the data has arrived, or is no longer on its way
            self._workers_awaiting_data.clear()
            while self._held_back:
                self._send(self._held_back.pop(0))

    def _supply(self, job: Job, worker: str) -> None:
        """Send a task again that a worker turned down for want of the shared data."""
        if worker in self._workers_awaiting_data:
            self._held_back.append(job)
        else:
            self._workers_awaiting_data.add(worker)
            self._send(job, attach_shared=True)

    def _recover(self, job: Job, loss: BaseException) -> None:
        """Send a lost task again, or else leave it to run in this process.

        A pool of processes, whether Python's or loky's, fails all its tasks when one worker dies.
        Dask sends a lost task again itself, so a loss that it reports is final.
        """
        job.losses += 1
        cause = _in_words(loss)
        if isinstance(loss, ImportError):
            words = (
                f"A worker cannot import jaxnet ({cause}). "
                "Install the same version of jaxnet on every worker."
            )
            self._raise_or_warn(Message("worker_without_jaxnet", words, cause=cause))
        elif self._cluster is None and job.losses < _MOST_LOSSES:
            self._send(job)
        else:
            words = f"The executor has lost a task ({cause})."
            _warn_of_running_here(Message("lost_task", words, cause=cause))

    def _check_cluster(self) -> None:
        if self._cluster is not None and (fault := self._cluster.fault()) is not None:
            self._raise_or_warn(fault)
            self.stop()
            self._executor = None

    def _raise_or_warn(self, fault: Message) -> None:
        if self._executor is not None and id(self._executor) not in _proven:
            raise InputError(fault)
        _warn_of_running_here(fault)


def _loss(future: Future[Reply]) -> BaseException | None:
    """Why a future that is done holds no reply, if it holds none."""
    return CancelledError("it was cancelled") if future.cancelled() else future.exception()


def _in_words(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line}"


def _pickled(work: object) -> bytes:
    try:
        return cloudpickle.dumps(work)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        words = (
            f"The work cannot be sent to a worker: {error}. Keep open files, locks and devices out "
            "of your functions, or leave out the executor."
        )
        raise InputError(Message("unpicklable_task", words, cause=str(error))) from error


def _warn_of_running_here(fault: Message) -> None:
    words = f"{fault} What the workers cannot do runs in this process. No finished work was lost."
    warnings.warn(Message(fault.code, words, **fault.figures), RuntimeWarning, stacklevel=2)
