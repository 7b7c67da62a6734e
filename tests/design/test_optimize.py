import dataclasses
import signal
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import brentq, minimize_scalar
from truth import TWO_CLASSES, grid

import jaxnet as jn
from jaxnet.design import history

# Ten trips choose between a road of time 1 + flow / 5 and one that always takes 3.
PIGOU = jn.Model(
    jn.Network([1, 1], [2, 2], [1.0, 3.0], 5.0, delay=jn.BPR([1, 0], 1)),
    [1],
    [2],
    [10.0],
    route_choice=jn.Logit(2.0),
)
TOLL = jn.Problem(PIGOU, [jn.Toll([1], max=5)], maximize="social_welfare")


def on_the_fast_road(toll):
    return brentq(lambda x: x - 10 / (1 + np.exp(2 * (x / 5 + toll - 2))), 0, 10)


def test_the_best_toll_is_the_marginal_cost():
    design = jn.optimize(TOLL)
    assert design.converged and design.feasible
    assert design.values[0][0] == pytest.approx(brentq(lambda t: t - on_the_fast_road(t) / 5, 0, 5))
    assert (
        design.objective == design.metrics["social_welfare"] > design.base_metrics["social_welfare"]
    )
    assert design.model.toll.tolist() == [[design.values[0][0], 0]]
    assert len(design.history["objective"]) == len(design.path) == design.evaluations


CAPPED = dataclasses.replace(TOLL, constraints=[jn.Constraint("revenue", max=3.0)])


@pytest.mark.parametrize(
    ("method", "accuracy"),
    [
        ("slsqp", 1e-5),
        ("augmented_lagrangian", 1e-4),
        ("annealing", 1e-3),
        pytest.param("adam", 1e-2, marks=pytest.mark.slow),
        pytest.param("jaxopt", 1e-3, marks=pytest.mark.slow),
        pytest.param(optax.lbfgs(), 1e-3, id="optax-lbfgs", marks=pytest.mark.slow),
    ],
)
def test_every_method_stops_at_a_constraint_that_binds(method, accuracy):
    design = jn.optimize(CAPPED, method=method, starts=1, max_evaluations=1500)
    assert design.metrics["revenue"] <= 3.0 * (1 + 1e-6)
    expected = brentq(lambda t: t * on_the_fast_road(t) - 3, 0, 1)
    assert design.values[0][0] == pytest.approx(expected, abs=accuracy)


@pytest.mark.parametrize("method", ["slsqp", "augmented_lagrangian"])
def test_an_equality_is_met(method):
    exactly = dataclasses.replace(TOLL, constraints=jn.Constraint("revenue", min=3.0, max=3.0))
    design = jn.optimize(exactly, method=method, starts=1)
    assert design.feasible and design.metrics["revenue"] == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_bound_of_zero_binds_in_any_unit(unit):
    constraint = jn.Constraint(lambda eq: unit * (jn.revenue(eq) - 6 * eq.toll[0, 0]), min=0)
    design = jn.optimize(dataclasses.replace(TOLL, constraints=constraint), start=[0.1], starts=1)
    assert design.values[0][0] == pytest.approx(
        brentq(lambda t: on_the_fast_road(t) - 6, 0, 1), rel=1e-4
    )


def test_a_signal_during_a_host_callback_keeps_the_search():
    def welfare(eq):
        jax.debug.callback(lambda _: len(rows) == 2 and signal.raise_signal(signal.SIGINT), eq.gap)
        return jn.social_welfare(eq)

    rows = []
    design = jn.optimize(dataclasses.replace(TOLL, maximize=welfare), callback=rows.append)
    assert design.interrupted and design.evaluations == 3
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_an_infeasible_problem_says_what_fails_and_by_how_much():
    greedy = dataclasses.replace(TOLL, constraints=[jn.Constraint("revenue", min=50.0)])
    most = -minimize_scalar(lambda t: -t * on_the_fast_road(t), bounds=(0, 5)).fun
    design = jn.optimize(greedy, throw=False, starts=2)
    assert not design.feasible
    assert design.violations == {"revenue >= 50": pytest.approx(50 - most, rel=1e-4)}
    with pytest.raises(jn.ConvergenceError, match="fails revenue >= 50 by 4"):
        jn.optimize(greedy, starts=1)


def test_ctrl_c_returns_the_best_so_far_and_a_design_starts_another():
    def interrupt(row):
        if row["evaluation"] == 3:
            raise KeyboardInterrupt

    cut = jn.optimize(TOLL, callback=interrupt)
    assert cut.interrupted and not cut.converged and cut.evaluations == 3
    assert cut.objective == pytest.approx(max(cut.history["objective"]))
    resumed = jn.optimize(TOLL, start=cut, max_evaluations=2)
    assert resumed.history["objective"][0] == pytest.approx(cut.objective)
    assert not resumed.converged and "all its 2 evaluations" in resumed.message


