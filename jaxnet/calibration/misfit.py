"""The misfit to the counts and its gradient, as functions of one vector of scaled unknowns.

Trips are `q = q⁰ exp(z)`, and their unknowns are `√q⁰ z`. The penalty `λ Σ q⁰ z²` is then `λ` times
a squared length, and a count's GEH moves about as fast as the unknowns do, whatever the size of the
network and the unit of its trips.

A parameter's factor is `exp(s)`. Its unknown is `s` times the rate at which `s` moves the
residuals, which gives it the same pace.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from ..errors import ConvergenceError, Message
from ..evaluation.evaluator import ModelEvaluator
from ..evaluation.query import Query
from ..model.model import Model
from ..solvers.equilibrium import Equilibrium
from ..solvers.solve import solve
from ..values import changed, host
from .counts import GOOD_GEH, Counts, Seen
from .parameters import Factor, values_of, with_values

_PROBE = 0.02  # the change in `s` that measures a factor's rate
_LEAST_RATE = 0.1  # so that a factor which the counts hardly feel does not take wild steps
_LARGEST_STEP = 1.0  # in any `z` or `s`, at one step of a search
_USUAL_FAULT = 0.5  # in `s`: how far wrong a parameter is expected to be


def loss(residual: np.ndarray) -> np.ndarray:
    """Huber's (1964): a square up to a good GEH, and beyond that a line, which bounds the pull."""
    clipped = np.clip(residual, -GOOD_GEH, GOOD_GEH)
    return clipped * (2 * residual - clipped)


def loss_slope(residual: np.ndarray) -> np.ndarray:
    return 2 * np.clip(residual, -GOOD_GEH, GOOD_GEH)


class _Values(NamedTuple):
    trips: np.ndarray
    parameters: dict[str, np.ndarray]


class _SeenQuery(Query):
    """From trips and parameters to what can be observed."""

    key = None  # all such queries are alike

    def apply(self, model: Model, values: _Values) -> Model:
        return with_values(changed(model, trips=values.trips), values.parameters)

    def measure(self, eq: Equilibrium, base: Equilibrium | None) -> Seen:
        return Seen.of(eq)


@dataclass(frozen=True, eq=False)
class Trial:
    """Unknowns, with their equilibrium."""

    x: np.ndarray
    equilibrium: Equilibrium
    predicted: np.ndarray  # see `Counts.predicted`
    residual: np.ndarray  # see `Counts.residuals`
    pull_back: Callable[[np.ndarray], np.ndarray]  # from a gradient by residual to one by unknown


class Misfit:
    """Solves the model at any unknowns. `callback` hears of each solve, by its number."""

    def __init__(
        self,
        model: Model,
        counts: Counts,
        factors: Sequence[Factor],
        tol: float | None,
        callback: Callable[[int], object],
    ) -> None:
        self.model, self.counts, self.factors = model, counts, factors
        self.tol, self.callback, self.evaluations = tol, callback, 0
        self._parameters = values_of(model, [factor.name for factor in factors])
        self._trips = host(model.trips)
        self._free = self._trips > 0
        sizes = self._trips[self._free]
        self._n_free, self._mean_trips = len(sizes), sizes.mean()
        self.scale = np.sqrt(np.append(sizes, np.ones(len(factors))))

    def balance(self, start: Trial, used: np.ndarray) -> None:
        """Scale the factors by their effect, at the model as given, on the residuals `used`."""
        for i in range(self._n_free, len(self.scale)):
            x = np.zeros_like(start.x)
            x[i] = _PROBE * self.scale[i]
            if (probe := self.at(x, start.equilibrium)) is not None:
                change = np.linalg.norm((probe.residual - start.residual)[used])
                self.scale[i] = max(_LEAST_RATE, float(change) / _PROBE)

    def penalty(self, regularisation: float, noise: float) -> np.ndarray:
        """The weight on each unknown's square. `noise` is the mean loss of a count.

        Factors are few, so they need far less holding than trips do. An `s` of the usual size
        costs as much as the noise of one count. Its weight is at most that of a mean pair.
        """
        on_logs = min(noise / _USUAL_FAULT**2, regularisation * self._mean_trips)
        on_factors = on_logs / self.scale[self._n_free :] ** 2
        return np.append(np.full(self._n_free, regularisation), on_factors)

    def fitted_factors(self, x: np.ndarray) -> dict[str, float]:
        found = np.exp((x / self.scale)[self._n_free :]).tolist()
        return {factor.label: value for factor, value in zip(self.factors, found, strict=True)}

    def doubts(self, point: Trial, used: np.ndarray) -> np.ndarray:
        """For each factor, the least standard error that its `s` can have. Trips add to that."""
        noise = loss(point.residual[used]).mean()
        return np.asarray(np.sqrt(noise) / self.scale[self._n_free :])

    def model_at(self, x: np.ndarray) -> Model:
        return _SeenQuery().apply(self.model, jax.device_put(self._values(x)))

    def longest_step(self, direction: np.ndarray) -> float:
        return _LARGEST_STEP / abs(direction / self.scale).max()

    def first(self, x: np.ndarray, start: Equilibrium | None = None) -> Trial:
        """The point that a search begins at, which must converge."""
        if (point := self.at(x, start)) is None:
            solve(self.model_at(x), self.tol)  # raises, and says why
            words = "The equilibrium did not converge, so it cannot be calibrated."
            raise ConvergenceError(Message("cannot_calibrate", words))
        return point

    def at(self, x: np.ndarray, start: Equilibrium | None) -> Trial | None:
        """The point, or `None` where the model is invalid or its solve fails."""
        values = self._values(x)
        evaluator = ModelEvaluator(_SeenQuery(), self.model, tol=self.tol, start=start, jit=False)
        found = evaluator.linearize(values)
        self.evaluations += 1
        self.callback(self.evaluations)
        if not found.converged:
            return None
        counts, network = self.counts, self.model.network
        predicted = counts.predicted(found.outputs, network)
        residual, slope = counts.residuals(predicted)

        def pull_back(by_residual: np.ndarray) -> np.ndarray:
            weights = counts.spread(by_residual * slope, network, len(values.trips))
            weights = jax.tree.map(lambda each: each.astype(values.trips.dtype), weights)
            return self._by_unknown(found.gradient(weights), values)

        eq = changed(found.equilibrium, model=_SeenQuery().apply(self.model, values))
        return Trial(x, eq, predicted, residual, pull_back)

    def _by_unknown(self, gradient: _Values, values: _Values) -> np.ndarray:
        """Each unknown is a logarithm, so its slope is its value's slope times that value."""
        of_trips = (host(gradient.trips) * values.trips)[self._free]
        of_factors = [
            host(gradient.parameters[name])[where] @ values.parameters[name][where]
            for _, name, where in self.factors
        ]
        return np.append(of_trips, of_factors) / self.scale

    def _values(self, x: np.ndarray) -> _Values:
        multipliers, dtype = np.exp(x / self.scale), self.model.trips.dtype
        trips = self._trips.copy()
        trips[self._free] *= multipliers[: self._n_free]
        parameters = {name: values.copy() for name, values in self._parameters.items()}
        for factor, multiplier in zip(self.factors, multipliers[self._n_free :], strict=True):
            parameters[factor.name][factor.where] *= multiplier
        return jax.tree.map(lambda each: each.astype(dtype), _Values(trips, parameters))
