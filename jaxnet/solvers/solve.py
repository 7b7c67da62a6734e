"""The front door to every solver."""

from typing import Any

import jax

from ..errors import InputError, nearest
from ..model.inputs import cast
from ..model.model import Model
from ..route_choice.base import Stochastic
from ..values import default_tol, is_traced
from .equilibrium import Equilibrium

METHODS = ("newton", "averages")


def solve(
    model: Model,
    tol: float | None = None,
    start: Equilibrium | None = None,
    throw: bool = True,
    *,
    max_steps: int | None = None,
    method: str = "newton",
    devices: Any = None,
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
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. {nearest(method, METHODS)}")
    dtype = model.trips.dtype
    tol = default_tol(dtype) if tol is None else tol
    if not is_traced(tol) and not tol > 0:
        raise InputError(f"tol is {tol}. Make it a number above zero, such as 1e-10.")
    if start is not None:
        shapes = [(eq.toll.shape, eq.trips.shape) for eq in (start, model)]
        if shapes[0] != shapes[1]:
            raise InputError(
                f"start has (classes, links) and (classes, pairs) {shapes[0]}, and the model has "
                f"{shapes[1]}. Start from an equilibrium of the same network and pairs."
            )
        start = cast(start, dtype)
        start = jax.lax.stop_gradient(start) if is_traced(start) else start
    model = cast(model, dtype)
    if isinstance(model.route_choice, Stochastic):
        if model.route_choice.route_set == "adaptive" and not model.choice_set.adaptive:
            from .adaptive import solve_adapting  # which itself calls solve

            options = {"max_steps": max_steps, "method": method, "devices": devices}
            return solve_adapting(model, tol, start, throw, **options)
        from .stochastic.solve import solve_stochastic

        return solve_stochastic(model, tol, start, throw, max_steps, method, devices)
    if method != "newton" or devices is not None:
        raise InputError(
            "method and devices apply to stochastic models: the deterministic search has one "
            "algorithm, and runs on the host. Leave them out."
        )
    from .deterministic.solve import solve_wardrop

    return solve_wardrop(model, tol, start, throw, max_steps)
