"""Adaptive route sets: solve, add the shortest paths, and solve again.

Expected least cost falls whenever a route is added, with no change in the city. So models that
are to be compared grow one set between them. Routes are never dropped, so the growth ends.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, overload

import jax
import numpy as np

from ..errors import ConvergenceError, InputError
from ..model.model import Model
from ..routes.base import RouteSet
from ..values import changed, default_tol, host, is_traced
from .equilibrium import Equilibrium
from .solve import solve

_MOST_ROUNDS = 100
_MOST_SEARCHED = (
    3e8  # classes × origins × arcs, beyond which the gap is that of a sample of origins
)
_MARGIN = 0.5  # of `route_tol`: a pair with a smaller gap than this gets no route


class RouteGap(NamedTuple):
    """The route gaps of the pairs that have trips: their mean, weighted by trips, and the worst."""

    mean: float
    max: float


class Settled(NamedTuple):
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
        raise InputError("adapt_routes takes one or more models, each as an argument of its own.")
    stochastic = [model for model in models if model.routes is not None]
    if stochastic:
        found = settle(stochastic, route_tol=route_tol)
        if not found.settled:
            raise ConvergenceError(unsettled(found.gaps))
        routes = found.equilibria[0].model.routes
        models = tuple(model.with_routes(model.routes and routes) for model in models)
    return models[0] if len(models) == 1 else models


def can_grow(model: Model) -> bool:
    """Whether a design adapts this model's routes, unless it is told otherwise."""
    return model.route_choice.may_grow


def asks_to_adapt(model: Model) -> bool:
    """Whether the model's route choice asks for an adaptive set, even for a plain solve."""
    return model.routes is not None and model.route_choice.route_set == "adaptive"


def begin(model: Model) -> Model:
    """The model on the same routes, in tables that have room for more."""
    return model.with_routes(model.routes and model.routes.with_room())


def settle(
    models: Sequence[Model],
    *,
    route_tol: float | None = None,
    starts: Sequence[Equilibrium | None] | None = None,
    tol: float | None = None,
    **options: Any,
) -> Settled:
    """Grow one set until it suits all the models. `tol` and `options` are those of `solve`."""
    if is_traced(models):
        raise InputError(
            "A route set cannot grow under jit, grad or vmap. First call model = "
            "adapt_routes(model), and then change its numbers inside with model.replace."
        )
    choices = [model.route_choice for model in models]
    if route_tol is not None:
        choices = [choices[0].adapting(route_tol=route_tol)]
    route_tol = min(choice.route_tol for choice in choices)
    tol = default_tol(models[0].trips.dtype) if tol is None else tol
    first = routes = shared_routes(models)
    rough = tol if routes is None else max(tol, route_tol / 10)
    latest = list(starts or [None] * len(models))

    def solved(goal: float) -> list[Equilibrium]:
        # From a warm start a transit line keeps to the equilibrium that it had.
        return [
            solve(
                model.with_routes(routes), goal, None if model.demand.has_lines else eq, **options
            )
            for model, eq in zip(models, latest, strict=True)
        ]

    for _ in range(_MOST_ROUNDS):
        latest[:] = equilibria = solved(rough)
        grown, gaps = grow(equilibria, route_tol)
        if grown is None and rough > tol:
            latest[:] = equilibria = solved(tol)
            grown, gaps = grow(equilibria, route_tol)
        if grown is None:
            break
        routes = grown
    else:
        equilibria = solved(tol)
        gaps = [gap_of(eq) for eq in equilibria]
    settled = all(gap.mean <= route_tol for gap in gaps)
    return Settled(equilibria, gaps, settled, routes is not first)


def grow(
    equilibria: Sequence[Equilibrium], route_tol: float
) -> tuple[RouteSet | None, list[RouteGap]]:
    """The equilibria's one set with the routes that they miss, or `None` if it gains none; and
    their gaps before that."""
    measured = [_measure(eq) for eq in equilibria]
    first = routes = equilibria[0].model.routes
    for eq, (gap, potential_mean) in zip(equilibria, measured, strict=True):
        # Those whom a captive route's price keeps off the road count too.
        if routes is not None and max(gap.mean, potential_mean) > route_tol:
            routes = routes.grown(arc_costs(eq), _MARGIN * route_tol)
    return None if routes is first else routes, [gap for gap, _ in measured]


def gap_of(eq: Equilibrium) -> RouteGap:
    return _measure(eq)[0]


def pair_gaps(eq: Equilibrium, pairs: np.ndarray) -> np.ndarray:
    """The route gap, class by each of `pairs`."""
    routes = eq.model.routes
    if routes is None:
        return np.zeros((len(eq.trips), len(pairs)))
    return np.stack([routes.gap(m, cost, pairs) for m, cost in enumerate(arc_costs(eq))])


def arc_costs(eq: Equilibrium) -> np.ndarray:
    return host(eq.model.arc_cost(host(eq.cost)))


def unsettled(gaps: Sequence[RouteGap]) -> str:
    return (
        f"The route set did not settle: its mean route gap is still {max(gaps).mean:.2g}. Allow a "
        "larger route_tol, or use logit, whose sets have no limit on their size."
    )


def solve_adapting(
    model: Model, tol: float, start: Equilibrium | None, throw: bool, **options: Any
) -> Equilibrium:
    """`solve`, for a model that asks for an adaptive set and does not have one yet."""
    fixed = jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, model)
    found = settle([fixed], starts=[start], tol=tol, throw=throw, **options)
    (eq,) = found.equilibria
    if throw and not found.settled:
        raise ConvergenceError(unsettled(found.gaps))
    if is_traced(model):
        eq = solve(model.with_routes(eq.model.routes), tol, eq, throw, **options)
    return eq if found.settled else changed(eq, converged=np.False_)


def _measure(eq: Equilibrium) -> tuple[RouteGap, float]:
    """The gap, and its mean weighted by potential trips."""
    od = eq.model.od
    if eq.model.routes is None:
        return RouteGap(0.0, 0.0), 0.0
    if not np.isfinite(host(eq.cost)).all():
        return RouteGap(np.nan, np.nan), np.nan
    origins = np.unique(od.origin)
    stride = 1 + int(od.shape[0] * len(origins) * od.layout.graph.n_arcs // _MOST_SEARCHED)
    pairs = np.flatnonzero(np.isin(od.origin, origins[::stride]))
    gaps, road, potential = pair_gaps(eq, pairs), *(host(x.trips)[:, pairs] for x in (eq, eq.model))
    means = [float((gaps * trips).sum() / (trips.sum() or 1)) for trips in (road, potential)]
    return RouteGap(means[0], float(gaps[road > 0].max(initial=0))), means[1]


def shared_routes(models: Sequence[Model]) -> RouteSet | None:
    """The first model's routes, grown as the others' were, and as each one's closures need."""
    first, routes = models[0], begin(models[0]).routes
    for model in models[1:]:
        same = model.route_choice.route_options() == first.route_choice.route_options()
        if not (same and model.od.travels_as(first.od)):
            raise InputError(
                "The models cannot share a route set: they differ in their links, pairs, banned "
                "links or kind of routes. Make the scenarios with model.replace."
            )
        if routes is not None and model.routes is not None and model.routes != first.routes:
            for growth in model.routes.growth:
                routes = routes.grown(*growth)
    for model in models:
        routes = routes and routes.serving(host(model.closed) > 0)
    return routes
