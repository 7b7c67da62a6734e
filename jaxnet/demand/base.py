"""What a demand model must supply."""

import abc
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..errors import InputError, Message, some
from ..network.pairs import ByClassPair, Home, ODPairs
from ..parameters import Part
from ..unknowns import RIDERS, DeclaresUnknowns, ModelData, UnknownValues

ByPair = Float[Array, " pairs"]
OtherTrips = dict[str, ByClassPair]  # by the name of a mode other than the road

_BISECTIONS = 50  # enough to halve an interval down to rounding
_DEAREST = 1e3  # how many times the present cost the inverse of a demand curve may be
_BENEFIT_RTOL = 1e-3  # of the agreement between trips and benefit, to allow for 32-bit floats


class Market(NamedTuple):
    """What demand responds to.

    Attributes:
        potential: The model's trips, class by pair.
        cost: Expected least cost by road, in money, class by pair.
        value_of_time: By class.
        travelling: The share who do not stay at home, where that is offered beside the routes.
        riders: Another name for `unknowns["riders"]`; `None` where there are no transit lines.
        unknowns: The value of each unknown of the equilibrium, by name. See `Unknown`.
        od: The model's pairs. `od.origin` and `od.destination` give each pair's two nodes as
            positions, not ids, so they can index an array that has an entry for each node.
    """

    potential: ByClassPair
    cost: ByClassPair
    value_of_time: Float[Array, " classes"]
    travelling: ByClassPair | None = None
    riders: ByPair | None = None
    unknowns: Mapping[str, Array] = MappingProxyType({})
    od: ODPairs | None = None


def market_at(
    model: ModelData,
    cost: ByClassPair,
    unknowns: UnknownValues,
    travelling: ByClassPair | None = None,
) -> Market:
    """The market of a model, at these costs by road and these values of its unknowns."""
    riders = unknowns.get(RIDERS)
    return Market(model.trips, cost, model.value_of_time, travelling, riders, unknowns, model.od)


