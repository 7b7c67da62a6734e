"""Toll location and posted prices, against answers worked by hand and brute force."""

import itertools

import numpy as np
import pytest
from truth import approx

import jaxnet as jn

TIME = {"minimize": "total_travel_time"}
SLOPES = np.array([4.0, 1.0, 8.0, 2.0])


def pigous():
    """Four of Pigou's pairs of roads, with times `s x` and `s`. A toll of `s / 2` on the first
    road of a pair saves `s / 4`."""
    ends = np.repeat([1, 3, 5, 7], 2)
    time, b = np.outer(SLOPES, [1e-9, 1]).ravel(), np.tile([1e9, 0], 4)
    network = jn.Network(ends, ends + 1, time, 1, delay=jn.BPR(b, 1))
    return jn.Model(network, ends[::2], ends[::2] + 1, np.ones(4))


def test_each_further_toll_point_buys_the_next_largest_saving():
    problem = jn.Problem(pigous(), [jn.Toll(max_links=1)], **TIME)
    front = jn.trade_off(problem, "max_links", [0, 2])
    assert front.objectives == approx([15, 15 - 2 - 1]) and front.achieved == [0, 2]
    design = front.designs[1]
    assert design.values[0] == approx([2, 0, 0, 0, 4, 0, 0, 0], abs=1e-3)
    assert design.bound.value == approx(15 * 0.75) and design.bound.share == approx(0.8)
    assert [(item.name, item.loss) for item in design.items] == [("1", approx(1)), ("5", approx(2))]


def test_toll_cost_is_paid_only_on_the_links_chosen():
    problem = jn.Problem(pigous(), [jn.Toll(max_links=8)], maximize="social_welfare", toll_cost=0.7)
    design = jn.optimize(problem)
    assert np.flatnonzero(design.values[0]).tolist() == [0, 4]
    assert design.objective == approx(-15 + 3 - 2 * 0.7) and design.model.scheme_cost == 1.4


def test_a_toll_point_has_its_least_price_and_other_links_have_none():
    design = jn.optimize(jn.Problem(pigous(), [jn.Toll(min=3, max_links=2)], **TIME))
    saved = 2 + 3 * (1 - 3 / 4)  # a toll of t saves t (1 - t / s)
    assert design.objective == approx(15 - saved)
    assert design.values[0][[0, 2, 4, 6]] == approx([3, 0, 4, 0], abs=1e-3)


@pytest.mark.parametrize("most", [None, 2])
def test_posted_prices_meet_the_constraint_as_rounded(most):
    toll = jn.Toll([1, 3, 5, 7], step=0.3, max_links=most)
    problem = jn.Problem(pigous(), [toll], **TIME, constraints=[jn.Constraint("revenue", max=2.5)])
    design = jn.optimize(problem)
    tolls = np.array(list(itertools.product(*(np.arange(0, s + 0.3, 0.3) for s in SLOPES))))
    saved = (tolls * np.maximum(1 - tolls / SLOPES, 0)).sum(axis=1)  # and it is the revenue too
    best = saved[(saved <= 2.5) & ((tolls > 0).sum(axis=1) <= (most or 4))].max()
    assert set(design.values[0]) <= {round(0.3 * n, 1) for n in range(99)}
    eq = jn.solve(problem.apply(design.values))
    assert jn.revenue(eq) <= 2.5 and design.objective == approx(jn.total_travel_time(eq))
    assert 15 - design.objective == approx(best, abs=0.02)


def test_a_short_price_list_is_tried_in_full_and_so_proved():
    design = jn.optimize(jn.Problem(pigous(), [jn.Toll(max=3, step=1.5, max_links=1)], **TIME))
    assert design.values[0].tolist() == [0, 0, 0, 0, 3, 0, 0, 0]
    assert design.bound.proved and design.bound.value == design.objective == approx(15 - 15 / 8)


def test_a_site_holds_every_class_and_each_toll_has_its_own_limit():
    classes = [jn.TravelClass("a"), jn.TravelClass("b")]
    model = jn.Model(jn.Network([1] * 4, [2] * 4, 1, 1), [1], [2], [[1], [1]], classes=classes)
    tolls = [jn.Toll([1, 2], by_class=True, max_links=1), jn.Toll([3, 4], max_links=1, step=0.1)]
    rules = jn.Problem(model, tolls, **TIME).toll_rules
    assert rules.nearest(np.array([1, 2, 2, 2, 0.31, 0.2]), np.ones(6)).tolist() == [
        0,
        2,
        0,
        2,
        0.3,
        0,
    ]


@pytest.mark.parametrize(
    ("toll", "message"),
    [
        (jn.Toll([3], min=0.3, max=0.4, step=0.25), "No multiple of the step 0.25.*links 3"),
        (jn.Toll(shared=True, max_links=2), "max_links has nothing to choose"),
    ],
)
def test_rules_that_cannot_hold_are_refused(toll, message):
    with pytest.raises(jn.InputError, match=message):
        jn.Problem(pigous(), [toll], **TIME)


@pytest.mark.slow
def test_five_tolls_reach_the_nine_node_optimum(shared):
    model = jn.load(shared / "studies/nine_node/study.toml")
    design = jn.optimize(jn.Problem(model, [jn.Toll(max=30, max_links=5)], **TIME))
    assert design.objective == approx(2253.918, abs=1e-3) and len(design.items) == 5
    assert design.bound.share == approx(1)
