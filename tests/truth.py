"""Small models, and answers about them that share no code with the package."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnet as jn


def approx(expected, **tolerances):
    """`pytest.approx`, which cannot take a JAX array as the expected value."""
    return pytest.approx(np.asarray(expected).tolist(), **tolerances)


def grid(size=3, seed=0, **options):
    """A grid of two-way streets with uneven times, and trips between its corners and its middle."""
    rng = np.random.default_rng(seed)
    nodes = np.arange(1, size * size + 1).reshape(size, size)
    one = np.concatenate([nodes[:, :-1].ravel(), nodes[:-1].ravel()])
    other = np.concatenate([nodes[:, 1:].ravel(), nodes[1:].ravel()])
    n = 2 * len(one)
    network = jn.Network(
        np.append(one, other),
        np.append(other, one),
        rng.uniform(1, 2, n),
        rng.uniform(8, 14, n),
        length=rng.uniform(0.5, 1.5, n),
        **{name: options.pop(name) for name in ("delay", "no_through") if name in options},
    )
    origin = [1, 1, size, size * size, 2]
    destination = [size * size, size * size - 1, size * size - size + 1, 1, size * size]
    n_classes = len(options.get("classes", "1"))
    trips = rng.uniform(6, 14, (n_classes, len(origin))) / n_classes
    options.setdefault("route_choice", jn.Logit(0.8))
    return jn.Model(network, origin, destination, trips, **options)


TWO_CLASSES = (jn.TravelClass("car", 1.0), jn.TravelClass("truck", 2.5, pce=2.0))


def efficient_routes(model, pair, banned=(), no_through=()):
    """Every route of efficient links, by Bellman and Ford's labels and a recursive listing."""
    network = model.network
    origin, destination = model.pairs[pair]
    cost = np.asarray(network.free_flow_time + model.distance_weight * network.length)
    unit = cost[cost > 0].mean() if cost.any() else 1.0
    cost = np.where(cost > 0, cost, 1e-6 * unit)
    ends = enumerate(zip(network.from_node, network.to_node, strict=True))
    links = [
        (a, i, j) for a, (i, j) in ends if a not in banned and (i == origin or i not in no_through)
    ]
    label = dict.fromkeys([*network.from_node, *network.to_node], np.inf) | {origin: 0.0}
    for _ in label:
        for a, i, j in links:
            label[j] = min(label[j], label[i] + cost[a])

    def onward(node):
        if node == destination:
            return [[]]
        leaving = [(a, j) for a, i, j in links if i == node and label[j] > label[i] + 1e-9 * unit]
        return [[a, *rest] for a, j in leaving for rest in onward(j)]

    return onward(origin)


def logit_loading(routes, cost, trips, theta):
    """One class's link flows, expected least costs and mean costs, from routes listed by pair."""
    flow, least, mean = np.zeros(len(cost)), [], []
    for listed, demand in zip(routes, trips, strict=True):
        costs = np.array([cost[route].sum() for route in listed])
        weights = np.exp(-theta * (costs - costs.min()))
        least.append(costs.min() - np.log(weights.sum()) / theta)
        mean.append(weights @ costs / weights.sum())
        for route, share in zip(listed, weights / weights.sum(), strict=True):
            flow[route] += demand * share
    return flow, np.array(least), np.array(mean)


def taylor_order(function, slope, steps=(4e-3, 2e-3, 1e-3)):
    """The rate at which `function(h) - function(0) - h slope` shrinks: 2 if right, 1 if wrong."""
    at_zero = function(0.0)
    remainders = [abs(float(function(h) - at_zero - h * slope)) for h in steps]
    return np.polyfit(np.log(steps), np.log(remainders), 1)[0]


def everything(eq):
    """One number that depends on every differentiable field of an equilibrium."""
    fields = (eq.flow, eq.time, eq.class_flow, eq.toll, eq.cost, eq.trips, eq.transit_trips)
    fields += (eq.pair_cost, eq.mean_cost, eq.benefit, eq.price)
    values = jnp.concatenate([jnp.ravel(field) for field in jax.tree.leaves(fields)])
    return jnp.sum(jnp.cos(jnp.arange(values.size)) * values)
