"""The graph that routes are sought on."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..values import Structure
from .turns import turns_at


class Star(NamedTuple):
    """A forward star: the arcs that leave vertex `v` are `arc[first[v] : first[v + 1]]`."""

    first: np.ndarray
    arc: np.ndarray
    end: np.ndarray  # the vertex that each leads to


@dataclass(frozen=True, eq=False, repr=False)
class Graph(Structure):
    """A plain directed graph, in which every path is a route that travellers may take.

    Arcs `0 … n_links - 1` are the links. The rules of travel are built into the shape, so that no
    search needs to know them:

    - A node that may not be passed through becomes two vertices: one that links only leave, and
      one that they only enter.
    - With several modes each node has a vertex for each mode. Further arcs board and alight for
      nothing, and those marked in `switch` change mode.
    - At a node with listed turns each link has a vertex of its own, and each turn allowed is an
      arc. These come last, in the order of `turns`.
    """

    n_vertices: int
    n_links: int
    tail: np.ndarray  # by arc
    head: np.ndarray
    switch: np.ndarray
    source: np.ndarray  # by node: the vertex where its trips begin
    sink: np.ndarray  # by node: the vertex where its trips end
    turns: np.ndarray  # a row of two links for each, the listed turns first
    expanded: np.ndarray  # by link: whether it ends at a node with listed turns

    @classmethod
    def build(
        cls,
        tail: np.ndarray,
        head: np.ndarray,
        through: np.ndarray,
        mode: np.ndarray,
        turns: np.ndarray,
        banned_turns: np.ndarray,
    ) -> Self:
        expanded = np.zeros(len(through), bool)
        expanded[head[turns[:, 0]]] = expanded[head[banned_turns[:, 0]]] = True
        graph = cls._layered(tail, head, through & ~expanded, mode)
        if not expanded.any():
            return graph
        turns = turns_at(expanded, tail, head, turns, banned_turns)
        leaving, entering = np.flatnonzero(expanded[tail]), np.flatnonzero(expanded[head])
        own = graph.n_vertices + np.arange(len(leaving) + len(entering), dtype=np.int32)
        tails, heads = graph.tail.copy(), graph.head.copy()
        tails[leaving], heads[entering] = np.split(own, [len(leaving)])
        return replace(
            graph,
            n_vertices=graph.n_vertices + len(own),
            tail=np.r_[tails, graph.tail[leaving], heads[entering], heads[turns[:, 0]]],
            head=np.r_[heads, tails[leaving], graph.head[entering], tails[turns[:, 1]]],
            switch=np.r_[graph.switch, own < 0, mode[turns[:, 0]] != mode[turns[:, 1]]],
            turns=turns,
            expanded=expanded[head],
        )

    @classmethod
    def _layered(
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
            np.empty((0, 2), int),
            np.zeros(n_links, bool),
        )

    @property
    def n_arcs(self) -> int:
        return len(self.tail)

    @property
    def first_turn(self) -> int:
        """The arc of `turns[0]`."""
        return self.n_arcs - len(self.turns)

    def open_arcs(self, links: np.ndarray, turns: np.ndarray | None = None) -> np.ndarray:
        """A mask of the arcs that are left without the `links` and listed `turns` in two masks.

        Both may have a row for each class.
        """
        usable = np.ones((*links.shape[:-1], self.n_arcs), bool)
        usable[..., : self.n_links] = ~links
        if turns is not None:
            usable[..., self.first_turn : self.first_turn + turns.shape[-1]] = ~turns
        return usable

    def star(self, usable: np.ndarray, backward: bool = False) -> Star:
        """The forward star of the `usable` arcs, or their backward star."""
        start, end = (self.head, self.tail) if backward else (self.tail, self.head)
        arcs = np.flatnonzero(usable).astype(np.int32)
        arcs = arcs[np.argsort(start[arcs], kind="stable")]
        return Star(np.searchsorted(start[arcs], np.arange(self.n_vertices + 1)), arcs, end[arcs])

    def between(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The arc from each link in `one` to that in `other`: a turn or a change of mode.

        It is -1 where they need none, and -2 where there is none, as at a banned turn.
        """
        start, end = self.head[one].astype(np.int64), self.tail[other]
        keys = (self.tail.astype(np.int64) * self.n_vertices + self.head)[self.n_links :]
        order = np.argsort(keys)
        wanted, keys = start * self.n_vertices + end, np.r_[keys[order], -1]
        at = np.searchsorted(keys[:-1], wanted)
        found = np.where(keys[at] == wanted, self.n_links + np.r_[order, 0][at], -2)
        return np.where(start == end, -1, found)

    def joins(self, origin: np.ndarray, destination: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """Whether `usable` arcs lead from each origin node to its destination node."""
        tail, head = self.tail[usable], self.head[usable]
        # Mostly all can go by one busy vertex, which shows without the slow import of SciPy.
        hub = np.bincount(tail, minlength=1).argmax()
        ahead, behind = (
            _reached(hub, *arcs, self.n_vertices) for arcs in ((tail, head), (head, tail))
        )
        if (joined := behind[self.source[origin]] & ahead[self.sink[destination]]).all():
            return joined
        from scipy.sparse import csgraph, csr_array

        def adjacency(tail: np.ndarray, head: np.ndarray, n: int) -> csr_array:
            return csr_array((np.ones(len(tail)), (tail, head)), shape=(n, n))

        # Most of a road network is one strong component, so search among the components.
        n, part = csgraph.connected_components(
            adjacency(tail, head, self.n_vertices), connection="strong"
        )
        between = adjacency(part[tail], part[head], n)
        start, end = part[self.source[origin]], part[self.sink[destination]]
        order = np.argsort(start, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(start[order])) + 1):
            if len(group):
                seen = np.zeros(n, bool)
                seen[csgraph.breadth_first_order(between, start[group[0]], True, False)] = True
                joined[group] = seen[end[group]]
        return joined


def _reached(start: np.integer, tail: np.ndarray, head: np.ndarray, n_vertices: int) -> np.ndarray:
    """The vertices within 200 arcs of `start`."""
    seen = np.arange(n_vertices) == start
    for _ in range(200):
        if not len(new := head[seen[tail] & ~seen[head]]):
            break
        seen[new] = True
    return seen
