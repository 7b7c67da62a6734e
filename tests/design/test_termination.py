"""A search says that it converged only where it did, and otherwise says why not."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxnet as jn
from jaxnet.design.methods import lagrangian

N_LINKS = 40
ROADS = jn.Model(
    jn.Network([1] * N_LINKS, [2] * N_LINKS, 1.0, 5.0),
    [1],
    [2],
    [10.0],
    route_choice=jn.Logit(0.1, route_set="fixed"),
)
NETWORK = jn.Network([1, 1], [2, 2], [1.0, 3.0], 5.0, delay=jn.BPR([1, 0], 1))
PIGOU = jn.Model(NETWORK, [1], [2], [10.0], route_choice=jn.Logit(2.0))
TOLL = jn.Problem(PIGOU, [jn.Toll([1], max=5)], maximize="social_welfare")
CAPPED = dataclasses.replace(TOLL, constraints=[jn.Constraint("revenue", max=3.0)])


def rosenbrock(eq):
    """Its least value is 0, where every toll is 1, at the end of a long curved valley."""
    toll = eq.toll[0]
    return jnp.sum(100 * (toll[1:] - toll[:-1] ** 2) ** 2 + (1 - toll[:-1]) ** 2)


def test_slsqp_that_runs_out_of_iterations_says_so_and_its_advice_works():
    problem = jn.Problem(ROADS, [jn.Toll(max=3)], minimize=rosenbrock)
    design = jn.optimize(problem, method="slsqp", starts=1)
    assert design.objective > 1 and not design.converged
    assert design.message.code == "iteration_limit" and "did not converge" in design.message

    further = jn.optimize(problem, method="lbfgsb", starts=1, start=design)
    assert further.converged and further.objective == pytest.approx(0, abs=1e-6)
    np.testing.assert_allclose(further.values[0], 1, atol=1e-3)


@pytest.mark.parametrize("starts", [1, 3])
def test_an_augmented_lagrangian_that_runs_out_of_rounds_says_so(monkeypatch, starts):
    assert jn.optimize(CAPPED, method="augmented_lagrangian", starts=starts).converged
    monkeypatch.setattr(lagrangian, "_MAX_ROUNDS", 1)
    monkeypatch.setattr(lagrangian, "restore_feasibility", lambda evaluator, y: None)
    design = jn.optimize(CAPPED, method="augmented_lagrangian", starts=starts)
    assert not design.converged
    assert design.message.code in ("iteration_limit", "constraints_unmet")


def test_an_optimiser_that_stalls_is_not_taken_to_have_converged():
    dying = optax.sgd(optax.exponential_decay(1e-2, transition_steps=1, decay_rate=0.1))
    design = jn.optimize(TOLL, method=dying)
    assert design.values[0][0] < 0.95  # and the best toll is 1
    assert not design.converged and design.message.code == "optimiser_stalled"


class GivingUp(jn.SearchMethod):
    def search(self, evaluator, start):
        return False


@pytest.mark.parametrize("toll", [jn.Toll([1], max=5), jn.Toll(max=5, max_links=1)])
def test_a_method_that_gives_up_is_reported_by_every_kind_of_search(toll):
    design = jn.optimize(dataclasses.replace(TOLL, variables=[toll]), method=GivingUp(), starts=2)
    assert not design.converged and design.message.code == "method_gave_up"


@pytest.mark.parametrize("method", ["slsqp", "lbfgsb"])
def test_a_search_that_is_held_up_by_undefined_designs_has_not_converged(method):
    def welfare_up_to_half(eq):  # the best toll is 1
        return jn.social_welfare(eq) + 0 * jnp.sqrt(0.5 - eq.toll[0, 0])

    problem = dataclasses.replace(TOLL, maximize=welfare_up_to_half)
    design = jn.optimize(problem, method=method, starts=1, route_set="fixed")
    assert 0.4 < design.values[0][0] <= 0.5
    assert not design.converged and design.message.code == "no_derivative"


def test_an_optimum_that_a_constraint_makes_worse_than_no_design_has_converged():
    floor = [jn.Constraint("revenue", min=0.3)]  # a toll on the slow road only does harm
    problem = dataclasses.replace(TOLL, variables=[jn.Toll([2], max=0.5)], constraints=floor)
    design = jn.optimize(problem, method="lbfgsb", starts=2)
    assert design.objective < design.base_objective and design.converged
    assert design.metrics["revenue"] == pytest.approx(0.3, rel=1e-4)


@pytest.mark.parametrize("toll", [jn.Toll([1], max=1), jn.Toll([1], max=1, step=0.5)])
def test_a_design_that_is_not_feasible_has_not_converged(toll):
    most = float(jn.revenue(jn.solve(TOLL.apply([1.0]))))
    floor = [jn.Constraint("revenue", min=1.00005 * most)]
    problem = dataclasses.replace(TOLL, variables=[toll], constraints=floor)
    design = jn.optimize(problem, starts=1, throw=False)
    assert not design.feasible and not design.converged and design.message.code == "infeasible"


def test_a_start_that_the_variables_do_not_allow_is_never_the_result():
    loose = [jn.Constraint("revenue", min=-1)]
    problem = dataclasses.replace(
        TOLL, variables=[jn.Toll([1], max=5, step=0.3)], constraints=loose
    )
    assert jn.optimize(problem, start=[1.0]).values[0].tolist() == [0.9]  # 1 would be better
