"""Choosing among the equilibria that scale economies give a transit line.

An empty line is always an equilibrium, and Newton's method is drawn to it. To find the one with
most riders, each line's fixed cost is shared among at least a *floor* of riders. The floor starts
at everyone and comes down in stages, until the riders stand above it or the line proves not viable.
To find the one near given riders, the equations are instead rewritten without that empty root.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from ...demand.base import ByPair
from ...demand.transit import TRANSIT, Riders, Transit, lines_of
from ...model.costs import volume
from ...model.model import Model
from ...network.pairs import ByClassPair
from ...unknowns import FLOW, RIDERS, UnknownValues
from ...values import changed
from .. import folds
from .conditions import Travel
from .newton import select

_FLOOR_SHARE = 0.95  # a floor is set at this share of the riders that a line is expected to keep
_LIFT = _FLOOR_SHARE**-3  # takes a line from its unstable equilibrium towards the stable one
_JUST_ABOVE = 1.0001  # a floor this far above the unstable equilibrium bars a return to it
_STUCK_SURPLUS = 0.3  # of the largest surplus of riders: a line with more is what stalled a stage
_DESCENTS = 10  # Newton steps towards the most riders that a line could keep
_HOPELESS_ODDS = 20  # log odds against a line at which it keeps no riders that matter
_FEWEST_RIDERS = 1e-8  # of a pair's travellers: the least that such a descent starts from


@dataclass(frozen=True)
class Lines:
    """The transit lines of a model, and the equilibrium that is wanted of them.

    Attributes:
        wanted: The riders to stay near. If it is `None`, the most riders are sought with a floor.
    """

    model: Model
    demand: Transit
    wanted: ByPair | None

    @classmethod
    def of(cls, model: Model, start: UnknownValues) -> Self:
        """The demand's own `start_riders` are wanted, or failing those the riders of `start`."""
        demand = lines_of(model.demand)
        wanted = demand.start_riders
        if wanted is None and RIDERS in start:
            wanted = jnp.nan_to_num(start[RIDERS])
        if wanted is not None:
            wanted = jnp.minimum(wanted, Riders(demand).most(model))
        return cls(model, demand, wanted)

    # Seeking the equilibrium near the riders wanted.

    def first_unknowns(self, unknowns: UnknownValues) -> UnknownValues:
        return unknowns if self.wanted is None else unknowns | {RIDERS: self.wanted}

    def steered(
        self, unknowns: UnknownValues, travel: Travel, held: Array | bool, in_logs: Array | bool
    ) -> Travel:
        """The travel rewritten so that the riders are `held` as wanted, or compared `in_logs`.

        Either way the roads carry whoever the present riders leave, which keeps the equations mild.
        """
        if self.wanted is None:
            return travel
        potential, riders, riding = self.model.trips, unknowns[RIDERS], travel.other_trips[TRANSIT]
        tiny = jnp.finfo(riders.dtype).tiny ** 0.4  # its square can still be divided by

        class_share = riding + tiny * potential
        class_share = class_share / jnp.maximum(class_share.sum(axis=0, keepdims=True), tiny**2)
        log_excess = jnp.log(riders + tiny**0.5) - jnp.log(riding.sum(axis=0) + tiny)
        attracted = jnp.where(held, self.wanted, riders - self.wanted * log_excess)

        rewritten = potential - class_share * riders[None], class_share * attracted[None]
        applies = (held | in_logs) & (self.wanted > 0)[None]
        trips, riding = select(applies, rewritten, (travel.trips, riding))
        return travel._replace(trips=trips, other_trips=travel.other_trips | {TRANSIT: riding})

    # Seeking the equilibrium with most riders.

    def first_floor(self) -> ByPair | None:
        if self.wanted is not None:
            return None
        return jnp.where(self.demand.fixed_cost > 0, Riders(self.demand).most(self.model), 0)

    def floored_model(self, unknowns: UnknownValues, floor: ByPair | None) -> Model:
        """The model in which lines that are under their floor cost what they would at it."""
        if floor is None:
            return self.model
        demand = self.demand
        under = unknowns[RIDERS] < floor
        cost_at_floor = jnp.where(under, demand.fixed_cost / jnp.where(under, floor, 1), 0)
        demand = changed(
            demand,
            fixed_cost=jnp.where(under, 0, demand.fixed_cost),
            base_cost=demand.base_cost + cost_at_floor,
        )
        return changed(self.model, demand=demand)

    def are_above(self, unknowns: UnknownValues, floor: ByPair | None) -> Bool[Array, ""]:
        """Whether no line has fewer riders than its floor."""
        return jnp.array(True) if floor is None else ~jnp.any(unknowns[RIDERS] < floor)

    def lowered(
        self,
        unknowns: UnknownValues,
        travel: Travel,
        floor: ByPair | None,
        early: Array | bool,
        stalled: Array | bool,
    ) -> tuple[UnknownValues, ByPair | None]:
        """The unknowns with those lines closed that cannot run, and the next stage's floor.

        Args:
            early: Whether closed lines may still open again, as the roads fill when others close.
            stalled: Whether the last stage missed its goal.
        """
        riders = unknowns[RIDERS]
        has_fixed_cost = self.demand.fixed_cost > 0
        most = _most_riders(self.model, self.demand, unknowns, travel)
        if floor is None:
            closes = has_fixed_cost & jnp.logical_not(early) & (most == 0)
            return unknowns | {RIDERS: jnp.where(closes, 0, riders)}, None

        may_run = has_fixed_cost & ((floor > 0) | early)
        most = jnp.where(may_run, most, 0)
        opens_or_closes = has_fixed_cost & ((floor == 0) | (most == 0))
        riders = jnp.where(opens_or_closes, most, riders)

        # Just past a fold, Newton's method stalls where the equilibria used to be. A line that is
        # stuck there is pushed through, by putting it under a lower floor.
        surplus = jnp.where(has_fixed_cost, riders - most, 0)
        stuck = stalled & (surplus > _STUCK_SURPLUS * jnp.max(surplus, initial=0))
        must_fall = stuck | (riders < floor)
        highest = jnp.where(early, jnp.inf, jnp.where(must_fall, _FLOOR_SHARE, 1) * floor)
        floor = jnp.minimum(_FLOOR_SHARE * most, highest)
        return unknowns | {RIDERS: jnp.where(stuck, _FLOOR_SHARE * floor, riders)}, floor

    def lifted(
        self, unknowns: UnknownValues, floor: ByPair, drawn: ByPair
    ) -> tuple[UnknownValues, ByPair, Bool[Array, ""]]:
        """Lines at their unstable equilibrium raised, a floor that bars their return, and whether
        there were any.

        At the unstable equilibrium a push leaves fewer riders, so `drawn` is negative. That can
        also come of the pushes on other lines, and such a line only comes down again.
        """
        riders = unknowns[RIDERS]
        unstable = (drawn < 0) & (self.demand.regularity_at(self.model.trips, riders) < 0)
        floor = jnp.where(unstable, _JUST_ABOVE * riders, floor)
        riders = jnp.where(unstable, _LIFT * riders, riders)
        return unknowns | {RIDERS: riders}, floor, unstable.any()

    # Judging the equilibrium that was found. See `folds.py`.

    def drawn_riders(
        self, root: UnknownValues, residual: Callable[[UnknownValues], UnknownValues]
    ) -> ByPair:
        return folds.drawn_riders(self.model, root, residual, itemgetter(RIDERS))

    def folding_pair(self, root: UnknownValues, drawn: ByPair, tol: Array) -> Int[Array, ""]:
        return folds.folding_pair(self.model, root[RIDERS], drawn, tol)


