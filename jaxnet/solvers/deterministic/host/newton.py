"""A bounded Newton step that shifts flow round all the cycles at once.

Shifts on one cycle at a time crawl where cycles share a steep link, or where two classes should
swap routes. This step minimises the objective's quadratic model (see `quadratic.py`), within the
flow that each cycle's members hold, and then searches along the line to that minimum.
"""

import numpy as np

from ....compiling.kernels import kernel
from .arcs import Arcs, advance
from .balance import AMPLE, movable, rates, shift
from .quadratic import Quadratic, minimise, scatter
from .segments import Segments
from .skim import Commodities


def newton_step(
    arcs: Arcs, demands: Commodities, found: Segments, reach: float, direct: bool
) -> tuple[float, bool]:
    """Return how much of the step was kept, and whether its linear systems were solved.

    Args:
        reach: The share of its members' flow that a cycle may take. Where two cycles draw on the
            same flow, the later one may get less.
        direct: Whether to factorise those systems, or else to use conjugate gradients.
    """
    model = Quadratic.empty(found.first, found.arc, found.sign, arcs.slope)
    each, members = np.zeros(len(found.commodity)), np.zeros(len(found.offset), np.int64)
    expand(arcs, demands, found, model, reach, each)
    step, solved = minimise(model, direct)
    by_arc = np.zeros(len(arcs.volume)), np.empty(len(arcs.volume), np.uint32)
    return take(arcs, demands, found, model, step, members, each, *by_arc), solved


@kernel(allocates=False)
def expand(
    arcs: Arcs,
    demands: Commodities,
    found: Segments,
    model: Quadratic,
    reach: float,
    each: np.ndarray,
) -> None:
    """Fill in the model's gradient, diagonal and bounds."""
    for j in range(len(found.offset)):
        model.rise[j], model.curvature[j] = rates(arcs, found, j)
        if model.curvature[j] > 1e-100:
            ample = AMPLE**2 * abs(model.rise[j]) / model.curvature[j]
            model.low[j] = -reach * movable(arcs, demands, found, j, -1.0, ample, each)[0]
            model.high[j] = reach * movable(arcs, demands, found, j, 1.0, ample, each)[0]


@kernel(allocates=False)
def take(
    arcs: Arcs,
    demands: Commodities,
    found: Segments,
    model: Quadratic,
    step: np.ndarray,
    members: np.ndarray,
    each: np.ndarray,
    change: np.ndarray,
    which: np.ndarray,
) -> float:
    """Shift the flows by `step`, and take back what the line search refuses."""
    gain = 0.0
    for j in range(len(step)):
        wanted, step[j], way = abs(step[j]), 0.0, np.sign(step[j])
        if not wanted > 0:
            continue
        room, members[j] = movable(arcs, demands, found, j, way, AMPLE * wanted, each)
        if room > 0:
            step[j] = way * min(wanted / room, 1.0)
            shift(demands, found, j, members[j], step[j], each)
            scatter(model, j, step[j] * room, change)
            gain -= model.rise[j] * step[j] * room
    count = 0
    for a in range(len(change)):
        if change[a] != 0:
            which[count], change[count] = a, change[a]
            count += 1
    taken = advance(arcs, which[:count], change, gain, 1.0) if gain > 0 else 0.0
    if taken < 1:
        for j in range(len(step) - 1, -1, -1):
            if step[j] != 0:
                shift(demands, found, j, members[j], (taken - 1) * step[j], each)
    return taken
