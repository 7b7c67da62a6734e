"""Route sets that list every route."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Shaped

from ..errors import InputError, Message, some
from ..network.graph import Graph
from ..network.pairs import ODPairs
from .base import RouteSet
from .generation import Routes, generate, read_given, route_spec
from .lists import Lists
from .sums import Sums, padded

if TYPE_CHECKING:
    from scipy.sparse import csr_array

BySlot = Float[Array, "classes slots pairs"]
Table = Shaped[Array | np.ndarray, "padded_pairs kinds slots ..."]


class RouteTables(eqx.Module):
    """Each pair's routes in a row of slots. Tables are pairs × kinds × slots, as in `slots`."""

    n_pairs: int = eqx.field(static=True)
    sums: Sums
    route: Table  # -1 in an empty slot
    log_size: Table

    def view(self, table: Table) -> Array:
        """A table with its pairs last, where arithmetic runs along them."""
        return jnp.moveaxis(table[: self.n_pairs], 0, -1)

    def offered(self) -> Bool[Array, "kinds slots pairs"]:
        """The slots to choose among. A pair with no route has its first, which costs nothing."""
        route = self.view(self.route)
        return (route >= 0) | (jnp.arange(route.shape[1]) == 0)[None, :, None]

    def total(self, values: Float[Array, "classes arcs"]) -> BySlot:
        """Each route's sum of values by arc."""
        return self.sums.pick(values, self.view(self.route) + 1)


class OverlapTables(RouteTables):
    """With the arcs that tell each two routes of a pair apart."""

    apart: Sums
    unshared: Table  # pairs × kinds × slots × slots: the list of one's arcs that the other lacks
    reference: Float[Array | np.ndarray, "padded_arcs classes"]  # cost

    def lacking(self, values: Float[Array, "classes arcs"]) -> Array:
        """Classes × slots × slots × pairs: the sum over one route's arcs that another lacks."""
        return self.apart.pick(values, self.view(self.unshared))


