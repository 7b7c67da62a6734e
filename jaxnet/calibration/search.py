"""Minimising `misfit + λ × penalty` by L-BFGS (Liu and Nocedal, 1989), for one `λ` after another.

SciPy's would start afresh at each `λ`. The penalty's curvature is known, so this one remembers only
the misfit's, which serves them all. It also steps back from a point that has no equilibrium.
"""

from collections import deque
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError, Message
from .misfit import Misfit, Trial, loss, loss_slope

_MEMORY, _MOST_FLOATS = 30, 10**7  # steps remembered, unless they would hold more numbers
_WINDOW = 5  # steps over which progress is judged
_NEGLIGIBLE = 1e-8  # a squared GEH
_TRIALS = 8  # of one line search
# Wolfe's conditions, at their usual values: a step must gain this share of what the slope
# promises, and end where the slope is no more than this share of what it was.
_DECREASE, _CURVATURE = 1e-4, 0.9
_LONGER = 4  # times, for each trial until one is too long


class Ending(Enum):
    SETTLED = auto()  # no step gains enough, as at a minimum that is smooth or on a kink
    OUT_OF_STEPS = auto()
    BLOCKED = auto()  # every step tried had no equilibrium, or no derivative


class _Correction(NamedTuple):
    """One remembered step, as the second loop of the recursion needs it."""

    step: np.ndarray
    change: np.ndarray  # of the gradient, over the step
    curvature: float
    share: float  # of `change`, that the first loop took away


class Descent:
    """A fit that goes on from where it last stopped."""

    def __init__(self, misfit: Misfit, start: Trial) -> None:
        self.misfit, self.point = misfit, start
        memory = min(_MEMORY, max(5, _MOST_FLOATS // (2 * len(start.x))))
        self._steps: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=memory)
        self._used = np.zeros(start.residual.shape, bool)
        self._slope = np.zeros_like(start.x)  # of the misfit to the counts used, at `point`

    def run(self, used: np.ndarray, regularisation: float, gain: float, max_steps: int) -> Ending:
        """Fit the counts in the mask `used`.

        It steps until the last few steps together lower the objective by under the share `gain`.
        """
        if not np.array_equal(used, self._used):
            self._use(used)
        noise = self._misfit(self.point) / max(int(used.sum()), 1)
        penalty = self.misfit.penalty(regularisation, noise)
        values = [self._objective(self.point, penalty)]
        # A parameter trades off against the trips, along a valley that takes steps to find.
        window = _WINDOW * (2 if self.misfit.factors else 1)
        for _ in range(max_steps):
            ending = self._step(penalty)
            if ending is not None and self._steps:
                self._steps.clear()  # curvature from across a kink can mislead
                ending = self._step(penalty)
            if ending is not None:
                return ending
            values.append(self._objective(self.point, penalty))
            if len(values) > window:
                earlier, latest = values[-1 - window], values[-1]
                if earlier <= (1 + gain) * latest + self._floor:
                    return Ending.SETTLED
        return Ending.OUT_OF_STEPS

    @property
    def _floor(self) -> float:
        """A gain that is too small to seek."""
        return _NEGLIGIBLE * np.count_nonzero(self._used)

    def _use(self, used: np.ndarray) -> None:
        self._used = used
        self._slope = self._slope_at(self.point)
        if not np.isfinite(self._slope).all():
            words = (
                "The equilibrium has no derivative here, so it cannot be calibrated. "
                "`jaxnet verify` or check_derivatives shows which derivatives fail."
            )
            raise ConvergenceError(Message("no_derivative_to_calibrate", words))

    def _step(self, penalty: np.ndarray) -> Ending | None:
        """Move to a better point, or say why there is none.

        The line search asks for Wolfe's weak conditions, so that a step crosses a kink and learns
        of it, and does not creep up to it (Lewis and Overton, 2013).
        """
        here, value = self.point, self._objective(self.point, penalty)
        gradient = self._slope + 2 * penalty * here.x
        direction = -self._inverse_hessian(gradient, penalty, value)
        rate = _dot(gradient, direction)
        if -rate <= 1e-3 * self._floor:
            return Ending.SETTLED
        longest = self.misfit.longest_step(direction)
        length = min(1.0, longest)
        too_short, too_long = 0.0, np.inf  # the lengths that bracket the one sought
        best: tuple[Trial, np.ndarray] | None = None  # with the misfit's slope there
        ending = Ending.BLOCKED
        for _ in range(_TRIALS):
            trial = self.misfit.at(here.x + length * direction, here.equilibrium)
            share = 0.5  # of the bracket, at which to try next
            if trial is None:
                too_long = length
            elif (rise := self._objective(trial, penalty) - value) > _DECREASE * length * rate:
                too_long, ending = length, Ending.SETTLED
                if too_short == 0:  # to the bottom of a parabola
                    share = np.clip(length * rate / (2 * (length * rate - rise)), 0.1, 0.5)
            elif not np.isfinite(slope := self._slope_at(trial)).all():
                too_long = length
            else:
                too_short, best = length, (trial, slope)
                new_rate = _dot(slope + 2 * penalty * trial.x, direction)
                if new_rate > _CURVATURE * rate or length == longest:
                    break
            if too_long == np.inf:
                length = min(_LONGER * too_short, longest)
            else:
                length = too_short + share * (too_long - too_short)
        if best is None:
            return ending
        point, slope = best
        self._steps.append((point.x - here.x, slope - self._slope))
        self.point, self._slope = point, slope
        return None

    def _inverse_hessian(
        self, gradient: np.ndarray, penalty: np.ndarray, value: float
    ) -> np.ndarray:
        """The two-loop recursion, over the steps along which the objective curves upward."""
        # With no such step: to the bottom of a parabola that falls to zero.
        size = 2 * value / max(_dot(gradient, gradient), 1e-300)
        result = gradient.copy()
        kept: list[_Correction] = []
        for step, change in reversed(self._steps):
            change = change + 2 * penalty * step
            curvature, square = _dot(step, change), _dot(change, change)
            if curvature > 1e-8 * np.sqrt(square * _dot(step, step)):
                if not kept:  # the latest step sets the scale
                    size = curvature / square
                share = _dot(step, result) / curvature
                result -= share * change
                kept.append(_Correction(step, change, curvature, share))
        result *= size
        for step, change, curvature, share in reversed(kept):
            result += (share - _dot(change, result) / curvature) * step
        return result

    def _objective(self, point: Trial, penalty: np.ndarray) -> float:
        return self._misfit(point) + _dot(penalty, point.x**2)

    def _misfit(self, point: Trial) -> float:
        return float(loss(point.residual[self._used]).sum())

    def _slope_at(self, point: Trial) -> np.ndarray:
        return point.pull_back(np.where(self._used, loss_slope(point.residual), 0))


def _dot(one: np.ndarray, other: np.ndarray) -> float:
    """Not by BLAS, whose threads would go on spinning while the next solve needs the cores."""
    return float(np.einsum("i,i", one, other))
