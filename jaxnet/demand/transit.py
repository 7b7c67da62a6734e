"""A transit line for each pair, which gets cheaper as it fills (Ying)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ..errors import InputError, Message, some
from ..network.pairs import ByClassPair, ODPairs
from ..parameters import parameter
from ..rules import not_negative, positive
from ..unknowns import RIDERS, ByClassLink, ModelData, Response, Unknown
from ..values import Numbers, changed, floats, floats_or_column, is_traced
from .base import ByPair, Demand, Market, OtherTrips

TRANSIT = "transit"  # the name of the mode

_NEVER = -1e4  # log odds at which no one rides
# A fold makes a line's slope vanish, so its scale is kept this far from zero on either side.
_LEAST_STABLE_SCALE = 0.01
_LEAST_UNSTABLE_SCALE = 0.5


class Transit(Demand):
    """Logit choice of road or a line that costs `fixed_cost/n + crowding n + base_cost + tax`.

    `n` is the line's riders, of all classes, and costs are in money. Each parameter is one number,
    one by pair, or the name of a column of the trips.

    Args:
        alpha: The sensitivity of mode choice, per unit of money.
        tax: Paid by each rider; negative for a subsidy.
        line: Zero or `False` for pairs that have no line.
        start_riders: With a fixed cost, a pair can have an empty line, an unstable equilibrium
            with few riders and a stable one with many. By default `solve` returns the stable one
            with most riders. Give riders here to get the equilibrium near them instead.
    """

    alpha: ByPair = parameter("pairs", positive)
    fixed_cost: ByPair = parameter("pairs", not_negative)
    crowding: ByPair = parameter("pairs", not_negative)
    base_cost: ByPair = parameter("pairs", money=True)
    tax: ByPair = parameter("pairs", name="transit_tax", title="The transit tax", money=True)
    line: ByPair = parameter("pairs", None)
    start_riders: ByPair | None = parameter("pairs", not_negative, optional=True)

    def __init__(
        self,
        alpha: Numbers,
        fixed_cost: Numbers = 0.0,
        crowding: Numbers = 0.0,
        base_cost: Numbers = 0.0,
        tax: Numbers = 0.0,
        *,
        line: Numbers = True,
        start_riders: Numbers | None = None,
    ) -> None:
        self.alpha = floats_or_column(alpha, "alpha")
        self.fixed_cost = floats_or_column(fixed_cost, "fixed_cost")
        self.crowding = floats_or_column(crowding, "crowding")
        self.base_cost = floats_or_column(base_cost, "base_cost")
        self.tax = floats_or_column(tax, "tax")
        self.line = floats_or_column(line, "line")
        self.start_riders = (
            None if start_riders is None else floats_or_column(start_riders, "start_riders")
        )

    def bind(self, od: ODPairs) -> Self:
        given = {name: value for name, value in vars(self).items() if value is not None}
        bound = {name: _by_pair(value, name, od) for name, value in given.items()}
        if is_traced(bound["line"]):
            return changed(self, **bound)
        # A pair with no line may leave its parameters blank. They get values that break no rule.
        bound["line"] = floats(np.nan_to_num(bound["line"]), "line")
        no_line = np.asarray(bound["line"]) == 0
        for name, value in bound.items():
            if not is_traced(value):
                harmless = 1.0 if name == "alpha" else 0.0
                blank = no_line & np.isnan(np.asarray(value))
                bound[name] = floats(np.where(blank, harmless, value), name)
        return changed(self, **bound)

    def declare_unknowns(self) -> Sequence[Unknown]:
        return (Riders(self),)

    def runs(self, riders: ByPair) -> Bool[Array, " pairs"]:
        """Which lines run. One with a fixed cost and no riders costs infinitely much."""
        return (self.line != 0) & ((self.fixed_cost == 0) | (riders > _least(riders)))

    def line_cost(self, riders: ByPair) -> ByPair:
        """What a rider pays, tax included, on the lines that run."""
        shared = self.fixed_cost / jnp.where(riders > _least(riders), riders, 1)
        return shared + self.crowding * riders + self.base_cost + self.tax

    def share(self, market: Market) -> ByClassPair:
        """The share of potential travellers who ride."""
        return jax.nn.sigmoid(self._odds(market))

    def riding(self, market: Market) -> ByClassPair:
        """Trips by transit."""
        return market.potential * self.share(market)

    def other_trips(self, market: Market) -> OtherTrips:
        return {TRANSIT: self.riding(market)}

    def other_costs(self, other_trips: OtherTrips) -> dict[str, ByPair]:
        return {TRANSIT: self.line_cost(other_trips[TRANSIT].sum(axis=0))}

    def other_taxes(self) -> dict[str, ByPair]:
        return {TRANSIT: self.tax}

    def other_fixed_costs(self) -> dict[str, ByPair]:
        return {TRANSIT: self.fixed_cost}

    def other_external_costs(self, other_trips: OtherTrips) -> dict[str, ByPair]:
        """One more rider crowds the others, and takes a share of the fixed cost off them."""
        riders = other_trips[TRANSIT].sum(axis=0)
        sharing = jnp.where(self.runs(riders) & (riders > 0), riders, jnp.inf)
        return {TRANSIT: self.crowding * riders - self.fixed_cost / sharing}

    def check(self, od: ODPairs, market: Market) -> None:
        """Nothing is checked, since a line's cost means nothing until its riders are known."""

    def captive(self, potential: np.ndarray) -> np.ndarray:
        return potential * (np.asarray(self.line) == 0)[None]

    def regularity(self, potential: ByClassPair, riding: ByClassPair) -> ByPair:
        """The left side of Ying's condition (10), summed over the classes that share a line."""
        riders = riding.sum(axis=0)
        undecided = riding * (1 - riding / jnp.where(potential > 0, potential, 1))
        _, slope = jax.jvp(self.line_cost, (riders,), (jnp.ones_like(riders),))
        return 1 + self.alpha * undecided.sum(axis=0) * slope

    def regularity_at(self, potential: ByClassPair, riders: ByPair) -> ByPair:
        """`regularity` from the riders alone, as if the same share of every class rode."""
        share = riders / jnp.maximum(potential.sum(axis=0), riders + 1e-30)
        return self.regularity(potential, potential * share[None])

    def trips(self, market: Market) -> ByClassPair:
        return market.potential * jax.nn.sigmoid(-self._odds(market))

    def benefit(self, market: Market) -> ByClassPair:
        return jax.nn.softplus(self._odds(market)) / self.alpha[None] - market.cost

    def _odds(self, market: Market) -> ByClassPair:
        """The logarithm of the odds of riding against driving."""
        assert market.riders is not None
        odds = self.alpha[None] * (market.cost - self.line_cost(market.riders)[None])
        return jnp.where(self.runs(market.riders)[None], odds, _NEVER)


