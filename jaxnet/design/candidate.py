"""A design that has been solved, and the order in which such designs are preferred."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .terms import ROUNDING, Terms


@dataclass(frozen=True, eq=False)
class Candidate:
    """Of two candidates, the better has the smaller violation, or else the smaller objective.

    Attributes:
        x: The row of values.
        objective: To be minimised. It is NaN if the design could not be solved.
        violation: The largest relative excess over a constraint's bound; zero if it is feasible.
    """

    x: np.ndarray
    objective: float
    violation: float

    @classmethod
    def of(cls, x: np.ndarray, terms: Terms) -> Self:
        return cls(x, terms.objective, terms.violation if terms.violation > ROUNDING else 0.0)

    @classmethod
    def unsolved(cls, x: np.ndarray) -> Self:
        return cls(x, np.nan, np.nan)

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @property
    def rank(self) -> tuple[float, float]:
        """A key that sorts the best first."""
        return self.violation, self.objective

    def beats(self, other: "Candidate | None", by: float = 0.0) -> bool:
        """Whether it is better than `other`, even with `by` added to its objective."""
        return other is None or (self.violation, self.objective + by) < other.rank

    def reaches(self, goal: float) -> bool:
        return self.feasible and self.objective <= goal


def best_of(*candidates: Candidate | None) -> Candidate | None:
    """The best of those that exist. Of equals, the first."""
    existing = (candidate for candidate in candidates if candidate is not None)
    return min(existing, key=lambda candidate: candidate.rank, default=None)
