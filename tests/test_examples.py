"""Each script in examples/, against answers that are worked out here or were computed apart."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar, root
from scipy.special import logsumexp, softmax
from scipy.stats import norm
from truth import approx, efficient_routes

import jaxnet as jn

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"

slow = pytest.mark.slow
both_sizes = pytest.mark.parametrize("size", ["--quick", pytest.param("", marks=slow, id="full")])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs an example as a script in an empty folder, and gives its variables."""

    def run_script(name, arguments=""):
        script = str(EXAMPLES / f"{name}.py")
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", [script, *arguments.split()])
        variables = runpy.run_path(script, run_name="__main__")
        printed = capsys.readouterr().out
        assert printed and not re.search(r"\bnan\b", printed)
        return SimpleNamespace(**variables)

    return run_script


def test_every_example_is_tested():
    tested = re.findall(r'\brun\("(\w+)"', Path(__file__).read_text("utf-8"))
    assert set(tested) == {script.stem for script in EXAMPLES.glob("*.py")}


def bpr_times(network, flow):
    free_flow_time, capacity = np.asarray(network.free_flow_time), np.asarray(network.capacity)
    b, power = np.asarray(network.delay.b), np.asarray(network.delay.power)
    return free_flow_time * (1 + b * (np.asarray(flow) / capacity) ** power)


def test_c_logit_grows_and_passes_its_checks(run):
    script = run("c_logit")
    model = script.model
    eq, time = jn.solve(model), np.asarray(model.network.free_flow_time)
    uses = model.routes.incidence().toarray()
    shared = uses * time @ uses.T
    likeness = shared / np.sqrt(np.outer(shared.diagonal(), shared.diagonal()))
    weight = np.exp(-0.4 * uses @ bpr_times(model.network, eq.flow)) / likeness.sum(axis=1)
    assert len(uses) == 3 and eq.flow == approx(1200 * weight @ uses / weight.sum())
    assert script.checks.passed


def welfare_on_two_bridges(toll, choice):
    """With the demand of `constant_elasticity.py`. Probit has a closed form for two routes."""

    def residual_and_pair_cost(flow):
        cost = np.array([10, 13]) * (1 + 0.15 * (flow / [600, 900]) ** 4) + [toll, 0]
        if choice == "logit":
            pair_cost = -logsumexp(-0.5 * cost) / 0.5
            imbalance = flow[0] - flow.sum() * softmax(-0.5 * cost)[0]
        elif choice == "probit":
            spread = np.sqrt(4 + 4)  # of the difference between the two errors
            lead = (cost[1] - cost[0]) / spread
            pair_cost = cost @ norm.cdf([lead, -lead]) - spread * norm.pdf(lead)
            imbalance = flow[0] - flow.sum() * norm.cdf(lead)
        else:
            pair_cost, imbalance = cost[0], cost[0] - cost[1]
        return [imbalance, flow.sum() - 1500 * (pair_cost / 14) ** -0.6], pair_cost

    flow = root(lambda flow: residual_and_pair_cost(flow)[0], [750, 750], tol=1e-13).x
    _, pair_cost = residual_and_pair_cost(flow)
    return 1500 * 14 * (1 - (pair_cost / 14) ** 0.4) / 0.4 + toll * flow[0]


def test_constant_elasticity_has_the_welfare_and_gradients_worked_by_hand(run):
    script = run("constant_elasticity")
    assert list(script.gains) == ["logit", "probit", "deterministic"]
    for name, choice in script.choices.items():
        above, below = (welfare_on_two_bridges(toll, name) for toll in (1e-4, -1e-4))
        assert script.gains[name] == approx((above - below) / 2e-4, rel=1e-5), name

        above, below = (float(script.welfare(toll, choice)) for toll in (1.001, 0.999))
        assert above == approx(welfare_on_two_bridges(1.001, name)), name
        slope = jax.grad(script.welfare)(1.0, choice)
        assert slope == approx((above - below) / 0.002, rel=1e-5), name


