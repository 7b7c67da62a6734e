"""Logit choice over a circuit of gates (see `routes/circuit.py`), by sweeps along its steps.

Arrays end in a class axis, so classes that share a circuit share its sweeps.

One nonlinear sweep gives each gate's result `u = softmin(A, B)` and lead `d = A - B`, and so the
share `p = logistic(-d)` of its first way. All else is the triangular linear system

    d = A - B,    u = B + p d

solved forwards (changes of cost, and means along routes) or transposed (flows). Declaring it as a
linear solve keeps JAX from differentiating through the loops: derivatives of every order are more
such sweeps over the stored shares.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, Int

from ...routes.lists import Table

Gates = Int[Array | np.ndarray, "steps 4 lanes"]
ByGate = Float[Array, "steps lanes classes"]
BySlot = Float[Array, "slots classes"]
Unknowns = tuple[BySlot, ByGate]

_NEVER = 1e30
_SMALL = 100_000  # indices in a circuit


def to_slots(gates: Gates, by_link: Float[Array, "links classes"]) -> BySlot:
    return jnp.pad(by_link, ((0, 2 + gates.shape[0] * gates.shape[2]), (0, 0)))


def read(slots: BySlot, index: Int[Array | np.ndarray, "..."]) -> Array:
    return slots.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add(slots: BySlot, index: Int[Array | np.ndarray, "..."], values: Array) -> BySlot:
    return slots.at[index].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def _batched_as_classes(sweep: Callable) -> Any:
    """Under `vmap`, treat the batch as more classes, whose values lie side by side in memory.

    Large circuits go without. JAX drops no unused result from a function with its own rule, and
    writing those out slows a solve of Chicago Sketch by a third.
    """
    sweep = jax.jit(sweep, inline=True)  # a solve and its derivative then trace it once
    wrapped = custom_vmap(sweep)

    @wrapped.def_vmap
    def rule(size: int, batched: list, gates: Gates, *values: Any) -> tuple:
        def fold(value: Array, is_batched: bool) -> Array:
            value = value if is_batched else jnp.broadcast_to(value, (size, *value.shape))
            return jnp.moveaxis(value, 0, -1).reshape(*value.shape[1:-1], -1)

        def unfold(value: Array) -> Array:
            return jnp.moveaxis(value.reshape(*value.shape[:-1], -1, size), -1, 0)

        results = wrapped(gates, *jax.tree.map(fold, values, tuple(batched[1:])))
        return jax.tree.map(unfold, results), (True, True)

    return lambda gates, *values: (wrapped if gates.size <= _SMALL else sweep)(gates, *values)


@jax.custom_jvp
def softmin(gates: Gates, cost: Float[Array, "links classes"]) -> tuple[BySlot, ByGate]:
    """Every slot's value and every gate's share, for costs already multiplied by θ."""
    return _sweep_softmin(gates, cost)


@_batched_as_classes
def _sweep_softmin(gates: Gates, cost: Float[Array, "links classes"]) -> tuple[BySlot, ByGate]:
    def step(slots: BySlot, inputs: tuple) -> tuple[BySlot, Array]:
        at, index = inputs
        first, second = _ways(slots, index)
        lead = first - second
        result = jnp.minimum(first, second) - _log1p(jnp.exp(-jnp.abs(lead)))
        return lax.dynamic_update_slice_in_dim(slots, result, at, 0), lead

    slots = to_slots(gates, cost).at[len(cost) + 1].set(_NEVER)
    slots, lead = lax.scan(step, slots, (_offsets(gates, slots), gates))
    return slots, jax.nn.sigmoid(-lead)


@softmin.defjvp
def _softmin_jvp(primals: tuple, tangents: tuple) -> tuple:
    gates, cost = primals
    slots, share = softmin(gates, cost)
    d_slots, d_lead = forwards(gates, share, to_slots(gates, tangents[1]))
    return (slots, share), (d_slots, share * (share - 1) * d_lead)


def forwards(gates: Gates, share: ByGate, slots: BySlot) -> Unknowns:
    """Carry values on links along the routes, weighted by the shares."""
    return _solve(gates, share, (slots, _zeros(share, tied_to=slots)), transposed=False)


@jax.custom_jvp
def backwards(gates: Gates, share: ByGate, slots: BySlot) -> BySlot:
    """Carry trips from the slots where they end back to the links, split by the shares."""
    return _solve(gates, share, (slots, _zeros(share, tied_to=slots)), transposed=True)[0]


@partial(backwards.defjvp, symbolic_zeros=True)
def _backwards_jvp(primals: tuple, tangents: tuple) -> tuple:
    """What JAX would derive from the linear solve, without its passes over every slot."""
    gates, share, slots = primals
    _, d_share, d_slots = tangents
    slots = backwards(gates, share, slots)
    if isinstance(d_slots, SymbolicZero):
        d_slots = _zeros(slots, tied_to=slots if isinstance(d_share, SymbolicZero) else d_share)
    if isinstance(d_share, SymbolicZero):
        return slots, backwards(gates, share, d_slots)
    known = (d_slots, d_share * _by_gate(slots, share))
    return slots, _solve(gates, share, known, transposed=True)[0]


def _zeros(like: Array, tied_to: Array) -> Array:
    """JAX transposes a linear solve only if every part of its right side depends on the input."""
    return jnp.broadcast_to(tied_to[:0].sum(), like.shape)


def _solve(gates: Gates, share: ByGate, known: Unknowns, transposed: bool) -> Unknowns:
    system = partial(_transposed_system if transposed else _system, gates, share)
    sweeps = (partial(_sweep_forwards, gates, share), partial(_sweep_backwards, gates, share))
    solve, transposed_solve = sweeps[::-1] if transposed else sweeps

    # As with `_zeros`, for the right side of the solve's own derivative, and of its transpose's.
    def tied(unknowns: Unknowns) -> Unknowns:
        return jax.tree.map(lambda part: part * (1 + share[:0].sum()), system(unknowns))

    return lax.custom_linear_solve(
        tied, known, lambda _, b: solve(b), lambda _, b: transposed_solve(b)
    )


def _log1p(x: Array) -> Array:
    """`log(1 + x)` on [0, 1], to rounding, by the series of `2 artanh(x / (2 + x))`.

    A CPU runs this in vectors, where `jnp.log1p` takes half of a whole sweep's time.
    """
    ratio, total = x / (2 + x), jnp.zeros_like(x)
    for power in range(33, 0, -2):
        total = total * ratio**2 + 2 / power
    return ratio * total


def _ways(slots: BySlot, index: Table) -> tuple[Array, Array]:
    # One gather of all four: apart, XLA fuses them into the update and copies every slot each step.
    a, b, c, d = jnp.unstack(read(slots, index), axis=-3)
    return a + b, c + d


def _spread(slots: BySlot, index: Table, first: Array, second: Array) -> BySlot:
    leads = jnp.arange(4).reshape((1,) * (index.ndim - 2) + (4, 1, 1)) < 2
    return add(slots, index, jnp.where(leads, first[..., None, :, :], second[..., None, :, :]))


def _offsets(gates: Gates, slots: BySlot) -> Array:
    n_steps, _, n_lanes = gates.shape
    return len(slots) - n_lanes * jnp.arange(n_steps, 0, -1, dtype=jnp.int32)


def _by_gate(slots: BySlot, like: ByGate) -> ByGate:
    return slots[len(slots) - like.shape[0] * like.shape[1] :].reshape(like.shape)


def _system(gates: Gates, share: ByGate, unknowns: Unknowns) -> Unknowns:
    slots, lead = unknowns
    first, second = _ways(slots, gates)
    results = (second + share * lead).reshape(-1, slots.shape[1])
    return slots - jnp.pad(results, ((len(slots) - len(results), 0), (0, 0))), lead - first + second


def _transposed_system(gates: Gates, share: ByGate, unknowns: Unknowns) -> Unknowns:
    slots, first = unknowns
    through = _by_gate(slots, share)
    return _spread(slots, gates, -first, first - through), first - share * through


@_batched_as_classes
def _sweep_forwards(gates: Gates, share: ByGate, known: Unknowns) -> Unknowns:
    def step(slots: BySlot, inputs: tuple) -> tuple[BySlot, Array]:
        at, index, share, lead = inputs
        first, second = _ways(slots, index)
        lead = lead + first - second
        result = lax.dynamic_slice_in_dim(slots, at, len(share)) + second + share * lead
        return lax.dynamic_update_slice_in_dim(slots, result, at, 0), lead

    return lax.scan(step, known[0], (_offsets(gates, known[0]), gates, share, known[1]))


@_batched_as_classes
def _sweep_backwards(gates: Gates, share: ByGate, known: Unknowns) -> Unknowns:
    def step(slots: BySlot, inputs: tuple) -> tuple[BySlot, None]:
        at, index, share, first = inputs
        through = lax.dynamic_slice_in_dim(slots, at, len(share))
        first = first + share * through
        return _spread(slots, index, first, through - first), None

    inputs = (_offsets(gates, known[0]), gates, share, known[1])
    slots, _ = lax.scan(step, known[0], inputs, reverse=True)
    # Found again afterwards: to keep it from each step, XLA would copy every slot each step.
    return slots, known[1] + share * _by_gate(slots, share)
