"""What a route set must supply, and how every one of them grows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from ..network.links import CLOSED, is_open
from ..network.pairs import ODPairs
from ..network.shortest import potentials, reduced_costs, shortest_costs
from ..values import NoContentHash, Structure, on_device

# A path that is cheaper than a route by more than this share of its cost is certainly another one.
_ROUNDING = 1e-9
# A gap is relative to a path's cost, or to this share of a typical link's if the path is free.
_LEAST_SIZE = 1e-6
# A new link that saves no time on empty roads may do so on full ones. Routes through it are
# therefore also sought with the link at this share of its cost.
_NEARLY_FREE = 1e-3


class Growth(NamedTuple):
    """One round in which a set grew. Its fields are the arguments of `ChoiceSet.grown`."""

    cost: np.ndarray  # class by arc
    margin: float
    relist: bool = False

    @property
    def adapts(self) -> bool:
        """Whether it followed an equilibrium's costs. Rounds for closures have no margin."""
        return self.margin != 0


@dataclass(frozen=True, eq=False, repr=False)
class Omissions(Structure):
    """What a route set lacks because some links were closed when its routes were found.

    Attributes:
        links: Search by link: whether that search for routes left the link out. The set lacks
            routes unless some one search left out only links that are still closed.
        pairs: Class by pair: whether the set has no route, though the open network has one.
    """

    links: np.ndarray
    pairs: np.ndarray


