"""Drivers who get round a banned or slow turn by turning back at a later node."""

from collections.abc import Callable, Iterator

import numpy as np

from ..errors import Message, some
from ..io.reading import option
from ..model.model import Model
from ..network.graph import Graph
from ..network.layout import Layout
from ..network.links import Network
from ..network.turns import find_turns, u_turns
from ..values import host
from .paths import Sample, adjacency

_TIE = 1e-7  # routes whose costs differ by this share are both in use at an equilibrium
_FREE_LOOP = 1e-3  # of the median link's cost: the least that going there and back is charged


def dodged_bans(model: Model, arc_cost: Callable[[], np.ndarray]) -> Iterator[Message]:
    """The trips that have a cheapest route with an unlisted U-turn, unless those are allowed."""
    layout, od, trips = model.network.layout, model.od, host(model.trips)
    if not len(layout.graph.turns) or layout.u_turns_settled:
        return
    unlisted = u_turns(layout.tail, layout.head, layout.mode)
    unlisted = unlisted[find_turns(unlisted, np.vstack([layout.turns, layout.banned_turns])) < 0]
    unlisted = unlisted[layout.through[layout.head[unlisted[:, 0]]]]
    if not len(unlisted) or not trips.any():
        return
    listing = model.network.listing(unlisted)
    cost, turning = _with_new_turns(layout, listing, np.maximum(arc_cost(), 0))
    graph, usable = listing.layout.graph, od.on(listing.layout).usable_without(model.closed)
    sample = Sample.of(od.origin, od.destination)
    dodging, nodes = 0.0, []
    for member, made in enumerate(trips[:, sample.pairs]):
        dodges, link = _dodges(graph, cost[member], usable[member], turning, sample, made)
        dodging += made[dodges].sum()
        nodes += [] if link is None else [layout.node_ids.item(layout.head[link])]
    if nodes := list(dict.fromkeys(nodes)):
        share = float(dodging / trips[:, sample.pairs].sum())
        words = (
            f"{sample.share(share)} of trips have a cheapest route that gets round a banned or "
            f"slow turn by a U-turn, as at node {some(nodes)}. To stop that, set "
            f'{option("u_turns", "banned")}; to allow it, "allowed".'
        )
        yield Message("ban_dodged_by_u_turn", words, share=share, nodes=nodes)


def _with_new_turns(
    layout: Layout, network: Network, cost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The costs on a `network` that adds U-turns to a `layout`, and a mask of the added arcs."""
    graph, new = network.layout.graph, network.layout.turns[len(layout.turns) :]
    turning = np.zeros(graph.n_arcs, bool)
    turning[graph.first_turn + len(layout.turns) :][: len(new)] = True
    cost, links = network.carried(cost, layout), cost[:, : graph.n_links]
    # A loop that costs nothing would tie with every route that passes it.
    least = _FREE_LOOP * np.median(links[links > 0]) if links.any() else 1.0
    cost[:, turning] = np.maximum(least - links[:, new].sum(axis=2), 0)
    return cost, turning


def _dodges(
    graph: Graph,
    cost: np.ndarray,
    usable: np.ndarray,
    turning: np.ndarray,
    sample: Sample,
    trips: np.ndarray,
) -> tuple[np.ndarray, int | None]:
    """A mask of the pairs that dodge, and the link at whose end the busiest of them turns.

    The search is on two copies of the graph, and a U-turn leads from the first into the second.
    """
    from scipy.sparse import csgraph

    n = graph.n_vertices
    tail, head, cost = graph.tail[usable], graph.head[usable], cost[usable]
    tails, heads = np.r_[tail, tail + n], np.r_[head + n * turning[usable], head + n]
    arcs = adjacency(tails, heads, np.r_[cost, cost], 2 * n)
    least, before = csgraph.dijkstra(
        arcs, indices=graph.source[sample.origins], return_predecessors=True
    )
    sink = graph.sink[sample.destination]
    straight, turned = least[sample.row, sink], least[sample.row, sink + n]
    dodges = (trips > 0) & np.isfinite(turned) & (turned <= straight * (1 + _TIE))
    if not dodges.any():
        return dodges, None
    pair = np.argmax(np.where(dodges, trips, 0))
    vertex = sink[pair] + n
    while vertex >= n:
        vertex = before[sample.row[pair], vertex]
    return dodges, int(np.argmax(graph.head[: graph.n_links] == vertex))
