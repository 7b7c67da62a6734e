"""Shortest-path trees, corrected from one set of costs to the next."""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from ....compiling.kernels import subroutine

if TYPE_CHECKING:  # a process that only compiles kernels has no need of JAX
    from ....network.graph import Graph

_ROUNDING = 1e-15


class ForwardStars(NamedTuple):
    """A graph with each vertex's arcs listed. Unsigned indices spare numba a test for sign."""

    tail: np.ndarray
    head: np.ndarray
    first_out: np.ndarray
    out: np.ndarray
    first_in: np.ndarray
    into: np.ndarray

    @classmethod
    def of(cls, graph: "Graph") -> Self:
        parts = [graph.tail, graph.head]
        for end in (graph.tail, graph.head):
            first = np.append(0, np.cumsum(np.bincount(end, minlength=graph.n_vertices)))
            parts += [first, np.argsort(end, kind="stable")]
        return cls(*(part.astype(np.uint32) for part in parts))


class Forest(NamedTuple):
    """A tree for each commodity: one group of classes leaving one origin."""

    root: np.ndarray
    size: np.ndarray  # how many vertices it reaches; 0 before the first search
    parent: np.ndarray  # commodity by vertex: the arc that leads there
    order: np.ndarray  # the vertices reached, roughly nearest first


class Labels(NamedTuple):
    """Scratch for one tree, by vertex."""

    label: np.ndarray
    rank: np.ndarray
    stale: np.ndarray
    heap: np.ndarray
    place: np.ndarray  # in the heap, from 1
    mass: np.ndarray  # the trips that pass through

    @classmethod
    def of(cls, stars: ForwardStars) -> Self:
        n = len(stars.first_in)
        rank, heap, place = np.zeros((3, n), np.uint32)
        return cls(np.zeros(n), rank, np.zeros(n, bool), heap, place, np.zeros(n))


@subroutine
def relabel(stars: ForwardStars, forest: Forest, k: int, cost: np.ndarray, labels: Labels) -> int:
    """Label a tree as it stands and put parents first. Return a vertex on a cycle, or -1."""
    label, rank, old = labels.label, labels.rank, labels.heap
    parent, order, n = forest.parent[k], forest.order[k], forest.size[k]
    for v in range(len(label)):
        label[v], rank[v] = np.inf, 0
    for i in range(n):
        old[i] = order[i]
    label[order[0]], rank[order[0]], done = 0.0, 0, 1
    for i in range(1, n):
        v, end = old[i], done
        while label[v] == np.inf:  # stack `v` and its unlabelled ancestors at the far end
            if end == n:
                return v
            end += 1
            order[n - end + done] = v
            v = stars.tail[parent[v]]
        for j in range(n - end + done, n):
            v = order[j]
            label[v] = label[stars.tail[parent[v]]] + cost[parent[v]]
            order[done], rank[v] = v, done
            done += 1
    return -1


@subroutine
def shortest_tree(
    stars: ForwardStars, forest: Forest, k: int, cost: np.ndarray, labels: Labels, slack: float
) -> int:
    """Make tree `k` a shortest one. Return a vertex behind a cycle of negative cost, or -1.

    Vertices are rescanned in their old order, and only where a label fell. Those that fall after
    their turn wait in a heap, which from a cold start makes this Dijkstra's method.
    """
    label, rank, stale, heap, place, _ = labels
    tail, head = stars.tail, stars.head
    parent, order, root = forest.parent[k], forest.order[k], forest.root[k]
    if forest.size[k] == 0:
        for v in range(len(label)):
            label[v], rank[v] = np.inf, 0
        label[root], order[0], stale[0], forest.size[k] = 0.0, root, True, 1
    else:
        looped = relabel(stars, forest, k, cost, labels)
        if looped >= 0:
            return looped
        for a in range(len(cost)):
            if label[tail[a]] + cost[a] < label[head[a]]:
                stale[rank[tail[a]]] = True
    waiting, scans = np.int64(0), 0
    for i in range(forest.size[k]):
        if not stale[i]:
            continue
        stale[i], v = False, order[i]
        while True:
            for position in range(stars.first_out[v], stars.first_out[v + 1]):
                a = stars.out[position]
                j, reach = head[a], label[v] + cost[a]
                if not reach + _ROUNDING * abs(reach) + slack < label[j]:
                    continue
                if label[j] == np.inf:
                    order[forest.size[k]] = j
                    forest.size[k] += 1
                label[j], parent[j] = reach, a
                if j == root:
                    return j
                if rank[j] > i:
                    stale[rank[j]] = True
                else:
                    waiting = _push(label, heap, place, waiting, j)
            if waiting == 0:
                break
            v = _pop(label, heap, place, waiting)
            waiting -= 1
            scans += 1
            if scans > len(label):  # more scans than vertices: do the parents still reach the root?
                scans, j = 0, v
                for _ in range(len(label)):
                    j = j if j == root else tail[parent[j]]
                if j != root:
                    return j
    return -1


@subroutine
def _push(label: np.ndarray, heap: np.ndarray, place: np.ndarray, size: int, v: int) -> int:
    """Add `v` to the heap, or raise it there. Return the heap's size."""
    size += place[v] == 0
    at = np.int64(place[v]) or size
    while at > 1 and label[heap[at >> 1]] > label[v]:
        heap[at] = heap[at >> 1]
        place[heap[at]] = at
        at >>= 1
    heap[at], place[v] = v, at
    return size


@subroutine
def _pop(label: np.ndarray, heap: np.ndarray, place: np.ndarray, size: int) -> int:
    first, last, at = heap[1], heap[size], 1
    while 2 * at < size:
        child = 2 * at + (label[heap[2 * at + 1]] < label[heap[2 * at]])
        if label[heap[child]] >= label[last]:
            break
        heap[at], place[heap[child]] = heap[child], at
        at = child
    heap[at], place[last] = last, at
    place[first] = 0
    return first
