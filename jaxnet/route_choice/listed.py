"""Choice among listed routes: what the built-in models share, and the base of a user's own."""

import abc
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, PyTree

from ..errors import InputError, Message, some
from ..network.pairs import ByClassPair, ODPairs
from ..routes.base import RouteSet
from ..routes.generation import route_spec
from ..routes.listed import BySlot, OverlappingRoutes, OverlapTables, RouteTables
from .base import ByClassArc, ByClassLink, Choice, Home, Stochastic

ByRoute = Float[Array, "classes pairs routes"]


class RouteShares(NamedTuple):
    cost: ByClassPair  # expected least cost
    travelling: ByClassPair | None
    share: BySlot  # of those who travel


class OnLists(Stochastic):
    """A model that gives each listed route a share. With a mesh, the work follows the tables."""

    @abc.abstractmethod
    def split(
        self, routes: PyTree, cost: ByClassArc, home: Home | None, mesh: Mesh | None
    ) -> RouteShares:
        """How each pair's travellers divide among its routes."""

    def route_options(self) -> Hashable:
        return "overlapping", route_spec(self.routes)

    def find_routes(self, od: ODPairs, cost: np.ndarray, closed: np.ndarray) -> RouteSet:
        routes = OverlappingRoutes.build(self.routes, od, cost, closed)
        if (most := routes.slots.shape[2]) > routes.MOST:
            pair = od.label("pairs", np.flatnonzero((routes.slots[..., -1] >= 0).any(axis=1)))
            words = (
                f"Pair {pair[0]} has {most} routes, and {type(self).__name__.lower()} takes at "
                f"most {routes.MOST}. List fewer, or use path-size logit."
            )
            raise InputError(Message("too_many_routes", words, pair=pair[0], routes=most))
        return routes

    def choose(
        self, routes: RouteTables, cost: ByClassArc, home: Home | None, mesh: Mesh | None = None
    ) -> Choice:
        least, travelling, share = self.split(routes, cost, home, mesh)
        return Choice(
            least,
            travelling,
            _loader(routes, share, cost),
            lambda values: jnp.sum(share * routes.total(values), axis=1),
        )

    def through(
        self, routes: RouteTables, cost: ByClassArc, home: Home | None, selected: ByClassArc
    ) -> tuple[ByClassPair, Callable[[ByClassPair], ByClassArc]]:
        share = jnp.where(routes.total(selected) > 0.5, self.split(routes, cost, home, None)[2], 0)
        return share.sum(axis=1), _loader(routes, share, cost)


def of_travellers(
    least: ByClassPair,
    share: Float[Array, "classes alternatives pairs"],
    cost: BySlot,
    offered: Array,
) -> RouteShares:
    """From the shares of the routes and, in a last slot, of staying at home."""
    share = share[:, :-1]
    travelling = share.sum(axis=1)
    # Where no one travels, the mean cost is that of the cheapest route.
    slot = jnp.argmin(jnp.where(offered, jax.lax.stop_gradient(cost), jnp.inf), axis=1)
    cheapest = jax.nn.one_hot(slot, cost.shape[1], dtype=cost.dtype, axis=1)
    any_go = (travelling > jnp.finfo(share.dtype).tiny ** 0.2)[:, None]
    share = share / jnp.where(any_go, travelling[:, None], 1)
    return RouteShares(least, travelling, jnp.where(any_go, share, cheapest))


def _loader(routes: RouteTables, share: BySlot, like: ByClassArc) -> Callable:
    onto_arcs = jax.linear_transpose(routes.total, like)
    return lambda trips: onto_arcs(trips[:, None] * share)[0]


class Alternatives(NamedTuple):
    """What a `ListedChoice` chooses among. Pairs differ in their routes, so rows are padded.

    Under `NoTravel` demand, staying at home is a last route that overlaps no other.

    Attributes:
        cost: In money, class by pair by route. Padding holds the cost of the pair's first route.
        offered: Which entries are routes, and not padding.
        overlap: Class by pair by route by route: the free-flow cost that two routes share, in
            units of time. The diagonal has each route's own, and is never zero.
    """

    cost: ByRoute
    offered: Bool[Array, "classes pairs routes"]
    overlap: Float[Array, "classes pairs routes routes"]


