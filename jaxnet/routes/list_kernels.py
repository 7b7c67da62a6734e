"""Loops over lists of links, which `lists.Lists` holds as `start` and `links`."""

import numpy as np

from ..compiling.kernels import kernel


@kernel
def totals(start: np.ndarray, links: np.ndarray, values: np.ndarray) -> np.ndarray:
    result = np.zeros(len(start) - 1)
    for i in range(len(result)):
        for at in range(start[i], start[i + 1]):
            result[i] += values[links[at]]
    return result


@kernel
def distinct(links: np.ndarray, begin: np.ndarray, end: np.ndarray) -> tuple:
    """Copy each distinct span of `links` once, finding repeats in a hash table."""
    size = 2
    while size < 2 * len(begin):
        size *= 2
    table = np.full(size, -1, np.int32)
    which = np.empty(len(begin), np.int32)
    start, kept = np.zeros(len(begin) + 1, np.int64), np.empty(len(links), np.int32)
    count = 0
    for i in range(len(begin)):
        length, code = end[i] - begin[i], np.int64(0)
        for at in range(begin[i], end[i]):
            code = (code + links[at] + 1) * 0x5851F42D4C957F2D
        slot = (code >> 29) & (size - 1)
        while table[slot] >= 0:
            other, same = start[table[slot]], 0
            if start[table[slot] + 1] - other == length:
                while same < length and kept[other + same] == links[begin[i] + same]:
                    same += 1
                if same == length:
                    break
            slot = (slot + 1) & (size - 1)
        if table[slot] < 0:
            for k in range(length):
                kept[start[count] + k] = links[begin[i] + k]
            table[slot], start[count + 1] = count, start[count] + length
            count += 1
        which[i] = table[slot]
    return start[: count + 1], kept[: start[count]], which


@kernel
def busiest(start: np.ndarray, links: np.ndarray, n_links: int) -> np.ndarray:
    """Where in `links` each list has its most used link, leaving its first link aside."""
    uses = np.zeros(n_links, np.int64)
    for link in links:
        uses[link] += 1
    result = np.empty(len(start) - 1, np.int64)
    for i in range(len(result)):
        result[i], most = start[i], 0
        for at in range(start[i] + 1, start[i + 1]):
            if uses[links[at]] > most:
                result[i], most = at, uses[links[at]]
    return result


@kernel
def unshared(
    start: np.ndarray, links: np.ndarray, one: np.ndarray, other: np.ndarray, n_links: int
) -> tuple:
    """For each `i`, count and list the links of `one[i]` that `other[i]` lacks."""
    room = 0
    for route in one:
        room += start[route + 1] - start[route]
    lengths, result = np.zeros(len(one), np.int64), np.empty(room, np.int32)
    seen, n = np.full(n_links, -1), 0
    for i in range(len(one)):
        for at in range(start[other[i]], start[other[i] + 1]):
            seen[links[at]] = i
        for at in range(start[one[i]], start[one[i] + 1]):
            if seen[links[at]] != i:
                result[n] = links[at]
                lengths[i] += 1
                n += 1
    return lengths, result[:n]


@kernel
def path_sizes(
    start: np.ndarray, links: np.ndarray, rivals: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Each route's share of its own weight, when a row of `rivals` split their common links'."""
    result = np.ones(rivals.shape)
    uses = np.zeros(len(weight), np.int32)
    for row in range(len(rivals)):
        for route in rivals[row]:
            for at in range(start[route], start[route + 1]):
                uses[links[at]] += 1
        for k in range(rivals.shape[1]):
            own, whole = 0.0, 0.0
            for at in range(start[rivals[row, k]], start[rivals[row, k] + 1]):
                own += weight[links[at]] / uses[links[at]]
                whole += weight[links[at]]
            if whole > 0:
                result[row, k] = own / whole
        for route in rivals[row]:
            for at in range(start[route], start[route + 1]):
                uses[links[at]] = 0
    return result
