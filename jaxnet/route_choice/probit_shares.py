"""Probit shares and expected least cost among a few alternatives, for many pairs at once.

Errors enter only through their `spread`: `spread[k, j]` is the variance of the difference between
the errors of `k` and `j`, which for two routes is the variance of the links that they do not share.
Alternative `k` wins when its error less each rival's is under the rival's lead in cost.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .blocks import Blocks, in_blocks
from .orthant import FAR, Orthant, genz, least_variance, mendell_elston

ByOption = Float[Array, "options pairs"]
Spread = Float[Array, "options options pairs"]
Offered = Bool[Array, "options pairs"]


@partial(jax.jit, static_argnames=("points", "mesh"))
def probit_shares(
    cost: ByOption, spread: Spread, offered: Offered, points: int | None, mesh: Any = None
) -> tuple[ByOption, Float[Array, " pairs"]]:
    """Shares and expected least cost: by Genz's method, or with no `points` by Mendell-Elston."""
    n = len(cost)
    if n == 1:
        return jnp.ones_like(cost), cost[0]
    method = mendell_elston if points is None else partial(genz, points=points)
    # A CPU wants a block to stay in cache; a GPU wants few blocks.
    room = 1 << (16 if jax.default_backend() == "cpu" else 24)
    blocks = Blocks(max(1, room // (n * n * (points or n))), mesh)

    tied, leads = _twins(cost, spread, offered)
    chance = in_blocks(partial(_chance, method), blocks, _rivals(cost) - cost[None], spread, leads)
    share = jnp.sum(tied * _normalised(chance)[None], axis=1)
    return share, in_blocks(partial(_least_cost, method), blocks, cost, spread, leads)


def _twins(cost: ByOption, spread: Spread, offered: Offered) -> tuple[Spread, Offered]:
    """Among alternatives with one and the same error, the cheapest wins and those tied split.

    Returns the part of `j`'s share that goes to `k`, and which alternatives stand for their twins.
    """
    cost, n = jax.lax.stop_gradient(cost), len(cost)
    twin = (spread <= least_variance(cost)) & offered[None] & offered[:, None]
    rounding = 32 * jnp.finfo(cost.dtype).eps * jnp.abs(cost)
    best = ~jnp.any(twin & (cost[None] < (cost - rounding)[:, None]), axis=1)
    tied = twin & best[None] & best[:, None]
    leads = offered & best & ~jnp.any(tied & np.tri(n, k=-1, dtype=bool)[..., None], axis=1)
    tied = tied.astype(cost.dtype)
    return tied / jnp.maximum(tied.sum(axis=0, keepdims=True), 1), leads


def _rivals(values: Array) -> Array:
    """`result[i, k]` is the value of the `i`th rival of alternative `k`."""
    return _skip_own(values[:, None])


def _skip_own(values: Array) -> Array:
    """`values[..., j, k, :]` without the entries where `j` is `k`."""
    n = values.shape[-3]
    later = np.tri(n - 1, n, dtype=bool).reshape(*[1] * (values.ndim - 3), n - 1, n, 1)
    return jnp.where(later, values[..., 1:, :, :], values[..., :-1, :, :])


def _orthant(method: Callable, limit: Array, spread: Spread, offered: Offered) -> Orthant:
    """Each alternative against its rivals. One that is not offered is a rival far behind."""
    live, own = _rivals(offered) & offered[None], _skip_own(spread)
    between = _skip_own(jnp.swapaxes(_skip_own(spread[:, :, None]), 0, 1))
    covariance = (own[None] + own[:, None] - between) / 2
    alone = np.eye(len(limit), dtype=limit.dtype)[..., None, None]
    covariance = jnp.where(live[None] & live[:, None], covariance, alone)
    chance, moment = method(jnp.where(live, limit, 2 * FAR), covariance)
    return jnp.where(offered, chance, 0), jnp.where(live, moment, 0)


def _chance(method: Callable, limit: Array, spread: Spread, offered: Offered) -> ByOption:
    return _orthant(method, limit, spread, offered)[0]


def _least_cost(method: Callable, cost: ByOption, spread: Spread, offered: Offered) -> Array:
    """The mean cost, plus the winner's expected error.

    Errors are measured from their mean weighted by share, whose own expectation is zero.
    """
    chance, moment = _orthant(method, _rivals(cost) - cost[None], spread, offered)
    whole = _whole(chance)
    share = chance / whole[None]
    base = jax.lax.stop_gradient(jnp.sum(share * cost, axis=0))
    error = jnp.sum(_rivals(share) * moment, axis=(0, 1)) / whole
    return base + jnp.sum(share * (cost - base[None]), axis=0) + error


def _whole(chance: ByOption) -> Array:
    whole = chance.sum(axis=0)
    return jnp.where(whole > 0, whole, 1)  # it is zero only in a block's padding


def _normalised(chance: ByOption) -> ByOption:
    return chance / _whole(chance)[None]
