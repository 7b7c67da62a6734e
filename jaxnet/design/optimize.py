"""Optimising a design, and sweeping a constraint to trace a trade-off."""

import time
import uuid
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import ConvergenceError, InputError, Message, bad_value
from ..model.model import Model
from ..solvers.adaptive import can_grow, shared_routes
from ..values import Devices
from .history import Callback, History, callbacks_of_sweep
from .interrupt import deferred_interrupt
from .methods.named import Method, method_of
from .options import Options
from .problem import MetricSpec, Problem, least_change
from .result import Design, Front, Reviewed
from .review.review import review
from .search.rounds import Request, search_in_rounds
from .setup import Solving
from .sweep import Sweep
from .variables.space import Values

Start = Design | Model | Values | None


def optimize(
    problem: Problem,
    *,
    method: Method = "auto",
    starts: int | None = None,
    seed: int = 0,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    start: Start = None,
    tol: float | None = None,
    route_set: str | None = None,
    route_tol: float | None = None,
    throw: bool = True,
    callback: Callback | None = None,
    executor: Executor | None = None,
    devices: Devices = None,
) -> Design:
    """Find the best feasible design. Ctrl-C returns the best so far.

    Args:
        problem: What to design.
        method: "auto" takes "slsqp" for up to 150 values with constraints or kinks, and otherwise
            "lbfgsb". Both are SciPy's. "jaxopt" is jaxopt's L-BFGS-B, and "adam" or any optax
            optimiser works too; these meet constraints by an "augmented_lagrangian". "annealing"
            is Meng and Yang's method, which needs no derivatives, and "milp" or
            `MixedInteger(...)` is Najmi et al.'s. Or give a `SearchMethod` of your own.
        starts: How many local searches to run. By default a large network gets one, and a small
            one gets more for as long as they find new optima.
        seed: Of the random starts. The same seed gives the same design, with any executor.
        max_evaluations: The most equilibria to solve in the search.
        time_limit: Seconds after which the search stops. Its best design is then still checked.
        start: The first start: a `Design`, a designed `Model`, or one array for each variable.
        tol: The gap of every solve. By default a large network is searched at 1e-7, and only the
            result is solved to 1e-10.
        route_set: "adaptive" grows a stochastic model's routes until they suit both the design and
            the base case, and "fixed" keeps the model's. By default it is the route choice's own
            setting, and else adaptive. By default, routes that you listed yourself do not grow.
        route_tol: The mean route gap to reach; by default the route choice's own.
        throw: Whether to raise if no feasible design is found, or to return the nearest.
        callback: Called with each row of the history, as a dict that also has the `bound` proved
            so far (or NaN) and an upper estimate of the `seconds_left` in this round (or NaN).
        executor: Any `concurrent.futures.Executor`, to run the starts on. Processes must be
            spawned, not forked.
        devices: As for `solve`.
    """
    (found,) = _search_and_review(
        single=problem,
        method=method,
        starts=starts,
        seed=seed,
        max_evaluations=max_evaluations,
        time_limit=time_limit,
        start=start,
        tol=tol,
        route_set=route_set,
        route_tol=route_tol,
        throw=throw,
        callback=callback,
        executor=executor,
        devices=devices,
    )
    assert found is not None
    return found.design


def trade_off(
    problem: Problem,
    metric: MetricSpec,
    bounds: Sequence[float],
    *,
    method: Method = "auto",
    starts: int | None = None,
    seed: int = 0,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    start: Start = None,
    tol: float | None = None,
    route_set: str | None = None,
    route_tol: float | None = None,
    throw: bool = False,
    callback: Callback | None = None,
    executor: Executor | None = None,
    devices: Devices = None,
) -> Front:
    """Optimise at each of several `bounds` on `metric`. The other arguments are `optimize`'s.

    The bounds replace the problem's own on that metric, and are maxima unless that is a minimum.
    Where it has none they are floors on a metric of which more is better, such as `class_gain`,
    and otherwise maxima. The metric `"max_links"` sweeps a toll's number of links.

    Each bound is a task for the executor, with its own `max_evaluations`; `time_limit` is for all.
    Where a tighter bound has the better design, the search goes on from that, so the front never
    bends back. A bound that cannot be met gives a design that is not `feasible`. The callback's
    rows also say which `problem` of the `problems` they belong to.
    """
    sweep = Sweep(problem, metric, bounds)
    found = _search_and_review(
        swept=sweep.problems(),
        method=method,
        starts=starts,
        seed=seed,
        max_evaluations=max_evaluations,
        time_limit=time_limit,
        start=start,
        tol=tol,
        route_set=route_set,
        route_tol=route_tol,
        throw=throw,
        callback=callback,
        executor=executor,
        devices=devices,
    )
    return sweep.front(found)


