"""Turns, against networks in which the junctions are expanded by hand."""

import itertools

import jax
import numpy as np
import pytest
from pytest import approx

import jaxnet as jn
from jaxnet.analysis.route_gap import route_time
from jaxnet.io.results.columns import turn_columns

# A block of six nodes, 0 1 2 above 3 4 5, with streets both ways.
STREETS = [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]
LINKS = STREETS + [(j, i) for i, j in STREETS]
TIME = np.random.default_rng(0).uniform(1, 2, len(LINKS))
PAIRS, TRIPS = ([0, 3, 5, 1], [5, 2, 0, 3]), [30.0, 20.0, 10.0, 5.0]
JUNCTIONS = (1, 4)
CLASSES = [jn.TravelClass("a", 1.0), jn.TravelClass("b", 2.5)]


def link(i, j):
    return LINKS.index((i, j)) + 1


TURNS = {
    (link(0, 1), link(1, 4)): 0.4,
    (link(3, 4), link(4, 1)): np.inf,
    (link(3, 4), link(4, 5)): 0.7,
    (link(5, 4), link(4, 3)): 0.2,
}
ALLOWED = [turn for turn, penalty in TURNS.items() if penalty < np.inf]


def model_of(network, choice, origin=PAIRS[0]):
    trips = np.outer([1, 0.5], TRIPS)
    return jn.Model(network, origin, PAIRS[1], trips, route_choice=choice, classes=CLASSES)


def with_turns(choice, turns=TURNS):
    return model_of(jn.Network(*zip(*LINKS, strict=True), TIME, 20.0, turns=turns), choice)


def by_hand(choice):
    """Each street has its own end at a junction, and each turn is a link that never congests."""
    rows = [
        (100 + a if i in JUNCTIONS else i, 200 + a if j in JUNCTIONS else j, TIME[a - 1])
        for a, (i, j) in enumerate(LINKS, 1)
    ]
    meeting = [
        (a, b)
        for (a, (_, j)), (b, (i, _)) in itertools.product(enumerate(LINKS, 1), repeat=2)
        if i == j and j in JUNCTIONS and (a, b) not in TURNS
    ]
    rows += [(200 + a, 100 + b, TURNS.get((a, b), 0.0)) for a, b in ALLOWED + meeting]
    rows += [(1, 100 + b, 0.0) for b, (i, _) in enumerate(LINKS, 1) if i == 1]
    streets = np.arange(len(rows)) < len(LINKS)
    network = jn.Network(*zip(*rows, strict=True), 20.0, delay=jn.BPR(0.15 * streets))
    return model_of(network, choice(streets))


CHOICES = {
    "deterministic": lambda _: jn.Deterministic(),
    "logit": lambda _: jn.Logit(0.8, routes=jn.Routes(200), path_size=1.0),
    "probit": lambda streets: jn.Probit(0.5 * streets, routes=jn.Routes(2)),
}


@pytest.mark.parametrize(
    "name", ["deterministic", "logit", pytest.param("probit", marks=pytest.mark.slow)]
)
def test_turns_equal_a_network_expanded_by_hand(name):
    ours, theirs = with_turns(CHOICES[name](True)), by_hand(CHOICES[name])

    def time(model, name, values):
        eq = jn.solve(model.replace(**{name: values}))
        return jn.total_travel_time(eq), eq

    both = jax.value_and_grad(time, 2, has_aux=True)
    (total, eq), slope = both(ours, "turn_penalty", ours.network.turn_penalty)
    (truth, hand), slopes = both(theirs, "free_flow_time", theirs.network.free_flow_time)
    truth, hand, slopes = jax.device_get((truth, hand, slopes))
    listed = slice(len(LINKS), len(LINKS) + len(ALLOWED))
    assert ours.network.turns.tolist() == [list(turn) for turn in ALLOWED]
    assert eq.flow == approx(hand.flow[: len(LINKS)], abs=1e-6)
    assert eq.turn_flow == approx(hand.flow[listed], abs=1e-6) and eq.turn_flow[1:].min() > 0.1
    assert eq.pair_cost == approx(hand.pair_cost) and eq.mean_cost == approx(hand.mean_cost)
    assert [float(total), float(np.sum(route_time(eq) * eq.trips))] == approx([float(truth)] * 2)
    assert slope == approx(slopes[listed], rel=1e-5)


