"""The road network."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError, nearest, some
from ..rules import Rule, enforce, not_negative
from ..values import Structure, changed, floats
from .delay import BPR, ByLink, CustomDelay, Delay
from .graph import Graph
from .ids import as_ids, positions

LINK_VALUES = ("free_flow_time", "capacity", "length", "preload")


@dataclass(frozen=True, eq=False, repr=False)
class Layout(Structure):
    """What is fixed about a network. Nodes and links are counted from 0 here."""

    link_ids: np.ndarray
    node_ids: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    through: np.ndarray  # by node: whether routes may pass through it
    mode: np.ndarray  # by link, as text
    road: np.ndarray  # by link: the road link beside it, or -1
    coordinates: np.ndarray | None  # by node, x and y; NaN where unknown
    columns: Mapping[str, np.ndarray]

    @cached_property
    def graph(self) -> Graph:
        return Graph.build(self.tail, self.head, self.through, self.mode.astype(str))


class Network(eqx.Module):
    """Directed links, kept in the order given. Parallel links stay apart.

    Args:
        from_node, to_node: Each link's end nodes, as whole numbers or text.
        free_flow_time: In any unit of time; values of time are money per that unit.
        capacity: In passenger-car equivalents per period, the period of the trips.
        delay: `BPR()` by default; another delay function, or a plain
            `function(volume, free_flow_time, capacity)`.
        length: In any unit.
        preload: Fixed background volume.
        link_ids: Counted from 1 by default.
        no_through: Nodes where trips may begin and end but not pass.
        coordinates: `{node: (x, y)}`, for maps.
        mode: Each link's mode, such as "car" or "transit". Routes may switch mode at any node.
        road: For each link, the id of the road link beside it, or `None`.
        columns: Further values by link, to select links by or to name in place of numbers.
    """

    free_flow_time: ByLink
    capacity: ByLink
    length: ByLink
    preload: ByLink
    delay: Delay
    layout: Layout = eqx.field(static=True)

    def __init__(
        self,
        from_node: Any,
        to_node: Any,
        free_flow_time: Any,
        capacity: Any,
        *,
        delay: Any = None,
        length: Any = 0.0,
        preload: Any = 0.0,
        link_ids: Any = None,
        no_through: Any = (),
        coordinates: Mapping[Any, Any] | None = None,
        mode: Any = "car",
        road: Any = None,
        columns: Mapping[str, Any] | None = None,
    ) -> None:
        self.layout = _layout(
            from_node, to_node, link_ids, no_through, coordinates, mode, road, columns or {}
        )
        for name, value in zip(
            LINK_VALUES, (free_flow_time, capacity, length, preload), strict=True
        ):
            setattr(self, name, floats(value, name, (self.n_links,), self.layout.columns))
        self.delay = self._bound(BPR() if delay is None else delay)
        enforce(self.rules(), lambda _, links: self.link_ids[links])

    @property
    def n_links(self) -> int:
        return len(self.layout.tail)

    @property
    def n_nodes(self) -> int:
        return len(self.layout.node_ids)

    @property
    def link_ids(self) -> np.ndarray:
        return self.layout.link_ids

    @property
    def from_node(self) -> np.ndarray:
        return self.layout.node_ids[self.layout.tail]

    @property
    def to_node(self) -> np.ndarray:
        return self.layout.node_ids[self.layout.head]

    @property
    def columns(self) -> dict[str, Any]:
        """Everything known by link, by name."""
        ends = {"link": self.link_ids, "from": self.from_node, "to": self.to_node}
        values = {name: getattr(self, name) for name in LINK_VALUES}
        return {**self.layout.columns, **ends, "mode": self.layout.mode, **values}

    def time(self, volume: ByLink) -> ByLink:
        """Time to cross each link when it carries `volume` passenger-car equivalents in all."""
        return self.delay(volume, self.free_flow_time, self.capacity)

    def slope(self, volume: ByLink) -> ByLink:
        """The derivative of each link's time with respect to its volume."""
        return jax.jvp(self.time, (volume,), (jnp.ones_like(volume),))[1]

    def select(self, links: Any) -> np.ndarray:
        """Positions of `"all"` links, of a list of ids, of a mask, or of `{column: value(s)}`."""
        if isinstance(links, str) and links == "all":
            return np.arange(self.n_links)
        if isinstance(links, Mapping):
            chosen, columns = np.ones(self.n_links, bool), self.columns
            for name, wanted in links.items():
                if name not in columns:
                    raise InputError(f"The links have no column '{name}'. {nearest(name, columns)}")
                column, wanted = np.asarray(columns[name]), np.atleast_1d(wanted)
                if column.dtype.kind not in "fiub" or wanted.dtype.kind not in "fiub":
                    column, wanted = as_ids(column).astype(str), as_ids(wanted).astype(str)
                chosen &= np.isin(column, wanted)
            if not chosen.any():
                raise InputError(f"No link matches {dict(links)}. Check the values in the links.")
            return np.flatnonzero(chosen)
        if np.asarray(links).dtype == bool and np.shape(links) == (self.n_links,):
            return np.flatnonzero(links)
        found = positions(links, self.link_ids)
        if (found < 0).any():
            raise InputError(
                f"There is no link {some(as_ids(links)[found < 0])}. "
                f"Use the ids of the links: {some(self.link_ids, 3)}."
            )
        return found[np.sort(np.unique(found, return_index=True)[1])]

    def rules(self) -> list[Rule]:
        plain = [name for name in LINK_VALUES if name != "capacity"]
        return [
            *(not_negative(name, getattr(self, name), "links") for name in plain),
            self.delay.capacity_rule(self.capacity),
            *self.delay.rules(),
        ]

    def _bound(self, delay: Any) -> Delay:
        delay = delay if isinstance(delay, Delay) else CustomDelay(delay)
        return delay.bind(self.n_links, self.layout.columns)

    def _with(self, delay: Any = None, **values: Any) -> Self:
        shape, columns = (self.n_links,), self.layout.columns
        fields = {name: floats(value, name, shape, columns) for name, value in values.items()}
        return changed(self, delay=self.delay if delay is None else self._bound(delay), **fields)


