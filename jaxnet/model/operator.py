"""An operator whose prices keep flows within capacity (Najmi, Waller and Rashidi, 2023)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..network.delay import ByLink
from ..network.ids import Links
from ..network.links import Network
from ..route_choice.base import ByClassLink
from ..rules import Rule
from ..unknowns import PRICE, DeclaresUnknowns, ModelData, Response, Unknown
from ..values import Numbers, changed, floats

_MOST_WAVERING = 0.25  # the largest p (1 - p) can be, for the share p that takes a link


class Operator(DeclaresUnknowns):
    """Makes capacity a hard limit on volume, cleared by a price.

    The operator adds `(weight × time + pce × price) / (1 - weight)` to the toll of each of its
    links, where `price` is zero unless the link is full. On a transit link, the paper's subsidy is
    minus that toll.

    Args:
        weight: The paper's `u`: how much the operator cares for travel time, from 0 to under 1.
        links: The links that it runs, as `Network.select` takes them.
    """

    weight: Float[Array, ""]
    links: Any  # once bound, 1 on its links and 0 elsewhere

    def __init__(self, weight: Numbers = 0.0, links: Links = "all") -> None:
        self.weight = floats(weight, "The operator's weight", ())
        self.links = links

    def bind(self, network: Network) -> Self:
        if eqx.is_inexact_array(self.links) and self.links.shape == (network.n_links,):
            return self
        return changed(self, links=floats(network.mask(self.links), "links"))

    def declare_unknowns(self) -> Sequence[Unknown]:
        return (Prices(self),)

    def toll_on_time(self, time: ByLink) -> ByLink:
        """The part of its toll that it charges whether or not a link is full."""
        return jnp.where(self.links != 0, self.weight * time, 0) / (1 - self.weight)

    def rules(self, network: Network) -> list[Rule]:
        wanted = "at least 0 and under 1"
        return [
            Rule("The operator's weight", (self.weight,), lambda u: (u >= 0) & (u < 1), wanted),
            Rule(
                "capacity",
                (network.capacity, self.links),
                lambda capacity, run: (capacity > 0) | (run == 0),
                "a number above zero, or leave the link out of the operator's links",
                "links",
            ),
        ]


@dataclass(frozen=True)
class Prices(Unknown):
    """The price on each link, which is zero unless the link is at its hard capacity."""

    operator: Operator

    name: ClassVar[str] = PRICE
    hard_limit: ClassVar[bool] = True

    def cold_start(self, model: ModelData) -> np.ndarray:
        return np.zeros(model.network.n_links, model.trips.dtype)

    def toll(self, model: ModelData, value: ByLink) -> ByClassLink:
        price = jnp.where(self.operator.links != 0, value, 0) / (1 - self.operator.weight)
        return jnp.outer(model.pce, price)

    def residual(self, model: ModelData, value: ByLink, response: Response) -> ByLink:
        """Zero where neither the price nor the spare capacity is negative, and one of them is zero.

        That is Fischer and Burmeister's function of the two. While the limit is soft, a price of
        typical size stretches a capacity by `response.softness` of itself.
        """
        limited = self._limited(model)
        held_back = self.scale(model, value, response.sensitivity) * value
        capacity = jnp.where(limited, model.network.capacity, 0)
        spare = capacity - response.volume + response.softness * held_back
        return jnp.where(limited, held_back + spare - _hypot(held_back, spare), held_back)

    def scale(self, model: ModelData, value: ByLink, sensitivity: ByClassLink) -> ByLink:
        """Roughly the vehicles that one unit of price keeps off each link."""
        most_traffic = jnp.minimum(model.network.capacity, 1e-9 + model.trips.sum())
        traffic = jnp.where(self._limited(model), most_traffic, 1)
        return jax.lax.stop_gradient(_MOST_WAVERING * traffic * sensitivity.mean(axis=0))

    def _limited(self, model: ModelData) -> Bool[Array, " links"]:
        capacity = model.network.capacity
        return (self.operator.links != 0) & (capacity > 0) & (capacity < jnp.inf)


def _hypot(a: Array, b: Array) -> Array:
    """`√(a² + b²)`, with a derivative of zero, and not NaN, where both are zero."""
    square = a**2 + b**2
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
