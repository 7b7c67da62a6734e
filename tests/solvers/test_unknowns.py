"""Kinds of unknown that the package does not know, added as a user would add them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq, fsolve
from truth import approx

import jaxnet as jn
from jaxnet import unknowns
from jaxnet.analysis.accounts import Gains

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

    def declare_unknowns(self):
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


def from_the_recipe(name):
    """A class of the example that `jaxnet/unknowns.py` opens with, run as a user's script."""
    source = unknowns.__doc__.split("```python")[1].split("```")[0]
    script = {"__name__": __name__}
    exec(source, script)
    return script[name]


PaidParking = from_the_recipe("PaidParking")

# A road from 30 by 10 to 20. Its ids are out of order, so that none can pass for a position.
CORRIDOR = jn.Network([30, 10], [10, 20], [1.0, 2.0], [10.0, 5.0], delay=jn.BPR(1.0, 1.0))
ORIGINS, DESTINATIONS = [30, 30, 10], [10, 20, 20]
LINKS_OF_PAIR = np.array([[1, 0], [1, 1], [0, 1]])
SAME_DESTINATION = np.equal.outer(DESTINATIONS, DESTINATIONS)
POTENTIAL = np.array([[10.0, 8.0, 3.0], [2.0, 4.0, 6.0]])
VALUE_OF_TIME = np.array([1.0, 2.0])
K = 0.1


def corridor(choice, demand):
    classes = [jn.TravelClass(f"worth {each}", value_of_time=each) for each in VALUE_OF_TIME]
    parts = {"route_choice": CHOICES[choice], "demand": demand, "classes": classes}
    return jn.Model(CORRIDOR, ORIGINS, DESTINATIONS, POTENTIAL, **parts)


def corridor_by_hand(charge_per_arrival):
    """Each class's surplus, and what it pays to park. No pair has a choice of routes."""

    def charge(trips):
        return charge_per_arrival * (SAME_DESTINATION @ trips.sum(axis=0))

    def excess(flat):
        trips = flat.reshape(POTENTIAL.shape)
        time = [1, 2] * (1 + trips.sum(axis=0) @ LINKS_OF_PAIR / [10, 5])
        cost = np.outer(VALUE_OF_TIME, LINKS_OF_PAIR @ time) + charge(trips)
        return (trips - POTENTIAL * np.exp(-K * cost)).ravel()

    trips = fsolve(excess, POTENTIAL.ravel() / 2, xtol=1e-12).reshape(POTENTIAL.shape)
    return trips.sum(axis=1) / K, trips @ charge(trips)


@each_choice
def test_a_charge_on_road_trips_is_a_transfer_in_all_the_accounts(choice):
    model = corridor(choice, PaidParking(K, 0.3))
    eq, free, subsidised = (jn.solve(model.replace(charge_per_arrival=x)) for x in (0.3, 0, -0.1))
    surplus, paid = corridor_by_hand(0.3)
    gain = surplus - corridor_by_hand(0)[0]

    assert jn.revenue(eq) == approx(paid.sum(), rel=1e-8)
    assert jn.social_welfare(eq) == approx(surplus.sum() + paid.sum(), rel=1e-8)
    assert jn.class_gain(eq, free) == approx(gain / POTENTIAL.sum(axis=1), rel=1e-8)
    assert jn.subsidy(eq) == 0
    assert jn.subsidy(subsidised) == approx(-corridor_by_hand(-0.1)[1].sum(), rel=1e-8)

    accounts = Gains(eq, free)
    assert accounts.purse.raised == approx(paid.sum(), rel=1e-8)
    assert accounts.split.tolls == approx(-paid / POTENTIAL.sum(axis=1), rel=1e-8)
    assert accounts.welfare == approx(gain.sum() + paid.sum(), rel=1e-7)


def test_the_revenue_of_a_charge_on_road_trips_has_a_derivative():
    model = corridor("logit", PaidParking(K, 0.3))
    slope = jax.grad(lambda x: jn.revenue(jn.solve(model.replace(charge_per_arrival=x))))(0.3)
    by_hand = slope_by_differences(lambda x: corridor_by_hand(x)[1].sum(), 0.3, 1e-5)
    assert slope == approx(by_hand, rel=1e-7)


def test_a_charge_on_road_trips_must_be_by_class_and_pair():
    class ByPair(PaidParking):
        def road_trip_charge(self, market):
            return jnp.ones((1, 3))

    with pytest.raises(jn.InputError, match=r"ByPair.road_trip_charge gave shape \(1, 3\)"):
        corridor("logit", ByPair(K, 0.3))


def test_a_demand_may_pass_its_market_to_a_compiled_function():
    @jax.jit
    def share(market):
        return jnp.exp(-K * market.cost)

    class Compiled(jn.Demand):
        def trips(self, market):
            return market.potential * share(market)

        def benefit(self, market):
            return share(market) / K

    corridor("logit", Compiled())  # which calls both methods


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

    def declare_unknowns(self):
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
        def declare_unknowns(self):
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


class SurchargeOnParked(ParkedCars):
    def toll(self, model, value):
        return value * jnp.array([[1e-4, 0.0]])


class WithoutPrices(jn.Operator):
    def declare_unknowns(self):
        return [SurchargeOnParked()]


class WithoutRiders(jn.Transit):
    def declare_unknowns(self):
        return [ParkedCars()]


@each_choice
def test_a_subclass_may_not_drop_the_unknown_that_it_inherits(choice):
    with pytest.raises(jn.InputError, match="WithoutPrices.* leaves out the unknown 'price'"):
        town(choice, operator=WithoutPrices())
    with pytest.raises(jn.InputError, match="WithoutPrices.* leaves out the unknown 'price'"):
        town(choice).replace(operator=WithoutPrices())
    with pytest.raises(jn.InputError, match="WithoutRiders.* leaves out the unknown 'riders'"):
        town(choice, demand=WithoutRiders(0.1))


@pytest.mark.parametrize("taken", ["price", "riders"])
def test_an_unknown_may_not_take_the_name_of_one_of_ours(taken):
    class Namesake(ParkedCars):
        name = taken

    with pytest.raises(jn.InputError, match=f"named '{taken}', but that name is kept"):
        town("deterministic", demand=with_unknown(Namesake()))


@each_choice
def test_an_operator_that_adds_an_unknown_charges_both_it_and_its_price(choice):
    class Surcharging(jn.Operator):
        def declare_unknowns(self):
            return [*super().declare_unknowns(), SurchargeOnParked()]

    eq = jn.solve(town(choice, operator=Surcharging()))
    # The first road is full, so its whole toll is the one that meets a quota of its capacity.
    toll, surcharge = credit_price_by_hand(choice, 1000.0), 1e-4 * TRAVELLERS
    assert toll > surcharge
    assert eq.toll[0] == approx([toll, 0], abs=1e-7)
    assert eq.price == approx([toll - surcharge, 0], abs=1e-7)


def test_the_deterministic_solver_refuses_an_operators_toll_that_it_would_ignore():
    class Flat(jn.Operator):
        def toll_on_time(self, time):
            return jnp.ones_like(time)

    with pytest.raises(jn.InputError, match="cannot take Flat's own toll_on_time"):
        jn.solve(town("deterministic", operator=Flat()))


@each_choice
def test_an_unknown_with_no_root_is_a_failure(choice):
    eq = jn.solve(town(choice, demand=WithCredits(2 * TRAVELLERS)), throw=False)
    assert not eq.converged
