"""Where each zone's trips begin and end, and which nodes routes may not pass."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ...errors import InputError, Message, some
from ...network.ids import as_ids, positions
from ..options import NetworkOptions
from ..reading import count, option
from ..tables import cells
from ..tables.table import Table
from .dialects import Dialect


class Zoning(NamedTuple):
    """The node of each zone. A zone of several nodes has a new one, joined to each of its own."""

    node: dict[str, Hashable]  # by the zone's id as text; if absent, the node of the same id
    members: dict[Hashable, list[Hashable]]  # by new node

    def nodes_of(self, zones: np.ndarray) -> np.ndarray:
        if not self.node:
            return zones
        return cells.to_ids(cells.to_text(self.node.get(str(z), z) for z in zones.tolist()))


def declared_zones(nodes: Table) -> np.ndarray:
    """The ids in `zone_id`, in ascending order; or else those of the centroids."""
    if "zone" not in nodes:
        return np.unique(nodes.ids("node")[marked(nodes)])
    ids = _zone_ids(nodes)
    return np.unique(cells.to_ids(ids[ids != ""]))


def _zone_ids(nodes: Table) -> np.ndarray:
    """Some tools write 0 or -1, and not a blank, for the many nodes that are in no zone."""
    ids = nodes.ids("zone", optional=True).astype(cells.TEXT)
    for mark in ("0", "-1"):
        rows = ids == mark
        if rows.sum() > 1 and mark not in nodes.ids("node")[rows].astype(str):
            ids[rows] = ""
    return ids


def lone_nodes(nodes: Table) -> np.ndarray:
    """The ids of the centroids, and of the nodes that are alone in their zones."""
    alone = np.zeros(nodes.size, bool)
    if "zone" in nodes:
        ids = _zone_ids(nodes).astype(object)
        _, index, size = np.unique(ids, return_inverse=True, return_counts=True)
        alone = (size[index] == 1) & (ids != "")
    return nodes.ids("node")[alone | marked(nodes)]


def marked(nodes: Table) -> np.ndarray:
    """A mask of the nodes that are said to be centroids."""
    typed = np.strings.find(nodes.words("node_type"), "centroid") >= 0
    return typed | ~cells.among(nodes.words("is_centroid"), {"", "0", "false", "no", "f", "n"})


def read_zoning(nodes: Table | None, zones: np.ndarray, dialect: Dialect) -> Zoning:
    """A zone is its centroids by `zone_id`, or else its nodes, if that column covers the trips."""
    if nodes is None or "zone" not in nodes or not len(zones):
        return Zoning({}, {})
    reading, wanted = nodes.reading, zones.astype(str).tolist()
    inside, centroids = _nodes_by_zone(nodes)
    loaded = inside | centroids
    unknown = [zone for zone in wanted if zone not in loaded]
    several = [zone for zone in wanted if len(loaded.get(zone, ())) > 1]
    own = [zone for zone in wanted if zone in map(str, loaded.get(zone, ()))]
    agree = len(own) > len(wanted) / 2  # whether most zones hold the node of their own id
    # One unknown zone among many is a slip in the trips, to be reported as such.
    if unknown and not agree and 2 * len(unknown) < len(wanted):
        raise InputError(
            Message(
                "zones_without_nodes",
                f"{nodes.name}: no node has the zone_id {some(unknown)}, which the trips use. Give "
                "each zone to a node.",
                file=nodes.name,
                zones=list(unknown),
            )
        )
    ambiguous = any(zone not in centroids for zone in several) and not dialect.loads_every_node
    if unknown or ambiguous:
        words = (
            f"zone_id in {nodes.name} does not give each zone one node, so each zone was "
            "taken to be the node of the same id."
        )
        if loaded and not agree:
            remedy = "If not, mark its centroids in node_type."
            reading.warn("zone_ids_ignored", f"{words} {remedy}", file=nodes.name)
        elif loaded and several:
            reading.notes.append(words)
        return Zoning({}, {})
    node = {zone: members[0] for zone, members in loaded.items() if len(members) == 1}
    node |= {zone: f"zone_{zone}" for zone in several}
    if several:
        words = (
            f"{nodes.name} gives {count(len(several), 'zone')} several nodes, and trips may begin "
            "and end at any of them, by free links from a new node 'zone_<id>'."
        )
        if len(own) == len(wanted) and not centroids:
            remedy = "To load only the node of the zone's id, make its node_type centroid."
            reading.warn(
                "zones_with_several_nodes",
                f"{words} {remedy}",
                file=nodes.name,
                zones=list(several),
            )
        else:
            reading.notes.append(words)
    elif len(own) < len(wanted):
        reading.notes.append(f"Results name each zone by its node, from {nodes.name}.")
    node = {zone: found for zone, found in node.items() if zone != str(found)}
    return Zoning(node, {node[zone]: loaded[zone] for zone in several})


def _nodes_by_zone(nodes: Table) -> tuple[dict[str, list[Hashable]], dict[str, list[Hashable]]]:
    """By `zone_id`: all the zone's nodes, and those of them that are marked as centroids."""
    inside: dict[str, list[Hashable]] = {}
    centroids: dict[str, list[Hashable]] = {}
    rows = zip(nodes.ids("node").tolist(), _zone_ids(nodes).tolist(), marked(nodes), strict=True)
    for node, zone, is_centroid in rows:
        if zone:
            inside.setdefault(zone, []).append(node)
            if is_centroid:
                centroids.setdefault(zone, []).append(node)
    return inside, centroids


