"""From the papers' sensitivities of flows to those of every quantity checked, by the chain rule."""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
import numpy as np

from ..compiling.programs import program
from ..demand.elastic import NoTravel
from ..demand.fixed import Fixed
from ..demand.transit import Transit
from ..model.model import Model
from ..network.delay import ByLink
from ..route_choice.deterministic import SystemOptimum
from ..solvers.equilibrium import Equilibrium
from .cycles import Cycles
from .loading import NoClosedForm
from .stochastic import Connors, Shift, Travellers, Ying, line_slope

_MOST_LINKS = 4000  # for dense matrices of link by link
_LEAST_ELASTICITY = 1e-6  # of a link's time in its volume, below which the link counts as flat
_STEP = 2e-4  # of the differences of link times, relative to the volume or capacity


class ClosedForm:
    """Derivatives at an equilibrium with no automatic differentiation.

    Raises:
        NoClosedForm: If the model is beyond the formulas, or too large for them.
    """

    def __init__(self, eq: Equilibrium) -> None:
        model, network = eq.model, eq.model.network
        if model.operator is not None:
            raise NoClosedForm("the papers give none for an operator's prices")
        if isinstance(model.route_choice, SystemOptimum):
            raise NoClosedForm("the papers give none for marginal-cost tolls")
        if (network.layout.road >= 0).any() and np.any(model.road_weight):
            raise NoClosedForm("the papers give none for costs that depend on another link")
        if len(network.layout.graph.turns) or np.any(model.closed):
            raise NoClosedForm("the papers give none for turns or closed links")
        if not model.demand.built_in:
            raise NoClosedForm(f"{type(model.demand).__name__} is not one of the papers' demands")
        if network.n_links > _MOST_LINKS:
            raise NoClosedForm("the network is too large for dense matrices")
        self.eq = eq
        volume = np.asarray(network.preload) + np.asarray(model.pce) @ np.asarray(eq.class_flow)
        self.time_slope, self.capacity_slope = time_slopes(model, volume)
        self.form = _formula_for(eq, volume, self.time_slope)(eq, self.time_slope)

    def __call__(
        self, change: Mapping[str, np.ndarray], paper: bool = False
    ) -> dict[str, np.ndarray]:
        """The derivatives along a change of `toll`, `capacity` and `transit_tax`.

        With `paper`, benefits take the shares `P` for `∂S/∂c`, as Connors et al. do.
        """
        eq, model = self.eq, self.eq.model
        toll, tax = change["toll"], change.get("transit_tax", np.zeros(eq.trips.shape[1]))
        # From here on a plain name, such as `flow`, is the change in what it names.
        time_at_same_flow = self.capacity_slope * change["capacity"]
        shift = self.form(toll + np.outer(model.value_of_time, time_at_same_flow), tax)
        if paper and isinstance(self.form, Travellers):
            shift = shift._replace(pair_cost=np.array(self.form.times("share", shift.cost)))
        time = time_at_same_flow + self.time_slope * (np.asarray(model.pce) @ shift.flow)
        flow = shift.flow.sum(axis=0)
        revenue = np.sum(toll * np.asarray(eq.class_flow) + np.asarray(eq.toll) * shift.flow)
        surplus = -np.asarray(eq.trips) * shift.pair_cost
        if isinstance(model.demand, NoTravel):  # `S` includes staying at home, so it is for all
            surplus = -np.asarray(model.trips) * shift.pair_cost
        compared, change_in_compared = self._compared(shift, surplus, tax)
        theil = _theil(np.asarray(model.trips), compared, change_in_compared)
        if isinstance(model.demand, Transit):
            riding, riders = np.asarray(eq.transit_trips), -shift.trips.sum(axis=0)
            surplus = surplus - riding * (line_slope(eq) * riders + tax)
            revenue += np.sum(riding * tax) + np.asarray(model.demand.tax) @ riders
        return {
            "flow": flow,
            "class_flow": shift.flow,
            "trips": shift.trips,
            "pair_cost": shift.pair_cost * model.od.joined,
            "total_travel_time": np.asarray(eq.time) @ flow + np.asarray(eq.flow) @ time,
            "social_welfare": surplus.sum() + revenue,
            "theil": np.asarray(theil),
        }

    def _compared(
        self, shift: Shift, surplus: np.ndarray, tax: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The quantity `U` whose inequality is measured, and its change."""
        eq, demand = self.eq, self.eq.model.demand
        potential = np.where(np.asarray(eq.model.trips) > 0, eq.model.trips, np.inf)
        road = np.asarray(eq.mean_cost)
        if isinstance(demand, Fixed):
            return road, shift.mean_cost
        if not isinstance(demand, Transit):
            return np.asarray(eq.benefit), surplus / potential
        riding = np.asarray(eq.transit_trips)
        riders, share = riding.sum(axis=0), riding / potential
        line = np.asarray(demand.fixed_cost) / np.where(riders > 0, riders, np.inf)
        line += np.asarray(demand.crowding) * riders + np.asarray(demand.base_cost + demand.tax)
        d_line = tax - line_slope(eq) * shift.trips.sum(axis=0)
        change = (1 - share) * shift.mean_cost + share * d_line
        return road + share * (line - road), change - shift.trips / potential * (line - road)


def _formula_for(
    eq: Equilibrium, volume: np.ndarray, time_slope: np.ndarray
) -> type[Cycles | Connors | Ying]:
    model = eq.model
    if model.choice_set.complete:  # the papers' formulas are for a given set of routes
        return Cycles
    # Ying's flows are a difference of terms in `1/t'`, which rounding ruins on a flat link.
    all_congest = (time_slope * volume > _LEAST_ELASTICITY * np.asarray(eq.time)).all()
    if isinstance(model.demand, Transit) and len(model.class_names) == 1 and all_congest:
        return Ying
    return Connors


def time_slopes(model: Model, volume: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of each link's time with respect to its volume and to its capacity."""
    model, _ = model.detached()
    capacity = np.asarray(model.network.capacity)
    by_volume = _slope(lambda moved: _time(model, moved, capacity), volume)
    by_capacity = _slope(lambda moved: _time(model, volume, moved), capacity)
    return by_volume, by_capacity


def _slope(function: Callable[[np.ndarray], ByLink], at: np.ndarray) -> np.ndarray:
    """Of a function of each link's own value, by Richardson's extrapolation. It is 0 at 0."""

    def central_difference(step: float) -> np.ndarray:
        up, down = np.asarray(function(at * (1 + step))), np.asarray(function(at * (1 - step)))
        return (up - down) / (2 * step)

    extrapolated = (4 * central_difference(_STEP) - central_difference(2 * _STEP)) / 3
    return extrapolated / np.where(at > 1e-200, at, np.inf)


@program()
def _time(model: Model, volume: np.ndarray, capacity: np.ndarray) -> ByLink:
    network = model.network
    return network.delay(jnp.asarray(volume), network.free_flow_time, jnp.asarray(capacity))


def _theil(trips: np.ndarray, value: np.ndarray, change: np.ndarray) -> float:
    """`Σ ∂T/∂U_n dU_n`, with `∂T/∂U_n = q_n (ln(U_n/Ū) - T) / (Q Ū)`."""
    counted = (trips > 0) & (value > 0)
    if not counted.any():
        return np.nan
    whole = np.sum(trips[counted] * value[counted])
    log = np.log(value[counted] * trips.sum() / whole)
    theil = np.sum(trips[counted] * value[counted] * log) / whole
    return np.sum(trips[counted] * (log - theil) * change[counted]) / whole
