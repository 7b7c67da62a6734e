"""Signs that a network which reads without fault is not the one that was meant."""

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
_AMPLE = 9000  # a capacity that only connectors and the widest roads have


def warn_of_lookalikes(table: Table, network: Network) -> None:
    """`WEST` for `west` makes a new node, and so cuts a road without any fault."""
    layout, rows = network.layout, slice(table.size)
    kinds = {
        "nodes": (layout.node_ids, network.from_node, network.to_node),
        "links": (layout.link_ids, layout.link_ids),
        "modes": (layout.mode, layout.mode),
    }
    for kind, (ids, *uses) in kinds.items():
        for group in lookalikes(ids.tolist())[:8] if ids.dtype == object else ():
            at = [np.any([use[rows] == name for use in uses], axis=0) for name in group]
            table.warn(
                min(at, key=np.sum),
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
    zone, usable = positions(layout.node_ids, zones) >= 0, open_.copy()
    for near, far in (layout.tail, layout.head), (layout.head, layout.tail):
        usable &= _reached(zone, near[open_], far[open_])[near]
    if zone.any() and (dead := (open_ & ~usable)[: table.size]).any():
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
    layout, n, time = network.layout, network.n_nodes, host(network.free_flow_time)
    trips = pairs.trips.sum(axis=0)
    if not suspect.any() or not trips.any():
        return
    from scipy.sparse import csgraph

    origin, destination = (positions(ids, layout.node_ids) for ids in pairs[:2])
    origins = np.unique(origin)
    sampled = origins[:: -(-len(origins) // _SAMPLED)]
    row = positions(origin, sampled)
    row, destination, trips = (each[row >= 0] for each in (row, destination, trips))
    costs = []
    for closed in ~layout.through, ~layout.through | suspect:
        source = np.arange(n) + n * closed  # a closed node is left from a copy that none enters
        graph = _graph(source[layout.tail[open_]], layout.head[open_], time[open_], 2 * n)
        costs.append(csgraph.dijkstra(graph, indices=source[sampled])[row, destination])
    cut, needed = costs[0] < costs[1] * (1 - 1e-9), np.isinf(costs[1]) & np.isfinite(costs[0])
    cut &= ~needed & (sampled[row] != destination)
    if trips[cut].sum() > trips[needed].sum():  # a zone that has to be passed is a junction
        share = 100 * trips[cut].sum() / trips.sum()
        about = "About " * (len(sampled) < len(origins))
        table.reading.warn(
            "routes_through_zones",
            f"{about}{float(f'{share:.2g}'):g}% of trips have a quickest route "
            f"through other zones, whose nodes look like centroids but are not declared so "
            f"({some(layout.node_ids[suspect], 4)}). To stop that, set "
            f'{option("no_through", "zones")}; to allow it, "none".',
            share=float(share / 100),
            nodes=layout.node_ids[suspect].tolist(),
        )


def look_like_centroids(network: Network, zones: np.ndarray, own_nodes: np.ndarray) -> np.ndarray:
    """A mask of the zones that a route could cross, and that have a sign of being centroids.

    The signs are: being among `own_nodes`, those that are alone in a zone; links that are all like
    connectors; and, as custom has it, ids that are the lowest and stand apart from the rest.
    """
    layout, n = network.layout, network.n_nodes
    zone = (positions(layout.node_ids, zones) >= 0) & layout.through
    connector = (host(network.free_flow_time) == 0) | (host(network.capacity) >= _AMPLE)
    for name, column in layout.columns.items():
        if column.dtype == object and name.endswith(("type", "type_name", "class")):
            kinds = [k for k in set(column) if "connect" in k.lower() or "centroid" in k.lower()]
            connector |= np.isin(column, kinds)
        elif "connect" in name and column.dtype != object:
            connector |= column == 1
    ends = np.r_[layout.tail, layout.head]
    ids, lowest = layout.node_ids, np.flatnonzero(zone).max(initial=0) + 1
    if zone.all():
        return ~zone
    apart = lowest < n and ids.dtype != object and ids[lowest] > ids[lowest - 1] + 1
    if not ((apart or n >= max(50, 2 * lowest)) and zone.sum() > 0.75 * lowest):
        joined = (np.bincount(ends, np.tile(~connector, 2), n) == 0) & ~connector.all()
        zone &= joined | (positions(ids, own_nodes) >= 0)
    neighbours = np.unique(ends * n + np.r_[layout.head, layout.tail]) // n
    return zone & (np.bincount(neighbours, minlength=n) > 1)


def _graph(tail: np.ndarray, head: np.ndarray, cost: np.ndarray | float, n: int) -> "csr_array":
    """A sparse matrix would add parallel links up, so this keeps the cheapest of each."""
    from scipy.sparse import csr_array

    cost = np.broadcast_to(cost, tail.shape)
    order = np.argsort(cost, kind="stable")
    kept = order[np.unique((tail.astype(np.int64) * n + head)[order], return_index=True)[1]]
    return csr_array((cost[kept], (tail[kept], head[kept])), shape=(n, n))