class Centroids(NamedTuple):
    """The nodes that routes may not pass."""

    ids: np.ndarray
    settled: bool  # whether the source or the user has said which they are, if any
    implied: np.ndarray  # those more that the dialect implies, unless trips need to pass them


def read_centroids(
    options: NetworkOptions,
    first_thru_node: float | None,
    first_listed: str | None,
    nodes: Table | None,
    dialect: Dialect,
    zones: np.ndarray,
    present: np.ndarray,
) -> Centroids:
    """Those among the nodes `present`. `zones` are the nodes of the trips' zones.

    The files may give the first node that can be passed: by TNTP's rule, or as the `first_listed`.
    """
    chosen = options.get("no_through")
    none = present[:0]  # no ids, of the nodes' type
    if chosen == "none":
        return Centroids(none, settled=True, implied=none)
    listed = None if chosen is None or chosen == "zones" else _listed(chosen, present)

    first = options.get("first_thru_node", first_thru_node)
    if first is not None:
        closed = _below(first, present, is_only_rule=chosen is None)
    elif first_listed is not None:
        closed, first = _listed_before(first_listed, nodes, present), first_listed
    else:
        closed = _marked_among(nodes, present, tell=chosen is None)
    settled = first is not None or chosen is not None or bool(closed.any())
    if first is None and closed.all():  # if every node is a centroid, routes must pass them
        closed[:] = False

    if chosen == "zones":
        closed |= positions(present, zones) >= 0
    elif listed is not None:  # a list that adds no node can only be meant to open the others
        closed = closed | listed if (listed & ~closed).any() else listed

    implied = positions(present, _implied(dialect, nodes, zones)) >= 0
    if settled or implied.all():
        return Centroids(present[closed], settled, implied=none)
    return Centroids(present[closed], settled, implied=present[implied])


def _listed(ids: list[Hashable], present: np.ndarray) -> np.ndarray:
    """A mask of the nodes that `no_through` lists."""
    unknown = np.asarray(ids, object)[positions(as_ids(ids), present) < 0].tolist()
    if unknown:
        words = f"no link touches {some(unknown)} in no_through. Correct the ids."
        raise InputError(Message("unknown_no_through_nodes", words, nodes=unknown))
    return positions(present, as_ids(ids)) >= 0


def _below(first_thru_node: float, present: np.ndarray, is_only_rule: bool) -> np.ndarray:
    """A mask of the nodes that TNTP's rule closes. A first through node of 1 closes none."""
    if present.dtype != object:
        return (present < first_thru_node) & (first_thru_node > 1)
    if is_only_rule:
        words = "a first through node needs whole numbers as ids. Use no_through."
        raise InputError(Message("first_through_node_needs_numbers", words))
    return np.zeros(len(present), bool)


def _listed_before(first: str, nodes: Table | None, present: np.ndarray) -> np.ndarray:
    """A mask of the nodes that TAPLite's `first_through_node_id` closes: those listed before it."""
    listed = present if nodes is None else nodes.ids("node")
    row = int(positions([first], listed)[0])
    if nodes is not None:
        words = f"first_through_node_id is {first}, so routes may pass all nodes"
        if row < 0 and first != "0":
            remedy = f"{nodes.name} has no such node. Correct the id."
            nodes.reading.warn("unknown_first_through_node", f"{words}: {remedy}", node=first)
        else:
            but = f" but the {row:,} before it in {nodes.name}" if row > 0 else ""
            nodes.reading.notes.append(f"In the settings, {words}{but}.")
    return positions(present, listed[: max(row, 0)]) >= 0


def _marked_among(nodes: Table | None, present: np.ndarray, tell: bool) -> np.ndarray:
    """A mask of the nodes that their table marks as centroids, with a note if `tell`."""
    if nodes is None or not (rows := marked(nodes)).any():
        return np.zeros(len(present), bool)
    centroids = positions(present, nodes.ids("node")[rows]) >= 0
    if tell and centroids.all():
        nodes.reading.notes.append(
            f"Every node of {nodes.name} is a centroid, so routes may pass through them."
        )
    elif tell:
        nodes.reading.notes.append(
            f"Routes do not pass through the {centroids.sum():,} centroids of {nodes.name}, "
            f"unless {option('no_through', 'none')}."
        )
    return centroids


def _implied(dialect: Dialect, nodes: Table | None, zones: np.ndarray) -> np.ndarray:
    """The ids of the nodes that the dialect's tool takes for centroids without being told."""
    if dialect.centroids == "zones":
        return zones
    if dialect.centroids == "zone_id" and nodes is not None and "zone" in nodes:
        ids, zone_of_node = nodes.ids("node"), _zone_ids(nodes)
        is_own_zone = zone_of_node == ids.astype(cells.TEXT)
        if (is_own_zone | (zone_of_node == "")).all():
            return ids[is_own_zone]
    return zones[:0]
