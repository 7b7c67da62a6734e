"""Lengths: their unit, and each link's against the map."""

from collections.abc import Iterator

import numpy as np

from ..errors import Message
from ..io.network.shapes import Places
from ..io.options import NetworkOptions
from ..io.reading import option
from ..io.tables.units import LENGTHS, TIMES
from .roads import USUAL_MINUTES, Range, Roads, worst_first

_EARTH = 6_371_000.0  # its radius in metres
# Coordinates are taken for degrees if they span no more than a region, and lie off the origin.
_REGION, _ORIGIN = 10, 2
_DIRECTNESS = Range(0.68, 1.25)  # of the median link: the straight line over its length
_USUAL_METRES = 500  # its length, where nothing else tells the unit
_CLOSE = 1.5  # a link agrees with the map within this factor
# The share of the links that must agree before a map is trusted: if its scale is known, and if not.
_TRUST_KNOWN, _TRUST_UNKNOWN = 0.5, 0.8
# A link is told if it is off by `_FAR`, or by `_WINDING` if it is longer than a straight line.
_FAR, _WINDING = 3, 5
# On a rough map it must also be off by so many times the scatter, both as a ratio and as a
# distance. The scatter is a high quantile of how far the links are off, but for the few worst,
# which may be the slips that are sought.
_SCATTERS, _QUANTILE, _MOST_SLIPS = 3, 0.97, 3


def missing(roads: Roads, options: NetworkOptions) -> Iterator[Message]:
    if roads.inputs.file.distance_weight(options) and "length" not in roads.table:
        words = f"{roads.table.name} has no lengths, so distance_weight does nothing."
        yield Message("no_lengths", words, file=roads.table.name)


def their_unit(roads: Roads) -> Iterator[Message]:
    """Where it is stated or decides the times: by the map, or else by the times that it gives."""
    table, times, length = roads.table, roads.inputs.links.times, roads.values("length")
    stated, decides_times = times.length_unit, times.derived.any()
    sample = roads.is_measured & times.derived if decides_times else roads.is_measured
    if not (stated or decides_times) or not sample.any():
        return
    minutes = float(np.median(roads.values("free_flow_time")[sample]))
    minutes *= TIMES[times.unit or "min"] / TIMES["min"]
    ends = roads.inputs.links.places.ends
    straight = _distances(ends[:, 0], ends[:, 1], in_degrees=True)
    if _is_in_degrees(ends) and (mapped := sample & (straight > 0)).any():
        metres, family = np.median(straight[mapped] / length[mapped]), list(LENGTHS)
    elif decides_times and not USUAL_MINUTES.holds(minutes):
        # Without a map, feet cannot be told from metres: keep to the system that was declared.
        metres = _USUAL_METRES / np.median(length[sample])
        family = ["mi", "ft"] if stated in ("mi", "ft") else ["km", "m"]
    else:
        return
    allowed = [stated] if stated else ["mi", "km"]
    likely = min(family, key=lambda unit: abs(np.log(metres / LENGTHS[unit])))
    if likely in allowed or any(_DIRECTNESS.holds(metres / LENGTHS[unit]) for unit in allowed):
        return
    effect = f", so the typical link takes {minutes:,.4g} minutes" if decides_times else ""
    words = (
        f"{table.name}: lengths were read as {' or '.join(allowed)}{effect}, but they look like "
        f"{likely}. If so, set {option('length_unit', likely)}."
    )
    yield Message("unlikely_length_unit", words, file=table.name, minutes=minutes, likely=likely)


def against_the_map(roads: Roads) -> Iterator[Message]:
    """Links that are far longer or shorter than they are drawn, where most of the others agree."""
    places = roads.inputs.links.places
    in_degrees = _is_in_degrees(places.ends)
    on_map, is_bent = _drawn(places, in_degrees)
    if not len(links := np.flatnonzero(roads.is_measured & (on_map > 0))):
        return
    length, on_map = roads.values("length")[links], on_map[links]
    if (scale := _scale(length / on_map, in_degrees, roads.layout.length_unit)) is None:
        return
    drawn = scale * on_map
    is_longer, off = length > drawn, abs(np.log(length / drawn))
    factor = np.where(is_longer & ~is_bent[links], _WINDING, _FAR)
    # A short link's error must also be large beside the median link.
    least_gap = np.where(is_longer, factor - 1, 0.5) * np.median(np.minimum(length, drawn))
    gap = abs(length - drawn)
    is_far = (off > np.log(factor)) & (gap > least_gap)
    if len(far := worst_first(is_far & _stands_out(off) & _stands_out(gap), off)):
        worst = far[0]
        words = (
            f"length is {length[worst]:,.4g}, but the link is drawn {drawn[worst]:,.4g} long, "
            "though most agree with the map. Look for a slip in its length, its nodes' ids or "
            "their coordinates."
        )
        ratio = float(length[worst] / drawn[worst])
        yield roads.table.about(links[far], "length_far_from_map", words, ratio=ratio)


def _scale(ratio: np.ndarray, in_metres: bool, unit: str | None) -> float | None:
    """The length of one unit of the map, or `None` if too few links agree on it."""

    def agreeing(scale: float) -> float:
        return float(np.mean(abs(np.log(ratio / scale)) < np.log(_CLOSE)))

    if in_metres:
        scale = max((1 / LENGTHS[each] for each in ([unit] if unit else LENGTHS)), key=agreeing)
        return scale if agreeing(scale) >= _TRUST_KNOWN else None
    scale = float(np.median(ratio))
    return scale if agreeing(scale) >= _TRUST_UNKNOWN else None


def _stands_out(off: np.ndarray) -> np.ndarray:
    """A mask of the links that are off by far more than the others are."""
    rest = np.sort(off)[:-_MOST_SLIPS]
    scatter = np.quantile(rest, _QUANTILE) if len(rest) else 0.0
    return off > _SCATTERS * scatter


def _drawn(places: Places, in_degrees: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each link's length along its shape or else between its ends, and whether it has a bend."""
    ends = places.ends
    drawn = _distances(ends[:, 0], ends[:, 1], in_degrees)
    shapes = enumerate((places.shapes or [])[: len(ends)])
    bent = {link: shape for link, shape in shapes if shape is not None and len(shape) > 2}
    if bent:
        points = np.concatenate(list(bent.values()))
        owner = np.repeat(list(bent), [len(shape) for shape in bent.values()])
        steps = _distances(points[:-1], points[1:], in_degrees) * (owner[:-1] == owner[1:])
        drawn[list(bent)] = np.bincount(owner[1:], steps)[list(bent)]
    return drawn, np.isin(np.arange(len(ends)), list(bent))


def _is_in_degrees(ends: np.ndarray) -> bool:
    """Whether the links' ends are longitudes and latitudes, and not a drawing's coordinates."""
    points = ends[np.isfinite(ends).all(axis=(1, 2)), 0]
    if not len(points) or (abs(points).max(axis=0) > [180, 90]).any():
        return False
    return bool(
        np.ptp(points, axis=0).max() <= _REGION and abs(points).min(axis=0).max() >= _ORIGIN
    )


def _distances(start: np.ndarray, end: np.ndarray, in_degrees: bool) -> np.ndarray:
    """In metres from longitudes and latitudes, and otherwise in the coordinates' own unit."""
    east, north = (end - start).T
    if not in_degrees:
        return np.hypot(east, north)
    return _EARTH * np.radians(np.hypot(east * np.cos(np.radians(start[:, 1])), north))
