"""Stand-ins for a user's own code, which the host's kernels cannot call.

A delay function becomes a table, and a demand curve a straight line. Each is exact at the last
answer, so that fitting and searching in turn is Newton's method.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ...demand.base import market_at
from ...model.model import Model
from ...network.delay import ByLink
from ...network.links import Network
from ...network.pairs import ByClassPair
from ...unknowns import UnknownValues
from .point import Point

_KNOTS = 36  # of a table, on each side of the present volume
_LEAST_VOLUME = 1e-6  # of the table's width: the knots round an empty link are spaced as for this
_ROUNDING = 1e-6  # a time that falls by more than this share has passed a pole
_WALL = 1e3  # how many times over a wall raises the time, across the table's width
_SHORTEST_CHORD = 1e-5  # of the cost. For two points that are nearer, the tangent is taken
_LEAST_ELASTICITY = 1e-4  # the host divides by a line's slope, so it must not be zero


def table(model: Model, volume: ByLink) -> Array:
    """For each link: volumes, then their times, then their slopes.

    The volumes crowd geometrically round `volume`, and reach to all the traffic that there is.
    """
    network, dtype = model.network, volume.dtype
    everyone = model.pce @ model.trips.sum(axis=1)
    widest = jnp.maximum(2 * volume, jnp.where(everyone > 0, everyone, 1))
    narrowest = jnp.finfo(dtype).eps ** 0.5 * jnp.maximum(volume, _LEAST_VOLUME * widest)
    powers = jnp.linspace(0, 1, _KNOTS, dtype=dtype)[:, None]
    steps = narrowest[None] * (widest / narrowest)[None] ** powers
    knots = volume[None] + jnp.vstack([-steps[::-1], jnp.zeros_like(steps[:1]), steps])
    knots = jnp.maximum(knots, network.preload[None])
    times = jax.vmap(network.time)(knots)
    slopes = jax.vmap(network.slope)(knots)
    slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)

    # Past a pole or an overflow, a steep wall stands in for the function.
    highest = lax.cummax(jnp.where(jnp.isfinite(times), times, -jnp.inf))
    keeps_rising = times >= highest - _ROUNDING * jnp.abs(highest)
    past_pole = jnp.cumsum(~keeps_rising | jnp.isinf(times), axis=0) > 0
    wall_slope = _WALL * (1 + jnp.abs(highest)) / widest[None]
    times = jnp.where(past_pole, highest + wall_slope * (knots + widest[None]), times)
    slopes = jnp.where(past_pole, wall_slope, slopes)
    return jnp.vstack([knots, times, slopes]).T


def table_error(network: Network, table: Array, volume: ByLink, marginal: bool) -> Array:
    """The largest relative error of a table at `volume`, in time or else in `marginal` time."""
    knots, times, slopes = jnp.split(table, 3, axis=1)
    interpolate = jax.vmap(jnp.interp)
    time = network.time(volume)
    error = jnp.abs(interpolate(volume, knots, times) - time)
    if marginal:
        assigned = volume - network.preload
        slope = jnp.where(assigned > 0, network.slope(volume), 0)
        error += assigned * jnp.abs(interpolate(volume, knots, slopes) - slope)
    return jnp.where(error == 0, 0, error / (jnp.abs(time) + jnp.abs(time).mean())).max()


def chord(
    model: Model, unknowns: UnknownValues, cost: ByClassPair, trips: ByClassPair
) -> tuple[ByClassPair, ByClassPair]:
    """The intercept and slope of a linear demand, through the true one at `cost` and at `trips`.

    At equilibrium the two points meet, so the chord becomes the tangent. Before any cost is known,
    which is when all are zero, everyone travels.
    """
    is_first = jnp.all(cost == 0)
    cost = jnp.where(model.od.joined & (cost != 0), cost, 1)
    wanted, tangent = jax.jvp(partial(_wanted, model, unknowns), (cost,), (jnp.ones_like(cost),))
    rise = model.demand.inverse(market_at(model, cost, unknowns), trips) - cost
    far = jnp.abs(rise) > _SHORTEST_CHORD * jnp.abs(cost)
    slope = jnp.where(far, (wanted - trips) / jnp.where(far, rise, 1), -tangent)

    wanted = jnp.where(is_first, model.trips, wanted)
    least_slope = _LEAST_ELASTICITY * jnp.where(model.trips > 0, model.trips, 1) / jnp.abs(cost)
    slope = jnp.fmax(jnp.where(is_first, 0, slope), least_slope)
    return jnp.where(model.trips > 0, wanted + slope * cost, 0), slope


def chord_error(model: Model, point: Point) -> Array:
    """The share of the trips by which an answer misses the true demand at its own costs."""
    wanted = _wanted(model, point.unknowns, point.cost)
    missed = jnp.abs(wanted - point.trips).sum()
    return jnp.where(missed == 0, 0, missed / jnp.maximum(point.trips.sum(), wanted.sum()))


def _wanted(model: Model, unknowns: UnknownValues, cost: ByClassPair) -> ByClassPair:
    market = market_at(model, jnp.where(model.od.joined, cost, 1), unknowns)
    return jnp.where(model.od.joined, model.demand.trips(market), 0)
