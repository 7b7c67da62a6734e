"""The front door to every solver."""

from ..model.inputs import cast
from ..model.model import Model
from ..values import Devices
from .adaptive import asks_to_adapt, solve_adapting
from .base import solver_of, usable_start
from .equilibrium import Equilibrium
from .kinks import Kinks
from .options import SolveOptions


def solve(
    model: Model,
    tol: float | None = None,
    start: Equilibrium | None = None,
    throw: bool = True,
    *,
    max_steps: int | None = None,
    method: str = "newton",
    devices: Devices = None,
) -> Equilibrium:
    """Find the equilibrium. It works under `jit`, `grad`, `jacfwd`, `jacrev`, `hessian` and `vmap`.

    Args:
        model: What to solve. If its route choice has `route_set="adaptive"`, and `adapt_routes` has
            not been called, the set is grown first, and `eq.model` holds it.
        tol: The gap to reach: 1e-10 by default, or 1e-5 in 32-bit floats.
        start: An earlier equilibrium of the same network, to start from.
        throw: Whether a solve or derivative that fails raises. If not, `converged` is false and
            derivatives are NaN; stochastic models then compile with no host callback.
        max_steps: The most iterations to take.
        method: For stochastic models, "newton" (Newton-Krylov) or "averages" (successive averages,
            the textbook baseline, which needs a looser `tol`).
        devices: Such as `jax.devices()`, to split a stochastic model's routes over them.
    """
    options = SolveOptions.checked(
        model, tol, throw=throw, max_steps=max_steps, method=method, devices=devices
    )
    model = cast(model, model.trips.dtype)
    start = usable_start(model, start)
    if asks_to_adapt(model) and not model.choice_set.adaptive:
        return solve_adapting(model, start, options)
    solver = solver_of(model)
    eq = solver.find(start, options)
    return solver.raise_if_failed(eq, options) if throw else eq


def kinks(eq: Equilibrium) -> Kinks:
    """Where a deterministic equilibrium is not differentiable. A stochastic one has no kinks."""
    return solver_of(eq.model).kinks(eq)
