"""The derivative of a deterministic equilibrium, with the routes in use held fixed.

The host knows how flows and pair costs answer a change in costs or trips when each link's cost
depends on its own volume alone, through a slope `D`. Feed it the true costs less `D × volume` and
the true demand, and the equilibrium is a fixed point of the result. In the plain case that map does
not depend on the point at all; otherwise GMRES takes up demand, prices and interactions. The map
is exact in a neighbourhood, so derivatives of every order are right away from kinks.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from ...demand.base import ByPair, market_at
from ...model.costs import volume
from ...model.model import Model
from ...model.state import declared_unknowns, residuals
from ...network.delay import ByLink
from ...network.links import is_open
from ...network.pairs import ByClassPair
from ...route_choice.base import ByClassLink
from ...unknowns import FLOW, PRICE, RIDERS
from .. import folds
from ..equilibrium import Equilibrium, Evidence, assemble
from ..implicit import Root, implicit
from .callback import symmetric_map
from .host.instance import Elasticity, Form, Instance
from .point import Point
from .pose import form_of, pose

# A full link is held at its capacity by a spring: to fill it twice would cost this many trips.
# The derivative does not depend on the number, but GMRES needs fewer products if it is large.
_STIFFNESS = 100
_TIE = 1e-8  # staying at home ties with the cheapest route if their costs are this near

# What goes into the host's linear map or comes out of it. Both are class by arc, then class by
# pair, then class by pair again if travellers may stay at home, and otherwise empty.
Causes = tuple[Array, Array, Array]
Effects = tuple[Array, Array, Array]


class Anchor(NamedTuple):
    """What stays as it is at the equilibrium, while the model changes a little."""

    instance: Instance
    key: Array  # under which the host keeps the routes
    slope: ByLink  # `D`, in the search's units
    stiffness: ByLink  # the part of `D` that holds a full link at its capacity
    travelling: ByClassPair | None  # the share who do not stay at home

    @property
    def for_host(self) -> tuple[Instance, Array, ByLink]:
        """The first argument of `host_response`."""
        return self.instance, self.key, self.slope


def anchor_at(model: Model, point: Point, key: Array, tol: Array) -> Anchor:
    network, form = model.network, form_of(model)
    instance = pose(model, tol, point.unknowns, (point.cost, point.trips))
    traffic = volume(model, point.flow)

    def external_time(traffic: ByLink) -> ByLink:
        return network.slope(traffic) * (traffic - network.preload)

    slope = instance.scale * network.slope(traffic)
    if form.marginal:
        slope += jax.jvp(external_time, (traffic,), (jnp.ones_like(traffic),))[1]
    slope = jnp.where(jnp.isfinite(slope), jnp.maximum(slope, 0), 0)

    stiffness = jnp.zeros_like(slope)
    if PRICE in point.unknowns:
        open_cost = jnp.where(is_open(point.cost), point.cost, 0)
        dearest_trip = jnp.max(jnp.abs(open_cost) / instance.unit[:, None])
        is_full = point.unknowns[PRICE] > 0
        stiffness = jnp.where(is_full, _STIFFNESS * dearest_trip / instance.limit, 0)

    travelling = None
    if form.elasticity == Elasticity.HOME:
        share = point.trips / jnp.where(model.trips > 0, model.trips, 1)
        would_travel = point.cost < instance.demand
        travelling = jnp.where(model.trips > 0, share, would_travel)
    return Anchor(instance, key, slope + stiffness, stiffness, travelling)


def is_plain(model: Model) -> bool:
    """Whether a point's image does not depend on the point, so that no GMRES is needed."""
    form = form_of(model)
    costs_interact = (model.network.layout.road >= 0).any()
    classes_interact = form.marginal and len(model.class_names) > 1
    return (
        form.elasticity in (Elasticity.FIXED, Elasticity.HOME)
        and set(declared_unknowns(model)) == {FLOW}
        and not (costs_interact or classes_interact)
    )


def differentiable(
    model: Model, point: Point, anchor: Anchor, converged: Bool[Array, ""], throw: bool
) -> Point:
    """`point`, carrying its derivative with respect to `model`."""
    scale = None if is_plain(model) else jax.tree.map(jnp.ones_like, point)
    fold = folding_pair(lax.stop_gradient(model), point, anchor)
    return implicit(_residual, throw, model, Root(point, anchor, scale, converged, fold))


