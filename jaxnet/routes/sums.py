"""Sums of link values over many lists of links, in JAX.

Routes share long stretches. So each list is cut in two at its most used link, and the halves that
are alike are summed once; then the same is done to the halves. The sum is linear, and its
transpose is the loading of route flows onto links.
"""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .lists import Lists, Table

_FEW = 4096  # entries, below which cutting saves less than it costs to compile
_MANY = 2_000_000  # entries, beyond which idle ones cost more than compiling again
_IN_BOUNDS = "promise_in_bounds"


class Sums(eqx.Module):
    """The shortest pieces as `(owner, link)` entries, then layers that each add two of the last."""

    n_pieces: int = eqx.field(static=True)
    owner: Table
    link: Table
    layers: tuple[tuple[Table, Table], ...]

    @classmethod
    def build(
        cls, lists: Lists, n_links: int, n_shards: int, room: list[int] | None = None
    ) -> Self:
        """`room` has the sizes of earlier tables. They serve again if these fit; if not, it gets
        new sizes with room to spare."""
        from .list_kernels import busiest

        layers: list[list[np.ndarray]] = []
        while len(layers) < len(room) - 2 if room else len(lists.links) > _FEW:
            start, cut = lists.start, busiest(lists.start, lists.links, n_links)
            halves, which = lists.spans(np.r_[start[:-1], cut], np.r_[cut, start[1:]])
            if not room and len(halves.links) + len(which) > 0.8 * len(lists.links):
                break
            layers.insert(0, np.split(which, 2))
            lists = halves
        sizes = [len(lists) + 1, len(lists.links), *(len(left) for left, _ in layers)]
        if room is not None:
            if not room or np.greater(sizes, room).any():
                spare = 2.5 if sum(sizes) < _MANY else 1.4
                room[:] = [int(spare * size) + _FEW // 8 for size in sizes]
            sizes = room

        def fitted(table: np.ndarray, size: int, fill: int = 0) -> np.ndarray:
            return padded(
                np.pad(table, (0, size - len(table)), constant_values=fill), n_shards, fill
            )

        pieces = fitted(lists.owner, sizes[1], len(lists)), fitted(lists.links, sizes[1])
        halved = zip(layers, sizes[2:], strict=True)
        return cls(sizes[0], *pieces, tuple((fitted(a, n), fitted(b, n)) for (a, b), n in halved))

    def __call__(self, values: Float[Array, " links"]) -> Float[Array, " lists"]:
        """The sum over each list. Padding may follow the last."""
        sums = jnp.zeros(self.n_pieces, values.dtype)
        sums = sums.at[self.owner].add(take(values, self.link), mode=_IN_BOUNDS)
        for left, right in self.layers:
            sums = take(sums, left) + take(sums, right)
        return sums

    def pick(self, values: Float[Array, "classes links"], index: Array) -> Array:
        """The sums of each class's lists. `index` has one row for all classes, or one each."""
        if len(index) == 1:
            return jax.vmap(lambda values: take(self(values), index[0]))(values)
        return jax.vmap(lambda values, index: take(self(values), index))(values, index)


def take(values: Array, index: Table) -> Array:
    return values.at[index].get(mode=_IN_BOUNDS, wrap_negative_indices=False)


def padded(table: np.ndarray, multiple: int, fill: int = 0) -> np.ndarray:
    """`table`, with rows of `fill` added until they number a multiple."""
    widths = [(0, -len(table) % multiple)] + [(0, 0)] * (table.ndim - 1)
    return np.pad(table, widths, constant_values=fill)
