"""Noticing when a user's own code would now compute something else.

JAX finds a compiled program by the types and shapes of its arguments. A user's method may also read
a global variable, a closure or a class attribute, and JAX would go on serving the program that it
compiled with their old values. So the user's methods are traced again before each solve, which
takes milliseconds. What they record is kept in the model as a static field: if it changes, every
program that takes the model is compiled anew.
"""

from typing import Protocol

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PyTree

from ..demand.base import Demand, market_at
from ..network.delay import CustomDelay
from ..route_choice.base import ByClassArc, ByClassLink, RouteChoice
from ..routes.base import ChoiceSet
from ..unknowns import FLOW, ModelData, Response
from ..values import content_hash, is_traced
from .operator import Operator
from .state import cold_start, declared_unknowns, residuals


class ModelParts(ModelData, Protocol):
    """What is read here of a `Model`, which imports this module and so cannot be named in it."""

    toll: ByClassLink
    route_choice: RouteChoice
    demand: Demand
    operator: Operator | None
    choice_set: ChoiceSet

    def arc_cost(self, cost: ByClassLink) -> ByClassArc: ...


def trace_of_users_code(model: ModelParts, mesh: Mesh | None) -> object:
    """A value that changes whenever the user's parts would compute something else.

    It is `None` if the model has no such part.
    """
    delay = model.network.delay
    users_parts = [
        (_call_delay, isinstance(delay, CustomDelay) or not delay.built_in),
        (_call_demand, not model.demand.built_in),
        (_call_operator, model.operator is not None and type(model.operator) is not Operator),
    ]
    calls = [call for call, is_users in users_parts if is_users]
    tables = None if model.route_choice.built_in else model.choice_set.on(mesh)
    if not calls and tables is None:
        return None

    # This is a new function each time, or JAX would remember its trace too.
    def call_all(model: ModelParts, tables: PyTree) -> PyTree:
        chosen = None if tables is None else _call_route_choice(model, tables, mesh)
        return chosen, [call(model) for call in calls]

    traced = jax.make_jaxpr(call_all)(model, tables)
    if is_traced(traced.consts):
        return object()  # it reads a value that is being traced, so no program can be used again
    return content_hash((str(traced.jaxpr), [np.asarray(each) for each in traced.consts]))


# Nothing below is computed, so any of the model's arrays serves as an argument of its shape.


def _call_delay(model: ModelParts) -> PyTree:
    return model.network.time(model.network.preload)


def _call_route_choice(model: ModelParts, tables: PyTree, mesh: Mesh | None) -> PyTree:
    home = model.demand.home(model.value_of_time)
    return model.route_choice.exercise(tables, model.arc_cost(model.toll), home, mesh)


def _call_demand(model: ModelParts) -> PyTree:
    demand, by_pair = model.demand, model.trips
    home = demand.home(model.value_of_time)
    market = market_at(model, by_pair, cold_start(model), None if home is None else by_pair)
    other_trips = demand.other_trips(market)
    by_road = home, demand.trips(market), demand.benefit(market), demand.road_trip_charge(market)
    other_prices = demand.other_costs(other_trips), demand.other_taxes()
    return by_road, other_trips, other_prices, _call_unknowns(model)


def _call_operator(model: ModelParts) -> PyTree:
    assert model.operator is not None
    return model.operator.toll_on_time(model.network.preload), _call_unknowns(model)


def _call_unknowns(model: ModelParts) -> PyTree:
    declared = {name: each for name, each in declared_unknowns(model).items() if name != FLOW}
    values = cold_start(model)
    by_link, by_pair = model.network.preload, model.trips
    response = Response(
        unknowns=values,
        volume=by_link,
        time=by_link,
        pair_cost=by_pair,
        trips=by_pair,
        other_trips=dict.fromkeys(model.demand.other_taxes(), by_pair),
        loaded_flow=model.toll,
        sensitivity=model.toll,
    )
    tolls = [unknown.toll(model, values[name]) for name, unknown in declared.items()]
    return tolls, residuals(model, response, declared)
