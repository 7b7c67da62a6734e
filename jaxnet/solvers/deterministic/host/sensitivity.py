"""How an equilibrium moves while the routes in use stay the same.

Flow can go round the cycles `C` among the arcs that one commodity uses, and it does so until their
costs are again zero: `dv = -C (CᵀDC)⁺ Cᵀ dc`, with `D` the slopes of the links. A pair that is torn
between the road and staying at home adds its route as one more column. Cycles that differ only in
class or in links of constant time make the matrix singular. Its null space is found exactly, from
the integer matrix, so no tolerance has to tell a flat link from a dependent column.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import jax
import numpy as np

from ....compiling.kernels import kernel
from .bushes import Bushes, average, load
from .flows import RouteFlows
from .instance import Elasticity, Form, Instance

if TYPE_CHECKING:
    from .basis import Basis, Factors


class Sensitivity:
    """A solution's routes, with the linear maps that its derivatives need."""

    def __init__(
        self, form: Form, instance: Instance, routes: RouteFlows, cost: np.ndarray
    ) -> None:
        self.routes, self.pce = routes, instance.pce.copy()
        self.size = sum(leaf.nbytes for leaf in jax.tree.leaves(routes[1:]))
        self.typical = float(np.abs(cost / instance.unit[:, None]).max(initial=0))
        self.torn = self.edge = np.zeros(cost.shape, bool)
        if form.elasticity in (Elasticity.HOME, Elasticity.LINEAR):
            home = form.elasticity == Elasticity.HOME
            choke = instance.demand if home else instance.trips / instance.demand
            share = routes.trips / np.where(instance.trips > 0, instance.trips, 1)
            least = np.minimum(share, 1 - share) if home else share
            self.torn = (least > 1e-12) & home
            self.edge = np.isclose(cost, choke, 1e-8, 0) & (least < 1e-6) & (instance.trips > 0)
        self._factored: tuple[np.ndarray, Factors] | None = None

    @cached_property
    def basis(self) -> "Basis":
        from .basis import Basis  # it imports SciPy, which a solve alone does not need

        return Basis(self.routes, self.pce, self.torn)

    def factors(self, slope: np.ndarray) -> "Factors":
        factored = self._factored
        if factored is None or not np.array_equal(factored[0], slope):
            volume = self.pce @ self.routes.trips.sum(axis=1)
            flat = slope * volume <= 1e-13 * self.typical
            factored = self._factored = slope.copy(), self.basis.factorise(np.where(flat, 0, slope))
        return factored[1]

    def __call__(
        self, slope: np.ndarray, cost: np.ndarray, trips: np.ndarray, home: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From changes in arc costs at fixed flow, in trips and in the cost of staying at home, to
        those in arc flows, pair costs and trips not made. In the search's units it is symmetric.

        Each is a batch of changes, by class.
        """
        basis, (n, n_classes, n_arcs) = self.basis, cost.shape
        flow, stay = self.loaded(trips), np.zeros(home.shape)
        slope = np.append(slope, np.zeros(n_arcs - len(slope)))
        seen = cost + slope * flow.sum(axis=1, keepdims=True)
        push = (basis.columns.T @ seen.reshape(-1, n_arcs).T).reshape(-1, n, n_classes)
        homes, share = np.flatnonzero(basis.pair >= 0), basis.share[:, None]
        push[homes] -= np.moveaxis(home, -1, 0)[basis.pair[homes]]
        moved = -share * self.factors(slope).solve((share * push).sum(axis=2))[..., None]
        flow += (basis.columns @ moved.reshape(-1, n * n_classes)).T.reshape(flow.shape)
        np.subtract.at(np.moveaxis(stay, -1, 0), basis.pair[homes], moved[homes])
        return flow, self.mean(cost + slope * flow.sum(axis=1, keepdims=True)), stay

    def loaded(self, trips: np.ndarray) -> np.ndarray:
        """The flows, batch by class by arc, of trips that take each class's routes."""
        routes = self.routes
        flow = np.zeros((*trips.shape[:2], len(routes.od.layout.graph.tail)))
        for m in np.flatnonzero(trips.any(axis=(0, 2))).tolist():
            own = np.ascontiguousarray(trips[:, m])
            flow[:, m] = _loads(
                routes.bushes, *routes.entries(m), routes.sinks(m), own, flow.shape[2]
            )
        return flow

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over each class's routes of a sum of values by arc. A batch may come first."""
        routes, batch = self.routes, values.reshape(-1, *values.shape[-2:])
        means = [
            _means(routes.bushes, *routes.entries(m), routes.sinks(m), batch[:, m].copy())
            for m in range(batch.shape[1])
        ]
        return np.stack(means, axis=1).reshape(*values.shape[:-1], means[0].shape[1])

    def along(self, m: int, values: np.ndarray, source: np.ndarray | None = None) -> np.ndarray:
        """By slot, the mean over class `m`'s routes of arcs' `values` and slots' `source`."""
        bushes = self.routes.bushes
        mean = np.zeros(len(bushes.main)) if source is None else source
        average(bushes, *self.routes.entries(m), np.ascontiguousarray(values), mean)
        return mean


@kernel
def _loads(
    bushes: Bushes, start: int, end: int, sinks: np.ndarray, trips: np.ndarray, n_arcs: int
) -> np.ndarray:
    flow = np.zeros((len(trips), n_arcs))
    for i in range(len(trips)):
        mass = np.zeros(len(bushes.main))
        for w in range(len(sinks)):
            mass[sinks[w]] = trips[i, w]
        load(bushes, start, end, mass, flow[i])
    return flow


@kernel
def _means(
    bushes: Bushes, start: int, end: int, sinks: np.ndarray, values: np.ndarray
) -> np.ndarray:
    means = np.empty((len(values), len(sinks)))
    for i in range(len(values)):
        mean = np.zeros(len(bushes.main))
        average(bushes, start, end, values[i], mean)
        for w in range(len(sinks)):
            means[i, w] = mean[sinks[w]]
    return means
