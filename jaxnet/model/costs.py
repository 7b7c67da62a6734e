"""From flows to what each class pays."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..network.delay import ByLink
from ..network.links import CLOSED
from ..route_choice.base import ByClassLink
from ..unknowns import FLOW, UnknownValues
from .model import Model
from .state import declared_unknowns


class LinkCosts(NamedTuple):
    """Each link's time, the whole toll in force on it, and its cost in money with that toll."""

    time: ByLink
    toll: ByClassLink
    cost: ByClassLink


def volume(model: Model, flow: ByClassLink) -> ByLink:
    """The traffic on each link in passenger cars, with the preload."""
    return model.network.preload + jnp.sum(model.pce[:, None] * flow, axis=0)


def pace(model: Model, time: ByLink) -> ByLink:
    """Time per unit of length; zero on links that have no length."""
    length = model.network.length
    return jnp.where(length > 0, time / jnp.where(length > 0, length, 1), 0)


def external_cost(model: Model, flow: ByClassLink) -> ByClassLink:
    """The delay that one more vehicle imposes on the others, in money: the marginal-cost toll."""
    slope = model.network.slope(volume(model, flow))
    value_of_all_time = jnp.sum(model.value_of_time[:, None] * flow, axis=0)
    return jnp.outer(model.pce, slope * value_of_all_time)


def link_costs(model: Model, unknowns: UnknownValues) -> LinkCosts:
    """What the links cost when the unknowns, such as the flows, have these values."""
    network = model.network
    time = network.time(volume(model, unknowns[FLOW]))
    toll = _toll_in_force(model, unknowns, time)
    effort = time + model.distance_weight * network.length
    cost = jnp.outer(model.value_of_time, effort) + model.link_cost + toll
    cost = cost + CLOSED * model.closed[None]
    road = network.layout.road
    if (road >= 0).any():  # a link beside a road is the more attractive the slower that road is
        pace_beside = jnp.where(road >= 0, pace(model, time)[np.maximum(road, 0)], 0)
        cost = cost - jnp.outer(model.road_weight, pace_beside)
    return LinkCosts(time, toll, cost)


def _toll_in_force(model: Model, unknowns: UnknownValues, time: ByLink) -> ByClassLink:
    toll = model.toll
    if model.operator is not None:
        toll = toll + model.operator.toll_on_time(time)[None]
    for name, unknown in declared_unknowns(model).items():
        charged = unknown.toll(model, unknowns[name])
        if charged is not None:
            toll = toll + charged
    return toll
