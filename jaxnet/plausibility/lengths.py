"""Lengths, against the links' times and against the map."""

from collections.abc import Iterator

import numpy as np

from ..errors import Message
from ..io.options import NetworkOptions
from ..io.reading import option
from ..io.tables.cells import to_floats
from ..io.tables.units import HOUR, LENGTHS, SPEEDS, TIMES, spelt
from .roads import Roads, rounded, worst_first

_EARTH = 6_371_000.0  # its radius in metres
# What is believable of the median link.
_LEAST_MINUTES, _MOST_MINUTES = 0.005, 45
_LEAST_KPH, _MOST_KPH = 15, 135  # as a column of speeds gives it
_SLOWEST_KPH, _FASTEST_KPH = 3, 200  # from a time, which may include the wait at a junction
_LEAST_DIRECT, _MOST_DIRECT = 0.68, 1.25  # the straight line between its ends, over its length
_USUAL_METRES = 500  # its length, where nothing else tells the unit
# And of any one link. Chicago Sketch's fastest reaches 500 km/h, which is 7 times its median.
_WILD_KPH, _CRAWL_KPH, _TIMES_USUAL = 550, 1.5, 8
_MOST_METRES_A_SECOND = 42  # speeds that all lie below this may be in that unit
# A link agrees with the map within this factor. One that is off by `_FAR` is told, or by `_WINDING`
# if it is longer than a straight line, and only if the gap is large beside the median link too.
_CLOSE, _FAR, _WINDING = 1.5, 3, 5
# On a rough map it must also be off by this many times the scatter of all but the worst few.
_SCATTERS, _MOST_SLIPS = 3, 3
# The share of the links that must agree before a map is trusted: if its scale is known, and if not.
_TRUST_KNOWN, _TRUST_UNKNOWN = 0.5, 0.8


def missing(roads: Roads, options: NetworkOptions) -> Iterator[Message]:
    if roads.inputs.file.distance_weight(options) and "length" not in roads.table:
        words = f"{roads.table.name} has no lengths, so distance_weight does nothing."
        yield Message("no_lengths", words, file=roads.table.name)


def possible_time_units(roads: Roads) -> list[str]:
    """The stated one, or else those under which the times make sense, with minutes first."""
    if stated := roads.layout.time_unit:
        return [stated]
    time = roads.values("free_flow_time")[roads.is_street]
    if not len(time):
        return ["min"]
    minutes = {unit: np.median(time) * TIMES[unit] / 60 for unit in ("min", "h", "s")}
    possible = [unit for unit, usual in minutes.items() if _LEAST_MINUTES < usual < _MOST_MINUTES]
    return [unit for unit in possible if _has_usual_speed(roads, unit)] or possible or ["min"]


def units_and_speeds(roads: Roads) -> Iterator[Message]:
    times = roads.inputs.links.times
    told = [*_length_unit(roads)]
    if times.derived.any():
        told += _speed_column(roads)
    yield from told or _speeds(roads)


def _measured(roads: Roads) -> np.ndarray:
    return roads.is_street & (roads.values("length") > 0)


def _kph(roads: Roads, time_unit: str, length_unit: str) -> np.ndarray:
    """By link, or NaN where it is not measured."""
    time = np.where(_measured(roads), roads.values("free_flow_time"), np.nan)
    return roads.values("length") * (LENGTHS[length_unit] / 1000) / (time * TIMES[time_unit] / HOUR)


def _has_usual_speed(roads: Roads, time_unit: str) -> bool:
    """Whether the median speed is one of roads, in any unit that the lengths could be in."""
    if not _measured(roads).any():
        return True
    stated = roads.layout.length_unit
    usual = (
        np.nanmedian(_kph(roads, time_unit, unit)) for unit in ([stated] if stated else LENGTHS)
    )
    return any(_LEAST_KPH < kph < _MOST_KPH for kph in usual)


