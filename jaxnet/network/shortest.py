"""Shortest paths over the whole network, at costs that subsidies may make negative."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .graph import Graph
from .pairs import ODPairs

_WORTH_A_THREAD = 20_000  # pairs


def potentials(graph: Graph, cost: np.ndarray, usable: np.ndarray) -> np.ndarray | None:
    """Values by vertex that leave no arc's `cost + p[tail] - p[head]` negative (Johnson, 1977).

    Those reduced costs have the same shortest paths. `None` means that some loop costs less than
    nothing, so that no path is the shortest.
    """
    tail, head, cost = graph.tail[usable], graph.head[usable], cost[usable]
    values, slack = np.zeros(graph.n_vertices), 1e-12 * -cost.min(initial=0)
    floor = cost[cost < 0].sum() * (1 + 1e-9)  # no path without a loop costs less
    for _ in range(graph.n_vertices + 1):
        reach = values[tail] + cost
        if not (lower := reach < values[head] - slack).any():
            return values
        np.minimum.at(values, head[lower], reach[lower])
        if values.min() < floor:
            break
    return None


def reduced_costs(graph: Graph, cost: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, ...]:
    """Costs for Dijkstra's search, and their potentials. Where a loop pays, a negative cost
    counts as zero."""
    values = potentials(graph, cost, usable)
    values = np.zeros(graph.n_vertices) if values is None else values
    return np.maximum(cost + values[graph.tail] - values[graph.head], 0), values


def shortest_costs(od: ODPairs, member: int, cost: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """One class's least cost for some `pairs`, at its `cost` by arc; infinite with no route."""
    from .dijkstra import skim

    graph = od.layout.graph
    usable = od.usable[member]
    star, (cost, values) = graph.star(usable), reduced_costs(graph, cost, usable)
    source, sink = graph.source[od.origin[pairs]], graph.sink[od.destination[pairs]]
    order, least = np.argsort(source, kind="stable"), np.empty(len(pairs))

    def search(part: np.ndarray) -> None:
        least[part] = skim(star.first, star.end, cost[star.arc], source[part], sink[part])

    n_threads = min(os.cpu_count() or 1, 1 + len(pairs) // _WORTH_A_THREAD)
    with ThreadPoolExecutor(n_threads) as threads:
        list(threads.map(search, np.array_split(order, n_threads)))
    return least - values[source] + values[sink]
