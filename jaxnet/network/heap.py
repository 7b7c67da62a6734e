"""A binary heap of vertices, least key first. `size` counts its entries before each change."""

import numpy as np

from ..compiling.kernels import kernel


@kernel(inline="always")
def push(keys: np.ndarray, heap: np.ndarray, size: int, key: float, vertex: int) -> int:
    at = size
    while at and keys[(at - 1) // 2] > key:
        keys[at], heap[at] = keys[(at - 1) // 2], heap[(at - 1) // 2]
        at = (at - 1) // 2
    keys[at], heap[at] = key, vertex
    return size + 1


@kernel(inline="always")
def drop_first(keys: np.ndarray, heap: np.ndarray, size: int) -> int:
    size, at = size - 1, 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += keys[child + 1] < keys[child]
        if keys[child] >= keys[size]:
            break
        keys[at], heap[at] = keys[child], heap[child]
        at = child
    keys[at], heap[at] = keys[size], heap[size]
    return size
