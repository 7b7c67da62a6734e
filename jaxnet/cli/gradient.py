"""`jaxnet gradient`: in programs that JAX can keep on disk, and failing in plain words."""

import re
from argparse import Namespace
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, PyTree

from ..analysis.metrics import MAXIMA, check_metric, metric
from ..compiling.programs import program
from ..errors import ConvergenceError, InputError, nearest
from ..model.model import Model
from ..report.gradient import Gradient
from ..solvers.base import solver_of
from ..solvers.equilibrium import Equilibrium
from ..solvers.options import mesh_of
from ..solvers.solve import solve
from ..study.schema.file import GradientSection
from ..values import Structure, changed, host
from .session import Session, session
from .solving import failure, solved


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
        raise InputError("The network lists no turn that is allowed. Name some with --turns.")
    if name == "transit_tax" and name not in table:
        raise InputError('The model has no transit to tax. Give it [demand] model = "transit".')
    if name in table and name not in shown:
        raise InputError(
            f"{name} is not by link, turn or transit line, so it cannot be ranked. In Python, "
            f"use jax.grad with model.replace({name}=...)."
        )
    if name not in shown:
        raise InputError(f"The model has no '{name}' to change. {nearest(name, shown)}")


@dataclass(frozen=True, eq=False)
class _Measure(Structure):
    """A metric with one value, whose base case is the equilibrium itself."""

    name: str
    options: Mapping[str, object] | None

    def __call__(self, eq: Equilibrium) -> Array:
        value = metric(self.name, jax.lax.stop_gradient(eq), self.options)(eq)
        if value.ndim:
            raise InputError(f"{self.name} has many values. Choose a metric with one value.")
        return value


@program(0, 1, 2, 3, 4)
def _by_grad(
    measure: _Measure,
    wrt: str,
    tol: float | None,
    throw: bool,
    mesh: Mesh | None,
    model: Model,
    tables: PyTree,
) -> tuple[tuple[Array, Equilibrium], Array]:
    model = model.attached(tables)

    def objective(x: Array) -> tuple[Array, Equilibrium]:
        eq = solve(model.replace(**{wrt: x}), tol, throw=throw, devices=mesh)
        return measure(eq), changed(eq, model=None)

    return jax.value_and_grad(objective, has_aux=True)(model.parameter(wrt).value)


def _differentiate(
    run: Session, model: Model, of: str, wrt: str
) -> tuple[Equilibrium, float, np.ndarray]:
    """The equilibrium, the metric and its gradient."""
    tol, devices, mesh = run.study.tol, run.devices, mesh_of(run.devices)
    measure = _Measure(of, run.study.metric_options.get(of))
    apart = model.detached(mesh)
    if shortcut := solver_of(model).gradient_shortcut():
        eq = solved(model, tol, devices)
        value, found = shortcut(measure, eq, wrt)
    else:
        (value, eq), found = _by_grad(measure, wrt, tol, False, mesh, *apart)
        eq = changed(eq, model=model)
    if not eq.converged:
        raise failure(eq, tol)
    if not 0 < abs(float(value)) < np.inf:
        measure(eq)  # outside jit, a metric that is undefined says why
    if not np.isfinite(value):
        raise InputError(f"{of} is undefined at this equilibrium. Choose another metric.")
    if not np.isfinite(found).all():
        cause = _raised(lambda: _by_grad(measure, wrt, tol, True, mesh, *apart))
        raise ConvergenceError(cause or f"{of} has no finite derivative in {wrt} here.")
    return eq, float(value), host(found) + 0.0


def _raised(function: Callable[[], object]) -> str | None:
    """Our sentence, out of the stack traces that an error in compiled code comes wrapped in."""
    try:
        jax.block_until_ready(function())
    except (RuntimeError, ValueError) as error:
        found = re.search(r"The (derivative|transit line|equilibrium) .*", str(error))
        return found[0] if found else None
    return None
