"""A solve that has no answer says so, with its true cause."""

import jax
import numpy as np
import pytest
from truth import approx

import jaxnet as jn

# A bridge from 1 to 2 and a detour by 3, and then a road on from 2 to 4.
CROSSING = jn.Network([1, 1, 3, 2], [2, 3, 2, 4], [10.0, 20.0, 20.0, 5.0], 1000.0)
EVERY_WAY_ACROSS = np.array([1.0, 1.0, 0.0, 0.0])
DIRECT = jn.Routes(given=[[1], [4]])


def crossing(trips=(1000.0, 500.0), **parts):
    return jn.Model(CROSSING, [1, 2], [2, 4], trips, **parts)


@pytest.mark.parametrize(
    "parts",
    [
        {},
        {"demand": jn.Exponential(0.01)},
        {"demand": jn.NoTravel(30.0)},
        {"demand": jn.Transit(0.3, 1.0, 0.05, 7.0)},
        {"operator": jn.Operator()},
        {"route_choice": jn.SystemOptimum()},
    ],
    ids=lambda parts: "".join(type(part).__name__ for part in parts.values()),
)
def test_closing_every_way_under_jit_is_a_failure(parts):
    model = crossing(**parts)
    solve = jax.jit(lambda closed: jn.solve(model.replace(closed=closed), throw=False))
    eq = solve(EVERY_WAY_ACROSS)
    assert not eq.converged and np.isnan(eq.flow).all()
    assert solve(np.array([1.0, 0.0, 0.0, 0.0])).converged  # the detour is still open


def test_closing_every_way_under_jit_raises_with_the_cause():
    flow = jax.jit(lambda closed: jn.solve(crossing().replace(closed=closed)).flow)
    with pytest.raises(Exception, match="every way between them is closed"):
        flow(EVERY_WAY_ACROSS).block_until_ready()


def test_a_pair_with_no_trips_may_lose_every_way():
    model = crossing(trips=(1000.0, 500.0)).replace(trips=[0.0, 500.0], closed=EVERY_WAY_ACROSS)
    eq = jn.solve(model)
    time = 5 * (1 + 0.15 * 0.5**4)
    assert eq.flow == approx([0, 0, 0, 500])
    assert jn.social_welfare(eq) == approx(-500 * time)
    slope = jax.grad(lambda toll: jn.social_welfare(jn.solve(model.replace(toll=toll))))(model.toll)
    assert slope[0] == approx(np.zeros(4), abs=1e-9)  # a toll on fixed flows is a transfer


def narrow_bridge(route_choice, capacity=(600.0, 1000.0, 1000.0, 1000.0)):
    """The detour is too long to be an efficient route, and the bridge is 400 short."""
    return crossing(route_choice=route_choice, operator=jn.Operator()).replace(capacity=capacity)


@pytest.mark.parametrize(
    "choice",
    [jn.Logit(0.5), jn.Logit(0.5, routes=DIRECT), jn.Probit(0.5, routes=DIRECT)],
    ids=["efficient", "listed", "probit"],
)
def test_a_capacity_that_the_routes_cannot_meet_is_named_with_its_remedy(choice):
    with pytest.raises(jn.ConvergenceError, match='route_set="adaptive"') as raised:
        jn.solve(narrow_bridge(choice))
    assert raised.value.code == "bottleneck_in_routes" and "steps" not in str(raised.value)
    assert raised.value.figures == {"links": [1], "capacity": 600, "overflow": approx(400)}


def test_the_remedy_for_a_bottleneck_in_the_routes_works():
    eq = jn.solve(narrow_bridge(jn.Logit(0.5, route_set="adaptive")))
    assert eq.flow == approx([600, 400, 400, 500])


def test_a_network_that_is_too_small_is_not_blamed_on_its_routes():
    with pytest.raises(jn.ConvergenceError) as raised:
        jn.solve(narrow_bridge(jn.Logit(0.5), capacity=[600.0, 300.0, 1000.0, 1000.0]))
    assert raised.value.code == "bottleneck"
    assert raised.value.figures == {"links": [1, 2], "capacity": 900, "overflow": approx(100)}


def test_a_solve_that_only_ran_out_of_steps_is_told_to_take_more():
    with pytest.raises(jn.ConvergenceError, match="Allow more steps") as raised:
        jn.solve(narrow_bridge(jn.Logit(0.5), capacity=2000.0), max_steps=0)
    assert raised.value.code == "not_converged"
