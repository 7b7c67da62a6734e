"""Newton steps that follow the curvature of the delays."""

import jax
import numpy as np

import jaxnet as jn
from jaxnet.solvers.stochastic.damping import damped


def test_each_link_balances_its_excess_time_against_the_flow_that_would_leave():
    network = jn.Network([1] * 3, [2] * 3, 1.0, capacity=1, delay=jn.BPR([1, 1, 1], [2, 1, 2]))
    model = jn.Model(network, [1], [2], [6.0], route_choice=jn.Logit(1.0))
    state, trial = {"flow": np.array([[0.0, 0, 4]])}, {"flow": np.array([[4.0, 4, 4.001]])}
    curved, straight, settled = jax.jit(damped)(model, state, trial)["flow"][0]
    # With a = θ × 4 / 4 = 1 and a flat tangent, v + v² = 4.
    np.testing.assert_allclose(curved, (17**0.5 - 1) / 2, rtol=1e-3)
    assert (straight, settled) == (4, 4.001)
