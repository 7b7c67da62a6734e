"""A stochastic design under deterministic choice, where travellers may take any route."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...evaluation.evaluator import ModelEvaluator
from ...model.model import Model
from ...route_choice.deterministic import Deterministic
from ...solvers.base import solver_of
from ...solvers.equilibrium import Equilibrium
from ...solvers.solve import solve
from ...values import default_tol
from ..setup import Setup
from ..terms import objective_of

_MAX_STEPS = 500  # a check that takes longer is left out


class CrossCheck(NamedTuple):
    """A design's objective under deterministic choice, and that of the base case."""

    objective: float
    base_objective: float


def solve_deterministic(
    setup: Setup, model: Model, near: Equilibrium | None = None
) -> Equilibrium | None:
    """A stochastic model's counterpart, solved. `None` if there is none, or it is not found."""
    tol = max(default_tol(model.trips.dtype), setup.effort.cross_check_tol)
    try:
        counterpart = model.replace(route_choice=Deterministic())
        start = None if near is None else solver_of(counterpart).warm_start(near, near)
        eq = solve(counterpart, tol, start, throw=False, max_steps=_MAX_STEPS)
    except InputError:
        return None
    return eq if eq.converged else None


def cross_check(setup: Setup, designed: Model, base: Equilibrium) -> CrossCheck | None:
    """`base` is the base case's deterministic counterpart."""
    eq = solve_deterministic(setup, designed, near=base)
    if eq is None:
        return None
    evaluator = ModelEvaluator(setup.query, base.model, base)
    try:
        objective, base_objective = (objective_of(evaluator.measure(each)) for each in (eq, base))
    except (InputError, AttributeError):  # a metric that only stochastic choice defines
        return None
    if not np.isfinite([objective, base_objective]).all():
        return None
    return CrossCheck(setup.problem.sign * objective, setup.problem.sign * base_objective)
