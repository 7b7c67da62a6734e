import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares, minimize_scalar
from truth import TWO_CLASSES, approx, grid

import jaxnet as jn
from jaxnet.calibration.counts import errors, geh
from jaxnet.calibration.misfit import Misfit, loss
from jaxnet.calibration.parameters import factors_for
from jaxnet.errors import has_code
from jaxnet.io.counts import read_counts
from jaxnet.io.reading import Reading

pytestmark = pytest.mark.filterwarnings("ignore::jaxnet.InputWarning")

LOGIT = grid(classes=TWO_CLASSES).replace(preload=1.0)
WARDROP = LOGIT.replace(route_choice=jn.Deterministic(), pce=1.0)
WRONG = np.random.default_rng(0).lognormal(0, 0.3, (2, 5))


def counted(truth, links=slice(None)):
    seen = np.asarray(jn.solve(truth).flow + truth.network.preload)
    return {"link": truth.network.link_ids[links], "count": seen[links]}


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def one_road():
    return jn.Model(jn.Network([1, 2], [2, 1], 1.0, 100.0), [1], [2], [100.0])


def test_errors_by_hand():
    # GEH is 0, √(2 × 50² / 250) = 4.47 and √(2 × 50² / 50) = 10.
    found = errors(np.array([0.0, 150, 0]), np.array([0.0, 100, 50]))
    assert found == approx([(5000 / 3) ** 0.5, 2 / 3, (20**0.5 + 10) / 3])


@pytest.mark.parametrize("weight", [0.0, 0.5, 10.0])
def test_one_road_weighs_its_count_against_its_trips(weight):
    def objective(z):
        flow = 100 * np.exp(z)
        return 2 * (flow - 150) ** 2 / (flow + 150) + weight * 100 * z**2

    best = minimize_scalar(objective)
    found = jn.calibrate(one_road(), {1: 150}, regularisation=weight)
    assert found.model.trips[0, 0] == approx(100 * np.exp(best.x), rel=1e-5)
    assert found.converged and found.held_out is None
    assert found.fitted.before.rmse == approx(50)
    assert found.trips_moved == approx(np.expm1(best.x), rel=1e-4)


@pytest.mark.parametrize("model", [WARDROP, LOGIT], ids=["wardrop", "logit"])
def test_it_reaches_the_minimum_that_differences_find(model):
    counts = counted(model.replace(trips=model.trips * WRONG))
    prior, count = np.asarray(model.trips), counts["count"]

    def residuals(z):
        flow = jn.solve(model.replace(trips=prior * np.exp(z.reshape(2, 5)))).flow + 1
        misses = (flow - count) * np.sqrt(2 / (flow + count))  # each is under 5
        return np.r_[misses, (0.1 * prior.ravel()) ** 0.5 * z]

    best = least_squares(residuals, np.zeros(10), diff_step=1e-5)
    found = jn.calibrate(model, counts, hold_out=0, regularisation=0.1)
    z = np.log(found.model.trips / prior).ravel()
    assert np.sum(residuals(z) ** 2) == approx(2 * best.cost, rel=2e-3)


def test_the_loss_is_a_square_and_then_a_line():
    assert loss(np.array([-3.0, 5, 7, -105])).tolist() == [9, 25, 45, 1025]


def test_the_gradient_matches_differences_for_every_kind_of_count_and_unknown():
    random = np.random.default_rng(0)
    network = LOGIT.network
    onward = network.link_ids[network.from_node == network.to_node[0]]
    table = {
        "link": [*network.link_ids, 1, 1, "2+6", ""],
        "class": [""] * 24 + [each.name for each in TWO_CLASSES] + ["", ""],
        "from_link": [""] * 27 + [1],
        "to_link": [""] * 27 + [onward[-1]],
        "count": random.uniform(0, 20, 28),
        "time": np.where(np.arange(28) % 13 == 0, 2.5, np.nan),
    }
    counts = read_counts(reading := Reading(), table, LOGIT)
    reading.finish()
    model = LOGIT.listing(counts.turns)
    misfit = Misfit(model, counts, factors_for(model, ["theta", "capacity"]), 1e-12, lambda _: None)
    misfit.balance(misfit.first(np.zeros(12)), counts.given)
    point, weights = misfit.first(random.normal(0, 0.2, 12)), random.normal(size=(2, 28))

    def weighted(x):
        return np.sum(weights * misfit.at(x, point.equilibrium).residual)

    slopes = [(weighted(point.x + h) - weighted(point.x - h)) / 2e-5 for h in 1e-5 * np.eye(12)]
    np.testing.assert_allclose(point.pull_back(weights), slopes, rtol=1e-5, atol=1e-7)
    assert abs(point.residual[0]) == approx(geh(counts.modelled(point.equilibrium), counts.count))


