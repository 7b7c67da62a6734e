"""Dijkstra's (1959) search, on a forward star whose costs are not negative."""

import numpy as np

from ..compiling.kernels import kernel
from .heap import drop_first, push


@kernel
def workspace(first: np.ndarray) -> tuple:
    """For `search`: by vertex the distance, the star's entry that leads there, and the order in
    which vertices were reached; then a heap."""
    n, room = len(first) - 1, first[-1] + 2
    labels = np.empty(n), np.empty(n, np.int32), np.empty(n, np.int32)
    return labels[0], labels[1], labels[2], np.empty(room), np.empty(room, np.int32)


@kernel
def search(source: int, first: np.ndarray, end: np.ndarray, cost: np.ndarray, work: tuple) -> int:
    """Fill `work` with the tree of shortest paths. Returns how many vertices it reaches."""
    distance, entered_by, order, keys, heap = work
    distance[:] = np.inf
    distance[source] = keys[0] = 0.0
    heap[0] = source
    size, count = 1, 0
    while size:
        key, vertex = keys[0], heap[0]
        size = drop_first(keys, heap, size)
        if key > distance[vertex]:
            continue
        order[count] = vertex
        count += 1
        for k in range(first[vertex], first[vertex + 1]):
            reach, head = key + cost[k], end[k]
            if reach < distance[head]:
                distance[head], entered_by[head] = reach, k
                size = push(keys, heap, size, reach, head)
    return count


@kernel
def skim(
    first: np.ndarray, end: np.ndarray, cost: np.ndarray, source: np.ndarray, sink: np.ndarray
) -> np.ndarray:
    """The least cost of each pair. They are sorted by source."""
    work, least = workspace(first), np.empty(len(source))
    for pair in range(len(source)):
        if pair == 0 or source[pair] != source[pair - 1]:
            search(source[pair], first, end, cost, work)
        least[pair] = work[0][sink[pair]]
    return least
