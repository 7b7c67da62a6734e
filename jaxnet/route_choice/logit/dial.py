"""Logit choice among all efficient routes, with no list of them."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from ...routes.efficient import CircuitTables
from ..base import ByClass, ByClassArc, Choice, Home, staying_home
from . import sweep


def choose_efficient(
    tables: tuple[CircuitTables, ...],
    theta: ByClass,
    cost: ByClassArc,
    home: Home | None,
    mesh: Mesh | None,
) -> Choice:
    n_arcs = cost.shape[1]

    def at_ends(group: CircuitTables, slots: Array) -> Array:
        values = sweep.read(slots, group.ends[0]) + sweep.read(slots, group.ends[1])
        if group.pairs is None:
            return values
        by_pair = jnp.zeros((group.n_pairs, values.shape[1]), values.dtype)
        return by_pair.at[group.pairs].add(values, mode="drop")

    def skim(group: CircuitTables, _: None, cost: Array) -> tuple[Array, Array]:
        slots, share = sweep.softmin(group.gates, cost)
        return at_ends(group, slots), share

    def load(group: CircuitTables, share: Array, trips: Array) -> tuple[Array, None]:
        if group.pairs is not None:
            trips = trips.at[group.pairs].get(mode="fill", fill_value=0)
        slots = sweep.to_slots(group.gates, jnp.zeros((n_arcs, trips.shape[1]), trips.dtype))
        slots = sweep.add(sweep.add(slots, group.ends[0], trips), group.ends[1], trips)
        return sweep.backwards(group.gates, share, slots)[:n_arcs], None

    def mean(group: CircuitTables, share: Array, values: Array) -> tuple[Array, None]:
        slots, _ = sweep.forwards(group.gates, share, sweep.to_slots(group.gates, values))
        return at_ends(group, slots), None

    def run(
        function: Callable, shares: Sequence[Array | None], values: Array
    ) -> tuple[Array, list]:
        """Apply `function` to each group's classes, and put the classes back in order."""
        alone = len(tables) == 1
        results = [
            _over_shards(
                function, mesh, group, share, (values if alone else values[group.classes, :]).T
            )
            for group, share in zip(tables, shares, strict=True)
        ]
        joined = jnp.concatenate([result.T for result, _ in results])
        order = np.argsort(np.concatenate([group.classes for group in tables]))
        return joined if alone else joined[order], [kept for _, kept in results]

    scale = theta[:, None]
    least, shares = run(skim, [None] * len(tables), scale * cost)
    least, travelling = staying_home(least, scale, home)
    return Choice(
        least / scale,
        travelling,
        lambda trips: run(load, shares, trips)[0],
        lambda values: run(mean, shares, values)[0],
    )


def _over_shards(
    function: Callable, mesh: Mesh | None, group: CircuitTables, share: Array | None, values: Array
) -> tuple:
    """Sum the first result of `function` over the shards. Its second stays on each shard."""

    def local(group: CircuitTables, share: Array | None, values: Array) -> tuple:
        total, kept = function(*jax.tree.map(lambda x: x[0], (group, share)), values)
        return jax.tree.map(lambda x: x[None], (total, kept))

    if mesh is not None:
        split = PartitionSpec("shards")
        specs = (split, split, PartitionSpec())
        local = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    totals, kept = local(group, share, values)
    return totals.sum(axis=0), kept