class Demand(Part, DeclaresUnknowns):
    """Base of demand models. Declare the parameters as fields, and write `trips` and `benefit`.

    Each parameter may be given as one number, one by pair, one by class and pair, or the name of a
    column of the trips; the methods see it as floats, class by pair. That is so of every field,
    unless it is declared with `equinox.field(static=True)`. Keep indices and other fixed data in
    such a static field, as a tuple. Each pair's origin and destination are already in `market.od`.

    A pair's trips depend on its own cost alone, never rise with it, and are minus the derivative in
    it of `potential × benefit`. To make them depend on anything else that the equilibrium settles,
    return an `Unknown` from `declare_unknowns`. The recipe is in `jaxnet/unknowns.py`.
    """

    AXES: ClassVar[str] = "classes pairs"
    elastic: ClassVar[bool] = True  # whether trips respond to cost

    @abc.abstractmethod
    def trips(self, market: Market) -> ByClassPair:
        """Trips by road."""

    @abc.abstractmethod
    def benefit(self, market: Market) -> ByClassPair:
        """Surplus per potential traveller, in money."""

    def road_trip_charge(self, market: Market) -> ByClassPair | None:
        """The money that each trip by road pays to the public purse beside tolls, as for parking.

        It counts as revenue, or as a subsidy where it is negative. This method only tells the
        accounts of it: `trips` and `benefit` must themselves add it to `market.cost`.
        """
        return None

    def inverse(self, market: Market, trips: ByClassPair) -> ByClassPair:
        """The cost at which `trips` would travel, which deterministic choice needs roughly.

        By default it is found by bisection, between zero and a thousand times `market.cost`.
        """

        def halve(_: int, interval: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = interval
            middle = (low + high) / 2
            too_cheap = self.trips(market._replace(cost=middle)) > trips
            return jnp.where(too_cheap, middle, low), jnp.where(too_cheap, high, middle)

        widest = jnp.minimum(2 * market.cost, 0), _DEAREST * jnp.abs(market.cost)
        _, high = jax.lax.fori_loop(0, _BISECTIONS, halve, widest)
        return high

    def bind(self, od: ODPairs) -> Self:
        """The same model with its parameters in their full shapes."""
        return self.shaped(od.sizes, od.columns)

    def home(self, value_of_time: Array) -> Home | None:
        """Staying at home, if travellers weigh it against each route."""
        return None

    def captive(self, potential: np.ndarray) -> np.ndarray | None:
        """The trips that go by road whatever it costs, if any do."""
        return None

    # A demand that offers modes other than the road answers for them in the next five methods.
    # Each gives a dictionary by the name of the mode. Metrics and results ask nothing else.

    def other_trips(self, market: Market) -> OtherTrips:
        """The trips by each other mode. Results call them `<mode>_trips`."""
        return {}

    def other_costs(self, other_trips: OtherTrips) -> dict[str, ByPair]:
        """What a trip by each other mode costs its traveller, in money and with tax."""
        return {}

    def other_taxes(self) -> dict[str, ByPair]:
        """The tax on a trip by each other mode. It is the parameter named `<mode>_tax`."""
        return {}

    def other_fixed_costs(self) -> dict[str, ByPair]:
        """What it costs to run each mode that has lines, however few ride. The riders share it."""
        return {}

    def other_external_costs(self, other_trips: OtherTrips) -> dict[str, ByPair]:
        """The cost that one more trip by each other mode imposes on that mode's travellers."""
        return {}

    def check(self, od: ODPairs, market: Market) -> None:
        """Raise an `InputError` if the model breaks its contract in this market."""
        trips, trips_slope = _value_and_slope(self.trips, "trips", self, market)
        benefit, benefit_slope = _value_and_slope(self.benefit, "benefit", self, market)
        charge = self.road_trip_charge(market)
        if charge is not None:
            _check_shape(charge, "road_trip_charge", self, market)
        with np.errstate(invalid="ignore"):
            finite = np.isfinite(trips + trips_slope + benefit + benefit_slope)
            implied_trips = -np.asarray(market.potential) * benefit_slope
            faults = {
                "values that are not finite": ~finite,
                "negative trips": trips < 0,
                "trips that rise with cost": trips_slope > 0,
                "a benefit that does not match its trips (the derivative of potential × benefit "
                "in cost must be minus the trips)": ~np.isclose(
                    implied_trips, trips, _BENEFIT_RTOL
                ),
            }
        for fault, at_fault in faults.items():
            pairs = od.label("pairs", np.flatnonzero((at_fault & od.joined).any(axis=0)))
            if len(pairs):
                name = type(self).__name__
                words = f"At free flow {name} gives {fault}, for pairs {some(pairs)}."
                raise InputError(Message("demand_breaks_contract", words, name=name, pairs=pairs))


def _value_and_slope(
    method: Callable[[Market], Array], name: str, demand: Demand, market: Market
) -> tuple[np.ndarray, np.ndarray]:
    """What a method of `demand` gives in this market, and its derivative in the cost."""

    def at_cost(cost: ByClassPair) -> Array:
        return method(market._replace(cost=cost))

    value, slope = jax.jvp(at_cost, (market.cost,), (jnp.ones_like(market.cost),))
    _check_shape(value, name, demand, market)
    return np.asarray(value), np.asarray(slope)


def _check_shape(value: Array, name: str, demand: Demand, market: Market) -> None:
    """Raise unless `value`, which the method `name` gave, is class by pair."""
    if jnp.shape(value) != market.cost.shape:
        words = (
            f"{type(demand).__name__}.{name} gave shape {jnp.shape(value)}. It must give one value "
            f"for each class and pair, {market.cost.shape}."
        )
        raise InputError(Message("demand_shape", words, method=name, shape=jnp.shape(value)))
