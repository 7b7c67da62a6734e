"""Which routes to list: generated ones, or the user's own."""

import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, Message, bad_value, nearest, some
from ..limits import ROUTE_METHODS, ROUTES_OF_A_PAIR
from ..network.ids import Ids, as_ids, positions
from ..network.layout import Layout
from ..network.links import is_open
from ..network.pairs import ODPairs
from ..values import Structure
from .lists import Lists

_SMALL = 5_000_000  # pairs × links, up to which "auto" seeks the shortest routes

GivenRoutes: TypeAlias = Iterable[Ids]  # each a list of the ids of its links, or of its nodes


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Routes(Structure):
    """The routes that `Logit` or `Probit` chooses among.

    Generated routes are sought at free-flow time plus the distance term. They visit no node twice,
    unless it has listed turns, and each class gets routes that avoid its banned links and turns.

    Args:
        max_routes: The most to generate for each pair.
        method: "shortest" finds the `max_routes` shortest, which is all of them where a pair has no
            more. "penalty" makes the links of each route found dearer and searches again: it is
            faster, and its routes overlap less. "auto" is "shortest" up to 5 million pairs × links.
        given: Your own routes instead, each a list of link ids. Every pair that a route could join
            needs one; routes of pairs that the model lacks are ignored.
        nodes: The same, each a list of node ids.
    """

    max_routes: int
    method: str
    ids: np.ndarray | None  # of the user's routes, end to end
    lengths: np.ndarray | None

    def __init__(
        self,
        max_routes: int = 10,
        method: str = "auto",
        *,
        given: GivenRoutes | None = None,
        nodes: GivenRoutes | None = None,
    ) -> None:
        own_instead = ", or pass routes of your own as Routes(given=...)"
        max_routes = ROUTES_OF_A_PAIR.checked("max_routes", max_routes, own_instead)
        if method not in ROUTE_METHODS:
            words = f"There is no route method '{method}'. {nearest(method, ROUTE_METHODS)}"
            raise InputError(Message("unknown_route_method", words, method=method))
        if given is not None and nodes is not None:
            words = "Routes has both given and nodes. Give the routes in one form."
            raise InputError(Message("routes_given_twice", words))
        ids = lengths = None
        if given is not None or nodes is not None:
            method = "links" if nodes is None else "nodes"
            ids, lengths = _flatten(given if nodes is None else nodes, method)
        vars(self).update(max_routes=max_routes, method=method, ids=ids, lengths=lengths)

    def __repr__(self) -> str:
        if self.lengths is None:
            return f"Routes({self.max_routes}, {self.method!r})"
        return f"Routes(given=<{len(self.lengths):,} routes>)"


def route_spec(routes: Routes | None) -> Routes:
    """What a route choice model was given as `routes`, checked."""
    if not isinstance(routes, Routes | None):
        wanted = "Routes(max_routes=...) or Routes(given=[...])"
        raise InputError(bad_value("routes", routes, wanted))
    return Routes() if routes is None else routes


def generate(
    spec: Routes, od: ODPairs, member: int, cost: np.ndarray, pairs: np.ndarray
) -> tuple[np.ndarray, Lists]:
    """Routes of `pairs` for one class, at its cost by arc: each one's pair, and its links."""
    from .generation_kernels import penalised, shortest

    graph, arc_cost = od.layout.graph, np.array(cost, float)
    links, usable = arc_cost[: graph.n_links], od.usable[member]
    priced = links[(links > 0) & is_open(links)]
    # A floor keeps searches clear of negative cycles, and gives penalties a hold on free links.
    links[:] = np.maximum(links, 1e-9 * (priced.mean() if len(priced) else 1.0))
    arc_cost[~usable] = np.inf
    place, every = _places(od.layout), np.ones_like(usable)
    forward, origin = (*graph.star(every)[:2], graph.tail, graph.head, place), od.origin
    origin, source = origin.astype(np.int64), graph.source[origin].astype(np.int64)
    sink = graph.sink[od.destination].astype(np.int64)
    small = len(origin) * graph.n_links <= _SMALL
    if spec.method == "shortest" or (spec.method == "auto" and small):
        groups = _groups(sink, pairs)
        backward = (*graph.star(every, backward=True)[:2], graph.head, graph.tail, place)

        def search(pairs: np.ndarray) -> tuple:
            ends = origin[pairs], source[pairs], sink[pairs]
            return shortest(forward, backward, arc_cost, *ends, spec.max_routes)
    else:
        groups = _groups(source, pairs)

        def search(pairs: np.ndarray) -> tuple:
            return penalised(forward, arc_cost, source[pairs[0]], sink[pairs], spec.max_routes)

    with ThreadPoolExecutor(os.cpu_count()) as threads:
        found = list(threads.map(search, groups))
    owners = [group[which] for group, (which, _, _) in zip(groups, found, strict=True)]
    routes = Lists.join([Lists.of(lengths, links) for _, lengths, links in found])
    return np.concatenate([np.empty(0, int), *owners]), routes


