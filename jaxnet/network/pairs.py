"""Who travels between which nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ..errors import InputError, Message, some
from ..values import Structure
from .ids import Ids, as_ids, positions
from .layout import Layout

ByClassPair = Float[Array, "classes pairs"]


class Home(NamedTuple):
    """Staying at home, as one more alternative beside a pair's routes."""

    cost: ByClassPair
    variance: ByClassPair  # of its error under probit


@jax.tree_util.register_static  # so that a `Market`, which holds one, can pass through `jax.jit`
@dataclass(frozen=True, eq=False, repr=False)
class ODPairs(Structure):
    """The pairs and classes of a model: everything about its travellers that is not a float.

    `origin` and `destination` are not the nodes' ids, which `Model.pairs` gives. They are positions
    in `layout.node_ids`, from 0 up to the number of nodes, so they can index an array by node.
    """

    layout: Layout
    origin: np.ndarray  # by pair, as positions of nodes
    destination: np.ndarray  # likewise
    class_names: tuple[str, ...]
    usable: np.ndarray  # class by arc: whether the class may take the link or the turn
    joined: np.ndarray  # class by pair: whether the class has a route. If not, it has no trips
    within_zones: float  # trips that begin and end at one node, which are never loaded
    columns: Mapping[str, np.ndarray]  # further values, class by pair

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.class_names), len(self.origin)

    @property
    def banned(self) -> np.ndarray:
        """Class by link: whether the class may not use it."""
        return ~self.usable[:, : self.layout.graph.n_links]

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis that a parameter can have."""
        classes, links = len(self.class_names), len(self.layout.link_ids)
        turns = len(self.layout.turns)
        return {"classes": classes, "links": links, "pairs": len(self.origin), "turns": turns}

    def travels_as(self, other: "ODPairs") -> bool:
        """Whether one set of routes can serve both."""
        return self.layout.graph == other.layout.graph and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("origin", "destination", "usable")
        )

    def on(self, layout: Layout) -> "ODPairs":
        """The same travellers, on a layout that lists or bans more turns after these."""
        listed = self.usable[:, self.layout.graph.first_turn :][:, : len(self.layout.turns)]
        return replace(self, layout=layout, usable=layout.graph.open_arcs(self.banned, ~listed))

    def usable_without(self, closed: ArrayLike) -> np.ndarray:
        """`usable`, with the links where `closed` is not zero taken away."""
        return self.usable & self.layout.graph.open_arcs(np.asarray(closed) > 0)[None]

    def joined_without(self, closed: ArrayLike) -> np.ndarray:
        """`joined`, with the links where `closed` is not zero taken away."""
        if not np.asarray(closed).any():
            return self.joined
        return joined_by_class(
            self.layout, self.origin, self.destination, self.usable_without(closed)
        )

    def label(self, axis: str, indices: np.ndarray | Sequence[int]) -> Sequence[Any]:
        """The user's names for some of the "links", "turns", "pairs" or "classes"."""
        if axis in ("links", "turns"):
            return self.layout.label(axis, indices)
        if axis == "classes":
            return [self.class_names[i] for i in indices]
        ids = self.layout.node_ids
        return [f"{ids[self.origin[i]]} → {ids[self.destination[i]]}" for i in indices]

    def find(self, pairs: Any) -> np.ndarray:
        """The positions of `(origin, destination)` pairs of ids."""
        pairs = [tuple(pair) for pair in pairs]
        ids = self.layout.node_ids
        origin, destination = (positions([p[end] for p in pairs], ids) for end in (0, 1))
        found = positions(
            origin * len(ids) + destination, self.origin * len(ids) + self.destination
        )
        missing = np.flatnonzero((found < 0) | (origin < 0) | (destination < 0))
        if len(missing):
            names = ["{} → {}".format(*pairs[i]) for i in missing]
            words = (
                f"The model has no pair {some(names)}. "
                "Pairs are fixed when a model is built: load it with all_pairs=True."
            )
            raise InputError(Message("unknown_pair", words, pairs=names))
        return found


def build_od_pairs(
    layout: Layout,
    origin: Ids,
    destination: Ids,
    trips: np.ndarray | None,
    class_names: tuple[str, ...],
    usable: np.ndarray,
    columns: Mapping[str, ArrayLike],
) -> tuple[ODPairs, np.ndarray]:
    """The pairs, and which of those given they keep: all but those within one zone.

    `trips`, class by pair, is `None` where it is being traced.
    """
    ends = as_ids(origin), as_ids(destination)
    sizes = len(ends[0]), len(ends[1])
    if sizes[0] != sizes[1]:
        words = (
            f"There are {sizes[0]} origins and {sizes[1]} destinations. "
            "Give one of each for every pair."
        )
        raise InputError(Message("origins_and_destinations_differ", words, sizes=sizes))
    shape = (len(class_names), len(ends[0]))
    trips = np.zeros(shape) if trips is None else trips
    start, end = (positions(ids, layout.node_ids) for ids in ends)
    if (unknown := (start < 0) | (end < 0)).any():
        zones = list(dict.fromkeys(ends[0][start < 0].tolist() + ends[1][end < 0].tolist()))
        lost = float(trips[:, unknown].sum())
        words = (
            f"{lost:,.6g} trips begin or end at {some(zones)}, which no link "
            "touches. Correct the ids, or add links."
        )
        raise InputError(Message("zones_off_network", words, zones=zones, trips=lost))
    keep = start != end
    key = np.where(keep, start * len(layout.node_ids) + end, -1 - np.arange(len(keep)))
    _, first, counts = np.unique(key, return_index=True, return_counts=True)
    if len(twice := first[counts > 1]):
        names = [f"{ends[0][i]} → {ends[1][i]}" for i in twice]
        words = f"Pairs {some(names)} are listed twice. Sum their trips."
        raise InputError(Message("pairs_listed_twice", words, pairs=names))
    start, end = start[keep], end[keep]
    joined = joined_by_class(layout, start, end, usable)
    columns = {name: np.broadcast_to(v, shape)[:, keep] for name, v in columns.items()}
    within = float(trips[:, ~keep].sum())
    return ODPairs(layout, start, end, class_names, usable, joined, within, columns), keep


def joined_by_class(
    layout: Layout, start: np.ndarray, end: np.ndarray, usable: np.ndarray
) -> np.ndarray:
    """Class by pair: whether a route leads from the node `start` to the node `end`."""
    distinct = {arcs.tobytes(): arcs for arcs in usable}
    joins = {key: layout.graph.joins(start, end, arcs) for key, arcs in distinct.items()}
    return np.stack([joins[arcs.tobytes()] for arcs in usable])
