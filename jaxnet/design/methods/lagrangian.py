"""The augmented Lagrangian method: constraints and kinks for the price of one gradient a step.

Each kink is a maximum over multipliers: of `λ·excess` for `λ ≥ 0`, of `λ·deviations` for `|λ| ≤ 1`,
and of `λ·peaks` on the simplex. A penalty on each multiplier's move from its last value smooths all
three. Each round minimises that smooth function within the bounds, and then updates the
multipliers, which removes the bias. A problem with no constraint or kink needs only one round.
"""

from dataclasses import dataclass

import numpy as np

from ..evaluator import NoDerivative
from ..termination import CONSTRAINTS_UNMET, NO_DERIVATIVE, Termination, stopped_short
from ..terms import MARGIN, ROUNDING, Terms
from .base import SearchMethod
from .bounded import Minimiser
from .scaled import Evaluator
from .steps import objective_size, restore_feasibility, unless_blocked

_MAX_ROUNDS = 25
_FINEST = 1e-7  # of the objective's whole change: rounds that differ by less have settled
_GOOD_PROGRESS = 0.25  # of the last round's residual
_SLOW_GROWTH, _FAST_GROWTH = 1.5, 5  # of a stiffness, after a round with good progress or without


@dataclass
class AugmentedLagrangian(SearchMethod):
    """A `minimiser` that knows only bounds, made to meet constraints and kinks."""

    minimiser: Minimiser
    restarts: bool = True

    def search(self, evaluator: Evaluator, start: np.ndarray) -> Termination:
        first = evaluator.at(start)
        if first is None:
            return NO_DERIVATIVE
        size, patience = objective_size(evaluator, start, first), evaluator.patience
        function = _SmoothFunction(
            evaluator,
            size,
            offset=first.objective / size,
            multipliers=_first_multipliers(first, size),
            stiffness=_first_stiffness(evaluator, start, first, size),
        )
        y, last_objective = start, first.objective
        last_residuals = np.full(len(Terms._fields), np.inf)  # one for each kind of term
        for _ in range(_MAX_ROUNDS):
            y, termination = self.minimiser(
                function, y, evaluator.lower, evaluator.upper, patience.scaled_by(size)
            )
            terms = evaluator.at(y)
            if terms is None:
                return NO_DERIVATIVE
            if terms.size == 1:  # a smooth objective, and nothing else
                return unless_blocked(evaluator, y, termination)
            gained = abs(first.objective - terms.objective) + patience.head_start
            at_stake = gained + abs(evaluator.setup.base_objective - terms.objective) + 1e-9 * size
            change = abs(last_objective - terms.objective)
            has_settled = change <= max(10 * patience.share * gained, _FINEST * at_stake)
            if has_settled and terms.violation <= ROUNDING:
                return unless_blocked(evaluator, y, termination)

            residuals = function.residuals(terms)
            is_slow = residuals > _GOOD_PROGRESS * last_residuals
            function = function.updated(terms, np.where(is_slow, _FAST_GROWTH, _SLOW_GROWTH))
            last_objective, last_residuals = terms.objective, residuals
            restore_feasibility(evaluator, y)

        if terms is not None and terms.violation > MARGIN:
            return CONSTRAINTS_UNMET
        return stopped_short(
            "iteration_limit",
            f"the augmented Lagrangian had not settled after its {_MAX_ROUNDS} rounds. Search on "
            'with this design as the start, or use the method "slsqp".',
            iterations=_MAX_ROUNDS,
        )


