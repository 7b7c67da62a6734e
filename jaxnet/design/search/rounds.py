"""Searching and growing the route set in turn, until no design nor the base case needs a route.

On a set that lacks a detour, a search puts high tolls where travellers are captive only in the
model. So each round's best designs get the routes that they miss, and the search goes on from them.
Early rounds only learn which routes good designs need, so they search roughly. A model whose routes
cannot grow has one round.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...solvers.adaptive import can_grow, settle
from ...solvers.equilibrium import Equilibrium
from ..bounds.bound import FirstBestTolls, first_best_tolls
from ..candidate import best_of
from ..discrete.search import nearest_allowed
from ..effort import effort_for
from ..evaluator import DesignEvaluator
from ..history import History
from ..log import Log
from ..options import Options, Scope
from ..problem import Problem, least_change
from ..setup import Setup, Solving
from ..termination import INTERRUPTED, stopped_short
from ..terms import objective_of
from .one_round import Assignment, Outcome, search_round

_MAX_ROUNDS = 40
_SOUND = 0.5  # the share of its gain that a design must keep on a grown set, to be started from
_NO_TOLL = 1e-6  # natural steps, under which a toll of the first best is taken to be none
_STILL_GROWING = stopped_short("routes_growing", "the route set was still growing when it ended.")
_NOT_SEARCHED = Outcome(best=None, termination=INTERRUPTED, bound=None)


class Request(NamedTuple):
    """A problem that is to be searched.

    Attributes:
        start: The user's, or else the design that changes least.
        history: Where its evaluations are written.
        loosens_previous: Whether every design that is feasible for the problem before is so here.
    """

    problem: Problem
    start: np.ndarray
    history: History
    loosens_previous: bool


@dataclass(frozen=True, eq=False)
class Progress:
    """How far the search of a problem has come. Each step makes a new one.

    Attributes:
        setup: The problem on the present route set.
        first_best: Its tolls are where a large search starts, and its bound is where it may stop.
        outcome: Of the last round.
        design: The best of the last round that found any.
        sound_designs: Those of the rounds' best designs, oldest first, that have not lost most of
            their gain on a grown route set.
    """

    request: Request
    setup: Setup
    first_best: FirstBestTolls | None
    outcome: Outcome = _NOT_SEARCHED
    design: np.ndarray | None = None
    sound_designs: tuple[np.ndarray, ...] = ()

    @property
    def present_design(self) -> np.ndarray:
        return self.request.start if self.design is None else self.design

    def after(self, outcome: Outcome) -> "Progress":
        if outcome.best is None:
            return replace(self, outcome=outcome)
        x = outcome.best.x
        return replace(self, outcome=outcome, design=x, sound_designs=(*self.sound_designs, x))


def search_in_rounds(
    requests: Sequence[Request],
    options: Options,
    solving: Solving,
    executor: Executor | None,
    check_interrupt: Callable[[], None],
) -> list[Progress]:
    """Search problems that share a model. They all end on one route set."""

    def search(all_progress: list[Progress], number: int, scope: Scope) -> list[Progress]:
        assignments = [_assignment(each, number, options, check_interrupt) for each in all_progress]
        outcomes = search_round(assignments, options, scope, executor)
        return [each.after(outcome) for each, outcome in zip(all_progress, outcomes, strict=True)]

    all_progress = _begin(requests, solving)
    if not can_grow(requests[0].problem.base_model):
        return search(all_progress, 1, Scope.WHOLE)

    scope: Scope | None = Scope.ROUGH if options.method.is_local else Scope.WHOLE
    may_lack_routes = True  # until the designs have been checked, and have needed none
    for number in range(1, _MAX_ROUNDS + 1):
        if scope is None:
            break
        before, all_progress = all_progress, search(all_progress, number, scope)
        terminations = [each.outcome.termination for each in all_progress]
        if any(termination.interrupted for termination in terminations):
            return all_progress
        if may_lack_routes or _any_moved(before, all_progress):
            grown = _grow(all_progress)
            may_lack_routes = grown is not None
            all_progress = grown or all_progress
        if all(termination.cut_short for termination in terminations):
            break
        scope = _next_scope(scope, may_lack_routes, options.method.is_local)

    return [
        _stopped_while_growing(each) if may_lack_routes or each.outcome.best is None else each
        for each in all_progress
    ]


def _next_scope(last: Scope, routes_grew: bool, is_local: bool) -> Scope | None:
    """How much the next round searches, or `None` if the search is over.

    | last round | if the routes then grew | if they did not |
    |------------|-------------------------|-----------------|
    | ROUGH      | ROUGH                   | WHOLE           |
    | WHOLE      | LOCAL                   | over            |
    | LOCAL      | LOCAL                   | over            |

    A method that is not local has only WHOLE rounds.
    """
    if routes_grew:
        return Scope.LOCAL if last is Scope.WHOLE and is_local else last
    return Scope.WHOLE if last is Scope.ROUGH else None


def _begin(requests: Sequence[Request], solving: Solving) -> list[Progress]:
    """The problems on routes that suit the base case, and the first best if that is a start."""
    first = requests[0].problem
    adapts, base = can_grow(first.base_model), None
    if adapts:
        tol = solving.gap(first, effort_for(first).tol)
        settled = settle([first.base_model], tol=tol, throw=False, devices=solving.devices)
        base = settled.equilibria[0]
    setups = _setups([request.problem for request in requests], solving, base)
    first_best = _first_best_to_start_from(setups[0])
    all_progress = [
        Progress(request._replace(start=nearest_allowed(setup, request.start)), setup, first_best)
        for request, setup in zip(requests, setups, strict=True)
    ]

    x = _first_best_start(all_progress[0])
    if adapts and x is not None:  # which shows most of the detours at once
        equilibria = _on_grown_routes(setups[:1], [x])
        if equilibria is not None:
            return _moved_to(all_progress, equilibria[0])
    return all_progress


def _assignment(
    progress: Progress, number: int, options: Options, check_interrupt: Callable[[], None]
) -> Assignment:
    request, setup = progress.request, progress.setup
    budget = setup.effort.max_evaluations
    if options.max_evaluations is not None:
        budget = options.max_evaluations - len(request.history)
    log = Log(budget, options.deadline, check_interrupt, partial(request.history.write, number))
    bound = -np.inf if progress.first_best is None else progress.first_best.proved_bound
    return Assignment(setup, log, _starts(progress), bound, request.loosens_previous)


def _starts(progress: Progress) -> list[np.ndarray]:
    """The designs from the best of which a round begins."""
    starts = list(progress.sound_designs[-1:])
    if not starts or progress.setup.problem.constraints:  # which that one may now break
        starts.append(progress.request.start)
    x = _first_best_start(progress)
    if x is not None:
        starts.append(x)
    distinct = {x.tobytes(): x for x in starts}
    return list(distinct.values())


def _first_best_start(progress: Progress) -> np.ndarray | None:
    """Marginal-cost tolls within the bounds, unless a better start is known."""
    setup, first_best, start = progress.setup, progress.first_best, progress.request.start
    problem = setup.problem
    if first_best is None or problem.discrete or not np.array_equal(start, least_change(problem)):
        return None
    if progress.sound_designs and not first_best.proved:
        return None  # it cannot end the search, and an earlier round has already improved on it
    x = problem.space.with_tolls(start, first_best.toll, problem.base_model)
    return np.where(np.abs(x) < _NO_TOLL * setup.scale, start, x)


def _first_best_to_start_from(setup: Setup) -> FirstBestTolls | None:
    only_money = all(block.target in ("toll", "rebate") for block in setup.problem.space.blocks)
    if only_money and setup.effort.starts_at_first_best:
        return first_best_tolls(setup.problem, setup.base)
    return None


def _grow(all_progress: list[Progress]) -> list[Progress] | None:
    """Move to routes that suit the problems' designs. It gives `None` if the present ones do."""
    setups = [each.setup for each in all_progress]
    equilibria = _on_grown_routes(setups, [each.present_design for each in all_progress])
    if equilibria is None:
        return None
    base, *designed = equilibria
    grown = []
    for before, after, eq in zip(
        all_progress, _moved_to(all_progress, base), designed, strict=True
    ):
        if _share_of_gain_kept(before, after.setup, eq) < _SOUND:
            after = replace(after, sound_designs=after.sound_designs[:-1])
        grown.append(after)
    return grown


