"""What a search calls to try a design: it solves the equilibrium, and logs the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np

from ..errors import InputError
from ..evaluation.evaluator import Linearization, ModelEvaluator
from ..solvers.equilibrium import Equilibrium
from ..workers import Workers
from .candidate import Candidate
from .log import Entry, Log, OutOfEvaluations
from .problem import Problem
from .query import Inputs
from .setup import Setup
from .terms import Limits, Terms


class NoDerivative(Exception):
    """A derivative was asked for where there is none, or its linear solve failed."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """A design that has been solved, and is ready for derivatives in the user's units.

    Attributes:
        candidate: The same design with its best rebates, as it was logged.
        terms: Of the design as it was asked for, against `limits`.
    """

    candidate: Candidate
    terms: Terms
    limits: Limits
    _linearization: Linearization
    _batched: bool

    def gradient(self, weights: Terms | None = None) -> np.ndarray:
        """Of the terms' weighted sum, which by default is the objective. It is one linear solve."""
        weights = self.terms.objective_weights() if weights is None else weights
        on_outputs = self.limits.output_weights(weights, self._linearization.outputs)
        return np.asarray(self._linearization.gradient(on_outputs).x, float)

    def jacobian(self, columns: np.ndarray) -> Terms:
        """Each term's derivatives in some values, by rows or by columns, whichever are fewer."""
        terms = self.terms
        if terms.size <= len(columns):
            rows = [self.gradient(terms.unstack(unit))[columns] for unit in np.eye(terms.size)]
            return terms.unstack(np.stack(rows))
        x = self._linearization.values.x
        power_of_two = 1 << (len(columns) - 1).bit_length()  # so that few shapes are compiled
        directions = np.zeros((min(len(x), power_of_two), len(x)), x.dtype)
        directions[np.arange(len(columns)), columns] = 1
        stacked = Inputs(directions, np.zeros(len(directions), x.dtype))
        changes = self._linearization.changes(stacked, at_once=self._batched)
        return self.limits.slopes(jax.tree.map(lambda rows: rows[: len(columns)].T, changes))


@dataclass(frozen=True, eq=False)
class DesignEvaluator:
    """Solves the designs that a search asks about, each from the one before, and logs them.

    Its log, its random generator and its warm start are all that change during a search. Each task
    of a search gets new ones (`tasks.py`). A call raises `OutOfEvaluations`, `OutOfTime` or
    `KeyboardInterrupt` when the search must stop.

    Attributes:
        seed: The user's, from which all random draws come.
        start_number: Of the start that these evaluations belong to, for the log.
        rng: For the random draws of that start.
        workers: They hold this `setup`, and can take the search's tasks. See `tasks.py`.
    """

    setup: Setup
    log: Log
    seed: int
    start_number: int
    rng: np.random.Generator
    workers: Workers[Sequence[Setup]] | None
    _equilibria: ModelEvaluator

    @classmethod
    def of(
        cls, setup: Setup, log: Log, seed: int, workers: Workers[Sequence[Setup]] | None = None
    ) -> Self:
        """An evaluator that finds the same in any process."""
        first_start = setup.base if setup.solver.portable_starts else None
        rng = np.random.default_rng(seed)
        return cls(setup, log, seed, 1, rng, workers, setup.evaluator(first_start))

    def for_start(self, number: int, stream: Sequence[int]) -> Self:
        """This evaluator for another start. Its random draws depend on the seed and `stream`."""
        return replace(self, start_number=number, rng=np.random.default_rng([self.seed, *stream]))

    @property
    def problem(self) -> Problem:
        return self.setup.problem

    @property
    def best(self) -> Candidate | None:
        """The best design so far that the variables allow."""
        return self.log.best

    @property
    def latest(self) -> Equilibrium | None:
        """The equilibrium that the next solve starts from."""
        return self._equilibria.latest

    def evaluate(
        self, x: np.ndarray, *, relaxed: bool = False, tol: float | None = None
    ) -> Candidate | None:
        """Solve a design. It gives `None` if there is no equilibrium, or a metric is undefined.

        Args:
            relaxed: Whether `x` may have values that a discrete variable does not allow. Such a
                design is never the `best`.
            tol: A gap that is good enough, if it is not the effort's own.
        """
        self._check_budget()
        setup, candidate = self.setup, None
        try:
            found = self._equilibria.evaluate(setup.query.inputs(x), setup.gap(tol))
        except InputError:  # such values give NaN in `linearize`, which cannot raise
            found = None
        if found is not None and found.converged:
            candidate = setup.candidate(x, found.outputs)
        self._record(x, candidate, relaxed)
        return candidate

    def linearize(
        self,
        x: np.ndarray,
        *,
        relaxed: bool = False,
        tol: float | None = None,
        in_use: np.ndarray | None = None,
        limits: Limits | None = None,
    ) -> Iterate | None:
        """As `evaluate`, for a design whose derivatives are wanted.

        Args:
            in_use: The values whose toll points cost `toll_cost`; by default, those not zero.
            limits: Those of the iterate's terms, if not all the problem's.
        """
        self._check_budget()
        setup = self.setup
        found = self._equilibria.linearize(setup.query.inputs(x, in_use), setup.gap(tol))
        candidate = setup.candidate(x, found.outputs) if found.converged else None
        self._record(x, candidate, relaxed)
        if candidate is None:
            return None
        limits = setup.limits if limits is None else limits
        terms = limits.terms(found.outputs)
        return Iterate(candidate, terms, limits, found, setup.effort.batches_jacobians)

    def _check_budget(self) -> None:
        if self.log.evaluations_left <= 0:
            raise OutOfEvaluations

    def _record(self, x: np.ndarray, candidate: Candidate | None, relaxed: bool) -> None:
        self.log.add(Entry(candidate or Candidate.unsolved(x), self.start_number, relaxed))
        self.log.check_stop()