def _speeds(roads: Roads) -> Iterator[Message]:
    """Length over time: in km/h where both units are known, and else against the median."""
    time_unit, length_unit = roads.layout.time_unit, roads.layout.length_unit
    if not (measured := _measured(roads)).any():
        return
    speed = _kph(roads, time_unit or "min", length_unit or "km")
    usual = float(np.nanmedian(speed))
    time, length = roads.values("free_flow_time"), roads.values("length")
    # Rounding and signals give short links any speed, and a textbook's links may take no time.
    is_long = (length > np.median(length[measured]) / 5) & (time > 1e-6 * np.median(time[measured]))
    odd = is_long & (speed > _TIMES_USUAL * usual)
    cause = "Look for a misplaced decimal point, or for rows in another unit."
    if time_unit and length_unit:
        odd |= is_long & ((speed > _WILD_KPH) | (speed < _CRAWL_KPH))
        if not _SLOWEST_KPH <= usual <= _FASTEST_KPH:
            odd = (speed < _SLOWEST_KPH) | (speed > _FASTEST_KPH)
            cause = (
                f"Check that times are in {spelt(time_unit)}, and lengths in {spelt(length_unit)}."
            )
    if not odd.any():
        return
    rows = worst_first(odd, abs(np.log(speed / usual)))
    worst = float(speed[rows[0]])
    figure = f"{rounded(worst / usual)} times the usual one"
    if time_unit and length_unit:
        figure = f"{rounded(worst)} km/h, and the usual one {rounded(usual)}"
    words = f"by length and free-flow time, the speed is {figure}. {cause}"
    yield roads.table.about(rows, "unlikely_speeds", words, ratio=worst / usual)


def _speed_column(roads: Roads) -> Iterator[Message]:
    """Where times are length over speed."""
    table, times = roads.table, roads.inputs.links.times
    speed = to_floats(table.columns["speed"], table.decimal)[0][times.derived & _measured(roads)]
    if not len(speed := speed[np.isfinite(speed)]):
        return
    usual, unit = float(np.median(speed)), times.speed_unit or "mph"
    kph = usual * SPEEDS[unit] / SPEEDS["kph"] if times.speed_unit else usual
    may_be_metric = times.length_unit == "m" and times.speed_assumed
    may_be_metric &= speed.max() < _MOST_METRES_A_SECOND and bool((speed % 10).any() or usual < 30)
    if may_be_metric or not _LEAST_KPH < kph < _MOST_KPH:
        likely = "m/s" if may_be_metric or usual < _LEAST_KPH else "kph"
        words = (
            f"{table.name}: the typical speed is {usual:,.3g} {unit}, which is unlikely on roads. "
            f"Check the unit, and set it as in {option('speed_unit', likely)}."
        )
        yield Message(
            "unlikely_speed", words, file=table.name, speed=usual, unit=unit, likely=likely
        )


def _length_unit(roads: Roads) -> Iterator[Message]:
    """By the map, or else by the times that the lengths give."""
    table, times = roads.table, roads.inputs.links.times
    stated, length = times.length_unit, roads.values("length")
    sample = _measured(roads) & (times.derived if times.derived.any() else bool(stated))
    if not sample.any():
        return
    minutes = float(np.median(roads.values("free_flow_time")[sample]))
    minutes *= TIMES[times.unit or "min"] / TIMES["min"]
    straight = _straight_metres(roads)
    if straight is not None and (mapped := sample & (straight > 0)).any():
        metres, family = np.median(straight[mapped] / length[mapped]), list(LENGTHS)
    elif times.derived.any() and not _LEAST_MINUTES < minutes < _MOST_MINUTES:
        # Without a map, feet cannot be told from metres: keep to the system that was declared.
        metres = _USUAL_METRES / np.median(length[sample])
        family = ["mi", "ft"] if stated in ("mi", "ft") else ["km", "m"]
    else:
        return
    allowed = [stated] if stated else ["mi", "km"]
    likely = min(family, key=lambda unit: abs(np.log(metres / LENGTHS[unit])))
    fits = any(_LEAST_DIRECT < metres / LENGTHS[unit] < _MOST_DIRECT for unit in allowed)
    if not fits and likely not in allowed:
        effect = (
            f", so the typical link takes {minutes:,.4g} minutes" if times.derived.any() else ""
        )
        words = (
            f"{table.name}: lengths were read as {' or '.join(allowed)}{effect}, but they look "
            f"like {likely}. If so, set {option('length_unit', likely)}."
        )
        yield Message(
            "unlikely_length_unit", words, file=table.name, minutes=minutes, likely=likely
        )


