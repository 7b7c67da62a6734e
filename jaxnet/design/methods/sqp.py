"""Sequential quadratic programming, by SciPy's SLSQP.

SLSQP needs a smooth problem whose linearised constraints can be met. So it is given these further
unknowns, which are called *slacks*:

- one that is at least every peak, and stands for their maximum;
- one for each deviation, which is at least its absolute value;
- one that is at least every excess, so that the constraints can give way.

The last has a penalty, which rises until the constraints hold. A problem that is not feasible then
ends at its least violation.
"""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from ..termination import CONSTRAINTS_UNMET, CONVERGED, NO_DERIVATIVE, Termination, stopped_short
from ..terms import MARGIN, Terms
from .base import SearchMethod
from .scaled import Evaluator
from .steps import objective_size, restore_feasibility, unless_blocked

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_MAX_PENALTIES = 5
_PENALTY_GROWTH = 8
_MAX_ITERATIONS = 120  # at each penalty
_NEARLY_FEASIBLE = 100 * MARGIN  # a violation that `restore_feasibility` can mend
_UNDEFINED = 1e3  # the scaled objective where there is none, from which a line search steps back

# SciPy's statuses. Its line search ends when no step gains, as at a kink that is a minimum.
_SUCCESS, _NO_DESCENT, _ITERATION_LIMIT, _PATIENCE_EXHAUSTED = 0, 8, 9, 99


class SLSQP(SearchMethod):
    """For few unknowns, since each step takes a whole Jacobian."""

    restarts = True

    def search(self, evaluator: Evaluator, start: np.ndarray) -> Termination:
        terms = evaluator.at(start)
        if terms is None:
            return NO_DERIVATIVE
        size = objective_size(evaluator, start, terms)
        y, penalty = start, evaluator.settings.slsqp_penalty
        for _ in range(_MAX_PENALTIES):
            y, termination = _PenalisedProblem(evaluator, y, terms, size, penalty).solve()
            terms = evaluator.at(y)
            if terms is None:
                return NO_DERIVATIVE
            is_near = terms.violation < _NEARLY_FEASIBLE
            if is_near:
                break
            penalty *= _PENALTY_GROWTH
        if restore_feasibility(evaluator, y) and is_near:
            return unless_blocked(evaluator, y, termination)
        return CONSTRAINTS_UNMET


