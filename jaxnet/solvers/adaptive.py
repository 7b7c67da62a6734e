"""Adaptive route sets: solve, add the shortest paths, and solve again.

Expected least cost falls whenever a route is added, with no change in the city. So models that
are to be compared grow one set between them. Routes are never dropped, so the growth ends.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, overload

import jax.numpy as jnp
import numpy as np

from ..errors import ConvergenceError, InputError, Message
from ..model.model import Model
from ..network.links import CLOSED
from ..routes.base import ChoiceSet
from ..values import changed, host, is_traced
from . import bottleneck
from .base import solver_of, usable_start
from .equilibrium import Equilibrium
from .failure import without_derivatives
from .options import SolveOptions
from .status import Status

_MOST_ROUNDS = 100
# Classes × origins × arcs. Beyond this, the gap is that of a sample of the origins.
_MOST_SEARCHED = 3e8
_MARGIN = 0.5  # of `route_tol`: a pair with a smaller gap than this gets no route
_ROUGH_TOL = 0.1  # of `route_tol`: how finely to solve while the set still grows


class RouteGap(NamedTuple):
    """The route gaps of the pairs that have trips: their mean, weighted by trips, and the worst."""

    mean: float
    max: float


class Settled(NamedTuple):
    """What `settle` returns. Each list has an entry for each model."""

    equilibria: list[Equilibrium]  # each `eq.model` holds the shared set
    gaps: list[RouteGap]
    settled: bool  # whether every mean gap is within the tolerance
    grew: bool


@overload
def adapt_routes(model: Model, /, *, route_tol: float | None = None) -> Model: ...
@overload
def adapt_routes(*models: Model, route_tol: float | None = None) -> tuple[Model, ...]: ...
def adapt_routes(*models: Model, route_tol: float | None = None) -> Model | tuple[Model, ...]:
    """The models on one set of routes, which holds the detours that each one's travellers take.

    Compare equilibria only on one set: `base, tolled = adapt_routes(model, model.replace(toll=t))`.
    With one model it returns one. The set then stays fixed, so `solve` is a pure JAX function.
    Deterministic models consider every route, and come back as they are.

    Args:
        models: With the same links, pairs, classes and kind of routes.
        route_tol: The mean `route_gap` to reach in each. By default the route choice's, 1e-3.

    Raises:
        ConvergenceError: If the set cannot hold enough routes to reach it.
    """
    if not models or not all(isinstance(model, Model) for model in models):
        words = "adapt_routes takes one or more models, each as an argument of its own."
        raise InputError(Message("needs_models", words))
    growing = [model for model in models if not model.choice_set.complete]
    if growing:
        found = settle(growing, route_tol=route_tol)
        if not found.settled:
            raise ConvergenceError(unsettled(found.gaps))
        routes = found.equilibria[0].model.choice_set
        models = tuple(
            each if each.choice_set.complete else each.with_routes(routes) for each in models
        )
    return models[0] if len(models) == 1 else models


def can_grow(model: Model) -> bool:
    """Whether a design adapts this model's routes, unless it is told otherwise."""
    return model.route_choice.may_grow


def asks_to_adapt(model: Model) -> bool:
    """Whether the model's route choice asks for an adaptive set, even for a plain solve."""
    return not model.choice_set.complete and model.route_choice.route_set == "adaptive"


def solve_adapting(model: Model, start: Equilibrium | None, options: SolveOptions) -> Equilibrium:
    """`solve`, for a model that asks for an adaptive set and does not have one yet."""
    found = settle([without_derivatives(model)], starts=[start], **options._asdict())
    (eq,) = found.equilibria
    if options.throw and not found.settled:
        raise ConvergenceError(unsettled(found.gaps))
    if is_traced(model):  # the set is now known, so the derivative can be taken on it
        solver = solver_of(model.with_routes(eq.model.choice_set))
        eq = solver.find(eq, options)
        eq = solver.raise_if_failed(eq, options) if options.throw else eq
    if found.settled or not eq.converged:
        return eq
    return changed(eq, converged=np.False_, status=jnp.int32(Status.UNSETTLED))


def settle(
    models: Sequence[Model],
    *,
    route_tol: float | None = None,
    starts: Sequence[Equilibrium | None] | None = None,
    **solve_options: Any,
) -> Settled:
    """Grow one set until it suits all the models. `solve_options` are those of `solve`."""
    if is_traced(models):
        words = (
            "A route set cannot grow under jit, grad or vmap. First call model = "
            "adapt_routes(model), and then change its numbers inside with model.replace."
        )
        raise InputError(Message("cannot_grow_when_traced", words))
    if route_tol is None:
        route_tol = min(model.route_choice.route_tol for model in models)
    else:
        models[0].route_choice.adapting(route_tol=route_tol)  # which refuses a bad one
    first = routes = shared_routes(models)
    fine = rough = SolveOptions.checked(models[0], **solve_options)
    if not routes.complete and fine.tol < _ROUGH_TOL * route_tol:
        rough = fine._replace(tol=_ROUGH_TOL * route_tol)

    latest: Sequence[Equilibrium | None] = starts or [None] * len(models)
    for _ in range(_MOST_ROUNDS):
        latest = equilibria = _solve_each(models, routes, latest, rough)
        grown, gaps = _grow(equilibria, route_tol, rough)
        if grown is routes and rough is not fine:
            latest = equilibria = _solve_each(models, routes, latest, fine)
            grown, gaps = _grow(equilibria, route_tol, fine)
        if grown is routes:
            break
        routes = grown
    else:
        equilibria = _solve_each(models, routes, latest, fine)
        _raise_if_any_failed(equilibria, fine)
        gaps = [gap_of(eq) for eq in equilibria]
    settled = all(gap.mean <= route_tol for gap in gaps)
    return Settled(equilibria, gaps, settled, grew=routes is not first)


