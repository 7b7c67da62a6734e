"""Choosing among the equilibria that scale economies give a transit line."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ..demand.transit import ByPair, Transit
from .conditions import Response
from .costs import State, volume
from .krylov import gmres
from .model import Model

_ITERATIONS = 10


def most_riders(model: Model, state: State, response: Response) -> ByPair:
    """For each pair alone, the most riders that its line could keep; zero if it cannot run.

    The road's cost is taken to rise by `relief` for each rider who leaves. That slope is an upper
    bound, so from above this never passes the true equilibrium, and never closes a viable line.
    """
    demand, network = model.demand, model.network
    assert isinstance(demand, Transit) and state.riders is not None
    assert response.transit_trips is not None
    heaviest = jnp.max(model.pce)
    returning = jnp.minimum(
        response.choice.load(response.transit_trips).sum(axis=0), jnp.max(state.riders)
    )
    slope = heaviest * network.slope(volume(model, state.flow) + heaviest * returning)
    relief = response.choice.mean(jnp.outer(model.value_of_time, slope), 0 * model.switch_cost)
    lead = (
        response.choice.cost + relief * state.riders[None] - (demand.base_cost + demand.tax)[None]
    )
    falling = relief + demand.crowding[None]
    tiny = jnp.finfo(lead.dtype).tiny ** 0.3

    # ln(riders attracted / riders) is concave in ln(riders), so Newton's method comes down to its
    # largest root, and there is none once its slope is no longer negative.
    def descend(_: int, carry: tuple) -> tuple:
        riders, viable = carry
        shared = (demand.fixed_cost / riders)[None]
        odds = demand.alpha[None] * (lead - falling * riders[None] - shared)
        log_share = jax.nn.log_sigmoid(odds)
        top = jnp.max(jnp.where(model.trips > 0, log_share, -jnp.inf), axis=0)
        riding = model.trips * jnp.exp(jnp.minimum(log_share - top[None], 0))
        pull = riding * -jnp.expm1(log_share) * (shared - falling * riders[None])
        slope = demand.alpha * pull.sum(axis=0) / riding.sum(axis=0) - 1
        excess = top + jnp.log(riding.sum(axis=0) / riders)
        viable = viable & ((slope < 0) | (excess >= 0))
        step = jnp.where(viable & (slope < 0), -excess / slope, 0)
        return jnp.maximum(riders * jnp.exp(jnp.minimum(step, 1)), tiny), viable

    everyone = model.trips.sum(axis=0)
    # Beyond this many riders the line loses by odds of e²⁰, which bounds the root from above.
    crowd = jnp.max((lead + 20 / demand.alpha[None]) / jnp.maximum(falling, tiny), axis=0)
    start = (
        jnp.clip(crowd, 1e-8 * everyone + tiny, everyone + tiny),
        (demand.line != 0) & (everyone > 0),
    )
    riders, viable = lax.fori_loop(0, _ITERATIONS, descend, start)
    return jnp.where(viable & (riders > tiny), riders, 0)


def regularity(model: Model, transit_trips: Array) -> ByPair:
    """The left side of Ying's condition (10), summed over the classes that share a line."""
    demand = model.demand
    assert isinstance(demand, Transit)
    riders = transit_trips.sum(axis=0)
    share = transit_trips / jnp.where(model.trips > 0, model.trips, 1)
    slope = jax.jvp(demand.line_cost, (riders,), (jnp.ones_like(riders),))[1]
    return 1 + demand.alpha * jnp.sum(transit_trips * (1 - share), axis=0) * slope


def folding_pair(
    model: Model, state: State, residual: Callable[[State], State], tol: Array
) -> Array:
    """The pair whose line is at a fold, as nearly as `tol` can tell, or -1.

    At a fold the Jacobian is singular. A solve to `tol` stops about `√tol` short of it, where one
    more rider attracts about `1 / √tol` others.
    """
    if state.riders is None or not state.riders.size:
        return jnp.int32(-1)
    assert isinstance(model.demand, Transit)
    riders = jnp.where(model.demand.fixed_cost > 0, state.riders, 0)
    push = jax.tree.map(jnp.zeros_like, state)._replace(riders=riders)
    drawn = gmres(jax.linearize(residual, state)[1], push, 1e-3, 200).value.riders
    # Riders drawn to a line, relative to the push on it, or to the largest if it is much smaller.
    gain = jnp.abs(drawn) / jnp.maximum(riders, 1e-3 * jnp.max(riders) + 1e-30)
    threshold = jnp.maximum(0.03 / jnp.sqrt(jnp.maximum(tol, 1e-11)), 100)
    return jnp.where(jnp.max(gain) > threshold, jnp.argmax(jnp.abs(drawn)), -1).astype(jnp.int32)
