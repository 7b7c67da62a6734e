"""Two ways to drive the residuals to zero: Newton's method, and successive averages."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from jaxtyping import Array

from ...unknowns import UnknownValues
from ..equilibrium import HISTORY
from ..gmres import gmres

T = TypeVar("T")

# The direction is found by GMRES, to a relative residual between these two.
_FINEST = 1e-5
_ROUGHEST = 0.1
_MAX_PRODUCTS = 320  # for one direction; a rougher one still descends
_FORCING = 0.9  # Eisenstat and Walker's γ
_OVERSHOOT = 0.3  # the last step aims at this share of the tolerance, so as not to fall just short

# The line search.
_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant
_SHORTENING = (0.2, 0.5)  # a step that fails is cut to a share in this range
_LENGTHENING = 8  # after a step that succeeds, the next may be this many times as long
_SHORTEST_STEP = 1e-7


class System(NamedTuple):
    """The equations to solve.

    Attributes:
        residual: Zero at the solution.
        gap: How far some unknowns are from it, given their residual.
        scale: Roughly the diagonal of the Jacobian at some unknowns.
        corrected: From the present unknowns and the end of a Newton step, to a better end. It must
            at least bring the unknowns back within their bounds.
    """

    residual: Callable[[UnknownValues], UnknownValues]
    gap: Callable[[UnknownValues, UnknownValues], Array]
    scale: Callable[[UnknownValues], UnknownValues]
    corrected: Callable[[UnknownValues, UnknownValues], UnknownValues]


class Iterate(NamedTuple):
    """Where a search stands, with the gap after each of its steps."""

    unknowns: UnknownValues
    gap: Array
    steps: Array
    history: Array

    @classmethod
    def at(cls, unknowns: UnknownValues) -> Self:
        """Before the first step."""
        dtype = jax.tree.leaves(unknowns)[0].dtype
        return cls(unknowns, jnp.array(jnp.inf, dtype), jnp.int32(0), jnp.zeros(HISTORY, dtype))

    def moved_to(self, unknowns: UnknownValues, gap: Array, is_a_step: Array) -> "Iterate":
        """At other unknowns. Measuring the gap of the start is not counted as a step."""
        steps = self.steps + is_a_step
        entry = jnp.where(is_a_step, steps - 1, HISTORY)  # one beyond the end is dropped
        return Iterate(unknowns, gap, steps, self.history.at[entry].set(gap, mode="drop"))

    def is_short_of(self, tol: ArrayLike, max_steps: ArrayLike) -> Array:
        """Whether another step is both needed and allowed."""
        return (self.gap > tol) & (self.steps < max_steps)


class _LineSearch(NamedTuple):
    """The last iterate that was accepted, and the step to try from it."""

    iterate: Iterate
    norm: Array  # of its residual; infinite before the start has been measured
    direction: UnknownValues
    length: Array


def newton(system: System, start: Iterate, tol: ArrayLike, max_steps: ArrayLike) -> Iterate:
    """Inexact Newton, backtracking on the residual's norm. It stops early if that cannot fall.

    Each pass of the loop tries one point, and the first pass tries the start itself. A point that
    is accepted is also linearised for the next direction. So the loading is evaluated once in a
    step, and appears once in the compiled program.
    """

    def attempt(last: _LineSearch) -> _LineSearch:
        is_first = jnp.isinf(last.norm)
        present = last.iterate.unknowns
        trial = jax.tree.map(lambda z, d: z + last.length * d, present, last.direction)
        trial = system.corrected(present, trial)

        residual, jacobian = jax.linearize(system.residual, trial)
        norm = jnp.linalg.norm(ravel_pytree(residual)[0])
        gap = system.gap(trial, residual)
        decreased = norm <= (1 - _SUFFICIENT_DECREASE * last.length) * last.norm
        accepted = is_first | decreased | (gap <= tol)
        iterate = select(accepted, last.iterate.moved_to(trial, gap, ~is_first), last.iterate)

        # An infinite tolerance makes GMRES return at once, where no new direction is needed.
        shrinkage = (norm / last.norm) ** 2
        needs_direction = accepted & iterate.is_short_of(tol, max_steps)
        rtol = jnp.where(needs_direction, _forcing_term(is_first, shrinkage, gap, tol), jnp.inf)
        right_side = jax.tree.map(jnp.negative, residual)
        solved = gmres(jacobian, right_side, rtol, _MAX_PRODUCTS, system.scale(trial), _ROUGHEST)

        # A start whose residual is not finite gets a norm of zero, which ends the search.
        norm = jnp.nan_to_num(norm, nan=0, posinf=0)
        longer = jnp.minimum(1, _LENGTHENING * last.length)
        return _LineSearch(
            iterate,
            norm=jnp.where(accepted, norm, last.norm),
            direction=select(accepted, solved.value, last.direction),
            length=jnp.where(accepted, longer, _shortened(last.length, shrinkage)),
        )

    def unfinished(last: _LineSearch) -> Array:
        can_improve = (last.length > _SHORTEST_STEP) & (last.norm > 0)
        return jnp.isinf(last.norm) | (can_improve & last.iterate.is_short_of(tol, max_steps))

    one = jnp.ones_like(start.gap)
    no_direction = jax.tree.map(jnp.zeros_like, start.unknowns)
    first = _LineSearch(start, norm=jnp.inf * one, direction=no_direction, length=one)
    return lax.while_loop(unfinished, attempt, first).iterate


def _forcing_term(is_first: Array, shrinkage: Array, gap: Array, tol: ArrayLike) -> Array:
    """How finely to find a direction: as the last step deserved, and no finer than `tol` needs."""
    deserved = jnp.where(is_first, jnp.sqrt(gap), _FORCING * shrinkage)
    return jnp.maximum(jnp.clip(deserved, _FINEST, _ROUGHEST), _OVERSHOOT * tol / gap)


def _shortened(length: Array, shrinkage: Array) -> Array:
    """The step at which a parabola through the squared norms is least, kept to a safe range."""
    shrinkage = jnp.nan_to_num(shrinkage, nan=jnp.inf)
    return length * jnp.clip(length / (shrinkage - 1 + 2 * length), *_SHORTENING)


class _Averaging(NamedTuple):
    iterate: Iterate
    residual: UnknownValues
    is_first: Array


def averages(system: System, start: Iterate, tol: ArrayLike, max_steps: ArrayLike) -> Iterate:
    """The method of successive averages: step `k` moves `1/k` of the way to the loading."""

    def step(last: _Averaging) -> _Averaging:
        weight = 1 / (last.iterate.steps + 1).astype(start.gap.dtype)
        unknowns = jax.tree.map(lambda z, r: z - weight * r, last.iterate.unknowns, last.residual)
        residual = system.residual(unknowns)
        iterate = last.iterate.moved_to(unknowns, system.gap(unknowns, residual), ~last.is_first)
        return _Averaging(iterate, residual, is_first=jnp.array(False))

    def unfinished(last: _Averaging) -> Array:
        return last.is_first | last.iterate.is_short_of(tol, max_steps)

    first = _Averaging(start, jax.tree.map(jnp.zeros_like, start.unknowns), jnp.array(True))
    return lax.while_loop(unfinished, step, first).iterate


def select(flag: Array, if_true: T, if_false: T) -> T:
    """`jnp.where` for whole pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), if_true, if_false)
