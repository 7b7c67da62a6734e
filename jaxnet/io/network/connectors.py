"""The links that join a zone of several nodes to those nodes."""

from dataclasses import replace
from itertools import product

import numpy as np

from ...network.ids import as_ids, positions
from .links import Links
from .zones import Zoning


def with_connectors(links: Links, zoning: Zoning) -> Links:
    """The links, and free ones between each zone of several nodes and those nodes."""
    present = {*links.start.tolist(), *links.end.tolist()}
    present |= set(map(str, present))
    members = {z: [n for n in own if {n, str(n)} & present] for z, own in zoning.members.items()}
    pairs = [(str(zone), str(node)) for zone, own in members.items() for node in own]
    if not pairs:
        return links
    pairs += [(node, zone) for zone, node in pairs]

    def longer(values: np.ndarray, fill: object) -> np.ndarray:
        more = np.full((*values.shape[:-1], len(pairs)), fill, values.dtype)
        return np.concatenate([values, more], axis=-1)

    def named(ids: np.ndarray, more: list[str]) -> np.ndarray:
        return np.array([*ids.astype(str).tolist(), *more], object)

    fills = {"capacity": np.inf, "mode": "car", "road": None}
    places = links.places.coordinates
    centres = {
        zone: tuple(np.mean(points, axis=0))
        for zone, own in members.items()
        if (points := [places[node] for node in own if node in places])
    }
    shapes = links.places.shapes
    if shapes is not None:
        shapes = shapes + [None for _ in pairs]
    by_link = {k: longer(v, v[0]) for k, v in links.congestion.by_link.items()}
    return replace(
        links,
        ids=named(links.ids, [f"{start}_to_{end}" for start, end in pairs]),
        start=named(links.start, [start for start, _ in pairs]),
        end=named(links.end, [end for _, end in pairs]),
        values={k: longer(v, fills.get(k, 0)) for k, v in links.values.items()},
        columns={k: longer(v, "" if v.dtype == object else 0) for k, v in links.columns.items()},
        congestion=links.congestion._replace(by_link=by_link),
        banned=longer(links.banned, False),
        toll=longer(links.toll, 0),
        places=links.places._replace(coordinates=places | centres, shapes=shapes),
    )


def with_inner_centroids(
    links: Links, zoning: Zoning, centroids: np.ndarray
) -> tuple[Links, np.ndarray]:
    """The links, and the nodes to close: the `centroids`, and the new nodes of zones.

    A zone's several centroids have to be passed on the way to its new node. They stay open, and
    the turns from one road to another are banned there instead.
    """
    members = as_ids([node for own in zoning.members.values() for node in own])
    inner = positions(centroids, members) >= 0
    roads = np.arange(len(links.ids)) < links.directed.table.size
    bans: list[tuple[int, int]] = []
    for node in centroids[inner]:
        entering, leaving = (
            np.flatnonzero(roads & (at == node)) for at in (links.end, links.start)
        )
        bans += product(entering.tolist(), leaving.tolist())
    new = [zone for zone in zoning.members if zone in links.start[~roads]]
    links = replace(links, turns=links.turns.with_bans(bans))
    return links, as_ids([*centroids[~inner].tolist(), *new])
