"""The derivative of an equilibrium, whatever found it.

An equilibrium `z` of a model `p` is a root of `F(z, p)`, so `dz = -(∂F/∂z)⁻¹ (∂F/∂p) dp`. Nothing
of the search is kept, so memory does not grow with iterations. The rule is a `custom_jvp` made of
differentiable parts that calls itself for `z`, which gives every order of derivative in both modes.
It assumes that `F` is smooth at `z` and that `∂F/∂z` is regular there.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Int, PyTree

from ..errors import Message
from ..model.model import Model
from ..network.pairs import ODPairs
from ..values import default_tol
from .failure import raise_nth
from .folds import NO_FOLD, fold_message
from .gmres import gmres

_MAX_PRODUCTS = 2000  # of one run of GMRES
_REFINEMENTS = 3  # runs of GMRES, each on the true residual that the last one left
_LOOSEST_TOL = 1e-5  # of a linear solve, however loosely the equilibrium was solved
_ROUNDING_ALLOWANCE = 10  # in a stiff system, rounding alone can leave this many tightest goals

Residual = Callable[[PyTree, Model, PyTree], PyTree]


class Root(NamedTuple):
    """A root, and what its derivative needs. None of it has derivatives of its own.

    Attributes:
        value: The unknowns.
        constants: The last argument of the residual, such as the tables of the routes.
        scale: Like `value`: roughly the diagonal of `∂F/∂z`, to precondition with. `None` says
            that `∂F/∂z` is the identity.
        converged: Whether `value` is a root at all.
        fold: The pair whose transit line is at a fold, where `∂F/∂z` is singular, or `NO_FOLD`.
        tol: The relative residual that a linear solve must reach, within what rounding allows.
    """

    value: PyTree
    constants: PyTree
    scale: PyTree | None
    converged: Bool[Array, ""]
    fold: Int[Array, ""]
    tol: ArrayLike = 0.0


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def implicit(residual: Residual, throw: bool, model: Model, root: Root) -> PyTree:
    """The root's value, carrying the derivative in `model` that keeps `residual` at zero.

    Args:
        residual: `F(z, model, constants)`. It must close over nothing that is traced.
        throw: Whether a derivative that fails raises. If not, it is NaN.
    """
    return root.value


@partial(implicit.defjvp, symbolic_zeros=True)
def _implicit_jvp(
    residual: Residual, throw: bool, primals: tuple[Model, Root], tangents: tuple[Model, Root]
) -> tuple[PyTree, PyTree]:
    model, root = primals
    model_change, _ = tangents
    value = implicit(residual, throw, model, root)

    # Differentiating only what moves keeps a toll's gradient clear of every other input's.
    moves = jax.tree.map(lambda change: not isinstance(change, SymbolicZero), model_change)
    moving, still = eqx.partition(model, moves)

    def residual_of_model(moving: Model) -> PyTree:
        return residual(value, eqx.combine(moving, still), root.constants)

    _, push = jax.jvp(residual_of_model, (moving,), (eqx.filter(model_change, moves),))

    vector, unflatten = ravel_pytree(value)

    def residual_of_vector(vector: Array) -> Array:
        return _flat(residual(unflatten(vector), model, root.constants))

    _, jacobian = jax.linearize(residual_of_vector, vector)
    solve = partial(_solve_or_fail, root, model.od, throw)
    change = lax.custom_linear_solve(jacobian, -_flat(push), solve, transpose_solve=solve)
    return value, unflatten(change)


def _solve_or_fail(
    root: Root, od: ODPairs, throw: bool, product: Callable[[Array], Array], right_side: Array
) -> Array:
    if root.scale is None:
        solution, solved = right_side, jnp.isfinite(right_side).all()
    else:
        solution, solved = _solve_checked(product, right_side, _flat(root.scale), root.tol)
    failed = ~(solved & root.converged & (root.fold == NO_FOLD))
    solution = jnp.where(failed, jnp.nan, solution)
    if not throw:
        return solution

    # The first message is for a failure at no fold, and then there is one for each pair.
    def message(number: int) -> Message:
        return no_derivative_message() if number == 0 else fold_message(od, number - 1)

    return raise_nth(solution, failed, root.fold - NO_FOLD, 1 + len(od.origin), message)


class _Refinement(NamedTuple):
    solution: Array
    residual: Array
    rounds: Array | int


def _solve_checked(
    product: Callable[[Array], Array], right_side: Array, diagonal: Array, tol: ArrayLike
) -> tuple[Array, Bool[Array, ""]]:
    """Solve, and judge by the true residual, which GMRES's own estimate can drift from."""
    largest = jnp.max(jnp.abs(right_side))
    right_side = right_side / jnp.where(largest > 0, largest, 1)
    size = jnp.linalg.norm(right_side)
    tightest_tol = default_tol(right_side.dtype)
    goal = jnp.clip(tol, tightest_tol, _LOOSEST_TOL) * size

    def unfinished(last: _Refinement) -> Array:
        return (jnp.linalg.norm(last.residual) > goal) & (last.rounds < _REFINEMENTS)

    def refine(last: _Refinement) -> _Refinement:
        rtol = 0.5 * goal / jnp.linalg.norm(last.residual)
        correction = gmres(product, last.residual, rtol, _MAX_PRODUCTS, diagonal).value
        solution = last.solution + correction
        return _Refinement(solution, right_side - product(solution), last.rounds + 1)

    first = _Refinement(jnp.zeros_like(right_side), right_side, 0)
    last = lax.while_loop(unfinished, refine, first)
    allowed = jnp.maximum(goal, _ROUNDING_ALLOWANCE * tightest_tol * size)
    return last.solution * largest, jnp.linalg.norm(last.residual) <= allowed


def _flat(tree: PyTree) -> Array:
    return ravel_pytree(tree)[0]


def no_derivative_message() -> Message:
    return Message(
        "no_derivative",
        "The derivative of the equilibrium could not be found: the equilibrium or its linear "
        "system did not converge, or the function differentiated is not finite. The system is "
        "singular where prices of hard capacities are not unique.",
    )
