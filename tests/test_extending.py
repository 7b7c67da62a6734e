"""Models of a user's own, and what a model that breaks its contract is told."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import jaxnet as jn

BRIDGES = jn.Network([1, 1], [2, 2], [10.0, 13.0], [600.0, 900.0])


def bridges(**parts):
    return jn.Model(BRIDGES, [1], [2], [1500.0], **parts)


class Stepped(jn.Demand):
    """Nearly all travel below a cost of 15, and nearly none above: tangents would overshoot."""

    sharpness: float

    def trips(self, market):
        return market.potential * jax.nn.sigmoid(self.sharpness * (15 - market.cost))

    def benefit(self, market):
        return jax.nn.softplus(self.sharpness * (15 - market.cost)) / self.sharpness


def test_deterministic_choice_meets_a_steep_demand_curve():
    def excess(cost):
        carried = (
            np.array([600, 900]) @ (np.maximum(cost / np.array([10, 13]) - 1, 0) / 0.15) ** 0.25
        )
        return carried - 6000 / (1 + np.exp(3 * (cost - 15)))

    eq = jn.solve(bridges(demand=Stepped(3.0)).replace(trips=[6000.0]))
    assert eq.pair_cost[0, 0] == approx(brentq(excess, 10, 30, xtol=1e-13), rel=1e-9)


class PlainLogit(jn.ListedChoice):
    theta: float

    def expected_cost(self, routes):
        utility = -self.theta[:, None, None] * routes.cost
        return -jax.nn.logsumexp(utility, axis=2, where=routes.offered) / self.theta[:, None]


def test_a_users_choice_offers_staying_at_home():
    home = jn.NoTravel(14.0)
    ours, theirs = (
        jn.solve(bridges(route_choice=c(0.5), demand=home)) for c in (jn.Logit, PlainLogit)
    )
    assert theirs.flow == approx(ours.flow) and theirs.benefit == approx(ours.benefit)
    assert theirs.model.replace(theta=2).parameter("theta").value.tolist() == [2]


def made(base, **methods):
    return type("Mine", (base,), methods)()


def falling(self, market):
    return market.potential / market.cost


@pytest.mark.parametrize(
    ("part", "says"),
    [
        (made(jn.Demand, trips=falling, benefit=lambda _, m: -m.cost), "does not match its trips"),
        (made(jn.Demand, trips=lambda _, m: m.cost, benefit=lambda _, m: m.cost), "rise with cost"),
        (
            made(jn.Demand, trips=lambda _, m: m.cost.sum(), benefit=falling),
            "Mine.trips gave shape",
        ),
        (made(jn.ListedChoice, expected_cost=lambda _, r: r.cost), "reduce over the last axis"),
        (made(jn.ListedChoice, expected_cost=lambda _, r: r.cost.sum(2)), "do not sum to one"),
        (made(jn.ListedChoice, expected_cost=lambda _, r: jnp.log(-r.cost[..., 0])), "not finite"),
        (made(jn.Delay, __call__=lambda _, v, t, c: t - v / c), "falls as their volume rises"),
    ],
)
def test_a_broken_contract_is_named(part, says):
    name = {jn.Demand: "demand", jn.ListedChoice: "route_choice", jn.Delay: "delay"}
    with pytest.raises(jn.InputError, match=says):
        bridges().replace(**{name[type(part).__base__]: part})


def test_a_users_delay_takes_columns_and_new_values():
    class Davidson(jn.Delay):
        j: float

        def __call__(self, volume, free_flow_time, capacity):
            return free_flow_time * (1 + self.j * volume / (capacity - volume))

    network = jn.Network([1], [2], 10.0, 600.0, delay=Davidson("own"), columns={"own": [0.2]})
    model = jn.Model(network, [1], [2], [300.0])
    assert model.network.time(jnp.array([300.0])) == approx([12])
    assert model.replace(j=0.5).network.time(jnp.array([300.0])) == approx([15])


class Shuttle(jn.Demand):
    """Those who do not drive take a shuttle that costs 14, and the mode has jaxnet's own name."""

    def trips(self, market):
        return market.potential * jax.nn.sigmoid(14 - market.cost)

    def benefit(self, market):
        return jnp.logaddexp(-market.cost, -14.0)

    def other_trips(self, market):
        return {"transit": market.potential - self.trips(market)}

    def other_costs(self, other_trips):
        return {"transit": jnp.full(other_trips["transit"].shape[1], 14.0)}


def test_a_users_own_mode_is_not_taken_for_yings_lines(tmp_path):
    jn.save(jn.solve(bridges(demand=Shuttle())), tmp_path)
    assert "transit_trips" in (tmp_path / "pairs.csv").read_text()


def test_a_design_that_empties_a_line_says_so_and_counts_its_riders_as_trips():
    model = bridges(demand=jn.Transit(1.0, fixed_cost=100, base_cost=8))
    problem = jn.Problem(model, [jn.TransitTax(min=40, max=41)], minimize="total_travel_time")
    told = {each.code: each for each in jn.optimize(problem, starts=1).warnings}
    assert told["line_lost"].startswith("The transit line of pairs")
    assert "fewer_trips" not in told
