"""Random small networks with mixtures of features, changed by `replace`, saved and reopened."""

import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxnet as jn

# Two-way streets round a ring, so that every pair keeps a route whichever chords are closed.
N_NODES, N_CHORDS = 4, 4
N_RING = 2 * N_NODES
N_LINKS = N_RING + N_CHORDS
ORIGIN, DESTINATION = [1, 2, 4], [3, 1, 2]

ROUTE_CHOICES = {
    "deterministic": lambda spread: jn.Deterministic(),
    "efficient logit": lambda spread: jn.Logit(1 / spread),
    "fixed logit": lambda spread: jn.Logit(1 / spread, route_set="fixed"),
    "started logit": lambda spread: jn.Logit(1 / spread, start_routes=1),
    "path-size logit": lambda spread: jn.Logit(1 / spread, routes=jn.Routes(2), path_size=1.0),
    "probit": lambda spread: jn.Probit(spread, routes=jn.Routes(2)),
}
DEMANDS = {
    "fixed": lambda size: jn.Fixed(),
    "exponential": lambda size: jn.Exponential(0.02 * size),
    "no travel": lambda size: jn.NoTravel(9 * size),
    "transit": lambda size: jn.Transit(0.3 * size, base_cost=6.0),
}
FEATURES = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 10**6),
        "route_choice": st.sampled_from(list(ROUTE_CHOICES)),
        "demand": st.sampled_from(list(DEMANDS)),
        "n_classes": st.sampled_from([1, 2]),
        "has_turn": st.booleans(),
        "adapts": st.booleans(),
        "has_base": st.booleans(),
    }
)
KEPT_BY_RESULTS = ("toll", "capacity", "closed", "rebate")


class Town:
    """A random network with some features. Its numbers come apart, as keywords of `replace`."""

    def __init__(self, seed, route_choice, demand, n_classes, has_turn):
        self.rng = np.random.default_rng(seed)
        self.route_choice, self.demand = ROUTE_CHOICES[route_choice], DEMANDS[demand]
        self.n_classes, self.has_turn = n_classes, has_turn
        ring = np.arange(N_NODES)
        chords = self.rng.integers(0, N_NODES, N_CHORDS)
        across = chords + self.rng.integers(1, N_NODES, N_CHORDS)
        self.tail = np.r_[ring, ring + 1, chords] % N_NODES + 1
        self.head = np.r_[ring + 1, ring, across] % N_NODES + 1

    def numbers(self):
        rng, n_classes = self.rng, self.n_classes
        closed = np.r_[np.zeros(N_RING, bool), rng.random(N_CHORDS) < 0.5]
        closed[rng.integers(N_RING)] = rng.random() < 0.7  # the other way round stays open
        return {
            "free_flow_time": rng.uniform(1, 6, N_LINKS),
            "capacity": rng.uniform(8, 20, N_LINKS),
            "b": rng.uniform(0.1, 0.3, N_LINKS),
            "distance_weight": rng.uniform(0, 1),
            "toll": rng.uniform(0, 3, (n_classes, N_LINKS)),
            "closed": np.flatnonzero(closed) + 1,
            "trips": rng.uniform(2, 9, (n_classes, len(ORIGIN))),
            "value_of_time": rng.uniform(1, 2, n_classes),
            "rebate": rng.uniform(0, 1, n_classes),
            "route_choice": self.route_choice(rng.uniform(1, 3)),
            "demand": self.demand(rng.uniform(1, 2)),
        }

    def read(self, numbers, **options):
        """The model as `load` reads it from tables. They cannot hold closures or class tolls."""
        links = {"from": self.tail, "to": self.head, "length": 1.0}
        links |= {name: numbers[name] for name in ("free_flow_time", "capacity", "b")}
        trips = {
            each.name: pd.DataFrame({"origin": ORIGIN, "destination": DESTINATION, "trips": row})
            for each, row in zip(self.classes(numbers), numbers["trips"], strict=True)
        }
        if self.has_turn:
            options["turns"] = pd.DataFrame({"from_link": [1], "to_link": [2], "penalty": [0.5]})
        options |= {name: numbers[name] for name in ("route_choice", "demand", "distance_weight")}
        return jn.load(pd.DataFrame(links), trips=trips, classes=self.classes(numbers), **options)

    def built(self, numbers):
        keywords = ("route_choice", "demand", "distance_weight", "toll", "closed")
        return jn.Model(
            self.read(numbers).network,
            ORIGIN,
            DESTINATION,
            numbers["trips"],
            classes=self.classes(numbers),
            **{name: numbers[name] for name in keywords},
        )

    def classes(self, numbers):
        banned = [(), [N_LINKS]]  # the second class may not use the last chord
        own = zip("ab", numbers["value_of_time"], numbers["rebate"], banned, strict=False)
        return [jn.TravelClass(name, v, rebate=r, banned=ban) for name, v, r, ban in own]


def assert_same_model(model, other):
    for a, b in zip(jax.tree.leaves(model), jax.tree.leaves(other), strict=True):
        assert_array_equal(a, b)


def assert_same_equilibrium(eq, other):
    for name in ("class_flow", "trips", "pair_cost", "benefit"):
        assert_allclose(getattr(eq, name), getattr(other, name), rtol=1e-7, atol=1e-7, err_msg=name)


def assert_open_roads_carry_the_trips(eq):
    """Flow is conserved at each node, and none of it is on a closed link."""
    network = eq.model.network
    assert not np.asarray(eq.flow)[np.asarray(eq.model.closed) > 0].any()
    balance, trips = np.zeros(N_NODES + 1), np.asarray(eq.trips).sum(axis=0)
    np.add.at(balance, network.to_node, eq.flow)
    np.subtract.at(balance, network.from_node, eq.flow)
    np.add.at(balance, ORIGIN, trips)
    np.subtract.at(balance, DESTINATION, trips)
    assert_allclose(balance, 0, atol=1e-6)
    assert (eq.mean_cost < 1e3).all()


@settings(max_examples=8)
@given(FEATURES)
def test_replace_equals_building_afresh_and_results_reopen_to_their_own_numbers(features):
    adapts, has_base = features.pop("adapts"), features.pop("has_base")
    town = Town(**features)
    first = numbers = town.numbers()
    base = model = town.built(first)
    for _ in range(2):
        changes = {name: value for name, value in town.numbers().items() if town.rng.random() < 0.7}
        model, numbers = model.replace(**changes), numbers | changes
    if adapts and model.route_choice.may_grow:
        model = jn.adapt_routes(model)

    eq = jn.solve(model)
    assert_open_roads_carry_the_trips(eq)
    afresh = town.built(numbers).with_routes(model.routes)
    assert_same_model(model, afresh)
    assert_same_equilibrium(eq, jn.solve(afresh))

    source = numbers | {name: first[name] for name in KEPT_BY_RESULTS}
    with tempfile.TemporaryDirectory() as folder:
        jn.save(eq, Path(folder), base=jn.solve(base) if has_base else None)
        reopened = town.read(source, scenario=folder)
    assert_same_model(model, reopened)
    assert_same_equilibrium(eq, jn.solve(reopened))
