"""The sequential work of writing routes as a circuit, and of ordering its gates.

While an origin's routes are written, a vertex's cost is the sum of two slots: a `stem`, and the
`chain` of arcs since then. Sums form a trie that all origins share: by slot, its first
row has the newest sum that begins with that slot, and its second the sum that came before.
"""

import numpy as np

from ..compiling.kernels import kernel
from ..network.dijkstra import search, workspace

_CHAIN = 5  # the mean count of arcs in a chain of an added route


@kernel(inline="always")
def _sum(gates: np.ndarray, trie: np.ndarray, zero: int, n: int, one: int, other: int) -> tuple:
    """The slot that holds `one + other`, written as gate `n` if it is new; and the gate count."""
    first_gate, slot = zero + 2, other
    if one != zero:
        slot = trie[0, one]
        while slot >= 0 and gates[slot - first_gate, 3] != other:
            slot = trie[1, slot]
        if slot < 0:
            gates[n, 0], gates[n, 1], gates[n, 2], gates[n, 3] = zero + 1, zero, one, other
            slot = first_gate + n
            trie[1, slot], trie[0, one] = trie[0, one], slot
            n += 1
    return slot, n


@kernel
def write_efficient(
    first_out: np.ndarray,
    out_head: np.ndarray,
    out_cost: np.ndarray,
    first_in: np.ndarray,
    in_arc: np.ndarray,
    in_tail: np.ndarray,
    margin: float,
    zero: int,
    source: np.ndarray,
    sink: np.ndarray,
    gates: np.ndarray,
    ends: np.ndarray,
) -> int:
    """Fill `gates` and `ends` for pairs sorted by source. Returns the gate count, or -1 if full."""
    work, first_gate = workspace(first_out), zero + 2
    distance, order = work[0], work[2]
    wanted = np.full(len(order), -1, np.int64)
    stem, chain = np.empty(len(order), np.int32), np.empty(len(order), np.int32)
    trie = np.full((2, first_gate + len(gates)), -1, np.int32)
    n, stop = 0, 0
    while stop < len(source):
        start = stop
        while stop < len(source) and source[stop] == source[start]:
            wanted[sink[stop]] = start
            stop += 1
        if n + 2 * len(in_arc) > len(gates):
            return -1
        count = search(source[start], first_out, out_head, out_cost, work)
        for i in range(count - 1, 0, -1):
            vertex = order[i]
            if wanted[vertex] == start:
                for k in range(first_in[vertex], first_in[vertex + 1]):
                    if distance[vertex] > distance[in_tail[k]] + margin:
                        wanted[in_tail[k]] = start
        stem[order[0]] = chain[order[0]] = zero
        for i in range(1, count):
            vertex = order[i]
            if wanted[vertex] != start:
                continue
            stem[vertex] = -1
            for k in range(first_in[vertex], first_in[vertex + 1]):
                tail = in_tail[k]
                if distance[vertex] <= distance[tail] + margin:
                    continue
                longer, n = _sum(gates, trie, zero, n, chain[tail], in_arc[k])
                if stem[vertex] < 0:
                    stem[vertex], chain[vertex] = stem[tail], longer
                else:
                    gates[n, 0], gates[n, 1] = stem[tail], longer
                    gates[n, 2], gates[n, 3] = stem[vertex], chain[vertex]
                    stem[vertex], chain[vertex] = first_gate + n, zero
                    n += 1
        for pair in range(start, stop):
            joined = distance[sink[pair]] < np.inf
            ends[0, pair] = stem[sink[pair]] if joined else zero
            ends[1, pair] = chain[sink[pair]] if joined else zero
    return n