def test_a_front_trades_welfare_for_its_bound():
    front = jn.trade_off(CAPPED, "revenue", [4.0, 1.0, 2.0, 100.0], starts=1)
    np.testing.assert_allclose(front.achieved[:3], [4, 1, 2], rtol=1e-4)
    assert np.argsort(front.objectives).tolist() == [1, 2, 0, 3]


@pytest.mark.parametrize("method", ["slsqp", "augmented_lagrangian"])
def test_a_maximum_over_pairs_is_minimised_at_its_kink(method):
    # Two separate roads share a budget of 4; the worse ratio is least where both are equal.
    network = jn.Network([1, 3], [2, 4], 1.0, [2.0, 5.0], delay=jn.BPR(1, 1))
    model = jn.Model(network, [1, 3], [2, 4], [4.0, 5.0], route_choice=jn.Logit(1.0))
    problem = jn.Problem(
        model,
        [jn.Capacity(max=4, unit_cost=1)],
        minimize="max_cost_ratio",
        constraints=[jn.Constraint("investment", max=4)],
    )
    first = brentq(lambda y: (1 + 4 / (2 + y)) / 3 - (1 + 5 / (9 - y)) / 2, 0, 4)
    design = jn.optimize(problem, method=method, starts=1)
    np.testing.assert_allclose(design.values[0], [first, 4 - first], atol=2e-3)


def test_variables_add_to_the_model():
    model = grid(classes=TWO_CLASSES, toll=1.0)
    variables = [
        jn.Toll([3, 1], by_class=True),
        jn.Toll([1, 2], shared=True, per="length", classes=["truck"]),
        jn.Capacity([5, 6], unit_cost=[2, 3], cost_power=2),
    ]
    problem = jn.Problem(model, variables, minimize="total_travel_time", toll_cost=0.5)
    designed = problem.apply([jnp.array([[1, 2], [3, 4]]), jnp.array([10]), jnp.array([2, 1])])
    length = np.asarray(model.network.length)
    expected = [[3, 1, 2, 1], [5 + 10 * length[0], 1 + 10 * length[1], 4, 1]]
    np.testing.assert_allclose(designed.toll[:, :4], expected)
    np.testing.assert_allclose(
        (designed.network.capacity - model.network.capacity)[3:7], [0, 2, 1, 0]
    )
    assert designed.investment == 2 * 4 + 3 * 1 and designed.scheme_cost == 3 * 0.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"maximize": "social_welfar"}, "Did you mean 'social_welfare'"),
        ({"minimize": "revenue"}, "either minimize or maximize"),
        ({"variables": [jn.Toll([9])]}, "no link 9"),
        ({"variables": [jn.Toll(min=2, max=1)]}, "min is above its max for links 1, 2"),
        ({"variables": [jn.Capacity(min=-5)]}, "take away all the capacity"),
        ({"variables": [jn.Capacity(unit_cost=[1, np.nan])]}, "unit_cost is blank for links 2"),
        ({"variables": [jn.TransitTax()]}, "needs transit lines"),
        ({"metric_options": {"acceptance": {"scael": 1}}}, "Did you mean 'scale'"),
    ],
)
def test_a_bad_problem_is_named(changes, message):
    with pytest.raises(jn.InputError, match=message):
        dataclasses.replace(TOLL, **changes)


def test_two_classes_from_no_tolls_reach_the_optimum_on_a_grid():
    classes = [jn.TravelClass("low", 1.0), jn.TravelClass("high", 3.0)]
    model = jn.Model(PIGOU.network, [1], [2], [[7.0], [4.0]], classes=classes)
    problem = jn.Problem(model, [jn.Toll([1], by_class=True, max=6)], maximize="social_welfare")
    tolls = np.linspace(0, 6, 13)
    on_grid = max(
        jn.social_welfare(jn.solve(problem.apply(np.array([a, b])))) for a in tolls for b in tolls
    )
    assert jn.optimize(problem, starts=1).objective >= on_grid - 1e-6
    first, second = (jn.optimize(problem, starts=4, seed=1) for _ in range(2))
    np.testing.assert_array_equal(first.path, second.path)


def test_a_sweep_tells_the_time_left_for_all_its_problems(monkeypatch):
    rows, clock = [], iter([0, 4, 10, 30, 32, 35])
    monkeypatch.setattr(history, "time", SimpleNamespace(time=lambda: next(clock)))
    hear = history.callbacks_of_sweep(rows.append, 3)
    for round_, problem in [(1, 0), (1, 1), (1, 2), (2, 0), (2, 1)]:
        hear[problem]({"round": round_})
    np.testing.assert_equal([row["seconds_left"] for row in rows], [np.nan, 20, 15, np.nan, 10])
    assert [row["problem"] for row in rows] == [1, 2, 3, 1, 2]
