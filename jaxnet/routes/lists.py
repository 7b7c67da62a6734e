"""Many lists of links in two flat arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import jax
import numpy as np
from numpy.typing import ArrayLike

from ..values import Structure

# Of 32-bit integers: in NumPy as it is built, and in JAX as it is used.
Table: TypeAlias = np.ndarray | jax.Array


@dataclass(frozen=True, eq=False, repr=False)
class Lists(Structure):
    """List `i` is `links[start[i] : start[i + 1]]`, with links counted from 0."""

    start: np.ndarray
    links: np.ndarray

    @classmethod
    def of(cls, lengths: ArrayLike, links: ArrayLike) -> Self:
        start = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
        return cls(start, np.asarray(links, np.int32))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        lengths = [np.empty(0, int), *(part.lengths for part in parts)]
        links = [np.empty(0, np.int32), *(part.links for part in parts)]
        return cls.of(np.concatenate(lengths), np.concatenate(links))

    def __len__(self) -> int:
        return len(self.start) - 1

    def __getitem__(self, index: int) -> np.ndarray:
        return self.links[self.start[index] : self.start[index + 1]]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.start)

    @property
    def owner(self) -> np.ndarray:
        """For each entry of `links`, the list that it is in."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.lengths)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Each list's total of values by link."""
        from .list_kernels import totals

        return totals(self.start, self.links, np.array(values, float))

    def spans(self, begin: np.ndarray, end: np.ndarray) -> tuple[Self, np.ndarray]:
        """The distinct lists among `links[begin[i] : end[i]]`, and which of them each `i` is."""
        from .list_kernels import distinct

        start, links, which = distinct(self.links, begin, end)
        return type(self)(start, links), which

    def distinct(self) -> tuple[Self, np.ndarray]:
        """These lists without repeats, in order of first appearance, and where each went."""
        return self.spans(self.start[:-1], self.start[1:])
