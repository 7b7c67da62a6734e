"""The first best: the equilibrium under marginal-cost prices, which no other prices can beat.

At any flows, the travellers' surplus at marginal costs plus the revenue of those prices is the
value of the dual programme. It bounds welfare whether or not the solve has converged, and so it is
what is returned: a gap makes the bound weaker, never false.
"""

from typing import NamedTuple

import numpy as np

from ...demand.base import Demand
from ...model.model import Model
from ...network.delay import BPR, Akcelik, Conical, Polynomial
from ...route_choice.deterministic import SystemOptimum
from ...route_choice.logit.model import Logit
from ...routes.base import AllRoutes
from ...solvers.base import solver_of
from ...values import changed, host
from .marginal_cost import MarginalCostPricing

_BY_RATIO = (BPR, Conical, Polynomial)  # whose time depends on volume over capacity alone
_COSTS_BESIDE_TIME = ("link_cost", "distance_weight", "switch_cost", "road_weight")


class Optimum(NamedTuple):
    """The first best at some capacities."""

    cost: float  # total time, or minus welfare: at most the first best's
    worth: np.ndarray  # by link: what one more unit of capacity takes off that cost
    flow: np.ndarray  # class by link
    toll: np.ndarray  # class by link, in money


class FirstBest:
    """Solves for the most `welfare`, or else for the least total time, at any capacities.

    The least time is no bound where trips respond to cost, since prices could empty the roads.

    Attributes:
        keeps_stochastic_choice: It is false for the least time, which is sought over all
            flows, however they would choose.
        doubt: Why it may not be the global optimum, and is then no bound. If it is one, `None`.
    """

    def __init__(self, model: Model, welfare: bool) -> None:
        self.welfare = welfare
        self.keeps_stochastic_choice = welfare and solver_of(model).smooth
        self._network = model.network
        self._money_per_cost = 1.0 if welfare else host(model.value_of_time)[:, None]

        left_out = ("toll",) if welfare else ("toll", *_COSTS_BESIDE_TIME)
        model = changed(model, **{name: np.zeros_like(getattr(model, name)) for name in left_out})
        model = changed(model, operator=None)
        if not welfare:
            model = changed(model, value_of_time=np.ones_like(model.value_of_time))
        if not self.keeps_stochastic_choice:
            model = changed(model, route_choice=SystemOptimum(), choice_set=AllRoutes())
        self.doubt = _doubt(model)

        shortcut = None
        if self.doubt is None and type(model.network.delay) in _BY_RATIO:
            shortcut = solver_of(model).optimum_shortcut()
        self._priced_at = shortcut or MarginalCostPricing(model)

    def at(self, capacity: np.ndarray, closed: np.ndarray, tol: float) -> Optimum | None:
        """`None` if no equilibrium is found."""
        priced = self._priced_at(capacity, closed, tol)
        if priced is None:
            return None
        revenue = (np.where(priced.flow > 0, priced.toll, 0) * priced.flow).sum(axis=0)
        return Optimum(
            cost=-float(priced.surplus + revenue.sum()),
            worth=np.divide(revenue, capacity, np.zeros_like(revenue), where=capacity > 0),
            flow=priced.flow,
            toll=self._money_per_cost * priced.toll,
        )

    def has_constant_returns(self) -> np.ndarray:
        """By link: whether twice the capacity carries twice the flow in the same time."""
        network, delay = self._network, self._network.delay
        if type(delay) not in _BY_RATIO:
            return np.zeros(network.n_links, bool)
        congests = np.ones(network.n_links, bool)
        if isinstance(delay, BPR):
            congests = host(network.free_flow_time) * host(delay.b) * host(delay.power) > 0
        capacity = host(network.capacity)
        return congests & (host(network.preload) == 0) & (capacity > 0) & (capacity < np.inf)


def _doubt(model: Model) -> str | None:
    """The reason why total cost may not be convex in the flows, as a clause."""
    network, delay = model.network, model.network.delay
    ratio = host(model.value_of_time) / host(model.pce)
    rounding = 1e-6 if model.trips.dtype == np.float32 else 1e-12
    if not np.allclose(ratio, ratio[0], rtol=rounding, atol=0):
        return "the classes' time is not in proportion to the road space that they take"
    for mode, fixed_cost in model.demand.other_fixed_costs().items():
        if host(fixed_cost).any():
            return f"{mode} has economies of scale"
    if _adds_to_the_model(model.demand):
        return "this demand has unknowns, modes or charges that marginal-cost tolls leave out"
    if host(model.road_weight).any() and (network.layout.road >= 0).any():
        return "some links' costs depend on the road beside them"
    # Akçelik's function is convex while its square root's argument has no real root.
    bends = isinstance(delay, Akcelik) and (2 * host(delay.j) > host(network.capacity)).any()
    if bends or type(delay) not in (*_BY_RATIO, Akcelik):
        return "total time is not known to be convex under this delay function"
    if solver_of(model).smooth and type(model.route_choice) is not Logit:
        return "this route choice's expected costs are not known to be exactly concave"
    return None


def _adds_to_the_model(demand: Demand) -> bool:
    """Whether it is a user's demand, and more than a demand curve."""
    if demand.built_in:
        return False
    charges = type(demand).road_trip_charge != Demand.road_trip_charge
    return bool(charges or demand.declare_unknowns() or demand.other_taxes())
