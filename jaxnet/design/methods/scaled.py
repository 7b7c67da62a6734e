"""What a search method sees: scaled values in, and the objective, constraints and slopes out."""

from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike

from ...errors import InputError, Message
from ..candidate import Candidate, best_of
from ..effort import Patience
from ..evaluator import DesignEvaluator, Iterate, NoDerivative
from ..terms import Limits, Terms
from .region import Region


class RunningAway(Exception):
    """The best design has a price with no bound, which has grown far beyond reason."""


class LocalSettings(NamedTuple):
    """How one local search is to run.

    Attributes:
        counts_head_start: Whether what the start has gained over the base case counts towards its
            patience. A search from a good start then ends soon.
        tol: The gap of its solves, if that is not the effort's own.
        slsqp_penalty: SLSQP's first price for breaking a constraint. Other methods ignore it.
        limits: Those that it is to meet, if not all the problem's.
    """

    patience: Patience
    counts_head_start: bool = True
    tol: float | None = None
    slsqp_penalty: float = 300.0
    limits: Limits | None = None


class Evaluator:
    """A design problem as a `SearchMethod` sees it. `optimize` makes it.

    The objective is always to be minimised, over a row of values `y` that are scaled so that 1 is
    a natural step. Each new `y` costs one solve, started from the last, and is recorded: the
    design returned is the best feasible one seen. Asking again at the same `y` is free.

    Attributes:
        lower: The least of each value, which may be `-inf`.
        upper: The most, which may be `inf`.
        rng: A generator for random draws, from the search's seed.
    """

    def __init__(self, designs: DesignEvaluator, region: Region, settings: LocalSettings) -> None:
        self.lower, self.upper, self.rng = region.lower.copy(), region.upper.copy(), designs.rng
        self.setup, self.log, self.settings = designs.setup, designs.log, settings
        self.best: Candidate | None = None  # by all the problem's limits, with its best rebates
        self.best_as_seen: Candidate | None = None  # by the terms that the method sees
        self.undefined: list[np.ndarray] = []  # each `y` that had no equilibrium or no objective
        self.scale = region.scale
        self._designs, self._region = designs, region
        self._limits = self.setup.limits if settings.limits is None else settings.limits
        self._first: Candidate | None = None
        self._last_y: np.ndarray | None = None
        self._last: Iterate | None = None

    def objective(self, y: ArrayLike) -> float:
        """The objective; infinite where there is no equilibrium or a metric is undefined."""
        terms = self.at(y)
        return np.inf if terms is None else terms.objective

    def excess(self, y: ArrayLike) -> np.ndarray:
        """How far each constraint is over its bound, relative to it: at most zero if feasible."""
        terms = self.at(y)
        return np.full(sum(self.counts()), np.inf) if terms is None else terms.excess

    def gradient(self, y: ArrayLike, weights: Terms | None = None) -> np.ndarray:
        """The gradient of the objective. Where there is none, this start of the search ends."""
        return self._scaled_slopes(self._iterate(y).gradient(weights)[self._region.free])

    def excess_jacobian(self, y: ArrayLike) -> np.ndarray:
        """The derivatives of `excess`, a row for each entry."""
        return self.jacobian(y).excess

    def values(self, y: np.ndarray) -> np.ndarray:
        """All the variables' values in a row, in the user's units."""
        return self._region.values(y)

    def scaled(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `values`."""
        return self._region.scaled(x)

    def finite_box(self) -> tuple[np.ndarray, np.ndarray]:
        """`lower` and `upper`, with those that are infinite or very far drawn in."""
        return self._region.finite_box()

    def counts(self) -> list[int]:
        """How many of the excesses belong to each `min` or `max` of a constraint."""
        return self._limits.counts(self.setup.base_outputs)

    def at(self, y: ArrayLike) -> Terms | None:
        """The smooth terms of the problem at `y`, or `None` where they are undefined."""
        if np.shape(y) != self.lower.shape:
            words = (
                f"The search method asked for values of shape {np.shape(y)}. Give one row at a "
                f"time, of shape {self.lower.shape}, like evaluator.lower."
            )
            raise InputError(Message("method_asked_wrong_shape", words, shape=np.shape(y)))
        y = np.clip(np.asarray(y, float), self.lower, self.upper)
        if self._last_y is None or not np.array_equal(y, self._last_y):
            self._move_to(y)
        return None if self._last is None else self._last.terms

    def jacobian(self, y: ArrayLike) -> Terms:
        """The derivatives of each term, a row for each entry."""
        rows = self._iterate(y).jacobian(self._region.free)
        return Terms(*(self._scaled_slopes(part) for part in rows))

    @property
    def patience(self) -> Patience:
        """When a built-in method is to stop. It is known once the start has been evaluated."""
        patience = self.settings.patience
        if self._first is None or not self.settings.counts_head_start:
            return patience
        gained = self.setup.base_objective - self._first.objective
        return patience._replace(head_start=max(0.0, gained))

    def _move_to(self, y: np.ndarray) -> None:
        if not np.isfinite(y).all():
            raise NoDerivative
        region, x = self._region, self._region.values(y)
        iterate = self._designs.linearize(
            x,
            relaxed=region.relaxed,
            tol=self.settings.tol,
            in_use=region.in_use,
            limits=self._limits,
        )
        self._last_y, self._last = y, iterate
        if iterate is None:
            self.undefined.append(y)
            return
        if self._first is None:
            self._first = Candidate.of(x, iterate.terms)
        self.best = best_of(self.best, iterate.candidate)
        self.best_as_seen = best_of(self.best_as_seen, Candidate.of(x, iterate.terms))
        horizon = self.setup.horizon
        is_beyond = (x < horizon.lower) | (x > horizon.upper)
        has_grown = np.abs(x) > np.abs(self._first.x)  # a huge toll in a start just closes a link
        if self.best is iterate.candidate and (is_beyond & has_grown).any():
            raise RunningAway

    def _iterate(self, y: ArrayLike) -> Iterate:
        self.at(y)
        if self._last is None:
            raise NoDerivative
        return self._last

    def _scaled_slopes(self, slopes: np.ndarray) -> np.ndarray:
        if not np.isfinite(slopes).all():
            raise NoDerivative
        return slopes * self._region.scale
