"""Both ways to solve Najmi et al.'s design, against a search over a grid."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxnet as jn
from jaxnet.design.methods.programme.affine import Builder

OBJECTIVES = {
    "1": ("congestion_spread", {}),
    "2": ("class_congestion_difference", {}),
    "3": ("pair_congestion_difference", {}),
    "4": ("mean_congestion", {}),
    "5": ("mean_congestion", {"travel_class": "protected"}),
    "6": ("mean_congestion", {"travel_class": "other"}),
}

# A road and a line side by side. The protected class has no car, so class flows are unique.
NETWORK = jn.Network(
    [1, 1],
    [2, 2],
    [10.0, 12.0],
    [70.0, 50.0],
    delay=jn.BPR([1.5, 0.8], 4),
    length=10.0,
    mode=["car", "transit"],
    road=[None, 1],
)
CLASSES = [
    jn.TravelClass("protected", 0.15, banned=[1], road_weight=0.08),
    jn.TravelClass("other", 0.15, link_cost={"transit": 0.5}, road_weight=0.08),
]
MODEL = jn.Model(NETWORK, [1], [2], [[35.0], [75.0]], classes=CLASSES, operator=jn.Operator())
PROBLEM = jn.Problem(
    MODEL,
    [jn.Capacity(max=30, unit_cost=1)],
    minimize="mean_congestion",
    constraints=[jn.Constraint("investment", max=30)],
)


@pytest.fixture(scope="module")
def on_grid():
    @jax.jit
    def objectives(added):
        eq = jn.solve(PROBLEM.apply(added))
        return {
            key: getattr(jn, name)(eq, **options) for key, (name, options) in OBJECTIVES.items()
        }

    steps = np.linspace(0, 30, 16)
    values = [objectives(np.array([a, b])) for a in steps for b in steps if a + b <= 30]
    return {key: np.array([each[key] for each in values]) for key in OBJECTIVES}


@pytest.mark.slow
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_both_methods_find_the_grids_optimum(objective, on_grid):
    name, options = OBJECTIVES[objective]
    problem = dataclasses.replace(PROBLEM, minimize=name, metric_options={name: options})
    best, spread = on_grid[objective].min(), np.ptp(on_grid[objective])
    for seed in range(3):
        assert jn.optimize(problem, seed=seed).objective <= best + 1e-4 * spread

    coarse, fine = (
        jn.optimize(problem, method=jn.MixedInteger(pieces, steps, time_limit=60))
        for pieces, steps in [(2, 2), (16, 48)]
    )
    assert fine.programme["optimal"] and fine.objective <= best + 0.05 * spread
    errors = [abs(d.programme["objective"] - best) + d.objective - best for d in (coarse, fine)]
    assert errors[1] <= errors[0] + 1e-3 * spread


def test_what_the_programme_cannot_express_is_refused():
    with pytest.raises(jn.InputError, match="needs to minimise congestion_spread"):
        jn.optimize(dataclasses.replace(PROBLEM, minimize="total_travel_time"), method="milp")


@pytest.mark.slow
def test_the_searchs_time_limit_keeps_the_programmes_best_design():
    design = jn.optimize(PROBLEM, method=jn.MixedInteger(4, 4), time_limit=2)
    assert design.programme is not None and design.objective < design.base_objective


def test_ctrl_c_stops_highs():
    def pause():
        polls.append(None)
        if len(polls) == 10:
            raise KeyboardInterrupt

    # A market split (Cornuéjols and Dawande, 1999), on which branch and bound would take days.
    weights, polls = np.random.default_rng(0).integers(0, 100, (8, 70)), []
    lp = Builder()
    chosen = lp.binaries(70)
    lp.zero(chosen.mapped(weights) - weights.sum(axis=1) // 2)
    with pytest.raises(KeyboardInterrupt):
        lp.minimise(chosen.total(), 3600, pause)
