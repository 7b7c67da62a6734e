"""How hard to search. `effort_for` decides it once, from the size of the problem's network.

A solve of a small network takes about a millisecond, so its search can afford many starts and
random moves. A solve of a large one takes up to seconds, so its search follows the gradient from
one good start. No other file asks how large a network is.
"""

import sys
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..solvers.adaptive import can_grow
from ..solvers.base import solver_of
from .problem import Problem

_LARGEST_SMALL = 30_000  # classes × links × origins. Sioux Falls has 1,824, and Anaheim 34,732
_UNLIMITED = sys.maxsize


class Patience(NamedTuple):
    """A local search has converged when `window` steps gain under `share` of all it has gained.

    Attributes:
        head_start: What its start had already gained over the base case, if that is to count.
    """

    share: float
    window: int
    head_start: float = 0.0

    def scaled_by(self, size: float) -> "Patience":
        """For an objective that is divided by `size`."""
        return self._replace(head_start=self.head_start / size)

    def is_negligible(self, gain: float, objectives: list[float]) -> bool:
        """`objectives` holds the objective after each step so far."""
        all_gained = self.head_start + objectives[0] - min(objectives)
        return gain <= self.share * all_gained

    def is_exhausted(self, objectives: list[float]) -> bool:
        if len(objectives) <= self.window:
            return False
        recent_gain = min(objectives[: -self.window]) - min(objectives)
        return self.is_negligible(recent_gain, objectives)


HASTY = Patience(share=0.05, window=2)  # enough to tell one set of toll points from another


@dataclass(frozen=True, kw_only=True)
class DiscreteEffort:
    """The part of an `Effort` that concerns projects, toll points and posted prices.

    Attributes:
        max_enumerated: If no more designs than this are allowed, all of them are solved.
        max_enumerated_quickly: The same, for each selection of projects that is tried.
        quick_patience: Of the search for the other values of such a selection.
        max_projects_valued: Up to this many projects, each is valued by a solve of its own. More
            are valued by one gradient.
        max_proof_solves: What branch and bound may spend, unless it has a time limit.
        walks: How many walks search for toll points side by side.
        thinned_to: The share of its toll points that a walk keeps at each step of thinning them.
        exchanges: Of toll points, in one round of a walk.
        rounds: Of the walks, unless there is a time limit.
        max_fruitless_rounds: The walks end after this many rounds in a row without a gain.
        finalists: How many of the walks' best sets are then priced well.
        uses_quadratic_model: Whether exchanges are ranked by a model of the objective's curvature,
            which takes a linear solve for each toll.
        wanders: Whether a walk makes random exchanges, and goes on from a set that is worse.
        tries_uphill_prices: Whether posted prices are also moved against the gradient.
    """

    max_enumerated: int
    max_enumerated_quickly: int
    quick_patience: Patience
    max_projects_valued: int
    max_proof_solves: int
    walks: int
    thinned_to: float
    exchanges: int
    rounds: int
    max_fruitless_rounds: int
    finalists: int
    uses_quadratic_model: bool
    wanders: bool
    tries_uphill_prices: bool


@dataclass(frozen=True, kw_only=True)
class Effort:
    """Every choice of the search that depends on what a solve costs.

    Each `tol` is the gap of some solves. The precision's default gap is used if it is looser.

    Attributes:
        max_evaluations: In one round, unless the user gives a limit. Reaching it ends the search.
        max_starts: Of local searches, unless the user gives `starts`.
        tries_corners: Whether each value is also tried alone at each of its bounds.
        resumes_from_optimum: Where a local search first ignores the constraints that rebates may
            mend, whether it goes on from where that ended. Many starts would all end alike.
        starts_at_first_best: Whether marginal-cost tolls are tried before any local search.
        rough: The patience of a search that only has to find the right neighbourhood.
        fine: The patience of a search whose result is returned.
        tol: At which designs are compared.
        rough_tol: The same in a rough search.
        max_jacobian_solves: "auto" chooses SLSQP only if a Jacobian takes no more linear solves.
        batches_jacobians: Whether those solves are made at once, which needs more memory.
        cross_check_tol: Of the deterministic solves that check a stochastic design.
        first_best_tol: Of the first best, which bounds the objective.
        max_bound_steps: The most further solves to tighten that bound, where capacity has a price.
        bound_step_tol: Of those solves.
    """

    max_evaluations: int
    max_starts: int
    tries_corners: bool
    resumes_from_optimum: bool
    starts_at_first_best: bool
    rough: Patience
    fine: Patience
    tol: float
    rough_tol: float
    max_jacobian_solves: int
    batches_jacobians: bool
    cross_check_tol: float
    first_best_tol: float
    max_bound_steps: int
    bound_step_tol: float
    discrete: DiscreteEffort


