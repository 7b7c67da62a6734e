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

from .assignment import Routes
from .bushes import average
from .problem import Elasticity, Form, Problem

if TYPE_CHECKING:
    from .basis import Basis, Factors


class Response:
    """A solution's routes, with the linear maps that its derivatives need."""

    def __init__(self, form: Form, problem: Problem, routes: Routes, cost: np.ndarray) -> None:
        self.routes, self.pce = routes, problem.pce.copy()
        self.size = sum(leaf.nbytes for leaf in jax.tree.leaves(routes[1:]))
        self.typical = float(np.abs(cost / problem.unit[:, None]).max(initial=0))
        self.torn = self.edge = np.zeros(cost.shape, bool)
        if form.elasticity in (Elasticity.HOME, Elasticity.LINEAR):
            home = form.elasticity == Elasticity.HOME
            choke = problem.demand if home else problem.trips / problem.demand
            share = routes.trips / np.where(problem.trips > 0, problem.trips, 1)
            least = np.minimum(share, 1 - share) if home else share
            self.torn = (least > 1e-12) & home
            self.edge = np.isclose(cost, choke, 1e-8, 0) & (least < 1e-6) & (problem.trips > 0)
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
        those in arc flows, pair costs and trips not made. In the search's units it is symmetric."""
        routes, basis = self.routes, self.basis
        flow, stay = np.zeros(cost.shape), np.zeros(home.shape)
        for m in np.flatnonzero(trips.any(axis=1)).tolist():
            flow[m] = routes.load(m, trips[m])[0]
        slope = np.append(slope, np.zeros(cost.shape[1] - len(slope)))
        push = basis.columns.T @ (cost + slope * flow.sum(axis=0)).T
        homes = np.flatnonzero(basis.pair >= 0)
        push[homes] -= home[:, basis.pair[homes]].T
        moved = -basis.share * self.factors(slope).solve((basis.share * push).sum(axis=1))[:, None]
        flow += (basis.columns @ moved).T
        np.subtract.at(stay.T, basis.pair[homes], moved[homes])
        cost = cost + slope * flow.sum(axis=0)
        return flow, self.mean(cost), stay

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over each class's routes of a sum of values by arc, class by pair."""
        routes = self.routes
        return np.stack([self.along(m, row)[routes.sinks(m)] for m, row in enumerate(values)])

    def along(self, m: int, values: np.ndarray, source: np.ndarray | None = None) -> np.ndarray:
        """By slot, the mean over class `m`'s routes of arcs' `values` and slots' `source`."""
        bushes = self.routes.bushes
        mean = np.zeros(len(bushes.main)) if source is None else source
        average(bushes, *self.routes.entries(m), np.ascontiguousarray(values), mean)
        return mean
