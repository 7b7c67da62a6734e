"""The routes in use, as one acyclic graph of the shares in which flow enters each vertex."""

from typing import NamedTuple

import numpy as np

from ....compiling.kernels import kernel, subroutine
from .skim import Commodities
from .trees import Forest, ForwardStars, Labels, relabel

_TIGHT = 1e-8  # an arc this close to a shortest route, relative to the route's cost, is on one
_NEW, _OPEN, _EMPTY = -1, -2, -3


class Bushes(NamedTuple):
    """A slot is one commodity's vertex, and an entry one of its arcs.

    Slots and entries are in topological order, commodity by commodity. A destination without trips
    hangs on its shortest route. Last come, with shares of zero, the unused arcs that cost no more
    than the used ones.
    """

    first: np.ndarray  # by commodity, into the entries
    arc: np.ndarray  # by entry
    tail: np.ndarray
    head: np.ndarray
    share: np.ndarray
    main: np.ndarray  # by slot: the entry with the largest share, or -1 at a root
    sink: np.ndarray  # group by pair: a slot; slot 0, which has no entries, if there is no route


@kernel(allocates=False)
def load(bushes: Bushes, start: int, end: int, mass: np.ndarray, flow: np.ndarray) -> None:
    """Carry `mass`, by slot, back to the roots over a range of entries, adding to arcs' `flow`."""
    for e in range(end - 1, start - 1, -1):
        part = bushes.share[e] * mass[bushes.head[e]]
        mass[bushes.tail[e]] += part
        flow[bushes.arc[e]] += part


@kernel(allocates=False)
def average(bushes: Bushes, start: int, end: int, value: np.ndarray, mean: np.ndarray) -> None:
    """The transpose of `load`: for each slot, the mean over its routes of a sum of arcs' values."""
    for e in range(start, end):
        mean[bushes.head[e]] += bushes.share[e] * (mean[bushes.tail[e]] + value[bushes.arc[e]])


@kernel(allocates=False)
def spread(bushes: Bushes, start: int, mass: np.ndarray, flow: np.ndarray) -> None:
    """`load`, keeping apart the commodities from `start`, one for each row of `flow`."""
    for k in range(len(flow)):
        load(bushes, bushes.first[start + k], bushes.first[start + k + 1], mass, flow[k])


