"""Probit shares and expected least cost among a few alternatives, for many pairs at once.

Errors enter only through their `spread`: `spread[k, j]` is the variance of the difference between
the errors of `k` and `j`, which for two routes is the variance of the links that they do not share.
Alternative `k` wins when its error less each rival's is under the rival's lead in cost.
"""

from dataclasses import dataclass
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float

from ...routes.sums import take
from .blocks import Blocks, in_blocks
from .genz import Genz
from .mendell_elston import MendellElston
from .orthant import Batch, Flags, Matrices, Method, Vectors, least_variance

ByOption = Float[Array, "options pairs"]
Spread = Float[Array, "options options pairs"]
Offered = Bool[Array, "options pairs"]

_CPU_BLOCK = 15  # the logarithm of the numbers in a block's largest array


@partial(jax.jit, static_argnames=("points", "mesh"))
def probit_shares(
    cost: ByOption, spread: Spread, offered: Offered, points: int | None, mesh: Mesh | None = None
) -> tuple[ByOption, Float[Array, " pairs"]]:
    """Shares and expected least cost: by Genz's method, or with no `points` by Mendell-Elston."""
    n = len(cost)
    if n == 1 or not cost.size:
        return jnp.ones_like(cost), cost[0]
    method: Method = MendellElston() if points is None else Genz(points)
    # A CPU wants a block to stay in cache; a GPU wants few blocks.
    room = 1 << (_CPU_BLOCK if jax.default_backend() == "cpu" else 24)
    blocks = Blocks(max(1, room // (n * n * (points or n))), mesh)
    return (
        in_blocks(_Shares(method), blocks, cost, spread, offered),
        in_blocks(_LeastCost(method), blocks, cost, spread, offered)[0],
    )


@dataclass(frozen=True)
class _Shares:
    """The chances of winning, scaled to add up to one, and divided among twins."""

    method: Method

    def __call__(self, cost: ByOption, spread: Spread, offered: Offered) -> ByOption:
        return self.with_jacobian(cost, spread, offered)[0]

    @partial(jax.jit, static_argnums=0)
    def with_jacobian(
        self, cost: ByOption, spread: Spread, offered: Offered
    ) -> tuple[ByOption, Spread]:
        (tied, leads), n = _twins(cost, spread, offered), len(cost)
        chance, slope = self.method.with_slope(_limits(cost), *_orthants(spread, leads))
        chance = jnp.where(leads, chance.reshape(cost.shape), 0)
        slope = jnp.where(leads[None], slope.reshape(n - 1, *cost.shape), 0)
        # An alternative's own cost lowers all its limits.
        slope = jnp.concatenate([slope, -slope.sum(axis=0, keepdims=True)])
        j, k = np.indices((n, n))
        slope = take(slope.reshape(n * n, -1), np.where(j == k, n - 1, j - (j > k)) * n + k)
        whole = _whole(chance)
        share = chance / whole[None]
        slope = (slope - share[None] * slope.sum(axis=1, keepdims=True)) / whole[None, None]

        def divided(share: ByOption, slope: Spread) -> tuple[ByOption, Spread]:
            return (tied * share[None]).sum(axis=1), (tied[None] * slope[:, None]).sum(axis=2)

        return lax.cond(jnp.any(offered & ~leads), divided, lambda *both: both, share, slope)


@dataclass(frozen=True)
class _LeastCost:
    """The mean cost, plus the winner's expected error.

    Errors are measured from their mean weighted by share, whose own expectation is zero.
    """

    method: Method

    def __call__(self, cost: ByOption, spread: Spread, offered: Offered) -> Array:
        leads = _twins(cost, spread, offered)[1]
        moments = self.method.with_moment(_limits(cost), *_orthants(spread, leads))
        return self._combine(leads, cost, moments)[None]

    @partial(jax.jit, static_argnums=0)
    def with_jacobian(
        self, cost: ByOption, spread: Spread, offered: Offered
    ) -> tuple[Array, Array]:
        leads = _twins(cost, spread, offered)[1]
        limit, onto_costs = jax.vjp(_limits, cost)
        moments, onto_limits = self.method.moment_vjp(limit, *_orthants(spread, leads))
        least, pull = jax.vjp(partial(self._combine, leads), cost, moments)
        direct, weights = pull(jnp.ones_like(least))
        return least[None], (direct + onto_costs(*onto_limits(weights))[0])[:, None]

    @staticmethod
    def _combine(leads: Offered, cost: ByOption, moments: tuple[Batch, Vectors]) -> Array:
        chance = jnp.where(leads, moments[0].reshape(cost.shape), 0)
        whole = _whole(chance)
        share = chance / whole[None]
        base = lax.stop_gradient(jnp.sum(share * cost, axis=0))
        error = jnp.sum(_rivals(share) * moments[1].reshape(-1, *cost.shape), axis=(0, 1)) / whole
        return base + jnp.sum(share * (cost - base[None]), axis=0) + error


def _whole(chance: ByOption) -> Array:
    whole = chance.sum(axis=0)
    return jnp.where(whole > 0, whole, 1)  # it is zero only in a block's padding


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
    return tied / jnp.maximum(reduce(jnp.add, jnp.unstack(tied))[None], 1), leads


def _rivals(values: Array) -> Array:
    """`result[i, k]` is the value of the `i`th rival of alternative `k`."""
    return take(values, _rival(len(values)))


def _rival(n: int) -> np.ndarray:
    return np.arange(n - 1)[:, None] + np.tri(n - 1, n, dtype=int)


def _limits(cost: ByOption) -> Vectors:
    """Each rival's lead in cost, with a batch of every alternative of every pair."""
    return (_rivals(cost) - cost[None]).reshape(len(cost) - 1, -1)


def _orthants(spread: Spread, offered: Offered) -> tuple[Matrices, Flags]:
    """For the same batch, the covariance of the errors' differences, and which rivals are live."""
    n, rival = len(offered), _rival(len(offered))
    spread = spread.reshape(n * n, -1)
    own, between = take(spread, rival * n + np.arange(n)), take(spread, rival * n + rival[:, None])
    covariance = (own[None] + own[:, None] - between) / 2
    live = _rivals(offered) & offered[None]
    return covariance.reshape(n - 1, n - 1, -1), live.reshape(n - 1, -1)
