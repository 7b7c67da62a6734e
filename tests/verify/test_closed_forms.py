"""Closed forms, implicit derivatives and differences agree, and disagreement is noticed."""

import json

import numpy as np
import pytest
from truth import TWO_CLASSES, approx, grid

import jaxnet as jn
from jaxnet.verify import derivatives
from jaxnet.verify.closed_form import ClosedForm
from jaxnet.verify.comparison import Comparison, Slopes, Verification
from jaxnet.verify.probe import Probe
from jaxnet.verify.stochastic import Connors

slow = pytest.mark.slow


def find(result, of, wrt, direction):
    wanted = (of, wrt, direction)
    return next(c for c in result.checks if (c["of"], c["wrt"], c["direction"]) == wanted)


def assert_all_three_agree(result):
    assert result.passed, result
    assert "within 1e-07 of closed forms" in result.verdict
    assert not any(check["kink"] for check in result.checks)
    assert max(check["closed_form_error"] for check in result.checks) < 1e-7


def test_equitable_tolls():
    result = jn.check_derivatives(jn.load("equitable_tolls"))
    assert_all_three_agree(result)
    assert json.loads(json.dumps(result.checks, allow_nan=False)) == result.checks
    check = find(result, "social_welfare", "toll", "link 4, class low")
    assert check["closed_form"] == approx(1.143583, abs=3e-3)  # by exact quadrature
    welfare = [c for c in result.checks if (c["of"], c["wrt"]) == ("social_welfare", "toll")]
    assert 1e-4 < max(abs(c["closed_form_with_shares"] - c["closed_form"]) for c in welfare) < 2e-2
    assert "as the paper does" in str(result)


@pytest.mark.parametrize(("start", "riders"), [(None, 1060.3494), (30.0, 32.6809)])
@pytest.mark.slow
def test_ying_at_both_equilibria(start, riders):
    model = jn.load("bimodal")
    model = model if start is None else model.replace(start_riders=start)
    eq = jn.solve(model, 1e-10)
    assert eq.transit_trips.sum() == approx(riders, abs=1e-4)
    result = jn.check_derivatives(model)
    assert_all_three_agree(result)
    assert result.notes[0] == "Closed forms: Ying."
    if start is None:
        check = find(result, "social_welfare", "transit_tax", "pair 1 → 12")
        assert check["closed_form"] == approx(-830.607, abs=1e-3)

    closed, change = ClosedForm(eq), (np.linspace(-1, 2, 17)[None], np.ones(1))
    for a, b in zip(closed.form(*change), Connors(eq, closed.time_slope)(*change), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-8)


CHOICES = {
    "efficient": lambda: jn.Logit([0.8, 0.5]),
    "path size": lambda: jn.Logit([0.8, 0.5], routes=jn.Routes(4), path_size=0.7),
    "mendell_elston": lambda: jn.Probit("free_flow_time", routes=jn.Routes(6)),
    "genz": lambda: jn.Probit("free_flow_time", "genz", routes=jn.Routes(6), points=32),
}
DEMANDS = {
    "fixed": jn.Fixed,
    "no_travel": lambda: jn.NoTravel(9.0, 0.5),
    "exponential": lambda: jn.Exponential(0.03),
    "linear": lambda: jn.Linear(0.1),
    "transit": lambda: jn.Transit(0.3, 2.0, 0.1, 7.0, 0.2, line=[1, 1, 0, 1, 1]),
}


@pytest.mark.parametrize("demand", DEMANDS)
@pytest.mark.parametrize("choice", CHOICES)
@slow
def test_every_stochastic_model(choice, demand):
    classes = [TWO_CLASSES[0], jn.TravelClass("truck", 2.5, pce=2.0, banned=[3])]
    toll = np.linspace(0, 1, 24)
    model = grid(
        route_choice=CHOICES[choice](), demand=DEMANDS[demand](), classes=classes, toll=toll
    )
    assert_all_three_agree(jn.check_derivatives(model, directions=2))


@pytest.mark.parametrize("demand", ["fixed", "exponential"])
def test_cycle_formula(demand):
    model = grid(route_choice=jn.Deterministic(), demand=DEMANDS[demand](), classes=TWO_CLASSES[1:])
    assert_all_three_agree(jn.check_derivatives(model, directions=3))


