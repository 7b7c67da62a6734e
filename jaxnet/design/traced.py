"""The compiled program of a design problem, shared by all problems that differ only in numbers.

Bounds, trips, tolls and the route set's tables are its arguments. What is left is its key.
"""

import hashlib
import io
import sys
import threading
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cloudpickle
import jax
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, PyTree

from ..analysis.base import on_host
from ..routes.base import RouteArrays
from ..solvers.equilibrium import Equilibrium
from ..solvers.solve import solve
from ..solvers.stochastic.solve import mesh_of
from ..values import Structure, changed
from .pieces import Measured, measure
from .problem import Problem, designed, names_in, specs_in, terms

_KEPT = 16  # programs
_lock = threading.Lock()


class TracedSolve:
    """A solve that also returns its linearisation, so that derivatives need no second one."""

    def __init__(self, problem: Problem, devices: Any) -> None:
        self._problem, self._devices = problem, devices
        self._read = _snapshot(problem)
        self._solve, self._measure = jax.jit(self._linearised), jax.jit(self._measured)

    def suits(self, problem: Problem) -> bool:
        """Whether the user's own functions and variables would be traced as they were."""
        return self._read == _snapshot(problem)

    def solve(
        self, x: ArrayLike, chosen: ArrayLike, tol: ArrayLike, start: Equilibrium, base: Equilibrium
    ) -> tuple[Measured, Callable, Equilibrium]:
        """What is measured at `x`, its derivative, and the equilibrium without its model."""
        return self._solve(x, chosen, tol, changed(start, model=None), *self._apart(base))

    def measure(self, eq: Equilibrium, base: Equilibrium) -> Measured:
        """Named metrics run in NumPy. A user's function may need JAX."""
        if len(names_in(self._problem)) < len(specs_in(self._problem)):
            return jax.device_get(self._measure(self._apart(eq)[0], *self._apart(base)))
        with np.errstate(all="ignore"):
            return measure(self._problem, on_host(eq), on_host(base))

    def _apart(self, eq: Equilibrium) -> tuple[Equilibrium, PyTree]:
        """An equilibrium without its route set, which would be part of the key, and its tables."""
        routes = eq.model.routes
        return _on(eq, None), routes and routes.on(mesh_of(self._devices))

    def _measured(self, eq: Equilibrium, base: Equilibrium, tables: PyTree) -> Measured:
        routes = None if tables is None else RouteArrays(tables)
        result = measure(self._problem, _on(eq, routes), _on(base, routes))
        self._read = _snapshot(self._problem)  # running the user's code may have changed it
        return result

    def _linearised(
        self,
        x: Array,
        chosen: Array,
        tol: Array,
        start: Equilibrium,
        base: Equilibrium,
        tables: PyTree,
    ) -> tuple[Measured, Callable, Equilibrium]:
        model = base.model.with_routes(None if tables is None else RouteArrays(tables))

        def measured(x: Array) -> tuple[Measured, Equilibrium]:
            scenario = designed(self._problem, model, x, chosen)
            eq = solve(scenario, tol, start, False, devices=self._devices)  # type: ignore[arg-type]
            return self._measured(eq, base, tables), changed(eq, model=None)

        return jax.linearize(measured, x, has_aux=True)


def _on(eq: Equilibrium, routes: RouteArrays | None) -> Equilibrium:
    return changed(eq, model=eq.model.with_routes(routes))


def traced_for(problem: Problem, devices: Any) -> TracedSolve:
    key = (
        tuple(block.key() for block in problem.blocks),
        tuple(terms(problem)),
        tuple((each.metric, each.min is None) for each in problem.constraints),
        float(problem.toll_cost),
        mesh_of(devices),
    )
    with _lock:
        slot = _slot(key)
        if slot.traced is None or not slot.traced.suits(problem):
            slot.traced = TracedSolve(problem, devices)
        return slot.traced


@dataclass
class _Slot:
    traced: TracedSolve | None = None


@lru_cache(_KEPT)
def _slot(key: Hashable) -> _Slot:
    return _Slot()


class _ByContent(cloudpickle.Pickler):
    def reducer_override(self, thing: object) -> Any:
        if isinstance(thing, Structure):
            return bytes, (thing.digest,)
        return super().reducer_override(thing)


def _snapshot(problem: Problem) -> object:
    """A digest of the metrics' options, and of the user's code with every value that it reads.

    A function may read a global that has changed since it was traced, and `jit` would not notice.
    """
    code = [*filter(callable, specs_in(problem)), *(c for b in problem.blocks for c in b.code())]
    homes = {getattr(each, "__module__", None) or "" for each in code}
    homes -= {*cloudpickle.list_registry_pickle_by_value(), "functools"}
    with ExitStack() as stack, io.BytesIO() as data:
        for home in homes & set(sys.modules):
            if home.partition(".")[0] != "jaxnet":
                cloudpickle.register_pickle_by_value(sys.modules[home])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[home])
        try:
            _ByContent(data).dump((code, problem.metric_options))
        except Exception:  # what cannot be compared is traced each time
            return object()
        return hashlib.sha256(data.getbuffer()).digest()