def _layout(
    from_node: Any,
    to_node: Any,
    link_ids: Any,
    no_through: Any,
    coordinates: Mapping[Any, Any] | None,
    mode: Any,
    road: Any,
    columns: Mapping[str, Any],
) -> Layout:
    ends = [as_ids(from_node), as_ids(to_node)]
    n = len(ends[0])
    link_ids = np.arange(1, n + 1) if link_ids is None else as_ids(link_ids)
    mode = np.full(n, mode, object) if isinstance(mode, str) else np.array(mode, object)
    road = [None] * n if road is None else list(road)
    columns = {name: np.array(column) for name, column in columns.items()}
    given = {"to_node": ends[1], "link_ids": link_ids, "mode": mode, "road": road, **columns}
    for name, values in given.items():
        if len(values) != n:
            raise InputError(f"{name} has {len(values)} values for {n} links. Give one for each.")
    if n == 0:
        raise InputError("The network has no links. Give at least one.")
    distinct, counts = np.unique(link_ids, return_counts=True)
    if (counts > 1).any():
        raise InputError(
            f"Link ids {some(distinct[counts > 1])} are used twice. Give each link its own id."
        )
    if ends[0].dtype != ends[1].dtype:
        ends = [end.astype(str).astype(object) for end in ends]
    node_ids, index = np.unique(np.concatenate(ends), return_inverse=True)

    beside = np.full(n, -1)
    linked = np.array([link is not None and link == link for link in road])
    beside[linked] = positions(np.array(road, object)[linked], link_ids)
    if (lost := linked & (beside < 0)).any():
        raise InputError(
            f"The road beside links {some(link_ids[lost])} is not a link. Give a link's id or none."
        )
    xy = None
    if coordinates:
        xy = np.full((len(node_ids), 2), np.nan)
        at = positions(list(coordinates), node_ids)
        xy[at[at >= 0]] = np.array(list(coordinates.values()), float)[at >= 0]
    through = positions(node_ids, as_ids(no_through)) < 0
    if len(as_ids(no_through)) and through.all():
        raise InputError(
            f"no_through names {some(as_ids(no_through))}, and no link touches any of them. "
            "Use the ids of the links' nodes."
        )
    return Layout(link_ids, node_ids, index[:n], index[n:], through, mode, beside, xy, columns)
