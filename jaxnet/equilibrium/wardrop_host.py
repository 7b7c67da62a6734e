"""Calling the host from JAX."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

from ..values import is_traced


def on_host(function: Callable[..., Any], like: Any, *args: Any) -> Any:
    """`function(*args)` on NumPy arrays with 64-bit floats, cast to the shapes and types of `like`.

    Concrete arguments need no callback, which would keep a compiled program out of the disk cache.
    Traced ones cross as one vector of 32-bit words: each array has its overhead, and the callback's
    thread may not share the caller's 64-bit setting.
    """
    given: Any = jax.tree.structure(args)
    wanted: Any = jax.tree.structure(like)
    results = jax.tree.leaves(like)

    def call(leaves: list[np.ndarray]) -> list[np.ndarray]:
        wide = [x.astype(float, copy=False) if x.dtype.kind == "f" else x for x in leaves]
        found = wanted.flatten_up_to(function(*given.unflatten(wide)))
        with np.errstate(over="ignore"):
            return [np.asarray(x, each.dtype) for x, each in zip(found, results, strict=True)]

    if not is_traced(args):
        return wanted.unflatten(call([np.asarray(x) for x in jax.tree.leaves(args)]))
    arguments = [jnp.asarray(x) for x in jax.tree.leaves(args)]
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arguments]

    def callback(words: Any) -> np.ndarray:
        parts = zip(np.split(np.asarray(words), _ends(shapes)[:-1]), shapes, strict=True)
        found = call([x.view(each.dtype).reshape(each.shape).copy() for x, each in parts])
        return np.concatenate([x.ravel().view(np.uint32) for x in found])

    words = jax.pure_callback(
        callback,
        jax.ShapeDtypeStruct((_ends(results)[-1],), np.uint32),
        jnp.concatenate([lax.bitcast_convert_type(x, np.uint32).ravel() for x in arguments]),
        vmap_method="sequential",
    )
    return wanted.unflatten(
        lax.bitcast_convert_type(
            x.reshape(*each.shape, *[2] * (each.dtype.itemsize == 8)), each.dtype
        )
        for x, each in zip(jnp.split(words, _ends(results)[:-1]), results, strict=True)
    )


def symmetric_map(function: Callable[..., Any], fixed: Any, x: Any) -> Any:
    """`function(fixed, x)` on the host, for a function that is linear and symmetric in `x`.

    JAX can differentiate, transpose and batch it, by taking it for the solver of a symmetric
    system. That system's matrix is never used, since it depends on nothing.
    """
    flat, unravel = ravel_pytree(x)
    like = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), x)

    def apply(_: Any, flat: Any) -> Any:
        return ravel_pytree(on_host(function, like, fixed, unravel(flat)))[0]

    return unravel(lax.custom_linear_solve(lambda x: x, flat, apply, symmetric=True))


def _ends(shapes: list[Any]) -> list[int]:
    return np.cumsum([each.size * each.dtype.itemsize // 4 for each in shapes]).tolist()
