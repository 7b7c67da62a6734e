"""The chance that a normal vector `X` of mean zero lies below `limit` in every component.

Both methods condition on one component after another, in the order given. Components lead the
axes, and further axes are independent problems. Every variance must be positive, but the covariance
may be singular. Each method returns the chance, and the moment `E[X; X ≤ limit]`, from which the
expected least cost follows.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

Vectors = Float[Array, "n *batch"]
Matrices = Float[Array, "n n *batch"]
Orthant = tuple[Float[Array, " *batch"], Vectors]

FAR = 9.0  # standard deviations, beyond which the tail, under 1e-18, counts as nothing


def mendell_elston(limit: Vectors, covariance: Matrices) -> Orthant:
    """Mendell and Elston (1974): after each truncation, treat the rest as normal again."""

    def condition(carry: tuple, i: Array) -> tuple:
        chance, limit, covariance = carry
        column = _row(covariance, i)
        scale = lax.rsqrt(jnp.maximum(_row(column, i), least_variance(limit)))
        z = _row(limit, i) * scale
        possible, z = z > -FAR, _clip(z, FAR)
        below, ratio = _tail(z)
        lost = ratio * (ratio + z) * scale**2
        limit = limit + column * (ratio * scale)[None]
        covariance = covariance - (lost[None] * column)[:, None] * column[None]
        return (jnp.where(possible, chance * below, 0), limit, covariance), None

    def chance(limit: Vectors) -> Array:
        start = (jnp.ones_like(limit[0]), limit, covariance)
        return lax.scan(condition, start, jnp.arange(len(limit)))[0][0]

    value, pull = jax.vjp(chance, limit)
    (slope,) = pull(jnp.ones_like(value))
    return value, -jnp.sum(covariance * slope[None], axis=1)  # Stein's identity


def genz(limit: Vectors, covariance: Matrices, points: int) -> Orthant:
    """Genz (1992): draw each component of `X = L y` within its limit, at fixed points.

    A component with no variance left bounds the last `y` that it depends on, from above or below,
    which keeps the result continuous. Its slope jumps where another bound takes over, so the moment
    comes from the draws: Stein's identity would make the expected least cost jump too.
    """
    eps = jnp.finfo(limit.dtype).eps
    n, reach = len(limit), 8.0 if limit.dtype == jnp.float64 else 5.0
    spent = eps**0.6 * _diagonal(covariance)

    def factor(carry: tuple, i: Array) -> tuple:
        covariance, free = carry
        row, pivots = _row(covariance, i), _row(free, i)
        scale = lax.rsqrt(jnp.where(pivots, _row(row, i), 1))
        column = jnp.where(free & pivots[None], row * scale[None], 0)
        covariance = covariance - column[:, None] * column[None]
        ends = free & (_diagonal(covariance) <= spent)
        return (covariance, free & ~ends), (column, ends)

    def draw(carry: tuple, step: tuple) -> tuple:
        chance, drawn = carry
        column, ends, uniform = step
        room = (limit[..., None] - drawn) * (1 / jnp.where(ends, column, 1))[..., None]
        high = _first(jnp.where((ends & (column > 0))[..., None], room, FAR))
        low = -_first(jnp.where((ends & (column < 0))[..., None], -room, FAR))
        low, high = (_tail(_clip(z, FAR))[0] for z in (low, high))
        width = jnp.where(high > low, high - low, 0)
        level = low + width * lax.broadcast(uniform, width.shape[:-1])
        y = _quantile(jnp.clip(level, _tail(-reach)[0], _tail(reach)[0]).astype(limit.dtype))
        return (chance * width, drawn + column[..., None] * y[None]), None

    _, steps = lax.scan(factor, (covariance, jnp.ones(limit.shape, bool)), jnp.arange(n))
    drawn = jnp.zeros((*limit.shape, points), limit.dtype)
    uniform = _lattice(points, n).astype(limit.dtype)
    (chance, drawn), _ = lax.scan(draw, (jnp.ones_like(drawn[0]), drawn), (*steps, uniform))
    return chance.mean(axis=-1), (chance[None] * drawn).mean(axis=-1)


def least_variance(like: Array) -> float:
    """A variance too small to divide by, even in a third derivative."""
    return float(jnp.finfo(like.dtype).tiny) ** 0.25


@jax.custom_jvp
def _tail(z: Array) -> tuple[Array, Array]:
    """`Φ(z)` and `φ(z) / Φ(z)`. Their derivatives need no division, so none overflows."""
    below = lax.erfc(-z * 0.5**0.5) / 2
    return below, jnp.exp(-z * z / 2) / ((2 * np.pi) ** 0.5 * below)


@_tail.defjvp
def _tail_jvp(primals: tuple, tangents: tuple) -> tuple:
    (z,), (dz,) = primals, tangents
    below, ratio = _tail(z)
    return (below, ratio), (ratio * below * dz, -ratio * (ratio + z) * dz)


def _quantile(level: Array) -> Array:
    return 2**0.5 * lax.erf_inv(2 * level - 1)


def _clip(z: Array, most: float) -> Array:
    return jnp.where(jnp.abs(z) < most, z, lax.stop_gradient(jnp.sign(z)) * most)


def _first(bounds: Array) -> Array:
    return bounds.min(axis=0)


def _row(array: Array, i: Array) -> Array:
    return lax.dynamic_index_in_dim(array, i, keepdims=False, allow_negative_indices=False)


def _diagonal(matrices: Matrices) -> Vectors:
    return jnp.moveaxis(jnp.diagonal(matrices), -1, 0)


@cache
def _lattice(points: int, n: int) -> np.ndarray:
    """A lattice rule in `n` dimensions, each chosen in turn to least worsen the worst-case error.

    The tent fold makes a smooth integrand periodic, which is what lattices integrate well.
    """
    steps = np.arange(points)
    choices = steps[(np.gcd(steps, points) == 1) & (2 * steps <= points + 1)]
    choices = choices[:: 1 + len(choices) // 256]
    x = np.outer(choices, steps) % points / points
    error = 2 * np.pi**2 * (x * x - x + 1 / 6)
    product, rows = np.ones(points), []
    for k in range(n):
        best = np.argmin(np.round(error @ product, 8))
        product = product * (1 + 0.3 * 0.8**k * error[best])
        rows.append((x[best] + (0.25 + k * 618 * points // 1000) / points) % 1)
    return np.abs(2 * np.array(rows) - 1)
