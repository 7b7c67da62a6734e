"""The misfit to the counts and its gradient, as functions of one vector of scaled unknowns.

Trips are `q = q⁰ exp(z)`, and their unknowns are `√q⁰ z`. The penalty `λ Σ q⁰ z²` is then `λ` times
a squared length, and a count's weighted error moves about as fast as the unknowns do, whatever the
size of the network and the unit of its trips.

Each parameter is multiplied by `exp(s)`, and is penalised as one more pair, of mean size. Its
unknown is `s` times the rate at which `s` moves the weighted errors, which gives it the same pace.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from ..errors import ConvergenceError, Message
from ..evaluation.evaluator import ModelEvaluator
from ..evaluation.query import Query
from ..model.model import Model
from ..solvers.equilibrium import Equilibrium
from ..solvers.solve import solve
from ..values import changed, host
from .counts import Counts
from .parameters import with_values

_PROBE = 0.02  # the change in `s` that measures a parameter's rate
_LARGEST_STEP = 1.0  # in any `z` or `s`, at one step of a search


class _Values(NamedTuple):
    trips: np.ndarray
    parameters: dict[str, np.ndarray]


class _FlowQuery(Query):
    """From trips and parameters to each class's flows."""

    key = None  # all such queries are alike

    def apply(self, model: Model, values: _Values) -> Model:
        return with_values(changed(model, trips=values.trips), values.parameters)

    def measure(self, eq: Equilibrium, base: Equilibrium | None) -> Array:
        return eq.class_flow


@dataclass(frozen=True, eq=False)
class Trial:
    """Unknowns, with their equilibrium."""

    x: np.ndarray
    equilibrium: Equilibrium
    error: np.ndarray  # by count: modelled less counted
    pull_back: Callable[[np.ndarray], np.ndarray]  # from a gradient by count to one by unknown


class Misfit:
    """Solves the model at any unknowns. `callback` hears of each solve, by its number."""

    def __init__(
        self,
        model: Model,
        counts: Counts,
        parameters: Mapping[str, np.ndarray],
        tol: float | None,
        callback: Callable[[int], object],
    ) -> None:
        self.model, self.counts, self.parameters = model, counts, parameters
        self.tol, self.callback, self.evaluations = tol, callback, 0
        self.trips = host(model.trips)
        self.free = self.trips > 0
        sizes = self.trips[self.free]
        weights = np.append(sizes, np.full(len(parameters), sizes.mean()))
        self.scale = np.sqrt(weights)
        self.penalty = np.ones_like(weights)  # its weight on each unknown's square

    def balance(self, start: Trial, used: np.ndarray) -> None:
        """Scale the parameters by their effect, at the model as given, on the counts `used`."""
        for i in range(-len(self.parameters), 0):
            x = np.zeros_like(start.x)
            x[i] = _PROBE * self.scale[i]
            if (probe := self.at(x, start)) is not None:
                change = (probe.error - start.error)[used] * np.sqrt(self.counts.weight[used])
                faster = max(1.0, float(np.linalg.norm(change) / x[i]))
                self.scale[i] *= faster
                self.penalty[i] /= faster**2

    def factors(self, x: np.ndarray) -> dict[str, float]:
        logs = (x / self.scale)[len(x) - len(self.parameters) :]
        return dict(zip(self.parameters, np.exp(logs).tolist(), strict=True))

    def model_at(self, x: np.ndarray) -> Model:
        return _FlowQuery().apply(self.model, jax.device_put(self._values(x)))

    def longest_step(self, direction: np.ndarray) -> float:
        return _LARGEST_STEP / abs(direction / self.scale).max()

    def first(self, x: np.ndarray) -> Trial:
        """The point from a cold start, which must converge."""
        if (point := self.at(x, None)) is None:
            solve(self.model_at(x), self.tol)  # raises, and says why
            words = "The equilibrium did not converge, so it cannot be calibrated."
            raise ConvergenceError(Message("cannot_calibrate", words))
        return point

    def at(self, x: np.ndarray, near: Trial | None) -> Trial | None:
        """The point, or `None` where the model is invalid or its solve fails."""
        start, values = None if near is None else near.equilibrium, self._values(x)
        evaluator = ModelEvaluator(_FlowQuery(), self.model, tol=self.tol, start=start, jit=False)
        found = evaluator.linearize(values)
        self.evaluations += 1
        self.callback(self.evaluations)
        if not found.converged:
            return None

        def pull_back(by_count: np.ndarray) -> np.ndarray:
            flow = found.outputs
            by_flow = self.counts.by_class_link(by_count, flow.shape).astype(flow.dtype)
            # Each unknown is a logarithm, so its slope is its value's slope times that value.
            by_log = jax.tree.map(
                lambda slope, value: host(slope) * value, found.gradient(by_flow), values
            )
            of_parameters = [by_log.parameters[name].sum() for name in self.parameters]
            return np.append(by_log.trips[self.free], of_parameters) / self.scale

        eq = changed(found.equilibrium, model=_FlowQuery().apply(self.model, values))
        return Trial(x, eq, self.counts.modelled(eq) - self.counts.count, pull_back)

    def _values(self, x: np.ndarray) -> _Values:
        trips, dtype = self.trips.copy(), self.model.trips.dtype
        trips[self.free] *= np.exp(x / self.scale)[: np.count_nonzero(self.free)]
        parameters = {
            name: (self.parameters[name] * factor).astype(dtype)
            for name, factor in self.factors(x).items()
        }
        return _Values(trips.astype(dtype), parameters)