def effort_for(problem: Problem) -> Effort:
    model = problem.base_model
    size = model.toll.size * len(np.unique(model.od.origin))
    smooth = solver_of(model).smooth
    # A proof may take about a minute. A stochastic solve takes about four deterministic ones.
    proof_solves = int(np.clip(6e7 / (size * (4 if smooth else 1)), 160, 25_000))
    if size <= _LARGEST_SMALL:
        effort = _small(smooth, proof_solves)
    else:
        effort = _large(smooth, can_grow(model), proof_solves)
    if problem.discrete:  # such a search has limits of its own, in `DiscreteEffort`
        return replace(effort, max_evaluations=1_000_000)
    return effort


def _small(smooth: bool, proof_solves: int) -> Effort:
    rough = Patience(share=1e-4, window=5)
    return Effort(
        max_evaluations=20_000,
        max_starts=60,
        tries_corners=True,
        resumes_from_optimum=False,
        starts_at_first_best=False,
        rough=rough,
        fine=Patience(share=1e-10, window=8),  # all the digits that a paper would print
        tol=1e-10,
        rough_tol=1e-10,
        max_jacobian_solves=_UNLIMITED,
        batches_jacobians=True,
        cross_check_tol=1e-9,
        first_best_tol=1e-10,
        max_bound_steps=40,
        bound_step_tol=1e-6,
        discrete=DiscreteEffort(
            max_enumerated=1000,
            max_enumerated_quickly=24,
            quick_patience=rough,
            max_projects_valued=60,
            max_proof_solves=proof_solves,
            walks=4,
            thinned_to=0.7,
            exchanges=6,
            rounds=4 if smooth else 8,  # kinks make more local optima
            max_fruitless_rounds=_UNLIMITED,
            finalists=3,
            uses_quadratic_model=True,
            wanders=True,
            tries_uphill_prices=True,
        ),
    )


def _large(smooth: bool, routes_grow: bool, proof_solves: int) -> Effort:
    if smooth:
        rough = Patience(share=1e-2, window=2)
        # Which routes happen to be added moves a gain by over 0.2%, so more patience is wasted.
        fine = Patience(share=2e-3 if routes_grow else 2e-4, window=3)
    else:  # at a kink several steps in a row may gain nothing, so the windows are longer
        rough = Patience(share=1e-2, window=8)
        fine = Patience(share=1e-3, window=15)
    return Effort(
        max_evaluations=500,
        max_starts=1,
        tries_corners=False,
        resumes_from_optimum=True,
        starts_at_first_best=smooth,
        rough=rough,
        fine=fine,
        tol=1e-7,
        rough_tol=1e-5 if smooth else 1e-7,  # a deterministic gradient needs the right routes
        max_jacobian_solves=4,
        batches_jacobians=False,
        cross_check_tol=1e-6,
        first_best_tol=1e-6,
        max_bound_steps=6,
        bound_step_tol=1e-5,
        discrete=DiscreteEffort(
            max_enumerated=16,
            max_enumerated_quickly=1,
            quick_patience=HASTY,
            max_projects_valued=12,
            max_proof_solves=proof_solves,
            walks=2,
            thinned_to=0.8,  # few exchanges follow, so the first set must be chosen with more care
            exchanges=3,
            rounds=3,
            max_fruitless_rounds=2,
            finalists=1,
            uses_quadratic_model=not smooth,  # whose linear solves all share one factorisation
            wanders=False,
            tries_uphill_prices=False,
        ),
    )
