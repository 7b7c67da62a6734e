"""A problem made ready for a search on one route set. Nothing in it changes."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..errors import ConvergenceError, InputError, Message
from ..evaluation.evaluator import ModelEvaluator
from ..solvers.base import Solver, solver_of
from ..solvers.equilibrium import Equilibrium
from ..solvers.solve import solve
from ..values import Devices, changed, default_tol
from .candidate import Candidate
from .effort import Effort, effort_for
from .problem import Problem, least_change
from .query import DesignQuery, Outputs
from .rebates import Rebates
from .terms import Limits, objective_of
from .variables.toll_rules import Box

_RUNAWAY = 100  # times a value that is beyond reason, at which a search is stopped
_SAMPLE_TOL = 1e-4  # of the solves that only show the size of a constraint's metric


class Solving(NamedTuple):
    """The arguments of `optimize` that concern each solve, and a name for that call."""

    tol: float | None
    devices: Devices
    call_id: str

    def gap(self, problem: Problem, wanted: float = 0.0) -> float:
        """The user's `tol` if they gave one, and else `wanted`, within what the floats allow."""
        return self.tol or max(wanted, default_tol(problem.model.trips.dtype))


@dataclass(frozen=True, eq=False)
class Setup:
    """What every search of a problem shares. It is sent once to each worker.

    Attributes:
        base: The equilibrium with no design.
        base_outputs: The problem's metrics there.
        scale: A natural step in each value.
        horizon: Beyond it, a value that has no bound is running away.
        limits: The bounds of the constraints.
        rebates: The values that a linear programme can set, if there are any.
    """

    problem: Problem
    solving: Solving
    effort: Effort
    query: DesignQuery
    base: Equilibrium
    base_outputs: Outputs
    scale: np.ndarray
    horizon: Box
    limits: Limits
    rebates: Rebates | None

    @classmethod
    def of(cls, problem: Problem, solving: Solving, near: Equilibrium | None = None) -> Self:
        """`near` is an equilibrium of the base case on the same routes, perhaps a rough one."""
        space, query = problem.space, DesignQuery(problem, solving.call_id)
        base = _solve_base_case(problem, solving, near)
        evaluator = ModelEvaluator(query, problem.base_model, base, devices=solving.devices)
        base_outputs = evaluator.measure(base)
        scale = np.concatenate([block.scale(base) for block in space.blocks])
        limits = Limits.of(problem.constraints, lambda: _sample(query, base, solving, scale))

        def at_base_flows(x: np.ndarray) -> Outputs:
            return evaluator.measure(changed(base, model=problem.apply(x)))

        far = _RUNAWAY * np.concatenate([block.beyond_reason(base) for block in space.blocks])
        horizon = Box(
            lower=np.where(np.isinf(space.lower), -far, -np.inf),
            upper=np.where(np.isinf(space.upper), far, np.inf),
        )
        return cls(
            problem=problem,
            solving=solving,
            effort=effort_for(problem),
            query=query,
            base=base,
            base_outputs=base_outputs,
            scale=scale,
            horizon=horizon,
            limits=limits,
            rebates=Rebates.of(problem, limits, at_base_flows),
        )

    @property
    def solver(self) -> Solver:
        return solver_of(self.problem.base_model)

    @property
    def base_objective(self) -> float:
        """To be minimised."""
        return objective_of(self.base_outputs)

    def gap(self, wanted: float | None = None) -> float:
        """For a solve of the search, which may want another gap than the effort's."""
        return self.solving.gap(self.problem, self.effort.tol if wanted is None else wanted)

    def evaluator(self, start: Equilibrium | None = None) -> ModelEvaluator:
        """A new evaluator of the problem's metrics, at the gap of a final result."""
        model, tol = self.problem.base_model, self.solving.gap(self.problem)
        return ModelEvaluator(self.query, model, self.base, tol, self.solving.devices, start)

    def candidate(self, x: np.ndarray, outputs: Outputs) -> Candidate | None:
        """How good a design is once it has its best rebates. `None` if a metric is undefined."""
        terms = self.limits.terms(outputs)
        if not np.isfinite(np.concatenate(terms)).all():
            return None
        if self.rebates is not None:
            x, terms = self.rebates.completed(x, terms)
        return Candidate.of(x, terms)


def _solve_base_case(problem: Problem, solving: Solving, near: Equilibrium | None) -> Equilibrium:
    model, tol = problem.base_model, solving.gap(problem)
    if near is not None and near.converged and near.gap <= tol:
        return changed(near, model=model)
    start = None if near is None else solver_of(model).warm_start(near, near)
    base = solve(model, tol, start, throw=False, devices=solving.devices)
    if not base.converged:
        solve(model, tol)  # which raises, and says why
        words = "The base case did not converge."
        raise ConvergenceError(Message("base_case_not_converged", words))
    return base


def _sample(
    query: DesignQuery, base: Equilibrium, solving: Solving, scale: np.ndarray
) -> list[Outputs]:
    """The outputs at the design that changes least, and one natural step to each side of it."""
    problem = query.problem
    nearby = [least_change(problem) + steps * scale for steps in (0, 1, -1)]
    designs = np.unique(np.clip(nearby, problem.space.lower, problem.space.upper), axis=0)
    sample = []
    for x in designs:
        evaluator = ModelEvaluator(
            query, problem.base_model, base, _SAMPLE_TOL, solving.devices, base
        )
        try:
            found = evaluator.evaluate(query.inputs(x))
        except InputError:  # these values make no valid model
            continue
        sample.append(found.outputs)
    return sample
