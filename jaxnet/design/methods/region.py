"""The part of the design space that one local search may visit, and its scaled values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..setup import Setup
from ..variables.toll_rules import Box

_REACH_WITH_BOUNDS = 30  # natural steps, beyond which random draws would nearly all be absurd
_REACH_WITHOUT_BOUNDS = 4


@dataclass(frozen=True, eq=False)
class Region:
    """`x` is a whole row of values in the user's units. `y` holds the free ones, in natural steps.

    Attributes:
        box: The bounds on `x`.
        free: The positions in `x` of the values in `y`. The others stay as near zero as they may.
        scale: The natural step of each value in `y`.
        relaxed: Whether it holds designs that a discrete variable does not allow.
    """

    box: Box
    free: np.ndarray
    scale: np.ndarray
    relaxed: bool = False

    @classmethod
    def whole(cls, setup: Setup) -> Self:
        space = setup.problem.space
        return cls(Box(space.lower, space.upper), np.arange(space.size), setup.scale)

    @classmethod
    def within(cls, setup: Setup, box: Box, relaxed: bool = False) -> Self:
        """The values that `box` leaves room for are free."""
        free = np.flatnonzero(box.lower < box.upper)
        return cls(box, free, setup.scale[free], relaxed)

    def without(self, positions: np.ndarray) -> Self:
        """The same region, in which these values of `x` are not free."""
        kept = ~np.isin(self.free, positions)
        return type(self)(self.box, self.free[kept], self.scale[kept], self.relaxed)

    @cached_property
    def lower(self) -> np.ndarray:
        return self.scaled(self.box.lower)

    @cached_property
    def upper(self) -> np.ndarray:
        return self.scaled(self.box.upper)

    @cached_property
    def in_use(self) -> np.ndarray:
        """Which values of `x` can differ from zero."""
        return (self.box.lower != 0) | (self.box.upper != 0)

    def scaled(self, x: np.ndarray) -> np.ndarray:
        return x[self.free] / self.scale

    def values(self, y: np.ndarray) -> np.ndarray:
        """The inverse of `scaled`. A value at a bound gets exactly that bound."""
        lower, upper = self.box
        free_values = np.where(y >= self.upper, upper[self.free], y * self.scale)
        free_values = np.where(y <= self.lower, lower[self.free], free_values)
        x = np.zeros(len(lower))
        x[self.free] = free_values
        return np.clip(x, lower, upper)

    def finite_box(self) -> Box:
        """`lower` and `upper`, with those that are infinite or very far drawn in."""
        centre = np.clip(0, self.lower, self.upper)
        has_bounds = np.isfinite(self.upper - self.lower)
        reach = np.where(has_bounds, _REACH_WITH_BOUNDS, _REACH_WITHOUT_BOUNDS)
        return Box(np.maximum(self.lower, centre - reach), np.minimum(self.upper, centre + reach))