def against_the_map(roads: Roads) -> Iterator[Message]:
    """Links that are far longer or shorter than they are drawn, where most of the others agree."""
    length, places = roads.values("length"), roads.inputs.links.places
    in_metres = _straight_metres(roads) is not None
    drawn, has_shape = _drawn(places.ends, places.shapes, in_metres)
    if not (known := _measured(roads) & (drawn > 0)).any():
        return
    ratio = np.where(known, length / np.where(known, drawn, 1), np.nan)

    def agreeing(scale: float) -> float:
        return float(np.mean(abs(np.log(ratio[known] / scale)) < np.log(_CLOSE)))

    stated = roads.layout.length_unit
    scale, trust = float(np.nanmedian(ratio)), _TRUST_UNKNOWN
    if in_metres:
        scale = max((1 / LENGTHS[unit] for unit in ([stated] if stated else LENGTHS)), key=agreeing)
        trust = _TRUST_KNOWN
    if agreeing(scale) < trust:
        return
    drawn = scale * drawn
    factor = np.where((length > drawn) & ~has_shape, _WINDING, _FAR)
    off = abs(np.log(ratio / scale))
    gap, usual = abs(length - drawn), np.median(np.minimum(length, drawn)[known])
    scatter = np.quantile(
        np.sort(off[known])[:-_MOST_SLIPS] if known.sum() > _MOST_SLIPS else 0, 0.97
    )
    far = (off > np.maximum(np.log(factor), _SCATTERS * scatter)) & (
        gap > np.where(length > drawn, factor - 1, 0.5) * usual
    )
    if far.any():
        rows = worst_first(far, off)
        words = (
            f"length is {length[rows[0]]:,.4g}, but the link is drawn {drawn[rows[0]]:,.4g} long, "
            "though most agree with the map. Look for a slip in its length, its nodes' ids or "
            "their coordinates."
        )
        yield roads.table.about(
            rows, "length_far_from_map", words, ratio=float(ratio[rows[0]] / scale)
        )


def _drawn(
    ends: np.ndarray, shapes: list[np.ndarray | None] | None, in_metres: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each link's length along its shape or else between its ends, and whether it has a shape."""
    drawn = _distances(ends[:, 0], ends[:, 1], in_metres)
    bent = {i: s for i, s in enumerate((shapes or [])[: len(ends)]) if s is not None and len(s) > 2}
    if bent:
        points = np.concatenate(list(bent.values()))
        owner = np.repeat(list(bent), [len(shape) for shape in bent.values()])
        steps = _distances(points[:-1], points[1:], in_metres) * (owner[:-1] == owner[1:])
        drawn[list(bent)] = np.bincount(owner[1:], steps)[list(bent)]
    return drawn, np.isin(np.arange(len(ends)), list(bent))


def _straight_metres(roads: Roads) -> np.ndarray | None:
    """Between each link's ends, if those are longitudes and latitudes of one region."""
    ends = roads.inputs.links.places.ends
    points = ends[np.isfinite(ends).all(axis=(1, 2)), 0]
    if not len(points) or (abs(points).max(axis=0) > [180, 90]).any():
        return None
    if np.ptp(points, axis=0).max() > 10 or abs(points).min(axis=0).max() < 2:
        return None  # more likely a drawing than a map
    return _distances(ends[:, 0], ends[:, 1], in_metres=True)


def _distances(start: np.ndarray, end: np.ndarray, in_metres: bool) -> np.ndarray:
    """In the coordinates' own unit, or in metres from longitudes and latitudes."""
    east, north = (end - start).T
    if not in_metres:
        return np.hypot(east, north)
    return _EARTH * np.radians(np.hypot(east * np.cos(np.radians(start[:, 1])), north))
