"""Solving a model at one set of values after another, each solve starting from the last."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import PyTree

from ..model.model import Model
from ..solvers.base import solver_of
from ..solvers.equilibrium import Equilibrium
from ..solvers.options import mesh_of
from ..solvers.solve import solve
from ..values import Devices, changed, default_tol
from .programs import Case, LinearMap, differentiate_once, linearize, programs_of, pull_back
from .query import Query


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A query's outputs at some values, in NumPy. They mean nothing unless it `converged`."""

    values: PyTree
    outputs: PyTree
    equilibrium: Equilibrium

    @property
    def converged(self) -> bool:
        return bool(self.equilibrium.converged)


@dataclass(frozen=True, eq=False)
class Linearization(Evaluation):
    """An evaluation whose derivatives each cost one linear solve. One that fails is NaN.

    Its equilibrium has no `model`.
    """

    _linear: LinearMap
    _pull_back: Callable[[LinearMap, PyTree, PyTree], PyTree]
    _push_forward: Callable[..., PyTree]

    def gradient(self, weights: PyTree) -> PyTree:
        """The gradient of the outputs' weighted sum. `weights` is shaped like the outputs."""
        return jax.device_get(self._pull_back(self._linear, self.values, weights))

    def change(self, direction: PyTree) -> PyTree:
        """The outputs' derivative in one `direction`, which is shaped like the values."""
        return jax.device_get(self._linear(direction))

    def changes(self, directions: PyTree, at_once: bool = False) -> PyTree:
        """The same for several `directions`, which are stacked.

        Taking them `at_once` is quicker on a small network, and needs more memory.
        """
        return jax.device_get(self._push_forward(self._linear, directions, at_once=at_once))


@dataclass(frozen=True, eq=False)
class Derivatives(Evaluation):
    """An evaluation with the `changes` and `gradients` that were asked for, each stacked."""

    changes: PyTree | None
    gradients: PyTree


class ModelEvaluator:
    """Answers a query about a model, at any values.

    Evaluators are cheap to make, since equal queries share their compiled programs.

    Args:
        model: The model that the values are applied to.
        base: The equilibrium of `model` itself, if it is known. The outputs may compare with it.
        tol: The gap of a solve, unless a call gives its own.
        devices: As for `solve`.
        start: The equilibrium that the first solve starts from. By default it starts cold.
        anchored: Whether every solve starts from `start`, with all its unknowns. Where a model has
            several equilibria, the solves then stay by that one.
        jit: Whether `linearize` gets a compiled program of its own. That pays only over many calls.

    Attributes:
        latest: The last equilibrium that converged, from which the next solve starts.
    """

    def __init__(
        self,
        query: Query,
        model: Model,
        base: Equilibrium | None = None,
        tol: float | None = None,
        devices: Devices = None,
        start: Equilibrium | None = None,
        *,
        anchored: bool = False,
        jit: bool = True,
    ) -> None:
        self.query = query
        self.model = model
        self.base = base
        self.tol = tol or default_tol(model.trips.dtype)
        self.latest = start
        self._mesh = mesh_of(devices)
        self._anchor = changed(start, model=None) if anchored and start is not None else None
        self._jit = jit
        self._cold_start: Equilibrium | None = None

    def evaluate(self, values: PyTree, tol: float | None = None) -> Evaluation:
        """The outputs alone, which needs no program but the solver's own.

        Raises:
            InputError: If the values make a model that is not valid, or an output is undefined.
        """
        scenario = self.query.apply(self.model, values)
        start = None if self.latest is None else self._start()
        eq = solve(scenario, tol or self.tol, start, throw=False, devices=self._mesh)
        self._remember(eq)
        return Evaluation(values, self.measure(eq), eq)

    def linearize(self, values: PyTree, tol: float | None = None) -> Linearization:
        """The outputs, ready for any number of derivatives."""
        programs = programs_of(self.query, self._mesh)
        solving = values, self._tol(tol), self._start()
        if self._jit:
            outputs, linear, eq = programs.linearize(self._case, *solving)
        else:
            outputs, linear, eq = linearize(self.query, self._mesh, self.model, self.base, *solving)
        self._remember(eq)
        transpose = programs.pull_back if self._jit else pull_back
        outputs = jax.device_get(outputs)
        return Linearization(values, outputs, eq, linear, transpose, programs.push_forward)

    def differentiate(
        self, values: PyTree, weights: PyTree, directions: PyTree | None = None
    ) -> Derivatives:
        """The outputs, the gradient for each of stacked `weights`, and the change in each of
        stacked `directions`. For a single use this starts more quickly than `linearize`."""
        start = None if self.latest is None else self._start()
        outputs, eq, changes, gradients = differentiate_once(
            self.query, self._mesh, self._case, values, self._tol(None), start, directions, weights
        )
        outputs, changes, gradients = jax.device_get((outputs, changes, gradients))
        return Derivatives(values, outputs, eq, changes, gradients)

    def measure(self, eq: Equilibrium) -> PyTree:
        """The outputs at an equilibrium that has been found on the model's route set."""
        if not self.query.runs_users_code:
            return jax.device_get(self.query.measure(eq, self.base))
        # A user's function is always traced, so that it meets the same kind of array each time.
        detached, _ = eq.model.detached(self._mesh)
        programs = programs_of(self.query, self._mesh)
        return jax.device_get(programs.measure(self._case, changed(eq, model=detached)))

    @cached_property
    def _case(self) -> Case:
        return Case.of(self.model, self.base, self._mesh)

    @cached_property
    def _may_start_warm(self) -> bool:
        return solver_of(self.model).may_start_warm

    def _start(self) -> Equilibrium | None:
        """A cold start has the shapes of a warm one if it can, so that both share a program."""
        if self._anchor is not None:
            return self._anchor
        if self.latest is not None and self._may_start_warm:
            return changed(self.latest, model=None)
        like = self.latest if self.base is None else self.base
        if self._cold_start is None and like is not None:
            self._cold_start = solver_of(self.model).warm_start(like, None)
        return self._cold_start

    def _tol(self, tol: float | None) -> np.ndarray:
        return np.asarray(tol or self.tol, self.model.trips.dtype)

    def _remember(self, eq: Equilibrium) -> None:
        if eq.converged:
            self.latest = eq
