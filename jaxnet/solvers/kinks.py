"""Where an equilibrium has no derivative, or only a one-sided one."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Kinks:
    """The ids of the links that make an equilibrium a kink. It is true if there are any.

    Attributes:
        entering: On a route that is as cheap as those in use, but empty; or just full, with no
            price yet. The derivative is the one-sided one that keeps it so.
        leaving: On a route that is about to empty. The derivative keeps it in use.
        tied: Where classes share a choice of routes. The derivative for a price that would part
            them lies between the one-sided ones; other derivatives are exact.
        flat: Where routes in use differ only in links of constant time. Flows there are not unique,
            and jump with any change in those links' costs.
    """

    entering: np.ndarray
    leaving: np.ndarray
    tied: np.ndarray
    flat: np.ndarray

    @property
    def links(self) -> np.ndarray:
        """The links of all four kinds."""
        return np.unique(np.concatenate([self.entering, self.leaving, self.tied, self.flat]))

    def __bool__(self) -> bool:
        return bool(len(self.links))