@kernel
def write_shortest(
    first_out: np.ndarray,
    out_arc: np.ndarray,
    out_head: np.ndarray,
    out_cost: np.ndarray,
    tail_of: np.ndarray,
    zero: int,
    source: np.ndarray,
    sink: np.ndarray,
    gates: np.ndarray,
    n: int,
    ends: np.ndarray,
) -> int:
    """Add each pair's shortest path after the first `n` gates, as `write_efficient` would.

    Chains end at the same scattered arcs whatever the origin or the round, so most are found in
    the trie, as are the stems that an origin's earlier routes began with.
    """
    work, first_gate = workspace(first_out), zero + 2
    entered_by, path = work[1], np.empty(len(work[1]), np.int32)
    written = np.full(len(path), -1, np.int64)
    stem, chain = np.empty(len(path), np.int32), np.empty(len(path), np.int32)
    trie = np.full((2, first_gate + len(gates)), -1, np.int32)
    for gate in range(n):
        if gates[gate, 0] == zero + 1:
            one = gates[gate, 2]
            trie[1, first_gate + gate], trie[0, one] = trie[0, one], first_gate + gate
    for pair in range(len(source)):
        origin, vertex, length = source[pair], sink[pair], 0
        if pair == 0 or origin != source[pair - 1]:
            search(origin, first_out, out_head, out_cost, work)
            stem[origin], chain[origin], written[origin] = zero, zero, origin
        while written[vertex] != origin:
            path[length], length = vertex, length + 1
            vertex = tail_of[out_arc[entered_by[vertex]]]
        if n + 2 * length + 1 > len(gates):
            return -1
        for i in range(length - 1, -1, -1):
            head, arc = path[i], out_arc[entered_by[path[i]]]
            stem[head], written[head] = stem[vertex], origin
            longer, n = _sum(gates, trie, zero, n, chain[vertex], arc)
            if ((np.int64(arc) * 0x9E3779B1) >> 16) % _CHAIN == 0:
                longer, n = _sum(gates, trie, zero, n, stem[vertex], longer)
                stem[head], longer = longer, zero
            chain[head], vertex = longer, head
        gates[n, 0], gates[n, 1] = ends[0, pair], ends[1, pair]
        gates[n, 2], gates[n, 3] = stem[vertex], chain[vertex]
        ends[0, pair], ends[1, pair] = first_gate + n, zero
        n += 1
    return n


@kernel
def least_slots(gates: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Every slot's value, with the plain minimum in place of the soft one."""
    first_gate = len(cost) + 2
    slots = np.empty(first_gate + len(gates))
    for arc in range(len(cost)):
        slots[arc] = cost[arc]
    slots[len(cost)], slots[len(cost) + 1] = 0.0, np.inf
    for n in range(len(gates)):
        first, second = slots[gates[n, 0]] + slots[gates[n, 1]], slots[gates[n, 2]]
        slots[first_gate + n] = min(first, second + slots[gates[n, 3]])
    return slots


@kernel
def needed(gates: np.ndarray, first_gate: int, ends: np.ndarray) -> np.ndarray:
    """The slots before `first_gate`, and those that `ends` depend on."""
    kept = np.arange(first_gate + len(gates)) < first_gate
    for slot in ends:
        kept[slot] = True
    for gate in range(len(gates) - 1, -1, -1):
        if kept[first_gate + gate]:
            for k in range(4):
                kept[gates[gate, k]] = True
    return kept


@kernel
def heights(gates: np.ndarray, first_gate: int) -> np.ndarray:
    """For each gate, the length of the longest sequence of gates that wait on it."""
    height = np.zeros(len(gates), np.int32)
    for gate in range(len(gates) - 1, -1, -1):
        for k in range(4):
            source = gates[gate, k] - first_gate
            if source >= 0:
                height[source] = max(height[source], height[gate] + 1)
    return height


@kernel
def schedule(
    gates: np.ndarray, order: np.ndarray, first_gate: int, n_lanes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give each gate, in `order`, the first step after its inputs that has a lane free."""
    filled = np.zeros(len(gates) + 2, np.int32)
    skip = np.arange(len(gates) + 2)  # leads past the steps that are full
    step, lane = np.empty(len(gates), np.int32), np.empty(len(gates), np.int32)
    for gate in order:
        at = 0
        for k in range(4):
            if gates[gate, k] >= first_gate:
                at = max(at, step[gates[gate, k] - first_gate] + 1)
        while skip[at] != at:
            skip[at] = skip[skip[at]]
            at = skip[at]
        step[gate], lane[gate] = at, filled[at]
        filled[at] += 1
        if filled[at] == n_lanes:
            skip[at] = at + 1
    return step, lane
