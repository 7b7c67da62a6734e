"""A generated car and transit network of the size of Najmi, Waller and Rashidi's (2023) Sydney.

Their data is not public, so this stands in for it. The costs are drawn from their Table 1; the map,
speeds, capacities and trips are our own.
"""

import numpy as np

from ..io.results.columns import Columns

_HUBS, _SUBURBS = 5, 9  # round one centre
_NODES = 1 + _HUBS + _SUBURBS
_LINES = 8  # corridors with a transit line beside the road
_TRIPS = 120_000
_PROTECTED = 0.33  # of the travellers
_SUBSIDY = 0.40  # for each kilometre by transit


def multimodal(seed: int = 0) -> dict[str, Columns]:
    """15 nodes and 56 links, in minutes, kilometres and dollars."""
    random = np.random.default_rng(seed)
    hubs, suburbs = 1 + np.arange(_HUBS), 1 + _HUBS + np.arange(_SUBURBS)
    turn = np.concatenate([[0], np.arange(_HUBS) / _HUBS, np.arange(_SUBURBS) / _SUBURBS])
    radius = np.repeat([0, 4.0, 8.5], [1, _HUBS, _SUBURBS]) * random.uniform(0.9, 1.1, _NODES)
    place = radius * np.exp(2j * np.pi * (turn + random.normal(0, 0.01, _NODES)))
    nearest = hubs[np.argmin(abs(place[suburbs, None] - place[None, hubs]), axis=1)]
    radial = [(0, hub) for hub in hubs] + list(zip(nearest, suburbs, strict=True))[::3]
    others = [(hub, suburb) for hub, suburb in zip(nearest, suburbs, strict=True)]
    others = [road for road in others if road not in radial]
    others += [*zip(hubs, np.roll(hubs, 1), strict=True), (suburbs[1], suburbs[2])]
    corridors = np.array(radial + others)

    roads = np.stack([corridors, corridors[:, ::-1]], axis=1).reshape(-1, 2)
    beside = np.arange(2 * _LINES)
    ends = np.concatenate([roads, roads[beside]])
    n, transit = len(ends), np.arange(len(ends)) >= len(roads)
    length = np.round(abs(place[ends[:, 0]] - place[ends[:, 1]]), 2)
    time = length * np.where(transit, 0.8, 1.0) * random.uniform(0.85, 1.15, n)

    origin = np.concatenate([suburbs, suburbs, hubs[:2]])
    destination = np.concatenate([np.zeros_like(suburbs), np.roll(nearest, 4), hubs[2:4]])
    trips = random.uniform(0.5, 1.5, len(origin)) * np.where(destination == 0, 2, 1)
    trips *= _TRIPS / trips.sum()
    protected = _PROTECTED * random.uniform(0.6, 1.4, len(origin))
    protected *= _PROTECTED * _TRIPS / (protected @ trips)
    capacity = np.maximum(1.1 * _spread(ends, length, origin, destination, trips), 3000)

    links = {
        "link": np.arange(1, n + 1),
        "from": ends[:, 0] + 1,
        "to": ends[:, 1] + 1,
        "mode": np.where(transit, "transit", "car").astype(object),
        "road": np.concatenate([np.full(len(roads), np.nan), beside + 1]),
        "length": length,
        "free_flow_time": np.round(time, 2),
        "capacity": np.round(capacity, -1),
        "b": np.where(transit, 0.8, 1.5),
        "power": np.full(n, 4.0),
        "toll": np.where(transit, np.round(-_SUBSIDY * length, 3), 0),
        "unit_cost": np.round(random.normal(1, 0.1, n), 3),
        "most_added": np.round(2 * capacity, -1),
    }
    running = np.where(transit, 0, np.maximum(random.normal(1.75, 0.5, n), 0))
    for name in ("protected", "other"):
        inconvenience = random.normal(np.where(transit, 3.5, 1.6), 0.6)
        # No ride may pay its rider, or a loop of them would be worth travelling for ever.
        least = np.where(transit, _SUBSIDY * length, 0)
        links[f"cost_{name}"] = np.round(np.maximum(inconvenience, least) + running, 3)
    return {
        "links": links,
        "trips": {
            "origin": np.tile(origin + 1, 2),
            "destination": np.tile(destination + 1, 2),
            "class": np.repeat(["protected", "other"], len(origin)).astype(object),
            "trips": np.round(np.concatenate([protected * trips, (1 - protected) * trips])),
        },
        "nodes": {"node": np.arange(1, _NODES + 1), "x": place.real, "y": place.imag},
    }


def _spread(
    ends: np.ndarray,
    length: np.ndarray,
    origin: np.ndarray,
    destination: np.ndarray,
    trips: np.ndarray,
) -> np.ndarray:
    """Flows on the shortest paths, shared between road and line. Capacities that hold them fit."""
    from scipy.sparse.csgraph import shortest_path

    distance = np.zeros((_NODES, _NODES))
    distance[ends[:, 0], ends[:, 1]] = length
    _, before = shortest_path(distance, return_predecessors=True)
    flow = np.zeros(len(ends))
    for start, node, demand in zip(origin, destination, trips, strict=True):
        while node != start:
            parallel = (ends == (before[start, node], node)).all(axis=1)
            flow[parallel] += demand / parallel.sum()
            node = before[start, node]
    return flow
