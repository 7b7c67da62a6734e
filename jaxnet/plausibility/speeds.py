"""Speeds: those that a column gives, and length over free-flow time."""

from collections.abc import Iterator

import numpy as np

from ..errors import Message
from ..io.reading import option
from ..io.tables.units import HOUR, LENGTHS, SPEEDS, TIMES, spelt
from .roads import USUAL_MINUTES, Range, Roads, rounded, worst_first

_POSTED_KPH = Range(15, 135)  # the median of a column of speeds
_MEDIAN_KPH = Range(3, 200)  # the median from times, which may include the wait at a junction
# Any one link's. Chicago Sketch's fastest reaches 500 km/h, which is 7 times its median.
_ANY_KPH, _TIMES_MEDIAN = Range(1.5, 550), 8
# Rounding and signals give any speed to a link that is under this share of the median length.
_SHORT = 0.2
_NO_TIME = 1e-6  # of the median time: a textbook's way of writing zero
_MOTORWAY_METRES_A_SECOND = 42
_TOWN_KPH = 30  # the least that is commonly posted


def possible_time_units(roads: Roads) -> list[str]:
    """The stated one, or else those under which the times make sense, with minutes first."""
    if stated := roads.layout.time_unit:
        return [stated]
    time = roads.values("free_flow_time")[roads.is_street]
    if not len(time):
        return ["min"]
    minutes = {unit: np.median(time) * TIMES[unit] / TIMES["min"] for unit in ("min", "h", "s")}
    possible = [unit for unit, median in minutes.items() if USUAL_MINUTES.holds(median)]
    return [unit for unit in possible if _has_usual_speed(roads, unit)] or possible or ["min"]


def _has_usual_speed(roads: Roads, time_unit: str) -> bool:
    """Whether the median speed is one of roads, in any unit that the lengths could be in."""
    if not roads.is_measured.any():
        return True
    units = [roads.layout.length_unit] if roads.layout.length_unit else LENGTHS
    return any(_POSTED_KPH.holds(np.nanmedian(_kph(roads, time_unit, unit))) for unit in units)


def _kph(roads: Roads, time_unit: str, length_unit: str) -> np.ndarray:
    """By link, or NaN where it is not measured."""
    time = np.where(roads.is_measured, roads.values("free_flow_time"), np.nan)
    kilometres = roads.values("length") * LENGTHS[length_unit] / LENGTHS["km"]
    return kilometres / (time * TIMES[time_unit] / HOUR)


def in_their_column(roads: Roads) -> Iterator[Message]:
    """Where times are length over speed."""
    table, times = roads.table, roads.inputs.links.times
    if not (rows := times.derived & roads.is_measured).any():
        return
    speed = table.peek("speed")[rows]
    if not len(speed := speed[np.isfinite(speed)]):
        return
    median, unit = float(np.median(speed)), times.speed_unit or "mph"
    kph = median * SPEEDS[unit] / SPEEDS["kph"] if times.speed_unit else median
    beside_metres = times.length_unit == "m" and times.speed_assumed
    is_metres_a_second = beside_metres and _suit_metres_a_second(speed)
    if is_metres_a_second or not _POSTED_KPH.holds(kph):
        likely = "m/s" if is_metres_a_second or median < _POSTED_KPH.least else "kph"
        words = (
            f"{table.name}: the typical speed is {median:,.3g} {unit}, which is unlikely on roads. "
            f"Check the unit, and set it as in {option('speed_unit', likely)}."
        )
        figures = {"file": table.name, "speed": median, "unit": unit, "likely": likely}
        yield Message("unlikely_speed", words, **figures)


def _suit_metres_a_second(speed: np.ndarray) -> bool:
    """Limits in km/h would be higher, or else be a town's round numbers."""
    are_a_towns = np.median(speed) >= _TOWN_KPH and not (speed % 10).any()
    return bool(speed.max() < _MOTORWAY_METRES_A_SECOND and not are_a_towns)


def from_lengths_and_times(roads: Roads) -> Iterator[Message]:
    """In km/h where both units are known, and otherwise only against the median."""
    time_unit, length_unit = roads.layout.time_unit, roads.layout.length_unit
    if not (measured := roads.is_measured).any():
        return
    speed = _kph(roads, time_unit or "min", length_unit or "km")
    median = float(np.nanmedian(speed))
    time, length = roads.values("free_flow_time"), roads.values("length")
    is_judged = measured & (length > _SHORT * np.median(length[measured]))
    is_judged &= time > _NO_TIME * np.median(time[measured])
    odd = is_judged & (speed > _TIMES_MEDIAN * median)
    cause = "Look for a misplaced decimal point, or for rows in another unit."
    if time_unit and length_unit and _MEDIAN_KPH.holds(median):
        odd |= is_judged & ~_ANY_KPH.holds(speed)
    elif time_unit and length_unit:
        odd = measured & ~_MEDIAN_KPH.holds(speed)
        cause = f"Check that times are in {spelt(time_unit)}, and lengths in {spelt(length_unit)}."
    if not odd.any():
        return
    rows = worst_first(odd, abs(np.log(speed / median)))
    worst = float(speed[rows[0]])
    figure = f"{rounded(worst / median)} times the usual one"
    if time_unit and length_unit:
        figure = f"{rounded(worst)} km/h, and the usual one {rounded(median)}"
    words = f"by length and free-flow time, the speed is {figure}. {cause}"
    yield roads.table.about(rows, "unlikely_speeds", words, ratio=worst / median)
