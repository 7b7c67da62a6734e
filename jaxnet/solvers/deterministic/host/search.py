"""Solving a problem on the host, and remembering its routes."""

from typing import Any

import jax
import numpy as np

from ....values import content_hash
from .assignment import Assignment
from .cache import RouteCache
from .coupling import Coupling, OverCapacity, is_coupled
from .flows import RouteFlows
from .instance import KEY, Answer, Elasticity, Form, Instance, Status
from .sensitivity import Sensitivity
from .skim import NegativeCycle

CACHE = RouteCache()


def search(form: Form, instance: Instance, start: np.ndarray, max_steps: Any) -> Answer:
    """Solve, from the routes remembered under the key `start` if they still are."""
    return _solve(form, instance, start, int(max_steps))[0]


def recall(form: Form, instance: Instance, key: np.ndarray) -> Sensitivity | None:
    """The routes under `key`, found anew if they were forgotten; `None` if there are none."""
    if (sensitivity := CACHE.get(form.od, key)) is None and key.any():
        answer, sensitivity = _solve(form, instance, np.zeros_like(key), 10_000)
        if sensitivity is None or answer.status != Status.CONVERGED:
            return None
        CACHE.put(key, sensitivity)
    return sensitivity


def _solve(
    form: Form, instance: Instance, start: np.ndarray, max_steps: int
) -> tuple[Answer, Sensitivity | None]:
    n_links, n_pairs = len(instance.limit), instance.trips.shape[1]
    unknown = np.full(instance.trips.shape, np.nan)
    failed = Answer(
        np.full(instance.fixed.shape, np.nan),
        unknown,
        unknown,
        np.full(n_pairs * (form.elasticity == Elasticity.TRANSIT), np.nan),
        np.full(n_links, np.nan),
        np.inf,
        np.zeros(form.history),
        0,
        Status.INVALID,
        np.zeros(n_links),
        np.zeros(KEY, np.uint32),
    )
    if not instance.valid:
        return failed, None
    earlier = CACHE.get(form.od, start)
    try:
        with np.errstate(all="ignore"):
            answer, routes = _equilibrate(
                form, instance, None if earlier is None else earlier.routes, max_steps, failed
            )
    except NegativeCycle as cycle:
        culprits = np.isin(np.arange(n_links), cycle.args[0])
        return failed._replace(status=Status.NEGATIVE_CYCLE, culprits=culprits), None
    except OverCapacity:
        return failed._replace(status=Status.OVER_CAPACITY), None
    numbers = [np.asarray(leaf) for leaf in jax.tree.leaves((instance, start, max_steps))]
    key = np.frombuffer(content_hash((form, numbers)), np.uint32, KEY)
    sensitivity = Sensitivity(form, instance, routes, answer.cost)
    CACHE.put(key, sensitivity)
    return answer._replace(key=key), sensitivity


def _equilibrate(
    form: Form, instance: Instance, start: RouteFlows | None, max_steps: int, answer: Answer
) -> tuple[Answer, RouteFlows]:
    unit, n_links = instance.unit[:, None], len(instance.limit)
    offset = instance.fixed / unit
    offset[:, :n_links][form.od.banned] = np.inf
    if start is not None and start.uses(np.isinf(instance.fixed).any(axis=0)):
        start = None  # a link has been closed since
    coupled, goal = is_coupled(form, instance), 0.9 * float(instance.tol)
    traits = [instance.time_weight, instance.road_weight[:, None]] * coupled
    if coupled and (form.marginal or np.isfinite(instance.limit).any()):
        traits += [instance.pce[:, None], instance.value_of_time[:, None] * form.marginal]
    group, member = _groups(np.hstack([offset, *(each / unit for each in traits)]), form.rounding)
    assignment = Assignment(form, instance, group, offset[member], start)
    price, riders = np.zeros(n_links), np.zeros(0)
    if coupled:
        coupling = Coupling(form, instance, assignment)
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
        merged = Assignment(form, instance, group, offset[member], routes)
        merged.arcs.time[:] = assignment.arcs.time
        routes = merged.routes()
    flow = np.stack([routes.load(m, trips)[0] for m, trips in enumerate(routes.trips)])
    answer.history[: len(gaps)] = gaps[: form.history]
    status = Status.CONVERGED if gap <= instance.tol else Status.STALLED
    found = flow, cost, routes.trips, riders, price, gap, answer.history, len(gaps), status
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
