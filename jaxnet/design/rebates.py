"""The best rebates for given flows, by a small linear programme.

A rebate changes nobody's choice, and the built-in metrics that count it are linear in it. So each
design that is tried gets the least rebates that meet the constraints and serve the objective, and
that takes no further solve.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import numpy as np

from ..values import host
from .problem import Problem, has_own_metrics, least_change
from .query import Outputs
from .terms import MARGIN, Limits, Terms
from .variables.base import Block

_THRIFT = 1e-5  # the weight on money paid out, which only breaks ties in the objective
_FAR = 3  # units of every rebate, at which the metrics are checked to be linear
_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Rebates(NamedTuple):
    """A problem's rebates, and the slopes of its terms in them, which are constant."""

    positions: np.ndarray  # in the row of values
    lower: np.ndarray
    upper: np.ndarray
    objective_slope: np.ndarray
    excess_slope: np.ndarray  # excess by rebate
    trips: np.ndarray  # for which each is paid
    unaffected: Limits  # the limits that no rebate helps to meet

    @classmethod
    def of(
        cls, problem: Problem, limits: Limits, at_base_flows: Callable[[np.ndarray], Outputs]
    ) -> Self | None:
        """`None` if the problem has no rebates, or a metric may not be linear in them.

        Args:
            at_base_flows: The outputs of a design, if the flows stayed those of the base case.
        """
        space = problem.space
        is_rebate = np.zeros(space.size, bool)
        for block, own in space.positions(Block):
            is_rebate[own] = block.target == "rebate"
        if not is_rebate.any() or has_own_metrics(problem):
            return None

        positions = np.flatnonzero(is_rebate)
        x = least_change(problem)
        one_more = [x + (np.arange(space.size) == position) for position in positions]
        before = at_base_flows(x)
        changes = [_change(before, at_base_flows(design)) for design in one_more]
        far_change = _change(before, at_base_flows(x + _FAR * is_rebate))
        if_linear = _FAR * sum(_flat(change) for change in changes)
        if not np.allclose(_flat(far_change), if_linear, rtol=1e-4, atol=0):
            return None

        def total_paid(design: np.ndarray) -> float:
            return host(problem.model.trips).sum(axis=1) @ host(problem.apply(design).rebate)

        def is_affected(constraint: int) -> bool:
            return any(change.constrained[constraint].any() for change in changes)

        slopes = [limits.slopes(change) for change in changes]
        unaffected = [limit for limit in limits.each if not is_affected(limit.constraint)]
        return cls(
            positions=positions,
            lower=space.lower[positions],
            upper=space.upper[positions],
            objective_slope=np.array([slope.smooth[0] for slope in slopes]),
            excess_slope=np.stack([slope.excess for slope in slopes], axis=1),
            trips=np.array([total_paid(design) for design in one_more]) - total_paid(x),
            unaffected=Limits(tuple(unaffected)),
        )

    def completed(self, x: np.ndarray, terms: Terms) -> tuple[np.ndarray, Terms]:
        """`x` with its best rebates, and its terms then. If none are feasible, both are kept."""
        rebates = self._best(x[self.positions], terms.excess)
        if rebates is None:
            return x, terms
        step = rebates - x[self.positions]
        x = x.copy()
        x[self.positions] = rebates
        smooth = terms.smooth + self.objective_slope @ step
        return x, terms._replace(smooth=smooth, excess=terms.excess + self.excess_slope @ step)

    def _best(self, present: np.ndarray, excess: np.ndarray) -> np.ndarray | None:
        """Each rebate is what is paid less what is charged, so that thrift keeps both small."""
        from scipy.optimize import linprog  # which is slow to import

        cost = self.objective_slope / (np.abs(self.objective_slope).max() or 1)
        thrift = self.trips / (self.trips.max() or 1) * (_THRIFT if cost.any() else 1)

        affected = self.excess_slope.any(axis=1)
        row_size = np.abs(self.excess_slope[affected]).max(axis=1, initial=0)
        rows = self.excess_slope[affected] / row_size[:, None]
        room = rows @ present - (excess[affected] + MARGIN) / row_size

        paid_bounds = np.column_stack([self.lower, self.upper])
        charged_bounds = np.column_stack([-self.upper, -self.lower])
        result = linprog(
            c=np.concatenate([thrift + cost, thrift - cost]),
            A_ub=np.hstack([rows, -rows]),
            b_ub=room,
            bounds=np.maximum(np.vstack([paid_bounds, charged_bounds]), 0),
            options=_TOLERANCES,
        )
        if not result.success:
            return None
        paid, charged = np.split(result.x, 2)
        return np.clip(paid - charged, self.lower, self.upper)


def _change(before: Outputs, after: Outputs) -> Outputs:
    """The difference, in which what rounding could explain is zero."""

    def change_in(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        change = np.nan_to_num(host(new) - host(old))
        rounding = 100 * np.finfo(old.dtype).eps * np.abs(old)
        return np.where(np.abs(change) > rounding, change, 0)

    return jax.tree.map(change_in, before, after)


def _flat(outputs: Outputs) -> np.ndarray:
    return np.concatenate(jax.tree.leaves(outputs))
