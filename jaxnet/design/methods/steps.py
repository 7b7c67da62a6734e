"""Steps that several methods share."""

import numpy as np

from ..evaluator import NoDerivative
from ..termination import NO_DERIVATIVE, Termination
from ..terms import MARGIN, ROUNDING, Terms
from .scaled import Evaluator

_SHORT_STEP = 0.05  # of a natural step
_NOTABLE = 1e-3  # of the gain over the base case
_RESTORING_STEPS = 4
_OVERSHOOT = 0.05  # of the violation, by which a restoring step aims further inside


def objective_size(evaluator: Evaluator, y: np.ndarray, terms: Terms) -> float:
    """About what the objective changes by in a unit step.

    A method divides the objective by it, so that its first step has a sound length.
    """
    slope = float(np.abs(evaluator.gradient(y)).max())
    # Near an optimum there is no slope, but what was gained on the way shows the curvature.
    curvature = evaluator.patience.head_start / max(float(y @ y), 1)
    return max(slope, curvature, 1e-6 * abs(terms.objective)) or 1.0


def restore_feasibility(evaluator: Evaluator, y: np.ndarray) -> bool:
    """Evaluate a feasible design near `y`, by Newton steps on the squared excess, if they find one.

    A method may approach the constraints from outside, and only a feasible design can be the best.
    """
    for _ in range(_RESTORING_STEPS):
        terms = evaluator.at(y)
        if terms is None or terms.violation <= ROUNDING:
            return terms is not None
        excess = np.maximum(terms.excess + MARGIN + _OVERSHOOT * terms.violation, 0)
        try:
            slope = evaluator.gradient(y, terms.excess_weights(excess))
        except NoDerivative:
            return False
        slope = projected(slope, y, evaluator.lower, evaluator.upper)
        if not slope.any():
            return False
        step = -(excess @ excess) / (slope @ slope) * slope
        y = np.clip(y + step, evaluator.lower, evaluator.upper)
    return evaluator.excess(y).max(initial=0) <= ROUNDING


def unless_blocked(evaluator: Evaluator, y: np.ndarray, termination: Termination) -> Termination:
    """A line search also ends where it keeps meeting undefined designs, and that is no optimum.

    So if the search met any, this takes a short step from `y` towards the nearest.
    """
    here = evaluator.at(y)
    if here is None:
        return NO_DERIVATIVE
    if not evaluator.undefined:
        return termination
    way = min((point - y for point in evaluator.undefined), key=np.linalg.norm)
    there = evaluator.at(y + way * min(1, _SHORT_STEP / np.abs(way).max()))
    if there is None:
        return NO_DERIVATIVE
    noise = _NOTABLE * abs(evaluator.setup.base_objective - here.objective)
    still_falls = there.violation <= ROUNDING and there.objective < here.objective - noise
    return NO_DERIVATIVE if still_falls else termination


def projected(slope: np.ndarray, y: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """A gradient, with zero wherever a bound blocks the way downhill."""
    is_blocked = ((y <= lower) & (slope > 0)) | ((y >= upper) & (slope < 0))
    return np.where(is_blocked, 0, slope)
