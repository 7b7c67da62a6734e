"""A user's class that reads a global must not be served the program of the global's old value."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from truth import approx

import jaxnet as jn

SETTINGS = {"rate": 0.0}
# Two roads of constant time, so that every answer is known in closed form.
ROADS = jn.Network([1, 1], [2, 2], [10.0, 12.0], 1000.0, delay=jn.BPR(0.0))
each_solver = pytest.mark.parametrize(
    "choice", [jn.Logit(0.5), jn.Deterministic()], ids=["logit", "wardrop"]
)


def roads(**parts):
    return jn.Model(ROADS, [1], [2], [100.0], **parts)


class Falling(jn.Demand):
    def trips(self, market):
        return market.potential * jnp.exp(-SETTINGS["rate"] * market.cost)

    def benefit(self, market):
        return jnp.exp(-SETTINGS["rate"] * market.cost) / SETTINGS["rate"]


class Slower(jn.Delay):
    def __call__(self, volume, free_flow_time, capacity):
        return free_flow_time * np.full(2, 1 + SETTINGS["rate"])  # an array, and not a scalar


def slower(volume, free_flow_time, capacity):
    return free_flow_time * (1 + SETTINGS["rate"])


class OwnLogit(jn.ListedChoice):
    def expected_cost(self, routes):
        theta = SETTINGS["rate"]
        return -jax.nn.logsumexp(-theta * routes.cost, axis=2, where=routes.offered) / theta


@each_solver
def test_a_demand_reads_the_new_value_in_the_solve_and_its_gradient(choice):
    SETTINGS["rate"] = 0.01
    model = roads(route_choice=choice, demand=Falling())

    def trips(toll):
        eq = jn.solve(model.replace(toll=toll))
        return eq.trips.sum(), eq.pair_cost[0, 0]

    for rate in (0.01, 0.02):
        SETTINGS["rate"] = rate
        (found, cost), slope = jax.value_and_grad(trips, has_aux=True)(0.0)
        assert found == approx(100 * np.exp(-rate * cost))
        assert slope == approx(-rate * found)


@pytest.mark.parametrize(
    ("choice", "delay"),
    [(jn.Logit(0.5), Slower()), (jn.Deterministic(), slower)],
    ids=["class", "function"],
)
def test_a_delay_reads_the_new_value(choice, delay):
    model = roads(route_choice=choice).replace(delay=delay)
    for rate in (0.5, 0.5 + 1e-9):
        SETTINGS["rate"] = rate
        assert jn.solve(model).time == approx(np.array([10, 12]) * (1 + rate), rel=1e-13)


def test_a_route_choice_reads_the_new_value():
    SETTINGS["rate"] = 0.5
    model = roads(route_choice=OwnLogit())
    for rate in (0.5, 1.0):
        SETTINGS["rate"] = rate
        assert jn.solve(model).flow[0] == approx(100 / (1 + np.exp(-2 * rate)))


def test_code_that_has_not_changed_keeps_its_program():
    SETTINGS["rate"] = 0.5
    model = roads(route_choice=OwnLogit(), demand=Falling()).replace(delay=Slower())
    first, again = (jax.tree.structure(each.detached()) for each in (model, model.replace(toll=1)))
    assert first == again
    SETTINGS["rate"] = 0.25
    assert jax.tree.structure(model.detached()) != first
