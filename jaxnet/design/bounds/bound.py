"""How good a design is: a bound on the objective, and the share of the possible gain reached."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...solvers.equilibrium import Equilibrium
from ...values import host
from ..effort import effort_for
from ..problem import Problem
from .relaxation import Relaxation

_ROUNDING = 1e-8  # of the objective: the error of a solve, within which two values are one
_CONTRADICTION = 1e3  # times that rounding. A design that beats its bound by more disproves it
_TIGHT = 1e-5  # of the bound: a relaxation that is this near to its least needs no further step
_TIMES = ("total_travel_time", "relative_travel_time")  # whose first best holds on any routes


@dataclass(frozen=True)
class Bound:
    """The best that any design of a problem could do, or a reference where that is not known.

    Attributes:
        value: Of the objective.
        proved: Whether no design can be better than `value`. If not, it is only a reference.
        share: The design's gain over the base case, as a share of that of `value`. At 1 with
            `proved`, the design is optimal. `None` if it is not feasible, or nothing can be gained.
        note: A sentence on where the value comes from.
    """

    value: float
    proved: bool
    share: float | None
    note: str


class FirstBestTolls(NamedTuple):
    """The first best of a problem, for a search to start from and to stop at."""

    toll: np.ndarray  # class by link: the whole marginal-cost toll
    value: float  # of the objective to minimise
    proved: bool  # or else it is only a reference

    @property
    def proved_bound(self) -> float:
        return self.value if self.proved else -np.inf


class _Evidence(NamedTuple):
    value: float  # of the objective to minimise
    source: str  # a sentence
    holds_on_any_routes: bool = False
    doubt: str | None = None


def first_best_tolls(problem: Problem, base: Equilibrium) -> FirstBestTolls | None:
    """`None` where no bound is known. It takes one solve."""
    relaxation = Relaxation.of(problem, base)
    found = None if relaxation is None else relaxation.with_everything()
    if relaxation is None or found is None:
        return None
    value, optimum = found
    # A toll on a link that no one avoids only moves money.
    is_captive = np.isclose(optimum.flow, host(base.class_flow), rtol=1e-6, atol=0).all(axis=0)
    toll = np.where(is_captive, host(base.toll), optimum.toll)
    return FirstBestTolls(toll, value, proved=relaxation.first_best.doubt is None)


def bound_of(
    problem: Problem,
    base: Equilibrium,
    objective: float,
    base_objective: float,
    search_bound: float | None = None,
    feasible: bool = True,
    first_best: FirstBestTolls | None = None,
) -> Bound | None:
    """The bound beside a design, or `None` where none is known. It takes a few solves.

    Args:
        base: On the design's route set.
        objective: The design's, as it is minimised. So are `base_objective` and `search_bound`.
        search_bound: A bound that the search has already proved.
        first_best: If it has been found on this route set, which saves its solve.
    """
    noise = max(_ROUNDING, 100 * float(np.finfo(base.flow.dtype).eps)) * abs(objective)
    evidence = None
    if search_bound is not None:
        source = "It comes from the search, which solved or bounded every design allowed."
        evidence = _Evidence(search_bound, source)
    if search_bound is None or search_bound < objective - noise:
        relaxed = _from_relaxation(problem, base, objective if feasible else np.inf, first_best)
        to_match = -np.inf if search_bound is None else search_bound - 1e-6 * abs(search_bound)
        if relaxed is not None and relaxed.value > to_match:
            evidence = relaxed
    if evidence is None:
        return None

    value, note, doubt = evidence.value, evidence.source, evidence.doubt
    if feasible and doubt is None:
        if value > objective + _CONTRADICTION * noise:
            doubt = "the design's own solve gives a better value"
        elif value > objective - noise:
            value = objective
    if doubt is not None:
        note += f" It is a reference and may be beaten, since {doubt}."
    elif not (evidence.holds_on_any_routes or base.model.choice_set.complete):
        note += " It holds on this set of routes."
    possible_gain, share = base_objective - value, None
    if feasible and possible_gain > noise:
        share = float((base_objective - objective) / possible_gain)
    return Bound(float(problem.sign * value), doubt is None, share, note)


def _from_relaxation(
    problem: Problem, base: Equilibrium, reached: float, first_best: FirstBestTolls | None
) -> _Evidence | None:
    """`reached` is the objective of a feasible design, or infinite."""
    relaxation = Relaxation.of(problem, base)
    if relaxation is None:
        return None
    value = relaxation.floor() if first_best is None else first_best.value
    if value is None:
        return None
    purchases, doubt = relaxation.purchases, relaxation.first_best.doubt
    what = "system optimum"
    if relaxation.first_best.welfare:
        what = "equilibrium under marginal-cost prices"
    money_counts = relaxation.money_weight > 0
    money_is_short = purchases.spent(purchases.upper) > relaxation.budget
    if relaxation.has_priced_capacity and (money_counts or money_is_short):
        value = _tightened(problem, relaxation, value, reached)
        source = f"It is the {what}, with the capacity that would serve it best for the money."
    elif len(purchases):
        source = f"It is the {what}, at the largest capacities allowed."
    else:
        source = f"It is the {what}."
    return _Evidence(value, source, problem.minimize in _TIMES, doubt)


def _tightened(problem: Problem, relaxation: Relaxation, floor: float, reached: float) -> float:
    """The bound once capacity has to be paid for."""
    effort, bound, z = effort_for(problem), floor, relaxation.start
    for _ in range(effort.max_bound_steps):
        if relaxation.money_weight > 0:
            # What costs more than all that can be gained is no part of the optimum.
            most_gain = max(reached - floor, 0)
            relaxation = relaxation.spending_at_most(most_gain / relaxation.money_weight)
        step = next(relaxation.steps(z, relaxation.box, floor, effort.bound_step_tol), None)
        if step is None:
            break
        bound, z = max(bound, step.bound), step.z
        reached = min(reached, step.value + 1e-3 * abs(step.value))  # which allows for its gap
        if step.value - bound <= _TIGHT * abs(bound):
            break
    return bound
