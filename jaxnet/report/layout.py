"""Where to draw the network: by its coordinates and shapes, or laid out where it has none."""

from typing import NamedTuple

import numpy as np

from ..io.tables.gis import WGS84
from ..network.links import Network
from ..values import host

_DISTANCES = 300_000  # nodes × pivots; small networks make every node a pivot
_LEAST_PIVOTS = 24


class Placement(NamedTuple):
    xy: np.ndarray  # by node, centred, with the longer side of length 1 and north up
    lane: np.ndarray  # by link: 0, or 1, 2, ... for further links between the same nodes
    schematic: bool  # whether the places were made up
    bends: dict[int, np.ndarray]  # by link that has some: its points between its nodes, like `xy`


def plan(network: Network) -> Placement:
    layout = network.layout
    xy = layout.coordinates
    known = np.zeros(network.n_nodes, bool) if xy is None else np.isfinite(xy).all(axis=1)
    schematic = xy is None or known.mean() < 0.5 or not np.ptp(xy[known], axis=0).any()
    if xy is None or schematic:
        xy, shapes = _laid_out(network), {}
    else:
        drawn = enumerate(layout.geometry or ())
        shapes = {link: line[1:-1] for link, line in drawn if line is not None and len(line) > 2}
        xy = _filled(xy, known, layout.tail, layout.head)
        xy = _projected(np.concatenate([xy, *shapes.values()]), layout.crs)
    low, high = xy.min(axis=0), xy.max(axis=0)
    xy = (xy - (low + high)[None] / 2) / (max(high - low) or 1)

    sizes = [network.n_nodes, *map(len, shapes.values())]
    xy, *bends = np.split(xy, np.cumsum(sizes)[:-1])
    lane = _lanes(network, shaped=list(shapes))
    return Placement(xy, lane, bool(schematic), dict(zip(shapes, bends, strict=True)))


def _lanes(network: Network, shaped: list[int]) -> np.ndarray:
    """By link: how many earlier links run straight between the same two nodes."""
    ends = network.layout.tail.astype(np.int64) * network.n_nodes + network.layout.head
    ends[shaped] = -1 - np.arange(len(shaped))  # a link with a shape lies on no other
    order = np.argsort(ends, kind="stable")
    first_alike = np.searchsorted(ends[order], ends[order])
    lane = np.empty(network.n_links, int)
    lane[order] = np.arange(network.n_links) - first_alike
    return lane


def _filled(xy: np.ndarray, known: np.ndarray, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Nodes with no coordinates stand amid their neighbours."""
    xy, known = np.where(known[:, None], xy, xy[known].mean(axis=0)), known.copy()
    node, other = np.r_[tail, head], np.r_[head, tail]
    while (reached := ~known[node] & known[other]).any():
        count = np.bincount(node[reached], minlength=len(xy))
        for axis in xy.T:
            total = np.bincount(node[reached], axis[other[reached]], len(xy))
            axis[count > 0] = total[count > 0] / count[count > 0]
        known |= count > 0
    return xy


def _projected(xy: np.ndarray, crs: str | None) -> np.ndarray:
    """Longitude shrinks toward the poles. Degrees show as a small range far from the origin."""
    centre, extent = xy.mean(axis=0), np.ptp(xy, axis=0).max()
    could_be_degrees = (abs(xy) <= [180, 90]).all()
    looks_like_a_region = extent < min(8, abs(centre).max() / 2)
    if could_be_degrees and (crs == WGS84 or looks_like_a_region):
        return xy * [np.cos(np.radians(centre[1])), 1]
    return xy


def _laid_out(network: Network) -> np.ndarray:
    """Pivot MDS (Brandes and Pich, 2007), then stress majorisation over pivots and links."""
    layout, n = network.layout, network.n_nodes
    length = host(network.length if np.any(host(network.length)) else network.free_flow_time)
    typical = np.median(length[length > 0]) if length.any() else 1.0
    # A diagram of a few links is clearest with them all alike; a city looks more like itself.
    length = np.clip(length / typical, 0.3, 8) if n > 100 else np.ones_like(length)
    pivots, distance = _from_pivots(n, layout.tail, layout.head, length)
    places = _by_scaling(pivots, distance)
    places = _with_less_stress(places, network, length, pivots, distance)
    return np.stack([places.real, places.imag], axis=1)


def _by_scaling(pivots: list[int], distance: np.ndarray) -> np.ndarray:
    """First places, as complex numbers, from the two main axes of the distances to the pivots."""
    n = len(distance)
    square = distance**2
    centred = square - square.mean(axis=0) - square.mean(axis=1)[:, None] + square.mean()
    axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    z = axes[:, :2] * np.sqrt(sizes[:2]) @ [1, 1j] if n > 1 else np.zeros(1, complex)
    z *= distance.mean() / (abs(z[:, None] - z[pivots]).mean() or 1)
    z += np.random.default_rng(0).normal(0, 0.05, (n, 2)) @ [1, 1j]  # to part twins
    return z


def _with_less_stress(
    z: np.ndarray, network: Network, length: np.ndarray, pivots: list[int], distance: np.ndarray
) -> np.ndarray:
    """Move each node toward where its distances to the pivots and its neighbours would be right."""
    layout, n = network.layout, network.n_nodes
    node = np.r_[np.repeat(np.arange(n), len(pivots)), layout.tail, layout.head]
    other = np.r_[np.tile(pivots, n), layout.head, layout.tail]
    wanted = np.r_[distance.ravel(), length, length]
    weight = np.where(node == other, 0, 1 / np.maximum(wanted, 0.3) ** 2)
    weight[: distance.size] *= n / len(pivots) / 2  # a pivot speaks for the nodes around it
    total = np.bincount(node, weight, n) + 1e-12
    n_steps = int(np.clip(4e6 // len(node), 8, 200))  # about as much work for any network
    for _ in range(n_steps):
        apart = z[node] - z[other]
        pull = weight * (z[other] + wanted * apart / (abs(apart) + 1e-12))
        target = (np.bincount(node, pull.real, n) + 1j * np.bincount(node, pull.imag, n)) / total
        z = z + 0.8 * (target - z)  # all nodes move at once, so a whole step would overshoot
    return z


def _from_pivots(
    n: int, tail: np.ndarray, head: np.ndarray, length: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """Nodes far from one another, and every node's distance to each."""
    from scipy.sparse import csgraph, csr_array

    first = np.unique(tail.astype(np.int64) * n + head, return_index=True)[1]
    graph = csr_array((length[first], (tail[first], head[first])), shape=(n, n))
    graph = graph.maximum(graph.T)
    pivots, rows, nearest = [], [], np.full(n, np.inf)
    for _ in range(min(n, 100, max(_LEAST_PIVOTS, _DISTANCES // n))):
        pivots.append(int(nearest.argmax()))
        rows.append(csgraph.dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    distance = np.stack(rows, axis=1)
    joined = np.isfinite(distance)
    return pivots, np.where(joined, distance, 1 + distance[joined].max())
