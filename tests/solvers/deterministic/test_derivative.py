"""Derivatives against central differences, and the kinks where they stop."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from wardrop_cases import city, linear, two_modes

import jaxnet as jn
from jaxnet.analysis.route_gap import route_mean
from jaxnet.solvers.deterministic.host import search


def cubic(volume, time, capacity, b):
    return time * (1 + b * (volume / capacity) ** 3)


MODELS = {
    "classes": lambda: city(0, 2, distance_weight=0.3).replace(preload=5.0),
    "custom": lambda: city(1, delay=jn.CustomDelay(cubic, b=0.4)),
    "optimum": lambda: city(2, route_choice=jn.SystemOptimum()).replace(preload=5.0),
    "mixed optimum": lambda: city(3, 2, route_choice=jn.SystemOptimum()),
    "home": lambda: city(4, 2, demand=jn.NoTravel(np.linspace(9, 14, 30))),
    "exponential": lambda: city(5, 2, demand=jn.Exponential(0.02)),
    "linear": lambda: city(6, 2, demand=jn.Linear(0.7)),
    "transit": lambda: city(7, 2, demand=jn.Transit(0.3, 30, 0.02, 12, 1)),
    "operator": lambda: two_modes(1, operator=jn.Operator(0.2)),
}


def outputs(model):
    eq = jn.solve(model, tol=1e-13)
    fields = ("class_flow", "time", "toll", "cost", "trips", "transit_trips", "pair_cost")
    found = {name: getattr(eq, name) for name in (*fields, "mean_cost", "benefit", "price")}
    return {name: value for name, value in found.items() if value is not None}


def nudge(model, seed=0):
    """A random change in every float, in proportion to it."""
    rng = np.random.default_rng(seed)
    return jax.tree.map(lambda x: x * rng.normal(size=x.shape), model)


def difference(function, x, direction, step=1e-6):
    ends = [
        function(jax.tree.map(lambda a, b, s=s: a + s * b, x, direction)) for s in (step, -step)
    ]
    return jax.tree.map(lambda up, down: (up - down) / (2 * step), *ends)


def dot(one, other):
    return sum(jax.tree.leaves(jax.tree.map(np.vdot, one, other)))


def assert_close(found, expected, rtol=2e-5):
    for name in expected:
        size = np.abs(expected[name]).max()
        np.testing.assert_allclose(found[name], expected[name], 0, rtol * size, err_msg=name)


@pytest.mark.parametrize("name", MODELS)
def test_every_output_for_every_input(name):
    model = MODELS[name]()
    direction = nudge(model)
    assert not jn.kinks(jn.solve(model))
    _, forward = jax.jvp(outputs, (model,), (direction,))
    assert_close(forward, difference(outputs, model, direction))
    weights = nudge(forward, 1)
    (backward,) = jax.vjp(outputs, model)[1](weights)
    assert dot(backward, direction) == pytest.approx(dot(weights, forward), rel=1e-7)


def test_transforms_stack_up_to_second_derivatives():
    model = city(0)
    directions = jnp.asarray(np.random.default_rng(0).uniform(0, 1, (2, model.network.n_links)))

    def time(amounts):
        capacity = model.network.capacity * (1 + amounts @ directions)
        return jn.total_travel_time(jn.solve(model.replace(capacity=capacity), tol=1e-13))

    points = 1e-5 * jnp.vstack([jnp.eye(2), -jnp.eye(2)])
    gradients = jax.jit(jax.vmap(jax.grad(time)))(points)
    hessian = jax.jit(jax.hessian(time))(jnp.zeros(2))
    np.testing.assert_allclose(hessian, (gradients[:2] - gradients[2:]) / 2e-5, rtol=1e-5)


def test_forgotten_routes_are_found_again():
    model = city(0)
    eq, pull = jax.vjp(lambda m: jn.solve(m).flow, model)
    (remembered,) = pull(eq)
    search.CACHE.clear()
    np.testing.assert_allclose(pull(eq)[0].toll, remembered.toll, rtol=1e-6, atol=1e-6)


def test_braess_paradox_is_a_harmful_capacity_gradient():
    network = linear([1, 1, 2, 3, 2], [2, 3, 4, 4, 3], [0, 50, 50, 0, 10], [10, 1, 1, 10, 1])
    model = jn.Model(network, [1], [4], [6])
    gradient = jax.grad(lambda c: jn.total_travel_time(jn.solve(model.replace(capacity=c))))
    # The bridge carries 26 / (11 + 2/c) and each traveller pays 83 + 4.5 times that.
    assert gradient(jnp.ones(5))[4] == pytest.approx(6 * 4.5 * 52 / 13**2)


def two_links(times, slopes, trips, **options):
    return jn.Model(linear([1, 1], [2, 2], times, slopes), [1], [2], trips, **options)


def toll_effect(model):
    return jax.jacfwd(lambda toll: jn.solve(model.replace(toll=toll)).flow[0])(model.toll)


def test_a_route_about_to_enter_or_leave():
    entering, leaving = two_links([1, 3], 1, [2]), two_links([1, 3], 1, [2 + 1e-7])
    assert list(jn.kinks(jn.solve(entering)).entering) == [1, 2]
    assert list(jn.kinks(jn.solve(leaving)).leaving) == [1, 2]
    np.testing.assert_allclose(
        [toll_effect(entering), toll_effect(leaving)], [[[0, 0]], [[-0.5, 0.5]]]
    )
    assert not any(jn.kinks(jn.solve(two_links([1, 3], 1, [q]))) for q in (1.99, 2.01))


def test_staying_at_home_or_a_capacity_about_to_count():
    home = two_links([1, 9], 1, [2], demand=jn.NoTravel(3))
    full = two_links([1, 9], 1, [1], operator=jn.Operator())
    assert [list(jn.kinks(jn.solve(model)).entering) for model in (home, full)] == [[1], [1]]


def test_tied_classes_respond_between_their_two_sides():
    classes = [jn.TravelClass("low", 1), jn.TravelClass("high", 4)]
    model = two_links([1, 1], 1, [[5], [5]], classes=classes)
    assert list(jn.kinks(jn.solve(model)).tied) == [1, 2]
    assert toll_effect(model)[:, 0].sum() == pytest.approx((-0.5 - 0.125) / 2)
    assert not jn.kinks(jn.solve(model.replace(trips=[[8], [2]], toll=[0.1, 0])))

    def flows(model):
        return {"flow": jn.solve(model, 1e-13).class_flow}

    direction = nudge(model)  # with no tolls, nothing else parts them
    assert_close(jax.jvp(flows, (model,), (direction,))[1], difference(flows, model, direction))


def test_classes_that_tie_on_part_of_the_network():
    network = linear([1, 1, 1], [2, 2, 2], [1, 2, 99], 1)
    classes = [jn.TravelClass("car"), jn.TravelClass("truck", banned=[3])]
    found = jn.kinks(jn.solve(jn.Model(network, [1], [2], [[5], [5]], classes=classes)))
    assert list(found.tied) == list(found.links) == [1, 2]


def test_routes_of_constant_time_are_flat():
    network = linear([1, 2, 2], [2, 3, 3], [1, 2, 2], [1, 0, 0])
    assert list(jn.kinks(jn.solve(jn.Model(network, [1], [3], [4]))).links) == [2, 3]


def test_origins_on_opposite_sides_of_a_cycle_can_trade_places():
    network = linear([3, 3, 1, 2], [4, 4, 3, 3], 1, 1)
    model = jn.Model(network, [1, 2], [4, 4], [5, 5])
    assert not jn.kinks(jn.solve(model))
    np.testing.assert_allclose(toll_effect(model), [[-0.5, 0.5, 0, 0]])


def test_sums_along_routes_follow_the_shares():
    network = linear([1, 1, 2, 2, 4], [2, 2, 3, 3, 2], [1, 2, 1, 3, 1], [1, 2, 3, 0.5, 1])
    model = jn.Model(network, [1, 1, 4], [2, 3, 2], [3, 6, 1], toll=0.1)

    def mean(model):
        eq = jn.solve(model, 1e-13)
        return {"mean": route_mean(eq, eq.time[None] ** 2 + jnp.arange(5.0)[None])}

    eq, direction = jn.solve(model), nudge(model)
    np.testing.assert_allclose(route_mean(eq, jnp.eye(5)[:1]), [[eq.flow[0] / 9] * 2 + [0]])
    forward = jax.jvp(mean, (model,), (direction,))[1]
    assert_close(forward, difference(mean, model, direction))
    assert dot(jax.vjp(mean, model)[1](forward)[0], direction) == pytest.approx(
        dot(forward, forward)
    )
    with pytest.raises(NotImplementedError, match="no second derivative"):
        jax.hessian(lambda toll: mean(model.replace(toll=toll))["mean"].sum())(0.1)

    _, flow, trips = jn.select_link(eq, [3])
    third = eq.flow[2]
    np.testing.assert_allclose(flow[0], [*(eq.flow[:2] * third / 9), third, 0, 0], atol=1e-12)
    np.testing.assert_allclose(trips[0], [0, third, 0], atol=1e-12)
