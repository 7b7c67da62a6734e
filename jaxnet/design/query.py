"""A design problem as a query: a row of values goes in, and the problem's metrics come out.

The objective is `smooth + max(peaks) + sum(|deviations|)`. Its maximum and its absolute values are
left out of the compiled program, so that a method can treat their kinks as constraints.
"""

from collections.abc import Callable, Hashable, Mapping
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from ..analysis.base import arrays_of, on_host
from ..analysis.metrics import ABSOLUTE_SUMS, MAXIMA, METRICS, metric
from ..errors import InputError, Message
from ..evaluation.query import Query
from ..model.model import Model
from ..solvers.equilibrium import Equilibrium
from ..values import NoContentHash, changed, content_hash, is_traced, on_device
from .problem import (
    MetricSpec,
    Problem,
    collection_cost,
    has_own_metrics,
    metrics_in,
    name_of,
    objective_weights,
    options_of,
)


class Inputs(NamedTuple):
    """A design, in the model's precision."""

    x: np.ndarray
    collection_cost: np.ndarray  # it depends on which links are tolled, so it has no slope in `x`


class Outputs(NamedTuple):
    """The problem's metrics at an equilibrium. Every array is flat."""

    smooth: np.ndarray  # one number
    peaks: np.ndarray
    deviations: np.ndarray
    constrained: tuple[np.ndarray, ...]  # the values of each constraint's metric


class DesignQuery(Query):
    """Problems that differ only in numbers, such as bounds or trips, make equal queries.

    Args:
        call_id: Names the user's call of `optimize`. Only within it is their code taken to stay
            as it is.
    """

    def __init__(self, problem: Problem, call_id: str) -> None:
        structure = (
            problem.space.key,
            tuple(name_of(spec) for spec in metrics_in(problem)),
            tuple(objective_weights(problem).values()),
            tuple(each.min is None for each in problem.constraints),
        )
        options_hash = _options_hash(problem)
        self._runs_users_code = options_hash is None
        self.problem = _snapshot(problem, copies_options=options_hash is not None)
        if self._runs_users_code:
            functions = tuple(id(spec) for spec in metrics_in(problem) if callable(spec))
            self._key: Hashable = structure, call_id, functions
        else:
            self._key = structure, options_hash

    @property
    def key(self) -> Hashable:
        return self._key

    @property
    def runs_users_code(self) -> bool:
        return self._runs_users_code

    def inputs(self, x: np.ndarray, in_use: np.ndarray | None = None) -> Inputs:
        """A toll point costs `toll_cost` if its values are `in_use`: by default, not zero."""
        dtype = self.problem.model.trips.dtype
        if not self.problem.toll_cost:
            return Inputs(x.astype(dtype), np.zeros((), dtype))
        cost = collection_cost(self.problem, x != 0 if in_use is None else in_use)
        return Inputs(x.astype(dtype), np.asarray(cost, dtype))

    def apply(self, model: Model, values: Inputs) -> Model:
        model = self.problem.space.apply(model, values.x)
        if is_traced(values):
            return changed(model, scheme_cost=model.scheme_cost + values.collection_cost)
        if values.collection_cost == 0:
            return model
        scheme_cost = np.asarray(model.scheme_cost) + values.collection_cost
        return changed(model, scheme_cost=on_device(scheme_cost))

    def measure(self, eq: Equilibrium, base: Equilibrium | None) -> Outputs:
        assert base is not None
        if is_traced(eq):
            return measure(self.problem, eq, base)
        with np.errstate(all="ignore"):  # NumPy has nothing to compile
            return measure(self.problem, on_host(eq), on_host(base))


def measure(problem: Problem, eq: Equilibrium, base: Equilibrium) -> Outputs:
    xp, dtype = arrays_of(eq), eq.flow.dtype

    def values_of(spec: MetricSpec, table: Mapping[str, Callable] = METRICS) -> np.ndarray:
        """A named metric is looked up in `table`, which may give the parts of it instead."""
        if isinstance(spec, str):
            spec = metric(spec, base, options_of(problem, spec), table)
        return xp.ravel(xp.asarray(spec(eq), dtype))

    smooth = xp.zeros(1, dtype)
    peaks = xp.zeros(0, dtype)
    deviations = xp.zeros(0, dtype)
    for spec, weight in objective_weights(problem).items():
        if weight > 0 and spec in MAXIMA:
            assert not peaks.size, "The sum of two maxima is not the maximum of their parts."
            peaks = weight * values_of(spec, MAXIMA)
        elif weight > 0 and spec in ABSOLUTE_SUMS:
            deviations = xp.concatenate([deviations, weight * values_of(spec, ABSOLUTE_SUMS)])
        else:
            value = values_of(spec)
            if value.size != 1:
                words = (
                    f"The objective {name_of(spec)} has {value.size} values. Use one number, such "
                    "as max_cost_ratio, or make it a constraint."
                )
                raise InputError(Message("objective_has_many_values", words, size=value.size))
            smooth = smooth + weight * value

    constrained = []
    for constraint in problem.constraints:
        # A cap on a maximum is a cap on each of its parts, and those are smooth.
        caps_a_maximum = constraint.metric in MAXIMA and constraint.min is None
        constrained.append(values_of(constraint.metric, MAXIMA if caps_a_maximum else METRICS))
    return Outputs(smooth, peaks, deviations, tuple(constrained))


def _snapshot(problem: Problem, copies_options: bool) -> Problem:
    """A later call may trace this query again, so it must not see the user change their dicts."""
    options = deepcopy(problem.metric_options) if copies_options else problem.metric_options
    minimize, maximize = (
        dict(goal) if isinstance(goal, Mapping) else goal
        for goal in (problem.minimize, problem.maximize)
    )
    return changed(problem, minimize=minimize, maximize=maximize, metric_options=options)


def _options_hash(problem: Problem) -> bytes | None:
    """Of the metrics' options. `None` if tracing the problem would run any code of the user's."""
    if has_own_metrics(problem) or any(block.runs_users_code for block in problem.space.blocks):
        return None
    try:
        return content_hash(problem.metric_options)
    except NoContentHash:
        return None
