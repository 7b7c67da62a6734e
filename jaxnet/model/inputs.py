"""From what a user gives a model to arrays of the right shape and precision."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array

from ..errors import InputError, InputWarning, Message, nearest
from ..network.classes import TravelClass
from ..network.links import Network
from ..network.pairs import ByClassPair
from ..values import Numbers, floats, is_traced, on_device, rounded

T = TypeVar("T")
LinkValues: TypeAlias = Numbers | Mapping[str, Numbers]  # the mapping is `{mode: number}`


def of_kind(part: T, base: type) -> T:
    """`part`, if it is an instance of `base`."""
    if not isinstance(part, base):
        words = (
            f"Got {part!r:.60} in place of a {base.__name__}. Give an instance of one of jaxnet's, "
            f"or of your own subclass of {base.__name__}."
        )
        raise InputError(Message("wrong_kind_of_part", words, wanted=base.__name__))
    return part


def cast(tree: T, dtype: DTypeLike) -> T:
    """`tree` with all its floats in one precision."""

    def convert(leaf: Array) -> Array | np.ndarray:
        if not eqx.is_inexact_array(leaf) or leaf.dtype == dtype:
            return leaf
        if is_traced(leaf):
            return leaf.astype(dtype)
        return on_device(rounded(np.asarray(leaf), dtype))

    if all(getattr(leaf, "dtype", None) == dtype for leaf in jax.tree.leaves(tree)):
        return tree  # as nearly always, and rebuilding a model would slow every small solve
    return jax.tree.map(convert, tree)


def precision(dtype: DTypeLike | None) -> np.dtype:
    """The precision that a model gets if it asks for `dtype`, in JAX's present mode."""
    default = np.dtype(jnp.result_type(float))
    if dtype is not None and np.dtype(dtype) not in (np.float32, np.float64):
        words = f"dtype is {dtype}. Make it 'float32' or 'float64'."
        raise InputError(Message("bad_dtype", words, dtype=str(dtype)))
    if default == np.float32 and (dtype is None or np.dtype(dtype) != np.float32):
        words = (
            "JAX is in 32-bit mode, so equilibria are solved only to 1e-5. Call "
            'jax.config.update("jax_enable_x64", True) first, or pass dtype="float32" if you '
            "mean it."
        )
        warnings.warn(InputWarning(Message("32_bit_mode", words)), stacklevel=3)
        return default
    return default if dtype is None else np.dtype(dtype)


def trips_table(trips: Numbers, shape: tuple[int, int]) -> ByClassPair:
    """Trips never broadcast over classes or pairs, since that would multiply them."""
    table = floats(trips, "trips")
    if table.shape[-2:] != shape[2 - table.ndim :] or table.size != shape[0] * shape[1]:
        words = (
            f"trips has shape {table.shape}, for {shape[0]} classes and {shape[1]} pairs. Give "
            f"shape {shape}, in the order of model.pairs. For other pairs, load the model with "
            "all_pairs=True."
        )
        raise InputError(Message("bad_trips_shape", words, shape=table.shape, wanted=shape))
    return floats(table, "trips", shape)


def by_link(network: Network, value: LinkValues, name: str, leading: tuple[int, ...]) -> Array:
    """`value` as an array whose last axis is the links, after axes of the `leading` lengths."""
    if isinstance(value, Mapping):
        modes = network.layout.mode
        for mode in set(value) - set(modes):
            words = f"{name} names the mode '{mode}'. {nearest(mode, set(modes))}"
            raise InputError(Message("unknown_mode", words, name=name, mode=mode))
        return floats([value.get(mode, 0.0) for mode in modes], name, (*leading, network.n_links))
    columns = network.columns if isinstance(value, str) else None
    return floats(value, name, (*leading, network.n_links), columns)


def by_class_and_link(
    network: Network, classes: Sequence[TravelClass], name: str, common: LinkValues
) -> Array:
    """What every class pays in `common`, plus each class's own attribute of this `name`."""
    own = [by_link(network, getattr(each, name), name, ()) for each in classes]
    parts = [by_link(network, common, name, (len(classes),)), floats(own, name)]
    if is_traced(parts):
        return floats(parts[0] + parts[1], name)
    return floats(np.add(*map(np.asarray, parts)), name)  # in NumPy, which compiles nothing
