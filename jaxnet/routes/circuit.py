"""Dial's (1971) efficient routes, as a circuit whose size does not depend on how many they are.

An arc is efficient for an origin when it leads away from it: its head is farther than its tail,
at reference costs. The expected least cost over all routes of such arcs is computed by *gates*:

    slot = softmin(slot₀ + slot₁, slot₂ + slot₃)

The slots are the arcs' costs, then zero, then "never" (a huge cost), then the gates' own results.
A gate either merges two ways into a node or, with its first way "never", just adds two slots, as
in a chain of arcs. Nodes with one way in need no gate, and chains are shared between origins, so
there are several times fewer gates than (origin, arc) entries. Each pair's cost is the sum of two
slots. A route that is added later is one more way into its pair, made of such chains.
"""

from typing import NamedTuple, Self

import numpy as np

from ..network.graph import Graph
from ..network.pairs import ODPairs

_MARGIN = 1e-9  # of the mean link's cost: how much farther an efficient arc must lead
_ROOM = 20_000  # gates, which cost next to nothing to sweep
_SPARING = 1_000_000  # gates, beyond which idle steps cost more than compiling again


class Circuit(NamedTuple):
    n_arcs: int
    gates: np.ndarray  # a row of four slots for each; a gate reads only earlier ones
    ends: np.ndarray  # 2 × pairs
    n_efficient: int  # how many gates came before any route was added

    @classmethod
    def efficient(cls, od: ODPairs, member: int, cost: np.ndarray, closed: np.ndarray) -> Self:
        from .circuit_kernels import write_efficient

        graph = od.layout.graph
        cost, margin = distances_away(graph, cost, closed)
        usable = od.usable[member]
        leaving, entering = graph.star(usable), graph.star(usable, backward=True)
        order = np.argsort(od.origin, kind="stable")
        source, sink = graph.source[od.origin[order]], graph.sink[od.destination[order]]
        ends = np.empty((2, len(order)), np.int32)
        room = (2 + len(np.unique(source)) // 4) * len(leaving.arc) + 1
        search = leaving.first, leaving.end, cost[leaving.arc], *entering, margin, graph.n_arcs
        while True:
            gates = np.empty((room, 4), np.int32)
            if (count := write_efficient(*search, source, sink, gates, ends)) >= 0:
                return cls(graph.n_arcs, gates[:count].copy(), ends[:, np.argsort(order)], count)
            room *= 3

    def with_shortest(self, od: ODPairs, member: int, cost: np.ndarray, pairs: np.ndarray) -> Self:
        """The circuit with one more route for each of `pairs`: the shortest at `cost`."""
        from .circuit_kernels import write_shortest

        graph, known = od.layout.graph, len(self.gates)
        star = graph.star(od.usable[member])
        pairs = pairs[np.argsort(od.origin[pairs], kind="stable")]
        source, sink = graph.source[od.origin[pairs]], graph.sink[od.destination[pairs]]
        room = 8 * len(pairs) + 4 * graph.n_vertices
        search = *star, cost[star.arc], graph.tail, graph.n_arcs, source, sink
        earlier = self.ends[:, pairs]
        earlier[0, self._routeless[pairs]] = self.n_arcs + 1  # "never", and not a free route
        while True:
            gates, changed = np.pad(self.gates, [(0, room), (0, 0)]), earlier.copy("C")
            if (count := write_shortest(*search, gates, known, changed)) >= 0:
                ends = self.ends.copy()
                ends[:, pairs] = changed
                return self._replace(gates=gates[:count].copy(), ends=ends)
            room *= 3

    def least_cost(self, cost: np.ndarray) -> np.ndarray:
        """The cost of each pair's cheapest route, which is infinite if it has none."""
        from .circuit_kernels import least_slots

        least = least_slots(self.gates, np.array(cost, float))[self.ends].sum(axis=0)
        return np.where(self._routeless, np.inf, least)

    def used_arcs(self) -> np.ndarray:
        """For each arc, whether any route uses it."""
        from .circuit_kernels import needed

        first_gate = self.n_arcs + 2
        live_gates = self.gates[needed(self.gates, first_gate, self.ends.ravel())[first_gate:]]
        is_read = np.zeros(first_gate + len(self.gates), bool)
        is_read[live_gates] = is_read[self.ends] = True
        return is_read[: self.n_arcs]

    @property
    def _routeless(self) -> np.ndarray:
        """The pairs with no route. Both their ends are the slot of zero, so sweeps stay finite."""
        return (self.ends == self.n_arcs).all(axis=0)

    def serving(self, pairs: np.ndarray) -> Self:
        """The part of the circuit that these pairs need."""
        from .circuit_kernels import needed

        first_gate, ends = self.n_arcs + 2, self.ends[:, pairs]
        kept = needed(self.gates, first_gate, ends.ravel())
        slot = (np.cumsum(kept) - 1).astype(np.int32)
        gates, n_efficient = self.gates[kept[first_gate:]], kept[first_gate:][: self.n_efficient]
        return type(self)(self.n_arcs, slot[gates], slot[ends], int(n_efficient.sum()))


def distances_away(graph: Graph, cost: np.ndarray, closed: np.ndarray) -> tuple[np.ndarray, float]:
    """The arcs' lengths by which efficiency is judged, and the margin that it needs.

    A link into a node with listed turns hands its length on to the arcs that follow it. The turn
    is then efficient just when the link would have been, so that free turns change nothing.
    """
    links = cost[: graph.n_links]
    priced = (links > 0) & ~closed
    unit = links[priced].mean() if priced.any() else 1.0
    links = np.where(closed, np.inf, np.maximum(links, 1e-6 * unit))  # a free link still leads away
    step, handed = 2 * _MARGIN * unit, np.zeros(graph.n_vertices)
    handed[graph.head[: graph.n_links][graph.expanded]] = links[graph.expanded] - step
    further = np.maximum(cost[graph.n_links :] + handed[graph.tail[graph.n_links :]], step)
    return np.r_[np.where(graph.expanded, step, links), further], _MARGIN * unit


def scheduled(
    circuits: list[Circuit], max_lanes: int, spare: bool
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The gates as circuits × steps × 4 × lanes, and each circuit's ends among those slots.

    A step reads only the slots of earlier steps. With `spare`, the shape is one of a few, which
    depend on the efficient routes alone.
    """
    from .circuit_kernels import heights, schedule

    n_arcs = circuits[0].n_arcs
    first_gate, size = n_arcs + 2, max(circuit.n_efficient for circuit in circuits)
    spare = spare and size < _SPARING
    height = [heights(circuit.gates, first_gate) for circuit in circuits]
    basis = [heights(c.gates[: c.n_efficient], first_gate) for c in circuits] if spare else height
    mean_width = max(len(each) // (each.max(initial=0) + 1) for each in basis)
    n_lanes = int(min(max_lanes, (1 + spare) * 8 * (1 + mean_width // 8)))
    placed = []
    for circuit, urgency in zip(circuits, height, strict=True):
        # Gates were written origin by origin. Taking them in blocks keeps what a step reads in
        # cache, and taking the most urgent first in each block leaves few lanes idle.
        block = np.arange(len(urgency), 0, -1) // (n_lanes * (urgency.max(initial=0) + 1))
        placed.append(schedule(circuit.gates, np.lexsort((-urgency, -block)), first_gate, n_lanes))
    n_steps = max(step.max(initial=0) for step, _ in placed) + 1
    if spare:
        depth = max(each.max(initial=0) for each in basis)
        room = size + min(size, _ROOM) + size // 5
        first = max(room / n_lanes, 1.25 * depth + 12)
        n_steps = int(
            np.ceil(first * 1.5 ** max(0, np.ceil(np.log(n_steps / first) / np.log(1.5))))
        )

    tables, ends = np.full((len(circuits), n_steps, 4, n_lanes), n_arcs, np.int32), []
    tables[:, :, 0] = n_arcs + 1
    for table, circuit, (step, lane) in zip(tables, circuits, placed, strict=True):
        slot = np.r_[np.arange(first_gate), first_gate + step * n_lanes + lane].astype(np.int32)
        table[step, :, lane] = slot[circuit.gates]
        ends.append(slot[circuit.ends])
    return tables, ends