def test_free_turns_leave_efficient_routes_as_they_were():
    free = {turn: 0.0 for turn in ALLOWED}
    plain, turning = (jn.solve(with_turns(jn.Logit(0.8), turns)) for turns in (None, free))
    assert turning.class_flow == approx(plain.class_flow)
    table = turn_columns(turning)
    leaving = np.bincount(table["from_link"] - 1, table["flow"], len(LINKS))
    assert leaving[link(0, 1) - 1] == approx(plain.flow[link(0, 1) - 1])


@pytest.mark.parametrize("choice", [jn.Deterministic(), jn.Logit(1.0), jn.Logit(1.0, path_size=1)])
def test_a_ban_sends_drivers_past_one_node_twice(choice):
    ends = [0, 1, 1, 3, 4], [1, 2, 3, 4, 1]
    network = jn.Network(*ends, 1.0, 1.0, delay=jn.BPR(0), turns={(1, 2): "banned"})
    eq = jn.solve(jn.Model(network, [0], [2], [7.0], route_choice=choice))
    assert eq.flow == approx(np.full(5, 7)) and eq.pair_cost[0, 0] == approx(5)
    table = turn_columns(eq)
    assert table["flow"][np.isinf(table["penalty"])].tolist() == [0]


@pytest.mark.parametrize(
    ("turns", "says"),
    [
        ({(1, 99): 1}, "1 → 99 name a link"),
        ({(link(0, 1), link(4, 5)): 1}, "do not meet"),
        ({ALLOWED[0]: -1}, "negative"),
        ({ALLOWED[0]: "slow"}, "must be a time"),
        ([(1, 2, 3)], "must be"),
    ],
)
def test_bad_turns_are_named(turns, says):
    with pytest.raises(jn.InputError, match=says):
        with_turns(None, turns)


def test_a_given_route_may_not_make_a_banned_turn():
    route = [link(3, 4), link(4, 1), link(1, 2)]
    with pytest.raises(jn.InputError, match="is banned"):
        with_turns(jn.Logit(1.0, routes=jn.Routes(given=[route])))


@pytest.mark.parametrize(
    "choice",
    [
        jn.Deterministic(),
        jn.Logit(0.8, path_size=1),
        pytest.param(jn.Logit(0.8), marks=pytest.mark.slow),
    ],
)
def test_a_class_with_its_own_turns_travels_as_if_all_had_them(choice):
    """With no congestion classes do not meet, so each can be solved alone."""

    def solved(classes, turns=None):
        network = jn.Network(*zip(*LINKS, strict=True), TIME, 1.0, delay=jn.BPR(0), turns=turns)
        trips = np.tile(TRIPS, (2, 1))
        return jn.solve(jn.Model(network, *PAIRS, trips, route_choice=choice, classes=classes))

    free = dict.fromkeys(TURNS, 0.0)
    mixed = solved([CLASSES[0], jn.TravelClass("b", 2.5, turns=TURNS)])
    for member, turns in enumerate((free, TURNS)):
        alike = solved(CLASSES, turns)
        assert mixed.class_flow[member] == approx(alike.class_flow[member])
        assert route_time(mixed)[member] == approx(route_time(alike)[member])
    assert mixed.class_flow[0] != approx(mixed.class_flow[1])
    assert float(jn.total_travel_time(mixed)) == approx(np.sum(route_time(mixed) * mixed.trips))


@pytest.mark.slow
@pytest.mark.parametrize("choice", [jn.Deterministic(), jn.Logit(0.8)])
def test_derivatives_with_a_class_s_own_turns(choice):
    network = jn.Network(*zip(*LINKS, strict=True), TIME, 20.0)
    classes = [CLASSES[0], jn.TravelClass("b", 2.5, turns=TURNS)]
    model = jn.Model(
        network, *PAIRS, np.outer([1, 0.5], TRIPS), route_choice=choice, classes=classes
    )
    assert jn.check_derivatives(model).passed
