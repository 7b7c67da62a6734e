"""One local search: the user's method, from one start."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError, Message
from ..candidate import Candidate, best_of
from ..evaluator import DesignEvaluator, NoDerivative
from ..methods.base import SearchMethod
from ..methods.region import Region
from ..methods.scaled import Evaluator, LocalSettings, RunningAway
from ..rebates import Rebates
from ..termination import CONVERGED, METHOD_GAVE_UP, NO_DERIVATIVE, RAN_AWAY, Termination


class Descent(NamedTuple):
    """The best design that a local search met, if it could solve any, and how the search ended."""

    best: Candidate | None
    termination: Termination


def descend(
    evaluator: DesignEvaluator,
    method: SearchMethod,
    x: np.ndarray,
    region: Region,
    settings: LocalSettings,
) -> Descent:
    """Search within a region, from the design in it that is nearest to `x`."""
    rebates = evaluator.setup.rebates
    if rebates is not None and not rebates.objective_slope.any() and method.is_local:
        return _descend_with_rebates(evaluator, method, x, region, settings, rebates)
    return _run(method, Evaluator(evaluator, region, settings), x)


def _descend_with_rebates(
    evaluator: DesignEvaluator,
    method: SearchMethod,
    x: np.ndarray,
    region: Region,
    settings: LocalSettings,
    rebates: Rebates,
) -> Descent:
    """For rebates that serve only to meet constraints. The search first leaves out both.

    That is much easier, and if rebates can mend the design that it finds, no design is better.
    """
    without_rebates = region.without(rebates.positions)
    easier = Evaluator(evaluator, without_rebates, settings._replace(limits=rebates.unaffected))
    first = _run(method, easier, x)
    optimum = easier.best_as_seen
    if optimum is None or not optimum.beats(first.best):
        return first
    if evaluator.setup.effort.resumes_from_optimum:
        x = optimum.x
    second = _run(method, Evaluator(evaluator, region, settings), x)
    return Descent(best_of(first.best, second.best), second.termination)


def _run(method: SearchMethod, scaled: Evaluator, x: np.ndarray) -> Descent:
    start = np.clip(scaled.scaled(x), scaled.lower, scaled.upper)
    has_free_values = len(start) > 0
    try:
        if (method.is_local or not has_free_values) and scaled.at(start) is None:
            termination = NO_DERIVATIVE
        elif has_free_values:
            termination = _as_termination(method.search(scaled, start), method)
        else:
            termination = CONVERGED
    except NoDerivative:
        termination = NO_DERIVATIVE
    except RunningAway:
        termination = RAN_AWAY
    return Descent(scaled.best, termination)


def _as_termination(returned: object, method: SearchMethod) -> Termination:
    if isinstance(returned, Termination):
        return returned
    if isinstance(returned, bool | np.bool_):
        return CONVERGED if returned else METHOD_GAVE_UP
    words = (
        f"{type(method).__name__}.search returned a {type(returned).__name__}. Return "
        "True if it converged and False if not; the evaluator keeps the best design."
    )
    raise InputError(Message("method_returned_other", words, method=type(method).__name__))
