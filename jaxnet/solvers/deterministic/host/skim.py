"""A skim: every origin's shortest paths at fixed costs, and how much dearer its flows are."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from ....compiling.kernels import cores, kernel
from .trees import Forest, ForwardStars, Labels, relabel, shortest_tree

_Result = TypeVar("_Result")
_BLOCKS = 8
_BLOCK_SIZE = 100_000  # commodities times arcs that are worth a block of their own


class Commodities(NamedTuple):
    """Commodity `k` is group `k // origins` leaving origin `k % origins`."""

    first: np.ndarray  # by origin, into `pair`
    pair: np.ndarray  # the pairs in order of origin
    sink: np.ndarray  # by pair
    group: np.ndarray  # by class
    offset: np.ndarray  # group by arc; infinite where banned
    top: np.ndarray  # the most volume in each market, class by pair; no rows if demand is fixed
    flow: np.ndarray  # commodity by arc
    least: np.ndarray  # the cost of the shortest route, group by pair


class Skim(NamedTuple):
    excess: np.ndarray  # by group: the cost of its flow beyond shortest routes
    volume: np.ndarray  # group by arc
    off_tree: np.ndarray  # where in `Commodities.flow`, flattened, flow is off its tree


class NegativeCycle(Exception):
    """Its argument lists the cycle's arcs."""


def skim(
    stars: ForwardStars,
    forest: Forest,
    demands: Commodities,
    time: np.ndarray,
    commodities: np.ndarray,
    trips: np.ndarray | None = None,
) -> Skim:
    """Correct the trees of some commodities, and load on them any `trips`, group by pair."""
    cost = time[None, : demands.offset.shape[1]] + demands.offset
    # Rounding can bring a cycle whose subsidies just cancel its times this far below zero.
    slack = -1e-15 * min(demands.offset.min(), 0.0)
    trips = np.zeros((0, 0)) if trips is None else trips

    def visit(block: np.ndarray) -> Skim:
        labels, sums = Labels.of(stars), (np.zeros(len(cost)), np.zeros(cost.shape))
        off_tree = np.empty(len(block) * cost.shape[1], np.int64)  # unwritten pages cost nothing
        state = stars, forest, labels, demands
        k, vertex, count = visit_block(*state, cost, slack, block, trips, *sums, off_tree)
        if k >= 0:
            cycle = _cycle_behind(stars, forest.parent[k], vertex)
            # Leave a sound tree, for a caller that goes on with other costs.
            forest.size[k], state = 0, (stars, forest, Labels.of(stars), demands)
            visit_block(*state, np.abs(cost), 0.0, np.array([k]), np.zeros((0, 0)), *sums, off_tree)
            raise NegativeCycle(cycle)
        return Skim(*sums, off_tree[:count].copy())

    blocks = split_commodities(commodities, cost.shape[1])
    excess, volume, off_tree = zip(*in_threads(visit, blocks), strict=True)
    return Skim(np.sum(excess, axis=0), np.sum(volume, axis=0), np.concatenate(off_tree))


def split_commodities(commodities: np.ndarray, n_arcs: int) -> list[np.ndarray]:
    """Blocks that depend on the problem alone, so that no result depends on the threads."""
    n_blocks = min(_BLOCKS, len(commodities), 1 + len(commodities) * n_arcs // _BLOCK_SIZE)
    return np.array_split(commodities, n_blocks) if n_blocks > 1 else [commodities]


def in_threads(work: Callable[[np.ndarray], _Result], blocks: list[np.ndarray]) -> list[_Result]:
    """`work` on each block, with a thread for each core."""
    if len(blocks) == 1:
        return [work(blocks[0])]
    with ThreadPoolExecutor(cores()) as pool:
        futures = [pool.submit(work, block) for block in blocks]
    return [future.result() for future in futures]


def _cycle_behind(stars: ForwardStars, parent: np.ndarray, vertex: int) -> list[int]:
    seen: dict[int, int] = {}
    while vertex not in seen:
        seen[vertex] = int(parent[vertex])
        vertex = int(stars.tail[parent[vertex]])
    return list(seen.values())[list(seen).index(vertex) :]


@kernel(allocates=False)
def visit_block(
    stars: ForwardStars,
    forest: Forest,
    labels: Labels,
    demands: Commodities,
    costs: np.ndarray,
    slack: float,
    block: np.ndarray,
    trips: np.ndarray,
    excess: np.ndarray,
    volume: np.ndarray,
    off_tree: np.ndarray,
) -> tuple[int, int, int]:
    """Return the commodity and vertex behind a negative cycle or -1, and `off_tree`'s length."""
    label, tail, head, count = labels.label, stars.tail, stars.head, 0
    for k in block:
        g, o = divmod(k, len(demands.first) - 1)
        x, parent, cost, total = demands.flow[k], forest.parent[k], costs[g], volume[g]
        pairs = demands.pair[demands.first[o] : demands.first[o + 1]]
        looped = shortest_tree(stars, forest, k, cost, labels, slack)
        if looped < 0 and len(trips):
            looped = relabel(stars, forest, k, cost, labels)
        if looped >= 0:
            return k, looped, count
        parent[forest.root[k]] = len(cost)
        for w in pairs:
            demands.least[g, w] = label[demands.sink[w]]
        if len(trips):
            mass = labels.mass
            for v in range(len(mass)):
                mass[v] = 0.0
            for w in pairs:
                mass[demands.sink[w]] = trips[g, w]
            for i in range(forest.size[k] - 1, 0, -1):
                v = forest.order[k, i]
                x[parent[v]] = mass[v]
                mass[tail[parent[v]]] += mass[v]
        for a in range(len(cost)):
            total[a] += x[a]
            if (x[a] > 0) & (parent[head[a]] != a):
                excess[g] += x[a] * max(label[tail[a]] + cost[a] - label[head[a]], 0.0)
                off_tree[count] = k * len(cost) + a
                count += 1
    return -1, -1, count
