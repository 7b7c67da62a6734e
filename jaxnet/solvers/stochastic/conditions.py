"""The equations of a stochastic equilibrium: from the unknowns, through choices, to residuals."""

from typing import NamedTuple, cast

from jax.sharding import Mesh
from jaxtyping import Array, PyTree

from ...demand.base import Market, OtherTrips, market_at
from ...model.costs import LinkCosts, link_costs, volume
from ...model.model import Model
from ...model.state import declared_unknowns, residuals
from ...network.pairs import ByClassPair
from ...route_choice.base import ByClassLink, Choice, Stochastic
from ...unknowns import FLOW, Response, UnknownValues


class Travel(NamedTuple):
    """What the links would cost, and what travellers would choose, at some unknowns."""

    costs: LinkCosts
    choice: Choice
    market: Market
    trips: ByClassPair
    other_trips: OtherTrips


def route_choice_of(model: Model) -> Stochastic:
    """The model's route choice, which is stochastic since it named this solver."""
    return cast(Stochastic, model.route_choice)


def travel_at(model: Model, routes: PyTree, mesh: Mesh | None, unknowns: UnknownValues) -> Travel:
    """`routes` are the tables of the route set, which are split over the `mesh` if there is one."""
    demand = model.demand
    costs = link_costs(model, unknowns)
    home = demand.home(model.value_of_time)
    choice = route_choice_of(model).choose(routes, model.arc_cost(costs.cost), home, mesh)
    market = market_at(model, choice.cost, unknowns, choice.travelling)
    return Travel(costs, choice, market, demand.trips(market), demand.other_trips(market))


def residual(
    model: Model, unknowns: UnknownValues, travel: Travel, softness: Array | float = 0.0
) -> UnknownValues:
    """The residual of each unknown, given the travel that they cause."""
    response = Response(
        unknowns=unknowns,
        volume=volume(model, unknowns[FLOW]),
        time=travel.costs.time,
        pair_cost=travel.choice.cost,
        trips=travel.trips,
        other_trips=travel.other_trips,
        loaded_flow=travel.choice.load(travel.trips)[:, : model.network.n_links],
        sensitivity=route_choice_of(model).sensitivity(travel.costs.cost),
        softness=softness,
    )
    return residuals(model, response)


def sensitivity_at(model: Model, unknowns: UnknownValues) -> ByClassLink:
    """Roughly the share of a link's flow that one more unit of money there would drive off."""
    return route_choice_of(model).sensitivity(link_costs(model, unknowns).cost)


def scale(model: Model, unknowns: UnknownValues) -> UnknownValues:
    """Roughly the diagonal of the residual's Jacobian, to precondition with."""
    sensitivity = sensitivity_at(model, unknowns)
    return {
        name: unknown.scale(model, unknowns[name], sensitivity)
        for name, unknown in declared_unknowns(model).items()
    }
