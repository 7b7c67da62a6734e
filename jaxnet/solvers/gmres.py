"""Restarted GMRES, for every linear system in the package.

The libraries' solvers do not fit an inexact Newton method whose products are the whole cost. JAX's
does not report failure and spends a product on a zero first guess; Lineax's finishes each restart
cycle and also waits for the iterate to stop moving. This one (Saad and Schultz, 1986):

- stops on the residual alone, at the product that reaches it, and counts its products;
- spends no product on starting or restarting, and holds the product once in the compiled program;
- under `vmap` runs one loop for the whole batch, which then copies no basis;
- takes a right side of any size that a float can hold, and stays finite on a singular system.

Callers judge the answer: Newton's method by its line search, a derivative by the true residual.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from jaxtyping import Array, PyTree

T = TypeVar("T")

# The basis has as many vectors as fit in this many floats, but a number within this range.
_BASIS_FLOATS = 3_000_000
_FEWEST_VECTORS = 32
_MOST_VECTORS = 160
# Short vectors are projected out several at a time, since each pass of a loop has an overhead.
_SHORT = 20_000
_SHORT_AT_ONCE = 8
_WHILE_WAITING = 1e-4  # in a batch, those that are done go on to this residual, which saves steps


class Solution(NamedTuple):
    value: PyTree
    products: Array


class _Restart(NamedTuple):
    """What one cycle of GMRES leaves to the next."""

    solution: Array
    residual: Array
    products: Array


class _Arnoldi(NamedTuple):
    """An orthonormal basis of the Krylov space, as it grows.

    Attributes:
        products: Taken in this cycle. The basis has one vector more.
        newest: The last of its vectors.
        hessenberg: Each row is a product, written in the basis. The last row is the right side.
        normal: The unit vector at right angles to those products. In the basis, the residual is
            `normal[0] × normal` times its norm at the start of the cycle.
    """

    products: Array
    newest: Array
    basis: Array
    hessenberg: Array
    normal: Array


def gmres(
    matvec: Callable[[PyTree], PyTree],
    b: PyTree,
    rtol: ArrayLike,
    max_products: int,
    diagonal: PyTree,
    passable: float = 0.0,
) -> Solution:
    """Solve `matvec(x) = b` for a pytree `x`, preconditioned on the right by a `diagonal`.

    A batch stops when half of it has reached `rtol` and the rest a `passable` relative residual.
    An `rtol` of 1 or more asks for nothing, and takes no product.
    """
    right_side, unflatten = ravel_pytree(b)
    scale, _ = ravel_pytree(diagonal)
    largest = jnp.max(jnp.abs(right_side))
    right_side = right_side / jnp.where(largest > 0, largest, 1)  # so that no norm overflows
    norm = jnp.linalg.norm(right_side)
    is_wanted = jnp.less(rtol, 1)
    finest = norm * jnp.where(is_wanted, jnp.minimum(rtol, _WHILE_WAITING), rtol)

    def product(vector: Array) -> Array:
        return ravel_pytree(matvec(unflatten(vector / scale)))[0]

    def goes_on(residual_norm: Array, products: Array) -> Array:
        behind = residual_norm > rtol * norm
        far_behind = behind & (residual_norm > passable * norm)
        most_are_behind = 2 * _count(behind) > _count(is_wanted)
        return ((_count(far_behind) > 0) | most_are_behind) & (products < max_products)

    last = lax.while_loop(
        lambda last: goes_on(jnp.linalg.norm(last.residual), last.products),
        lambda last: _cycle(product, goes_on, finest, last),
        _Restart(jnp.zeros_like(right_side), right_side, jnp.int32(0)),
    )
    return Solution(unflatten(last.solution * largest / scale), last.products)


def _cycle(
    product: Callable[[Array], Array],
    goes_on: Callable[[Array, Array], Array],
    finest: Array,
    start: _Restart,
) -> _Restart:
    """Grow a basis from the residual until it is full or `goes_on` is false, and solve in it.

    In a batch, a member whose residual is under `finest` adds only zeros while it waits.
    """
    first, first_norm = _normalised(start.residual)
    size = _basis_size(first.size)
    index = jnp.arange(size)

    def residual_norm(last: _Arnoldi) -> Array:
        return first_norm * jnp.abs(last.normal[0])

    def unfinished(last: _Arnoldi) -> Array:
        return (last.products < size - 1) & goes_on(
            residual_norm(last), start.products + last.products
        )

    def extend(last: _Arnoldi) -> _Arnoldi:
        count = last.products + 1
        vector = product(jnp.where(residual_norm(last) > finest, last.newest, 0))
        remainder, coordinates = _project_out(vector, last.basis, count)
        newest, length = _normalised(remainder)
        cos, sin = _rotation(jnp.sum(last.normal * coordinates), length)
        row = jnp.where(index == count, length, coordinates)
        return _Arnoldi(
            products=count,
            newest=newest,
            basis=last.basis.at[count].set(newest),
            hessenberg=last.hessenberg.at[last.products].set(row),
            normal=jnp.where(index == count, cos, -sin * last.normal),
        )

    along_first = (index == 0).astype(first.dtype)
    empty = _Arnoldi(
        products=jnp.int32(0),
        newest=first,
        basis=jnp.pad(first[None], ((0, size - 1), (0, 0))),
        hessenberg=jnp.zeros((size, size), first.dtype).at[-1].set(first_norm * along_first),
        normal=along_first,
    )
    end = lax.while_loop(unfinished, extend, empty)
    step = _combine(end.basis, _least_squares(end.hessenberg, end.products), end.products)
    residual = _combine(end.basis, first_norm * end.normal[0] * end.normal, end.products + 1)
    return _Restart(start.solution + step, residual, start.products + jnp.maximum(end.products, 1))


def _block_size(length: int) -> int:
    """How many basis vectors of this length are read at once."""
    return _SHORT_AT_ONCE if length < _SHORT else 1


def _basis_size(length: int) -> int:
    """How many vectors of this length the basis holds. It is a whole number of blocks."""
    affordable = max(_FEWEST_VECTORS, _BASIS_FLOATS // length)
    wanted = min(length + 1, _MOST_VECTORS, affordable)
    return _block_size(length) * math.ceil(wanted / _block_size(length))


def _over_blocks(basis: Array, count: Array, update: Callable[[Array, Array, T], T], first: T) -> T:
    """Apply `update(offset, block, value)` to the blocks that hold the first `count` vectors."""
    size = _block_size(basis.shape[1])

    def one_block(i: Array, value: T) -> T:
        return update(i * size, lax.dynamic_slice_in_dim(basis, i * size, size), value)

    return lax.fori_loop(0, (count + size - 1) // size, one_block, first)


def _project_out(vector: Array, basis: Array, count: Array) -> tuple[Array, Array]:
    """What the first `count` basis vectors leave of `vector`, and its coordinates along them."""

    def project(offset: Array, block: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        remainder, coordinates = so_far
        in_use = offset + jnp.arange(len(block)) < count
        along = jnp.where(in_use, _dot(block, remainder), 0)
        coordinates = lax.dynamic_update_slice_in_dim(coordinates, along, offset, 0)
        return remainder - _dot(along, block), coordinates

    return _over_blocks(basis, count, project, (vector, jnp.zeros(len(basis), vector.dtype)))


def _combine(basis: Array, weights: Array, count: Array) -> Array:
    """The weighted sum of the first `count` basis vectors."""

    def add(offset: Array, block: Array, total: Array) -> Array:
        return total + _dot(lax.dynamic_slice_in_dim(weights, offset, len(block)), block)

    return _over_blocks(basis, count, add, jnp.zeros(basis.shape[1], basis.dtype))


def _least_squares(hessenberg: Array, count: Array) -> Array:
    """The weights of the first `count` rows whose sum comes nearest to the last row.

    Givens's rotations make the system triangular, and back substitution solves it.
    """
    index = jnp.arange(len(hessenberg))

    def rotate(j: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        upper, triangle = so_far
        lower = hessenberg[:, j + 1]
        cos, sin = _rotation(upper[j], lower[j])
        return cos * lower - sin * upper, triangle.at[j].set(cos * upper + sin * lower)

    _, triangle = lax.fori_loop(0, count, rotate, (hessenberg[:, 0], jnp.zeros_like(hessenberg)))

    def substitute(done: Array, weights: Array) -> Array:
        j = count - 1 - done
        equation = triangle[j]
        pivot = jnp.where(equation[j] == 0, jnp.inf, equation[j])  # a singular weight stays zero
        weight = (equation[-1] - jnp.sum(equation * weights)) / pivot
        return jnp.where(index == j, weight, weights)

    return lax.fori_loop(0, count, substitute, jnp.zeros_like(hessenberg[0]))


def _normalised(vector: Array) -> tuple[Array, Array]:
    """The unit vector along it, or zero, and its norm."""
    norm = jnp.linalg.norm(vector)
    return vector / jnp.where(norm > 0, norm, 1), norm


def _rotation(above: Array, below: Array) -> tuple[Array, Array]:
    """Givens's cosine and sine. In a singular system both may be zero, and then the rows swap."""
    length = jnp.hypot(above, below)
    safe = jnp.where(length == 0, 1, length)
    return above / safe, jnp.where(length == 0, 1, below / safe)


@custom_vmap
def _count(flag: Array) -> Array:
    """The flag as a number or, under `vmap`, how often it is set in the batch.

    A batch whose members could stop apart would copy its whole basis at every product.
    """
    return flag.astype(jnp.int32)


@_count.def_vmap
def _count_in_batch(_: int, __: list[bool], flags: Array) -> tuple[Array, bool]:
    return _count(flags.sum()), False


def _dot(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)  # a GPU would round otherwise
