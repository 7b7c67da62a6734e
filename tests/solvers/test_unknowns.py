"""Kinds of unknown that the package does not know, added as a user would add them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq
from truth import approx

import jaxnet as jn

# Two roads into one town, whose times are 10 + v / 100 and 13 + v / 200.
ROADS = jn.Network([1, 1], [2, 2], [10.0, 13.0], [1000.0, 2600.0], delay=jn.BPR(1.0, 1.0))
TRAVELLERS = 3000.0
THETA = 0.5
CHOICES = {"logit": jn.Logit(THETA), "deterministic": jn.Deterministic()}
each_choice = pytest.mark.parametrize("choice", CHOICES)


def town(choice, **parts):
    return jn.Model(ROADS, [1], [2], [TRAVELLERS], route_choice=CHOICES[choice], **parts)


def roads_by_hand(choice, trips, toll=0.0):
    """The flow on the first road, which has the toll, and the expected least cost."""

    def costs(flow):
        return np.array([10 + flow / 100 + toll, 13 + (trips - flow) / 200])

    if choice == "deterministic":
        flow = brentq(lambda flow: costs(flow) @ [1, -1], -1e5, 1e5, xtol=1e-13)
        return flow, costs(flow)[0]

    def excess(flow):
        return flow - trips / (1 + np.exp(THETA * costs(flow) @ [1, -1]))

    flow = brentq(excess, 0, trips, xtol=1e-13)
    return flow, -np.log(np.exp(-THETA * costs(flow)).sum()) / THETA


class ParkedCars(jn.Unknown):
    """The cars that look for a space in the town."""

    name = "parked"

    def cold_start(self, model):
        return jnp.zeros(())

    def residual(self, model, value, response):
        return value - response.trips.sum()


class WithParking(jn.Demand):
    """Exponential demand, in which each parked car makes the search for a space cost more."""

    search_cost: float

    def unknowns(self):
        return [ParkedCars()]

    def trips(self, market):
        cost = market.cost + self.search_cost * market.unknowns["parked"]
        return market.potential * jnp.exp(-0.03 * cost)

    def benefit(self, market):
        return self.trips(market) / (0.03 * market.potential)


def parked_by_hand(choice, search_cost):
    def excess(parked):
        _, cost = roads_by_hand(choice, parked)
        return parked - TRAVELLERS * np.exp(-0.03 * (cost + search_cost * parked))

    return brentq(excess, 1, TRAVELLERS, xtol=1e-13)


def slope_by_differences(function, at, step):
    return (function(at + step) - function(at - step)) / (2 * step)


@each_choice
def test_a_demand_adds_an_unknown_that_is_solved_and_differentiated(choice):
    model = town(choice, demand=WithParking(0.02))

    def parked(search_cost):
        return jn.solve(model.replace(search_cost=search_cost)).unknowns["parked"]

    value, slope = jax.value_and_grad(parked)(0.02)
    assert value == approx(parked_by_hand(choice, 0.02), rel=1e-9)
    by_hand = slope_by_differences(lambda cost: parked_by_hand(choice, cost), 0.02, 1e-6)
    assert slope == approx(by_hand, rel=1e-7)


class CreditPrice(jn.Unknown):
    """The toll on the first road at which just the quota use it. It may be a subsidy."""

    name = "credit_price"
    minimum = -np.inf

    def __init__(self, quota):
        self.quota = quota

    def cold_start(self, model):
        return jnp.zeros(())

    def toll(self, model, value):
        return value * jnp.array([[1.0, 0.0]])

    def residual(self, model, value, response):
        return self.quota - response.volume[0]

    def scale(self, model, value, sensitivity):
        return 0.25 * self.quota * sensitivity.mean()


class WithCredits(jn.Fixed):
    quota: float

    def unknowns(self):
        return [CreditPrice(self.quota[0, 0])]


def credit_price_by_hand(choice, quota):
    return brentq(lambda toll: roads_by_hand(choice, TRAVELLERS, toll)[0] - quota, -50, 50)


@each_choice
def test_an_unknown_may_charge_a_toll_of_either_sign(choice):
    model = town(choice, demand=WithCredits(900.0))

    def revenue(quota):
        return jn.revenue(jn.solve(model.replace(quota=quota)))

    def revenue_by_hand(quota):
        return quota * credit_price_by_hand(choice, quota)

    assert revenue_by_hand(900.0) > 0 > revenue_by_hand(1500.0)
    for quota in (900.0, 1500.0):
        value, slope = jax.value_and_grad(revenue)(quota)
        assert value == approx(revenue_by_hand(quota), rel=1e-7)
        assert slope == approx(slope_by_differences(revenue_by_hand, quota, 0.1), rel=1e-6)


def with_unknown(unknown):
    class Odd(WithParking):
        def unknowns(self):
            return [ParkedCars(), unknown]

    return Odd(0.02)


def test_an_unknown_that_is_declared_wrongly_is_told_so():
    class Misshapen(ParkedCars):
        name = "misshapen"

        def cold_start(self, model):
            return jnp.zeros(3)

        def residual(self, model, value, response):
            return value.sum()

    with pytest.raises(jn.InputError, match=r"Misshapen.residual gave shape \(\)"):
        jn.solve(town("logit", demand=with_unknown(Misshapen())))
    with pytest.raises(jn.InputError, match="two unknowns named 'parked'"):
        town("logit", demand=with_unknown(ParkedCars()))


@each_choice
def test_an_unknown_with_no_root_is_a_failure(choice):
    eq = jn.solve(town(choice, demand=WithCredits(2 * TRAVELLERS)), throw=False)
    assert not eq.converged
