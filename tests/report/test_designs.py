"""What the results say of a design: its fairness, its checks and its price."""

from dataclasses import replace

import pytest
from commands import summary, table

import jaxnet as jn
from jaxnet.design.review.cross_check import CrossCheck
from jaxnet.report.brief import brief
from jaxnet.report.findings import warnings
from jaxnet.report.markup import TextTable
from jaxnet.report.outcome import Outcome


def bridge(variables, **options):
    network = jn.Network([1, 1], [2, 2], [10, 25], [1000, 3000], link_ids=["bridge", "ring"])
    classes = [jn.TravelClass("low", 0.15, income=25e3), jn.TravelClass("high", 0.45, income=90e3)]
    model = jn.Model(network, [1], [2], [[1800], [1200]], classes=classes, route_choice=jn.Logit(1))
    return jn.Problem(model, [jn.Toll(["bridge"], max=20), *variables], **options)


@pytest.fixture(scope="module")
def problem():
    fair = jn.Constraint("class_gain", min=0)
    return bridge([jn.Rebate(max=20)], maximize="net_revenue", constraints=[fair])


@pytest.fixture(scope="module")
def design(problem):
    return jn.optimize(problem, starts=1)


def test_the_least_rebate_that_leaves_no_class_worse_off(design, tmp_path):
    """The figures are from separate NumPy code."""
    jn.save(design, tmp_path)
    told = summary(tmp_path)
    assert told["class_gain"] == pytest.approx({"low": 0, "high": 0.126571}, abs=1e-4)
    assert list(table(tmp_path / "classes.csv").rebate) == pytest.approx([0.844917, 0], abs=1e-4)
    assert told["accounts"]["kept"] == pytest.approx(3707.4916, abs=0.02)
    assert told["accounts"]["share_worse"] == 0
    assert told["route_gap"] == told["base_route_gap"] == {"mean": 0, "max": 0}
    assert told["cross_check"] == design.cross_check._asdict()
    lines = brief(Outcome.of(design))
    assert "No trip is worse off" in lines[1] and any("low break even" in line for line in lines)
    tolls = next(x for x in lines if isinstance(x, TextTable) and x.title == "The tolls")
    assert tolls.rows[0][0] == "bridge" and float(tolls.rows[0][3]) == pytest.approx(5.307, 1e-3)


def test_what_undoes_a_design_comes_before_the_answer(design, tmp_path):
    doubted = replace(design, warnings=("It is a mirage.",), cross_check=CrossCheck(-40.0, 0.0))
    jn.save(doubted, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("It is a mirage.") < page.index("All told")
    assert "would lower the net revenue by 40, a loss" in page
    assert summary(tmp_path)["warnings"] == warnings(Outcome.of(doubted)) == ["It is a mirage."]


def test_the_price_of_fairness(problem, tmp_path):
    """Once both classes are at the floor, half a unit more for 3,000 trips costs 1,500."""
    jn.save(jn.trade_off(problem, "class_gain", [2, 1.5], starts=1), tmp_path)
    front = table(tmp_path / "front.csv")
    assert list(front.class_gain_low) == pytest.approx([2, 1.5], abs=1e-4)
    assert list(front.class_gain_high) == pytest.approx([2, 1.5], abs=1e-4)
    assert front.objective[1] - front.objective[0] == pytest.approx(1500, abs=0.1)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (
        "<h2>The price of fairness</h2>" in page and "from 1.5 to 2 takes the net revenue" in page
    )


def test_missing_routes_are_a_warning_that_names_the_remedy():
    """The way round by node 3 is not efficient at free flow, and the toll makes it shortest."""
    network = jn.Network([1, 1, 3], [2, 3, 2], [5, 6, 1], 1000)
    model = jn.Model(network, [1], [2], [100], route_choice=jn.Logit(1))
    assert not warnings(Outcome.of(jn.solve(model)))
    (said,) = warnings(Outcome.of(jn.solve(model.replace(toll=[2.14, 0, 0]))))
    assert "2.0% more" in said and "--route-set adaptive" in said


@pytest.mark.slow
def test_the_fair_city_leaves_no_class_worse_off():
    design = jn.optimize(jn.load_problem("fair_city:11"), starts=1)
    assert jn.class_gain(design.equilibrium, design.base).min() >= 0
    assert design.metrics["net_revenue"] >= 0 and design.objective > design.base_objective
    assert design.cross_check.objective > design.cross_check.base_objective
