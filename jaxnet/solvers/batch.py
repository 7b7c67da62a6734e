"""Many scenarios at once, on one device, on several, or on workers."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import PyTree

from ..errors import InputError, Message
from ..values import Devices, is_traced
from .options import mesh_of

_MAX_TASKS = 64  # enough to keep the workers evenly busy, and few enough to cost little to send


def batch(
    function: Callable[..., Any], devices: Devices = None, *, executor: Executor | None = None
) -> Callable[..., Any]:
    """`jax.jit(jax.vmap(function))`, with the leading axis split over devices or workers.

    Each device takes its own scenarios, or starts of a search, and stops when those have converged.
    Their number need not be a multiple of the devices'.

    Args:
        function: Of one scenario. Every array that the result is called with has a leading axis.
        devices: JAX's devices, or a mesh of them, to split that axis over.
        executor: Any `concurrent.futures.Executor`, such as a pool of spawned processes or a Dask
            client's. The function, with any model that it closes over, goes once to each worker.
            Results do not depend on the number of workers, and the task of one that dies runs
            again. JAX cannot trace the result, so put any `jax.grad` inside `function`.

    Returns:
        A function of arrays of scenarios, whose results are stacked in the same order.
    """
    if executor is not None and devices is not None:
        words = "Give batch either devices or an executor, not both."
        raise InputError(Message("devices_and_executor", words))
    mapped = jax.vmap(function)
    if executor is not None:
        return partial(_on_workers, executor, jax.jit(mapped))
    mesh = mesh_of(devices)
    return jax.jit(mapped if mesh is None else partial(_on_devices, mesh, mapped))


def _on_devices(mesh: Mesh, mapped: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    split = PartitionSpec("shards")
    sharded = jax.shard_map(mapped, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    n_scenarios = len(jax.tree.leaves(arguments)[0])
    rows = _padded_rows(n_scenarios, mesh.size)
    results = sharded(*jax.tree.map(itemgetter(rows), arguments))
    return jax.tree.map(lambda leaf: leaf[:n_scenarios], results)


def _on_workers(executor: Executor, mapped: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    from ..workers import Workers  # its cloudpickle is slow to import

    if is_traced(arguments):
        words = "A batch on an executor cannot be traced. Put jit or grad inside the function."
        raise InputError(Message("traced_batch", words))
    arguments = jax.device_get(arguments)
    n_scenarios = _count_scenarios(arguments)
    # The tasks are of one size, so that a worker compiles once.
    task_size = math.ceil(n_scenarios / _MAX_TASKS)
    rows_of_tasks = _padded_rows(n_scenarios, task_size).reshape(-1, task_size)
    tasks = [jax.tree.map(itemgetter(rows), arguments) for rows in rows_of_tasks]
    with Workers(executor, mapped) as workers:
        results = list(workers.map(_task, tasks))
    by_leaf = zip(*map(jax.tree.leaves, results), strict=True)
    joined = [jnp.asarray(np.concatenate(parts)[:n_scenarios]) for parts in by_leaf]
    return jax.tree.unflatten(jax.tree.structure(results[0]), joined)


def _count_scenarios(arguments: PyTree) -> int:
    lengths = {len(leaf) if np.ndim(leaf) else 0 for leaf in jax.tree.leaves(arguments)}
    if len(lengths) != 1 or 0 in lengths:
        words = "Give every array of a batch a leading axis of one length, above zero."
        raise InputError(Message("uneven_batch", words, lengths=sorted(lengths)))
    return lengths.pop()


def _padded_rows(n_scenarios: int, multiple: int) -> np.ndarray:
    """The number of each scenario, with the last repeated until they fill a whole `multiple`."""
    padded = multiple * math.ceil(n_scenarios / multiple)
    return np.minimum(np.arange(padded), n_scenarios - 1)


def _task(mapped: Callable[..., PyTree], arguments: tuple) -> PyTree:
    return jax.device_get(mapped(*arguments))
