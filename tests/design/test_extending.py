"""Variables, methods and metrics in a user's own script, and what is compiled for them."""

import dataclasses
import sys
from types import ModuleType

import jax
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxnet as jn

NETWORK = jn.Network([1, 1], [2, 2], [1.0, 3.0], 5.0, delay=jn.BPR([1, 0], 1))
PIGOU = jn.Model(NETWORK, [1], [2], [10.0], route_choice=jn.Logit(2.0))
TOLL = jn.Problem(PIGOU, [jn.Toll([1], max=5)], maximize="social_welfare")


def best_toll(trips=10):
    def flow(toll):
        return brentq(lambda x: x - trips / (1 + np.exp(2 * (x / 5 + toll - 2))), 0, trips)

    return brentq(lambda toll: toll - flow(toll) / 5, 0, 5)


class Own(jn.Variable):
    def __init__(
        self, limits=(0.0, 1.0), change=lambda model, v: model.replace(toll=v * np.ones(2))
    ):
        self.limits, self.change = limits, change

    def bounds(self, model):
        return self.limits

    def apply(self, model, values):
        return self.change(model, values)


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (Own, "not a Variable"),
        (Own(limits=3.0), r"Own.bounds must return \(lower, upper\)"),
        (Own(limits=(2, 1)), "lower bound of 2 and an upper one of 1"),
        (Own(change=lambda model, v: None), "Own.apply returned a NoneType"),
        (Own(change=lambda model, v: model), "does not depend on the values"),
        (Own(change=lambda model, v: model.replace(toll=np.exp(v))), "Use jax.numpy"),
        (Own(change=lambda m, v: m.replace(toll=v, demand=jn.Linear(1))), "only its numbers"),
    ],
)
def test_a_variable_that_breaks_its_contract_is_told_how(variable, message):
    with pytest.raises(jn.InputError, match=message):
        dataclasses.replace(TOLL, variables=[variable])


class Compass(jn.SearchMethod):
    """Steps along each axis, and halves the step when none gains."""

    def search(self, evaluator, start):
        y, step, least = start, 1.0, evaluator.objective(start)
        while step > 1e-4:
            moves = step * np.vstack([np.eye(len(y)), -np.eye(len(y))])
            trials = np.clip(y + moves, evaluator.lower, evaluator.upper)
            values = [evaluator.objective(trial) for trial in trials]
            if min(values) < least:
                y, least = trials[np.argmin(values)], min(values)
            else:
                step /= 2
        return True


def test_a_users_method_finds_the_optimum_within_the_searchs_limits():
    design = jn.optimize(TOLL, method=Compass())
    assert design.converged and design.values[0][0] == pytest.approx(best_toll(), abs=1e-3)
    cut = jn.optimize(TOLL, method=Compass(), max_evaluations=5)
    assert cut.evaluations == 5 and not cut.converged


class Doing(jn.SearchMethod):
    def __init__(self, act):
        self.act = act

    def search(self, evaluator, start):
        return self.act(evaluator, start)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (Compass, "an instance of a subclass"),
        (Doing(lambda evaluator, y: y), "Doing.search returned a ndarray"),
        (Doing(lambda evaluator, y: evaluator.objective([y, y])), "one row at a time"),
    ],
)
def test_a_method_that_breaks_its_contract_is_told_how(method, message):
    with pytest.raises(jn.InputError, match=message):
        jn.optimize(TOLL, method=method)


def test_a_time_limit_ends_a_search_that_would_never_end():
    def wander(evaluator, y):
        while True:
            evaluator.objective(evaluator.rng.uniform(evaluator.lower, evaluator.upper))

    rows = []
    design = jn.optimize(
        TOLL, method=Doing(wander), time_limit=0.3, max_evaluations=10**9, callback=rows.append
    )
    assert not design.converged and "time limit" in design.message
    assert design.objective == pytest.approx(rows[-1]["best"])
    assert all(0 <= row["seconds_left"] <= 0.3 for row in rows[3:])


def test_other_bounds_and_trips_neither_trace_nor_compile():
    def problem(trips, most, cap):
        return jn.Problem(
            PIGOU.replace(trips=[trips]),
            [jn.Toll([1], max=most)],
            maximize="social_welfare",
            constraints=[jn.Constraint("revenue", max=cap)],
        )

    def note(event, _, fun_name="", **more):
        events.append((event, fun_name))

    jn.optimize(problem(10, 5, 100), starts=2)
    events = []
    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        design = jn.optimize(problem(12, 4, 90), starts=2)
        second = list(events)
        jax.jit(lambda x: x + 1)(1)
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert second == [] and events
    assert design.values[0][0] == pytest.approx(best_toll(12), rel=1e-5)


def test_a_users_function_is_traced_afresh_in_each_call(monkeypatch):
    config = ModuleType("config")
    monkeypatch.setitem(sys.modules, "config", config)

    def miss(eq):
        return (eq.toll[0, 0] - config.WEIGHT) ** 2

    problem = jn.Problem(PIGOU, [jn.Toll([1], max=5)], minimize=miss)
    for config.WEIGHT in (1.0, 2.0):
        design = jn.optimize(problem, starts=1)
        assert design.values[0][0] == pytest.approx(config.WEIGHT, abs=1e-4)
        assert design.objective == pytest.approx(0, abs=1e-8)


def test_a_kept_program_does_not_see_later_changes_to_the_users_weights():
    weights = {"social_welfare": 1.0, "revenue": 1e-9}
    jn.optimize(dataclasses.replace(TOLL, maximize=weights), starts=1)
    same_weights, weights["revenue"] = dict(weights), 50.0
    renamed = jn.Model(  # so that the first problem's program is traced again
        NETWORK, [1], [2], [10.0], classes=[jn.TravelClass("drivers")], route_choice=jn.Logit(2.0)
    )
    problem = jn.Problem(renamed, TOLL.variables, maximize=same_weights)
    assert jn.optimize(problem, starts=1).values[0][0] == pytest.approx(best_toll(), rel=1e-5)


def test_a_problem_can_be_stated_and_applied_under_grad():
    def toll(model):
        return dataclasses.replace(TOLL, model=model).apply([1.0]).toll.sum()

    assert jax.grad(toll)(PIGOU).toll.tolist() == [[1, 1]]
