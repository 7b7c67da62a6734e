"""Route flows that meet the demand, and the conditions that make them an equilibrium."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....model.model import Model
from ....routes.generation import Routes
from ....routes.listed import ListedRoutes
from ....solvers.equilibrium import Equilibrium
from ....values import host
from .affine import Affine, Builder


class Flows(NamedTuple):
    """Flows on the routes that each class is offered. A route of two classes counts as two."""

    flow: Affine  # by route
    journey: np.ndarray  # by route: its class and pair, as one index
    incidence: sparse.csr_array  # route by class and link
    switching: np.ndarray  # by route: what it pays to turn and to change mode
    by_class_link: Affine  # flattened


class Roads(NamedTuple):
    """The links under the design."""

    toll: Affine  # class by link, flattened
    time: Affine
    pace: Affine  # time per unit of length, which is the paper's measure of congestion
    spare_capacity: Affine
    is_limited: np.ndarray  # whether the operator keeps the link's volume within its capacity


def route_flows(lp: Builder, base: Equilibrium, max_routes: int) -> Flows:
    """Flows that meet the demand (6b), on the routes that are cheapest in the base case."""
    model, trips = base.model, host(base.model.trips)
    n_classes, n_links = model.toll.shape
    arc_cost = np.maximum(host(model.arc_cost(host(base.cost))), 0)
    routes = ListedRoutes.build(Routes(max_routes), model.od, arc_cost, host(model.closed) > 0)
    member, route = np.nonzero(routes.offered & (trips[:, routes.pair] > 0))
    journey = member * trips.shape[1] + routes.pair[route]

    links_of_routes = sparse.csr_array(
        (np.ones(len(routes.links.links)), routes.links.links, routes.links.start),
        shape=(len(routes.pair), n_links),
    )
    uses = links_of_routes[route].tocoo()
    incidence = sparse.csr_array(
        (uses.data, (uses.row, member[uses.row] * n_links + uses.col)),
        shape=(len(route), n_classes * n_links),
    )
    flow = lp.unknowns(0, trips.ravel()[journey])
    lp.zero(flow.summed(journey, trips.size) - trips.ravel())

    # A link carries each pair's trips at most once, however many of its routes use it.
    routes_of_journeys = sparse.csr_array(
        (np.ones(len(route)), (journey, np.arange(len(route)))), shape=(trips.size, len(route))
    )
    most_on_link = trips.ravel() @ ((routes_of_journeys @ incidence) > 0)
    by_class_link = flow.mapped(incidence.T).within(most=most_on_link)

    is_link = np.arange(arc_cost.shape[1]) < n_links
    switching = np.stack([routes.arcs.sum(np.where(is_link, 0, cost)) for cost in arc_cost])
    return Flows(flow, journey, incidence, switching[member, route], by_class_link)


def require_equilibrium(lp: Builder, model: Model, flows: Flows, roads: Roads) -> None:
    """No route in use costs more than another (6a), and only full links have a price (6e)."""
    route_cost = _link_costs(model, roads).mapped(flows.incidence) + flows.switching
    _, journey = np.unique(flows.journey, return_inverse=True)
    cheapest = _least_by(journey, route_cost.least)
    if model.operator is not None and roads.is_limited.any():
        # A price need only pay for every pair to be pushed from its best route to its worst.
        dearest = -_least_by(journey, -route_cost.most)
        charge = _capacity_charges(lp, model, roads, np.sum(dearest - cheapest))
        route_cost += charge.mapped(flows.incidence)
    least_cost = lp.unknowns(cheapest, _least_by(journey, route_cost.most))
    lp.complementary(flows.flow, route_cost - least_cost[journey])


def _link_costs(model: Model, roads: Roads) -> Affine:
    """In money, class by link, flattened."""
    network, (n_classes, n_links) = model.network, model.toll.shape
    link = np.tile(np.arange(n_links), n_classes)
    value_of_time = np.repeat(host(model.value_of_time), n_links)
    cost = value_of_time * (roads.time + host(model.distance_weight * network.length))[link]
    cost += roads.toll + host(model.link_cost).ravel()

    road_beside = network.layout.road[link]
    road_weight = np.repeat(host(model.road_weight), n_links) * (road_beside >= 0)
    cost -= road_weight * roads.pace[np.maximum(road_beside, 0)]
    if model.operator is not None:
        weight = float(model.operator.weight)
        cost += (weight / (1 - weight) * host(model.operator.links) * roads.time)[link]
    return cost


def _capacity_charges(lp: Builder, model: Model, roads: Roads, most_needed: float) -> Affine:
    """What the operator's prices of full links add to each class's cost, flattened."""
    assert model.operator is not None
    (n_classes, n_links), pce = model.toll.shape, host(model.pce)
    travellers_weight = 1 - float(model.operator.weight)
    highest = travellers_weight * most_needed / pce.min()
    price = lp.unknowns(0, np.where(roads.is_limited, highest, 0))
    limited = np.flatnonzero(roads.is_limited)
    lp.complementary(price[limited], roads.spare_capacity[limited])
    link = np.tile(np.arange(n_links), n_classes)
    return np.repeat(pce, n_links) / travellers_weight * price[link]


def _least_by(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    least = np.full(group.max(initial=-1) + 1, np.inf)
    np.minimum.at(least, group, values)
    return least