@dataclass(frozen=True)
class Riders(Unknown):
    """The riders of each pair's line, of all classes.

    They do not start warm, because an empty line is always an equilibrium: a line that one
    scenario lost would stay lost in the next.
    """

    lines: Transit

    name: ClassVar[str] = RIDERS
    starts_warm: ClassVar[bool] = False
    in_gap_denominator: ClassVar[bool] = True

    def most(self, model: ModelData) -> ByPair:
        """Everyone whose pair has a line."""
        return model.trips.sum(axis=0) * (self.lines.line != 0)

    def cold_start(self, model: ModelData) -> ByPair:
        return self.most(model) / 2

    def residual(self, model: ModelData, value: ByPair, response: Response) -> ByPair:
        return value - response.other_trips[TRANSIT].sum(axis=0)

    def scale(
        self, model: ModelData, value: ByPair, sensitivity: ByClassLink | None = None
    ) -> ByPair:
        slope = self.lines.regularity_at(model.trips, value)
        least = jnp.where(slope > 0, _LEAST_STABLE_SCALE, _LEAST_UNSTABLE_SCALE)
        return jnp.maximum(jnp.abs(slope), least)


def lines_of(demand: Demand) -> Transit:
    """The demand, for code that holds a formula for transit lines and can take no other."""
    if not isinstance(demand, Transit):
        words = "The model has no transit lines. Give it demand=Transit(...)."
        raise InputError(Message("no_transit_lines", words))
    return demand


def _least(riders: ByPair) -> float:
    """Riders too few to divide by, even in a second derivative."""
    return float(jnp.finfo(riders.dtype).tiny) ** 0.2


def _by_pair(value: Numbers, name: str, od: ODPairs) -> ByPair:
    """A parameter by pair. A column of the trips has a row for each class, and these must agree."""
    if isinstance(value, str):
        by_class = np.asarray(floats(value, name, od.shape, od.columns))
        value = np.fmax.reduce(by_class, axis=0)
        pairs = od.label("pairs", np.flatnonzero(np.fmin.reduce(by_class, axis=0) < value))
        if len(pairs):
            words = (
                f"{name} differs by class for pairs {some(pairs)}. Classes share one line, so give "
                "them one value."
            )
            raise InputError(Message("line_differs_by_class", words, name=name, pairs=pairs))
    return floats(value, name, od.shape[1:])