def read_given(spec: Routes, od: ODPairs) -> tuple[np.ndarray, Lists]:
    """The user's routes, checked: each one's pair, and its links."""
    assert spec.ids is not None and spec.lengths is not None
    layout, by_node = od.layout, spec.method == "nodes"
    routes = Lists.of(
        spec.lengths, positions(spec.ids, layout.node_ids if by_node else layout.link_ids)
    )
    if (unknown := routes.links < 0).any():
        ids = some(dict.fromkeys(spec.ids[unknown]))
        _refuse(routes.owner[unknown], f"the network has no {spec.method[:-1]} {ids}", "Correct it")
    if by_node:
        routes = _links_between(routes, layout)
    _check_walks(routes, layout)
    n = len(layout.node_ids)
    first, last = routes.links[routes.start[:-1]], routes.links[routes.start[1:] - 1]
    pair = positions(layout.tail[first] * n + layout.head[last], od.origin * n + od.destination)
    wanted = pair >= 0
    return pair[wanted], Lists.of(routes.lengths[wanted], routes.links[wanted[routes.owner]])


def _places(layout: Layout) -> np.ndarray:
    """By link, what no route may come to twice: its node, or its own end among listed turns."""
    graph = layout.graph
    return np.where(graph.expanded, graph.head[: graph.n_links], layout.head).astype(np.int32)


def _groups(key: np.ndarray, pairs: np.ndarray) -> list[np.ndarray]:
    order = pairs[np.argsort(key[pairs], kind="stable")]
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1) if len(pairs) else []


def _flatten(routes: Any, form: str) -> tuple[np.ndarray, np.ndarray]:
    wanted = f"Give a list of routes, each a list of the ids of its {form}."
    try:
        routes = [[*route] if not isinstance(route, str) else [] for route in routes]
    except TypeError:
        words = f"The routes are not lists. {wanted}"
        raise InputError(Message("routes_not_lists", words)) from None
    lengths = np.array([len(route) for route in routes], np.int64)
    if len(short := np.flatnonzero(lengths < (2 if form == "nodes" else 1))):
        _refuse(short, f"too few {form}", wanted[:-1])
    ids = [each for route in routes for each in route]
    if not all(isinstance(each, str | int | float | np.generic) for each in ids):
        words = f"The routes hold things that are not ids. {wanted}"
        raise InputError(Message("routes_not_ids", words))
    return as_ids(ids), lengths


def _links_between(nodes: Lists, layout: Layout) -> Lists:
    n, ids = len(layout.node_ids), layout.node_ids
    step = np.flatnonzero(np.diff(nodes.owner) == 0)
    tail, head = nodes.links[step].astype(np.int64), nodes.links[step + 1]
    keys, first, counts = np.unique(
        layout.tail * n + layout.head, return_index=True, return_counts=True
    )
    found = positions(tail * n + head, keys)
    for bad, fault, remedy in [
        (found < 0, "no link joins", "Correct the nodes"),
        (counts[found] > 1, "several links join", "Give the routes as link ids"),
    ]:
        if bad.any():
            steps = dict.fromkeys(map("{} → {}".format, ids[tail[bad]], ids[head[bad]]))
            _refuse(nodes.owner[step[bad]], f"{fault} {some(steps)}", remedy)
    return Lists.of(nodes.lengths - 1, first[found])


def _check_walks(routes: Lists, layout: Layout) -> None:
    owner, tail, head = routes.owner, layout.tail[routes.links], layout.head[routes.links]
    step = np.flatnonzero(np.diff(owner) == 0)
    if len(bad := step[head[step] != tail[step + 1]]):
        ids = layout.link_ids[routes.links]
        fault = f"link {ids[bad[0]]} does not lead into link {ids[bad[0] + 1]}"
        _refuse(owner[bad], fault, "List each route's links in the order of travel")
    if len(bad := step[~layout.through[head[step]]]):
        zones = some(dict.fromkeys(layout.node_ids[head[bad]]))
        _refuse(owner[bad], f"node {zones} may not be passed through", "Go round it")
    graph = layout.graph
    if len(bad := step[graph.between(routes.links[step], routes.links[step + 1]) == -2]):
        ids = layout.link_ids[routes.links]
        fault = f"the turn from link {ids[bad[0]]} into link {ids[bad[0] + 1]} is banned"
        _refuse(owner[bad], fault, "Go round it")
    n = graph.n_vertices
    node, place = np.arange(n), _places(layout)
    node[place] = layout.head
    starts = np.arange(len(routes)) * n + tail[routes.start[:-1]]
    visits = [owner * np.int64(n) + place[routes.links], starts]
    keys, counts = np.unique(np.concatenate(visits), return_counts=True)
    if len(twice := keys[counts > 1]):
        nodes = some(dict.fromkeys(layout.node_ids[node[twice % n]]))
        _refuse(twice // n, f"node {nodes} is visited twice", "Cut out the loop")
    _, which = routes.distinct()
    if len(again := np.flatnonzero(which[1:] <= np.maximum.accumulate(which)[:-1]) + 1):
        _refuse(again, "an earlier route is the same", "List each route once")


def _refuse(routes: np.ndarray, fault: str, remedy: str) -> None:
    numbers = (np.unique(routes) + 1).tolist()
    words = f"In route {some(numbers)} of those given (counting from 1), {fault}. {remedy}."
    raise InputError(Message("bad_given_route", words, routes=numbers))