def test_the_speed_limit_has_true_gradients_and_meets_its_constraint(run):
    script = run("speed_limit")
    problem, design = script.problem, script.design

    def hours(limits):
        return jn.total_travel_time(jn.solve(problem.apply(limits)))

    limits = np.array([35.0, 30.0])
    differences = [(hours(limits + h) - hours(limits - h)) / 2e-3 for h in 1e-3 * np.eye(2)]
    assert_allclose(jax.grad(hours)(limits), differences, rtol=1e-6)

    assert design.base.flow[:2].sum() > 1500
    assert design.equilibrium.flow[:2].sum() == pytest.approx(1000, rel=1e-4)
    assert_allclose(design.base.model.network.free_flow_time, [4.8, 6, 8])

    # The village's 1,000 fix the bypass's cost, so each split of them needs one pair of limits.
    bypass = 8 * (1 + 0.15 * (1500 / 2400) ** 4)
    flow = np.linspace([1, 999], [999, 1], 20_000)
    time = bypass - np.log(flow / 1500) / 0.5
    speed = 60 * np.array([[4, 5]]) * (1 + 0.15 * (flow / [900, 500]) ** 4) / time
    allowed = ((speed >= 20) & (speed <= 50)).all(axis=1)
    least = (flow * time).sum(axis=1)[allowed].min() + 1500 * bypass
    assert design.objective == pytest.approx(least, rel=1e-4)


def welfare_in_the_city(model, toll):
    """Logit welfare by hand, at flows that are first shown to be an equilibrium."""
    eq = jn.solve(model.replace(toll=toll))
    uses, pair = eq.model.routes.incidence(), eq.model.routes.pair
    time = bpr_times(model.network, eq.flow)
    loaded, surplus = 0, 0
    for trips, offered, value_of_time, theta in zip(
        np.asarray(model.trips), eq.model.routes.offered, [0.15, 0.4], [5, 2.5], strict=True
    ):
        weight = offered * np.exp(-theta * (uses @ (value_of_time * time + toll)))
        total = np.bincount(pair, weight)
        loaded += uses.T @ (trips[pair] * weight / total[pair])
        surplus += trips @ np.log(total) / theta
    assert_allclose(eq.flow, loaded, rtol=1e-6, atol=1e-4)
    return surplus + toll @ loaded


@both_sizes
def test_no_nearby_prices_beat_those_of_the_cordon_and_the_arterials(run, size, tmp_path):
    script = run("cordon", size)
    model = script.design.base.model
    columns, length = model.network.columns, np.asarray(model.network.length)
    charged = np.array([columns["cordon"] == 1, length * (columns["link_type"] == "arterial")])
    prices = np.array([script.cordon, script.per_km])

    best = welfare_in_the_city(model, prices @ charged)
    assert script.gain == approx(best - welfare_in_the_city(model, 0 * length)) and script.gain > 1
    flow = np.asarray(script.design.equilibrium.flow)
    assert script.design.metrics["revenue"] == approx(prices @ charged @ flow)
    for nearby in prices + np.array([(-0.02, 0), (0.02, 0), (0, -0.005), (0, 0.005)]):
        if (nearby >= 0).all():
            assert welfare_in_the_city(model, nearby @ charged) < best
    assert (tmp_path / "results/cordon/summary.json").exists()


@slow
@both_sizes
def test_batches_of_charges_and_days_give_what_each_does_alone(run, size):
    script = run("uncertain_demand", size)
    model, no_tolls = script.model, np.zeros(script.model.network.n_links)
    alone = [welfare_in_the_city(model, charge * script.cordon) for charge in script.charges]
    assert_allclose(script.by_charge, alone, rtol=1e-8)

    days = [model.replace(trips=trips) for trips in script.days]
    untolled = np.array([welfare_in_the_city(day, no_tolls) for day in days])
    for goal, n_worst in {"mean": 16, "worst quarter": 4}.items():
        tolled = [welfare_in_the_city(day, np.asarray(script.tolls[goal])) for day in days]
        gain = np.sort(tolled - untolled)[:n_worst].mean()
        assert script.gains[goal] == approx(gain, rel=1e-5) and gain > 0


