"""The parameters of route choice and delay that a calibration may scale."""

from collections.abc import Iterable, Mapping

import equinox as eqx
import jax
import numpy as np
from jax.typing import ArrayLike

from ..errors import InputError, Message, nearest
from ..model.model import Model
from ..values import host


def chosen(model: Model, names: Iterable[str]) -> dict[str, np.ndarray]:
    """The values of the named parameters, each of which a factor can change."""
    known = _by_name(model)
    for name in (names := list(names)):
        if name not in known:
            raise InputError(
                Message(
                    "unknown_parameter_to_fit",
                    f"The route choice and the delay function have no parameter '{name}' to fit. "
                    f"{nearest(name, known)}",
                    name=name,
                )
            )
        if not host(known[name]).any():
            raise InputError(
                Message(
                    "zero_parameter_to_fit",
                    f"{name} is zero, so no factor can fit it. Start it above zero.",
                    name=name,
                )
            )
    return {name: host(known[name]) for name in names}


def with_values(model: Model, values: Mapping[str, ArrayLike]) -> Model:
    if not values:
        return model
    return eqx.tree_at(lambda m: [_by_name(m)[name] for name in values], model, [*values.values()])


def _by_name(model: Model) -> dict[str, ArrayLike]:
    """Beyond `model.parameters()`, it has a `CustomDelay`'s, and `coefficients_1` and so on."""
    found = {}
    for part in (model.route_choice, model.network.delay):
        for path, leaf in jax.tree.leaves_with_path(part):
            *before, last = jax.tree_util.keystr(path, simple=True, separator="/").split("/")
            found[f"{before[-1]}_{int(last) + 1}" if last.isdecimal() else last] = leaf
    return found
