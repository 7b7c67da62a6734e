"""What is fixed about a network: its ids, its shape and its labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, Message, some
from ..values import Structure
from .graph import Graph
from .ids import Ids, as_ids, positions


def _no_turns() -> np.ndarray:
    return np.empty((0, 2), int)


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
    geometry: tuple[np.ndarray | None, ...] | None  # by link: its points, as rows of x and y
    turns: np.ndarray = field(default_factory=_no_turns)  # listed and allowed: two links a row
    banned_turns: np.ndarray = field(default_factory=_no_turns)
    u_turns_settled: bool = False  # whether the source or the user has said if they are allowed
    zone_ids: np.ndarray | None = None  # of all the source's zones, in its order
    zones: np.ndarray | None = None  # their nodes, or -1 where no link touches one
    crs: str | None = None
    time_unit: str | None = None
    length_unit: str | None = None
    currency: str | None = None

    @cached_property
    def graph(self) -> Graph:
        mode = self.mode.astype(str)
        return Graph.build(self.tail, self.head, self.through, mode, self.turns, self.banned_turns)

    def label(self, axis: str, indices: Any) -> Sequence[Any]:
        """The user's names for some of the "links" or "turns"."""
        if axis == "turns":
            return ["{} → {}".format(*ids) for ids in self.link_ids[self.turns[indices]]]
        return self.link_ids[indices].tolist()


def build_layout(
    from_node: Ids,
    to_node: Ids,
    link_ids: Ids | None,
    no_through: Ids,
    coordinates: Mapping[Any, Any] | None,
    mode: Any,
    road: Any,
    columns: Mapping[str, Any],
    geometry: Sequence[Any] | None,
) -> Layout:
    """The layout of what `Network` is given, with no turns yet."""
    ends = [as_ids(from_node), as_ids(to_node)]
    n = len(ends[0])
    link_ids = np.arange(1, n + 1) if link_ids is None else as_ids(link_ids)
    mode = np.full(n, mode, object) if isinstance(mode, str) else np.array(mode, object)
    road = [None] * n if road is None else list(road)
    columns = {name: np.array(column) for name, column in columns.items()}
    given = {"to_node": ends[1], "link_ids": link_ids, "mode": mode, "road": road, **columns}
    if geometry is not None:
        given["geometry"] = geometry
    for name, values in given.items():
        if len(values) != n:
            words = f"{name} has {len(values)} values for {n} links. Give one for each."
            raise InputError(Message("not_by_link", words, name=name, size=len(values), links=n))
    if n == 0:
        words = "The network has no links. Give at least one."
        raise InputError(Message("network_has_no_links", words))
    distinct, counts = np.unique(link_ids, return_counts=True)
    if (counts > 1).any():
        twice = distinct[counts > 1].tolist()
        words = f"Link ids {some(twice)} are used twice. Give each link its own id."
        raise InputError(Message("link_ids_used_twice", words, links=twice))
    if ends[0].dtype != ends[1].dtype:
        ends = [end.astype(str).astype(object) for end in ends]
    node_ids, index = np.unique(np.concatenate(ends), return_inverse=True)

    beside = np.full(n, -1)
    linked = np.array([link is not None and link == link for link in road])
    beside[linked] = positions(np.array(road, object)[linked], link_ids)
    if (lost := linked & (beside < 0)).any():
        links = link_ids[lost].tolist()
        words = f"The road beside links {some(links)} is not a link. Give a link's id or none."
        raise InputError(Message("road_is_no_link", words, links=links))
    xy = None
    if coordinates:
        xy = np.full((len(node_ids), 2), np.nan)
        at = positions(list(coordinates), node_ids)
        xy[at[at >= 0]] = np.array(list(coordinates.values()), float)[at >= 0]
    through = positions(node_ids, as_ids(no_through)) < 0
    if len(as_ids(no_through)) and through.all():
        nodes = as_ids(no_through).tolist()
        words = (
            f"no_through names {some(nodes)}, and no link touches any of them. "
            "Use the ids of the links' nodes."
        )
        raise InputError(Message("no_through_touches_nothing", words, nodes=nodes))
    shapes = None
    if geometry is not None:
        shapes = tuple(None if line is None else np.array(line, float)[:, :2] for line in geometry)
    return Layout(
        link_ids, node_ids, index[:n], index[n:], through, mode, beside, xy, columns, shapes
    )
