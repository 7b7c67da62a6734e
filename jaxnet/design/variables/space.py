"""The design space: the values of all of a problem's variables, laid end to end in one row."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from ...errors import InputError, Message
from ...model.model import Model
from ...values import changed
from .additive import arrays_for
from .base import Block
from .kinds import Tolls

Values = ArrayLike | Sequence[ArrayLike]  # an array for each variable, or all their values in a row
Row = TypeVar("Row", np.ndarray, Array)
Kind = TypeVar("Kind", bound=Block)


@dataclass(frozen=True, eq=False)
class DesignSpace:
    """A row of values is always called `x`. It has one block for each variable."""

    blocks: tuple[Block, ...]

    @cached_property
    def lower(self) -> np.ndarray:
        return np.concatenate([block.lower.ravel() for block in self.blocks])

    @cached_property
    def upper(self) -> np.ndarray:
        return np.concatenate([block.upper.ravel() for block in self.blocks])

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def key(self) -> Hashable:
        """Equal for spaces whose values mean the same, whatever their bounds."""
        return tuple(block.key() for block in self.blocks)

    @property
    def has_tolls(self) -> bool:
        return any(isinstance(block, Tolls) for block in self.blocks)

    def initial(self, model: Model) -> np.ndarray:
        """The design that changes least."""
        return np.concatenate([block.initial(model) for block in self.blocks])

    def split(self, x: Row) -> Iterator[tuple[Block, Row]]:
        """Each block, with its part of a row."""
        first = 0
        for block in self.blocks:
            yield block, x[first : first + block.size]
            first += block.size

    def positions(self, kind: type[Kind]) -> Iterator[tuple[Kind, np.ndarray]]:
        """Each block of a kind, with the positions of its values in the row."""
        for block, positions in self.split(np.arange(self.size)):
            if isinstance(block, kind):
                yield block, positions

    def row_of(self, values: Values) -> np.ndarray:
        """A user's values as one row, which is a JAX array only if they are traced."""
        xp = arrays_for(values)
        parts = values if isinstance(values, tuple | list) else [values]
        flat = [xp.ravel(xp.asarray(part, float)) for part in parts]
        row = xp.concatenate([xp.zeros(0), *flat])
        if row.size != self.size:
            sizes = [block.size for block in self.blocks]
            words = (
                f"There are {row.size} values, and the variables take {sizes}. Give one array for "
                "each variable."
            )
            raise InputError(Message("wrong_number_of_values", words, given=row.size, sizes=sizes))
        return row

    def apply(self, model: Model, x: Row) -> Model:
        """`model` under a row of values, which are not checked."""
        for block, values in self.split(x):
            model = block.apply(model, values)
        return model

    def count_tolled(self, model: Model, in_use: Row) -> Array | np.ndarray:
        """How many links cost a problem's `toll_cost`, given which values are `in_use`."""
        tolled: Array | np.ndarray = np.zeros(model.network.n_links, bool)
        for block, own in self.split(in_use):
            tolled = tolled | block.tolled(model, own)
        return tolled.sum()

    def values_in(self, wanted: Model, model: Model) -> np.ndarray:
        """The values within the bounds that bring `model` closest to `wanted`."""
        parts = []
        for block in self.blocks:
            values = block.nearest(model, wanted)
            if values is None:
                words = (
                    f"The values of {block.name} cannot be read from a model. Give start as one "
                    "array for each variable, or as a Design with the same variables."
                )
                raise InputError(Message("values_not_in_model", words, name=block.name))
            parts.append(values)
            model = block.apply(model, values)
        return np.concatenate(parts)

    def with_tolls(self, x: np.ndarray, toll: np.ndarray, model: Model) -> np.ndarray:
        """`x` with its tolls set so that `model` has about `toll`, which is class by link."""
        x = x.copy()
        wanted = changed(model, toll=toll)
        for block, positions in self.positions(Tolls):
            x[positions] = block.nearest(model, wanted)
            model = block.apply(model, x[positions])
        return x

    def unit_tolls(self, model: Model, which: np.ndarray) -> np.ndarray:
        """The tolls that one unit of each value makes, as value by class by link.

        `which` holds the positions of those values, in rising order.
        """
        tolls = np.zeros((len(which), model.toll.size))
        for block, positions in self.positions(Tolls):
            entries = block.entries
            position = positions[entries.owner]
            wanted = np.isin(position, which)
            row = np.searchsorted(which, position[wanted])
            tolls[row, entries.place[wanted]] = entries.factor[wanted]
        return tolls.reshape(len(which), *model.toll.shape)
