"""Running the host's search: once for a model that it knows, and in rounds for any other.

The host's kernels cannot call a user's code, so two loops may go round them.

- A user's delay function or demand curve is replaced by a *fit*, which is made again round each
  answer until it is within the tolerance there.
- An unknown that the host does not solve for is *held* at a trial value. The next trial comes from
  its residual, by Anderson's acceleration.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from ...compiling.programs import program
from ...model.model import Model
from ...model.state import cold_start, declared_unknowns, relative_gap, residuals
from ...network.pairs import ByClassPair
from ...unknowns import FLOW, RIDERS, UnknownValues
from ..equilibrium import HISTORY
from ..status import Status
from .anderson import Anderson
from .callback import on_host
from .host.instance import KEY, Answer, Form, Instance
from .point import Point
from .pose import fit_error, form_of, held_unknowns, is_fitted, pose

_MAX_FITS = 40
_MAX_TRIALS = 200  # of the held unknowns


def needs_rounds(model: Model) -> bool:
    """Whether the host's search must be run more than once."""
    return is_fitted(model) or bool(held_unknowns(model))


def search(model: Model, start: UnknownValues, key: Array, tol: Array, max_steps: Array) -> Answer:
    """Search from the routes that the host keeps under `key`, and from any unknowns in `start`."""
    riders = {RIDERS: start[RIDERS]} if RIDERS in start else {}
    if not needs_rounds(model):
        return _search_host(model, _pose(model, tol, riders, None), key, max_steps)

    first = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), _answer_shapes(model))
    first = first._replace(key=key)
    if FLOW in start:
        first = first._replace(flow=model.network.along(start[FLOW]))
    if held_unknowns(model):
        return _search_held(model, first, start, riders, tol, max_steps)
    return _search_fitted(model, first, riders, tol, max_steps)


class _Round(NamedTuple):
    """An answer, and how far the problem that the host saw is from the model at that answer."""

    answer: Answer
    error: Array
    rounds: Array | int

    def needs_another(self, tol: Array, max_steps: Array, max_rounds: int) -> Array:
        may_go_on = _was_searched(self.answer) & (self.answer.steps < max_steps)
        return (self.rounds == 0) | (may_go_on & (self.error > tol) & (self.rounds < max_rounds))

    def judged(self, tol: Array) -> Answer:
        """The answer, with the error counted in its gap and its status."""
        gap = jnp.where(jnp.isfinite(self.error), self.answer.gap + self.error, jnp.inf)
        status = jnp.where(gap <= tol, Status.CONVERGED.value, Status.STALLED.value)
        status = jnp.where(_was_searched(self.answer), status, self.answer.status)
        return self.answer._replace(gap=gap, status=status.astype(np.int32))


def _search_fitted(
    model: Model, first: Answer, given: UnknownValues, tol: Array, max_steps: Array
) -> Answer:
    """Fit and search until the fit is good. `given` are the held unknowns and the first riders."""
    half = tol / 2  # for the search, and as much again for the fit

    def refit(last: _Round) -> _Round:
        unknowns = Point.of_answer(model, last.answer).unknowns
        unknowns = {name: jnp.nan_to_num(x) for name, x in unknowns.items() if name != RIDERS}
        instance = _pose(model, half, unknowns | given, (last.answer.cost, last.answer.trips))
        answer = _search_host(model, instance, last.answer.key, max_steps - last.answer.steps)
        point = Point.of_answer(model, answer)
        error = fit_error(model, instance, point._replace(unknowns=given | point.unknowns))
        return _Round(_continuing(last.answer, answer), error, last.rounds + 1)

    unfinished = partial(_Round.needs_another, tol=half, max_steps=max_steps, max_rounds=_MAX_FITS)
    return lax.while_loop(unfinished, refit, _Round(first, jnp.zeros_like(half), 0)).judged(tol)


class _Trial(NamedTuple):
    latest: _Round
    held: Array  # the values, as one vector, at which the latest answer was found
    mixer: Anderson


