"""Conditions on a model's numbers, stated once and checked in two ways.

Concrete values that break a rule raise an `InputError` that names the ids. Traced values cannot
raise, so there the same rules go into the equilibrium's `converged` flag.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from .errors import InputError, some
from .values import is_traced


class Rule(NamedTuple):
    """`test(*values)` must hold everywhere. It may use only operators, to suit NumPy and JAX."""

    name: str
    values: tuple[Any, ...]
    test: Callable[..., Any]
    wanted: str
    axis: str = ""  # what the last axis counts: "links", "pairs" or "classes"


def finite(name: str, value: Any, axis: str = "") -> Rule:
    return Rule(name, (value,), lambda x: abs(x) < np.inf, "a finite number", axis)


def positive(name: str, value: Any, axis: str = "") -> Rule:
    return Rule(name, (value,), lambda x: (x > 0) & (x < np.inf), "a number above zero", axis)


def not_negative(name: str, value: Any, axis: str = "") -> Rule:
    return Rule(name, (value,), lambda x: (x >= 0) & (x < np.inf), "zero or more", axis)


def enforce(rules: Iterable[Rule], label: Callable[[str, np.ndarray], Iterable[Any]]) -> None:
    """Raise for the rules that concrete values break. `label(axis, indices)` gives their ids."""
    faults = []
    for rule in rules:
        if is_traced(rule.values):
            continue
        values = [np.asarray(value) for value in rule.values]
        bad = ~np.asarray(rule.test(*values))
        if not bad.any():
            continue
        where = ""
        if rule.axis and bad.ndim:
            indices = np.flatnonzero(bad.reshape(-1, bad.shape[-1]).any(axis=0))
            where = f" for {rule.axis} {some(label(rule.axis, indices))}"
        found = some((f"{x:g}" for x in np.broadcast_to(values[0], bad.shape)[bad][:4]), 4)
        faults.append(f"{rule.name} is {found}{where}. Make it {rule.wanted}.")
    if faults:
        raise InputError("\n".join(faults))


def hold(rules: Iterable[Rule]) -> Bool[Array, ""]:
    """Whether every rule holds, for values that may be traced."""
    return jnp.all(jnp.stack([jnp.all(rule.test(*rule.values)) for rule in rules]))