def test_a_zero_that_proves_believable_is_fitted_after_all():
    model = jn.Model(jn.Network([1, 2], [2, 3], 1.0, 100.0), [1], [3], [60.0])
    found = jn.calibrate(model, {1: 0, 2: 40}, regularisation=0.0)
    best = minimize_scalar(lambda v: loss(geh(np.full(2, v), np.array([0, 40]))).sum(), (5, 30))
    assert found.suspect == [] and found.model.trips[0, 0] == approx(best.x, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(("path_size", "grown"), [(0.0, False), (0.0, True), (1.0, False)])
def test_counting_a_turn_keeps_the_models_routes(path_size, grown):
    model = grid(route_choice=jn.Logit(0.8, path_size=path_size))
    choked = model.network.capacity.at[6].set(1.0)  # so that a detour is worth taking
    model = model.replace(trips=6 * model.trips, capacity=choked)
    model = jn.adapt_routes(model) if grown else model
    assert bool(model.routes.growth) == grown
    network = model.network
    turns = np.argwhere(network.to_node[:, None] == network.from_node[None])[::7]
    assert jn.solve(model.listing(turns)).flow == approx(jn.solve(model).flow, rel=1e-6)


def test_a_turn_and_a_screenline_tell_pairs_apart():
    # Two streets from node 1 to 3, where the trips part for 2 and 4.
    network = jn.Network([1, 1, 3, 3], [3, 3, 2, 4], [5.0, 6, 5, 5], 1000.0)
    model = jn.Model(network, [1, 1], [2, 4], [600.0, 400.0])
    found = jn.calibrate(model, {"1+2": 1500, (1, 3, 2): 500}, regularisation=0.0)
    assert found.model.trips[0] == approx([500, 1000], rel=1e-3)


def test_the_ends_of_a_total_are_given_only_if_its_links_share_them(tmp_path):
    network = jn.Network([1, 1, 3, 3], [3, 3, 2, 4], [5.0, 6, 5, 5], 1000.0)
    model = jn.Model(network, [1, 1], [2, 4], [600.0, 400.0])
    found = jn.calibrate(model, {"1+2": 1000, (1, 3, 2): 600, "3+4": 1000}, regularisation=1.0)
    jn.save(found, tmp_path)
    rows = (tmp_path / "counts_fit.csv").read_text("utf-8").splitlines()[1:]
    assert [row.split(",")[1:3] for row in rows] == [["1", "3"], ["1", "2"], ["", ""]]


def test_it_recovers_theta_and_the_delay_with_the_trips():
    truth = LOGIT.replace(trips=1.1 * LOGIT.trips, theta=0.5, b=0.3)
    options = {"parameters": ["theta", "b"], "regularisation": 1e-6}
    found = jn.calibrate(LOGIT, counted(truth), **options)
    assert found.factors == pytest.approx({"theta": 0.5 / 0.8, "b": 2}, rel=0.03)
    assert found.model.route_choice.theta == approx([0.5, 0.5], rel=0.03)
    assert found.held_out.after.rmse < 0.01 * found.held_out.before.rmse


def test_counts_held_out_have_no_part_in_the_fit_or_in_its_regularisation():
    counts = counted(WARDROP.replace(trips=WARDROP.trips * WRONG))
    found = jn.calibrate(WARDROP, counts, max_steps=3)
    assert found.held.sum() == 4 and len(found.validation) > 1
    spoilt = jn.calibrate(
        WARDROP, counts | {"count": counts["count"] + 30 * found.held}, max_steps=3
    )
    np.testing.assert_array_equal(spoilt.model.trips, found.model.trips)
    assert spoilt.validation == found.validation
    missed = np.asarray(found.equilibrium.flow + 1 - counts["count"])
    assert found.held_out.after.rmse == approx(rmse(missed[found.held]))
    assert found.fitted.after.rmse == approx(rmse(missed[~found.held]))


def test_it_says_when_the_fit_should_not_be_trusted():
    flows = counted(WARDROP)
    held = np.arange(24) % 3 == 0
    counts = flows | {"count": np.where(held, 1, 4) * flows["count"], "held_out": held}
    with pytest.warns(jn.InputWarning) as issued:
        found = jn.calibrate(WARDROP, counts, regularisation=0.01, max_steps=2)
    said = " ".join(str(each.message) for each in issued)
    assert not found.converged and "ran out of steps" in said
    assert "met worse than before" in said and "cover the period of the trips" in said

    assert "Classes tie" not in said
    assert "Classes tie" in " ".join(jn.calibrate(WARDROP.replace(pce=[1, 2]), {2: 9}).warnings)

    said = " ".join(jn.calibrate(one_road(), {1: 110, 2: 60}).warnings)
    assert "No counts were held out" in said and "too few to choose" in said
    assert "No trips use the counted links 2," in said


def test_a_fit_steps_back_from_trips_that_have_no_equilibrium():
    model = one_road().replace(capacity=120.0, operator=jn.Operator(links="all"))
    found = jn.calibrate(model, {1: 150}, regularisation=0.0)
    assert 119 < found.model.trips[0, 0] <= 120 * (1 + 1e-6) and found.equilibrium.converged
    with pytest.raises(jn.ConvergenceError, match="capacit"):
        jn.calibrate(model.replace(capacity=50.0), {1: 150})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hold_out": 20}, "hold_out is 20. Make it a share"),
        ({"regularisation": float("nan")}, "regularisation is nan"),
        ({"max_steps": 10**9}, "from 1 to 100,000"),
        ({"parameters": ["theta"]}, "no parameter 'theta' to fit. Choose from: b, power, capacity"),
        ({"by": "mode"}, "no parameter that links have is fitted"),
        ({"parameters": "capacity", "by": "kind"}, "no column 'kind'"),
        ({"parameters": "powr"}, "Did you mean 'power'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jn.InputError, match=message):
        jn.calibrate(one_road(), {1: 150}, **options)


def test_a_parameter_of_zero_cannot_be_scaled():
    with pytest.raises(jn.InputError, match="b is zero"):
        jn.calibrate(one_road().replace(b=0.0), {1: 150}, parameters=["b"])


@pytest.mark.slow
def test_an_adaptive_set_gains_the_route_that_the_counts_call_for():
    # At free flow, and with the trips as given, no one would go round by node 3.
    network = jn.Network([1, 1, 3], [2, 3, 2], [10.0, 11.0, 1.0], 100.0)
    model = jn.Model(network, [1], [2], [50.0], route_choice=jn.Logit(1.0, route_set="adaptive"))
    found = jn.calibrate(model, {1: 130}, regularisation=0.0)
    flow, time = np.asarray(found.equilibrium.flow), np.asarray(found.equilibrium.time)
    assert found.converged and flow[0] == approx(130, rel=1e-4)
    assert flow[1] / flow[0] == approx(np.exp(time[0] - time[1] - time[2]))
    fixed = jn.calibrate(model.replace(route_set="fixed"), {1: 130}, regularisation=0.0)
    assert fixed.equilibrium.flow == approx([130, 0, 0], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        lambda: {"route_choice": jn.Probit(0.4, routes=jn.Routes(3)), "demand": jn.NoTravel(9.0)},
        lambda: {"demand": jn.Transit(0.3, 1.0, 0.05, 7.0)},
        lambda: {"route_choice": jn.Deterministic(), "demand": jn.Exponential(0.03)},
        lambda: {"route_choice": jn.SystemOptimum(), "delay": jn.Conical()},
        lambda: {"route_choice": jn.Deterministic(), "dtype": "float32"},
    ],
    ids=["probit", "transit", "elastic", "optimum", "float32"],
)
def test_other_models_recover_their_trips(options):
    model = grid(**options())
    truth = model.replace(trips=model.trips * WRONG[:1])
    found = jn.calibrate(model, counted(truth), hold_out=0, regularisation=1e-5)
    np.testing.assert_allclose(found.model.trips, truth.trips, rtol=0.005)


@pytest.fixture(scope="module")
def anaheim(shared):
    model = jn.load(shared / "networks/Anaheim")
    return model, *np.array_split(np.random.default_rng(1).permutation(914), 2)


def test_anaheims_error_falls_by_four_fifths_where_it_was_not_counted(anaheim):
    truth, half, others = anaheim
    by_origin, by_destination = np.random.default_rng(1).lognormal(0, 0.25, (2, 39))
    origin, destination = truth.pairs.T
    model = truth.replace(
        trips=truth.trips * (by_origin[origin] * by_destination[destination])[None]
    )
    found, flow = jn.calibrate(model, counted(truth, half)), jn.solve(truth).flow
    before, after = (rmse((eq.flow - flow)[others]) for eq in (found.before, found.equilibrium))
    assert after < 0.2 * before and found.regularisation <= 0.01 and found.converged


def test_trips_that_are_right_are_not_bent_to_noisy_counts(anaheim):
    truth, half, _ = anaheim
    counts = counted(truth, half)
    counts["count"] *= np.random.default_rng(2).lognormal(0, 0.1, len(half))
    found = jn.calibrate(truth, counts)
    assert found.regularisation >= 1 and found.trips_moved < 0.03


@pytest.fixture(scope="module")
def sioux_falls(shared):
    model = jn.load(shared / "networks/SiouxFalls")
    return model, counted(model)


@settings(max_examples=6)
@given(st.sets(st.integers(1, 76), min_size=1, max_size=3), st.sampled_from([None, 0.001]))
def test_dead_counters_are_named_and_move_no_trips(sioux_falls, dead, regularisation):
    model, counts = sioux_falls
    counts = counts | {"count": np.where(np.isin(counts["link"], [*dead]), 0, counts["count"])}
    found = jn.calibrate(model, counts, regularisation=regularisation)
    assert set(found.suspect) == dead and found.trips_moved < 1e-6 and found.passed


def test_a_count_with_a_digit_too_many_is_named_and_still_counts_against_the_model(sioux_falls):
    model, counts = sioux_falls
    slips = np.isin(counts["link"], [9, 40])
    counts = counts | {"count": counts["count"] * np.where(slips, 10, 1)}
    found = jn.calibrate(model, counts | {"held_out": counts["link"] > 39}, regularisation=0.01)
    assert found.suspect == [9, 40] and found.trips_moved < 1e-6
    assert found.held_out.after.geh_under_5 == approx(36 / 37)


def test_zeros_that_mean_not_counted(sioux_falls):
    model, counts = sioux_falls
    found = jn.calibrate(model, counts | {"count": counts["count"] * (counts["link"] % 3 == 0)})
    assert len(found.counts) == 25 and found.suspect == [] and found.trips_moved < 1e-6
    assert has_code(found.warnings, "zero_means_not_counted")


def test_a_class_of_road_gets_its_capacity_back(shared):
    truth = jn.load(shared / "networks/Anaheim")
    network, eq = truth.network, jn.solve(truth)
    is_freeway = network.columns["speed"] == 4842
    model = truth.replace(capacity=np.where(is_freeway, 0.7, 1) * network.capacity)
    seen = counted(truth, slice(0, None, 3)) | {"time": np.asarray(eq.time)[::3]}
    found = jn.calibrate(model, seen, parameters=["capacity"], by="speed", regularisation=1.0)
    assert found.model.network.capacity == approx(network.capacity, rel=0.01)
    assert found.factors["capacity:4842"] == approx(1 / 0.7, rel=1e-3) and found.passed
    assert found.held_out_times.after.rmse < 0.01 * found.held_out_times.before.rmse


@pytest.mark.slow
def test_fresno_fails_and_its_trips_say_so(shared, tmp_path):
    folder = shared / "networks/Fresno"
    found = jn.calibrate(jn.load(folder), folder / "counts.csv")
    table, held = found.table(), found.held
    assert not found.passed and "fails its validation" in found.warnings[0]
    assert found.rmse_of_mean == approx(rmse(table["count"][held] - table["count"][~held].mean()))
    assert found.rmse_of_mean < found.held_out.after.rmse
    stations = [set(" ".join(table["station"][rows]).split()) for rows in (held, ~held)]
    assert not stations[0] & stations[1]
    jn.save(jn.solve(found.model), tmp_path)
    assert "failed its validation" in (tmp_path / "report.html").read_text("utf-8")