class _Listing(NamedTuple):
    """Some routes, in the form of the fields of `ListedRoutes`."""

    pair: np.ndarray
    links: Lists
    offered: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class ListedRoutes(RouteSet):
    """Routes in no particular order. `routes.links[r]` are the links of route `r`, from 0.

    The reference costs order the routes of a pair, and size them.
    """

    pair: np.ndarray  # by route
    links: Lists
    offered: np.ndarray  # class by route
    spec: Routes = field(compare=False)  # how the first routes were listed

    # The sizes of an adaptive set's tables, by name. The sets that grow from it share them.
    room: dict[str, list[int]] = field(default_factory=dict, compare=False)

    MOST: ClassVar[int] = 2000  # routes of a pair
    SPARE: ClassVar[int] = 9  # slots

    @classmethod
    def build(cls, spec: Routes | None, od: ODPairs, cost: np.ndarray, closed: np.ndarray) -> Self:
        spec = route_spec(spec)
        if spec.ids is None:
            every_pair = np.arange(od.shape[1])
            return cls(od, cost, closed, *_generated(spec, od, cost, closed, every_pair), spec)
        pair, links = read_given(spec, od)
        routes = cls(od, cost, closed, pair, links, _allowed(links, od), spec)
        routes._check_cover()
        return routes

    @property
    def given(self) -> bool:
        return self.spec.ids is not None

    def found_at(self, cost: np.ndarray, closed: np.ndarray) -> Self:
        return self.build(self.spec, self.od, cost, closed)

    def with_shortest(self, member: int, cost: np.ndarray, pairs: np.ndarray) -> Self:
        """The new routes are offered to every class that may use them."""
        pairs = pairs[self._has_room[pairs]]
        pair, links = generate(Routes(1, "penalty"), self.od, member, cost, pairs)
        return self._with(_Listing(pair, links, _allowed(links, self.od)))

    def relisted(self, cost: np.ndarray) -> Self:
        if self.given:
            return self
        closed, pairs = ~self._open_links(cost), np.flatnonzero(self._has_room)
        return self._with(_generated(self.spec, self.od, cost, closed, pairs))

    def moved(self, od: ODPairs, carried: Callable[[np.ndarray], np.ndarray]) -> Self:
        """A search among listed turns finds other routes, so a set that is fixed keeps its own."""
        if self.adaptive:  # which must be what a folder of results would find again
            return super().moved(od, carried)
        growth = tuple(each._replace(cost=carried(each.cost)) for each in self.growth)
        return replace(self, od=od, cost=carried(self.cost), growth=growth)

    def used_links(self) -> np.ndarray:
        is_offered = self.offered.sum(axis=0)[self.links.owner] > 0
        return np.bincount(self.links.links[is_offered], minlength=len(self.closed)) > 0

    def with_room(self) -> Self:
        return self if self.adaptive else replace(self, adaptive=True, room={})

    def updated(self, cost: np.ndarray) -> Self:
        return self.grown(cost, margin=-1.0)  # every pair's gap exceeds that

    def least_cost(self, member: int, cost: np.ndarray) -> np.ndarray:
        least, offered = np.full(self.od.shape[1], np.inf), self.offered[member]
        np.minimum.at(least, self.pair[offered], self.arcs.sum(cost)[offered])
        return np.where(self.od.joined[member], least, 0)

    @cached_property
    def arcs(self) -> Lists:
        """Each route's links, with the turns and changes of mode between them."""
        return _arcs_of(self.links, self.od.layout.graph)

    @cached_property
    def slots(self) -> np.ndarray:
        """Pairs × kinds × slots: routes in ascending order of reference cost, then -1.

        There is one kind where all classes have the same routes in the same order, and otherwise
        one for each class.
        """
        alike = _alike(self.offered, self.cost)
        kinds = np.arange(len(alike) if alike.any() else 1)
        n_pairs = self.od.shape[1]
        counts = [np.bincount(self.pair[self.offered[m]], minlength=n_pairs) for m in kinds]
        most = int(np.max(counts, initial=1))
        if self.adaptive:
            if most > self.room.get("slots", [0])[0]:
                self.room["slots"] = [most + self.SPARE]
            (most,) = self.room["slots"]
        slots = np.full((n_pairs, len(kinds), most), -1, np.int32)
        for m, count in zip(kinds, counts, strict=True):
            order = np.lexsort((self.arcs.sum(self.cost[m]), self.pair))
            slots[:, m][np.arange(most) < count[:, None]] = order[self.offered[m, order]]
        return slots

    def incidence(self) -> "csr_array":
        """A sparse matrix, route by link, with 1 where the route uses the link."""
        from scipy.sparse import csr_array

        links, shape = self.links, (len(self.pair), self.od.layout.graph.n_links)
        return csr_array((np.ones(len(links.links)), links.links.copy(), links.start), shape=shape)

    @property
    def sizing(self) -> np.ndarray:
        """What each arc adds to a route's size. With the floor, free routes count their arcs."""
        cost = np.where(self.od.layout.graph.switch[None], 0, self.cost)
        return np.maximum(cost, 1e-12 * cost.max() + 1e-300)

    def tables(self, n_shards: int) -> RouteTables:
        from .list_kernels import path_sizes

        slots, arcs = self.slots, self._numbered
        size = [
            path_sizes(arcs.start, arcs.links, slots[:, m] + 1, weight)
            for m, weight in enumerate(self.sizing[: slots.shape[1]])
        ]
        return RouteTables(
            len(slots),
            Sums.build(arcs, self.cost.shape[1], n_shards, self._room("routes")),
            padded(slots, n_shards, -1),
            padded(np.log(np.stack(size, axis=1)), n_shards),
        )

    @property
    def _has_room(self) -> np.ndarray:
        """For each pair, whether it may gain routes."""
        return np.bincount(self.pair, minlength=self.od.shape[1]) < self.MOST

    def _with(self, more: _Listing) -> Self:
        """The set with more routes, or itself if none of them is new."""
        merged = _merged([_Listing(self.pair, self.links, self.offered), more])
        if merged.offered.sum() == self.offered.sum():
            return self
        return replace(self, pair=merged.pair, links=merged.links, offered=merged.offered)

    def _room(self, table: str) -> list[int] | None:
        return self.room.setdefault(table, []) if self.adaptive else None

    @property
    def _numbered(self) -> Lists:
        """The routes counted from 1, after a list of no arcs that stands for an empty slot."""
        return Lists(np.r_[0, self.arcs.start], self.arcs.links)

    def _check_cover(self) -> None:
        od = self.od
        for name, joined, offered in zip(od.class_names, od.joined, self.offered, strict=True):
            if len(missing := np.setdiff1d(np.flatnonzero(joined), self.pair[offered])):
                whose = f" that class {name} may use" if not od.usable.all() else ""
                pairs = od.label("pairs", missing)
                words = (
                    f"None of the routes given{whose} joins {some(pairs)}. "
                    "Give a route for each pair, or leave those pairs out of the trips."
                )
                raise InputError(Message("pair_without_given_route", words, pairs=pairs))