@slow
@both_sizes
def test_calibration_recovers_the_city_that_the_counts_came_from(run, size):
    script = run("calibration", size)
    assert script.found.factors["theta"] == approx(0.6, rel=0.1)
    assert script.after.rmse < script.before.rmse

    # The usual standard of a good fit is a GEH under 5 on 85% of links. These were never counted.
    true_flow = script.flow[script.others]
    before, after = (
        np.asarray(eq.flow)[script.others] for eq in (script.found.before, script.found.equilibrium)
    )
    geh = np.sqrt(2 * (after - true_flow) ** 2 / (after + true_flow + 1e-9))
    assert np.mean(geh < 5) >= 0.85
    assert script.missed < np.sqrt(np.mean((before - true_flow) ** 2))


@both_sizes
def test_najmi_waller_and_rashidis_indicators_add_up(run, size):
    script = run("najmi_waller_rashidi", size)
    table, network = script.table, script.model.network
    length, is_transit = np.asarray(network.length), network.columns["mode"] == "transit"

    for label, eq in script.equilibria.items():
        row, flow = table[label], np.asarray(eq.flow)
        assert row["total travel time"] == approx(flow @ bpr_times(eq.model.network, flow))
        share = (flow * length)[is_transit].sum() / (flow @ length)
        assert row["transit share of distance, %"] == approx(100 * share)
        # Travellers bear the system's cost and the operator's prices, less the base subsidy.
        base_subsidy = (0.4 * length).round(3)[is_transit] @ flow[is_transit]
        transfers = row["tolls"] - row["subsidies"] - base_subsidy
        assert row["cost to travellers"] == approx(row["cost to the system"] + transfers)
        spent = row["investment, car"] + row["investment, transit"]
        if label in ("UE", "SO"):
            assert spent == row["tolls"] == row["subsidies"] == 0
        else:
            assert 0 <= spent <= 500_000 * (1 + 1e-6)
            assert row["tolls"] >= 0 >= row["subsidies"]
            assert (flow <= np.asarray(eq.model.network.capacity) * (1 + 1e-6)).all()
    assert table["SO"]["cost to the system"] < table["UE"]["cost to the system"]

    def spread_of_congestion(eq):
        pace = bpr_times(eq.model.network, eq.flow) / length
        return np.abs(pace - pace.mean()).sum()

    designed, base = script.equilibria["Obj1"], script.design.base
    assert spread_of_congestion(designed) < spread_of_congestion(base)


@slow
@both_sizes
def test_connors_sumalee_and_watlings_tolls_are_those_of_exact_quadrature(run, size, tmp_path):
    """Mendell and Elston's method is within 0.01 of quadrature in welfare, and 0.06 in a toll."""
    script = run("connors_sumalee_watling", size)
    exact = {
        "Equal values of time, equal trips": ([2.1919, 2.1919], 5.559343),
        "Unequal values of time": ([2.8449, 4.2613], 7.710479),
    }
    for title, design in script.designs.items():
        _, _, cap, _ = script.SCENARIOS[title]
        assert design.metrics["theil"] <= cap * (1 + 1e-6)
        if title in exact:
            tolls, welfare = exact[title]
            assert design.values[0].ravel() == approx(tolls, abs=0.06)
            assert design.objective == approx(welfare, abs=0.01)
    # The contours that were drawn last are those of the last design, and nowhere beat it.
    assert script.welfare[script.theil <= script.cap].max() <= script.design.objective + 1e-6

    exact_front = {0.03: 7.522893, 0.05: 7.710479, 0.10: 7.970704, 0.12: 8.000831}
    front = dict(zip(np.round(script.front.bounds, 2), script.front.objectives, strict=True))
    for cap in [0.12] if size else exact_front:
        assert front[cap] == approx(exact_front[cap], abs=0.01)
    assert (np.diff(script.front.objectives) > 0).all()
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "connors_contours.png",
        "connors_front.png",
    }


