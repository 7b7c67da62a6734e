"""Writing a mixed-integer linear programme as vectors of expressions, for HiGHS."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult

from .highs import solve_milp

Matrix: TypeAlias = "np.ndarray | sparse.sparray"
Operand: TypeAlias = "Affine | np.ndarray | float"


class Affine:
    """A vector of affine expressions in a programme's unknowns, each with bounds that hold.

    It is `matrix @ unknowns + constant`, and always lies between `least` and `most`.
    """

    __array_ufunc__ = None  # so that `array * expression` comes here

    def __init__(
        self, matrix: Matrix, constant: ArrayLike, least: ArrayLike, most: ArrayLike
    ) -> None:
        self.matrix = sparse.csr_array(matrix)
        self.constant, self.least, self.most = (
            np.broadcast_to(np.asarray(part, float), matrix.shape[:1])
            for part in (constant, least, most)
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: Operand) -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.matrix, self.constant + other, self.least + other, self.most + other)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Affine(
            self.widened(width) + other.widened(width),
            self.constant + other.constant,
            self.least + other.least,
            self.most + other.most,
        )

    def __mul__(self, factor: np.ndarray | float) -> "Affine":
        return self.mapped(sparse.diags_array(np.broadcast_to(factor, len(self)).astype(float)))

    def __sub__(self, other: Operand) -> "Affine":
        return self + other * -1

    def __rsub__(self, other: Operand) -> "Affine":
        return self * -1 + other

    __radd__, __rmul__ = __add__, __mul__

    def __getitem__(self, rows: np.ndarray) -> "Affine":
        return Affine(self.matrix[rows], self.constant[rows], self.least[rows], self.most[rows])

    def at(self, solution: np.ndarray) -> np.ndarray:
        """Its values, given those of the unknowns."""
        return self.widened(len(solution)) @ solution + self.constant

    def widened(self, width: int) -> sparse.csr_array:
        """The matrix, with columns for the unknowns that were added after it."""
        matrix = self.matrix
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (len(self), width))

    def mapped(self, by: Matrix) -> "Affine":
        """The matrix `by` times this vector."""
        by = sparse.csr_array(by).astype(float)
        rising, falling = by.maximum(0), by.minimum(0)
        least = rising @ self.least + falling @ self.most
        most = rising @ self.most + falling @ self.least
        return Affine(by @ self.matrix, by @ self.constant, least, most)

    def summed(self, group: np.ndarray, n_groups: int) -> "Affine":
        """The sum in each group, where `group` gives that of each expression."""
        entries = (np.ones(len(self)), (group, np.arange(len(self))))
        return self.mapped(sparse.csr_array(entries, shape=(n_groups, len(self))))

    def total(self) -> "Affine":
        return self.mapped(np.ones((1, len(self))))

    def within(self, least: ArrayLike = -np.inf, most: ArrayLike = np.inf) -> "Affine":
        """The same, with tighter bounds that the constraints are known to imply."""
        bounds = np.maximum(self.least, least), np.minimum(self.most, most)
        return Affine(self.matrix, self.constant, *bounds)


class Builder:
    """Collects unknowns and constraints. Every big M is a bound that an expression carries."""

    def __init__(self) -> None:
        self._is_whole: list[np.ndarray] = []
        self._rows: list[tuple[Affine, float]] = []  # each lies between zero and the number
        self.n_unknowns = self.n_binaries = 0

    def unknowns(self, least: ArrayLike, most: np.ndarray, whole: bool = False) -> Affine:
        """New unknowns within these bounds. A `whole` one takes only the bounds themselves."""
        n = len(most)
        least = np.broadcast_to(least, n)
        # Each column runs from 0 to 1, which keeps the programme well scaled in any units.
        span = np.asarray(most - least, float)
        entries = (span, (np.arange(n), self.n_unknowns + np.arange(n)))
        self._is_whole.append(np.full(n, whole))
        self.n_unknowns += n
        self.n_binaries += n * whole
        return Affine(sparse.csr_array(entries, shape=(n, self.n_unknowns)), least, least, most)

    def binaries(self, n: int) -> Affine:
        return self.unknowns(0, np.ones(n), whole=True)

    def not_negative(self, expression: Affine) -> None:
        self._rows.append((expression, np.inf))

    def zero(self, expression: Affine) -> None:
        self._rows.append((expression, 0))

    def not_negative_if(self, switch: Affine, expression: Affine) -> None:
        """Where the binary `switch` is 1."""
        self.not_negative(expression + np.maximum(-expression.least, 0) * (1 - switch))

    def complementary(self, first: Affine, second: Affine) -> None:
        """`0 ≤ first ⊥ second ≥ 0`, as a disjunction."""
        switch = self.binaries(len(first))
        for side, is_zero in ((first, switch), (second, 1 - switch)):
            self.not_negative(side)
            self.not_negative_if(is_zero, side * -1)

    def product(self, switch: Affine, amount: Affine) -> Affine:
        """A binary times an amount that is never negative."""
        product = self.unknowns(0, amount.most)
        self.not_negative(amount - product)
        self.not_negative(amount.most * switch - product)
        self.not_negative(product - amount + amount.most * (1 - switch))
        return product

    def magnitude(self, expression: Affine) -> Affine:
        """At least the absolute value, and equal to it where it is minimised."""
        size = self.unknowns(0, np.maximum(expression.most, -expression.least))
        self.not_negative(size - expression)
        self.not_negative(size + expression)
        return size

    def minimise(
        self,
        objective: Affine,
        time_limit: float,
        check_stop: Callable[[], None],
        gap: float = 1e-4,
        like: np.ndarray | None = None,
    ) -> OptimizeResult:
        """Solve to a relative `gap`. With an earlier solution `like`, its binaries are kept."""
        n, is_whole = self.n_unknowns, np.concatenate(self._is_whole)
        least, most = np.zeros(n), np.ones(n)
        if like is not None:
            kept = np.flatnonzero(is_whole[: len(like)])
            least[kept] = most[kept] = np.round(like[kept])
        matrix = sparse.vstack([rows.widened(n) for rows, _ in self._rows], format="csr")
        constant = np.concatenate([rows.constant for rows, _ in self._rows])
        upper = np.concatenate([np.full(len(rows), top) for rows, top in self._rows])
        row_size = abs(matrix).max(axis=1).toarray().ravel()
        row_size[row_size == 0] = 1
        constraints = LinearConstraint(
            sparse.diags_array(1 / row_size) @ matrix,
            lb=-constant / row_size,
            ub=(upper - constant) / row_size,
        )
        return solve_milp(
            check_stop,
            c=objective.widened(n).toarray()[0],
            integrality=is_whole,
            bounds=Bounds(least, most),
            constraints=constraints,
            options={"time_limit": time_limit, "mip_rel_gap": gap},
        )
