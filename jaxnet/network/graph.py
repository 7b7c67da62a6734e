"""The graph that routes are sought on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..values import Structure


@dataclass(frozen=True, eq=False, repr=False)
class Graph(Structure):
    """A plain directed graph, in which every path is a route that travellers may take.

    Arcs `0 … n_links - 1` are the links. The rules of travel are built into the shape, so that no
    search needs to know them:

    - A node that may not be passed through becomes two vertices: one that links only leave, and
      one that they only enter.
    - With several modes each node has a vertex for each mode. Further arcs board and alight for
      nothing, and those marked in `switch` change mode at the class's `switch_cost`.
    """

    n_vertices: int
    n_links: int
    tail: np.ndarray  # by arc
    head: np.ndarray
    switch: np.ndarray
    source: np.ndarray  # by node: the vertex where its trips begin
    sink: np.ndarray  # by node: the vertex where its trips end

    @classmethod
    def build(
        cls, tail: np.ndarray, head: np.ndarray, through: np.ndarray, mode: np.ndarray
    ) -> Self:
        n, n_links = len(through), len(tail)
        nodes = np.arange(n)
        modes = np.unique(mode)
        if len(modes) <= 1:
            source = np.where(through, nodes, n + np.cumsum(~through) - 1)
            tails, heads, switches = [source[tail]], [head], [False]
            n_vertices = n + int(np.sum(~through))
        else:
            source, layer = n + nodes, (2 + np.searchsorted(modes, mode)) * n
            tails = [np.where(through[tail], layer + tail, source[tail])]
            heads = [np.where(through[head], layer + head, head)]
            switches = [False]
            n_vertices = (2 + len(modes)) * n
            used = np.isin(np.arange(n_vertices), [tails[0], heads[0]]).reshape(-1, n)
            for k in range(2, len(used)):
                for start, end in [(1, k), *((k, j) for j in range(len(used)) if j not in (1, k))]:
                    at = nodes[used[k] & used[end]] if end >= 2 else nodes[used[k]]
                    tails.append(start * n + at)
                    heads.append(end * n + at)
                    switches.append(min(start, end) >= 2)
        return cls(
            n_vertices,
            n_links,
            np.concatenate(tails).astype(np.int32),
            np.concatenate(heads).astype(np.int32),
            np.repeat(switches, [len(part) for part in tails]),
            source.astype(np.int32),
            nodes.astype(np.int32),
        )

    def arc_cost(self, link_cost: np.ndarray, switch_cost: float) -> np.ndarray:
        """One class's cost of each arc."""
        return np.concatenate([link_cost, switch_cost * self.switch[self.n_links :]])

    def open_arcs(self, banned: np.ndarray) -> np.ndarray:
        """Which arcs one class may use, given its banned links."""
        return np.concatenate([~banned, np.ones(len(self.tail) - self.n_links, bool)])

    def joins(self, origin: np.ndarray, destination: np.ndarray, banned: np.ndarray) -> np.ndarray:
        """Whether a route leads from each origin node to its destination node."""
        from scipy.sparse import csgraph, csr_array

        def adjacency(tail: np.ndarray, head: np.ndarray, n: int) -> csr_array:
            return csr_array((np.ones(len(tail)), (tail, head)), shape=(n, n))

        usable = self.open_arcs(banned)
        tail, head = self.tail[usable], self.head[usable]
        # Most of a road network is one strong component, so search among the components.
        n, part = csgraph.connected_components(
            adjacency(tail, head, self.n_vertices), connection="strong"
        )
        between = adjacency(part[tail], part[head], n)
        start, end = part[self.source[origin]], part[self.sink[destination]]
        order = np.argsort(start, kind="stable")
        joined = np.zeros(len(start), bool)
        for group in np.split(order, np.flatnonzero(np.diff(start[order])) + 1):
            if len(group):
                seen = np.zeros(n, bool)
                seen[csgraph.breadth_first_order(between, start[group[0]], True, False)] = True
                joined[group] = seen[end[group]]
        return joined
