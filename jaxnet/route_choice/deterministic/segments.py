"""Finding paired alternative segments (Bar-Gera, 2010; Xie and Xie, 2016).

Wherever a commodity uses an arc that is not in its shortest-path tree, two segments join the same
two vertices: the tree's, and one that carries flow. Such a pair is kept as a cycle of signed arcs.
Many origins find the same one, so it is stored once with a list of its members.
"""

from typing import NamedTuple, Self

import numpy as np

from ...kernels import kernel
from .arcs import Arcs, advance, set_volume
from .trees import Forest, Labels, Stars, relabel, shortest_tree

_TRIES = 4  # segments traced for one arc in one survey


class Demands(NamedTuple):
    """Commodity `k` is group `k // origins` leaving origin `k % origins`."""

    first: np.ndarray  # by origin, into `pair`
    pair: np.ndarray  # the pairs in order of origin
    sink: np.ndarray  # by pair
    group: np.ndarray  # by class
    offset: np.ndarray  # group by arc; infinite where banned
    top: np.ndarray  # the most volume in each market, class by pair; no rows if demand is fixed
    flow: np.ndarray  # commodity by arc
    least: np.ndarray  # the cost of the shortest route, group by pair


class Segments(NamedTuple):
    """Cycle `j` is `arc[first[j]:first[j + 1]]`. The next free places hold the one being traced."""

    used: np.ndarray  # how many cycles and members there are, and how many did not fit
    first: np.ndarray
    arc: np.ndarray
    sign: np.ndarray
    offset: np.ndarray  # by cycle: the signed sum of its group's offsets
    code: np.ndarray
    last: np.ndarray  # by cycle: its newest member
    commodity: np.ndarray  # by member
    previous: np.ndarray  # by member: the one before it, or -1
    slots: np.ndarray  # a hash table of cycles
    mark: np.ndarray  # scratch, by vertex

    @classmethod
    def empty(cls, members: int, n_vertices: int) -> Self:
        """Room for `members`, a power of two."""
        entries = 16 * members + 2 * n_vertices + 2
        return cls(
            np.zeros(4, np.int64),
            np.zeros(members + 1, np.int64),
            np.empty(entries, np.uint32),
            np.empty(entries),
            np.empty(members),
            np.empty(members, np.int64),
            *np.empty((3, members), np.int32),
            np.empty(2 * members, np.int32),
            np.zeros(n_vertices, np.int64),
        )


@kernel
def scramble(n: int) -> int:
    """A well-mixed integer for each arc, whose signed sums tell cycles apart."""
    n = (n + 1) * 0x2545F4914F6CDD1D
    n = (n ^ (n >> 31)) * 0x3C79AC492BA7B653
    return n ^ (n >> 29)


@kernel
def first_loading(
    stars: Stars,
    forest: Forest,
    labels: Labels,
    arcs: Arcs,
    demands: Demands,
    trips: np.ndarray,
    slack: float,
) -> tuple[int, int]:
    """Load one commodity after another on its tree. Return where a negative cycle is, or -1."""
    n_origins, mass = len(demands.first) - 1, labels.label
    for k in range(len(demands.flow)):
        g, o = divmod(k, n_origins)
        for a in range(len(labels.cost)):
            labels.cost[a] = arcs.time[a] + demands.offset[g, a]
        looped = shortest_tree(stars, forest, np.int64(k), labels, slack)
        looped = looped if looped >= 0 else relabel(stars, forest, np.int64(k), labels)
        if looped >= 0:
            return k, looped
        for v in range(len(mass)):
            mass[v] = 0.0
        for i in range(demands.first[o], demands.first[o + 1]):
            mass[demands.sink[demands.pair[i]]] = trips[g, demands.pair[i]]
        for i in range(forest.size[k] - 1, 0, -1):
            v = forest.order[k, i]
            if mass[v] > 0:
                a = forest.parent[k, v]
                demands.flow[k, a] = mass[v]
                mass[stars.tail[a]] += mass[v]
                set_volume(arcs, np.int64(a), arcs.volume[a] + mass[v])
    return -1, -1


