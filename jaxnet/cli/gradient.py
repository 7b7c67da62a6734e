"""`jaxnet gradient`: in programs that JAX can keep on disk, and failing in plain words."""

from argparse import Namespace
from collections.abc import Mapping
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Array

from ..analysis.metrics import MAXIMA, check_metric, metric
from ..errors import ConvergenceError, InputError, Message, nearest
from ..evaluation.evaluator import ModelEvaluator
from ..evaluation.parameters import ParameterQuery
from ..model.model import Model
from ..report.gradient import Gradient
from ..solvers.base import solver_of
from ..solvers.equilibrium import Equilibrium
from ..study.schema.file import GradientSection
from ..values import Structure, changed, host
from .session import Session, session
from .solving import solved


def gradient(args: Namespace) -> int:
    if args.of is not None:
        check_metric(args.of)  # before the reading, which may be long
    with session(args) as run:
        asked = GradientSection.model_construct(**run.study.sections.get("gradient", {}))
        _check_parameter(run.study.model, asked.wrt)
        model = run.adapted(run.study.model)
        with run.progress.stage("solve", "Solving and differentiating"):
            eq, value, found = _differentiate(run, model, asked.of, asked.wrt)
        if asked.of in MAXIMA:
            run.warn(
                f"Every pair ties for {asked.of} in the base case, so this is the gradient of "
                "their mean ratio, not of the largest."
            )
        run.finish(eq, gradient=Gradient(asked.of, asked.wrt, found), also={asked.of: value})
    return 0


def _check_parameter(model: Model, name: str) -> None:
    """The results have room for a gradient by link, by turn or by transit line."""
    table = model.parameters()
    shown = [key for key, row in table.items() if row.axes[-1:] == ("links",) and key != "closed"]
    shown += ["transit_tax", "turn_penalty"]
    if name == "turn_penalty" and not len(model.network.turns):
        words = "The network lists no turn that is allowed. Name some with --turns."
        raise InputError(Message("no_turns_listed", words))
    if name == "transit_tax" and name not in table:
        words = 'The model has no transit to tax. Give it [demand] model = "transit".'
        raise InputError(Message("no_transit_to_tax", words))
    if name in table and name not in shown:
        words = (
            f"{name} is not by link, turn or transit line, so it cannot be ranked. In Python, "
            f"use jax.grad with model.replace({name}=...)."
        )
        raise InputError(Message("gradient_not_ranked", words, name=name))
    if name not in shown:
        words = f"The model has no '{name}' to change. {nearest(name, shown)}"
        raise InputError(Message("unknown_gradient_input", words, name=name))


@dataclass(frozen=True, eq=False)
class _Measure(Structure):
    """A metric with one value, whose base case is the equilibrium itself."""

    name: str
    options: Mapping[str, object] | None

    def __call__(self, eq: Equilibrium) -> Array:
        value = metric(self.name, jax.lax.stop_gradient(eq), self.options)(eq)
        if value.ndim:
            words = f"{self.name} has many values. Choose a metric with one value."
            raise InputError(Message("metric_has_many_values", words, metric=self.name))
        return value


def _differentiate(
    run: Session, model: Model, of: str, wrt: str
) -> tuple[Equilibrium, float, np.ndarray]:
    """The equilibrium, the metric and its gradient."""
    measure = _Measure(of, run.study.metric_options.get(of))
    evaluator = ModelEvaluator(
        ParameterQuery(measure), model, tol=run.study.tol, devices=run.devices
    )
    solver = solver_of(model)
    shortcut = solver.gradient_shortcut()
    if shortcut is not None:
        eq = solved(model, evaluator.tol, run.devices)
        value, gradient = shortcut(measure, eq, wrt)
    else:
        values = {wrt: model.parameter(wrt).value}
        found = evaluator.differentiate(values, weights=np.ones(1, model.trips.dtype))
        eq = changed(found.equilibrium, model=model)
        value, (gradient,) = found.outputs, found.gradients[wrt]

    if not eq.converged:
        raise solver.failure(eq, evaluator.tol)
    if not 0 < abs(float(value)) < np.inf:
        measure(eq)  # outside jit, a metric that is undefined says why
    if not np.isfinite(value):
        words = f"{of} is undefined at this equilibrium. Choose another metric."
        raise InputError(Message("metric_undefined_here", words, metric=of))
    if not np.isfinite(gradient).all():
        raise ConvergenceError(solver.why_no_derivative(eq, evaluator.tol))
    return eq, float(value), host(gradient) + 0.0  # which turns -0 into 0
