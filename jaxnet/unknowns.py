"""The unknowns of an equilibrium, each of which is declared by the part of the model that owns it.

An equilibrium is a set of values at which every unknown's residual is zero. Every model has the
road flows. `Transit` adds the riders of its lines, and `Operator` the prices of its capacities.
A solver sees them all as one dictionary of arrays, by name.

To add a kind of unknown:

1. Subclass `Unknown`. Give it a `name`, and write `cold_start` and `residual`.
2. Return one from the `unknowns` method of your part, which is a `Demand` or an `Operator`.
3. Let it act. A demand reads `market.unknowns[name]`, and `Unknown.toll` charges for links.

Its solved value is then `eq.unknowns[name]`, with derivatives like those of the flows.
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

Unknowns = dict[str, Array]  # the value of each unknown, by its name
ByClassLink = Float[Array, "classes links"]

# The names of the unknowns that jaxnet itself declares.
FLOW = "flow"
PRICE = "price"
RIDERS = "riders"


class ModelData(Protocol):
    """What an unknown reads of its `Model`, which is defined above it and cannot be named here."""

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

    unknowns: Unknowns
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

    A part of the model returns it from its method `unknowns`. Write its methods in `jax.numpy`.

    Attributes:
        name: Its key in `market.unknowns`, `response.unknowns` and `eq.unknowns`.
        minimum: The least value that the solver may try. Use `-inf` if it has no bound.
        starts_warm: Whether any start leads to the same equilibrium. If not, designs and
            calibrations start each solve cold, and only a user's own `start` is followed.
        counts_travellers: Whether it is a number of vehicles or people. The gap is the sum of all
            residuals, over the sum of such unknowns.
        hard_limit: Whether it is the price of a limit that must hold exactly. The solver then
            starts with a `response.softness` of 0.01, and lowers it to zero in stages.
    """

    name: ClassVar[str]
    minimum: ClassVar[float] = 0.0
    starts_warm: ClassVar[bool] = True
    counts_travellers: ClassVar[bool] = False
    hard_limit: ClassVar[bool] = False

    @abc.abstractmethod
    def cold_start(self, model: ModelData) -> Array | np.ndarray:
        """The value to start from when there is no earlier equilibrium. It sets the shape."""

    @abc.abstractmethod
    def residual(self, model: ModelData, value: Array, response: Response) -> Array:
        """Zero at equilibrium, and shaped like `value`.

        Usually it is `value` less the value that the response implies. Write it in vehicles, or
        in units of about that size, since the gap adds it to the residual of the flows.
        """

    def toll(self, model: ModelData, value: Array) -> ByClassLink | None:
        """The money that it charges each class on each link, if any. It counts as revenue."""
        return None

    def scale(self, model: ModelData, value: Array, sensitivity: ByClassLink) -> Array:
        """Roughly the slope of each residual in its own value. It affects speed, not results."""
        return jnp.ones_like(value)


class HasUnknowns(eqx.Module):
    """Base of the parts that may add unknowns. A `Model` asks each of its fields that is one."""

    def unknowns(self) -> Sequence[Unknown]:
        """The unknowns that this part adds to the equilibrium."""
        return ()
