"""What a search method must supply."""

import abc

import numpy as np

from ..termination import Termination
from .scaled import Evaluator


class SearchMethod(abc.ABC):
    """Base of the ways to search for a design. Subclass it, and pass an instance as `method`.

    A method only chooses where to look. Scaling, warm starts, limits, Ctrl-C, further starts,
    workers and adaptive route sets are done for it.

    Attributes:
        is_local: Whether it improves on its start, so that `starts` runs it from several. If not,
            it runs once on each route set.
        restarts: Whether a small problem gets many starts even when `starts` is not given.
    """

    is_local: bool = True
    restarts: bool = False

    @abc.abstractmethod
    def search(self, evaluator: Evaluator, start: np.ndarray) -> bool | Termination:
        """Try values from `start` onwards, and return whether the search converged.

        The evaluator keeps the best design that it was asked about, and ends the search by raising
        when its evaluations or its time run out. The built-in methods return a `Termination`,
        which is true or false in the same way and also gives the reason.
        """
