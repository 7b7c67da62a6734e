"""Tracing paired alternative segments for a block of commodities (see `segments.py`)."""

from typing import NamedTuple, Self

import numpy as np

from ....compiling.kernels import kernel, subroutine
from .arcs import Arcs
from .skim import Commodities
from .trees import Forest, ForwardStars


class Traced(NamedTuple):
    """Cycle `j` is `arc[first[j]:first[j + 1]]`. The next free places hold the one being traced."""

    used: np.ndarray  # how many cycles, members, cycles that did not fit, and traces
    first: np.ndarray
    arc: np.ndarray
    sign: np.ndarray
    offset: np.ndarray  # by cycle: the signed sum of its group's offsets
    code: np.ndarray  # by cycle: a hash of its group and its signed arcs
    newest: np.ndarray  # by cycle: the commodity that joined it last
    cycle: np.ndarray  # by member
    commodity: np.ndarray
    table: np.ndarray  # a hash table of cycles
    mark: np.ndarray  # scratch, by vertex

    @classmethod
    def empty(cls, members: int, n_vertices: int) -> Self:
        """Room for at least `members`. Pages of memory that are never written cost nothing."""
        members = 1 << int(members).bit_length()
        entries = 48 * members + 4 * n_vertices + 4
        return cls(
            np.zeros(4, np.int64),
            np.zeros(members + 1, np.int64),
            np.empty(entries, np.uint32),
            np.empty(entries, np.int8),
            np.empty(members),
            np.empty(members, np.int64),
            np.empty(members, np.int32),
            np.empty(members, np.int32),
            np.empty(members, np.int32),
            np.full(2 * members, -1, np.int32),
            np.zeros(n_vertices, np.int64),
        )

    def written(self) -> tuple[np.ndarray, ...]:
        """The used parts of `first`, `arc`, `sign`, `offset`, `code`, `cycle` and `commodity`."""
        n, members = self.used[:2]
        end = self.first[n]
        cycles = self.first[: n + 1], self.arc[:end], self.sign[:end], self.offset[:n]
        return *cycles, self.code[:n], self.cycle[:members], self.commodity[:members]


@subroutine
def _scramble(n: int) -> int:
    """A well-mixed integer for each arc, whose signed sums tell cycles apart."""
    n = (n + 1) * 0x2545F4914F6CDD1D
    n = (n ^ (n >> 31)) * 0x3C79AC492BA7B653
    return n ^ (n >> 29)


@kernel(allocates=False)
def trace_block(
    stars: ForwardStars,
    forest: Forest,
    arcs: Arcs,
    demands: Commodities,
    start: int,
    stop: int,
    off_tree: np.ndarray,
    found: Traced,
    removed: np.ndarray,
) -> None:
    """List the cycles of the commodities from `start` to `stop`. Add stray flow to `removed`."""
    n_arcs, n_origins = len(stars.tail), len(demands.first) - 1
    for place in off_tree:
        k, a = divmod(place, n_arcs)
        x, parent, j, end = demands.flow[k], forest.parent[k], stars.head[a], -1
        while end < 0 and x[a] > 0:
            end = _trace(stars, found, removed, x, parent, forest.root[k], j, a, np.bool_(False))
        if end >= 0:
            _keep(found, end, k, k // n_origins, demands.offset, a > parent[j])
    for m in range(len(demands.top)):
        g = demands.group[m]
        for k in range(max(start, g * n_origins), min(stop, (g + 1) * n_origins)):
            o = k - g * n_origins
            x, parent = demands.flow[k], forest.parent[k]
            for w in demands.pair[demands.first[o] : demands.first[o + 1]]:
                market, j = n_arcs + m * len(demands.sink) + w, demands.sink[w]
                more = demands.least[g, w] + arcs.time[market] < 0
                bound = demands.top[m, w] if more else 0.0
                if demands.top[m, w] == 0 or (
                    arcs.volume[market] == bound and not arcs.slope[market]
                ):
                    continue
                a = -1 if more else _heaviest(stars, x, j)
                end = _trace(stars, found, removed, x, parent, forest.root[k], j, a, np.bool_(True))
                if end >= 0:
                    found.arc[end], found.sign[end] = market, found.sign[end - 1]
                    _keep(found, end + 1, k, g, demands.offset, np.bool_(False))


@subroutine
def _heaviest(stars: ForwardStars, x: np.ndarray, v: int) -> int:
    best, most = -1, 0.0
    for position in range(stars.first_in[v], stars.first_in[v + 1]):
        if x[stars.into[position]] > most:
            best, most = stars.into[position], x[stars.into[position]]
    return best


@subroutine
def _trace(
    stars: ForwardStars,
    found: Traced,
    removed: np.ndarray,
    x: np.ndarray,
    parent: np.ndarray,
    root: int,
    j: int,
    a: int,
    whole: bool,
) -> int:
    """Follow the heaviest flow back from arc `a` until it meets the tree's route to its head `j`,
    and then list the tree's side. If `whole`, list one route from the root instead: that flow's,
    or the tree's if `a` is -1. Return where the list ends, or -1 if stray flow was removed."""
    found.used[3] += 1
    mark, on_tree, on_flow = found.mark, 2 * found.used[3], 2 * found.used[3] + 1
    start = end = found.first[found.used[0]]
    v = root if whole else j
    mark[v] = on_tree
    while v != root:
        v = stars.tail[parent[v]]
        mark[v] = on_tree
    mark[j] = on_flow
    while a >= 0:
        found.arc[end], found.sign[end], v = a, -1, stars.tail[a]
        end += 1
        if mark[v] == on_tree:
            break
        a = _heaviest(stars, x, v)
        if mark[v] == on_flow:  # flow that runs in a circle
            while stars.head[found.arc[start]] != v:
                start += 1
        elif a >= 0:
            mark[v] = on_flow
            continue
        else:  # flow from nowhere, which rounding left
            start = end - 1
        stray = np.inf
        for i in range(start, end):
            stray = min(stray, x[found.arc[i]])
        for i in range(start, end):
            x[found.arc[i]] -= stray
            removed[found.arc[i]] += stray
        return -1
    if not whole or a < 0:
        while j != v:
            found.arc[end], found.sign[end] = parent[j], 1
            j = stars.tail[parent[j]]
            end += 1
    return end


@subroutine
def _keep(found: Traced, end: int, k: int, g: int, offset: np.ndarray, flip: bool) -> None:
    """Make commodity `k` a member of the cycle just traced, turned round if `flip`."""
    n, members = found.used[0], found.used[1]
    if members == len(found.commodity) or end + 2 * len(found.mark) + 2 > len(found.arc):
        found.used[2] += 1
        return
    code, total = _scramble(-2 - g), 0.0
    for i in range(found.first[n], end):
        found.sign[i] = -found.sign[i] if flip else found.sign[i]
        code += np.int64(found.sign[i]) * _scramble(np.int64(found.arc[i]))
        total += found.sign[i] * offset[g, found.arc[i]] if found.arc[i] < offset.shape[1] else 0.0
    slot = code & (len(found.table) - 1)
    while found.table[slot] >= 0 and found.code[found.table[slot]] != code:
        slot = (slot + 1) & (len(found.table) - 1)
    j = np.int64(found.table[slot])
    if j < 0:
        j = found.table[slot] = n
        found.code[j], found.offset[j], found.first[j + 1] = code, total, end
        found.used[0] += 1
    elif found.newest[j] == k:
        return
    found.cycle[members], found.commodity[members], found.newest[j] = j, k, k
    found.used[1] += 1
