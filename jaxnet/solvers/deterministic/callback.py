"""Calling the host from JAX."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import ShapeDtypeStruct, lax
from jax.custom_batching import custom_vmap
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from ...values import is_traced

_WORD = np.dtype(np.uint32)


def on_host(function: Callable[..., PyTree], like: PyTree, *args: PyTree) -> PyTree:
    """`function(*args)` on NumPy arrays with 64-bit floats, cast to the shapes and types of `like`.

    Concrete arguments need no callback, which would keep a compiled program out of the disk cache.
    """
    arguments, argument_tree = jax.tree.flatten(args)
    results, result_tree = jax.tree.flatten(like)

    def call(leaves: list[np.ndarray]) -> list[np.ndarray]:
        wide = [x.astype(float, copy=False) if x.dtype.kind == "f" else x for x in leaves]
        found = jax.tree.leaves(function(*jax.tree.unflatten(argument_tree, wide)))
        with np.errstate(over="ignore"):
            return [np.asarray(x, each.dtype) for x, each in zip(found, results, strict=True)]

    if is_traced(args):
        found = _call_back(call, [jnp.asarray(x) for x in arguments], results)
        return jax.tree.unflatten(result_tree, found)
    return jax.tree.unflatten(result_tree, call([np.asarray(x) for x in arguments]))


def _call_back(
    call: Callable[[list[np.ndarray]], list[np.ndarray]],
    arguments: list[Array],
    results: list[ShapeDtypeStruct],
) -> list[Array]:
    """`call` from compiled code. Its arrays cross, each way, as one vector of 32-bit words.

    Each array that crosses has an overhead, and the callback's thread may not share the caller's
    64-bit setting.
    """
    given = [ShapeDtypeStruct(x.shape, x.dtype) for x in arguments]
    argument_ends, result_ends = _ends_in_words(given), _ends_in_words(results)

    def callback(words: np.ndarray) -> np.ndarray:
        parts = np.split(np.asarray(words), argument_ends[:-1])
        arrays = [
            part.view(like.dtype).reshape(like.shape).copy()
            for part, like in zip(parts, given, strict=True)
        ]
        return np.concatenate([x.ravel().view(_WORD) for x in call(arrays)])

    sent = jnp.concatenate([lax.bitcast_convert_type(x, _WORD).ravel() for x in arguments])
    expected = ShapeDtypeStruct((result_ends[-1],), _WORD)
    received = jax.pure_callback(callback, expected, sent, vmap_method="sequential")
    parts = jnp.split(received, result_ends[:-1])
    return [_from_words(part, like) for part, like in zip(parts, results, strict=True)]


def _ends_in_words(arrays: Sequence[ShapeDtypeStruct]) -> list[int]:
    """Where each array ends when they are laid end to end."""
    return np.cumsum([x.size * x.dtype.itemsize // _WORD.itemsize for x in arrays]).tolist()


def _from_words(words: Array, like: ShapeDtypeStruct) -> Array:
    words_in_each = like.dtype.itemsize // _WORD.itemsize
    shape = like.shape if words_in_each == 1 else (*like.shape, words_in_each)
    return lax.bitcast_convert_type(words.reshape(shape), like.dtype)


def symmetric_map(function: Callable[[PyTree, PyTree], PyTree], fixed: PyTree, x: PyTree) -> PyTree:
    """`function(fixed, x)` on the host, for a function that is linear and symmetric in `x`.

    JAX can differentiate, transpose and batch it, by taking it for the solver of a symmetric
    system. That system's matrix is never used, since it depends on nothing.

    The function gets `x` with a leading axis, so that all the columns of a Jacobian take one call.
    """
    vector, unflatten = ravel_pytree(x)

    def in_one_call(fixed: PyTree, rows: Array) -> Array:
        batch = jax.vmap(unflatten)(rows)
        like = jax.tree.map(lambda leaf: ShapeDtypeStruct(leaf.shape, leaf.dtype), batch)
        mapped = on_host(function, like, fixed, batch)
        return jax.vmap(lambda one: ravel_pytree(one)[0])(mapped)

    on_rows = custom_vmap(in_one_call)

    @on_rows.def_vmap
    def under_vmap(size: int, batched: list, fixed: PyTree, rows: Array) -> tuple[Array, bool]:
        fixed_is_batched = any(jax.tree.leaves(batched[0]))
        if fixed_is_batched:  # they are different equilibria, which need a call each
            axes = jax.tree.map(lambda each: 0 if each else None, tuple(batched))
            return jax.vmap(in_one_call, axes)(fixed, rows), True
        return on_rows(fixed, rows.reshape(-1, vector.size)).reshape(rows.shape), True

    def unused_matrix(vector: Array) -> Array:
        return vector

    def apply(_: Callable, vector: Array) -> Array:
        return on_rows(fixed, vector[None])[0]

    return unflatten(lax.custom_linear_solve(unused_matrix, vector, apply, symmetric=True))
