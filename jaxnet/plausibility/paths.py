"""Shortest paths from a sample of origins, which is enough to judge a network by."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..network.graph import Graph
from ..network.ids import positions

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SAMPLED = 32  # origins


class Sample(NamedTuple):
    """The pairs of evenly spaced origins."""

    pairs: np.ndarray  # their positions among all pairs
    origins: np.ndarray  # the distinct ones, as positions of nodes
    row: np.ndarray  # by pair: its origin's place among those
    destination: np.ndarray  # by pair
    is_whole: bool

    @classmethod
    def of(cls, origin: np.ndarray, destination: np.ndarray) -> "Sample":
        every = np.unique(origin)
        origins = every[:: math.ceil(len(every) / _SAMPLED)]
        pairs = np.flatnonzero(np.isin(origin, origins))
        row = positions(origin[pairs], origins)
        return cls(pairs, origins, row, destination[pairs], len(origins) == len(every))

    def least_cost(self, graph: Graph, cost: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """By pair, at costs by arc."""
        from scipy.sparse import csgraph

        arcs = adjacency(graph.tail[usable], graph.head[usable], cost[usable], graph.n_vertices)
        least = csgraph.dijkstra(arcs, indices=graph.source[self.origins])
        return np.asarray(least[self.row, graph.sink[self.destination]])

    def share(self, share: float) -> str:
        """As the subject of a sentence: "About 12%"."""
        return f"{'' if self.is_whole else 'About '}{float(f'{100 * share:.2g}'):g}%"


def adjacency(tail: np.ndarray, head: np.ndarray, cost: np.ndarray | float, n: int) -> "csr_array":
    """A sparse matrix would add parallel links up, so this keeps the cheapest of each."""
    from scipy.sparse import csr_array

    cost = np.broadcast_to(cost, tail.shape)
    order = np.argsort(cost, kind="stable")
    node_pair = tail.astype(np.int64) * n + head
    _, cheapest = np.unique(node_pair[order], return_index=True)
    kept = order[cheapest]
    return csr_array((cost[kept], (tail[kept], head[kept])), shape=(n, n))