class ListedChoice(OnLists):
    """Base of your own route choice. Declare its parameters as fields, and write `expected_cost`.

    It then takes `routes`, `route_set` and `route_tol` as `Probit` does, and has gradients,
    adaptive sets and every demand model. Each parameter becomes an array by class.
    """

    @abc.abstractmethod
    def expected_cost(self, routes: Alternatives) -> ByClassPair:
        """The expected least cost `S`, class by pair, in money and in `jax.numpy`."""

    def shares(self, routes: Alternatives) -> ByRoute:
        """The share on each route. By default it is `∂S/∂cost`, as under any additive error.

        Write your own for a model such as weibit. Flows are then not the derivative of surplus,
        so marginal-cost tolls no longer maximise `social_welfare`.
        """
        total = lambda cost: self.expected_cost(routes._replace(cost=cost)).sum()  # noqa: E731
        return jax.grad(total)(routes.cost)

    def sensitivity(self, cost: ByClassLink) -> ByClassLink:
        # How fast travellers leave one of two like routes of eight typical links.
        cost = jax.lax.stop_gradient(cost)
        two = jnp.ones((len(cost), 1, 2), cost.dtype)
        typical = 8 * jnp.median(jnp.abs(cost), axis=1)[:, None, None] * two + 1e-9
        routes = Alternatives(
            typical, two > 0, two[..., None] * jnp.eye(2, dtype=cost.dtype)[None, None]
        )
        first = lambda cost: self.shares(routes._replace(cost=cost))[:, 0, 0]  # noqa: E731
        slope = -4 * jax.jvp(first, (typical,), (two.at[..., 1].set(0),))[1]
        return jnp.broadcast_to(jnp.where(slope > 0, slope, 1)[:, None], cost.shape)

    def split(
        self, routes: OverlapTables, cost: ByClassArc, home: Home | None, mesh: Mesh | None
    ) -> RouteShares:
        given = _alternatives(routes, cost, home)
        least, share = self.expected_cost(given), jnp.where(given.offered, self.shares(given), 0)
        share = jnp.swapaxes(share, 1, 2)
        if home is None:
            return RouteShares(least, None, share)
        by_slot, offered = (jnp.swapaxes(x[..., :-1], 1, 2) for x in given[:2])
        return of_travellers(least, share, by_slot, offered)

    def exercise(
        self, routes: OverlapTables, cost: ByClassArc, home: Home | None, mesh: Mesh | None
    ) -> list[Array]:
        # Tracing the whole of `choose` would take several times as long.
        shapes = _alternatives.eval_shape(routes, cost, home)
        given = jax.tree.map(lambda like: jax.lax.full(like.shape, 0, like.dtype), shapes)
        results = [self.expected_cost(given)]
        if type(self).shares is not ListedChoice.shares:
            results.append(self.shares(given))
        return results

    def check(self, od: ODPairs, routes: OverlapTables, cost: ByClassArc) -> None:
        name, given = type(self).__name__, _alternatives(routes, cost, None)
        least = self.expected_cost(given)
        if jnp.shape(least) != od.shape:
            words = (
                f"{name}.expected_cost gave shape {jnp.shape(least)}. It must give one value for "
                f"each class and pair, {od.shape}: reduce over the last axis."
            )
            raise InputError(Message("expected_cost_shape", words, shape=jnp.shape(least)))
        share = np.asarray(self.shares(given))
        if share.shape != given.cost.shape:
            words = (
                f"{name}.shares gave shape {share.shape}. It must give one value for each class, "
                f"pair and route, {given.cost.shape}."
            )
            raise InputError(Message("shares_shape", words, name=name, shape=share.shape))
        stray = np.abs(np.where(given.offered, 0, share)).sum(axis=2)
        for bad, fault in [
            (~np.isfinite(share.sum(axis=2) + np.asarray(least)), "values that are not finite"),
            (stray > 1e-6, "shares to padding (leave out what routes.offered does not mark)"),
            (share.min(axis=2) < -1e-6, "negative shares (S must rise with each route's cost)"),
            (
                np.abs(share.sum(axis=2) - 1) > 1e-4,
                "shares that do not sum to one (S must rise by one when every cost does, or else "
                "write shares too)",
            ),
        ]:
            if len(pairs := np.flatnonzero((bad & od.joined).any(axis=0))):
                names = od.label("pairs", pairs)
                words = f"At free flow {name} gives {fault}, for pairs {some(names)}."
                raise InputError(Message("choice_breaks_contract", words, name=name, pairs=names))


@jax.jit
def _alternatives(routes: OverlapTables, cost: ByClassArc, home: Home | None) -> Alternatives:
    by_slot = routes.total(cost)
    offered = jnp.broadcast_to(routes.offered(), by_slot.shape)
    by_slot = jnp.where(offered, by_slot, by_slot[:, :1])
    reference = jnp.asarray(routes.reference)[: cost.shape[1]].T.astype(cost.dtype)
    own = routes.total(reference)
    overlap = jnp.maximum(own[:, :, None] - routes.lacking(reference), 0)
    overlap = jnp.where(offered[:, :, None] & offered[:, None], overlap, 0)
    if home is not None:
        by_slot = jnp.concatenate([by_slot, home.cost[:, None]], axis=1)
        offered = jnp.pad(offered, [(0, 0), (0, 1), (0, 0)], constant_values=True)
        overlap = jnp.pad(overlap, [(0, 0), (0, 1), (0, 1), (0, 0)])
    diagonal = jnp.eye(by_slot.shape[1], dtype=bool)[None, :, :, None]
    overlap = jnp.where(diagonal & (overlap <= 0), 1, overlap)
    return Alternatives(*(jnp.moveaxis(x, -1, 1) for x in (by_slot, offered, overlap)))
