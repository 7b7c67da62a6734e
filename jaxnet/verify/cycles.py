"""The derivative of a deterministic equilibrium that keeps its used routes.

`dv = -C (CᵀDC + G)⁺ r`, where the columns of `C` are the cycles among the links that each origin
uses and, under elastic demand, one route for each pair. `D` holds the slopes of link times, `G` is
`1 / (β pce |q'|)` on the routes, and `r = Cᵀ dc / β`.
"""

import numpy as np

from ..demand.elastic import Exponential, Linear
from ..demand.fixed import Fixed
from ..network.graph import Graph
from ..solvers.adaptive import arc_costs
from ..solvers.equilibrium import Equilibrium
from .loading import NoClosedForm, distances
from .stochastic import Shift, demand_slope

_MOST_ENTRIES = 3e7  # of the dense matrix of routes, pair by link
_MOST_COLUMNS = 2500


class Cycles:
    """For one class. The used links are found afresh, as the loaded ones on shortest paths."""

    name = "the cycles of used links"

    def __init__(self, eq: Equilibrium, time_slope: np.ndarray) -> None:
        model, od = eq.model, eq.model.od
        graph, cost = od.layout.graph, np.asarray(eq.cost[0])
        if len(model.trips) > 1 or not isinstance(model.demand, Fixed | Exponential | Linear):
            raise NoClosedForm("the cycle formula is written for one class and no second mode")
        if (cost < 0).any():
            raise NoClosedForm("some links cost less than nothing")
        slope = demand_slope(eq)[0]
        self.elastic = np.flatnonzero(slope > 0)
        if len(slope) * len(cost) > _MOST_ENTRIES or len(self.elastic) > _MOST_COLUMNS:
            raise NoClosedForm("the network is too large for dense matrices")

        arc_cost = arc_costs(eq)[0]
        arc_cost = np.where(od.usable[0], arc_cost, np.inf)
        trips, flow = np.asarray(eq.trips[0]), np.asarray(eq.flow)
        loaded = ~graph.open_arcs(flow > 1e-9 * trips.sum())
        loaded[len(cost) :] = True
        self.routes, cycles = np.zeros((len(trips), len(cost))), []
        origins = np.unique(od.origin)
        for origin, far in zip(origins, distances(graph, arc_cost, origins), strict=True):
            pairs = np.flatnonzero(od.origin == origin)
            sinks = graph.sink[od.destination[pairs]]
            reach = far[graph.tail] + arc_cost
            tight = np.isfinite(reach) & (reach <= far[graph.head] * (1 + 1e-8))
            used = _leading_to(graph, tight & loaded, sinks[trips[pairs] > 0])
            paths, closing = _tree(graph, graph.source[origin], used, tight)
            self.routes[pairs] = paths[sinks, : len(cost)]
            loops = paths[graph.tail[closing]] - paths[graph.head[closing]]
            loops[np.arange(len(closing)), closing] += 1
            cycles.append(loops[:, : len(cost)])

        self.beta, self.pce = float(model.value_of_time[0]), float(model.pce[0])
        self.time_slope = time_slope
        distinct = np.unique(np.concatenate(cycles), axis=0)
        self.columns = np.concatenate([distinct, self.routes[self.elastic]]).T
        g = np.r_[np.zeros(len(distinct)), 1 / (self.beta * self.pce * slope[self.elastic])]
        system = self.columns.T @ (time_slope[:, None] * self.columns) + np.diag(g)
        size = np.sqrt(np.where(np.diag(system) > 0, np.diag(system), 1))
        size = np.outer(size, size)
        self.inverse = np.linalg.pinv(system / size, 1e-13, hermitian=True) / size

    def __call__(self, cost: np.ndarray, tax: np.ndarray) -> Shift:
        moved = -self.inverse @ (self.columns.T @ cost[0]) / self.beta
        volume, trips = self.columns @ moved, np.zeros(len(self.routes))
        trips[self.elastic] = moved[len(moved) - len(self.elastic) :] / self.pce
        cost = cost + self.beta * self.time_slope * volume
        pair_cost = cost @ self.routes.T
        return Shift(volume[None] / self.pce, cost, pair_cost, pair_cost, trips[None])


def _leading_to(graph: Graph, arcs: np.ndarray, sinks: np.ndarray) -> np.ndarray:
    """Those of `arcs` from which others of them lead to a sink."""
    leads = np.isin(np.arange(graph.n_vertices), sinks)
    while True:
        leading = arcs & leads[graph.head]
        if leads[graph.tail[leading]].all():
            return leading
        leads[graph.tail[leading]] = True


def _tree(
    graph: Graph, source: int, used: np.ndarray, tight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A path to each vertex, on used arcs where they reach it, and the used arcs left over."""
    paths = np.zeros((graph.n_vertices, len(used)), np.int8)
    reached, closing = np.arange(graph.n_vertices) == source, []
    for arcs in (used, tight & ~used):
        waiting = arcs.copy()
        while len(ready := np.flatnonzero(waiting & reached[graph.tail])):
            waiting[ready] = False
            for arc, tail, head in zip(ready, graph.tail[ready], graph.head[ready], strict=True):
                if not reached[head]:
                    paths[head], reached[head] = paths[tail], True
                    paths[head, arc] = 1
                elif arcs is used:
                    closing.append(arc)
    return paths, np.array(closing, int)
