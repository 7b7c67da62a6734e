"""Solving a model whose route choice is deterministic. The search itself runs on the host."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ...compiling.programs import program
from ...demand.base import Market
from ...errors import ConvergenceError, InputError, some
from ...model.costs import volume
from ...model.model import Model
from ...values import changed, is_traced
from ..bottleneck import explain
from ..equilibrium import HISTORY, Equilibrium
from ..failure import raise_nth
from .callback import on_host
from .derivative import Anchor, Point, anchor_at, costs_at, differentiable
from .host.instance import KEY, Answer, Form, Instance, Status
from .pose import fit_error, form_of, is_fitted, pose

_MAX_STEPS = 3000
_MAX_TABLES = 40
_FAILURES = {
    Status.CONVERGED: "",
    Status.STALLED: "The equilibrium did not converge. Allow more steps or a looser tol.",
    Status.INVALID: "The model holds a number that cannot be, such as NaN or a negative capacity.",
    Status.NEGATIVE_CYCLE: "Subsidies make the cost of a cycle of links negative, so no route is "
    "the cheapest. Reduce them.",
    Status.OVER_CAPACITY: "The capacities cannot carry the demand. Add capacity, or let demand "
    "respond to prices.",
}


def solve_wardrop(
    model: Model, tol: Any, start: Equilibrium | None, throw: bool, max_steps: int | None
) -> Equilibrium:
    key = (
        np.zeros(KEY, np.uint32) if start is None or start.routes_key is None else start.routes_key
    )
    earlier = (None, None) if start is None else (start.class_flow, start.transit_trips)
    tol = tol if is_traced(tol) else np.asarray(tol, model.trips.dtype)
    max_steps = _MAX_STEPS if max_steps is None else max_steps
    inputs = model, tol, key, *earlier, max_steps if is_traced(max_steps) else np.int32(max_steps)
    inputs = jax.tree.map(lambda x: lax.stop_gradient(x) if is_traced(x) else x, inputs)
    if is_traced(inputs) or is_fitted(model):
        answer = _search_compiled(*inputs)
    else:
        answer = _search(*inputs)
    if throw and not is_traced(answer.status) and answer.status != Status.CONVERGED:
        raise _error(inputs[0], answer, tol)
    if throw and is_traced(answer.status):
        failed = answer.status != Status.CONVERGED
        answer = raise_nth(answer, failed, answer.status, len(Status), _message)
    return changed(_equilibrium(model, answer, inputs[1], throw), model=model)


def _search(
    model: Model, tol: Array, key: Array, flow: Array | None, riding: Array | None, max_steps: Array
) -> Answer:
    form, dtype = form_of(model), model.trips.dtype
    n_riders = model.trips.shape[1] * model.demand.has_lines
    graph = model.network.layout.graph
    by_link, by_pair = (model.network.n_links,), model.trips.shape
    floats = [(by_pair[0], graph.n_arcs), by_pair, by_pair, (n_riders,), by_link, (), (HISTORY,)]
    shapes = [jax.ShapeDtypeStruct(shape, dtype) for shape in floats]
    shapes += [jax.ShapeDtypeStruct(shape, np.int32) for shape in [(), (), by_link]]
    like = Answer._make([*shapes, jax.ShapeDtypeStruct((KEY,), np.uint32)])
    search = partial(on_host, partial(_on_host, form), like)
    if not is_fitted(model):
        return search(_pose_from(model, tol, None, riding, None), key, max_steps)

    def refine(carry: tuple) -> tuple:
        last, _, tables = carry
        centre = jnp.where(jnp.isfinite(last.flow), last.flow, 0)[:, : graph.n_links]
        instance = _pose_from(model, tol / 2, centre, riding, (last.cost, last.trips))
        answer = search(instance, last.key, max_steps - last.steps)
        error = fit_error(model, instance, answer._replace(flow=answer.flow[:, : graph.n_links]))
        history = jnp.where(jnp.arange(HISTORY) < last.steps, last.history, 0)
        later = jnp.where(jnp.arange(HISTORY) < last.steps, 0, jnp.roll(answer.history, last.steps))
        answer = answer._replace(steps=last.steps + answer.steps, history=history + later)
        return answer, error, tables + 1

    def rough(carry: tuple) -> Array:
        answer, error, tables = carry
        going = (answer.status <= Status.STALLED) & (tables < _MAX_TABLES)
        return (tables == 0) | going & (error > tol / 2) & (answer.steps < max_steps)

    first = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), like)
    first = first._replace(flow=first.flow if flow is None else model.network.along(flow), key=key)
    answer, error, _ = lax.while_loop(rough, refine, (first, jnp.zeros((), dtype), 0))
    gap = jnp.where(jnp.isfinite(error), answer.gap + error, jnp.inf)
    solved = jnp.where(gap <= tol, Status.CONVERGED.value, Status.STALLED.value)
    status = jnp.where(answer.status <= Status.STALLED, solved, answer.status)
    return answer._replace(gap=gap, status=status.astype(np.int32))


_search_compiled = jax.jit(_search)


@program()
def _pose_from(
    model: Model, tol: Array, flow: Array | None, riding: Array | None, traded: tuple | None
) -> Instance:
    model = lax.optimization_barrier(model)  # or XLA would fold a model that a jit closes over
    riders = None
    if riding is not None:
        riders = jnp.where(jnp.isfinite(riding), riding, model.trips).sum(axis=0)
    return pose(model, tol, None if flow is None else volume(model, flow), riders, traded)


def _on_host(form: Form, *args: Any) -> Answer:
    from .host.search import search

    return search(form, *args)


@program(3)
def _equilibrium(model: Model, answer: Answer, tol: Array, throw: bool) -> Equilibrium:
    demand, fixed = model.demand, lax.optimization_barrier(lax.stop_gradient(model))
    converged = answer.status == Status.CONVERGED
    riders = answer.riders if demand.has_lines else None
    price = None if model.operator is None else answer.price
    graph = model.network.layout.graph
    flow, movements = answer.flow[:, : graph.n_links], answer.flow[:, graph.first_turn :]
    point = Point(flow, answer.cost, answer.trips, riders, price, movements)
    anchor = anchor_at(fixed, point, answer.key, tol)
    point = differentiable(model, point, anchor, converged, throw)
    evidence = answer.gap, answer.history, answer.steps, converged
    return equilibrium_at(model, point, anchor, evidence)


def equilibrium_at(
    model: Model, point: Point, anchor: Anchor, evidence: tuple[Array, Array, Array, Array]
) -> Equilibrium:
    """All that follows from the unknowns. `evidence` is the gap, its history, steps, converged."""
    demand, least = model.demand, point.cost
    if (stay := demand.home(model.value_of_time)) is not None and anchor.travelling is not None:
        home = stay.cost
        tie = jnp.isclose(least, home, rtol=1e-8, atol=0)
        least = jnp.where(jnp.where(tie, anchor.travelling > 0, least < home), least, home)
    market = Market(model.trips, least, model.value_of_time, anchor.travelling, point.riders)
    by_pair = least, point.cost, demand.benefit(market)
    if not model.od.joined.all():
        by_pair = jax.tree.map(lambda x: jnp.where(model.od.joined, x, 0), by_pair)
    time, toll, cost = costs_at(model, point)
    return Equilibrium(
        None,  # type: ignore[arg-type]  # the caller has the model; returning it would copy it
        point.flow.sum(axis=0),
        time,
        point.flow,
        toll,
        cost,
        point.trips,
        demand.riding(market),
        *by_pair,
        point.price,
        *evidence,
        point.movements,
        anchor.key,
    )


def _message(status: int) -> str:
    return f"{_FAILURES[Status(status)]} Solve the model outside jit for details."


def _error(model: Model, answer: Answer, tol: Any) -> Exception:
    status = Status(int(answer.status))
    if status == Status.NEGATIVE_CYCLE:
        links = some(model.network.link_ids[np.flatnonzero(answer.culprits)], 12)
        return InputError(
            f"Links {links} form a cycle whose cost is negative, so no route is the cheapest. "
            "Reduce the subsidies on them."
        )
    if status == Status.STALLED:
        return ConvergenceError(
            explain(model)
            or f"The equilibrium did not converge: it stopped at a gap of {float(answer.gap):.2g} "
            f"after {int(answer.steps)} steps, short of {float(tol):.2g}. Allow more steps or a "
            "looser tol, or check the units of capacity."
        )
    cause = explain(model) if status == Status.OVER_CAPACITY else None
    return ConvergenceError(cause or _FAILURES[status])
