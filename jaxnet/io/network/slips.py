"""Signs that a network which reads without fault is not the one that was meant."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ...errors import some
from ...network.ids import positions
from ...network.links import Network
from ...values import host
from ..demand.pairs import Pairs
from ..reading import option
from ..tables.cells import lookalikes
from ..tables.table import Table

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SAMPLED = 32  # origins, to judge how many trips cross centroids
_GROUPS_TOLD = 8  # of ids that look alike
_AMPLE = 9000  # a capacity that only connectors and the widest roads have


def warn_of_lookalikes(table: Table, network: Network) -> None:
    """`WEST` for `west` makes a new node, and so cuts a road without any fault."""
    layout, rows = network.layout, slice(table.size)
    # For each kind of id: all of them, and the columns by link that hold them.
    kinds = {
        "nodes": (layout.node_ids, [network.from_node, network.to_node]),
        "links": (layout.link_ids, [layout.link_ids]),
        "modes": (layout.mode, [layout.mode]),
    }
    for kind, (ids, columns) in kinds.items():
        if ids.dtype != object:
            continue
        for group in lookalikes(ids.tolist())[:_GROUPS_TOLD]:
            uses = [np.any([column[rows] == name for column in columns], axis=0) for name in group]
            table.warn(
                min(uses, key=np.sum),  # the rarest spelling is the likeliest slip
                "lookalike_ids",
                f"{' and '.join(map(repr, group))} were read "
                f"as different {kind}, but differ only in case, spacing or punctuation. If they "
                "are one, spell them alike.",
                kind=kind,
                ids=list(group),
            )


def warn_of_dead_links(
    table: Table, network: Network, zones: np.ndarray, open_: np.ndarray, usual: float
) -> None:
    """Links that lie on no route from a zone to a zone. Up to the `usual` share get only a note."""
    layout = network.layout
    zone = positions(layout.node_ids, zones) >= 0
    from_a_zone = _reached(zone, layout.tail[open_], layout.head[open_])
    to_a_zone = _reached(zone, layout.head[open_], layout.tail[open_])
    usable = from_a_zone[layout.tail] & to_a_zone[layout.head]
    dead = (open_ & ~usable)[: table.size]  # the links after those are connectors that we added
    if zone.any() and dead.any():
        message = table.about(
            dead,
            "unreachable_link",
            "no trip can use the link, as no route leads to it from a zone, "
            "or from it to a zone. Check the ids of its nodes, and its direction.",
        )
        if dead.mean() > usual:
            table.reading.warnings.append(message)
        else:
            table.reading.notes.append(message)


def _reached(start: np.ndarray, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """A mask of the nodes that a route leads to from those in the mask `start`."""
    seen = start.copy()
    for _ in range(200):  # enough for most networks, which saves importing SciPy
        if not len(new := head[seen[tail] & ~seen[head]]):
            return seen
        seen[new] = True
    from scipy.sparse import csgraph

    graph = _graph(tail, head, 1.0, len(seen))
    return np.isfinite(csgraph.dijkstra(graph, indices=np.flatnonzero(seen), min_only=True))


def warn_of_crossings(
    table: Table, network: Network, suspect: np.ndarray, pairs: Pairs, open_: np.ndarray
) -> None:
    """Say what share of trips save time by cutting through the nodes in the mask `suspect`."""
    layout = network.layout
    trips = pairs.trips.sum(axis=0)
    if not suspect.any() or not trips.any():
        return
    origin = positions(pairs.origin, layout.node_ids)
    destination = positions(pairs.destination, layout.node_ids)
    origins = np.unique(origin)
    sampled = origins[:: math.ceil(len(origins) / _SAMPLED)]
    in_sample = np.isin(origin, sampled)
    origin, destination, trips = origin[in_sample], destination[in_sample], trips[in_sample]

    row = positions(origin, sampled)
    crossing = _quickest(network, open_, ~layout.through, sampled)[row, destination]
    avoiding = _quickest(network, open_, ~layout.through | suspect, sampled)[row, destination]
    must_cross = np.isinf(avoiding) & np.isfinite(crossing)
    saves_time = (crossing < avoiding * (1 - 1e-9)) & ~must_cross & (origin != destination)
    if trips[saves_time].sum() > trips[must_cross].sum():  # a zone to be passed is a junction
        share = 100 * trips[saves_time].sum() / trips.sum()
        about = "About " if len(sampled) < len(origins) else ""
        table.reading.warn(
            "routes_through_zones",
            f"{about}{float(f'{share:.2g}'):g}% of trips have a quickest route "
            f"through other zones, whose nodes look like centroids but are not declared so "
            f"({some(layout.node_ids[suspect], 4)}). To stop that, set "
            f'{option("no_through", "zones")}; to allow it, "none".',
            share=float(share / 100),
            nodes=layout.node_ids[suspect].tolist(),
        )


def _quickest(
    network: Network, open_: np.ndarray, no_through: np.ndarray, origins: np.ndarray
) -> np.ndarray:
    """Free-flow times, origin by node, on routes that pass no node in the mask `no_through`."""
    from scipy.sparse import csgraph

    layout, n = network.layout, network.n_nodes
    source = np.arange(n) + n * no_through  # such a node is left from a copy that none enters
    time = host(network.free_flow_time)
    graph = _graph(source[layout.tail[open_]], layout.head[open_], time[open_], 2 * n)
    return csgraph.dijkstra(graph, indices=source[origins])


def look_like_centroids(network: Network, zones: np.ndarray, own_nodes: np.ndarray) -> np.ndarray:
    """A mask of the zones that a route could cross, and that have a sign of being centroids.

    The signs are: being among `own_nodes`, those that are alone in a zone; links that are all like
    connectors; and, as custom has it, ids that are the lowest and stand apart from the rest.
    """
    layout = network.layout
    suspect = (positions(layout.node_ids, zones) >= 0) & layout.through
    if suspect.all():  # routes must pass some of them
        return np.zeros(network.n_nodes, bool)
    if not _numbered_first(layout.node_ids, suspect):
        suspect &= _has_only_connectors(network) | (positions(layout.node_ids, own_nodes) >= 0)
    return suspect & (_count_neighbours(network) > 1)


def _numbered_first(ids: np.ndarray, is_zone: np.ndarray) -> bool:
    """Whether the zones are most of the lowest ids, and a gap or many junctions come after them."""
    n_lowest = np.flatnonzero(is_zone).max(initial=0) + 1  # the nodes up to the last zone
    has_gap = n_lowest < len(ids) and ids.dtype != object and ids[n_lowest] > ids[n_lowest - 1] + 1
    has_many_more = len(ids) >= max(50, 2 * n_lowest)
    return bool((has_gap or has_many_more) and is_zone.sum() > 0.75 * n_lowest)


def _has_only_connectors(network: Network) -> np.ndarray:
    """A mask of the nodes whose links all take no time, have ample room or are named connectors."""
    layout = network.layout
    connector = (host(network.free_flow_time) == 0) | (host(network.capacity) >= _AMPLE)
    for name, column in layout.columns.items():
        if column.dtype == object and name.endswith(("type", "type_name", "class")):
            kinds = [k for k in set(column) if "connect" in k.lower() or "centroid" in k.lower()]
            connector |= np.isin(column, kinds)
        elif "connect" in name and column.dtype != object:
            connector |= column == 1
    if connector.all():  # then it is no sign of anything
        return np.zeros(network.n_nodes, bool)
    ends_of_roads = np.concatenate([layout.tail[~connector], layout.head[~connector]])
    return np.bincount(ends_of_roads, minlength=network.n_nodes) == 0


def _count_neighbours(network: Network) -> np.ndarray:
    """By node: how many nodes a link joins it to, in either direction."""
    layout, n = network.layout, network.n_nodes
    node = np.concatenate([layout.tail, layout.head]).astype(np.int64)
    other = np.concatenate([layout.head, layout.tail])
    distinct_pairs = np.unique(node * n + other)
    return np.bincount(distinct_pairs // n, minlength=n)


def _graph(tail: np.ndarray, head: np.ndarray, cost: np.ndarray | float, n: int) -> "csr_array":
    """A sparse matrix would add parallel links up, so this keeps the cheapest of each."""
    from scipy.sparse import csr_array

    cost = np.broadcast_to(cost, tail.shape)
    order = np.argsort(cost, kind="stable")
    node_pair = tail.astype(np.int64) * n + head
    _, cheapest = np.unique(node_pair[order], return_index=True)
    kept = order[cheapest]
    return csr_array((cost[kept], (tail[kept], head[kept])), shape=(n, n))
