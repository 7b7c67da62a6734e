"""Solving and differentiating a model whose route choice is stochastic."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, PyTree

from ...compiling.programs import program
from ...errors import ConvergenceError
from ...model.closures import LACKS_ROUTES, lacks_routes, missing_routes
from ...model.costs import State
from ...model.model import Model
from ...network.pairs import ByClassPair
from ...route_choice.base import ByClassArc
from ...rules import hold
from ...values import changed, is_traced
from ..bottleneck import explain
from ..equilibrium import Equilibrium
from ..failure import known, raise_nth
from ..implicit import implicit
from . import conditions
from .lines import folding_pair
from .stages import search

_MAX_STEPS = {"newton": 200, "averages": 10_000}
_NOT_CONVERGED = (
    "The equilibrium did not converge, or the model holds a number that cannot be, such as "
    "NaN or a negative capacity. Solve it outside jit to see which."
)


class Start(NamedTuple):
    """What a search takes from an earlier equilibrium. Cold and warm share a compiled program."""

    class_flow: Any
    transit_trips: Any
    price: Any

    @classmethod
    def of(cls, model: Model, eq: Equilibrium | None) -> "Start":
        empty = np.zeros(model.toll.shape, model.toll.dtype)
        flow, riding, price = (
            (empty, None, None) if eq is None else (eq.class_flow, eq.transit_trips, eq.price)
        )
        price = None if model.operator is None else empty[0] if price is None else price
        return cls(flow, riding, price)


def solve_stochastic(
    model: Model,
    tol: Any,
    start: Equilibrium | None,
    throw: bool,
    max_steps: int | None,
    method: str,
    devices: Any,
) -> Equilibrium:
    mesh = mesh_of(devices)
    limits: tuple[Any, Any] = (tol, _MAX_STEPS[method] if max_steps is None else max_steps)
    if not is_traced(limits):
        limits = (np.asarray(tol, model.trips.dtype), np.int32(limits[1]))
    # Without its route set, a model shares its program with every set whose tables are as large.
    inputs = *model.detached(mesh), Start.of(model, start)
    eq, lacking = _equilibrate(*inputs, *limits, throw, method, mesh)
    if throw and known(lacking):
        raise ConvergenceError(missing_routes(model))
    if throw and known(eq.converged) is False:
        raise ConvergenceError(_why(model, eq, tol))
    if throw:
        messages = (_NOT_CONVERGED, LACKS_ROUTES)
        eq = raise_nth(eq, ~eq.converged, lacking, 2, messages.__getitem__)
    return changed(eq, model=model)


def route_mean(eq: Equilibrium, values: ByClassArc) -> ByClassPair:
    """The mean, over the routes that each class takes between each pair, of a sum by arc."""
    return _route_mean(eq.model.with_routes(None), state_of(eq), tables(eq.model, None), values)


def state_of(eq: Equilibrium) -> State:
    riders = None if eq.transit_trips is None else eq.transit_trips.sum(axis=0)
    return State(eq.class_flow, riders, eq.price)


def mesh_of(devices: Any) -> Mesh | None:
    if devices is None:
        return None
    return Mesh(np.ravel(devices.devices if isinstance(devices, Mesh) else devices), ("shards",))


def tables(model: Model, mesh: Mesh | None) -> PyTree:
    """The model's routes as arrays, on the default device or split over a mesh."""
    return model.choice_set.on(mesh)


@program(5, 6, 7)
def _equilibrate(
    model: Model,
    routes: PyTree,
    start: Any,
    tol: Array,
    max_steps: Array,
    throw: bool,
    method: str,
    mesh: Mesh | None,
) -> tuple[Equilibrium, Array]:
    """The equilibrium, and 1 if the route set fails the model's closures or else 0."""
    # A model that a user's jit closes over arrives as constants, which XLA would fold for minutes.
    routes = lax.optimization_barrier(routes)
    fixed = lax.optimization_barrier(lax.stop_gradient(model))
    valid = hold(fixed.rules())
    found, drawn = search(fixed, routes, mesh, start, tol, jnp.where(valid, max_steps, 0), method)
    converged = valid & (found.gap <= tol)

    residual = partial(_residual, mesh)
    fold = folding_pair(fixed, found.state, drawn, tol)
    check = partial(check_derivative, model.od) if throw else lambda x, *_: x
    scale = conditions.scale(fixed, found.state)
    trusted = converged & (fold < 0)
    state = implicit(residual, check, found.state, model, routes, scale, trusted, fold, tol=tol)

    response = conditions.respond(model, routes, mesh, state)
    joined = model.od.joined
    by_pair = (
        response.choice.cost,
        response.choice.mean(model.arc_cost(response.costs.cost)),
        model.demand.benefit(response.market),
    )
    if not joined.all():
        by_pair = jax.tree.map(lambda values: jnp.where(joined, values, 0), by_pair)
    time, toll, cost = response.costs
    graph, movements = model.network.layout.graph, state.flow[:, :0]
    if len(graph.turns):
        movements = response.choice.load(response.trips)[:, graph.first_turn :]
    eq = Equilibrium(
        None,  # type: ignore[arg-type]  # the caller has the model; returning it would copy it
        state.flow.sum(axis=0),
        time,
        state.flow,
        toll,
        cost,
        response.trips,
        response.transit_trips,
        *by_pair,
        state.price,
        found.gap,
        found.history,
        found.steps,
        converged,
        movements,
    )
    lacking = lacks_routes(fixed, eq.mean_cost)
    return voided(eq, lacking), lacking.astype(jnp.int32)


def voided(eq: Equilibrium, void: Array) -> Equilibrium:
    """`eq`, unless `void`. Then it has not converged, and its floats and derivatives are NaN."""
    factor = jnp.where(void, jnp.nan, 1).astype(eq.flow.dtype)
    eq = jax.tree.map(lambda x: x * factor if jnp.issubdtype(x.dtype, jnp.floating) else x, eq)
    return changed(eq, converged=eq.converged & ~void)


@program()
def _route_mean(model: Model, state: State, routes: PyTree, values: ByClassArc) -> ByClassPair:
    return conditions.respond(model, routes, None, state).choice.mean(values)


def _residual(mesh: Mesh | None, state: State, model: Model, routes: PyTree) -> State:
    return conditions.residual(model, state, conditions.respond(model, routes, mesh, state))


def check_derivative(od: Any, solution: Any, failed: Array, fold: Array) -> Any:
    def message(n: int) -> str:
        if n == 0:
            return (
                "The derivative of the equilibrium could not be found: the equilibrium or its "
                "linear system did not converge, or the function differentiated is not finite. "
                "The system is singular where prices of hard capacities are not unique."
            )
        return (
            f"The transit line of pair {od.label('pairs', [n - 1])[0]} is at a fold, where "
            "its stable and unstable equilibria meet, so the derivative does not exist. Lower its "
            "tax or fixed cost a little."
        )

    return raise_nth(solution, failed, fold + 1, len(od.origin) + 1, message)


def _why(model: Model, eq: Equilibrium, tol: Any) -> str:
    cause = None if is_traced(model) else explain(model)
    if cause is None and known(hold(model.rules())) is False:
        cause = "The model holds a number that cannot be, such as NaN or a negative capacity."
    gap = "" if is_traced(eq.gap) else f"at a gap of {float(eq.gap):.2g} "
    return cause or (
        f"The equilibrium did not converge: it stopped {gap}after {int(eq.iterations)} steps, "
        f"short of {tol:g}. Allow more steps or a looser tol, start from a similar equilibrium, or "
        "check the units of theta and capacity."
    )
