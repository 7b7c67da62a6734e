"""The solver of logit, probit and every other smooth route choice. It runs wholly in JAX.

Each program here takes a model without its routes, and the routes' tables beside it. It then
serves every route set whose tables have the same shapes.
"""

from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh
from jax.tree_util import Partial
from jaxtyping import Array, PyTree

from ...compiling.programs import program
from ...errors import ConvergenceError, InputError
from ...model.closures import lacks_routes, missing_routes
from ...model.model import Model
from ...model.state import declared_unknowns
from ...network.pairs import ByClassPair
from ...route_choice.base import ByClassArc, ByClassLink
from ...rules import hold
from ...unknowns import UnknownValues
from ...values import changed, host
from ..base import Solver
from ..equilibrium import Equilibrium, Evidence, assemble
from ..failure import without_derivatives
from ..implicit import Root, implicit
from ..options import SolveOptions, mesh_of
from ..status import Status
from . import conditions
from .search import search

_MAX_STEPS = {"newton": 200, "averages": 10_000}
_compiled_search = jax.jit(search, static_argnums=(2, 6))


class StochasticSolver(Solver):
    """Newton's method on all the unknowns at once."""

    smooth: ClassVar[bool] = True
    portable_starts: ClassVar[bool] = True
    runs_on_devices: ClassVar[bool] = True
    advice: ClassVar[str] = (
        "Allow more steps or a looser tol, start from a similar equilibrium, or check the units of "
        "theta and capacity."
    )

    def find(self, start: Equilibrium | None, options: SolveOptions) -> Equilibrium:
        mesh = mesh_of(options.devices)
        model, routes = self.model.detached(mesh)
        tol, max_steps = options.limits(model, _MAX_STEPS[options.method])
        first = self._first_unknowns(start)
        eq = _equilibrate(model, routes, first, tol, max_steps, options.throw, options.method, mesh)
        return changed(eq, model=self.model)

    def failure(self, eq: Equilibrium, tol: float) -> ConvergenceError | InputError:
        if eq.status == Status.LACKS_ROUTES.value:
            return ConvergenceError(missing_routes(without_derivatives(self.model)))
        return super().failure(eq, tol)

    def sensitivity(self, eq: Equilibrium) -> ByClassLink:
        return conditions.route_choice_of(self.model).sensitivity(eq.cost)

    def folding_pair(self, eq: Equilibrium, tol: float) -> int:
        model, routes = self.model.detached()
        limits = SolveOptions(tol).limits(model, _MAX_STEPS["newton"])
        _, pair = _compiled_search(model, routes, None, eq.unknowns, *limits, "newton")
        return int(pair)

    def linearised_loading(self, eq: Equilibrium) -> tuple[Partial, Array] | None:
        if any(unknown.hard_limit for unknown in declared_unknowns(self.model).values()):
            return None
        return _linearised_loading(*self.model.detached(), eq.unknowns)

    def route_mean(self, eq: Equilibrium, values: ByClassArc) -> ByClassPair:
        return _route_mean(*self.model.detached(), eq.unknowns, values)

    def select_link(self, eq: Equilibrium, selected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_link = np.broadcast_to(selected.astype(eq.cost.dtype), eq.cost.shape)
        by_arc = self.model.network.along(by_link)
        flow, trips = _through(*self.model.detached(), eq.cost, eq.trips, by_arc)
        return host(flow), host(trips)

    def _first_unknowns(self, start: Equilibrium | None) -> UnknownValues:
        """Those of `start` that the model has. Any that it lacks are left for the search to start,
        unless they may start warm: cold and warm solves then share one compiled program."""
        earlier = {} if start is None else start.unknowns
        first: dict[str, Any] = {}  # in NumPy where cold, so that nothing is compiled for it
        for name, unknown in declared_unknowns(self.model).items():
            if name in earlier:
                first[name] = earlier[name]
            elif unknown.starts_warm:
                first[name] = unknown.cold_start(self.model).astype(self.model.trips.dtype)
        return first


@program(static=("throw", "method", "mesh"))
def _equilibrate(
    model: Model,
    routes: PyTree,
    start: UnknownValues,
    tol: Array,
    max_steps: Array,
    throw: bool,
    method: str,
    mesh: Mesh | None,
) -> Equilibrium:
    """Search without derivatives, give the root its derivative, and work out what follows."""
    # A model that a user's jit closes over arrives as constants, which XLA would fold for minutes.
    routes = lax.optimization_barrier(routes)
    fixed = lax.optimization_barrier(lax.stop_gradient(model))
    valid = hold(fixed.rules())
    max_steps = jnp.where(valid, max_steps, 0)
    found, fold = search(fixed, routes, mesh, lax.stop_gradient(start), tol, max_steps, method)
    status = jnp.where(found.gap <= tol, Status.CONVERGED.value, Status.STALLED.value)
    status = jnp.where(valid, status, Status.INVALID.value).astype(jnp.int32)

    scale = conditions.scale(fixed, found.unknowns)
    root = Root(found.unknowns, routes, scale, status == Status.CONVERGED.value, fold, tol)
    unknowns = implicit(partial(_residual, mesh), throw, model, root)

    travel = conditions.travel_at(model, routes, mesh, unknowns)
    eq = assemble(
        model,
        travel.market,
        travel.costs,
        Evidence(found.gap, found.history, found.steps, status),
        trips=travel.trips,
        mean_cost=travel.choice.mean(model.arc_cost(travel.costs.cost)),
        movements=_movements(model, travel),
    )
    return _voided(eq, valid & lacks_routes(fixed, eq.mean_cost))


def _voided(eq: Equilibrium, lacking: Array) -> Equilibrium:
    """`eq`, unless routes are `lacking`. Then it has failed, and it and its derivatives are NaN.

    The equations can be solved with trips on a closed link, so their gap does not show that.
    """
    factor = jnp.where(lacking, jnp.nan, 1).astype(eq.flow.dtype)
    eq = jax.tree.map(lambda x: x * factor if jnp.issubdtype(x.dtype, jnp.floating) else x, eq)
    status = jnp.where(lacking, Status.LACKS_ROUTES.value, eq.status)
    return changed(eq, converged=eq.converged & ~lacking, status=status)


def _residual(
    mesh: Mesh | None, unknowns: UnknownValues, model: Model, routes: PyTree
) -> UnknownValues:
    travel = conditions.travel_at(model, routes, mesh, unknowns)
    return conditions.residual(model, unknowns, travel)


def _movements(model: Model, travel: conditions.Travel) -> Array:
    """The flows on the turns, which need one more loading if there are any."""
    graph = model.network.layout.graph
    if not len(graph.turns):
        return jnp.zeros((len(model.trips), 0), model.trips.dtype)
    return travel.choice.load(travel.trips)[:, graph.first_turn :]


@program()
def _route_mean(
    model: Model, routes: PyTree, unknowns: UnknownValues, values: ByClassArc
) -> ByClassPair:
    return conditions.travel_at(model, routes, None, unknowns).choice.mean(values)


@jax.jit
def _through(
    model: Model, routes: PyTree, cost: ByClassLink, trips: ByClassPair, selected: ByClassArc
) -> tuple[ByClassLink, ByClassPair]:
    home = model.demand.home(model.value_of_time)
    choice = conditions.route_choice_of(model)
    share, load = choice.through(routes, model.arc_cost(cost), home, selected)
    return load(trips)[:, : model.network.n_links], trips * share


@jax.jit
def _linearised_loading(
    model: Model, routes: PyTree, unknowns: UnknownValues
) -> tuple[Partial, Array]:
    vector, unflatten = ravel_pytree(unknowns)

    def loading(vector: Array) -> Array:
        residual = _residual(None, unflatten(vector), model, routes)
        return vector - ravel_pytree(residual)[0]

    _, linear = jax.linearize(loading, vector)
    return linear, vector  # type: ignore[return-value]