@kernel
def survey(
    stars: Stars,
    forest: Forest,
    labels: Labels,
    arcs: Arcs,
    demands: Demands,
    found: Segments,
    slack: float,
    shift: bool,
    bias: np.ndarray,
    excess: np.ndarray,
    volume: np.ndarray,
) -> tuple[int, int]:
    """Find every tree and every pair of segments. Return where a negative cycle is, or -1.

    It adds each group's cost beyond shortest routes to `excess`, and its flows to `volume`. With
    `shift`, each pair is balanced as it is found: faster, but the excess is then only a guide.
    So it is with a `bias`, by arc, which steers the trees.
    """
    cost, label, n_origins = labels.cost, labels.label, len(demands.first) - 1
    for k in range(len(demands.flow)):
        g, o = divmod(k, n_origins)
        x, parent, offset, total = demands.flow[k], forest.parent[k], demands.offset[g], volume[g]
        if shift or o == 0:
            for a in range(len(cost)):
                cost[a] = arcs.time[a] + offset[a] + bias[a]
        looped = shortest_tree(stars, forest, np.int64(k), labels, slack)
        if looped >= 0:
            return k, looped
        root = forest.root[k]
        parent[root] = len(cost)
        for a in range(len(cost)):
            if x[a] * (parent[stars.head[a]] != a) == 0:
                continue
            j = stars.head[a]
            excess[g] += x[a] * max(label[stars.tail[a]] + cost[a] - label[j], 0.0)
            for _ in range(_TRIES):
                end = _trace(stars, arcs, found, x, parent, root, j, np.int64(a), np.bool_(False))
                again = end < 0 or (shift and _shift(arcs, found, end, x, offset))
                if end >= 0:
                    _keep(found, end, np.int64(k), g, offset, a > parent[j])
                if not again or x[a] == 0:
                    break
        for i in range(demands.first[o], demands.first[o + 1]):
            w = demands.pair[i]
            j = demands.sink[w]
            demands.least[g, w] = label[j]
            for m in range(len(demands.top)):
                market = len(cost) + m * len(demands.sink) + w
                if demands.group[m] != g or demands.top[m, w] == 0:
                    continue
                more = label[j] + arcs.time[market] < 0
                bound = demands.top[m, w] if more else 0.0
                if arcs.volume[market] == bound and arcs.slope[market] == 0:
                    continue
                a = -1 if more else _heaviest(stars, x, j)
                end = _trace(stars, arcs, found, x, parent, root, j, a, np.bool_(True))
                if end >= 0:
                    found.arc[end], found.sign[end] = market, found.sign[end - 1]
                    _keep(found, end + 1, np.int64(k), g, offset, np.bool_(False))
        for a in range(len(cost)):
            total[a] += x[a]
    return -1, -1


@kernel
def _heaviest(stars: Stars, x: np.ndarray, v: int) -> int:
    best, most = -1, 0.0
    for position in range(stars.first_in[v], stars.first_in[v + 1]):
        if x[stars.into[position]] > most:
            best, most = np.int64(stars.into[position]), x[stars.into[position]]
    return best


@kernel
def _trace(
    stars: Stars,
    arcs: Arcs,
    found: Segments,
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
        found.arc[end], found.sign[end], v = a, -1.0, stars.tail[a]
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
            set_volume(arcs, np.int64(found.arc[i]), arcs.volume[found.arc[i]] - stray)
        return -1
    if not whole or a < 0:
        while j != v:
            found.arc[end], found.sign[end] = parent[j], 1.0
            j = stars.tail[parent[j]]
            end += 1
    return end


@kernel
def _shift(arcs: Arcs, found: Segments, end: int, x: np.ndarray, offset: np.ndarray) -> bool:
    """Balance the pair just traced for one commodity. Return whether a segment ran out of flow."""
    start = found.first[found.used[0]]
    which, sign = found.arc[start:end], found.sign[start:end]
    gain, curvature, room = 0.0, 1e-300, np.inf
    for i in range(len(which)):
        gain -= sign[i] * (arcs.time[which[i]] + offset[which[i]])
        curvature += arcs.slope[which[i]]
        room = min(room, x[which[i]]) if sign[i] < 0 else room
    if gain <= 0:
        return False
    step = advance(arcs, which, sign, gain, min(gain / curvature, room))
    for i in range(len(which)):
        x[which[i]] = moved(x[which[i]], sign[i] * step)
    return step == room


@kernel
def moved(flow: float, change: float) -> float:
    """`flow + change`, but exactly zero where only rounding would remain."""
    return flow + change if flow + change > 1e-14 * flow else 0.0


@kernel
def _keep(found: Segments, end: int, k: int, g: int, offset: np.ndarray, flip: bool) -> None:
    """Make commodity `k` a member of the cycle just traced, turned round if `flip`."""
    n, members = found.used[0], found.used[1]
    if members == len(found.commodity) or end + 2 * len(found.mark) + 2 > len(found.arc):
        found.used[2] += 1
        return
    code, total = scramble(-2 - g), 0.0
    for i in range(found.first[n], end):
        found.sign[i] = -found.sign[i] if flip else found.sign[i]
        code += np.int64(found.sign[i]) * scramble(np.int64(found.arc[i]))
        total += found.sign[i] * offset[found.arc[i]] if found.arc[i] < len(offset) else 0.0
    slot = code & (len(found.slots) - 1)
    while found.slots[slot] >= 0 and found.code[found.slots[slot]] != code:
        slot = (slot + 1) & (len(found.slots) - 1)
    j = np.int64(found.slots[slot])
    if j < 0:
        j = found.slots[slot] = n
        found.code[j], found.offset[j], found.last[j], found.first[j + 1] = code, total, -1, end
        found.used[0] += 1
    elif found.commodity[found.last[j]] == k:
        return
    found.commodity[members], found.previous[members], found.last[j] = k, found.last[j], members
    found.used[1] += 1
