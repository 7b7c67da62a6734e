"""The equilibrium of any model under marginal-cost prices, found by `solve`."""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from ...demand.transit import Transit
from ...model.model import Model
from ...network.delay import BPR, ByLink, Delay
from ...network.links import Network
from ...network.shortest import shortest_costs
from ...rules import Rule
from ...solvers.base import Priced, solver_of
from ...solvers.equilibrium import Equilibrium
from ...solvers.solve import solve
from ...values import changed, default_tol, host

_LOOSEST_SMOOTH_TOL = 1e-7
_MAX_CORRECTIONS = 10  # of the tolls, where classes value time differently
_CORRECTED = 1e-2  # of the revenue: tolls that are wrong by less are left as they are
_DAMPING = 0.7  # of each correction, since flows respond to it


class MarginalCostPricing:
    """Solves one model at any capacities, each time from the last equilibrium.

    A model whose route choice is `SystemOptimum` sets those tolls itself. Any other gets a delay
    function that includes the delay to others. Transit riders pay for the crowding that they cause.
    """

    def __init__(self, model: Model) -> None:
        self._delay = model.network.delay
        self._is_smooth = solver_of(model).smooth
        self._lines = model.demand if isinstance(model.demand, Transit) else None
        if self._lines is not None:
            crowding = 2 * host(self._lines.crowding)
            model = model.replace(transit_tax=0, fixed_cost=0, crowding=crowding)
        if self._is_smooth:
            network = changed(model.network, delay=_marginal_delay(model.network))
            model = changed(model, network=network)
        self._model = model
        self._last: Equilibrium | None = None

    def __call__(self, capacity: np.ndarray, closed: np.ndarray, tol: float) -> Priced | None:
        """`None` if no equilibrium is found."""
        dtype = self._model.trips.dtype
        network = changed(self._model.network, capacity=capacity.astype(dtype))
        model = changed(self._model, network=network, closed=closed.astype(dtype))
        if self._is_smooth:
            tol = min(tol, _LOOSEST_SMOOTH_TOL)
        for _ in range(_MAX_CORRECTIONS):
            eq = self._solve(model, max(tol, default_tol(dtype)))
            if eq is None:
                return None
            flow = host(eq.class_flow)
            toll, shortfall = self._tolls_paid(eq)
            if (np.abs(shortfall) * flow).sum() <= _CORRECTED * abs((toll * flow).sum()):
                break
            model = changed(model, toll=(host(model.toll) + _DAMPING * shortfall).astype(dtype))
        assert eq is not None
        surplus = (host(model.trips) * host(eq.benefit)).sum()
        if eq.road_trip_charge is not None:  # the travellers' loss is the public's gain
            surplus += (host(eq.road_trip_charge) * host(eq.trips)).sum()
        return Priced(flow, toll, surplus + self._profit_of_lines(eq) + self._slack(eq))

    def _solve(self, model: Model, tol: float) -> Equilibrium | None:
        eq = solve(model, tol, self._last, throw=False)
        if not eq.converged and self._last is not None:
            eq = solve(model, tol, throw=False)
        self._last = eq if eq.converged else None
        return self._last

    def _tolls_paid(self, eq: Equilibrium) -> tuple[np.ndarray, np.ndarray]:
        """What each class pays on each link, and how far that falls short of its marginal cost.

        The marginal delay charges each class at its own value of time, and not at that of those
        whom it delays.
        """
        model, flow, toll = eq.model, host(eq.class_flow), host(eq.toll)
        if not self._is_smooth:
            return toll, np.zeros_like(toll)
        value_of_time, pce = host(model.value_of_time), host(model.pce)
        volume = (host(model.network.preload) + pce @ flow).astype(model.trips.dtype)
        with_own_delay = changed(model, network=changed(model.network, delay=self._delay))
        slope = host(_slope(with_own_delay.detached()[0], volume))
        slope = np.where(flow.any(axis=0), slope, 0)
        paid = toll + np.outer(value_of_time, slope * (pce @ flow))
        marginal_cost = np.outer(pce, slope * (value_of_time @ flow))
        return paid, marginal_cost - paid

    def _profit_of_lines(self, eq: Equilibrium) -> float:
        """The revenue of marginal-cost fares, less the fixed costs that they no longer cover."""
        if self._lines is None:
            return 0.0
        riders = host(eq.transit_trips).sum(axis=0)
        revenue = host(self._lines.crowding) @ riders**2
        return float(revenue - host(self._lines.fixed_cost) @ (riders > 0))

    def _slack(self, eq: Equilibrium) -> float:
        """How much more surplus there may be at the costs of the flows that were returned."""
        model, cost = eq.model, host(eq.mean_cost)
        trips = np.maximum(host(model.trips), host(eq.trips))
        paid = (trips * np.abs(cost)).sum()
        slack = paid * 16 * float(np.finfo(model.trips.dtype).eps)  # for rounding
        if self._is_smooth or self._lines is not None:
            return slack + 4 * paid * float(eq.gap)
        for member, by_arc in enumerate(model.arc_cost(host(eq.cost))):
            pairs = np.flatnonzero(trips[member])
            least = shortest_costs(model.od, member, by_arc, pairs)
            slack += trips[member, pairs] @ np.maximum(cost[member, pairs] - least, 0)
        return slack


@jax.jit
def _slope(model: Model, volume: ByLink) -> ByLink:
    return model.network.slope(volume)


def _marginal_delay(network: Network) -> Delay:
    delay = network.delay
    if type(delay) is BPR and not host(network.preload).any():  # whose solve is already compiled
        b = host(delay.b) * (1 + host(delay.power))
        return changed(delay, b=jnp.asarray(b.astype(delay.b.dtype)))
    return _MarginalDelay(delay, network.preload)


class _MarginalDelay(Delay):
    """The time of one more vehicle, and the delay that it causes to all but the preload."""

    own: Delay
    preload: ByLink

    def __call__(self, volume: ByLink, free_flow_time: ByLink, capacity: ByLink) -> ByLink:
        def own_time(volume: ByLink) -> ByLink:
            return self.own(volume, free_flow_time, capacity)

        time, delay_to_others = jax.jvp(own_time, (volume,), (volume - self.preload,))
        return time + delay_to_others

    def bind(self, n_links: int, columns: Mapping[str, np.ndarray]) -> Self:
        return self

    def rules(self) -> list[Rule]:
        return self.own.rules()

    def capacity_rule(self, capacity: ByLink) -> Rule:
        return self.own.capacity_rule(capacity)
