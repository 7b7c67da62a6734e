"""Solving a problem on the host, and remembering its routes."""

import jax
import numpy as np

from ....network.links import CLOSED
from ....unknowns import PRICE, RIDERS
from ....values import content_hash
from ...status import Status
from .assignment import Assignment
from .cache import RouteCache
from .coupling import Coupling, OverCapacity, is_coupled
from .flows import RouteFlows
from .instance import KEY, Answer, Form, Instance
from .sensitivity import Sensitivity
from .skim import NegativeCycle

CACHE = RouteCache()

_STEPS_TO_RECALL = 10_000  # an answer that converged once must do so again, even from a cold start
_SHARE_OF_TOL = 0.9  # the search aims under the tolerance, so that rounding cannot leave it above
_ROUNDINGS = 16  # classes whose costs differ by no more than this many roundings are alike


def search(form: Form, instance: Instance, start: np.ndarray, max_steps: int) -> Answer:
    """Solve, from the routes remembered under the key `start` if they still are."""
    answer, _ = _solve(form, instance, start, max_steps)
    return answer


def recall(form: Form, instance: Instance, key: np.ndarray) -> Sensitivity | None:
    """The routes under `key`, found anew if they were forgotten; `None` if there are none."""
    sensitivity = CACHE.get(form.od, key)
    if sensitivity is None and key.any():
        answer, sensitivity = _solve(form, instance, np.zeros_like(key), _STEPS_TO_RECALL)
        if sensitivity is None or answer.status != Status.CONVERGED:
            return None
        CACHE.put(key, sensitivity)
    return sensitivity


def _solve(
    form: Form, instance: Instance, start: np.ndarray, max_steps: int
) -> tuple[Answer, Sensitivity | None]:
    if not instance.valid:
        return _failed(form, instance, Status.INVALID), None
    earlier = CACHE.get(form.od, start)
    first_routes = None if earlier is None else earlier.routes
    try:
        with np.errstate(all="ignore"):
            answer, routes = _equilibrate(form, instance, first_routes, max_steps)
    except NegativeCycle as cycle:
        culprits = np.isin(np.arange(len(instance.limit)), cycle.args[0])
        return _failed(form, instance, Status.NEGATIVE_CYCLE)._replace(culprits=culprits), None
    except OverCapacity:
        return _failed(form, instance, Status.OVER_CAPACITY), None
    if _strands_trips(form, instance, answer):
        return _failed(form, instance, Status.NO_ROUTE), None
    key = _key(form, instance, start, max_steps)
    sensitivity = Sensitivity(form, instance, routes, answer.cost)
    CACHE.put(key, sensitivity)
    # A pair with no trips may have no open route. It gets the cost of one through a closed link.
    cost = np.where(np.isposinf(answer.cost), CLOSED, answer.cost)
    return answer._replace(cost=cost, key=key), sensitivity


def _key(form: Form, instance: Instance, start: np.ndarray, max_steps: int) -> np.ndarray:
    """A hash of all that a search was given. The form settles the shapes of the numbers, so they
    can be hashed as one array, which is several times as quick on a small network."""
    numbers = np.concatenate(jax.tree.leaves((instance, start, max_steps)), axis=None, dtype=float)
    return np.frombuffer(content_hash((form.od, repr(form), numbers)), np.uint32, KEY)


def _failed(form: Form, instance: Instance, status: Status) -> Answer:
    """An answer that holds no number which could be taken for a result."""
    by_pair = np.full(instance.trips.shape, np.nan)
    return Answer(
        flow=np.full(instance.fixed.shape, np.nan),
        cost=by_pair,
        trips=by_pair,
        unknowns={name: np.full(size, np.nan) for name, size in form.unknowns},
        gap=np.inf,
        history=np.zeros(form.history),
        steps=0,
        status=status,
        culprits=np.zeros(len(instance.limit)),
        key=np.zeros(KEY, np.uint32),
    )