def shared_routes(models: Sequence[Model]) -> ChoiceSet:
    """The first model's routes, with room for more, and grown as the others' were.

    It also has the routes that each model's closures need.
    """
    first = models[0]
    routes = first.choice_set.with_room()
    for model in models[1:]:
        same_kind = model.route_choice.route_options() == first.route_choice.route_options()
        if not (same_kind and model.od.travels_as(first.od)):
            words = (
                "The models cannot share a route set: they differ in their links, pairs, banned "
                "links or kind of routes. Make the scenarios with model.replace."
            )
            raise InputError(Message("cannot_share_routes", words))
        if model.choice_set != first.choice_set:
            for growth in model.choice_set.growth:
                routes = routes.grown(*growth)
    for model in models:
        routes = routes.serving(host(model.closed) > 0)
    return routes


def gap_of(eq: Equilibrium) -> RouteGap:
    """The route gap of an equilibrium as a whole."""
    return _measure(eq).gap


def pair_gaps(eq: Equilibrium, pairs: np.ndarray) -> np.ndarray:
    """The route gap, class by each of `pairs`."""
    routes = eq.model.choice_set
    return np.stack([routes.gap(m, cost, pairs) for m, cost in enumerate(arc_costs(eq))])


def arc_costs(eq: Equilibrium) -> np.ndarray:
    """The equilibrium's costs, class by arc, in NumPy."""
    return host(eq.model.arc_cost(host(eq.cost)))


def unsettled(gaps: Sequence[RouteGap]) -> Message:
    """What to tell when a set has stopped growing short of its tolerance."""
    gap = max(gaps).mean
    words = (
        f"The route set did not settle: its mean route gap is still {gap:.2g}. Allow a larger "
        "route_tol, or use logit, whose sets have no limit on their size."
    )
    return Message("routes_unsettled", words, gap=gap)


def _solve_each(
    models: Sequence[Model],
    routes: ChoiceSet,
    starts: Sequence[Equilibrium | None],
    options: SolveOptions,
) -> list[Equilibrium]:
    """Each model's equilibrium on these routes, whether or not it converges."""
    found = []
    for model, start in zip(models, starts, strict=True):
        solver = solver_of(model.with_routes(routes))
        is_sound = start is not None and solver.may_start_warm and start.converged
        found.append(solver.find(usable_start(model, start) if is_sound else None, options))
    return found


def _raise_if_any_failed(equilibria: Sequence[Equilibrium], options: SolveOptions) -> None:
    if options.throw:
        for eq in equilibria:
            solver_of(eq.model).raise_if_failed(eq, options)


def _grow(
    equilibria: Sequence[Equilibrium], route_tol: float, options: SolveOptions
) -> tuple[ChoiceSet, list[RouteGap]]:
    """The equilibria's one set with the routes that they miss, and their gaps before that.

    It is the same object if it gains none.
    """
    before = routes = equilibria[0].model.choice_set
    for eq in equilibria:
        if not eq.converged:
            routes = _round_bottleneck(eq.model, routes)
    if routes is not before:
        return routes, []
    _raise_if_any_failed(equilibria, options)

    measured = [_measure(eq) for eq in equilibria]
    for eq, (gap, mean_by_potential) in zip(equilibria, measured, strict=True):
        # Those whom the price of their only route keeps off the road count too.
        if max(gap.mean, mean_by_potential) > route_tol:
            routes = routes.grown(arc_costs(eq), _MARGIN * route_tol)
    return routes, [each.gap for each in measured]


def _round_bottleneck(model: Model, routes: ChoiceSet) -> ChoiceSet:
    """The routes, and more that avoid the hard capacities which the model's own cannot keep to.

    Such a model has no equilibrium, and so no costs at which to look for shortest paths. They are
    sought at free flow, with each link of the bottleneck priced above any route that avoids it.
    """
    found = bottleneck.in_routes(model)
    if found is None or bottleneck.in_network(model) is not None:
        return routes
    time = host(model.network.free_flow_time)
    above_any_route = 1 + time.sum()
    price = found.price / found.price[found.links].min()
    cost = time + above_any_route * price + CLOSED * host(model.closed)
    return routes.grown(host(model.network.along(np.broadcast_to(cost, model.toll.shape))))


class _Measured(NamedTuple):
    gap: RouteGap
    mean_by_potential: float  # the mean gap, weighted by potential trips


def _measure(eq: Equilibrium) -> _Measured:
    if eq.model.choice_set.complete:
        return _Measured(RouteGap(0.0, 0.0), 0.0)
    if not np.isfinite(host(eq.cost)).all():
        return _Measured(RouteGap(np.nan, np.nan), np.nan)
    od = eq.model.od
    origins = np.unique(od.origin)
    work = od.shape[0] * len(origins) * od.layout.graph.n_arcs
    sample = origins[:: 1 + int(work // _MOST_SEARCHED)]
    pairs = np.flatnonzero(np.isin(od.origin, sample))

    gaps = pair_gaps(eq, pairs)
    trips, potential = host(eq.trips)[:, pairs], host(eq.model.trips)[:, pairs]
    worst = float(gaps[trips > 0].max(initial=0))
    return _Measured(RouteGap(_mean(gaps, trips), worst), _mean(gaps, potential))


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float((values * weights).sum() / (weights.sum() or 1))
