"""Conditions on a model's numbers, stated once and checked in two ways.

Concrete values that break a rule raise an `InputError` that names the ids. Traced values cannot
raise, so there the same rules go into the equilibrium's `converged` flag.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool

from .errors import InputError, Message, some, together
from .values import is_traced

_VALUES_SHOWN = 4


class Rule(NamedTuple):
    """`test(*values)` must hold everywhere. It may use only operators, to suit NumPy and JAX."""

    name: str
    values: tuple[ArrayLike, ...]
    test: Callable[..., ArrayLike]
    wanted: str
    axis: str = ""  # what the last axis counts: "links", "pairs" or "classes"


def finite(name: str, value: ArrayLike, axis: str = "") -> Rule:
    return Rule(name, (value,), lambda x: abs(x) < np.inf, "a finite number", axis)


def positive(name: str, value: ArrayLike, axis: str = "") -> Rule:
    return Rule(name, (value,), lambda x: (x > 0) & (x < np.inf), "a number above zero", axis)


def not_negative(name: str, value: ArrayLike, axis: str = "") -> Rule:
    return Rule(name, (value,), lambda x: (x >= 0) & (x < np.inf), "zero or more", axis)


Label = Callable[[str, np.ndarray], Iterable[object]]


def enforce(rules: Iterable[Rule], label: Label) -> None:
    """Raise for the rules that concrete values break. `label(axis, indices)` gives their ids."""
    faults = []
    for rule in rules:
        if is_traced(rule.values):
            continue
        values = [np.asarray(value) for value in rule.values]
        broken = ~np.asarray(rule.test(*values))
        if broken.any():
            faults.append(_fault(rule, broken, label))
    if faults:
        raise InputError(together(faults))


def _fault(rule: Rule, broken: np.ndarray, label: Label) -> Message:
    """What to say of a rule that fails wherever the mask `broken` is true."""
    values = np.broadcast_to(np.asarray(rule.values[0]), broken.shape)[broken][:_VALUES_SHOWN]
    ids: list[object] = []
    if rule.axis and broken.ndim:
        indices = np.flatnonzero(broken.reshape(-1, broken.shape[-1]).any(axis=0))
        ids = list(label(rule.axis, indices))
    found = ", ".join(f"{value:g}" for value in values)
    where = f" for {rule.axis} {some(ids)}" if ids else ""
    return Message(
        "broken_rule",
        f"{rule.name} is {found}{where}. Make it {rule.wanted}.",
        name=rule.name,
        values=values.tolist(),
        axis=rule.axis,
        ids=ids,
        wanted=rule.wanted,
    )


def hold(rules: Iterable[Rule]) -> Bool[Array, ""]:
    """Whether every rule holds, for values that may be traced."""
    return jnp.all(jnp.stack([jnp.all(rule.test(*rule.values)) for rule in rules]))
