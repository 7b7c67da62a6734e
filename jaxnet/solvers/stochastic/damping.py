"""Bending a Newton step to follow the curvature of the links' delays.

Newton's method sees each delay as its tangent. On a link that is nearly empty the tangent is flat,
so the step sends it a flow at which its true time is huge, and the next step empties it again. A
line search then shortens the whole step for the sake of that one link.

Delays are cheap to evaluate and local, so each link can instead be corrected alone. If `a` vehicles
leave it for each unit of time that it takes beyond the tangent's, its volume `v` solves

    v + a × time(v) = planned + a × tangent(planned)

The correction is of second order in the step, so convergence stays quadratic, and it changes only
the way to the equilibrium.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ...model.costs import volume
from ...model.model import Model
from ...network.delay import ByLink
from ...unknowns import FLOW, UnknownValues
from .conditions import sensitivity_at

_MOST_WAVERING = 0.25  # the largest p (1 - p) can be, for the share p that takes a link
_NEGLIGIBLE = 0.01  # a step of this share of a volume, whose correction could be mostly rounding
_ACCURACY = 0.02  # of the step
_MAX_ITERATIONS = 20


class _Correction(NamedTuple):
    volume: ByLink
    still_moving: Array
    iterations: Array | int


def damped(model: Model, present: UnknownValues, trial: UnknownValues) -> UnknownValues:
    """`trial`, with less flow on the links that would be slower than they seemed from `present`."""
    network = model.network
    now = volume(model, present[FLOW])
    planned = volume(model, trial[FLOW])

    # `leaving` is the `a` above. It is zero on a link that is empty in both, which is left alone.
    flow = jnp.maximum(present[FLOW], trial[FLOW])
    per_time = (model.pce * model.value_of_time)[:, None] * sensitivity_at(model, present)
    leaving = _MOST_WAVERING * jnp.sum(per_time * flow, axis=0)
    time_now, rise = jax.jvp(network.time, (now,), (planned - now,))
    goal = planned + leaving * (time_now + rise)
    far = jnp.abs(planned - now) > _NEGLIGIBLE * planned

    def newton_step(last: _Correction) -> _Correction:
        time, slope = jax.jvp(network.time, (last.volume,), (jnp.ones_like(last.volume),))
        new = last.volume - (last.volume + leaving * time - goal) / (1 + leaving * slope)
        usable = far & jnp.isfinite(new)
        new = jnp.where(usable, jnp.clip(new, network.preload, planned), last.volume)
        still_moving = jnp.any(jnp.abs(new - last.volume) > _ACCURACY * jnp.abs(new - now))
        return _Correction(new, still_moving, last.iterations + 1)

    def unfinished(last: _Correction) -> Array:
        return last.still_moving & (last.iterations < _MAX_ITERATIONS)

    corrected = lax.while_loop(unfinished, newton_step, _Correction(planned, far.any(), 0)).volume
    assigned = planned - network.preload
    share_cut = (planned - corrected) / jnp.where(assigned > 0, assigned, 1)
    return trial | {FLOW: trial[FLOW] * (1 - share_cut)[None]}
