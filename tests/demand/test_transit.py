import jax
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import jaxnet as jn
from jaxnet.solvers.base import solver_of

BIMODAL = jn.load("bimodal")


def riders(eq):
    return float(eq.transit_trips.sum())


def test_the_stable_and_unstable_equilibria_match_the_reference_values():
    stable, unstable = jn.solve(BIMODAL), jn.solve(BIMODAL.replace(start_riders=30.0))
    assert riders(stable) == pytest.approx(1060.3494, abs=5e-5)
    assert jn.social_welfare(stable) == pytest.approx(-35_555.7558, abs=5e-5)
    assert riders(unstable) == pytest.approx(32.6809, abs=5e-5)
    assert jn.social_welfare(unstable) == pytest.approx(-245_494.960, abs=5e-4)
    assert jn.transit_lines(stable).stable and not jn.transit_lines(unstable).stable
    assert riders(jn.solve(BIMODAL.replace(transit_tax=0.1), start=unstable)) < 40


@pytest.mark.slow
def test_gradients_match_and_vanish_at_marginal_cost_prices():
    def measures(model):
        eq = jn.solve(model)
        return jax.numpy.array([jn.social_welfare(eq), eq.transit_trips.sum()])

    jacobian = jax.jit(jax.jacrev(measures))
    np.testing.assert_allclose(jacobian(BIMODAL).demand.tax[:, 0], [-830.607, -34.3773], rtol=2e-6)
    model = BIMODAL
    for _ in range(150):
        prices = jn.marginal_cost_prices(jn.solve(model))
        model = model.replace(
            toll=0.8 * model.toll + 0.2 * prices["toll"],
            transit_tax=0.8 * model.demand.tax + 0.2 * prices["transit_tax"],
        )
    assert model.demand.tax[0] == pytest.approx(-0.321115, abs=5e-7)
    np.testing.assert_allclose(measures(model), [-32_558.3104, 1336.2114], rtol=0, atol=5e-5)
    slope = jacobian(model)
    assert max(np.abs(slope.toll[0]).max(), np.abs(slope.demand.tax[0]).max()) < 1e-5


def test_the_line_outlives_its_regularity_condition_and_ends_at_the_fold():
    def lines(tax):
        return jn.transit_lines(jn.solve(BIMODAL.replace(transit_tax=tax)))

    assert lines(20.07).regularity[0] > 0 > lines(20.09).regularity[0]
    last, gone = lines(66.8), lines(67.0)
    assert last.stable and last.riders[0] > 137
    assert gone.riders[0] == 0 and gone.cost[0] == np.inf


def test_a_cold_start_is_stable_all_the_way_to_the_fold():
    taxes = 66.886 - np.geomspace(1e-3, 3, 60)
    found = [riders(jn.solve(BIMODAL.replace(transit_tax=tax))) for tax in taxes]
    assert (np.diff(found) > 0).all()  # on the unstable branch, riders rise with the tax


def corridor(**line):
    """One road of time `10 + flow / 20` and 1,000 travellers."""
    network = jn.Network([1], [2], 10.0, 200.0, delay=jn.BPR(1, 1))
    demand = jn.Transit(0.2, **{"fixed_cost": 2000.0, "crowding": 0.004, "base_cost": 12.0, **line})
    return jn.Model(network, [1], [2], [1000.0], route_choice=jn.Logit(1.0), demand=demand)


def tax_that_keeps(n):
    return 10 + (1000 - n) / 20 - 2000 / n - 0.004 * n - 12 - np.log(n / (1000 - n)) / 0.2


FOLD = minimize_scalar(lambda n: -tax_that_keeps(n), bounds=(10, 900), options={"xatol": 1e-9})


@pytest.mark.parametrize("short_of_fold", [60, 30, 10, 3, 1, 0.1, -0.05, -1, -30])
def test_a_cold_start_finds_the_most_riders(short_of_fold):
    tax = -FOLD.fun - short_of_fold
    expected = brentq(lambda n: tax_that_keeps(n) - tax, FOLD.x, 999.9) if short_of_fold > 0 else 0
    assert riders(jn.solve(corridor(tax=tax))) == pytest.approx(expected, rel=1e-7)


def test_a_derivative_at_the_fold_names_the_pair():
    model = corridor(start_riders=FOLD.x)

    def ridership(tax, throw=True):
        return jn.solve(model.replace(transit_tax=tax), throw=throw).transit_trips.sum()

    assert ridership(-FOLD.fun) == pytest.approx(FOLD.x, rel=1e-3)
    with pytest.raises(RuntimeError, match="pair 1 → 2 is at a fold"):
        jax.grad(ridership)(-FOLD.fun).block_until_ready()
    assert np.isfinite(jax.grad(ridership)(-FOLD.fun - 0.01))

    for tax, code in ((-FOLD.fun, "line_at_fold"), (-FOLD.fun - 0.01, "no_derivative")):
        eq = jn.solve(model.replace(transit_tax=tax))
        assert solver_of(eq.model).why_no_derivative(eq, 1e-10).code == code


def test_a_pair_with_no_line_drives():
    eq = jn.solve(corridor(line=False))
    assert riders(eq) == 0 and eq.flow[0] == pytest.approx(1000)
    assert jn.social_welfare(eq) == pytest.approx(-1000 * 60)
