"""A generated town of any size: a street grid, arterials that fan out, and a ring road."""

import numpy as np

from ..errors import InputError, Message
from ..io.reading import within_limit
from ..io.results.columns import Columns
from ..limits import MAX_LINKS, MAX_ZONES

_BLOCK = 0.6  # km
_ROADS = np.array(["local", "collector", "arterial", "ring"], object)
_SPEED = np.array([30.0, 40.0, 55.0, 90.0])  # km/h
_CAPACITY = np.array([500.0, 900.0, 1800.0, 3600.0])  # vehicles an hour
_LOCAL, _COLLECTOR, _ARTERIAL, _RING = range(4)  # positions in the three tables above
_LOAD = 0.3  # vehicle-km as the crow flies, over what the roads could carry, at size 21


def city(size: int = 21, zones: int | None = None, seed: int = 0) -> dict[str, Columns]:
    """The tables of a town `size` junctions across, in minutes, kilometres and vehicles an hour.

    It has about `3.7 size²` links, and by default `5 size` zones. Trips grow with the roads, so
    that congestion is much the same at every size.
    """
    zones = min(5 * size, size**2) if zones is None else zones
    within_limit(f"A city of size {size}", 4 * size**2, MAX_LINKS, "links")
    within_limit(f"A city of size {size}", zones, MAX_ZONES, "zones")
    if zones > size**2:
        raise InputError(
            Message(
                "too_many_zones",
                f"A city of size {size} has room for {size**2} zones. Ask for fewer.",
                size=size,
            )
        )
    random = np.random.default_rng(seed)
    grid = np.indices((size, size)).reshape(2, -1).T - size // 2
    xy = _places(grid, size, random)
    links = _links(grid, xy, size, random)
    # In a larger town more of the travel gathers on the main roads, so less of it fits.
    travel = _LOAD * min(1, 21 / size) ** 0.4 * np.sum(links["capacity"] * links["length"])
    nodes = {"node": np.arange(1, size**2 + 1), "x": xy[:, 0], "y": xy[:, 1]}
    return {"links": links, "trips": _trips(xy, zones, travel, random), "nodes": nodes}


def _places(grid: np.ndarray, size: int, random: np.random.Generator) -> np.ndarray:
    """The grid, square at the centre and ever rounder and looser toward the edge."""
    out = abs(grid).max(axis=1, keepdims=True) / (size // 2)
    rounding = out * (size // 2) / np.maximum(np.hypot(*grid.T), 1)[:, None]
    xy = grid * (1 + np.minimum(1.6 * out, 1) * (rounding - 1)) * (0.8 + 0.35 * out)
    for waves in (2.0, 4.5):
        phase = random.uniform(0, 2 * np.pi, (1, 2))
        xy = xy + 0.07 * size / waves * np.sin(waves * xy[:, ::-1] / (size / 2) + phase)
    return np.round(_BLOCK * (xy + random.uniform(-0.13, 0.13, xy.shape)), 4)


def _links(grid: np.ndarray, xy: np.ndarray, size: int, random: np.random.Generator) -> Columns:
    """Two links for each road. `grid` is each node's row and column, counted from the centre."""
    node = np.arange(size**2).reshape(size, size)
    # Every road that might exist runs from `a` to `b`, along a block's side or across it.
    sides = [(node[:-1], node[1:]), (node[:, :-1], node[:, 1:])]
    corners = [(node[:-1, :-1], node[1:, 1:]), (node[:-1, 1:], node[1:, :-1])]
    a, b = (np.concatenate([pair[end].ravel() for pair in sides + corners]) for end in (0, 1))
    ring = abs(grid).max(axis=1)  # by node: how many blocks it is from the centre
    around = ring[a] == ring[b]
    centre, bypass = max(1, round(0.15 * size)), max(1, round(0.35 * size))

    slanted = (grid[a] != grid[b]).all(axis=1)
    diagonal = abs(grid[:, 0]) == abs(grid[:, 1])
    spoke = slanted & diagonal[a] & diagonal[b] & (np.minimum(ring[a], ring[b]) >= centre)
    line = np.where(grid[a, 0] == grid[b, 0], grid[a, 0], grid[a, 1])
    kind = np.where(line % 4 == 0, _COLLECTOR, _LOCAL)
    kind[spoke | (line == 0) | (around & (ring[a] == centre))] = _ARTERIAL
    kind[around & (ring[a] == bypass)] = _RING
    # Only streets that run round the town go missing, so every junction keeps a way inward.
    missing = around & (kind == _LOCAL) & (ring[a] > centre) & (random.random(len(a)) < 0.25)
    keep = np.repeat(np.flatnonzero((spoke | ~slanted) & ~missing), 2)

    back = np.arange(len(keep)) % 2 == 1
    tail, head = np.where(back, b[keep], a[keep]), np.where(back, a[keep], b[keep])
    length, kind = np.round(np.hypot(*(xy[head] - xy[tail]).T), 3), kind[keep]
    return {
        "link": np.arange(1, len(keep) + 1),
        "from": tail + 1,
        "to": head + 1,
        "free_flow_time": np.round(60 * length / _SPEED[kind], 4),
        "capacity": _CAPACITY[kind],
        "b": np.full(len(keep), 0.15),
        "power": np.full(len(keep), 4.0),
        "length": length,
        "link_type": _ROADS[kind],
        "cordon": ((ring[tail] >= centre) & (ring[head] < centre)).astype(int),
    }


def _trips(xy: np.ndarray, n: int, travel: float, random: np.random.Generator) -> Columns:
    """A gravity model of the morning peak. Jobs gather at the centre, and high incomes east."""
    radius = np.hypot(*xy.T).max()
    zones = np.sort(random.choice(len(xy), n, replace=False))
    x, y = xy[zones].T / radius
    homes = random.uniform(0.6, 1.4, n)
    jobs = random.uniform(0.6, 1.4, n) * (1 + 2 * np.exp(-(x**2 + y**2) / 0.1))
    origin, destination = np.nonzero(~np.eye(n, dtype=bool))
    distance = np.hypot(x[origin] - x[destination], y[origin] - y[destination])
    trips = homes[origin] * jobs[destination] * np.exp(-1.5 * distance)
    trips *= travel / np.sum(trips * distance * radius)
    high = np.round(trips * (0.35 + 0.25 * x[origin]), 4)
    low = np.round(trips - high, 4)
    ends = {"origin": zones[origin] + 1, "destination": zones[destination] + 1}
    return ends | {"trips": np.round(low + high, 4), "trips_low": low, "trips_high": high}
