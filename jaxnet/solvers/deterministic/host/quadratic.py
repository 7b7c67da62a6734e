"""Roughly minimising a convex quadratic within bounds (Moré and Toraldo, 1991).

Coordinate steps settle which bounds hold. A linear solve moves the free variables, and the move is
cut back until its projection on the bounds is a descent. The variables that cut it back then stay
where they are, and the rest try again.

A few conjugate gradients are enough for the linear solve on most networks. Where long cycles cross
links whose slopes differ a millionfold they get nowhere, and the matrix is factorised instead.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ....compiling.kernels import kernel, subroutine

_ROUNDS = 4  # linear solves
_DEPTH = 30  # conjugate gradients in one
_DAMPING = 1e-13  # the cycles are linearly dependent
_RIDGE = 1e-10  # the same for a factorisation, which rounds more
_MOST_FACTORISED = 4000  # cycles; beyond, the factors' fill could cost more than they save


class Quadratic(NamedTuple):
    """`rise·f + ½ Σ slope (C f)²` for `low ≤ f ≤ high`, where `f` is the flow round each cycle."""

    first: np.ndarray  # `C`, by columns, as in `Segments`
    arc: np.ndarray
    sign: np.ndarray
    slope: np.ndarray  # by arc
    rise: np.ndarray  # by cycle
    curvature: np.ndarray  # the Hessian's diagonal
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def empty(cls, first: np.ndarray, arc: np.ndarray, sign: np.ndarray, slope: np.ndarray) -> Self:
        return cls(first, arc, sign, slope, *np.zeros((4, len(first) - 1)))


def minimise(model: Quadratic, direct: bool) -> tuple[np.ndarray, bool]:
    """The flows round the cycles, and whether conjugate gradients were enough or not tried."""
    f, (volume, trial) = np.zeros(len(model.rise)), np.zeros((2, len(model.slope)))
    coordinate_steps(model, f, volume)
    free, solved = np.flatnonzero((model.low < f) & (f < model.high)), True
    solve = _direct_solver(model, free) if direct and 0 < len(free) <= _MOST_FACTORISED else None
    for _ in range(_ROUNDS):
        downhill, move = np.zeros((2, len(free)))
        steepest_descent(model, free, volume, downhill)
        if solve is None or not solve(free, downhill, move):
            work = np.empty((3, len(free)))
            solved &= conjugate_gradients(model, free, downhill, move, work, trial)
        length = project(model, free, downhill, move, f, volume, trial)
        if length == 1:
            break
        beyond = f[free] + 2 * length * move
        free = free[(model.low[free] < beyond) & (beyond < model.high[free])]
    return f, solved


def _direct_solver(model: Quadratic, cycles: np.ndarray) -> Callable[..., bool]:
    """A function that writes the Newton `move` of some of the `cycles`, and says if it could."""
    from scipy import sparse  # slow to import, and most solves never come here
    from scipy.sparse.linalg import splu

    arc = model.arc[: model.first[-1]].astype(np.int64)
    parts = model.sign[: len(arc)] * np.sqrt(model.slope)[arc], arc, model.first
    columns = sparse.csc_array(parts, shape=(len(model.slope), len(model.rise)))[:, cycles]
    hessian = (columns.T @ columns + sparse.diags_array(_RIDGE * model.curvature[cycles])).tocsc()

    def solve(free: np.ndarray, downhill: np.ndarray, move: np.ndarray) -> bool:
        at, options = np.searchsorted(cycles, free), {"SymmetricMode": True}
        try:
            factors = splu(hessian[:, at][at], "MMD_AT_PLUS_A", 0.0, options=options)
        except RuntimeError:  # singular in spite of the ridge, as after an overflow
            return False
        move[:] = factors.solve(downhill)
        return True

    return solve


@subroutine
def scatter(model: Quadratic, j: int, amount: float, by_arc: np.ndarray) -> None:
    """Add a flow round cycle `j` to the volumes `by_arc`."""
    for i in range(model.first[j], model.first[j + 1]):
        by_arc[model.arc[i]] += model.sign[i] * amount


@subroutine
def _gather(model: Quadratic, j: int, by_arc: np.ndarray) -> float:
    """How much the volumes `by_arc` add to the cost round cycle `j`."""
    total = 0.0
    for i in range(model.first[j], model.first[j + 1]):
        total += model.sign[i] * model.slope[model.arc[i]] * by_arc[model.arc[i]]
    return total


@kernel(allocates=False)
def steepest_descent(
    model: Quadratic, free: np.ndarray, volume: np.ndarray, out: np.ndarray
) -> None:
    """Write minus the gradient in the free cycles, after a change of `volume`."""
    for i in range(len(free)):
        out[i] = -model.rise[free[i]] - _gather(model, free[i], volume)


@kernel(allocates=False)
def coordinate_steps(model: Quadratic, f: np.ndarray, volume: np.ndarray) -> None:
    for _ in range(3):
        for j in range(len(f)):
            if model.low[j] < model.high[j]:
                best = f[j] - (model.rise[j] + _gather(model, j, volume)) / model.curvature[j]
                best = min(max(best, model.low[j]), model.high[j])
                if best != f[j]:
                    scatter(model, j, best - f[j], volume)
                f[j] = best


@kernel(allocates=False)
def conjugate_gradients(
    model: Quadratic,
    free: np.ndarray,
    downhill: np.ndarray,
    move: np.ndarray,
    work: np.ndarray,
    trial: np.ndarray,
) -> bool:
    """Find the Newton `move`, scaled by the diagonal. Say if the residual fell a hundredfold."""
    residual, heading, product, size = work[0], work[1], work[2], 0.0
    for i in range(len(free)):
        residual[i], heading[i] = downhill[i], downhill[i] / model.curvature[free[i]]
        size += residual[i] * heading[i]
    goal = 1e-4 * size
    for _ in range(_DEPTH):
        bend = 0.0
        for a in range(len(trial)):
            trial[a] = 0.0
        for i in range(len(free)):
            scatter(model, free[i], heading[i], trial)
        for i in range(len(free)):
            j = free[i]
            product[i] = _gather(model, j, trial) + _DAMPING * model.curvature[j] * heading[i]
            bend += heading[i] * product[i]
        if not bend > 0:
            return True
        length, before, size = size / bend, size, 0.0
        for i in range(len(free)):
            move[i] += length * heading[i]
            residual[i] -= length * product[i]
            size += residual[i] ** 2 / model.curvature[free[i]]
        if size <= goal:
            return True
        for i in range(len(free)):
            heading[i] = residual[i] / model.curvature[free[i]] + size / before * heading[i]
    return False


@kernel(allocates=False)
def project(
    model: Quadratic,
    free: np.ndarray,
    downhill: np.ndarray,
    move: np.ndarray,
    f: np.ndarray,
    volume: np.ndarray,
    trial: np.ndarray,
) -> float:
    """Add to `f` as much of `move`, cut off at the bounds, as descends. Return that share."""
    length = 1.0
    for _ in range(30):
        gain = 0.0
        for a in range(len(trial)):
            trial[a] = 0.0
        for i in range(len(free)):
            j = free[i]
            step = min(max(f[j] + length * move[i], model.low[j]), model.high[j]) - f[j]
            scatter(model, j, step, trial)
            gain += downhill[i] * step
        for a in range(len(trial)):
            gain -= model.slope[a] * trial[a] ** 2 / 2
        if gain >= 0:
            for i in range(len(free)):
                j = free[i]
                f[j] = min(max(f[j] + length * move[i], model.low[j]), model.high[j])
            for a in range(len(trial)):
                volume[a] += trial[a]
            break
        length /= 3
    return length