def equilibrium_at(model: Model, point: Point, anchor: Anchor, evidence: Evidence) -> Equilibrium:
    """All that follows from the point."""
    least = point.cost
    home = model.demand.home(model.value_of_time)
    if home is not None and anchor.travelling is not None:
        tie = jnp.isclose(least, home.cost, rtol=_TIE, atol=0)
        travels = jnp.where(tie, anchor.travelling > 0, least < home.cost)
        least = jnp.where(travels, least, home.cost)
    return assemble(
        model,
        market_at(model, least, point.unknowns, anchor.travelling),
        point.link_costs(model),
        evidence,
        trips=point.trips,
        mean_cost=point.cost,
        movements=point.movements,
        routes_key=anchor.key,
    )


def causes(point: Point, model: Model, anchor: Anchor) -> Causes:
    """What the host responds to: arc costs less `D × volume`, trips, and the cost of home.

    Costs are in the search's units, and trips in passenger cars.
    """
    instance, demand = anchor.instance, model.demand
    unit, pce = instance.unit[:, None], instance.pce[:, None]
    through_slope = anchor.slope * (instance.pce @ point.flow)
    cost = point.link_costs(model).cost - unit * through_slope[None]
    if PRICE in point.unknowns:
        cost += unit * (anchor.stiffness * _over_capacity(point, model, anchor))[None]
    trips = demand.trips(point.market(model, anchor.travelling))
    home = demand.home(model.value_of_time)
    home_cost = point.cost[:, :0] if home is None else home.cost / unit
    return model.arc_cost(cost) / unit, pce * trips, home_cost


def host_response(
    form: Form, for_host: tuple[Instance, np.ndarray, np.ndarray], changes: tuple
) -> tuple:
    """On the host, the symmetric linear map from a batch of `causes` to their effects."""
    from .host.search import recall  # numba is slow to import

    instance, key, slope = for_host
    respond = recall(form, instance, key)
    if respond is None or not all(np.isfinite(change).all() for change in changes):
        return tuple(np.full(change.shape, np.nan) for change in changes)
    with np.errstate(all="ignore"):
        return respond(slope, *changes)


def image(point: Point, model: Model, anchor: Anchor, effects: Effects) -> Point:
    """The point that the host's response to its `causes` stands for."""
    graph = model.network.layout.graph
    unit, pce = anchor.instance.unit[:, None], anchor.instance.pce[:, None]
    arc_volume, least_cost, staying_home = effects

    unknowns = {FLOW: arc_volume[:, : graph.n_links] / pce}
    if PRICE in point.unknowns:
        unknowns[PRICE] = _price_image(point, model, anchor, unknowns[FLOW])
    # The unknowns of every other part are settled by their own residuals.
    others = [name for name in point.unknowns if name not in unknowns]
    if others:
        residual = residuals(model, point.response(model, anchor.travelling), others)
        unknowns |= {name: point.unknowns[name] - residual[name] for name in others}

    trips = model.demand.trips(point.market(model, anchor.travelling))
    if staying_home.size:
        trips = trips - staying_home / pce
    return Point(unknowns, unit * least_cost, trips, arc_volume[:, graph.first_turn :] / pce)


def _residual(point: Point, model: Model, anchor: Anchor) -> Point:
    """`point` less its image, up to a constant."""
    respond = partial(host_response, form_of(model))
    effects = symmetric_map(respond, anchor.for_host, causes(point, model, anchor))
    return jax.tree.map(jnp.subtract, point, image(point, model, anchor, effects))


def _price_image(point: Point, model: Model, anchor: Anchor, flow: ByClassLink) -> ByLink:
    """The price on each full link, raised by what its spring charges at the new `flow`."""
    instance = anchor.instance
    unit, pce = instance.unit[:, None], instance.pce[:, None]
    over = _over_capacity(point, model, anchor) + jnp.sum(pce * (flow - point.flow), axis=0)
    rise = anchor.stiffness * over / jnp.max(instance.markup * pce / unit)
    return jnp.where(anchor.stiffness > 0, point.unknowns[PRICE] + rise, 0)


def _over_capacity(point: Point, model: Model, anchor: Anchor) -> ByLink:
    """The volume less the capacity. It has a meaning only on the links that are full."""
    return volume(model, point.flow) - jnp.where(anchor.stiffness > 0, model.network.capacity, 0)


def folding_pair(model: Model, point: Point, anchor: Anchor) -> Int[Array, ""]:
    if RIDERS not in point.unknowns:
        return jnp.int32(folds.NO_FOLD)

    def riders_in(point: Point) -> ByPair:
        return point.unknowns[RIDERS]

    residual = partial(_residual, model=model, anchor=anchor)
    drawn = folds.drawn_riders(model, point, residual, riders_in)
    return folds.folding_pair(model, riders_in(point), drawn, anchor.instance.tol)