class OverlappingRoutes(ListedRoutes):
    """Listed routes, for a choice that looks at what each two of a pair have in common."""

    MOST = 100  # the tables grow with the square of a pair's routes
    SPARE = 3

    def tables(self, n_shards: int) -> OverlapTables:
        from .list_kernels import unshared

        slots, arcs, n_arcs = self.slots + 1, self._numbered, self.cost.shape[1]
        table = np.zeros((*slots.shape, slots.shape[2]), np.int32)
        parts, count = [Lists.of([0], [])], 1
        for k, j in permutations(range(slots.shape[2]), 2):
            both = slots[..., max(k, j)] > 0
            one, other = slots[..., k][both], slots[..., j][both]
            lists, which = Lists.of(
                *unshared(arcs.start, arcs.links, one, other, n_arcs)
            ).distinct()
            table[..., k, j][both] = count + which
            parts.append(lists)
            count += len(lists)
        lists, which = Lists.join(parts).distinct()
        return OverlapTables(
            **vars(super().tables(n_shards)),
            apart=Sums.build(lists, n_arcs, n_shards, self._room("apart")),
            unshared=padded(which[table], n_shards),
            reference=padded(self.sizing.T, n_shards),
        )


def _generated(
    spec: Routes, od: ODPairs, cost: np.ndarray, closed: np.ndarray, pairs: np.ndarray
) -> _Listing:
    """Each class's routes for `pairs`. Classes with the same costs and bans share one search."""
    alike = _alike(od.usable, cost)
    open_cost = np.where(od.layout.graph.open_arcs(closed)[None], cost, np.inf)
    listings = []
    for member in np.unique(alike):
        pair, links = generate(spec, od, member, open_cost[member], pairs)
        offered = np.broadcast_to((alike == member)[:, None], (len(alike), len(pair)))
        listings.append(_Listing(pair, links, offered))
    return _merged(listings)


def _alike(*by_class: np.ndarray) -> np.ndarray:
    """For each class, the first class that has the same values."""
    keys = [b"".join(row.tobytes() for row in rows) for rows in zip(*by_class, strict=True)]
    return np.array([keys.index(key) for key in keys])


def _arcs_of(links: Lists, graph: Graph) -> Lists:
    if graph.n_arcs == graph.n_links:
        return links
    step = np.flatnonzero(np.diff(links.owner) == 0)
    between = graph.between(links.links[step], links.links[step + 1])
    step, between = step[between >= 0], between[between >= 0]
    lengths = links.lengths + np.bincount(links.owner[step], minlength=len(links))
    return Lists.of(lengths, np.insert(links.links, step + 1, between))


def _allowed(links: Lists, od: ODPairs) -> np.ndarray:
    """Class by route: whether the class may take all its links and turns."""
    arcs = _arcs_of(links, od.layout.graph)
    return np.stack([arcs.sum(~usable) == 0 for usable in od.usable])


def _merged(listings: list[_Listing]) -> _Listing:
    """Several listings as one, with each route once."""
    if len(listings) == 1:
        return listings[0]
    links, which = Lists.join([each.links for each in listings]).distinct()
    pair = np.empty(len(links), int)
    pair[which] = np.concatenate([each.pair for each in listings])
    classes, routes = np.nonzero(np.concatenate([each.offered for each in listings], axis=1))
    offered = np.zeros((len(listings[0].offered), len(links)), bool)
    offered[classes, which[routes]] = True
    return _Listing(pair, links, offered)