class _PenalisedProblem:
    """The smooth problem at one penalty.

    Its unknowns are `z = [*y, highest peak, *absolute deviations, highest excess]`, of which all
    but `y` are the slacks. Peaks are measured from the highest at the start.
    """

    def __init__(
        self, evaluator: Evaluator, start: np.ndarray, first: Terms, size: float, penalty: float
    ) -> None:
        self.evaluator, self.start, self.first = evaluator, start, first
        self.size, self.penalty = size, penalty
        self.n_values = len(start)
        n_peaks, n_deviations, n_excesses = map(len, (first.peaks, first.deviations, first.excess))
        peak_cost = 1.0 if n_peaks else 0.0
        self.slack_costs = np.concatenate([[peak_cost], np.ones(n_deviations), [penalty]])

        # Each row of `_bounded` must be at most its slack plus its offset.
        of_deviations = 1 + np.arange(n_deviations)
        of_excesses = np.full(n_excesses, 1 + n_deviations)
        self.slack_of_row = np.concatenate(
            [np.zeros(n_peaks, int), of_deviations, of_deviations, of_excesses]
        )
        first_peak = np.full(n_peaks, first.peaks.max(initial=-np.inf) / size)
        self.offset = np.concatenate(
            [first_peak, np.zeros(2 * n_deviations), np.full(n_excesses, -MARGIN)]
        )
        self._jacobian_at: tuple[bytes, Terms] | None = None

    def solve(self) -> tuple[np.ndarray, Termination]:
        """The best `y`, and why SLSQP ended."""
        from scipy.optimize import Bounds, minimize  # which is slow to import

        evaluator, first, n_values = self.evaluator, self.first, self.n_values
        patience = evaluator.patience.scaled_by(self.size)
        iterates, merits = [self.start], [self._merit(first)]

        def after_each_step(intermediate_result: "OptimizeResult") -> None:
            iterates.append(intermediate_result.x[:n_values].copy())
            merits.append(self._merit(self._terms(intermediate_result.x)))
            if patience.is_exhausted(merits):
                raise StopIteration

        slacks = np.concatenate(
            [[0], np.abs(first.deviations) / self.size, [first.violation + MARGIN]]
        )
        lower = np.concatenate([evaluator.lower, [-np.inf], np.zeros(len(slacks) - 1)])
        upper = np.concatenate([evaluator.upper, np.full(len(slacks), np.inf)])
        constraint = {"type": "ineq", "fun": self._room, "jac": self._room_jacobian}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")  # by rounding
            result = minimize(
                self._cost,
                np.concatenate([self.start, slacks]),
                jac=self._cost_gradient,
                method="SLSQP",
                bounds=Bounds(lower, upper),
                constraints=[constraint] if len(self.slack_of_row) else [],
                callback=after_each_step,
                options={"ftol": max(1e-2 * patience.share, 1e-11), "maxiter": _MAX_ITERATIONS},
            )
        if self._merit(self._terms(result.x)) <= min(merits):
            return result.x[:n_values], _termination(result)
        return iterates[int(np.argmin(merits))], _termination(result)

    def _cost(self, z: np.ndarray) -> float:
        change = (self._terms(z).smooth - self.first.smooth)[0]
        return change / self.size + self.slack_costs @ z[self.n_values :]

    def _cost_gradient(self, z: np.ndarray) -> np.ndarray:
        return np.concatenate([self._jacobian(z).smooth[0] / self.size, self.slack_costs])

    def _room(self, z: np.ndarray) -> np.ndarray:
        """SLSQP keeps each entry at zero or above."""
        slacks = z[self.n_values :]
        return slacks[self.slack_of_row] + self.offset - self._bounded(self._terms(z))

    def _room_jacobian(self, z: np.ndarray) -> np.ndarray:
        by_slack = np.eye(len(self.slack_costs))[self.slack_of_row]
        return np.hstack([-self._bounded(self._jacobian(z)), by_slack])

    def _bounded(self, terms: Terms) -> np.ndarray:
        """The terms that the slacks bound, or their derivatives."""
        of_objective = np.concatenate([terms.peaks, terms.deviations, -terms.deviations])
        return np.concatenate([of_objective / self.size, terms.excess])

    def _merit(self, terms: Terms) -> float:
        """The cost, but for a constant, when each slack is as small as it can be."""
        excess = max(terms.excess.max(initial=-1) + MARGIN, 0)
        return terms.objective / self.size + self.penalty * excess

    def _terms(self, z: np.ndarray) -> Terms:
        terms = self.evaluator.at(z[: self.n_values])
        if terms is not None:
            return terms
        rise = _UNDEFINED * self.size * (1 + self.penalty * self.first.violation)
        return self.first._replace(smooth=self.first.smooth + rise)

    def _jacobian(self, z: np.ndarray) -> Terms:
        """SLSQP asks twice at each point: for the cost, and for the constraints."""
        y = z[: self.n_values]
        if self._jacobian_at is None or self._jacobian_at[0] != y.tobytes():
            self._jacobian_at = y.tobytes(), self.evaluator.jacobian(y)
        return self._jacobian_at[1]


def _termination(result: "OptimizeResult") -> Termination:
    if result.status in (_SUCCESS, _NO_DESCENT, _PATIENCE_EXHAUSTED):
        return CONVERGED
    if result.status == _ITERATION_LIMIT:
        return stopped_short(
            "iteration_limit",
            f"SLSQP was still gaining after its {_MAX_ITERATIONS} iterations. Search on with this "
            'design as the start, or use the method "lbfgsb".',
            iterations=_MAX_ITERATIONS,
        )
    return stopped_short(
        "slsqp_failed",
        f'SLSQP could not find its next step ({result.message}). Use the method "lbfgsb".',
        status=result.status,
    )
