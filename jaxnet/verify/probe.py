"""Moving a model's inputs about an equilibrium: by the implicit derivative, and by new solves."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import InputError, Message, nearest
from ..evaluation.evaluator import Linearization, ModelEvaluator
from ..evaluation.parameters import ParameterQuery
from ..model.model import Model
from ..solvers.equilibrium import Equilibrium
from ..solvers.solve import solve

Values = dict[str, np.ndarray]
Measure = Callable[[Equilibrium], dict]

TOL = 1e-12  # differences divide the solver's error by a small step, so solves go this far
_ENOUGH = 1e-10  # where rounding stops them short of it
_AXES = dict.fromkeys(["flow", "time", "class_flow", "toll", "cost", "price"], ("links",))
_AXES |= dict.fromkeys(["trips", "pair_cost"], ("pairs",))


class Input(NamedTuple):
    value: np.ndarray
    size: np.ndarray  # of a large change, entry by entry; zero where it cannot move both ways


class Probe:
    """The function from some named inputs of a model to `measure(equilibrium)`, a dict."""

    def __init__(self, eq: Equilibrium, names: Sequence[str], measure: Measure) -> None:
        self.eq = eq
        self.inputs = {name: _input(eq, name) for name in names}
        self._at = {name: each.value for name, each in self.inputs.items()}
        tol = max(_ENOUGH, 2 * float(eq.gap))  # a derivative is NaN unless `eq` counts as converged
        query = ParameterQuery(measure)
        self._evaluator = ModelEvaluator(
            query, eq.model, tol=tol, start=eq, anchored=True, jit=False
        )
        self.values: Values = self._evaluator.measure(eq)

    def change(self, name: str, direction: np.ndarray) -> Values:
        """A change of one input alone."""
        return {k: np.zeros_like(x.value) for k, x in self.inputs.items()} | {name: direction}

    def forward(self, change: Values) -> Values:
        """The derivative of each quantity in one change of the inputs."""
        return self._linearization.change(change)

    def reverse(self, name: str, weight: np.ndarray | float = 1.0) -> Values:
        """The gradient of one quantity, weighted and summed, in each input."""
        return self._linearization.gradient(self._weights(name, weight))

    def both_ways(self, changes: Sequence[Values], names: Sequence[str]) -> tuple[Values, Values]:
        """`forward` for each change and `reverse` for each name, stacked, from one program.

        That program is kept, so the probe's `measure` must not be a function of the user's.
        """
        weights = [self._weights(name, 1.0) for name in names]
        found = self._evaluator.differentiate(self._at, _stacked(weights), _stacked(changes))
        assert found.changes is not None
        return found.changes, found.gradients

    def moved(self, name: str, step: np.ndarray) -> Values:
        """The quantities solved again; NaN if that does not converge."""
        found = self._evaluator.evaluate({name: self.inputs[name].value + step}, TOL)
        if found.equilibrium.gap <= max(_ENOUGH, float(self.eq.gap)):
            return found.outputs
        return {key: value + np.nan for key, value in found.outputs.items()}

    def _weights(self, name: str, weight: np.ndarray | float) -> Values:
        weights = {key: np.zeros_like(value) for key, value in self.values.items()}
        return weights | {name: weights[name] + weight}

    @cached_property
    def _linearization(self) -> Linearization:
        return self._evaluator.linearize(self._at)


def _stacked(rows: Sequence[Values]) -> Values:
    return {key: np.stack([row[key] for row in rows]) for key in rows[0]}


def solved_finely(model: Model, start: Equilibrium | None) -> Equilibrium:
    if not isinstance(model, Model):
        words = f"model is a {type(model).__name__}. Give a Model, such as eq.model."
        raise InputError(Message("not_a_model", words))
    if model.trips.dtype != np.float64:
        words = (
            'Checking derivatives needs 64-bit floats. Call jax.config.update("jax_enable_x64", '
            "True) before building the model, and leave its dtype alone."
        )
        raise InputError(Message("check_needs_64_bits", words))
    if not np.any(model.trips):
        words = "The model has no trips, so there are no derivatives to check."
        raise InputError(Message("no_trips_to_check", words))
    rough = solve(model, _ENOUGH, start, throw=False)  # so that all solves share one program
    if not rough.converged:
        rough = solve(model, _ENOUGH, start)
    fine = solve(model, TOL, rough, throw=False)
    return fine if fine.gap <= rough.gap else rough


def label(model: Model, name: str, shape: tuple[int, ...], flat: int | np.integer) -> str:
    """An entry of the array `name` in the user's ids, such as "link 4, class low"."""
    od, index = model.od, [int(i) for i in np.unravel_index(flat, shape)]
    n_classes, n_pairs = od.shape
    sizes = {"links": model.network.n_links, "pairs": n_pairs, "classes": n_classes}
    axes: tuple[str, ...] = ("pairs", "links", "classes")  # a result is by the first that fits
    if name in _AXES:
        axes = _AXES[name]
    elif shape and (row := model.parameters().get(name)):
        axes = row.axes[-1:]
    if axes == ("turns",) and len(shape) == 1:
        return "the turn from link {} to link {}".format(*list(model.network.turns)[index[0]])
    axis = next((axis for axis in axes if shape[-1:] == (sizes.get(axis),)), None)
    if axis is None or shape[:-1] not in ((), (n_classes,)):
        return f"entry {index}" if index else ""
    noun = {"links": "link", "pairs": "pair", "classes": "class"}[axis]
    text = f"{noun} {od.label(axis, np.array(index[-1:]))[0]}"
    several = len(shape) == 2 and n_classes > 1
    return f"{text}, class {od.class_names[index[0]]}" if several else text


def _input(eq: Equilibrium, name: str) -> Input:
    table = {key: row for key, row in eq.model.parameters().items() if row.value is not None}
    if name not in table:
        words = f"The model has no input '{name}'. {nearest(name, table)}"
        raise InputError(Message("unknown_input", words, name=name))
    value = np.asarray(table[name].value)
    if not table[name].money:
        return Input(value, np.where(np.isfinite(value), np.abs(value), 0))
    # A typical link's cost, with weights that pass over links so dear that no one takes them.
    flow = np.asarray(eq.class_flow)
    typical = np.sum(np.abs(np.asarray(eq.cost)) * flow) / flow.sum() if flow.any() else 0
    return Input(value, np.full(value.shape, typical or 1.0))
