"""The log of a search's evaluations, and the limits on their number and time.

A search can be stopped at any evaluation, by an exception. What it had found is then in its log.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .candidate import Candidate

LONGEST_PATH = 100  # values. Of a longer design, the log keeps only those that were the best so far


class OutOfEvaluations(BaseException):
    """The search has used all its evaluations. Like Ctrl-C, it passes through a user's method."""


class OutOfTime(BaseException):
    """The search has reached its time limit."""


class Entry(NamedTuple):
    """One evaluation."""

    candidate: Candidate
    start_number: int  # of the start that it belongs to
    relaxed: bool  # whether it may have values that a discrete variable does not allow


@dataclass(eq=False)
class Log:
    """The evaluations of one search, on one route set.

    Args:
        budget: The most evaluations.
        deadline: As `time.time` gives it, which other processes share.
        check_interrupt: Raises `KeyboardInterrupt` if the user has asked to stop.
        listener: Called with the log after each new entry.

    Attributes:
        best: The best candidate that is not relaxed.
        bound: The highest proved bound on the objective so far.
        expected: About how many evaluations the whole search will take, for showing progress.
    """

    budget: int
    deadline: float = np.inf
    check_interrupt: Callable[[], None] = lambda: None
    listener: Callable[["Log"], None] | None = None
    entries: list[Entry] = field(default_factory=list)
    best: Candidate | None = None
    bound: float | None = None
    expected: float = np.inf

    @property
    def evaluations_left(self) -> int:
        return self.budget - len(self.entries)

    def add(self, entry: Entry) -> None:
        candidate = entry.candidate
        can_be_chosen = not entry.relaxed and np.isfinite(candidate.objective)
        if can_be_chosen and candidate.beats(self.best):
            self.best = candidate
        elif len(candidate.x) > LONGEST_PATH:
            entry = entry._replace(candidate=replace(candidate, x=np.zeros(0)))
        self.entries.append(entry)
        if self.listener is not None:
            self.listener(self)

    def add_bound(self, bound: float | None) -> None:
        if bound is not None and np.isfinite(bound):
            self.bound = bound if self.bound is None else max(bound, self.bound)

    def expect(self, further_evaluations: float) -> None:
        self.expected = len(self.entries) + further_evaluations

    def check_stop(self) -> None:
        """Raise if the user has asked to stop, or the time is up."""
        self.check_interrupt()
        if time.time() > self.deadline:
            raise OutOfTime
