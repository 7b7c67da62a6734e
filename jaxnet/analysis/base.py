"""What the metrics share.

A metric computes in the array library of the equilibrium that it is given. In JAX it has
derivatives; on a copy in NumPy, from which results are written, nothing has to be compiled.
"""

import warnings
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..errors import InputError, InputWarning, Message, some
from ..model.model import Model
from ..solvers.equilibrium import Equilibrium
from ..solvers.failure import known

Scalar = Float[Array, ""]


class UndefinedError(InputError):
    """A metric has no value at this equilibrium. Where values are traced, it gives NaN instead."""


def arrays_of(eq: Equilibrium) -> ModuleType:
    """`numpy` for an equilibrium on the host, and otherwise `jax.numpy`."""
    return np if isinstance(eq.flow, np.ndarray) else jnp


def on_host(eq: Equilibrium) -> Equilibrium:
    """A copy in NumPy."""
    return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, eq)


def refuse_pairs(eq: Equilibrium, bad: Array, problem: str, instead: str) -> None:
    """Raise if a metric is known to be undefined for any class and pair."""
    if known(bad.any()):
        pairs = eq.model.od.label("pairs", arrays_of(eq).flatnonzero(bad.any(axis=0)).tolist())
        words = f"{problem} for pairs {some(pairs)}. Use {instead}."
        raise UndefinedError(Message("undefined_for_pairs", words, pairs=pairs))


def check_base(eq: Equilibrium, base: Equilibrium) -> None:
    """Refuse a base case of other travellers, and warn of one that is on other routes."""
    ours, theirs = eq.model, base.model
    if ours.od is not theirs.od and not (
        ours.class_names == theirs.class_names and np.array_equal(ours.pairs, theirs.pairs)
    ):
        words = (
            "The base case has other classes or pairs, or has them in another order. Make both "
            "cases from one model, with model.replace."
        )
        raise InputError(Message("base_of_other_travellers", words))
    check_routes(eq, base)


def check_routes(eq: Equilibrium, base: Equilibrium) -> None:
    if caution := routes_caution(eq.model, base.model):
        warnings.warn(InputWarning(caution), stacklevel=3)


def routes_caution(model: Model, base: Model) -> Message | None:
    """Why a comparison of the two would mislead, if their sets of routes differ."""
    if model.choice_set.complete or base.choice_set.complete or model.choice_set == base.choice_set:
        return None
    return Message(
        "different_route_sets",
        "The two cases have different sets of routes. Expected cost falls whenever a route is "
        "added, so part of the difference is no change in the city. Put both models on one set "
        "with jn.adapt_routes(model, base_model), and solve them again.",
    )