@dataclass
class _SmoothFunction:
    """The augmented Lagrangian of one round. Calling it gives its value and its gradient.

    Attributes:
        size: What the objective is divided by.
        offset: Taken from every value, so that the first is about zero.
        multipliers: From the round before.
        stiffness: How far each multiplier moves for a unit of its term.
    """

    evaluator: Evaluator
    size: float
    offset: float
    multipliers: Terms
    stiffness: Terms
    _highest_value: float = 0.0
    _gradient_at: tuple[bytes, np.ndarray] | None = None

    def __call__(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        undefined = self._highest_value + 1, np.zeros_like(y)  # from which a line search steps back
        terms = self.evaluator.at(y)
        if terms is None:
            return undefined
        new = self._multipliers_at(terms)
        weights = Terms(*(part / self.size for part in new))._replace(excess=new.excess)
        value = np.concatenate(weights) @ np.concatenate(terms) + MARGIN * new.excess.sum()
        for now, before, stiffness in zip(new, self.multipliers, self.stiffness, strict=True):
            value -= np.sum((now - before) ** 2 / (2 * stiffness))
        value -= self.offset
        self._highest_value = max(self._highest_value, value)

        if self._gradient_at is None or self._gradient_at[0] != y.tobytes():
            try:
                self._gradient_at = y.tobytes(), self.evaluator.gradient(y, weights)
            except NoDerivative:
                if self._gradient_at is None:  # there is no earlier point to step back to
                    raise
                return undefined
        return float(value), self._gradient_at[1]

    def residuals(self, terms: Terms) -> np.ndarray:
        """For each of the four kinds of term, how far its multipliers are from settled."""
        parts = zip(self._multipliers_at(terms), self.multipliers, self.stiffness, strict=True)
        moves = [np.abs((now - before) / stiffness) for now, before, stiffness in parts]
        return np.array([move.max(initial=0) for move in moves])

    def updated(self, terms: Terms, growth: np.ndarray) -> "_SmoothFunction":
        """The next round's function. `growth` multiplies the stiffness of each kind of term."""
        stiffness = Terms(*(part * by for part, by in zip(self.stiffness, growth, strict=True)))
        multipliers = self._multipliers_at(terms)
        return _SmoothFunction(
            self.evaluator, self.size, self.offset, multipliers, stiffness, self._highest_value
        )

    def _multipliers_at(self, terms: Terms) -> Terms:
        last, stiffness = self.multipliers, self.stiffness
        deviations = last.deviations + stiffness.deviations * terms.deviations / self.size
        return Terms(
            smooth=last.smooth,
            peaks=_onto_simplex(last.peaks + stiffness.peaks * terms.peaks / self.size),
            deviations=np.clip(deviations, -1, 1),
            excess=np.maximum(last.excess + stiffness.excess * (terms.excess + MARGIN), 0),
        )


def _first_multipliers(terms: Terms, size: float) -> Terms:
    return Terms(
        smooth=np.ones(1),
        peaks=_onto_simplex(terms.peaks / size),
        deviations=np.zeros_like(terms.deviations),
        excess=np.zeros_like(terms.excess),
    )


def _first_stiffness(evaluator: Evaluator, y: np.ndarray, terms: Terms, size: float) -> Terms:
    """Penalties whose curvature is about that of the scaled objective."""
    of_excess = np.ones_like(terms.excess)
    first = 0
    for count in evaluator.counts():  # each limit is judged by the slope of its largest excess
        own = slice(first, first + count)
        largest = np.zeros_like(terms.excess)
        largest[first + np.argmax(terms.excess[own])] = 1
        slope = evaluator.gradient(y, terms.excess_weights(largest))
        of_excess[own] = np.clip(2 / (slope @ slope + 1e-12), 1, 1e4)
        first += count
    mean_deviation = np.abs(terms.deviations).mean() if terms.deviations.any() else size
    return Terms(np.ones(1), np.ones(1), np.array([3 * size / mean_deviation]), of_excess)


def _onto_simplex(point: np.ndarray) -> np.ndarray:
    """The nearest point whose entries are at least zero and sum to one."""
    if not point.size:
        return point
    point = point - point.max()
    shifts = (np.cumsum(np.sort(point)[::-1]) - 1) / np.arange(1, len(point) + 1)
    return np.maximum(point - shifts.max(), 0)
