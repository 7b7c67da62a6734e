"""Route sets that are never listed: Dial's efficient routes, and shortest paths added to them."""

from dataclasses import dataclass, field, replace
from typing import Self

import equinox as eqx
import jax
import numpy as np

from ..network.pairs import ODPairs
from .base import RouteSet
from .circuit import Circuit, scheduled
from .lists import Table


class CircuitTables(eqx.Module):
    """The circuits of some classes that share their routes, one for each shard of the origins."""

    classes: tuple[int, ...] = eqx.field(static=True)
    n_pairs: int = eqx.field(static=True)
    gates: Table  # shards × steps × 4 × lanes
    ends: Table  # shards × 2 × pairs of a shard
    pairs: Table | None  # shards × pairs of a shard, padded past the last pair; `None` with one


@dataclass(frozen=True, eq=False, repr=False)
class EfficientRoutes(RouteSet):
    """Classes with the same reference costs and bans form a group, which shares one circuit."""

    group: tuple[int, ...] = field(compare=False)  # by class
    circuits: tuple[Circuit, ...] = field(compare=False)  # by group

    @classmethod
    def build(cls, od: ODPairs, cost: np.ndarray, closed: np.ndarray) -> Self:
        keys = [row.tobytes() + arcs.tobytes() for row, arcs in zip(cost, od.usable, strict=True)]
        distinct = list(dict.fromkeys(keys))
        group = tuple(distinct.index(key) for key in keys)
        first_members = [keys.index(key) for key in distinct]
        circuits = tuple(Circuit.efficient(od, m, cost[m], closed) for m in first_members)
        return cls(od, cost, closed, group, circuits)

    def found_at(self, cost: np.ndarray, closed: np.ndarray) -> Self:
        return self.build(self.od, cost, closed)

    def least_cost(self, member: int, cost: np.ndarray) -> np.ndarray:
        least = self.circuits[self.group[member]].least_cost(cost)
        return np.where(self.od.joined[member], least, 0)

    def used_links(self) -> np.ndarray:
        used = np.any([circuit.used_arcs() for circuit in self.circuits], axis=0)
        return used[: len(self.closed)]

    def with_shortest(self, member: int, cost: np.ndarray, pairs: np.ndarray) -> Self:
        circuits, group = list(self.circuits), self.group[member]
        circuits[group] = circuits[group].with_shortest(self.od, member, cost, pairs)
        return replace(self, circuits=tuple(circuits))

    def updated(self, cost: np.ndarray) -> Self:
        closed = ~self._open_links(cost)
        # A closed link keeps its reference cost, which it needs if it is opened again.
        cost = np.where(self._by_arc(closed)[None], self.cost, cost)
        return replace(self.found_at(cost, closed), adaptive=self.adaptive)

    def tables(self, n_shards: int) -> tuple[CircuitTables, ...]:
        od = self.od
        origins = np.array_split(np.unique(od.origin), n_shards)
        members = [np.flatnonzero(np.isin(od.origin, part)) for part in origins]
        # A CPU wants each step to stay in cache; a GPU wants as few steps as possible.
        max_lanes = 2048 if jax.default_backend() == "cpu" else 1 << 20

        def stack(rows: list[np.ndarray], fill: int) -> np.ndarray:
            result = np.full(
                (n_shards, *rows[0].shape[:-1], max(map(len, members))), fill, np.int32
            )
            for row, values in zip(result, rows, strict=True):
                row[..., : values.shape[-1]] = values
            return result

        tables = []
        for group, whole in enumerate(self.circuits):
            parts = [whole] if n_shards == 1 else [whole.serving(pairs) for pairs in members]
            gates, ends = scheduled(parts, max_lanes, self.adaptive)
            classes = tuple(m for m, own in enumerate(self.group) if own == group)
            pairs = stack(members, len(od.origin)) if n_shards > 1 else None
            last = stack(ends, whole.n_arcs)
            tables.append(CircuitTables(classes, len(od.origin), gates, last, pairs))
        return tuple(tables)