def meng_and_yangs_costs(added_to_2, added_to_3):
    """The costs of both pairs of their Example 1. The first pair's two routes cost the same."""
    on_link_2 = 1 / (1 / (200 + added_to_2) + 2 / 400)
    first = 2.25 + (400 - on_link_2) / 400
    second = 1 + 300 / (400 + added_to_3) + 0.5 + (300 + on_link_2) / 400
    return first, second


@slow
def test_meng_and_yangs_four_models_reach_the_best_of_a_fine_grid(run):
    assert meng_and_yangs_costs(0, 0) == approx([3.00, 3.25])  # as in the paper
    assert meng_and_yangs_costs(600, 50) == approx([2.85, 3.32], abs=0.005)
    added_to_2, share_of_the_rest = np.meshgrid(np.linspace(0, 600, 6001), np.linspace(0, 1, 101))
    first, second = meng_and_yangs_costs(added_to_2, share_of_the_rest * (700 - added_to_2) / 20)
    time, ratio = 400 * first + 300 * second, np.maximum(first / 3, second / 3.25)

    script = run("meng_yang")
    assert [script.least, script.most] == approx([ratio.min(), ratio.max()], rel=1e-4)
    for cap, design in zip(script.front.bounds, script.front.designs, strict=True):
        assert design.objective == approx(time[ratio <= cap].min(), rel=1e-4)
    for weight, design in script.m4.items():
        goal = weight * time / (400 * 3 + 300 * 3.25) + (1 - weight) * ratio
        assert design.objective == approx(goal.min(), rel=1e-4)


@slow
@both_sizes
def test_yings_prices_are_the_first_best_and_his_line_is_lost_at_the_fold(run, size):
    script = run("ying", size)
    for eq in (script.found, script.marginal):  # from separate NumPy code
        assert jn.social_welfare(eq) == approx(-32_558.3104, abs=1e-3)
        assert eq.transit_trips.sum() == approx(1336.2114, abs=0.05)
    assert script.marginal.model.demand.tax[0] == approx(-0.321115, abs=1e-3)

    network = script.model.network
    routes = efficient_routes(script.model, 0)
    uses = np.array([np.isin(np.arange(network.n_links), route) for route in routes])

    def fixed_cost_that_leaves(riders):
        """Logit's split between the modes, solved for the line's fixed cost."""
        drivers = 2000 - riders

        def utility(flow):
            return -0.5 * uses @ bpr_times(network, flow)

        even = drivers * uses.mean(axis=0)
        flow = root(lambda flow: flow - drivers * softmax(utility(flow)) @ uses, even, tol=1e-13).x
        line_cost = -logsumexp(utility(flow)) / 0.5 - np.log(riders / drivers) / 0.3
        return riders * (line_cost - 0.002 * riders - 14)

    fold = minimize_scalar(lambda riders: -fixed_cost_that_leaves(riders), bounds=(33, 1060))

    def riders_between(fewest, most, fixed_cost):
        return brentq(lambda riders: fixed_cost_that_leaves(riders) - fixed_cost, fewest, most)

    running = [fixed_cost for fixed_cost, riders in script.stable if riders > 0]
    assert running == [fixed_cost for fixed_cost, _ in script.stable if fixed_cost < -fold.fun]
    for (fixed_cost, many), (_, few) in zip(script.stable, script.unstable, strict=False):
        assert many == approx(riders_between(fold.x, 1999, fixed_cost), rel=1e-6)
        assert few == approx(riders_between(1, fold.x, fixed_cost), rel=1e-6)
