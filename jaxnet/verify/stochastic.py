"""The papers' sensitivity analyses of a stochastic equilibrium.

Each is a function from a change of link costs at fixed flows, and of transit taxes, to the `Shift`
of the whole equilibrium. Link times are differenced, and all else is written out by hand.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, sparse

from ..demand.elastic import Exponential, Linear, NoTravel
from ..demand.fixed import Fixed
from ..demand.transit import Transit
from ..solvers.equilibrium import Equilibrium
from .loading import Home, NoClosedForm, loading

# A change by link or by pair; or a sparse matrix, each of whose columns is such a change.
Change: TypeAlias = np.ndarray | sparse.csr_array
ByClass: TypeAlias = np.ndarray | Sequence[Change]


class Shift(NamedTuple):
    """The changes that an equilibrium settles to. Each is by class."""

    flow: np.ndarray
    cost: np.ndarray  # by link
    pair_cost: np.ndarray
    mean_cost: np.ndarray
    trips: np.ndarray


def demand_slope(eq: Equilibrium) -> np.ndarray:
    """`-∂q/∂S`, class by pair, with any transit line's cost held fixed."""
    demand, trips, potential = eq.model.demand, np.asarray(eq.trips), np.asarray(eq.model.trips)
    if isinstance(demand, Exponential):
        return np.asarray(demand.k) * trips
    if isinstance(demand, Linear):
        return np.asarray(demand.k) * (trips > 0)
    if isinstance(demand, Transit):
        riding = np.asarray(eq.transit_trips) / np.where(potential > 0, potential, 1)
        return np.asarray(demand.alpha) * trips * riding
    if isinstance(demand, Fixed | NoTravel):
        return np.zeros_like(trips)
    raise NoClosedForm(f"{type(demand).__name__} is not one of the papers' demand models")


def line_slope(eq: Equilibrium) -> np.ndarray:
    """`∂Ŝ/∂q̂`: what one more rider adds to each line's cost."""
    demand = eq.model.demand
    if not isinstance(demand, Transit):
        return np.zeros(eq.trips.shape[1])
    riders = np.asarray(eq.transit_trips).sum(axis=0)
    shared = np.asarray(demand.fixed_cost) / np.where(riders > 0, riders, np.inf) ** 2
    return np.asarray(demand.crowding) - shared


class Travellers:
    """What both papers start from: each class's loading, and the slopes of demand and time."""

    def __init__(self, eq: Equilibrium, time_slope: np.ndarray) -> None:
        model, demand = eq.model, eq.model.demand
        self.value_of_time, self.pce = np.asarray(model.value_of_time), np.asarray(model.pce)
        self.time_slope = time_slope
        self.demand_slope, self.line_slope = demand_slope(eq), line_slope(eq)
        self.choosing = np.asarray(model.trips if isinstance(demand, NoTravel) else eq.trips)
        self.loadings = []
        for m, value_of_time in enumerate(self.value_of_time):
            home = None
            if isinstance(demand, NoTravel):
                cost = value_of_time * np.asarray(demand.cost[m])
                home = Home(cost, np.asarray(demand.variance[m]))
            self.loadings.append(loading(eq, m, self.choosing[m], home))

    def times(self, field: str, cost: ByClass) -> list[Change]:
        """One of the loadings' matrices times each class's change of link costs."""
        return [getattr(each, field) @ c for each, c in zip(self.loadings, cost, strict=True)]

    def shift(self, flow: ByClass, cost: np.ndarray, choosing: ByClass) -> Shift:
        """The rest of the changes, from those of flows, link costs and the numbers choosing."""
        share_travelling = np.array(self.times("travel_slope", cost))
        return Shift(
            flow=np.array(flow),
            cost=cost,
            pair_cost=np.array(self.times("cost_slope", cost)),
            mean_cost=np.array(self.times("mean_slope", cost)),
            trips=np.array(choosing) + self.choosing * share_travelling,
        )


class Connors(Travellers):
    """Connors, Sumalee and Watling (2005), section 4.1: `∇v = -J_x⁻¹ J_τ` for the volumes `v`.

    The paper's demand is staying at home. Any other adds its own response to that of the flows.
    """

    name = "Connors, Sumalee and Watling"

    def __init__(self, eq: Equilibrium, time_slope: np.ndarray) -> None:
        super().__init__(eq, time_slope)
        cost = [sparse.diags_array(beta * time_slope) for beta in self.value_of_time]
        flows, _ = self._response(cost, sparse.csr_array((len(self.line_slope), len(time_slope))))
        self.j_x = np.eye(len(time_slope)) - np.tensordot(self.pce, flows, 1)
        self._factors = linalg.lu_factor(self.j_x)

    def __call__(self, cost: np.ndarray, tax: np.ndarray) -> Shift:
        j_tau = -self.pce @ self._response(cost, tax)[0]
        volume = -linalg.lu_solve(self._factors, j_tau)
        cost = cost + np.outer(self.value_of_time, self.time_slope * volume)
        flows, choosing = self._response(cost, tax)
        return self.shift(flows, cost, choosing)

    def _response(self, cost: ByClass, tax: Change) -> tuple[np.ndarray, list[Change]]:
        """How class flows and the numbers choosing respond, with congestion held as it is."""
        diagonal = sparse.diags_array
        slopes = [diagonal(slope) for slope in self.demand_slope]
        road_cost = self.times("cost_slope", cost)
        leaving = [slope @ change for slope, change in zip(slopes, road_cost, strict=True)]
        all_leaving = sum(leaving[1:], start=leaving[0])
        # Those who leave the road change the line's cost, which moves others in turn.
        regularity = 1 + self.demand_slope.sum(axis=0) * self.line_slope
        line_cost = diagonal(1 / regularity) @ (tax + diagonal(self.line_slope) @ all_leaving)
        choosing = [slope @ line_cost - gone for slope, gone in zip(slopes, leaving, strict=True)]
        flows = [
            each.curvature @ change + each.share.T @ more
            for each, change, more in zip(self.loadings, cost, choosing, strict=True)
        ]
        return np.array(flows), choosing


class Ying(Travellers):
    """Ying's equations as printed, whose unknowns are the link costs `t` of a single class.

    They invert each link's cost function, so every link's time must rise with its flow.
    """

    name = "Ying"

    def __init__(self, eq: Equilibrium, time_slope: np.ndarray) -> None:
        super().__init__(eq, time_slope)
        (road,), (spread,) = self.loadings, self.demand_slope
        self.x_t = 1 / (self.value_of_time * self.pce * time_slope)
        self.q_s = -spread / (1 + spread * self.line_slope)  # (9), as `∂Ŝ/∂q = -∂Ŝ/∂q̂`
        elastic = road.share.T @ sparse.diags_array(self.q_s) @ road.cost_slope
        self.f_t = np.diag(self.x_t) - road.curvature - elastic  # (7)
        self._factors = linalg.lu_factor(self.f_t / self.x_t[:, None])

    def __call__(self, cost: np.ndarray, tax: np.ndarray) -> Shift:
        (road,) = self.loadings
        x_e, q_p = -self.x_t * cost[0], -self.q_s * tax
        t = -linalg.lu_solve(self._factors, (x_e - road.share.T @ q_p) / self.x_t)  # (13), (16)
        x = x_e + self.x_t * t  # (14), (17)
        q = q_p + self.q_s * (road.cost_slope @ t)  # (15), (18)
        return self.shift([x], t[None], [q])