def _strands_trips(form: Form, instance: Instance, answer: Answer) -> bool:
    """Whether closed links leave a pair that has trips with no route. The search drops those."""
    if np.isfinite(answer.cost).all():
        return False
    closed = np.isinf(instance.fixed[:, : len(instance.limit)]).any(axis=0)
    return bool((instance.trips > 0)[~form.od.joined_without(closed)].any())


def _equilibrate(
    form: Form, instance: Instance, start: RouteFlows | None, max_steps: int
) -> tuple[Answer, RouteFlows]:
    n_links = len(instance.limit)
    if start is not None and start.uses(np.isinf(instance.fixed).any(axis=0)):
        start = None  # a link has been closed since
    coupled = is_coupled(form, instance)
    assignment = _first_assignment(form, instance, coupled, start)

    goal = _SHARE_OF_TOL * float(instance.tol)
    if coupled:
        coupling = Coupling(form, instance, assignment)
        gaps = list(coupling.settle(goal, max_steps))
        gap = gaps[-1] if gaps else np.inf
        found = {PRICE: coupling.price, RIDERS: coupling.riders}
    else:
        gaps = assignment.descend(goal, max_steps)
        gap = assignment.gap
        found = {PRICE: np.zeros(n_links)}  # an operator may have no link with a limit

    cost = assignment.pair_cost
    routes = _merged_routes(form, instance, assignment)
    history = np.zeros(form.history)
    history[: len(gaps)] = gaps[: form.history]
    answer = Answer(
        flow=np.stack([routes.load(m, trips)[0] for m, trips in enumerate(routes.trips)]),
        cost=cost,
        trips=routes.trips,
        unknowns={name: found[name] for name, _ in form.unknowns},
        gap=gap,
        history=history,
        steps=len(gaps),
        status=Status.CONVERGED if gap <= instance.tol else Status.STALLED,
        culprits=np.zeros(n_links),
        key=np.zeros(KEY, np.uint32),
    )
    return answer, routes


def _first_assignment(
    form: Form, instance: Instance, coupled: bool, start: RouteFlows | None
) -> Assignment:
    """An assignment in which classes that will always see the same costs form one group."""
    unit = instance.unit[:, None]
    offset = instance.fixed / unit
    offset[~form.od.usable] = np.inf
    traits = []  # whatever else can set one class's costs apart from another's
    if coupled:
        traits += [instance.time_weight, instance.road_weight[:, None]]
        if form.marginal or np.isfinite(instance.limit).any():
            traits.append(instance.pce[:, None])
        if form.marginal:
            traits.append(instance.value_of_time[:, None])
    group, member = _groups(np.hstack([offset, *(each / unit for each in traits)]), form.rounding)
    return Assignment(form, instance, group, offset[member], start)


def _merged_routes(form: Form, instance: Instance, assignment: Assignment) -> RouteFlows:
    """The routes, shared by groups whose costs turned out alike, as when all prices are zero."""
    routes = assignment.routes()
    offset = assignment.demands.offset[assignment.demands.group]
    group, member = _groups(offset, form.rounding)
    if len(member) == len(assignment.demands.offset):
        return routes
    merged = Assignment(form, instance, group, offset[member], routes)
    merged.arcs.time[:] = assignment.arcs.time
    return merged.routes()


def _groups(costs: np.ndarray, rounding: float) -> tuple[np.ndarray, np.ndarray]:
    """Each class's group of those with equal rows, and one class of each group.

    The groups' order depends on the rows alone, so that the order of classes never matters.
    """
    group = np.zeros(len(costs), np.int64)
    members: list[int] = []
    for m in sorted(range(len(costs)), key=lambda m: costs[m].tobytes()):
        alike = [np.allclose(costs[m], costs[n], _ROUNDINGS * rounding, 0) for n in members]
        if any(alike):
            group[m] = alike.index(True)
        else:
            group[m] = len(members)
            members.append(m)
    return group, np.array(members)
