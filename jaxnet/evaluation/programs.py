"""The compiled programs of a query.

A model's numbers and its route tables are arguments of these programs. So one program serves all
models that differ only in numbers, and all route sets whose tables have the same shapes.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple, Self

import jax
from jax.sharding import Mesh
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import PyTree

from ..compiling.programs import program
from ..model.model import Model
from ..solvers.equilibrium import Equilibrium
from ..solvers.solve import solve
from ..values import changed
from .query import Query

LinearMap = Callable[[PyTree], PyTree]  # from a change in the values to the change in the outputs

_MOST_QUERIES = 16  # whose programs stay in memory


class Case(NamedTuple):
    """A model and its base case, taken apart so that the route tables can be traced."""

    model: Model
    base: Equilibrium | None
    tables: PyTree

    @classmethod
    def of(cls, model: Model, base: Equilibrium | None, mesh: Mesh | None) -> Self:
        model, tables = model.detached(mesh)
        return cls(model, None if base is None else changed(base, model=None), tables)

    def attached(self) -> tuple[Model, Equilibrium | None]:
        model = self.model.attached(self.tables)
        return model, None if self.base is None else changed(self.base, model=model)


class Programs(NamedTuple):
    """What a `ModelEvaluator` runs again and again. Each compiles when it is first called."""

    linearize: Callable[..., tuple[PyTree, LinearMap, Equilibrium]]
    measure: Callable[..., PyTree]
    pull_back: Callable[..., PyTree]
    push_forward: Callable[..., PyTree]


@lru_cache(_MOST_QUERIES)
def programs_of(query: Query, mesh: Mesh | None) -> Programs:
    # Each `partial` is a new function, so JAX forgets its programs when this cache does.
    return Programs(
        linearize=jax.jit(partial(_linearize_case, query, mesh)),
        measure=jax.jit(partial(_measure, query)),
        pull_back=jax.jit(partial(pull_back)),
        push_forward=jax.jit(partial(_push_forward), static_argnames="at_once"),
    )


def linearize(
    query: Query,
    mesh: Mesh | None,
    model: Model,
    base: Equilibrium | None,
    values: PyTree,
    tol: ArrayLike,
    start: Equilibrium | None,
) -> tuple[PyTree, LinearMap, Equilibrium]:
    """Solve once, and keep what every derivative there needs."""

    def outputs_at(values: PyTree) -> tuple[PyTree, Equilibrium]:
        scenario = query.apply(model, values)
        eq = solve(scenario, tol, start, throw=False, devices=mesh)  # type: ignore[arg-type]
        return query.measure(eq, base), changed(eq, model=None)

    outputs, linear, eq = jax.linearize(outputs_at, values, has_aux=True)
    return outputs, Partial(_apply, linear), eq


def _apply(linear: LinearMap, change: PyTree) -> PyTree:
    """Gives a linear map a name. JAX would make one by printing the map's whole program, each time
    that it is transposed or batched, and that takes far longer than a linear solve."""
    return linear(change)


def _linearize_case(
    query: Query,
    mesh: Mesh | None,
    case: Case,
    values: PyTree,
    tol: ArrayLike,
    start: Equilibrium | None,
) -> tuple[PyTree, LinearMap, Equilibrium]:
    return linearize(query, mesh, *case.attached(), values, tol, start)


def _measure(query: Query, case: Case, eq: Equilibrium) -> PyTree:
    _, base = case.attached()
    return query.measure(changed(eq, model=eq.model.attached(case.tables)), base)


def pull_back(linear: LinearMap, values: PyTree, weights: PyTree) -> PyTree:
    (gradient,) = jax.linear_transpose(linear, values)(weights)
    return gradient


def _push_forward(linear: LinearMap, directions: PyTree, at_once: bool) -> PyTree:
    return jax.vmap(linear)(directions) if at_once else jax.lax.map(linear, directions)


@program(static=("query", "mesh"))
def differentiate_once(
    query: Query,
    mesh: Mesh | None,
    case: Case,
    values: PyTree,
    tol: ArrayLike,
    start: Equilibrium | None,
    directions: PyTree | None,
    weights: PyTree,
) -> tuple[PyTree, Equilibrium, PyTree | None, PyTree]:
    """A solve and its derivatives as one program, which a later command finds on the disk."""
    outputs, linear, eq = _linearize_case(query, mesh, case, values, tol, start)
    changes = None if directions is None else _push_forward(linear, directions, at_once=False)
    gradients = jax.lax.map(partial(pull_back, linear, values), weights)
    return outputs, eq, changes, gradients
