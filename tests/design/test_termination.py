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
