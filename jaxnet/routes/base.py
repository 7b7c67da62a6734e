"""What a route set must supply, and how every one of them grows."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from ..network.links import CLOSED
from ..network.pairs import ODPairs
from ..network.shortest import potentials, reduced_costs, shortest_costs
from ..values import NoContentHash, Structure, on_device

_ROUNDING = 1e-9  # of a route's cost: what is cheaper by more is certainly another route


class Growth(NamedTuple):
    """One round of growth: each pair whose route gap exceeded `margin` got its shortest path."""

    cost: np.ndarray  # class by arc
    margin: float


class ChoiceSet(Structure):
    """The routes that travellers choose among. Every model has one.

    Attributes:
        complete: Whether it holds every route of the network, so that none can be missing.
        adaptive: Whether its tables have room for more routes.
        growth: The rounds in which it has grown.
    """

    complete: ClassVar[bool] = False
    adaptive: bool = False
    growth: tuple[Growth, ...] = ()

    def on(self, mesh: Mesh | None) -> PyTree:
        """The tables that compiled code needs, on the default device or split over a mesh."""
        raise NotImplementedError

    def gap(self, member: int, cost: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """By how much the cheapest route in the set exceeds the shortest path, relative to it."""
        raise NotImplementedError

    def grown(self, cost: np.ndarray, margin: float = 0.0) -> Self:
        """These routes, and the shortest path of each class and pair whose gap is over `margin`."""
        raise NotImplementedError

    def updated(self, cost: np.ndarray) -> Self:
        """What `update_routes` gives."""
        raise NotImplementedError

    def with_room(self) -> Self:
        """The same routes, as an adaptive set."""
        raise NotImplementedError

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

    def grown(self, cost: np.ndarray, margin: float = 0.0) -> Self:
        return self

    def updated(self, cost: np.ndarray) -> Self:
        return self

    def with_room(self) -> Self:
        return self


@dataclass(frozen=True, eq=False, repr=False)
class RouteSet(ChoiceSet):
    """The routes that a stochastic model chooses among. Costs here are class by arc, in NumPy.

    The reference costs and the rounds of growth settle which routes it holds, so they are all
    that a folder of results needs to keep.
    """

    od: ODPairs
    cost: np.ndarray  # the reference costs, at which the first routes were found
    closed: np.ndarray  # by link: whether it was closed then
    growth: tuple[Growth, ...] = field(default=(), kw_only=True)
    # The tables of an adaptive set have room to spare, so that it can grow with no new compiling.
    adaptive: bool = field(default=False, kw_only=True, compare=False)

    def tables(self, n_shards: int) -> PyTree:
        """NumPy arrays for `choose`. Every leading axis is a multiple of `n_shards`."""
        raise NotImplementedError

    def least_cost(self, member: int, cost: np.ndarray) -> np.ndarray:
        """The cost of each pair's cheapest route in the set, for one class at its cost by arc."""
        raise NotImplementedError

    def with_shortest(self, member: int, cost: np.ndarray, pairs: np.ndarray) -> Self:
        """The set with one class's shortest paths for `pairs`, or itself if it has no room."""
        raise NotImplementedError

    def gap(self, member: int, cost: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        graph = self.od.layout.graph
        if potentials(graph, cost, graph.open_arcs(self.od.banned[member])) is None:
            cost = np.maximum(cost, 0)
        shortest = shortest_costs(self.od, member, cost, pairs)
        joined = shortest < CLOSED / 2
        shortest = np.where(joined, shortest, 0)
        excess = np.where(joined, self.least_cost(member, cost)[pairs], 0) - shortest
        typical = np.abs(cost[cost < CLOSED / 2]).sum() / graph.n_links
        size = np.maximum(np.abs(shortest), 1e-6 * typical + 1e-300)
        return np.where(excess > _ROUNDING * size, excess / size, 0)

    def grown(self, cost: np.ndarray, margin: float = 0.0) -> Self:
        """These routes, and the shortest path of each class and pair whose gap is over `margin`.

        Such a path is cheaper than all that the set holds, so no route is ever counted twice.
        """
        routes, graph, cost = self, self.od.layout.graph, np.array(cost, float)
        for member, joined in enumerate(self.od.joined):
            pairs = np.flatnonzero(joined)
            if len(pairs := pairs[routes.gap(member, cost[member], pairs) > margin]):
                usable = graph.open_arcs(self.od.banned[member])
                reduced, _ = reduced_costs(graph, cost[member], usable)
                routes = routes.with_shortest(member, reduced, pairs)
        if routes is self:
            return self
        return replace(routes, growth=(*self.growth, Growth(cost, float(margin))))

    def with_room(self) -> Self:
        return self if self.adaptive else replace(self, adaptive=True)

    def on(self, mesh: Mesh | None) -> PyTree:
        if mesh not in self._placed:
            self._placed[mesh] = on_device(self.tables(1)) if mesh is None else self._split(mesh)
        return self._placed[mesh]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_placed"}

    @cached_property
    def _placed(self) -> dict[Mesh | None, PyTree]:
        return {}

    def _split(self, mesh: Mesh) -> PyTree:
        sharding = NamedSharding(mesh, PartitionSpec("shards"))
        with jax.ensure_compile_time_eval():
            return jax.tree.map(
                lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__),
                self.tables(mesh.size),
            )


@dataclass(frozen=True, eq=False, repr=False)
class Detached(ChoiceSet):
    """Stands for any set while a model is passed to compiled code, beside the set's tables.

    The program then holds no large constants, and serves every set with tables of those shapes.
    """


class RouteArrays(ChoiceSet):
    """Stands for a set inside compiled code, whose tables came in as arguments."""

    adaptive = True  # it cannot grow here, so `solve` must take it as it is

    def __init__(self, tables: PyTree) -> None:
        self._tables = tables

    @property
    def digest(self) -> bytes:
        raise NoContentHash("Traced tables have no content to compare.")

    def on(self, mesh: Mesh | None) -> PyTree:
        return self._tables
