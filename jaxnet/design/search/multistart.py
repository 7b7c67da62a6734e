"""Local searches from many starts, for a continuous problem that may have local optima.

Each start is searched roughly. Starts are added until enough of them agree, or many in a row have
gained nothing. The best design is then searched to the end, and that last search says whether the
whole has converged.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..candidate import Candidate, best_of
from ..evaluator import DesignEvaluator
from ..methods.region import Region
from ..methods.scaled import LocalSettings
from ..options import Options
from ..setup import Setup
from ..tasks import TaskQueue
from ..termination import Termination
from .local import Descent, descend
from .starts import corners, flipped, hop_from, random_design, system_optimum_tolls

_AT_ONCE = 4  # starts that know nothing of one another, however many workers there are
_FRUITLESS_STARTS = 24  # in a row that gain nothing, after which no more are made
# The starts end sooner if at least this many have been made, and all have reached one optimum. But
# starts that are cheap go on, even if they agree, until they have taken this many evaluations.
_AGREEING_STARTS = 5
_LEAST_EVALUATIONS = 200
_SAME_OPTIMUM = 1e-3  # of the gain so far, by which two ends of rough searches may differ
_SAME_VIOLATION = 1e-5
_WORTH_FLIPPING = 1e-4  # of the objective: the gain since the last flips that calls for more
_FIRST_PENALTIES = (0.5, 2.5)  # powers of ten. Low ones let a search cross infeasible ground
_OFF_A_TIE = 1e-3  # natural steps


class _Start(NamedTuple):
    number: int
    rough: bool
    given: np.ndarray | None = None  # if not, its task chooses it
    best: Candidate | None = None  # of the starts whose results were in when it was made
    flips: bool = False  # whether it should send the values of `best` to their bounds


def count_starts(setup: Setup, options: Options) -> int:
    """The most starts that a whole search makes."""
    if not options.method.is_local:
        return 1
    return options.starts or (setup.effort.max_starts if options.method.restarts else 1)


def search_once(
    evaluator: DesignEvaluator, options: Options, x: np.ndarray, rough: bool
) -> Termination:
    """One local search, from `x`."""
    return _search_from(evaluator, options, _Start(1, rough, given=x)).termination


def search_widely(evaluator: DesignEvaluator, options: Options, x: np.ndarray) -> Termination:
    """Local searches from `x` and from other starts."""
    setup = evaluator.setup
    max_starts = count_starts(setup, options)
    if max_starts == 1:
        return search_once(evaluator, options, x, rough=False)
    descents = _run_starts(evaluator, options, x, max_starts)
    if evaluator.best is None:
        return descents[0].termination

    # The history counts these last evaluations with the last start, since they begin no new one.
    evaluator = evaluator.for_start(len(descents), stream=[0])
    if setup.effort.tries_corners:
        for corner in corners(setup.problem):
            evaluator.evaluate(corner)
    assert evaluator.best is not None
    settings = LocalSettings(setup.effort.fine)
    last = descend(evaluator, options.method, evaluator.best.x, Region.whole(setup), settings)
    return last.termination


def _run_starts(
    evaluator: DesignEvaluator, options: Options, x: np.ndarray, max_starts: int
) -> list[Descent]:
    log = evaluator.log
    at_once = max(_AT_ONCE, (options.starts or 0) // 4)
    descents: list[Descent] = []
    flipped_objective = np.inf
    with TaskQueue[Descent]() as queue:
        while len(descents) < max_starts:
            while len(queue) < min(at_once, max_starts - len(descents)):
                number = len(descents) + len(queue) + 1
                start = _Start(number, rough=True, given=x if number == 1 else None, best=log.best)
                if number > 2 and _is_worth_flipping(evaluator, flipped_objective):
                    assert log.best is not None
                    start, flipped_objective = start._replace(flips=True), log.best.objective
                task = partial(_search_from, options=options, start=start)
                queue.submit(evaluator, task, here=number == 1)  # while the workers compile
            descents.append(queue.next_result())

            starts_left = max_starts - len(descents)
            if options.starts is None:
                starts_left = min(starts_left, _starts_still_wanted(evaluator, descents))
            if starts_left == 0:
                break
            log.expect((starts_left + 1) * len(log.entries) / len(descents))
    return descents


def _starts_still_wanted(evaluator: DesignEvaluator, descents: list[Descent]) -> int:
    """How many more starts to make, unless one of them finds a better optimum."""
    ends = [descent.best for descent in descents]
    found = [end for end in ends if end is not None]
    if not found:
        return _FRUITLESS_STARTS
    best = min(found, key=lambda end: end.rank)
    gain = abs(evaluator.log.entries[0].candidate.objective - best.objective)
    noise = _SAME_OPTIMUM * np.fmax(gain, 0.01 * abs(best.objective))

    same_objective = np.ptp([end.objective for end in found]) <= noise
    same_violation = np.ptp([end.violation for end in found]) <= _SAME_VIOLATION
    enough = len(found) >= _AGREEING_STARTS and len(evaluator.log.entries) >= _LEAST_EVALUATIONS
    if same_objective and same_violation and enough:
        return 0

    fruitless, best_before = 0, None
    for end in ends:
        fruitless = 0 if end is not None and end.beats(best_before, noise) else fruitless + 1
        best_before = best_of(best_before, end)
    return max(_FRUITLESS_STARTS - fruitless, 0)


def _is_worth_flipping(evaluator: DesignEvaluator, flipped_objective: float) -> bool:
    """Whether the best design has gained since the one whose values were last flipped."""
    best = evaluator.best
    if evaluator.setup.solver.smooth or best is None or not best.feasible:
        return False
    return best.objective + _WORTH_FLIPPING * abs(best.objective) < flipped_objective


def _search_from(evaluator: DesignEvaluator, options: Options, start: _Start) -> Descent:
    evaluator = evaluator.for_start(start.number, stream=[start.number])
    setup, effort = evaluator.setup, evaluator.setup.effort
    if start.rough:
        settings = LocalSettings(effort.rough, tol=effort.rough_tol)
    else:
        settings = LocalSettings(effort.fine)
    if start.given is not None:
        x = start.given
    else:
        x = _choose_start(evaluator, start)
        settings = settings._replace(slsqp_penalty=10 ** evaluator.rng.uniform(*_FIRST_PENALTIES))

    has_classes = len(setup.problem.model.class_names) > 1
    if has_classes and not setup.solver.smooth and options.method.is_local:
        if start.given is not None:
            evaluator.evaluate(x)  # it may be the best, and the search will not come back to it
        x = _stepped_off_ties(evaluator, x)
    return descend(evaluator, options.method, x, Region.whole(setup), settings)


def _choose_start(evaluator: DesignEvaluator, start: _Start) -> np.ndarray:
    if start.number == 2 and not evaluator.setup.solver.smooth:
        x = system_optimum_tolls(evaluator.problem)
        if x is not None:
            return x
    if start.flips and start.best is not None:
        x = flipped(evaluator, start.best)
        if x is not None:
            return x
    # The first starts are all independent, so that their agreement means something.
    if start.best is not None and start.number > _AGREEING_STARTS and start.number % 2 == 0:
        return hop_from(evaluator, start.best)
    return random_design(evaluator)


def _stepped_off_ties(evaluator: DesignEvaluator, x: np.ndarray) -> np.ndarray:
    """Where classes have the same costs, as with no tolls, the gradient holds in no direction."""
    step = _OFF_A_TIE * evaluator.rng.uniform(0.5, 1, len(x)) * evaluator.setup.scale
    return np.where(x + step <= evaluator.problem.space.upper, x + step, x - step)
