"""Naming the hard capacities that cannot carry the demand.

Either the whole network is too small, or the network would do but the routes in the model's set
would not. Both are found by a linear programme for the least total overflow. Its dual prices mark
the bottleneck.
"""

from typing import TYPE_CHECKING, NamedTuple, Self, cast

import jax
import numpy as np
from jaxtyping import PyTree

from ..errors import Message, some
from ..model.model import Model
from ..network.delay import ByLink
from ..network.links import CLOSED
from ..network.pairs import ByClassPair
from ..route_choice.base import Stochastic
from ..values import host

if TYPE_CHECKING:  # SciPy is slow to import, and is needed only after a failure
    from scipy.optimize import OptimizeResult

_MOST_VARIABLES = 500_000  # a larger programme would take longer than the solve that failed
_MOST_LOADINGS = 200  # that the programme over a route set may combine
_NEGLIGIBLE = 1e-9  # a dual price, or an overflow as a share of all trips, that is only rounding
_DECISIVE = 1e6  # a price of this many times a traveller's indifference sends all one way
_LINKS_SHOWN = 12


class Bottleneck(NamedTuple):
    """Why no flows fit within the capacities.

    Attributes:
        price: By link, between 0 and 1: the overflow that one more unit of capacity would save.
        overflow: The least traffic that must exceed the capacities, in passenger cars.
    """

    price: np.ndarray
    overflow: float

    @property
    def links(self) -> np.ndarray:
        return np.flatnonzero(self.price > _NEGLIGIBLE)


def over_capacity(model: Model) -> Message | None:
    """Why no flows fit within the hard capacities; `None` if some do, or if that is not known."""
    if (found := in_network(model)) is not None:
        return _told(
            "bottleneck",
            model,
            found,
            cause="The capacities cannot carry the demand.",
            remedy="Add capacity there, or let demand respond to prices.",
        )
    if (found := in_routes(model)) is not None:
        return _told(
            "bottleneck_in_routes",
            model,
            found,
            cause="The routes in the model's set cannot carry the demand within the capacities.",
            remedy='Give the model routes that avoid those links, or set route_set="adaptive" so '
            "that they are found. Otherwise add capacity there, or let demand respond to prices.",
        )
    return None


def in_network(model: Model) -> Bottleneck | None:
    """The bottleneck if travellers may take any route.

    The programme has a flow on every arc for each *commodity*, which is a class and an origin.
    """
    limits = _Limits.of(model)
    if limits is None:
        return None
    od, graph = model.od, model.network.layout.graph
    classes, pairs = np.nonzero(limits.trips)
    class_and_origin = np.stack([classes, od.origin[pairs]], axis=1)
    commodities, commodity = np.unique(class_and_origin, axis=0, return_inverse=True)
    class_of = commodities[:, 0]
    if graph.n_arcs * len(commodities) > _MOST_VARIABLES:
        return None
    from scipy import sparse

    arriving = np.zeros((len(commodities), graph.n_vertices))
    trips = limits.trips[classes, pairs]
    np.add.at(arriving, (commodity, graph.sink[od.destination[pairs]]), trips)
    np.add.at(arriving, (commodity, graph.source[od.origin[pairs]]), -trips)
    vertices = sparse.eye_array(graph.n_vertices, format="csc")
    incidence = vertices[:, graph.head] - vertices[:, graph.tail]
    balance = sparse.kron(sparse.eye_array(len(commodities)), incidence)

    limited_arcs = sparse.eye_array(graph.n_arcs, format="csr")[limits.links]
    volume = sparse.kron(host(model.pce)[class_of][None], limited_arcs)
    usable = od.usable_without(model.closed)[class_of].ravel()
    result = limits.least_overflow(volume, balance, arriving.ravel(), np.where(usable, np.inf, 0))
    if not result.success or result.fun <= limits.negligible:
        return None
    return Bottleneck(limits.dual_price(result), result.fun)


