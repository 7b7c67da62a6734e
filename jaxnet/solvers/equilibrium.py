"""A solved equilibrium."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from ..demand.base import Market, OtherTrips
from ..demand.transit import TRANSIT
from ..errors import ConvergenceError, InputError, Message
from ..model.costs import LinkCosts
from ..model.model import Model
from ..network.delay import ByLink
from ..network.pairs import ByClassPair
from ..route_choice.base import ByClassLink
from ..unknowns import FLOW, PRICE, UnknownValues
from .status import Status

HISTORY = 100  # how many iterations `gap_history` keeps


class Equilibrium(eqx.Module):
    """What `solve` returns. Its flows, times, costs, trips and prices are differentiable.

    Links are in the input's order, and pairs in the order of `model.pairs`. Costs are in money,
    and are zero for a class that no route takes between a pair.

    Attributes:
        model: The model that was solved.
        flow: Vehicles on each link.
        time: To cross each link.
        class_flow: Vehicles, class by link.
        toll: The total in force, class by link: the model's, and an operator's if there is one.
        cost: What each link costs each class, toll included.
        road_trip_charge: What the demand charges each trip by road beside tolls, class by pair;
            `None` if it has no such charge. It is not a part of `pair_cost` or `mean_cost`.
        trips: Trips by road, class by pair.
        other_trips: Trips by each other mode that the demand offers, by the name of the mode.
        pair_cost: Expected least cost by road, `S`. Under `NoTravel` it includes staying at home.
        mean_cost: The mean cost of the routes taken.
        benefit: Surplus per potential traveller.
        unknowns_of_parts: The entries of `unknowns` other than the flows.
        gap: How far from equilibrium the flows are, relative to their size.
        gap_history: The gap after each of the first 100 iterations, then zeros.
        iterations: Steps of the solver.
        converged: Whether the model's numbers are valid and the gap is within the tolerance.
        status: A number for how the solve ended, which is zero if it converged.
    """

    model: Model
    flow: ByLink
    time: ByLink
    class_flow: ByClassLink
    toll: ByClassLink
    cost: ByClassLink
    trips: ByClassPair
    other_trips: OtherTrips
    pair_cost: ByClassPair
    mean_cost: ByClassPair
    benefit: ByClassPair
    unknowns_of_parts: UnknownValues
    gap: Float[Array, ""]
    gap_history: Float[Array, " 100"]
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]
    status: Int[Array, ""]
    movements: Float[Array, "classes movements"]  # on all of `Graph.turns`, listed or not
    routes_key: UInt32[Array, " words"] | None = None  # of the deterministic search's route flows
    road_trip_charge: ByClassPair | None = None

    @property
    def unknowns(self) -> UnknownValues:
        """The solved value of each unknown by its name: "flow", and those of the model's parts."""
        return {FLOW: self.class_flow, **self.unknowns_of_parts}

    @property
    def transit_trips(self) -> ByClassPair | None:
        """Trips on each pair's transit line, class by pair; `None` without `Transit`."""
        return self.other_trips.get(TRANSIT)

    @property
    def price(self) -> ByLink | None:
        """The price that clears each hard capacity; `None` without an `Operator`."""
        return self.unknowns_of_parts.get(PRICE)

    @property
    def class_turn_flow(self) -> Float[Array, "classes turns"]:
        """Vehicles that make each of `network.turns`, class by turn."""
        return self.movements[..., : self.model.network.turn_penalty.shape[-1]]

    @property
    def turn_flow(self) -> Float[Array, " turns"]:
        """Vehicles that make each of `network.turns`."""
        return self.class_turn_flow.sum(axis=-2)


class Evidence(NamedTuple):
    """How a search went. The fields are those of `Equilibrium`."""

    gap: Float[Array, ""]
    gap_history: Float[Array, " 100"]
    iterations: Int[Array, ""]
    status: Int[Array, ""]


def assemble(
    model: Model,
    market: Market,
    costs: LinkCosts,
    evidence: Evidence,
    *,
    trips: ByClassPair,
    mean_cost: ByClassPair,
    movements: Float[Array, "classes movements"],
    routes_key: UInt32[Array, " words"] | None = None,
) -> Equilibrium:
    """The equilibrium at which the market, with its unknowns, is as given.

    Its `model` is `None`, since compiled code that returned the model would copy it. The solver
    puts it back.
    """

    def where_joined(values: ByClassPair) -> ByClassPair:
        return values if model.od.joined.all() else jnp.where(model.od.joined, values, 0)

    class_flow = market.unknowns[FLOW]
    charge = model.demand.road_trip_charge(market)
    return Equilibrium(
        model=None,  # type: ignore[arg-type]
        flow=class_flow.sum(axis=0),
        time=costs.time,
        class_flow=class_flow,
        toll=costs.toll,
        cost=costs.cost,
        trips=trips,
        other_trips=model.demand.other_trips(market),
        pair_cost=where_joined(market.cost),
        mean_cost=where_joined(mean_cost),
        benefit=where_joined(model.demand.benefit(market)),
        unknowns_of_parts={name: x for name, x in market.unknowns.items() if name != FLOW},
        gap=evidence.gap,
        gap_history=evidence.gap_history,
        iterations=evidence.iterations,
        converged=evidence.status == Status.CONVERGED.value,
        status=evidence.status,
        movements=movements,
        routes_key=routes_key,
        road_trip_charge=None if charge is None else where_joined(charge),
    )


def solved_one(eq: object) -> Equilibrium:
    """`eq`, if it is one equilibrium that has converged."""
    if not isinstance(eq, Equilibrium):
        words = f"Got a {type(eq).__name__}. Give what solve or optimize returns."
        raise InputError(Message("not_an_equilibrium", words, got=type(eq).__name__))
    if eq.flow.ndim != 1:
        words = "This is a batch of equilibria. Give one of them."
        raise InputError(Message("batch_of_equilibria", words))
    if not eq.converged:
        gap = float(eq.gap)
        words = (
            f"The equilibrium did not converge: its gap is {gap:.2g}. It is no result. Solve it "
            "again with throw=True to learn why."
        )
        raise ConvergenceError(Message("unconverged_equilibrium", words, gap=gap))
    return eq