def _search_held(
    model: Model,
    first: Answer,
    start: UnknownValues,
    riders: UnknownValues,
    tol: Array,
    max_steps: Array,
) -> Answer:
    """Try values of the held unknowns, searching at each, until their residuals vanish."""
    half = tol / 2  # for the search, and as much again for the residuals
    declared = {name: declared_unknowns(model)[name] for name in held_unknowns(model)}
    values = {name: value for name, value in cold_start(model).items() if name in declared}
    for name in values.keys() & start.keys():
        values[name] = jnp.where(jnp.isfinite(start[name]), start[name], values[name])
    vector, unflatten = ravel_pytree(values)
    minimum, _ = ravel_pytree({k: jnp.full_like(x, declared[k].minimum) for k, x in values.items()})

    def attempt(last: _Trial) -> _Trial:
        trial = jnp.maximum(last.mixer.proposal, minimum)
        held = unflatten(trial)
        answer = _search_fitted(model, last.latest.answer, held | riders, half, max_steps)
        point = Point.of_answer(model, answer)
        point = point._replace(unknowns=point.unknowns | held)
        response = point.response(model)
        residual = residuals(model, response, declared)
        error = relative_gap(model, point.unknowns, residual)
        step = {
            name: -residual[name] / unknown.scale(model, held[name], response.sensitivity)
            for name, unknown in declared.items()
        }
        mixer = last.mixer.after(trial, ravel_pytree(step)[0])
        return _Trial(_Round(answer, error, last.latest.rounds + 1), trial, mixer)

    def unfinished(last: _Trial) -> Array:
        return last.latest.needs_another(half, max_steps, _MAX_TRIALS)

    before = _Trial(_Round(first, jnp.zeros_like(half), 0), vector, Anderson.at(vector))
    last = lax.while_loop(unfinished, attempt, before)
    answer = last.latest.judged(tol)
    return answer._replace(unknowns=answer.unknowns | unflatten(last.held))


def _was_searched(answer: Answer) -> Array:
    """Whether the search ran its course, and did not find the model impossible."""
    return (answer.status == Status.CONVERGED.value) | (answer.status == Status.STALLED.value)


def _continuing(earlier: Answer, answer: Answer) -> Answer:
    """`answer`, with its steps and their gaps counted on from those of the `earlier` search."""
    is_earlier = jnp.arange(HISTORY) < earlier.steps
    history = jnp.where(is_earlier, earlier.history, jnp.roll(answer.history, earlier.steps))
    return answer._replace(steps=earlier.steps + answer.steps, history=history)


@program()
def _pose(
    model: Model,
    tol: Array,
    unknowns: UnknownValues,
    traded: tuple[ByClassPair, ByClassPair] | None,
) -> Instance:
    model = lax.optimization_barrier(model)  # or XLA would fold a model that a jit closes over
    return pose(model, tol, unknowns, traded)


def _search_host(model: Model, instance: Instance, key: Array, max_steps: Array) -> Answer:
    on_arrays = partial(_search_arrays, form_of(model))
    return on_host(on_arrays, _answer_shapes(model), instance, key, max_steps)


def _search_arrays(
    form: Form, instance: Instance, key: np.ndarray, max_steps: np.ndarray
) -> Answer:
    from .host.search import search  # numba is slow to import

    return search(form, instance, key, int(max_steps))


def _answer_shapes(model: Model) -> Answer:
    """The shapes and types of what the host returns."""
    n_classes, n_pairs = model.trips.shape
    graph = model.network.layout.graph

    def floats(*shape: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, model.trips.dtype)

    def integers(*shape: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, np.int32)

    return Answer(
        flow=floats(n_classes, graph.n_arcs),
        cost=floats(n_classes, n_pairs),
        trips=floats(n_classes, n_pairs),
        unknowns={name: floats(size) for name, size in form_of(model).unknowns},
        gap=floats(),
        history=floats(HISTORY),
        steps=integers(),
        status=integers(),
        culprits=integers(graph.n_links),
        key=jax.ShapeDtypeStruct((KEY,), np.uint32),
    )
