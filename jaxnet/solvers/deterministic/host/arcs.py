"""Volumes and times of arcs, as the kernels see them.

The search minimises a convex function of volumes in passenger-car equivalents. An arc's cost to a
group of classes is its `time`, which all groups share, plus the group's fixed offset. Links come
first. Every later arc has a time that is linear in its volume: the graph's own extra arcs, and
then one arc for each market (a class and pair with elastic demand), which leads from the
destination back to the origin and costs minus what the last traveller is willing to pay.
"""

from typing import NamedTuple

import numpy as np

from ....compiling.kernels import kernel, subroutine
from .instance import Curve

# The columns of `Arcs.table`. A hard capacity adds `max(0, PRICE + RATE × (volume - LIMIT))`.
PRELOAD, SCALE, LIMIT, RATE, PRICE, CURVE = range(6)
_LONGEST = 1e100  # keeps sums of times finite


class Arcs(NamedTuple):
    curve: int
    marginal: bool
    table: np.ndarray  # link by column
    volume: np.ndarray  # without the preload
    time: np.ndarray
    slope: np.ndarray
    before: np.ndarray  # scratch


@subroutine
def delay(curve: int, table: np.ndarray, link: int, volume: float) -> tuple[float, float, float]:
    """A link's time and its first two derivatives."""
    c = CURVE
    if curve == Curve.TABLE.value:
        n = (table.shape[1] - c) // 3
        i = c + n // 2
        while i > c and volume < table[link, i]:
            i -= 1
        while i < c + n - 2 and volume >= table[link, i + 1]:
            i += 1
        width, past = max(table[link, i + 1] - table[link, i], 1e-300), volume - table[link, i]
        rise = (table[link, n + i + 1] - table[link, n + i]) / width
        bend = (table[link, 2 * n + i + 1] - table[link, 2 * n + i]) / width
        return table[link, n + i] + rise * past, table[link, 2 * n + i] + bend * past, bend
    per, base, size = table[link, c], table[link, c + 1], table[link, c + 2]
    x = per * volume
    if curve == Curve.POWER.value:
        power = table[link, c + 3]
        if size == 0:
            return base, 0.0, 0.0
        near = max(x, 1e-90)  # a power under 1 has an infinite slope at zero
        lower = min(near * near * near if power == 4 else near ** (power - 1), _LONGEST)
        slope = size * power * lower * per
        return base + size * lower * x, slope, slope * (power - 1) * per / near
    if curve == Curve.HYPERBOLA.value:
        tilt = x - 1 + table[link, c + 3] / 2
        root = np.sqrt((x - 1) ** 2 + table[link, c + 3] * x + table[link, c + 4])
        bend = size * per * per * (1 - (tilt / root) ** 2) / root
        return base + size * (x - 1 + root), size * per * (1 + tilt / root), bend
    time = slope = bend = 0.0
    for i in range(table.shape[1] - 1, c, -1):
        time, slope, bend = time * x + table[link, i], slope * x + time, bend * x + 2 * slope
    return time, slope * per, bend * per * per


@subroutine
def set_volume(arcs: Arcs, arc: int, volume: float) -> None:
    table, volume = arcs.table, max(volume, 0.0)
    if arc >= len(table):
        arcs.time[arc] += arcs.slope[arc] * (volume - arcs.volume[arc])
    else:
        total = table[arc, PRELOAD] + volume
        time, slope, bend = delay(arcs.curve, table, arc, total)
        external = slope * volume if arcs.marginal else 0.0
        rising = slope + bend * volume if arcs.marginal else 0.0
        price = table[arc, PRICE] + table[arc, RATE] * (total - table[arc, LIMIT])
        rising += table[arc, RATE] if price > 0 else 0.0
        arcs.time[arc] = min(table[arc, SCALE] * time + external + max(price, 0.0), _LONGEST)
        arcs.slope[arc] = max(table[arc, SCALE] * slope + rising, 0.0)
    arcs.volume[arc] = volume


@kernel(allocates=False)
def set_volumes(arcs: Arcs, volume: np.ndarray) -> None:
    for arc in range(len(volume)):
        set_volume(arcs, np.int64(arc), volume[arc])


@kernel(allocates=False)
def delays(arcs: Arcs, time: np.ndarray, slope: np.ndarray) -> None:
    """Write each link's own time and slope, free of prices and tolls."""
    for link in range(len(arcs.table)):
        total = arcs.table[link, PRELOAD] + arcs.volume[link]
        time[link], slope[link], _ = delay(arcs.curve, arcs.table, np.int64(link), total)


@subroutine
def advance(arcs: Arcs, which: np.ndarray, along: np.ndarray, gain: float, step: float) -> float:
    """Add `step × along` to the volumes of some arcs, or less if that overshoots; return the step.

    `gain` is the rate at which the objective falls with the step at first.
    """
    start = noise = 0.0
    for i in range(len(which)):
        arcs.before[i] = arcs.volume[which[i]]
        start += along[i] * arcs.time[which[i]]
        noise += 1e-15 * abs(along[i] * arcs.time[which[i]])
    low, high = 0.0, step
    for trial in range(100):
        left = gain + start
        for i in range(len(which)):
            set_volume(arcs, np.int64(which[i]), arcs.before[i] + step * along[i])
            left -= along[i] * arcs.time[which[i]]
        if abs(left) <= 0.5 * gain + noise or (left > 0 and trial == 0):
            break
        if left > 0:
            low = step
        else:
            high = step
        if high - low <= 1e-6 * high or trial == 99:
            break
        step = step * max(gain / (gain - left), 0.1) if low == 0 else (low + high) / 2
    return step