class ChoiceSet(Structure):
    """The routes that travellers choose among. Every model has one.

    Costs here are class by arc, and `closed` is a boolean for each link. Both are in NumPy.

    Attributes:
        complete: Whether it holds every route of the network, so that none can be missing.
        adaptive: Whether its tables have room for more routes.
        growth: The rounds in which it has grown.
    """

    complete: ClassVar[bool] = False
    adaptive: bool = False
    growth: tuple[Growth, ...] = ()

    @property
    def given(self) -> bool:
        """Whether its first routes are the user's own list, for which there was no search."""
        return False

    @property
    def omitted(self) -> Omissions | None:
        """What it would lack if links were opened, or `None` if it would lack nothing."""
        return None

    def on(self, mesh: Mesh | None) -> PyTree:
        """The tables that compiled code needs, on the default device or split over a mesh."""
        raise NotImplementedError

    def gap(self, member: int, cost: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """By how much the cheapest route in the set exceeds the shortest path, relative to it.

        It is for the class numbered `member`, at that class's cost by arc.
        """
        raise NotImplementedError

    def grown(self, cost: np.ndarray, margin: float = 0.0, relist: bool = False) -> Self:
        """These routes, and the shortest path of each class and pair whose gap is over `margin`."""
        raise NotImplementedError

    def updated(self, cost: np.ndarray) -> Self:
        """What `update_routes` gives."""
        raise NotImplementedError

    def with_room(self) -> Self:
        """The same routes, as an adaptive set."""
        raise NotImplementedError

    def moved(self, od: ODPairs, carried: Callable[[np.ndarray], np.ndarray]) -> Self:
        """The set on a graph that lists more turns. `carried` takes costs by arc over to it."""
        return self

    def serving(self, closed: np.ndarray) -> Self:
        """These routes, and any more that are needed while just these links are closed.

        A set that cannot grow comes back as it is. If it then lacks routes, the solve fails.
        """
        return self

    @property
    def arrays(self) -> PyTree:
        return self.on(None)


@dataclass(frozen=True, eq=False, repr=False)
class AllRoutes(ChoiceSet):
    """Every route of the network. The solver finds those that it needs, so there are no tables."""

    complete: ClassVar[bool] = True

    def on(self, mesh: Mesh | None) -> PyTree:
        return None

    def gap(self, member: int, cost: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        return np.zeros(len(pairs))

    def grown(self, cost: np.ndarray, margin: float = 0.0, relist: bool = False) -> Self:
        return self

    def updated(self, cost: np.ndarray) -> Self:
        return self

    def with_room(self) -> Self:
        return self


@dataclass(frozen=True, eq=False, repr=False)
class RouteSet(ChoiceSet):
    """The routes that a stochastic model chooses among.

    The reference costs, the closed links and the rounds of growth settle which routes it holds,
    so they are all that a folder of results needs to keep.

    Attributes:
        cost: The reference costs, at which the first routes were found.
        closed: The links that the search for those routes left out.
    """

    od: ODPairs
    cost: np.ndarray
    closed: np.ndarray
    growth: tuple[Growth, ...] = field(default=(), kw_only=True)
    # The tables of an adaptive set have room to spare, so that it can grow with no new compiling.
    adaptive: bool = field(default=False, kw_only=True, compare=False)

    def tables(self, n_shards: int) -> PyTree:
        """NumPy arrays for `choose`. Every leading axis is a multiple of `n_shards`."""
        raise NotImplementedError

    def least_cost(self, member: int, cost: np.ndarray) -> np.ndarray:
        """The cost of each pair's cheapest route in the set, for one class at its cost by arc.

        It is infinite where the set has no route, and zero where the network has none.
        """
        raise NotImplementedError

    def with_shortest(self, member: int, cost: np.ndarray, pairs: np.ndarray) -> Self:
        """The set with one class's shortest paths for `pairs`, or itself if it has no room."""
        raise NotImplementedError

    def relisted(self, cost: np.ndarray) -> Self:
        """The set with all that its method of listing finds at `cost`, if it has such a method."""
        return self

    def found_at(self, cost: np.ndarray, closed: np.ndarray) -> Self:
        """The first routes that a set of this kind has at other reference costs and closures."""
        raise NotImplementedError

    def used_links(self) -> np.ndarray:
        """For each link, whether any route of the set uses it."""
        raise NotImplementedError

    def gap(self, member: int, cost: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        graph = self.od.layout.graph
        a_loop_pays = potentials(graph, cost, self.od.usable[member]) is None
        if a_loop_pays:
            cost = np.maximum(cost, 0)
        shortest = shortest_costs(self.od, member, cost, pairs)
        joined = is_open(shortest)
        shortest = np.where(joined, shortest, 0)
        excess = np.where(joined, self.least_cost(member, cost)[pairs], 0) - shortest
        typical = np.abs(cost[is_open(cost)]).sum() / graph.n_links
        size = np.maximum(np.abs(shortest), _LEAST_SIZE * typical + 1e-300)
        return np.where(excess > _ROUNDING * size, excess / size, 0)

    def grown(self, cost: np.ndarray, margin: float = 0.0, relist: bool = False) -> Self:
        """These routes, and the shortest path of each class and pair whose gap is over `margin`.

        Such a path is cheaper than all that the set holds, so no route is ever counted twice.
        With `relist`, a listed set first gains all that its method finds at these costs.
        """
        graph = self.od.layout.graph
        cost = np.array(cost, float)
        routes = self.relisted(cost) if relist else self
        for member, joined in enumerate(self.od.joined):
            pairs = np.flatnonzero(joined)
            lacking = pairs[routes.gap(member, cost[member], pairs) > margin]
            if len(lacking):
                reduced, _ = reduced_costs(graph, cost[member], self.od.usable[member])
                routes = routes.with_shortest(member, reduced, lacking)
        # A round that adds nothing is kept only to record that newly opened links were searched.
        if routes is self and _any_within(self._left_out, ~self._open_links(cost)):
            return self
        return replace(routes, growth=(*self.growth, Growth(cost, float(margin), bool(relist))))

    def with_room(self) -> Self:
        return self if self.adaptive else replace(self, adaptive=True)

    def moved(self, od: ODPairs, carried: Callable[[np.ndarray], np.ndarray]) -> Self:
        routes = replace(self, od=od).found_at(carried(self.cost), self.closed)
        for cost, margin, relist in self.growth:
            routes = routes.grown(carried(cost), margin, relist)
        return routes.with_room() if self.adaptive else routes

    def with_routes_through(self, links: np.ndarray, closed: np.ndarray) -> Self:
        """These routes and the best ones through `links`, which must not be `closed`."""
        cost = self._cost_without(closed)
        nearly_free = np.where(self._by_arc(links)[None], _NEARLY_FREE * cost, cost)
        return self.grown(cost).grown(nearly_free)

    def serves(self, closed: np.ndarray) -> bool:
        """Whether it has routes through the open links, and an open one for each pair that can."""
        if self.opened(closed).any():
            return False
        stranded = self.stranded(closed)
        return not (stranded.any() and (stranded & self.od.joined_without(closed)).any())

    def serving(self, closed: np.ndarray) -> Self:
        if self.serves(closed):
            return self
        routes = self.grown(self._cost_without(closed), relist=True)
        waiting = self.opened(closed)
        while waiting.any():
            routes = routes.with_routes_through(waiting, closed)
            # A better new link may hide another, so those still unused are tried without it.
            unused = waiting & ~routes.used_links()
            if np.array_equal(unused, waiting):
                break
            waiting = unused
        return routes

    def opened(self, closed: np.ndarray) -> np.ndarray:
        """The links that were closed at first and are open now, if the set lacks their routes."""
        if self.omitted is None or _any_within(self.omitted.links, closed):
            return np.zeros_like(closed)
        return self.closed & ~closed

    def stranded(self, closed: np.ndarray) -> np.ndarray:
        """Class by pair: whether the network has a route, but the set has no open one."""
        if not (closed.any() or self.closed.any()):
            return np.zeros(self.od.shape, bool)
        one_if_closed = self._by_arc(closed).astype(float)
        members = range(self.od.shape[0])
        return np.stack([self.least_cost(member, one_if_closed) > 0 for member in members])

    @cached_property
    def omitted(self) -> Omissions | None:
        if self.given or not self.closed.any():
            return None
        links = self._left_out
        # Efficient routes may run through a closed link. If the set also holds every shortest
        # path of the open network, then that link can be opened as it is.
        if links.any():
            ready = self.closed & self.used_links()
            if (links & ready).any() and self._holds_shortest_paths():
                links = links & ~ready
        pairs = self.stranded(np.zeros_like(self.closed))
        return Omissions(links, pairs) if links.any() or pairs.any() else None

    def on(self, mesh: Mesh | None) -> PyTree:
        if mesh not in self._placed:
            self._placed[mesh] = on_device(self.tables(1)) if mesh is None else self._split(mesh)
        return self._placed[mesh]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_placed"}

    @cached_property
    def _placed(self) -> dict[Mesh | None, PyTree]:
        """The tables that have been put on devices already."""
        return {}

    def _split(self, mesh: Mesh) -> PyTree:
        sharding = NamedSharding(mesh, PartitionSpec("shards"))
        with jax.ensure_compile_time_eval():
            return jax.tree.map(
                lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__),
                self.tables(mesh.size),
            )

    @cached_property
    def _left_out(self) -> np.ndarray:
        """Search by link: which of the links that were closed at first each search left out.

        A search is not listed if another had all its open links open too.
        """
        rows = [np.zeros_like(self.closed) if self.given else self.closed]
        for growth in self.growth:
            row = self.closed & ~self._open_links(growth.cost)
            if not _any_within(np.array(rows), row):
                rows = [other for other in rows if (row & ~other).any()]
                rows.append(row)
        return np.array(rows)

    def _cost_without(self, closed: np.ndarray) -> np.ndarray:
        """The reference costs, with these links too dear to take."""
        return self.cost + CLOSED * self._by_arc(closed)[None]

    def _holds_shortest_paths(self) -> bool:
        """Whether no pair has a route gap at the reference costs, with every link open."""
        return not any(
            self.gap(member, self.cost[member], np.flatnonzero(joined)).any()
            for member, joined in enumerate(self.od.joined)
        )

    def _open_links(self, cost: np.ndarray) -> np.ndarray:
        """The links that are open at these costs."""
        return is_open(cost[:, : len(self.closed)].min(axis=0))

    def _by_arc(self, links: np.ndarray) -> np.ndarray:
        """A boolean for each link, and then false for the turns and changes of mode."""
        return np.pad(links, (0, self.cost.shape[1] - len(links)))


def _any_within(rows: np.ndarray, links: np.ndarray) -> bool:
    """Whether some row of booleans marks no link beyond those that `links` marks."""
    return not (rows & ~links).any(axis=1).all()


@dataclass(frozen=True, eq=False, repr=False)
class Detached(ChoiceSet):
    """Stands for a set while a model is passed to compiled code, beside the set's tables.

    The program then holds no large constants, and serves every set that has tables of those
    shapes and the same omissions.
    """

    omissions: Omissions | None = None

    @property
    def omitted(self) -> Omissions | None:
        return self.omissions


class RouteArrays(ChoiceSet):
    """Stands for a set inside compiled code, whose tables came in as arguments."""

    adaptive = True  # it cannot grow here, so `solve` must take it as it is

    def __init__(self, tables: PyTree, omissions: Omissions | None = None) -> None:
        self._tables = tables
        self._omissions = omissions

    @property
    def digest(self) -> bytes:
        raise NoContentHash("Traced tables have no content to compare.")

    @property
    def omitted(self) -> Omissions | None:
        return self._omissions

    def on(self, mesh: Mesh | None) -> PyTree:
        return self._tables