def _on_grown_routes(
    setups: Sequence[Setup], designs: Sequence[np.ndarray]
) -> list[Equilibrium] | None:
    """The base case and each design, on routes that suit them all. `None` if they need no more."""
    first = setups[0]
    models = [first.base.model]
    models += [setup.problem.apply(x) for setup, x in zip(setups, designs, strict=True)]
    starts, devices = [first.base] * len(models), first.solving.devices
    settled = settle(models, starts=starts, tol=first.gap(), throw=False, devices=devices)
    return settled.equilibria if settled.grew else None


def _moved_to(all_progress: list[Progress], base: Equilibrium) -> list[Progress]:
    """The same problems on the route set of another base case."""
    first = all_progress[0]
    setups = _setups([each.setup.problem for each in all_progress], first.setup.solving, base)
    first_best = first.first_best
    if first_best is not None and first_best.proved:
        # A bound must be found again on these routes, but a mere start can stay.
        first_best = first_best_tolls(setups[0].problem, setups[0].base)
    return [
        replace(each, setup=setup, first_best=first_best)
        for each, setup in zip(all_progress, setups, strict=True)
    ]


def _setups(problems: Sequence[Problem], solving: Solving, base: Equilibrium | None) -> list[Setup]:
    """They share one base case, and so its route set."""
    setups = []
    for problem in problems:
        on_routes = problem if base is None else problem.on(base.model.choice_set)
        setups.append(Setup.of(on_routes, solving, base))
        base = setups[-1].base
    return setups


def _share_of_gain_kept(before: Progress, grown: Setup, eq: Equilibrium) -> float:
    """`eq` is the equilibrium of the last round's best design, now that it has its routes."""
    if before.outcome.best is None:
        return 1.0
    claimed = before.setup.base_objective - before.outcome.best.objective
    gain = grown.base_objective - objective_of(grown.evaluator().measure(eq))
    return gain / claimed if claimed > 0 and np.isfinite(gain) else 1.0


def _any_moved(before: list[Progress], after: list[Progress]) -> bool:
    pairs = zip(before, after, strict=True)
    return any(not np.array_equal(old.present_design, new.present_design) for old, new in pairs)


def _stopped_while_growing(progress: Progress) -> Progress:
    """For a problem that was not searched on the final routes, and so has not converged.

    Its design is the best on those routes of its latest few.
    """
    if progress.design is None:
        return progress
    designs = [progress.design, *reversed(progress.sound_designs[-3:]), progress.request.start]
    designs = list({x.tobytes(): x for x in designs}.values())
    evaluator = DesignEvaluator.of(progress.setup, Log(budget=len(designs)), seed=0)
    best = best_of(*(evaluator.evaluate(x) for x in designs))
    termination = progress.outcome.termination
    outcome = Outcome(best, termination if termination.cut_short else _STILL_GROWING, bound=None)
    return replace(progress, outcome=outcome, design=progress.design if best is None else best.x)
