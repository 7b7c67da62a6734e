"""Efficiency: time, money and their sum."""

from jaxtyping import Array

from ..model.costs import external_cost
from ..route_choice.base import ByClass
from ..solvers.equilibrium import Equilibrium
from .base import Scalar, arrays_of, check_routes


def total_travel_time(eq: Equilibrium) -> Scalar:
    """Time spent on the links and at turns by all vehicles: no tolls, no distance term."""
    return (eq.time * eq.flow).sum() + _time_at_turns(eq).sum()


def revenue(eq: Equilibrium) -> Scalar:
    """Tolls, transit taxes and any `Demand.road_trip_charge` collected, less subsidies paid."""
    return class_payments(eq).sum()


def subsidy(eq: Equilibrium) -> Scalar:
    """What negative tolls, taxes and charges pay out, as a positive sum."""
    return class_subsidies(eq).sum()


def net_revenue(eq: Equilibrium) -> Scalar:
    """What the public purse keeps: `revenue`, less rebates and what the tolls cost to collect."""
    return revenue(eq) - eq.model.scheme_cost - class_rebates(eq).sum()


def social_welfare(eq: Equilibrium) -> Scalar:
    """Travellers' surplus plus revenue, less what the tolls cost to collect, in money.

    Rebates move money from the purse to travellers, and leave it as it is.
    """
    return (eq.model.trips * eq.benefit).sum() + revenue(eq) - eq.model.scheme_cost


def investment(eq: Equilibrium) -> Scalar:
    """What the design spent on capacity: `Σ unit_cost × added ** cost_power`, and on projects."""
    return eq.model.investment


def relative_travel_time(eq: Equilibrium, base: Equilibrium) -> Scalar:
    """Total travel time over that of the base case."""
    check_routes(eq, base)
    return total_travel_time(eq) / total_travel_time(base)


def marginal_cost_prices(eq: Equilibrium) -> dict[str, Array]:
    """The cost that each traveller imposes on the others at these flows, for `model.replace`.

    The keys are `toll` and, with transit, `transit_tax`. The gradient of welfare is zero where
    the prices in force equal these. They leave out the effect of a class's `road_weight`, and of
    any unknown or `road_trip_charge` that a user's own demand adds.
    """
    prices = {"toll": external_cost(eq.model, eq.class_flow)}
    for mode, cost in eq.model.demand.other_external_costs(eq.other_trips).items():
        prices[f"{mode}_tax"] = cost
    return prices


def class_time(eq: Equilibrium) -> ByClass:
    """Each class's part of `total_travel_time`."""
    return eq.class_flow @ eq.time + _time_at_turns(eq)


def class_payments(eq: Equilibrium) -> ByClass:
    """Each class's part of `revenue`."""
    return arrays_of(eq).stack([(p * payers).sum(axis=1) for p, payers in _prices(eq)]).sum(axis=0)


def class_subsidies(eq: Equilibrium) -> ByClass:
    """Each class's part of `subsidy`."""
    xp = arrays_of(eq)
    paid = [(xp.where(p < 0, -p, 0) * payers).sum(axis=1) for p, payers in _prices(eq)]
    return xp.stack(paid).sum(axis=0)


def class_rebates(eq: Equilibrium) -> ByClass:
    """What each class is paid back in all."""
    return eq.model.rebate * eq.model.trips.sum(axis=1)


def _time_at_turns(eq: Equilibrium) -> ByClass:
    return (eq.class_turn_flow * eq.model.turn_time()).sum(axis=1)


def _prices(eq: Equilibrium) -> list[tuple[Array, Array]]:
    """Each kind of price and those who pay it, with a row for each class."""
    prices = [(eq.toll, eq.class_flow)]
    if eq.road_trip_charge is not None:
        prices.append((eq.road_trip_charge, eq.trips))
    for mode, tax in eq.model.demand.other_taxes().items():
        prices.append((tax[None], eq.other_trips[mode]))
    return prices
