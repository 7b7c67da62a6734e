"""One round of search: each problem of a sweep, or the only one, on one route set."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from ...workers import Workers
from ..candidate import Candidate
from ..discrete.search import search_discrete
from ..evaluator import DesignEvaluator
from ..log import Log, OutOfEvaluations, OutOfTime
from ..options import Options, Scope
from ..setup import Setup
from ..tasks import TaskQueue, run_here
from ..termination import CONVERGED, INTERRUPTED, OUT_OF_TIME, Termination, out_of_evaluations
from .multistart import search_once, search_widely

_OVERDUE = 60.0  # seconds past the time limit, after which workers are given up
_NOISE = 1e-4  # of a gain. A tighter bound's design that is better by less is taken as it is


class Assignment(NamedTuple):
    """One problem's part in a round.

    Attributes:
        log: An empty one, which has the problem's limits.
        starts: Designs, of which the best is the first start.
        proved_bound: A start that is near enough to it needs no search. It may be `-inf`.
        loosens_previous: Whether every design that is feasible for the problem before is so here.
    """

    setup: Setup
    log: Log
    starts: list[np.ndarray]
    proved_bound: float
    loosens_previous: bool


class Outcome(NamedTuple):
    """What a search found. `bound` is a proved lower bound on the objective to minimise."""

    best: Candidate | None
    termination: Termination
    bound: float | None


def search_round(
    assignments: Sequence[Assignment], options: Options, scope: Scope, executor: Executor | None
) -> list[Outcome]:
    """Workers take the problems of a sweep, or the starts of a problem that is alone."""

    def while_waiting() -> None:
        assignments[0].log.check_interrupt()
        if time.time() > options.deadline + _OVERDUE:
            raise OutOfTime

    terminations: list[Termination] = []
    setups: Sequence[Setup] = [assignment.setup for assignment in assignments]
    with Workers(executor, setups, while_waiting) as workers:
        if_any = None if executor is None else workers
        evaluators = [
            DesignEvaluator.of(each.setup, each.log, options.seed, if_any) for each in assignments
        ]
        try:
            for termination in _search_each(assignments, evaluators, options, scope):
                terminations.append(termination)
        except KeyboardInterrupt:
            if scope is Scope.ROUGH:  # even the searches that ended were only a first look
                terminations.clear()
            terminations += [INTERRUPTED] * (len(assignments) - len(terminations))
    return [
        Outcome(each.log.best, termination, each.log.bound)
        for each, termination in zip(assignments, terminations, strict=True)
    ]


def search_problem(
    evaluator: DesignEvaluator,
    options: Options,
    scope: Scope,
    starts: list[np.ndarray],
    proved_bound: float = -np.inf,
) -> Termination:
    """Search from the best of some `starts`. The evaluator keeps the best design."""
    setup, x = evaluator.setup, starts[0]
    goal = -np.inf
    if proved_bound > -np.inf and not setup.problem.discrete:
        goal = proved_bound + setup.effort.fine.share * (setup.base_objective - proved_bound)
    if len(starts) > 1 or goal > -np.inf:
        for start in starts:
            evaluator.evaluate(start)
            if evaluator.best is not None and evaluator.best.reaches(goal):
                return CONVERGED
        if evaluator.best is not None:
            x = evaluator.best.x

    if setup.problem.discrete:
        return search_discrete(evaluator, options, scope, x)
    if scope is Scope.WHOLE:
        return search_widely(evaluator, options, x)
    return search_once(evaluator, options, x, rough=scope is Scope.ROUGH)


def _search_each(
    assignments: Sequence[Assignment],
    evaluators: Sequence[DesignEvaluator],
    options: Options,
    scope: Scope,
) -> Iterator[Termination]:
    tasks = [
        partial(
            search_problem,
            options=options,
            scope=scope,
            starts=each.starts,
            proved_bound=each.proved_bound,
        )
        for each in assignments
    ]
    if len(tasks) == 1:  # its own tasks go to the workers
        yield _within_limits(partial(tasks[0], evaluators[0]), evaluators[0].log, options)
        return
    with TaskQueue[Termination]() as queue:
        for evaluator, task in zip(evaluators, tasks, strict=True):
            queue.submit(evaluator, task)
        for number, evaluator in enumerate(evaluators):
            if evaluator.workers is None:  # each problem has its share of the time that is left
                now = time.time()
                evaluator.log.deadline = now + (options.deadline - now) / len(queue)
            termination = _within_limits(queue.next_result, evaluator.log, options)
            if assignments[number].loosens_previous:
                rival = evaluators[number - 1].best
                termination = _adopt_if_better(rival, evaluator, options, scope, termination)
            yield termination


def _adopt_if_better(
    rival: Candidate | None,
    evaluator: DesignEvaluator,
    options: Options,
    scope: Scope,
    termination: Termination,
) -> Termination:
    """If a tighter bound has the better design, take that and search on from it."""
    log, own = evaluator.log, evaluator.best
    if rival is None or not rival.feasible or not rival.beats(own):
        return termination
    log.best = rival
    noise = (
        0.0 if own is None else _NOISE * abs(log.entries[0].candidate.objective - rival.objective)
    )
    if termination.cut_short or not rival.beats(own, noise):
        return termination
    scope = Scope.ROUGH if scope is Scope.ROUGH else Scope.LOCAL
    task = partial(search_problem, options=options, scope=scope, starts=[rival.x])
    return _within_limits(partial(run_here, evaluator, task), log, options)


def _within_limits(search: Callable[[], Termination], log: Log, options: Options) -> Termination:
    try:
        return search()
    except OutOfEvaluations:
        return out_of_evaluations(options.max_evaluations or log.budget)
    except OutOfTime:
        return OUT_OF_TIME
