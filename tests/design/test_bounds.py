"""Bounds on two parallel roads, where the best that can be done is found by a scalar search."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from truth import approx

import jaxnet as jn
from jaxnet.design.bounds.bound import bound_of

FREE, CAPACITY, TRIPS = np.array([4.0, 6.0]), np.array([3.0, 5.0]), 10.0
TIME, WELFARE = {"minimize": "total_travel_time"}, {"maximize": "social_welfare"}


def roads(preload=0.0, trips=(TRIPS,), **options):
    return jn.Model(
        jn.Network([1, 1], [2, 2], FREE, CAPACITY, preload=preload), [1], [2], trips, **options
    )


def total_time(first, added=0.0, preload=0.0):
    flow = np.array([first, TRIPS - first])
    return flow @ (FREE * (1 + 0.15 * ((flow + preload) / (CAPACITY + added)) ** 4))


def least(function):
    return minimize_scalar(function, bounds=(0, TRIPS), options={"xatol": 1e-10}).fun


def bound(problem):
    """Beside the design that does nothing."""
    base = jn.solve(problem.base_model)
    value = float((jn.total_travel_time if problem.minimize else jn.social_welfare)(base))
    return bound_of(problem, base, problem.sign * value, problem.sign * value)


@pytest.mark.parametrize("preload", [0.0, 1.5])
def test_welfare_under_logit_is_bounded_by_time_less_entropy(preload):
    def cost(first):
        share = np.array([first, TRIPS - first]) / TRIPS
        return total_time(first, preload=preload) + TRIPS * share @ np.log(share) / 0.4

    model = roads(preload, route_choice=jn.Logit(0.4))
    found = bound(jn.Problem(model, [jn.Toll()], **WELFARE, toll_cost=0.1))
    assert found.proved and "this set of routes" in found.note
    assert -least(cost) - 0.2 <= found.value == approx(-least(cost) - 0.2, rel=1e-6)


def test_the_budget_is_priced_into_the_bound_on_capacity():
    def best(y):  # the budget, all spent, is split by an angle
        return total_time(y[0], 2 * np.array([np.cos(y[1]), np.sin(y[1])]))

    truth = minimize(best, [5, 0.5], method="Nelder-Mead", tol=1e-10).fun
    variable, budget = jn.Capacity(unit_cost=1, cost_power=2), jn.Constraint("investment", max=4)
    found = bound(jn.Problem(roads(), [variable], **TIME, constraints=[budget]))
    assert found.proved and truth * (1 - 1e-4) <= found.value <= truth


def test_capacity_that_the_objective_pays_for_needs_no_max():
    truth = minimize(
        lambda y: total_time(y[0], y[1:] ** 2) + y[1:] @ y[1:], [5, 1, 1], bounds=[(0, 10)] * 3
    ).fun
    objective = {"total_travel_time": 1, "investment": 1}
    found = bound(jn.Problem(roads(), [jn.Capacity(unit_cost=1)], minimize=objective))
    assert TRIPS * FREE[0] * 1.2 < found.value <= truth  # free capacity would give free flow


def test_with_a_preload_the_bound_takes_the_largest_capacities():
    found = bound(jn.Problem(roads(1.5), [jn.Capacity(max=2, unit_cost=1)], **TIME))
    assert found.value == approx(least(lambda first: total_time(first, 2, 1.5)), rel=1e-7)


def test_a_local_optimum_is_never_called_a_bound():
    classes = [jn.TravelClass("low", 1), jn.TravelClass("high", 3)]
    model = roads(trips=[[5], [5]], classes=classes)
    found = bound(jn.Problem(model, [jn.Toll()], **WELFARE))
    assert not found.proved and "reference" in found.note
    found = bound(jn.Problem(model, [jn.Toll()], **TIME))  # time counts both classes alike
    assert found.proved and found.value == approx(least(total_time), rel=1e-7)
    found = bound(jn.load_problem("bimodal"))
    assert not found.proved and found.value == approx(-32_558.3104, abs=0.01)


def test_where_no_bound_is_known_there_is_none():
    elastic = roads(demand=jn.Exponential(0.01))
    assert bound(jn.Problem(elastic, [jn.Toll()], **TIME)) is None
    assert bound(jn.Problem(roads(), [jn.Toll()], maximize="revenue")) is None
    assert bound(jn.Problem(roads(), [jn.Toll()], maximize="total_travel_time")) is None


class Arrivals(jn.Unknown):
    name = "arrivals"

    def cold_start(self, model):
        return np.zeros(1)

    def residual(self, model, value, response):
        return value - response.trips.sum()


class Cruising(jn.Demand):
    """Each arrival adds to everyone's search for parking, which no link's toll takes account of."""

    search_cost: jax.Array

    def declare_unknowns(self):
        return (Arrivals(),)

    def trips(self, market):
        cost = market.cost + self.search_cost * market.unknowns["arrivals"][0]
        return market.potential * jnp.exp(-0.2 * cost)

    def benefit(self, market):
        return self.trips(market) / market.potential / 0.2


def test_a_demand_with_unknowns_of_its_own_has_a_reference_and_no_bound():
    problem = jn.Problem(roads(demand=Cruising(1.0)), [jn.Toll()], **WELFARE)
    found = bound(problem)
    assert not found.proved and "unknowns, modes or charges" in found.note
    assert jn.social_welfare(jn.solve(problem.apply([2.0, 2.0]))) > found.value