def in_routes(model: Model) -> Bottleneck | None:
    """The bottleneck if travellers keep to the model's route set, found by column generation.

    The programme mixes loadings of all the trips on the set. Its dual prices give the next
    loading, in which everyone takes the route with the least price. Whatever the prices, what the
    travellers must pay beyond the worth of the capacities is a lower bound on the overflow.
    """
    limits = None if model.choice_set.complete else _Limits.of(model)
    if limits is None:
        return None
    detached, routes = model.detached()
    dtype = model.trips.dtype
    price = np.zeros(model.network.n_links)
    best = Bottleneck(price, 0.0)
    loadings = []
    for _ in range(_MOST_LOADINGS):
        volume = _cheapest_loading(
            detached, routes, price.astype(dtype), limits.trips.astype(dtype)
        )
        loadings.append(host(volume)[limits.links])
        if not np.isfinite(loadings[-1]).all():
            break
        lower_bound = _least_payment(model, limits, price) - price[limits.links] @ limits.room
        if lower_bound > best.overflow:
            best = Bottleneck(price, lower_bound)
        shares_sum_to_one = np.ones((1, len(loadings))), np.ones(1)
        unbounded = np.full(len(loadings), np.inf)
        result = limits.least_overflow(np.transpose(loadings), *shares_sum_to_one, unbounded)
        if not result.success or result.fun <= best.overflow + limits.negligible:
            break
        price = limits.dual_price(result)
    return best if best.overflow > limits.negligible else None


class _Limits(NamedTuple):
    """The links that have a hard capacity, the room on each, and the trips that must go by road."""

    links: np.ndarray
    room: np.ndarray
    trips: np.ndarray
    n_links: int

    @classmethod
    def of(cls, model: Model) -> Self | None:
        """`None` if nothing can overflow."""
        if model.operator is None:
            return None
        trips = model.demand.captive(host(model.trips))
        capacity = host(model.network.capacity)
        is_run = np.asarray(model.operator.links) != 0
        links = np.flatnonzero(is_run & (capacity > 0) & np.isfinite(capacity))
        if trips is None or not trips.any() or not len(links):
            return None
        return cls(links, (capacity - host(model.network.preload))[links], trips, len(capacity))

    @property
    def negligible(self) -> float:
        return _NEGLIGIBLE * self.trips.sum()

    def least_overflow(
        self, volume: np.ndarray, equations: np.ndarray, totals: np.ndarray, upper: np.ndarray
    ) -> "OptimizeResult":
        """The `x` between zero and `upper`, with `equations @ x = totals`, whose volumes
        `volume @ x` exceed the room by least. The matrices may be sparse."""
        from scipy import sparse
        from scipy.optimize import linprog

        n_limits = len(self.links)  # each has a variable for its overflow, after those of `x`
        no_overflow = sparse.csr_array((len(totals), n_limits))
        upper = np.concatenate([upper, np.full(n_limits, np.inf)])
        return linprog(
            np.concatenate([np.zeros(len(upper) - n_limits), np.ones(n_limits)]),
            A_ub=sparse.hstack([sparse.csr_array(volume), -sparse.eye_array(n_limits)]),
            b_ub=self.room,
            A_eq=sparse.hstack([sparse.csr_array(equations), no_overflow]),
            b_eq=totals,
            bounds=np.stack([np.zeros_like(upper), upper], axis=1),
        )

    def dual_price(self, result: "OptimizeResult") -> np.ndarray:
        price = np.zeros(self.n_links)
        price[self.links] = np.clip(-result.ineqlin.marginals, 0, 1)
        return price


@jax.jit
def _cheapest_loading(model: Model, routes: PyTree, price: ByLink, trips: ByClassPair) -> ByLink:
    """The volumes if all take their open route of least price. Any set that is not complete is
    that of a stochastic choice, which does so when the prices are high enough."""
    choice = cast(Stochastic, model.route_choice)
    free_flow = model.value_of_time[:, None] * model.network.free_flow_time[None]
    indifference = 1 / choice.sensitivity(free_flow).mean(axis=1, keepdims=True)
    cost = _DECISIVE * indifference * price[None] + CLOSED * model.closed[None]
    flow = choice.choose(routes, model.network.along(cost), None).load(trips)
    return model.pce @ flow[:, : model.network.n_links]


def _least_payment(model: Model, limits: _Limits, price: np.ndarray) -> float:
    """What all the trips would pay for each passenger car, on the open routes of least price."""
    assert model.routes is not None
    cost = np.asarray(model.network.along((price + CLOSED * host(model.closed))[None]))[0]
    paid = 0.0
    for member, (pce, trips) in enumerate(zip(host(model.pce), limits.trips, strict=True)):
        travelling = trips > 0
        paid += pce * trips[travelling] @ model.routes.least_cost(member, cost)[travelling]
    return paid


def _told(code: str, model: Model, found: Bottleneck, cause: str, remedy: str) -> Message:
    links = model.network.link_ids[found.links].tolist()
    capacity = float(host(model.network.capacity)[found.links].sum())
    words = (
        f"{cause} The bottleneck is links {some(links, _LINKS_SHOWN)}, which hold {capacity:,.6g} "
        f"and are {found.overflow:,.6g} short. {remedy}"
    )
    return Message(code, words, links=links, capacity=capacity, overflow=float(found.overflow))
