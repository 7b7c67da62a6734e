"""Solving a problem on the host, and remembering its routes."""

import hashlib
import threading
from collections import OrderedDict
from typing import Any

import jax
import numpy as np

from .assignment import Assignment, Routes
from .coupling import Coupling, OverCapacity, is_coupled
from .problem import KEY, Answer, Elasticity, Form, Outcome, Problem
from .response import Response
from .survey import NegativeCycle

_REMEMBERED_BYTES = 256 << 20  # the newest routes are kept whatever their size
_REMEMBERED = 512
_memo: OrderedDict[bytes, Response] = OrderedDict()
_lock = threading.Lock()


def search(form: Form, problem: Problem, start: np.ndarray, max_steps: Any) -> Answer:
    """Solve, from the routes remembered under the key `start` if they still are."""
    return _solve(form, problem, start, int(max_steps))[0]


def recall(form: Form, problem: Problem, key: np.ndarray) -> Response | None:
    """The routes under `key`, found anew if they were forgotten; `None` if there are none."""
    if (response := _remembered(form, key)) is None and key.any():
        answer, response = _solve(form, problem, np.zeros_like(key), 10_000)
        if response is None or answer.outcome != Outcome.CONVERGED:
            return None
        _remember(key, response)
    return response


def _solve(
    form: Form, problem: Problem, start: np.ndarray, max_steps: int
) -> tuple[Answer, Response | None]:
    n_links, n_pairs = len(problem.limit), problem.trips.shape[1]
    unknown = np.full(problem.trips.shape, np.nan)
    failed = Answer(
        np.full(problem.time_weight.shape, np.nan),
        unknown,
        unknown,
        np.full(n_pairs * (form.elasticity == Elasticity.TRANSIT), np.nan),
        np.full(n_links, np.nan),
        np.inf,
        np.zeros(form.history),
        0,
        Outcome.INVALID,
        np.zeros(n_links),
        np.zeros(KEY, np.uint32),
    )
    if not problem.valid:
        return failed, None
    earlier = _remembered(form, start)
    try:
        with np.errstate(all="ignore"):
            answer, routes = _equilibrate(
                form, problem, None if earlier is None else earlier.routes, max_steps, failed
            )
    except NegativeCycle as cycle:
        culprits = np.isin(np.arange(n_links), cycle.args[0])
        return failed._replace(outcome=Outcome.NEGATIVE_CYCLE, culprits=culprits), None
    except OverCapacity:
        return failed._replace(outcome=Outcome.OVER_CAPACITY), None
    digest = hashlib.sha1(form.journeys.digest + repr(form[1:]).encode(), usedforsecurity=False)
    for leaf in jax.tree.leaves((problem, start, max_steps)):
        digest.update(np.ascontiguousarray(leaf).data)
    key = np.frombuffer(digest.digest(), np.uint32, KEY)
    response = Response(form, problem, routes, answer.cost)
    _remember(key, response)
    return answer._replace(key=key), response


def _equilibrate(
    form: Form, problem: Problem, start: Routes | None, max_steps: int, answer: Answer
) -> tuple[Answer, Routes]:
    unit, n_links = problem.unit[:, None], len(problem.limit)
    offset = problem.fixed / unit
    offset[:, :n_links][form.journeys.banned] = np.inf
    coupled, goal = is_coupled(form, problem), 0.9 * float(problem.tol)
    traits = [problem.time_weight, problem.road_weight[:, None]] * coupled
    if coupled and (form.marginal or np.isfinite(problem.limit).any()):
        traits += [problem.pce[:, None], problem.value_of_time[:, None] * form.marginal]
    group, member = _groups(np.hstack([offset, *(each / unit for each in traits)]), form.rounding)
    assignment = Assignment(form, problem, group, offset[member], start)
    price, riders = np.zeros(n_links), np.zeros(0)
    if coupled:
        coupling = Coupling(form, problem, assignment)
        gaps = list(coupling.settle(goal, max_steps))
        gap, price, riders = gaps[-1] if gaps else np.inf, coupling.price, coupling.riders
    else:
        gaps = assignment.descend(goal, max_steps)
        gap = assignment.gap
    routes, cost = assignment.routes(), assignment.pair_cost

    # Prices of zero, say, leave classes alike that might have differed.
    offset = assignment.demands.offset[group]
    group, member = _groups(offset, form.rounding)
    if len(member) < len(assignment.demands.offset):
        merged = Assignment(form, problem, group, offset[member], routes)
        merged.arcs.time[:] = assignment.arcs.time
        routes = merged.routes()
    flow = np.stack([routes.load(m, trips)[0][:n_links] for m, trips in enumerate(routes.trips)])
    answer.history[: len(gaps)] = gaps[: form.history]
    outcome = Outcome.CONVERGED if gap <= problem.tol else Outcome.STALLED
    found = flow, cost, routes.trips, riders, price, gap, answer.history, len(gaps), outcome
    return Answer(*found, *answer[len(found) :]), routes


def _groups(costs: np.ndarray, rounding: float) -> tuple[np.ndarray, np.ndarray]:
    """Each class's group of those with equal rows, and one class of each group. The groups' order
    depends on the rows alone, so that the order of classes never matters."""
    group = np.zeros(len(costs), np.int64)
    members: list[int] = []
    for m in sorted(range(len(costs)), key=lambda m: costs[m].tobytes()):
        alike = [np.allclose(costs[m], costs[n], 16 * rounding, 0) for n in members]
        group[m] = alike.index(True) if any(alike) else len(members)
        members += [] if any(alike) else [m]
    return group, np.array(members)


def _remembered(form: Form, key: np.ndarray) -> Response | None:
    with _lock:
        response = _memo.get(key.tobytes())
        if response is None or response.routes.journeys != form.journeys:
            return None
        _memo.move_to_end(key.tobytes())
        return response


def _remember(key: np.ndarray, response: Response) -> None:
    with _lock:
        _memo[key.tobytes()] = response
        _memo.move_to_end(key.tobytes())
        size = sum(each.size for each in _memo.values())
        while len(_memo) > 1 and (size > _REMEMBERED_BYTES or len(_memo) > _REMEMBERED):
            size -= _memo.popitem(last=False)[1].size
