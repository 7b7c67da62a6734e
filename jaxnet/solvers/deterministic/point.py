"""A deterministic equilibrium in the form that its derivative works on."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...demand.base import Market, market_at
from ...model.costs import LinkCosts, external_cost, link_costs, volume
from ...model.model import Model
from ...network.pairs import ByClassPair
from ...route_choice.base import ByClassLink
from ...route_choice.deterministic import SystemOptimum
from ...unknowns import FLOW, Response, UnknownValues
from ...values import changed
from ..equilibrium import Equilibrium
from .host.instance import Answer

# A toll of a tenth of the cost of a trip is taken to be enough to empty a link.
_TOLL_THAT_EMPTIES = 0.1


class Point(NamedTuple):
    """The model's unknowns, and what a choice of cheapest routes leaves unknown besides.

    A stochastic choice would give these three from the links' costs. Here they have to be solved
    for, since the costs do not say how travellers divide among routes that are equally cheap.
    """

    unknowns: UnknownValues
    cost: ByClassPair  # of the cheapest route
    trips: ByClassPair
    movements: Float[Array, "classes movements"]

    @classmethod
    def of_answer(cls, model: Model, answer: Answer) -> Self:
        graph = model.network.layout.graph
        unknowns = {FLOW: answer.flow[:, : graph.n_links], **answer.unknowns}
        return cls(unknowns, answer.cost, answer.trips, answer.flow[:, graph.first_turn :])

    @classmethod
    def of_equilibrium(cls, eq: Equilibrium) -> Self:
        return cls(eq.unknowns, eq.mean_cost, eq.trips, eq.movements)

    @property
    def flow(self) -> ByClassLink:
        return self.unknowns[FLOW]

    def link_costs(self, model: Model) -> LinkCosts:
        """For the system optimum, marginal-cost tolls take the place of the model's own."""
        if isinstance(model.route_choice, SystemOptimum):
            model = changed(model, toll=external_cost(model, self.flow))
        return link_costs(model, self.unknowns)

    def market(self, model: Model, travelling: ByClassPair | None = None) -> Market:
        """A pair that no route joins is given a cost of 1, which any demand curve can take."""
        cost = self.cost if model.od.joined.all() else jnp.where(model.od.joined, self.cost, 1)
        return market_at(model, cost, self.unknowns, travelling)

    def response(self, model: Model, travelling: ByClassPair | None = None) -> Response:
        """What the residual of a part's unknown sees."""
        traffic = volume(model, self.flow)
        return Response(
            unknowns=self.unknowns,
            volume=traffic,
            time=model.network.time(traffic),
            pair_cost=self.cost,
            trips=self.trips,
            other_trips=model.demand.other_trips(self.market(model, travelling)),
            loaded_flow=self.flow,
            sensitivity=sensitivity(model, self.cost),
        )


def sensitivity(model: Model, pair_cost: ByClassPair) -> ByClassLink:
    """Roughly the share of a link's flow that one more unit of money there would drive off."""
    all_costs = abs(model.trips * pair_cost).sum() + 1e-30
    per_money = model.trips.sum() / (_TOLL_THAT_EMPTIES * all_costs)
    return jnp.broadcast_to(per_money, model.toll.shape)