@kernel(allocates=False)
def fill(
    stars: ForwardStars,
    forest: Forest,
    labels: Labels,
    costs: np.ndarray,
    demands: Commodities,
    out: Bushes,
    scratch: np.ndarray,
) -> tuple[int, int]:
    """Fill `out` while there is room. Return how many commodities and slots it holds."""
    n, n_origins = len(stars.first_in) - 1, len(demands.first) - 1
    n_arcs, label = len(stars.tail), labels.label
    slot, stack, cursor, tight = scratch[0], scratch[1], scratch[2], scratch[3]
    k, slots = 0, 1
    while k < len(demands.flow) and max(out.first[k], slots) + n + n_arcs < len(out.arc):
        g, o = divmod(k, n_origins)
        cost = costs[g]
        relabel(stars, forest, np.int64(k), cost, labels)
        x, pairs = demands.flow[k], demands.pair[demands.first[o] : demands.first[o + 1]]
        for vertex in range(n):
            slot[vertex] = _NEW
        slot[forest.root[k]], out.main[slots] = slots, -1
        e, s, n_tight, circled = out.first[k], slots + 1, 0, False

        # Search back from each destination, and list a vertex once all that feed it are listed.
        for w in pairs:
            v, depth = np.int64(demands.sink[w]), 0
            if slot[v] != _NEW or circled:
                continue
            slot[v], cursor[v] = _OPEN, stars.first_in[v]
            while depth >= 0 and not circled:
                if cursor[v] < stars.first_in[v + 1]:
                    a = np.int64(stars.into[cursor[v]])
                    u = np.int64(stars.tail[a])
                    cursor[v] += 1
                    if x[a] > 0 and _OPEN <= slot[u] <= _NEW:
                        stack[depth] = a
                        depth += 1
                        circled = slot[u] == _OPEN
                        if circled:
                            _cancel(stars, x, stack[:depth])
                        v, slot[u], cursor[u] = u, _OPEN, stars.first_in[u]
                    continue
                start, total, best, listed = e, 0.0, e, n_tight
                for position in range(stars.first_in[v], stars.first_in[v + 1]):
                    a = np.int64(stars.into[position])
                    u = np.int64(stars.tail[a])
                    if x[a] > 0 and slot[u] >= 0:
                        out.arc[e], out.tail[e], out.head[e], out.share[e] = a, slot[u], s, x[a]
                        best = e if x[a] > out.share[best] else best
                        total += x[a]
                        e += 1
                    elif label[u] + cost[a] - label[v] <= _TIGHT * abs(label[v]):
                        tight[n_tight] = a
                        n_tight += 1
                for i in range(start, e):
                    out.share[i] /= total
                if total > 0:
                    slot[v], out.main[s] = s, best
                    s += 1
                else:
                    slot[v], n_tight = _EMPTY, listed
                depth -= 1
                v = np.int64(stars.head[stack[depth]]) if depth >= 0 else v
        if circled:
            continue

        for i in range(len(pairs) + n_tight):
            a = tight[i - len(pairs)] if i >= len(pairs) else np.int64(-1)
            v = np.int64(stars.tail[a] if a >= 0 else demands.sink[pairs[i]])
            if label[v] == np.inf:
                continue
            u, depth = v, 0
            while slot[u] < 0:
                stack[depth] = forest.parent[k, u]
                u = np.int64(stars.tail[stack[depth]])
                depth += 1
            for d in range(depth - 1, -1, -1):
                out.arc[e], out.tail[e], out.head[e], out.share[e] = stack[d], slot[u], s, 1.0
                u = np.int64(stars.head[stack[d]])
                slot[u], out.main[s] = s, e
                s, e = s + 1, e + 1
            if a < 0:
                out.sink[g, pairs[i]] = slot[v]
            else:
                out.arc[e], out.tail[e], out.head[e] = a, slot[v], slot[stars.head[a]]
                out.share[e] = 0.0
                e += 1
        k, slots = k + 1, s
        out.first[k] = e
    return k, slots


@subroutine
def _cancel(stars: ForwardStars, x: np.ndarray, path: np.ndarray) -> None:
    """Remove the flow that circles at the end of a path, which is listed backwards."""
    start, stray = len(path) - 1, x[path[-1]]
    while stars.head[path[start]] != stars.tail[path[-1]]:
        start -= 1
        stray = min(stray, x[path[start]])
    for a in path[start:]:
        x[a] -= stray


def bushes_of(
    stars: ForwardStars, forest: Forest, demands: Commodities, time: np.ndarray
) -> Bushes:
    """The bushes of the present flows."""
    n_commodities, n_arcs = demands.flow.shape
    labels, costs = Labels.of(stars), time[None, :n_arcs] + demands.offset
    first, sink = np.zeros(n_commodities + 1, np.int64), np.zeros(demands.least.shape, np.uint32)
    room = int(forest.size.sum()) * 9 // 8 + 2 * (n_arcs + len(labels.label))
    scratch = np.empty((4, max(n_arcs, len(labels.label))), np.int64)
    while True:  # pages of memory that are never written cost nothing
        arc, tail, head = (np.empty(room, np.uint32) for _ in range(3))
        out = Bushes(first, arc, tail, head, np.empty(room), np.empty(room, np.int32), sink)
        out.main[0] = -1
        k, slots = fill(stars, forest, labels, costs, demands, out, scratch)
        if k == n_commodities:
            entries = (part[: first[-1]] for part in out[1:5])
            return Bushes(first, *entries, out.main[:slots], sink)  # type: ignore[call-arg]
        room *= 2
