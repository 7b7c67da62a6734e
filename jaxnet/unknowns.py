"""The unknowns of an equilibrium, each of which is declared by the part of the model that owns it.

An equilibrium is a set of values at which every unknown's residual is zero. Every model has the
road flows. `Transit` adds the riders of its lines, and `Operator` the prices of its capacities.

To add a kind of unknown:

1. Subclass `Unknown`. Give it a `name`, and write `cold_start` and `residual`. Residuals are in
   vehicles, so for a price it is simplest to solve for the quantity behind it.
2. Return one from the method `declare_unknowns` of the model's demand. To leave the demand curve as
   it is, subclass `Fixed`, `Linear` or `Exponential`. The only other part that can declare one is
   an `Operator`, which always brings its hard capacities too.
3. Let it act. To change trips, read `market.unknowns[name]` in the demand's `trips` and `benefit`.
   What travellers bear there is a real cost, unless `Demand.road_trip_charge` says that it is
   revenue. To charge for links instead, write `Unknown.toll`.

Its solved value is then `eq.unknowns[name]`, with derivatives like those of the flows. The
stochastic solver finds it together with the flows. The deterministic solver runs a whole
assignment at each trial value of it, and so takes several times as long as usual.

For example, here is a parking charge that rises with the arrivals at each destination. The unknown
is the arrivals, and not the charge.

```python
import jax.numpy as jnp

import jaxnet as jn


class Arrivals(jn.Unknown):
    name = "arrivals"

    def cold_start(self, model):
        return jnp.zeros(model.network.n_nodes)

    def residual(self, model, value, response):
        by_pair = response.trips.sum(axis=0)
        # `od.destination` holds positions among the nodes, not ids, so it can index `value`.
        return value - jnp.zeros_like(value).at[model.od.destination].add(by_pair)


class PaidParking(jn.Demand):
    # Fields are parameters. The methods see each as floats, class by pair.
    k: float
    charge_per_arrival: float

    def declare_unknowns(self):
        return [Arrivals()]

    def road_trip_charge(self, market):
        arrivals = market.unknowns["arrivals"][market.od.destination]
        return self.charge_per_arrival * arrivals[None]

    def benefit(self, market):
        cost = market.cost + self.road_trip_charge(market)
        return jnp.exp(-self.k * cost) / self.k

    def trips(self, market):
        return market.potential * self.k * self.benefit(market)
```
"""

import abc
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .network.delay import ByLink
from .network.links import Network
from .network.pairs import ByClassPair, ODPairs

UnknownValues = dict[str, Array]  # the value of each unknown, by its name
ByClassLink = Float[Array, "classes links"]

# The names of the unknowns that jaxnet itself declares. No other unknown may take one.
FLOW = "flow"
PRICE = "price"
RIDERS = "riders"


class ModelData(Protocol):
    """Stands for `Model`, which imports this module. An unknown is given the whole model."""

    network: Network
    od: ODPairs
    trips: ByClassPair
    value_of_time: Float[Array, " classes"]
    pce: Float[Array, " classes"]


class Response(NamedTuple):
    """What the network and its travellers do when the unknowns have some trial values.

    Attributes:
        unknowns: All of those values, by name.
        volume: On each link, in passenger cars, at the trial flows.
        time: To cross each link at that volume.
        pair_cost: The expected least cost by road that results, in money.
        trips: The trips by road that the demand gives at that cost.
        other_trips: The trips by each other mode, such as "transit".
        loaded_flow: The vehicles that `trips` put on each link.
        sensitivity: Roughly the share of a link's flow that a unit of money there would drive off.
        softness: Zero, except while the solver relaxes an unknown that is a `hard_limit`.
    """

    unknowns: UnknownValues
    volume: ByLink
    time: ByLink
    pair_cost: ByClassPair
    trips: ByClassPair
    other_trips: dict[str, ByClassPair]
    loaded_flow: ByClassLink
    sensitivity: ByClassLink
    softness: Array | float = 0.0


class Unknown(abc.ABC):
    """Base of the quantities that an equilibrium settles. Each is one array of any shape.

    It declares a quantity, and holds no value of it. The recipe at the top of this module says how
    to add one. Write its methods in `jax.numpy`. Their `model` is the `Model` that is being solved,
    and `response` is a `Response`, which the solver makes.

    Attributes:
        name: Its key in `market.unknowns`, `response.unknowns` and `eq.unknowns`.
        minimum: The least value that the solver may try. Use `-inf` if it has no bound.
        starts_warm: Whether any start leads to the same equilibrium. If not, designs and
            calibrations start each solve cold, and only a user's own `start` is followed.
        in_gap_denominator: The gap is the sum of all absolute residuals over the sum of all flows.
            This adds the unknown's values to that denominator, and does nothing else. Set it for
            travellers who are not on the roads, so that the gap stays relative to all travel.
        hard_limit: Whether it is the price of a limit that must hold exactly. The solver then
            starts with a `response.softness` of 0.01, and lowers it to zero in stages.
    """

    name: ClassVar[str]
    minimum: ClassVar[float] = 0.0
    starts_warm: ClassVar[bool] = True
    in_gap_denominator: ClassVar[bool] = False
    hard_limit: ClassVar[bool] = False

    @abc.abstractmethod
    def cold_start(self, model: ModelData) -> Array | np.ndarray:
        """The value to start from when there is no earlier equilibrium. It sets the shape."""

    @abc.abstractmethod
    def residual(self, model: ModelData, value: Array, response: Response) -> Array:
        """Zero at equilibrium, and shaped like `value`.

        Usually it is `value` less the value that the response implies. Write it in vehicles, or
        in units of about that size, since the gap adds it to the residual of the flows.

        So if a price is a function of some quantity, make that quantity the unknown: the arrivals
        at a car park, and not its charge. If a price is whatever meets a quota, it has to be the
        unknown itself. Its residual is then the quota less the vehicles, and it needs a `scale`.
        """

    def toll(self, model: ModelData, value: Array) -> ByClassLink | None:
        """The money that it charges each class on each link, if any. It counts as revenue."""
        return None

    def scale(self, model: ModelData, value: Array, sensitivity: ByClassLink) -> Array:
        """Roughly the slope of each residual in its own value. The default of 1 suits a quantity.

        It does not move the equilibrium, but a poor one can keep a solve from converging. The
        deterministic solver's first step is `-residual / scale`, so that solver depends on it most.
        """
        return jnp.ones_like(value)


class DeclaresUnknowns(eqx.Module):
    """Base of the parts that may add unknowns, which are `Demand` and `Operator`."""

    def declare_unknowns(self) -> Sequence[Unknown]:
        """The unknowns that this part adds. A subclass must keep those that its base declares."""
        return ()
