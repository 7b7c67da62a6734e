"""Every route choice crossed with every demand model, and with one class or two."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from truth import TWO_CLASSES, approx, everything, grid

import jaxnet as jn

CHOICES = {
    "logit": lambda: jn.Logit(0.8),
    "probit": lambda: jn.Probit(0.4, routes=jn.Routes(3)),
    "deterministic": lambda: jn.Deterministic(),
}
DEMANDS = {
    "fixed": lambda: jn.Fixed(),
    "no_travel": lambda: jn.NoTravel(6.5, variance=0.4),
    "exponential": lambda: jn.Exponential(0.03),
    "linear": lambda: jn.Linear(0.15),
    "transit": lambda: jn.Transit(0.3, fixed_cost=1.0, crowding=0.05, base_cost=7.0),
}


def table():
    """Every stochastic choice meets every demand in the quick tests, with two classes."""
    for choice in CHOICES:
        for demand in DEMANDS:
            for n in (1, 2):
                marks = [] if n == 2 and choice != "deterministic" else [pytest.mark.slow]
                yield pytest.param(choice, demand, n, marks=marks)


def inputs_of(model):
    inputs = {"toll": model.toll, "capacity": model.network.capacity, "trips": model.trips}
    return jax.device_get(inputs | {"link_cost": model.link_cost})


@jax.jit
@partial(jax.value_and_grad, has_aux=True)
def measure_and_gradient(inputs, model, of_surplus):
    """Of travellers' surplus, or else of every field. Both tests share this program."""
    eq = jn.solve(model.replace(**inputs), tol=1e-12, throw=False)
    surplus = (inputs["trips"] * eq.benefit).sum()
    return jnp.where(of_surplus, surplus, everything(eq) + jn.social_welfare(eq)), eq


@pytest.mark.parametrize(("choice", "demand", "n_classes"), list(table()))
def test_it_converges_and_its_gradient_matches_differences(choice, demand, n_classes):
    rng = np.random.default_rng(3)
    toll = rng.uniform(0, 0.4, (n_classes, 24))
    model = grid(
        route_choice=CHOICES[choice](), demand=DEMANDS[demand](), classes=TWO_CLASSES[:n_classes]
    )
    point = inputs_of(model) | {"toll": toll}
    (_, eq), gradient = measure_and_gradient(point, model, of_surplus=False)
    assert eq.converged
    for name in ("toll", "capacity", "trips"):
        direction, h = rng.normal(size=point[name].shape), 1e-4
        moved = (point | {name: point[name] + step * direction} for step in (h, -h))
        ((ahead, eq_ahead), _), ((behind, eq_behind), _) = (
            measure_and_gradient(each, model, of_surplus=False) for each in moved
        )
        assert eq_ahead.converged and eq_behind.converged
        slope = np.sum(np.asarray(gradient[name]) * direction)
        assert slope == approx((ahead - behind) / (2 * h), rel=1e-4)

    cost, potential = np.asarray(eq.pair_cost), np.asarray(model.trips)
    if demand == "transit":
        riders = np.asarray(eq.transit_trips.sum(axis=0))
        line = 1 / riders + 0.05 * riders + 7
        np.testing.assert_allclose(eq.transit_trips, potential / (1 + np.exp(0.3 * (line - cost))))
    elif demand == "no_travel":
        assert 0 < eq.trips.sum() < potential.sum() and (eq.benefit >= -1e-9).all()
    else:
        expected = {
            "exponential": potential * np.exp(-0.03 * cost),
            "linear": potential - 0.15 * cost,
        }
        np.testing.assert_allclose(
            eq.trips, np.maximum(expected.get(demand, potential), 0), atol=1e-9
        )


@pytest.mark.parametrize("demand", DEMANDS)
def test_flows_are_minus_the_derivative_of_surplus_in_cost(demand):
    # Links that never congest hold costs fixed, and lines that cost the same at any load do too.
    chosen = jn.Transit(0.3, base_cost=7.0) if demand == "transit" else DEMANDS[demand]()
    model = grid(demand=chosen, classes=TWO_CLASSES, delay=jn.BPR(0.0))
    (_, eq), gradient = measure_and_gradient(inputs_of(model), model, of_surplus=True)
    assert eq.converged
    np.testing.assert_allclose(-gradient["link_cost"], eq.class_flow, atol=1e-9)
