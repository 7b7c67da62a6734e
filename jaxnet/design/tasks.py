"""Parts of a search that can run side by side, on workers if there are any.

A *task* is a function of an evaluator. It gets a new one, which knows nothing of what went before,
and its evaluations join the search's log in the order of the tasks. So a seed gives the same design
with any number of workers, or with none.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Generic, NamedTuple, Self, TypeVar

from ..workers import Job, abandoned
from .evaluator import DesignEvaluator
from .log import Entry, Log, OutOfEvaluations, OutOfTime
from .setup import Setup

Result = TypeVar("Result")
Task = Callable[[DesignEvaluator], Result]

# Seconds for workers that are told to stop to end their solves, and hand in what they have.
# A second Ctrl-C ends the wait.
_GRACE = 30.0


def run_tasks(evaluator: DesignEvaluator, tasks: Iterable[Task[Result]]) -> list[Result]:
    """The results, in the order of the tasks."""
    with TaskQueue[Result]() as queue:
        for task in tasks:
            queue.submit(evaluator, task)
        return [queue.next_result() for _ in range(len(queue))]


class _Request(NamedTuple):
    """What a worker is sent."""

    task: Task[object]
    setup: int  # its position among those that the workers hold
    seed: int
    budget: int
    deadline: float


class _Response(NamedTuple):
    """What a worker sends back. If the task was stopped, it has the `stop` and no `result`."""

    entries: list[Entry]
    bound: float | None
    result: object
    stop: type[BaseException] | None


class _Pending(NamedTuple):
    evaluator: DesignEvaluator
    task: Task[object]
    job: Job[_Response] | None  # with none, the task runs here when its turn comes


class TaskQueue(Generic[Result]):
    """Tasks whose results are taken first in, first out. Use it in a `with`.

    If Ctrl-C or the time limit ends the `with`, what the workers had found is still logged.
    """

    def __init__(self) -> None:
        self._pending: deque[_Pending] = deque()

    def __len__(self) -> int:
        return len(self._pending)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind in (KeyboardInterrupt, OutOfTime):
            self._salvage()

    def submit(self, evaluator: DesignEvaluator, task: Task[Result], here: bool = False) -> None:
        """Give a task to the evaluator's workers, unless it is to run `here`."""
        workers, log, job = evaluator.workers, evaluator.log, None
        if workers is not None and not here:
            position = workers.shared.index(evaluator.setup)
            request = _Request(task, position, evaluator.seed, log.evaluations_left, log.deadline)
            job = workers.submit(_run_on_worker, request)
        self._pending.append(_Pending(evaluator, task, job))

    def next_result(self) -> Result:
        """The oldest task's result. Its evaluations are logged as if they were made just now."""
        evaluator, task, job = self._pending[0]
        if job is None or evaluator.workers is None:
            self._pending.popleft()
            return run_here(evaluator, task)  # type: ignore[return-value]
        try:
            response = evaluator.workers.result(job)
        except OutOfTime:  # the workers are overdue, and will never answer
            self._pending.popleft()
            raise
        self._pending.popleft()
        _add_to_log(evaluator.log, response)
        if response.stop is not None:
            raise response.stop
        return response.result  # type: ignore[return-value]

    def _salvage(self) -> None:
        for evaluator, _, job in self._pending:
            if job is None or evaluator.workers is None:
                continue
            with suppress(KeyboardInterrupt):  # a second Ctrl-C only ends the wait
                evaluator.workers.stop(_GRACE)
            if job.reply is not None:
                with suppress(KeyboardInterrupt, OutOfEvaluations):
                    _add_to_log(evaluator.log, evaluator.workers.result(job))


def run_here(evaluator: DesignEvaluator, task: Task[Result]) -> Result:
    """Run a task in this process, just as a worker would."""
    log = evaluator.log

    def pass_on(own: Log) -> None:
        log.add_bound(own.bound)
        log.add(own.entries[-1])

    own = Log(log.evaluations_left, log.deadline, log.check_interrupt, pass_on)
    try:
        return task(DesignEvaluator.of(evaluator.setup, own, evaluator.seed))
    finally:
        log.add_bound(own.bound)


def _run_on_worker(setups: Sequence[Setup], request: _Request) -> _Response:
    def check_interrupt() -> None:
        if abandoned():
            raise KeyboardInterrupt

    log = Log(request.budget, request.deadline, check_interrupt)
    try:
        result = request.task(DesignEvaluator.of(setups[request.setup], log, request.seed))
    except (OutOfEvaluations, OutOfTime, KeyboardInterrupt) as stop:
        return _Response(log.entries, log.bound, None, type(stop))
    return _Response(log.entries, log.bound, result, None)


def _add_to_log(log: Log, response: _Response) -> None:
    """Log as many of a worker's evaluations as the budget holds, and raise if some are left."""
    room, interrupted = log.evaluations_left, False
    for entry in response.entries[:room]:
        try:
            log.add(entry)
        except KeyboardInterrupt:  # from the user's callback. It waits, so that no entry is lost
            interrupted = True
    log.add_bound(response.bound)
    if interrupted:
        raise KeyboardInterrupt
    if len(response.entries) > room:
        raise OutOfEvaluations
