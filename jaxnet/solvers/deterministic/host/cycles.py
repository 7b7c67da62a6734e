"""Cycles in the bushes, and which of them are linearly independent."""

import numpy as np
from scipy import sparse

from ....compiling.kernels import kernel
from ....network.heap import drop_first, push
from .bushes import Bushes

_Columns = tuple[np.ndarray, np.ndarray, np.ndarray]  # where each begins, and the rows and values


def paths_between(bushes: Bushes, ahead: np.ndarray, behind: np.ndarray) -> sparse.csc_array:
    """Entries by column: the main route to slot `ahead`, less the main route to slot `behind`."""
    first = np.zeros(len(ahead) + 1, np.int64)
    ends = ahead.astype(np.int64), behind.astype(np.int64)
    _climb(bushes, *ends, first, np.empty(0, np.int64), np.empty(0))
    entry, sign = np.empty(first[-1], np.int64), np.empty(first[-1])
    _climb(bushes, *ends, first, entry, sign)
    return sparse.csc_array((sign, entry, first), shape=(len(bushes.arc), len(ahead)))


def independent(columns: sparse.csc_array) -> np.ndarray:
    """Which columns are not combinations of earlier ones. The entries must be small integers."""
    return _reduce(columns, False)[0]


def null_space(columns: sparse.csc_array) -> tuple[np.ndarray, sparse.csc_array]:
    """As `independent`, with the combination that cancels each of the others."""
    n_rows, n = columns.shape
    kept, first, row, value = _reduce(columns, True)
    column = np.repeat(np.arange(n), np.diff(first))
    own = ~kept[column] & (row >= n_rows)
    first = np.searchsorted(column[own], np.append(np.flatnonzero(~kept), n))
    return kept, sparse.csc_array((value[own], row[own] - n_rows, first), (n, len(first) - 1))


def _reduce(columns: sparse.csc_array, augmented: bool) -> tuple[np.ndarray, ...]:
    """Which columns have a pivot, and the reduced ones, with an identity below if `augmented`."""
    n_rows, n = columns.shape
    given = columns.indptr.astype(np.int64), columns.indices.astype(np.int64), columns.data
    uses, room = np.bincount(given[1], minlength=n_rows), 8 * len(given[1]) + 2 * (n_rows + n)
    while True:  # pages of memory that are never written cost nothing
        pivot, first, row = np.full(n, -1), np.zeros(n + 1, np.int64), np.empty(room, np.int64)
        value, scratch = np.empty(room), (np.full((4, n_rows + n), -1), np.empty(n_rows + n))
        if _eliminate(given, uses, augmented, pivot, (first, row, value), *scratch):
            return pivot >= 0, first, row[: first[-1]], value[: first[-1]]
        room *= 4


@kernel(allocates=False)
def _climb(
    bushes: Bushes,
    ahead: np.ndarray,
    behind: np.ndarray,
    first: np.ndarray,
    entry: np.ndarray,
    sign: np.ndarray,
) -> None:
    """Count the entries of `paths_between`, and write them if there is room."""
    n = 0
    for j in range(len(ahead)):
        u, v = ahead[j], behind[j]
        while u != v and bushes.main[max(u, v)] >= 0:
            e = bushes.main[max(u, v)]
            if n < len(entry):
                entry[n], sign[n] = e, 1.0 if u > v else -1.0
            u, v = (np.int64(bushes.tail[e]), v) if u > v else (u, np.int64(bushes.tail[e]))
            n += 1
        first[j + 1] = n


@kernel(allocates=False)
def _eliminate(
    given: _Columns,
    uses: np.ndarray,
    augmented: bool,
    pivot: np.ndarray,
    reduced: _Columns,
    scratch: np.ndarray,
    work: np.ndarray,
) -> bool:
    """Gaussian elimination by columns, with pivots on the least used rows, to keep them sparse.

    Write each column's pivot and the `reduced` columns, and return whether there was room.
    """
    start, rows, values = reduced
    owner, seen, touched, due = scratch[0], scratch[1], scratch[2], scratch[3]
    for j in range(len(pivot)):
        if start[j] + len(work) > len(rows):
            return False
        count, n_due, source, factor = 0, np.int64(0), j, 1.0
        first, row, value = given
        while True:
            for i in range(first[source], first[source + 1] if abs(factor) > 1e-9 else 0):
                r = row[i]
                if seen[r] != j:
                    seen[r], work[r], touched[count] = j, 0.0, r
                    count += 1
                    if owner[r] >= 0:
                        n_due = push(due, due, n_due, owner[r], owner[r])
                work[r] += factor * value[i]
            if n_due == 0:
                break
            source, (first, row, value) = due[0], reduced  # the earliest column that is in the way
            n_due, factor = drop_first(due, due, n_due), -work[pivot[source]]
        if augmented:
            work[len(uses) + j], touched[count] = 1.0, len(uses) + j
            count += 1
        best, end = np.inf, start[j]
        for r in touched[:count]:
            if r < len(uses) and abs(work[r]) > 1e-9:
                merit = uses[r] * (abs(work[r]) + 1 / abs(work[r])) ** 4
                if merit < best:
                    pivot[j], best = r, merit
        for r in touched[:count]:
            if abs(work[r]) > 1e-9:
                rows[end], values[end] = r, work[r] / work[pivot[j]] if pivot[j] >= 0 else work[r]
                end += 1
        if pivot[j] >= 0:
            owner[pivot[j]] = j
        start[j + 1] = end
    return True
