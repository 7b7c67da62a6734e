"""Equalising the costs of paired alternative segments, one pair at a time (Bar-Gera, 2010).

A pair is a cycle of signed arcs. Flow shifts from its dearer segment to its cheaper one by a
Newton step in that one variable. The commodities that hold the pair, its members, take part in
proportion to the flow that each could move.
"""

import numpy as np

from ....compiling.kernels import kernel, subroutine
from .arcs import Arcs, advance
from .segments import Segments
from .skim import Commodities

AMPLE = 20.0  # times the flow to be shifted
_MANY, _FEW = 32, 8  # members of a cycle
_ROUNDING = 1e-14  # of a flow: what remains of it within this is set to zero


@subroutine
def rates(arcs: Arcs, found: Segments, j: int) -> tuple[float, float]:
    """The objective's first two derivatives along cycle `j`; the first is 0 within rounding."""
    rise, size, curvature = found.offset[j], 0.0, 0.0
    for i in range(found.first[j], found.first[j + 1]):
        a = found.arc[i]
        rise += found.sign[i] * arcs.time[a]
        size += abs(arcs.time[a])
        curvature += arcs.slope[a]
    return rise if abs(rise) > 2e-16 * size else 0.0, curvature


@subroutine
def movable(
    arcs: Arcs,
    demands: Commodities,
    found: Segments,
    j: int,
    way: float,
    ample: float,
    each: np.ndarray,
) -> tuple[float, int]:
    """How much flow can go round cycle `j` one way, and how many members hold that much.

    Each one's part is written to `each`. Of a great many members, as few are asked as hold `ample`
    flow: theirs lies far apart in memory, and reading it is most of the time on a large network.
    """
    start, end, n_arcs = found.first[j], found.first[j + 1], demands.flow.shape[1]
    first, stop = found.first_member[j], found.first_member[j + 1]
    most, total = 1e100, 0.0
    market = found.arc[end - 1]
    if market >= n_arcs:
        end -= 1
        m, w = divmod(market - n_arcs, demands.top.shape[1])
        volume = arcs.volume[market]
        most = volume if way * found.sign[end] < 0 else max(demands.top[m, w] - volume, 0.0)
    for member in range(first, stop):
        room, k = min(most, 1e100), found.commodity[member]
        for i in range(start, end):
            flow = demands.flow[k, found.arc[i]] if way * found.sign[i] < 0 else room
            room = flow if flow < room else room
        each[member] = room
        total += room
        if total > ample and stop - first > _MANY and member - first >= _FEW:
            return total, member + 1 - first
    return total, stop - first


@subroutine
def shift(
    demands: Commodities, found: Segments, j: int, members: int, share: float, each: np.ndarray
) -> None:
    """Send `share × each` of the first `members`' flow round cycle `j`, leaving volumes alone."""
    for member in range(found.first_member[j], found.first_member[j] + members):
        if each[member] != 0:
            k, step = found.commodity[member], share * each[member]
            for i in range(found.first[j], found.first[j + 1]):
                a = found.arc[i]
                if a < demands.flow.shape[1]:
                    flow = demands.flow[k, a] + found.sign[i] * step
                    demands.flow[k, a] = flow if flow > _ROUNDING * demands.flow[k, a] else 0.0


@kernel(allocates=False)
def sweep(
    arcs: Arcs,
    demands: Commodities,
    found: Segments,
    each: np.ndarray,
    along: np.ndarray,
    typical: float,
) -> float:
    """Balance each cycle in turn. Return the excess cost that they held.

    A trip too many or too few in a market counts as much as the `typical` cost of one. `each` and
    `along` are scratch, by member and by arc.
    """
    excess = 0.0
    for j in range(len(found.offset)):
        rise, curvature = rates(arcs, found, j)
        way, gain = -np.sign(rise), abs(rise)
        if not gain > 0:
            continue
        wanted = gain / max(curvature, 1e-300)
        room, members = movable(arcs, demands, found, j, way, AMPLE * wanted, each)
        if room == 0:
            continue
        start, end = found.first[j], found.first[j + 1]
        last = found.arc[end - 1]
        elastic = last >= demands.flow.shape[1] and arcs.slope[last] > 0
        held = room * (found.first_member[j + 1] - found.first_member[j]) / members
        excess += typical * min(room, gain / arcs.slope[last]) if elastic else gain * held
        for i in range(start, end):
            along[i - start] = way * found.sign[i]
        step = advance(arcs, found.arc[start:end], along, gain, min(wanted, room))
        shift(demands, found, j, members, way * step / room, each)
    return excess