def tied_classes():
    network = jn.Network([1, 1], [2, 2], [1.0, 1.5], 1.0, delay=jn.BPR(1.0, 1.0))
    classes = [jn.TravelClass("low", 1.0), jn.TravelClass("high", 4.0)]
    return jn.Model(network, [1], [2], [[2.0], [2.0]], classes=classes)


def test_a_kink_is_reported_and_is_no_failure():
    result = jn.check_derivatives(tied_classes())
    assert result.passed
    assert {check["wrt"] for check in result.checks if check["kink"]} == {"toll"}
    assert "No closed form" in str(result) and "kinks aside" in str(result)
    assert result.verdict == (
        "Passed: implicit derivatives are within 0.0001 of differences, kinks aside."
    )


def test_the_system_optimum_is_not_held_to_the_formula_for_user_equilibrium():
    result = jn.check_derivatives(grid(route_choice=jn.SystemOptimum()), directions=1)
    assert result.passed and result.notes[0].code == "no_closed_form"
    assert "of closed forms" not in str(result)


def comparison(implicit, difference, closed_form=None, kink=False):
    """Of one quantity with one entry, in one direction."""
    tables = [None if x is None else np.array([[x]]) for x in (implicit, closed_form)]
    made = Comparison("flow", "toll", ["link 1"], str, np.ones((1, 1)), *tables, None)
    made.difference[0], made.kink[0] = difference, kink
    return made


@pytest.mark.parametrize(
    ("values", "faults"),
    [
        ((1.0, 2.0), ["difference"]),
        ((1.0, 1.0, 2.0), ["closed_form"]),
        ((1.0, 2.0, 1.0), ["difference"]),
        ((1.0, np.nan, 1.0), ["no_difference"]),
        ((np.nan, 1.0, 1.0), ["no_implicit"]),
    ],
)
def test_a_failure_says_only_what_failed(values, faults):
    result = Verification([comparison(*values)], [])
    assert not result.passed and result.verdict.figures["faults"] == faults
    assert ("closed forms" in result.verdict) == (faults == ["closed_form"])


def test_nothing_is_claimed_where_every_direction_is_at_a_kink():
    assert Verification([comparison(1.0, 2.0, kink=True)], []).verdict.code == "nothing_verified"


def test_a_solve_that_failed_is_no_evidence_of_a_kink():
    solved, failed = (Slopes(np.array([x]), np.array([x])) for x in (2.0, np.nan))
    assert comparison(1.0, 2.0).differences_are_steady(0, [solved, solved, failed])


@pytest.mark.parametrize("model", [tied_classes, lambda: grid(route_choice=jn.Deterministic())])
def test_a_slightly_wrong_derivative_fails(model, monkeypatch):
    class Wrong(Probe):
        def both_ways(self, *arguments):
            effects, gradients = super().both_ways(*arguments)
            return {name: 1.001 * value for name, value in effects.items()}, gradients

    monkeypatch.setattr(derivatives, "Probe", Wrong)
    result = jn.check_derivatives(model(), directions=2)
    assert not result.passed and "FAILED" in str(result)
    failed = {check["of"] for check in result.checks if not check["passed"]}
    assert failed == {"flow", "pair_cost"}


def test_what_cannot_be_checked_says_so():
    with pytest.raises(jn.InputError, match="64-bit"):
        jn.check_derivatives(grid(dtype="float32"))
    with pytest.raises(jn.InputError, match="directions is 0"):
        jn.check_derivatives(grid(), directions=0)
    with pytest.raises(jn.InputError, match="no trips"):
        jn.check_derivatives(grid().replace(trips=np.zeros(5)))


@pytest.mark.parametrize(
    "choice",
    [
        lambda: jn.Logit(0.5),
        pytest.param(lambda: jn.Probit("free_flow_time"), marks=slow),
        pytest.param(lambda: jn.Deterministic(), marks=slow),
    ],
)
def test_sioux_falls(shared, choice):
    model = jn.load(shared / "networks/SiouxFalls", route_choice=choice())
    assert_all_three_agree(jn.check_derivatives(model, directions=3))
