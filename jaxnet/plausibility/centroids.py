"""Routes that cut through zones which look like centroids, but are not declared so."""

from collections.abc import Iterator

import numpy as np

from ..errors import Message, some
from ..io.demand.pairs import Pairs
from ..io.network.zones import lone_nodes
from ..io.reading import option
from ..network.ids import as_ids, positions
from ..network.links import Network
from ..values import host
from .paths import Sample, adjacency
from .roads import Roads

_AMPLE = 9000  # a capacity that only connectors and the widest roads have


def crossings(roads: Roads, pairs: Pairs) -> Iterator[Message]:
    """Say what share of trips save time that way, unless it has been said which are centroids."""
    inputs, layout = roads.inputs, roads.layout
    if inputs.settled or not pairs.trips.any():
        return
    own_nodes = as_ids([]) if inputs.nodes is None else lone_nodes(inputs.nodes)
    if not (suspect := _look_like_centroids(inputs.network, roads.is_zone, own_nodes)).any():
        return
    origin, destination = (positions(ids, layout.node_ids) for ids in pairs[:2])
    sample = Sample.of(origin, destination)
    trips = np.where(origin != destination, pairs.trips.sum(axis=0), 0)[sample.pairs]
    crossing = _quickest(roads, ~layout.through, sample)
    avoiding = _quickest(roads, ~layout.through | suspect, sample)
    must_cross = np.isinf(avoiding) & np.isfinite(crossing)
    saves_time = (crossing < avoiding * (1 - 1e-9)) & ~must_cross
    if trips[saves_time].sum() > trips[must_cross].sum():  # a zone to be passed is a junction
        share = float(trips[saves_time].sum() / pairs.trips[:, sample.pairs].sum())
        words = (
            f"{sample.share(share)} of trips have a quickest route through other zones, whose "
            "nodes look like centroids but are not declared so "
            f"({some(layout.node_ids[suspect], 4)}). To stop that, set "
            f'{option("no_through", "zones")}; to allow it, "none".'
        )
        nodes = layout.node_ids[suspect].tolist()
        yield Message("routes_through_zones", words, share=share, nodes=nodes)


def _quickest(roads: Roads, no_through: np.ndarray, sample: Sample) -> np.ndarray:
    """Free-flow times by pair, on routes that pass no node in the mask `no_through`."""
    from scipy.sparse import csgraph

    layout, network, open_ = roads.layout, roads.inputs.network, ~roads.inputs.links.closed
    n = network.n_nodes
    source = np.arange(n) + n * no_through  # such a node is left from a copy that none enters
    time = host(network.free_flow_time)
    graph = adjacency(source[layout.tail[open_]], layout.head[open_], time[open_], 2 * n)
    least = csgraph.dijkstra(graph, indices=source[sample.origins])
    return np.asarray(least[sample.row, sample.destination])


def _look_like_centroids(
    network: Network, is_zone: np.ndarray, own_nodes: np.ndarray
) -> np.ndarray:
    """A mask of the zones that a route could cross, and that have a sign of being centroids.

    The signs are: being among `own_nodes`, those that are alone in a zone; links that are all like
    connectors; and, as custom has it, ids that are the lowest and stand apart from the rest.
    """
    layout = network.layout
    suspect = is_zone & layout.through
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