def optimize_and_sweep(
    problem: Problem, metric: MetricSpec, bounds: Sequence[float], **options: Any
) -> tuple[Design, Front | None]:
    """`optimize` and `trade_off` on one route set. Ctrl-C before the sweep leaves no front."""
    sweep = Sweep(problem, metric, bounds)
    found, *swept = _search_and_review(problem, sweep.problems(), **options)
    assert found is not None
    return found.design, sweep.front(swept) if any(swept) else None


def _search_and_review(
    single: Problem | None = None,
    swept: Sequence[Problem] = (),
    *,
    method: Method = "auto",
    starts: int | None = None,
    seed: int = 0,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    start: Start = None,
    tol: float | None = None,
    route_set: str | None = None,
    route_tol: float | None = None,
    throw: bool = False,
    callback: Callback | None = None,
    executor: Executor | None = None,
    devices: Devices = None,
) -> list[Reviewed | None]:
    """The design of the `single` problem, and then those of the `swept`, from tightest to loosest.

    A problem has `None` if Ctrl-C came before its search.
    """
    if time_limit is not None and not time_limit > 0:
        raise InputError(bad_value("time_limit", time_limit, "a number of seconds above zero"))
    if executor is not None and devices is not None:
        words = "devices split one solve and an executor runs many. Give only one."
        raise InputError(Message("design_devices_and_executor", words))
    deadline = time.time() + (time_limit or np.inf)
    options = Options(method_of(method), starts, seed, max_evaluations, deadline)
    solving = Solving(tol, devices, call_id=uuid.uuid4().hex)

    problems = list(swept) if single is None else [single, *swept]
    callbacks = callbacks_of_sweep(callback, len(problems))
    requests = []
    for given, own_callback in zip(problems, callbacks, strict=True):
        problem = _on_routes(given, start, route_set, route_tol)
        history = History(problem.sign, own_callback)
        loosens_previous = given in swept[1:]
        requests.append(Request(problem, _first_start(problem, start), history, loosens_previous))

    with deferred_interrupt() as check_interrupt:
        found = review(search_in_rounds(requests, options, solving, executor, check_interrupt))
    for design in (each.design for each in found if each is not None):
        if throw and not design.feasible and not design.interrupted:
            raise ConvergenceError(design.message)
    return found


def _on_routes(
    problem: Problem, start: Start, route_set: str | None, route_tol: float | None
) -> Problem:
    """The problem with these settings, and with the routes that its `start` has grown."""
    settings = {"route_set": route_set, "route_tol": route_tol}
    given = {name: value for name, value in settings.items() if value is not None}
    if given:
        problem = replace(problem, model=problem.model.replace(**given))
    ours = problem.base_model
    theirs = start.model if isinstance(start, Design) else start
    if isinstance(theirs, Model) and can_grow(ours) and theirs.choice_set.growth:
        with suppress(InputError):  # a start on another kind of routes gives only its values
            return problem.on(shared_routes([ours, theirs]))
    return problem


def _first_start(problem: Problem, start: Start) -> np.ndarray:
    space = problem.space
    if start is None:
        return least_change(problem)
    if isinstance(start, Design):
        has_same_variables = start.problem.space.key == space.key
        start = start.values if has_same_variables else start.model
    if isinstance(start, Model):
        start = space.values_in(start, problem.base_model)
    x = space.row_of(start)
    if not np.isfinite(x).all():
        words = "start holds values that are not finite. Give numbers."
        raise InputError(Message("start_not_finite", words))
    return np.clip(x, space.lower, space.upper)
