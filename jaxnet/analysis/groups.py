"""Travellers sorted into groups: by class, by origin, or by a column of the zones or trips."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Array

from ..errors import InputError, Message, nearest
from ..network.pairs import ODPairs

By = str | Sequence[str]
Values = TypeVar("Values", Array, np.ndarray)
_OWN = ("class", "origin", "destination")


@dataclass(frozen=True, eq=False)
class Groups:
    """A partition of the classes and pairs.

    Attributes:
        index: The group of each, class by pair.
        keys: What each group has in common: a column for each name that was grouped by.
        count: Of the groups.
    """

    index: np.ndarray
    keys: dict[str, np.ndarray]
    count: int

    @property
    def names(self) -> list[str]:
        rows = zip(*self.keys.values(), strict=True)
        return [", ".join(str(value) or "(blank)" for value in row) for row in rows]

    def total(self, values: Values) -> Values:
        """The sum in each group of values by class and pair."""
        if isinstance(values, np.ndarray):
            return np.bincount(self.index.ravel(), values.ravel(), self.count)
        return jax.ops.segment_sum(values.ravel(), self.index.ravel(), self.count)


def groups_of(od: ODPairs, by: By) -> Groups:
    """The groups that agree in every name of `by`, in rising order of the first, then the next."""
    names = [by] if isinstance(by, str) else list(by)
    if not names:
        words = "by is empty. Name 'class', 'origin', 'destination' or a column."
        raise InputError(Message("no_grouping", words))
    coded = {name: _coded(od, name) for name in names}
    index = np.zeros(od.shape, int).ravel()
    for codes, values in coded.values():
        key = index * len(values) + np.broadcast_to(codes, od.shape).ravel()
        _, first, index = np.unique(key, return_index=True, return_inverse=True)
    keys = {
        name: values[np.broadcast_to(codes, od.shape).ravel()[first]]
        for name, (codes, values) in coded.items()
    }
    return Groups(index.reshape(od.shape), keys, len(first))


def _coded(od: ODPairs, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Each traveller's place among the values of a column, and those values."""
    if name == "class":
        return np.arange(od.shape[0])[:, None], np.array(od.class_names, object)
    if name in _OWN:
        return getattr(od, name), od.layout.node_ids
    column = od.columns.get(name, od.columns.get(f"origin_{name}"))
    if column is None:
        words = (
            f"by names '{name}', which is no column of the trips or of the zones. "
            f"{nearest(name, [*_OWN, *od.columns])}"
        )
        raise InputError(Message("no_such_grouping", words, name=name))
    if column.dtype == object:
        column = np.where(column != column, "", column).astype(str)
    values, codes = np.unique(column, return_inverse=True)
    return codes.reshape(od.shape), np.array([_label(value) for value in values.tolist()], object)


def _label(value: str | float) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.15g}"
    return str(value)
