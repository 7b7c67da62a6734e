"""Anderson's (1965) acceleration of a fixed-point iteration, in JAX, with backtracking.

A plain iteration moves each point by its *step*, which is zero at the fixed point. This one takes
the combination of the last few points whose steps most nearly cancel. In one dimension that is the
secant method.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_MEMORY = 8  # how many earlier points are combined
_RCOND = 1e-10  # earlier points that are more nearly in line than this count as one
_TOLERATED = 2.0  # a point whose step is this many times the last one's is refused
_BACKTRACK = 0.3  # the share of the way to a refused point that is tried in its place
_MOST_REFUSALS = 8  # in a row. After them the point is taken, so that the search cannot stick


class Anderson(NamedTuple):
    """The state of the iteration.

    Attributes:
        proposal: The point to try next.
        point, step: The last point that was accepted, and its step; infinite before the first.
        moves, step_changes: The differences between successive accepted points, newest first, and
            between their steps. Those not yet made are zero.
        refusals: Since the last point was accepted.
    """

    proposal: Float[Array, " n"]
    point: Float[Array, " n"]
    step: Float[Array, " n"]
    moves: Float[Array, "memory n"]
    step_changes: Float[Array, "memory n"]
    refusals: Array

    @classmethod
    def at(cls, start: Array) -> Self:
        none = jnp.zeros((min(_MEMORY, start.size), start.size), start.dtype)
        return cls(start, start, jnp.full_like(start, jnp.inf), none, none, jnp.int32(0))

    def after(self, point: Array, step: Array) -> "Anderson":
        """The state once `point` has been tried, and found to have this `step`."""
        is_first = jnp.isinf(self.step).any()
        moves = _newest_first(jnp.where(is_first, 0, point - self.point), self.moves)
        changes = _newest_first(jnp.where(is_first, 0, step - self.step), self.step_changes)
        proposal = point + step - _weights(changes, step) @ (moves + changes)
        accepted = Anderson(proposal, point, step, moves, changes, jnp.int32(0))

        nearer = self.point + _BACKTRACK * (point - self.point)
        refused = self._replace(proposal=nearer, refusals=self.refusals + 1)
        too_long = jnp.linalg.norm(step) > _TOLERATED * jnp.linalg.norm(self.step)
        refuse = too_long & (self.refusals < _MOST_REFUSALS)
        return jax.tree.map(lambda a, b: jnp.where(refuse, a, b), refused, accepted)


def _newest_first(row: Array, rows: Array) -> Array:
    return jnp.concatenate([row[None], rows[:-1]])


def _weights(changes: Array, step: Array) -> Array:
    """The combination of the changes that comes nearest to the step."""
    sizes = jnp.linalg.norm(changes, axis=1)
    sizes = jnp.where(sizes > 0, sizes, 1)  # so that old, large changes do not hide new ones
    weights, *_ = jnp.linalg.lstsq((changes / sizes[:, None]).T, step, rcond=_RCOND)
    return jnp.nan_to_num(weights) / sizes
