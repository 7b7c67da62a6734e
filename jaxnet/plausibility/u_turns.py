"""Drivers who get round a banned or slow turn by turning back at the next node."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..errors import Message, some
from ..io.reading import option
from ..model.model import Model
from ..network.graph import Graph
from ..network.turns import find_turns, u_turns
from ..values import changed, host
from .paths import Sample, matrix_of

_SHOWN = 3  # pairs whose routes are traced, to say where they turn


def dodged_bans(
    model: Model, arc_cost: Callable[[], np.ndarray], settings: Mapping[str, object]
) -> Iterator[Message]:
    """The trips whose cheapest route makes an unlisted U-turn, unless the study allows it."""
    layout, od = model.network.layout, model.od
    stated = settings.get("network")
    if not len(layout.graph.turns) or (isinstance(stated, Mapping) and "u_turns" in stated):
        return
    unlisted = u_turns(layout.tail, layout.head, layout.mode)
    unlisted = unlisted[find_turns(unlisted, np.vstack([layout.turns, layout.banned_turns])) < 0]
    unlisted = unlisted[layout.through[layout.head[unlisted[:, 0]]]]
    trips = host(model.trips)
    if not len(unlisted) or not trips.any():
        return
    strict = replace(layout, banned_turns=np.vstack([layout.banned_turns, unlisted]))
    cost, usable = arc_cost(), od.usable_without(model.closed)
    graph, sample = layout.graph, Sample.of(od.origin, od.destination)
    at_turns = cost[:, graph.first_turn :][:, : len(layout.turns)]
    switch = cost[:, graph.switch].min(axis=1, keepdims=True) if graph.switch.any() else 0.0
    strict_cost = changed(model.network, layout=strict).along(
        cost[:, : graph.n_links], at_turns, switch
    )
    strict_usable = od.on(strict).usable_without(model.closed)

    dodging = np.zeros((len(trips), len(sample.pairs)))
    for member, made in enumerate(trips[:, sample.pairs]):
        least = sample.least_cost(graph, cost[member], usable[member])
        legal = sample.least_cost(strict.graph, strict_cost[member], strict_usable[member])
        dodging[member] = np.where(legal > least * (1 + 1e-6), made, 0)
    if not dodging.any():
        return
    nodes = []
    for flat in np.argsort(-dodging, axis=None)[: min(_SHOWN, np.count_nonzero(dodging))]:
        member, pair = divmod(int(flat), len(sample.pairs))
        ends = od.origin[sample.pairs[pair]], sample.destination[pair]
        links = _route(graph, cost[member], usable[member], *ends)
        turning = layout.tail[links[:-1]] == layout.head[links[1:]]
        nodes += layout.node_ids[layout.head[links[:-1][turning]]].tolist()
    share = float(dodging.sum() / trips[:, sample.pairs].sum())
    words = (
        f"{sample.share(share)} of trips get round a banned or slow turn by a U-turn, as at node "
        f"{some(dict.fromkeys(nodes))}. To stop that, set {option('u_turns', 'banned')}; to allow "
        'it, "allowed".'
    )
    yield Message("ban_dodged_by_u_turn", words, share=share, nodes=list(dict.fromkeys(nodes)))


def _route(
    graph: Graph, cost: np.ndarray, usable: np.ndarray, origin: int, destination: int
) -> np.ndarray:
    """The links of a cheapest route. Of parallel links any one will do, to show where it turns."""
    from scipy.sparse import csgraph

    source, vertex = graph.source[origin], graph.sink[destination]
    _, before = csgraph.dijkstra(matrix_of(graph, cost, usable), True, source, True)
    arcs = []
    while vertex != source:
        arcs.append(np.argmax(usable & (graph.tail == before[vertex]) & (graph.head == vertex)))
        vertex = before[vertex]
    return np.array([arc for arc in reversed(arcs) if arc < graph.n_links], int)
