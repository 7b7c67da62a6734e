"""Finding a stochastic equilibrium.

A plain road model needs one run of Newton's method. Two features need it run in stages, each
from the last:

- Hard capacities start soft and stiffen, which leads to the least prices where several would do.
- Lines with a fixed cost start at their cheapest, as if everyone rode, and come down from there to
  the equilibrium with most riders. Given riders are instead held until the roads have settled.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ..demand.transit import Transit
from ..values import changed
from . import conditions
from .costs import State
from .lines import most_riders
from .model import Model
from .newton import Progress, System, averages, choose, newton
from .result import Equilibrium

_SOFTNESS = (1e-2, 1e-4, 1e-6, 1e-8, 0.0)
_CAPACITY_TOL = (1e-3, 1e-6, 1e-8, 1e-10, 0.0)
_LINE_TOL = (1e-2, 1e-2, 1e-3, 1e-5, 0.0)
_LAST = len(_SOFTNESS) - 1
_STEPS_BETWEEN_CHECKS = 8  # a line just past its fold stalls Newton's method until it is closed


def search(
    model: Model,
    routes: Any,
    mesh: Any,
    start: Equilibrium | None,
    tol: Array,
    max_steps: Array,
    method: str,
) -> Progress:
    demand, dtype = model.demand, model.trips.dtype
    state, held = _first_state(model, start)

    def system(stage: Any) -> System:
        def residual(state: State) -> State:
            staged = model
            if isinstance(demand, Transit) and held is None:
                staged = changed(model, demand=choose(stage == 0, _cheapest(model), demand))
            response = conditions.respond(staged, routes, mesh, state)
            if held is not None:
                riding = model.trips * (held / _everyone(model))[None]
                now = (response.trips, response.transit_trips)
                trips, riding = choose(stage == 0, (model.trips - riding, riding), now)
                response = response._replace(trips=trips, transit_trips=riding)
            softness = jnp.array(_SOFTNESS, dtype)[jnp.minimum(stage, _LAST)]
            return conditions.residual(staged, state, response, softness)

        return System(residual, conditions.gap, partial(conditions.scale, model))

    if method == "averages":
        return averages(system(_LAST), Progress.at(state), tol, max_steps)
    if state.riders is None and state.price is None:
        return newton(system(_LAST), Progress.at(state), tol, max_steps)

    def settle(state: State, stage: Array) -> State:
        if not isinstance(demand, Transit):
            return state
        riders = most_riders(model, state, conditions.respond(model, routes, mesh, state))
        if held is not None:
            riders = jnp.where(riders > 0, state.riders, 0)
        # Lines that closed early may open again as the roads fill, but not for ever.
        riders = jnp.where(demand.runs(state.riders) | (stage < _LAST), riders, 0)
        return state._replace(riders=jnp.where(demand.fixed_cost > 0, riders, state.riders))

    def advance(carry: tuple) -> tuple:
        progress, stage, _ = carry
        goals = jnp.array(_LINE_TOL if state.price is None else _CAPACITY_TOL, dtype)
        goal = jnp.maximum(tol, goals[jnp.minimum(stage, _LAST)])
        limit = max_steps
        if state.riders is not None:
            checked = jnp.minimum(max_steps, progress.steps + _STEPS_BETWEEN_CHECKS)
            limit = jnp.where(stage > 0, checked, max_steps)
        settled = lax.cond(stage > 0, settle, lambda state, _: state, progress.state, stage)
        after = newton(system(stage), progress._replace(state=settled), goal, limit)
        stuck = (after.steps >= max_steps) | (stage >= max_steps) | (state.riders is None)
        return after, stage + 1, (stage >= _LAST) & (~(after.gap > tol) | stuck)

    return lax.while_loop(lambda c: ~c[2], advance, (Progress.at(state), 0, False))[0]


def _first_state(model: Model, start: Equilibrium | None) -> tuple[State, Array | None]:
    """Where to begin, and the riders to stay near if the user chose some."""
    flow = jnp.zeros_like(model.toll) if start is None else jnp.nan_to_num(start.class_flow)
    riders = held = price = None
    if isinstance(model.demand, Transit):
        held = model.demand.start_riders
        if held is None and start is not None and start.transit_trips is not None:
            held = jnp.nan_to_num(start.transit_trips.sum(axis=0))
        most = model.trips.sum(axis=0) * (model.demand.line != 0)
        held = None if held is None else jnp.minimum(held, most)
        riders = most / 2 if held is None else held
    if model.operator is not None:
        cold = start is None or start.price is None
        price = jnp.zeros_like(flow[0]) if cold else jnp.nan_to_num(start.price)  # type: ignore
    return State(flow, riders, price), held


def _everyone(model: Model) -> Array:
    total = model.trips.sum(axis=0)
    return jnp.where(total > 0, total, 1)


def _cheapest(model: Model) -> Transit:
    demand = model.demand
    assert isinstance(demand, Transit)
    base_cost = demand.base_cost + demand.fixed_cost / _everyone(model)
    return changed(demand, fixed_cost=jnp.zeros_like(base_cost), base_cost=base_cost)
