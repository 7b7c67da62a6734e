"""Where each zone's trips begin and end, and which nodes routes may not pass."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, Message, some
from ...network.ids import as_ids, positions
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
        if (
            np.sum(ids == mark) > 1
            and not (nodes.ids("node")[ids == mark].astype(str) == mark).any()
        ):
            ids[ids == mark] = ""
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
    inside: dict[str, list[Hashable]] = {}
    centroids: dict[str, list[Hashable]] = {}
    rows = zip(nodes.ids("node").tolist(), _zone_ids(nodes).tolist(), marked(nodes), strict=True)
    for node, zone, mark in rows:
        if zone:
            inside.setdefault(zone, []).append(node)
            if mark:
                centroids.setdefault(zone, []).append(node)
    loaded = inside | centroids
    unknown = [zone for zone in wanted if zone not in loaded]
    several = [zone for zone in wanted if len(loaded.get(zone, ())) > 1]
    own = [zone for zone in wanted if zone in map(str, loaded.get(zone, ()))]
    agree = 2 * len(own) > len(wanted)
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
    if unknown or (set(several) - set(centroids) and not dialect.loads_every_node):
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


class Centroids(NamedTuple):
    """The nodes that routes may not pass."""

    ids: np.ndarray
    settled: bool  # whether the source or the user has said which they are, if any
    implied: np.ndarray  # those more that the dialect implies, unless trips need to pass them


def read_centroids(
    options: Mapping[str, Any],
    first_thru_node: float | None,
    nodes: Table | None,
    dialect: Dialect,
    zones: np.ndarray,
    present: np.ndarray,
) -> Centroids:
    """Those among the nodes `present`. `zones` are the nodes of the trips' zones."""
    chosen, none = options.get("no_through"), present[:0]
    if chosen == "none":
        return Centroids(none, True, none)
    closed = listed = np.zeros(len(present), bool)
    if chosen is not None and chosen != "zones":
        if len(unknown := np.asarray(chosen, object)[positions(chosen, present) < 0]):
            raise InputError(
                Message(
                    "unknown_no_through_nodes",
                    f"no link touches {some(unknown)} in no_through. Correct the ids.",
                    nodes=list(unknown),
                )
            )
        listed = positions(present, as_ids(chosen)) >= 0
    if (first := options.get("first_thru_node", first_thru_node)) is not None:
        if present.dtype != object:
            closed = (present < first) & (first > 1)
        elif chosen is None:
            raise InputError(
                Message(
                    "first_through_node_needs_numbers",
                    "a first through node needs whole numbers as ids. Use no_through.",
                )
            )
    elif nodes is not None and (mask := marked(nodes)).any():
        closed = positions(present, nodes.ids("node")[mask]) >= 0
        nodes.reading.notes += (chosen is None) * [
            f"Every node of {nodes.name} is a centroid, so routes may pass through them."
            if closed.all()
            else f"Routes do not pass through the {closed.sum():,} centroids of {nodes.name}, "
            f"unless {option('no_through', 'none')}."
        ]
    settled = bool(first is not None or chosen is not None or closed.any())
    closed &= first is not None or not closed.all()
    if chosen == "zones":
        closed |= positions(present, zones) >= 0
    elif chosen is not None:  # a list that adds no node can only be meant to open the others
        closed = closed | listed if (listed & ~closed).any() else listed
    implied = zones if dialect.centroids == "zones" else none
    if dialect.centroids == "zone_id" and nodes is not None and "zone" in nodes:
        ids, of_node = nodes.ids("node"), _zone_ids(nodes)
        if ((own := of_node == ids.astype(cells.TEXT)) | (of_node == "")).all():
            implied = ids[own]
    among = (positions(present, implied) >= 0) & (not settled)
    return Centroids(present[closed], settled, none if among.all() else present[among])