class _Descent(NamedTuple):
    riders: ByPair
    viable: Bool[Array, " pairs"]


def _most_riders(model: Model, demand: Transit, unknowns: UnknownValues, travel: Travel) -> ByPair:
    """For each pair alone, the most riders that its line could keep; zero if it cannot run.

    The road's cost is taken to fall by `relief` for each rider. That slope is an upper bound, so
    from above this never passes the true equilibrium, and never closes a viable line.
    """
    potential, alpha = model.trips, demand.alpha[None]
    relief = _relief(model, unknowns, travel)
    # With `n` riders, the road costs `lead - falling × n - fixed_cost / n` more than the line.
    road_with_no_riders = travel.choice.cost + relief * unknowns[RIDERS][None]
    lead = road_with_no_riders - (demand.base_cost + demand.tax)[None]
    falling = relief + demand.crowding[None]
    tiny = jnp.finfo(lead.dtype).tiny ** 0.3  # its cube can still be divided by

    # ln(riders attracted / riders) is concave in ln(riders), so Newton's method comes down to its
    # largest root, and there is none once its slope is no longer negative.
    def descend(_: int, last: _Descent) -> _Descent:
        riders = last.riders
        shared_cost = (demand.fixed_cost / riders)[None]
        odds = alpha * (lead - falling * riders[None] - shared_cost)

        # `riding` is kept over `exp(log_unit)`, so that it cannot underflow.
        odds_if_against = jnp.minimum(odds, 0)
        rarer_over_commoner = jnp.exp(-jnp.abs(odds))
        log_unit = jnp.max(jnp.where(potential > 0, odds_if_against, -jnp.inf), axis=0)
        riding = potential * jnp.exp(jnp.minimum(odds_if_against - log_unit[None], 0))
        riding = riding / (1 + rarer_over_commoner)
        share_driving = jnp.where(odds > 0, rarer_over_commoner, 1) / (1 + rarer_over_commoner)

        pull = riding * share_driving * (shared_cost - falling * riders[None])
        slope = demand.alpha * pull.sum(axis=0) / riding.sum(axis=0) - 1
        log_excess = log_unit + jnp.log(riding.sum(axis=0) / riders)
        viable = last.viable & ((slope < 0) | (log_excess >= 0))
        log_step = jnp.where(viable & (slope < 0), -log_excess / slope, 0)
        return _Descent(jnp.maximum(riders * jnp.exp(jnp.minimum(log_step, 1)), tiny), viable)

    everyone = potential.sum(axis=0)
    too_many = jnp.max((lead + _HOPELESS_ODDS / alpha) / jnp.maximum(falling, tiny), axis=0)
    first = _Descent(
        riders=jnp.clip(too_many, _FEWEST_RIDERS * everyone + tiny, everyone + tiny),
        viable=(demand.line != 0) & (everyone > 0),
    )
    last = lax.fori_loop(0, _DESCENTS, descend, first)
    return jnp.where(last.viable & (last.riders > tiny), last.riders, 0)


def _relief(model: Model, unknowns: UnknownValues, travel: Travel) -> ByClassPair:
    """At most how much a pair's cost by road falls for each of its travellers who rides.

    Delays steepen with volume, so their slopes are taken as if the riders were back on the road.
    """
    network, riders = model.network, unknowns[RIDERS]
    share_riding = riders / (model.trips.sum(axis=0) + 1e-30)
    returning = travel.choice.load(model.trips * share_riding[None]).sum(axis=0)
    returning = jnp.minimum(returning[: network.n_links], jnp.max(riders, initial=0))
    heaviest = jnp.max(model.pce)
    slope = heaviest * network.slope(volume(model, unknowns[FLOW]) + heaviest * returning)
    return travel.choice.mean(network.along(jnp.outer(model.value_of_time, slope)))
