"""Free-flow times and their unit. Those from lengths and speeds are checked to be believable."""

import numpy as np

from ...errors import InputError, Message
from ..options import NetworkOptions
from ..reading import option
from ..tables.names import plain
from ..tables.table import Table
from .companions import Companions
from .dialects import Dialect

LENGTHS = {"mi": 1609.344, "km": 1000.0, "ft": 0.3048, "m": 1.0}  # in metres
SPEEDS = {"mph": 1609.344, "kph": 1000.0, "m/s": 3600.0}  # in metres per hour
TIMES = {"s": 1.0, "min": 60.0, "h": 3600.0}  # in seconds
_SPELLINGS = {
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "mi": "mile miles",
    "km": "kilometer kilometers kilometre kilometres",
    "ft": "foot feet",
    "m": "meter meters metre metres",
    "mph": "mi_h miles_per_hour",
    "kph": "km_h kmh kmph km_hr",
    "m/s": "m_s mps",
}
_EARTH = 6_371_000.0  # its radius in metres
# What is believable of the median link.
_LEAST_MINUTES, _MOST_MINUTES = 0.005, 45
_LEAST_KPH, _MOST_KPH = 15, 135
_LEAST_DIRECT, _MOST_DIRECT = 0.68, 1.25  # the straight line between its ends, over its length
_USUAL_METRES = 500  # its length, where nothing else tells the unit


def known_unit(name: str, among: dict[str, float]) -> str | None:
    return next((u for u in among if plain(name) in [u, *_SPELLINGS[u].split()]), None)


def stated(table: Table, column: str, among: dict[str, float]) -> str | None:
    """The unit in a column's name: in brackets, or as its last word."""
    last = table.theirs.get(column, column).rpartition("_")[2]
    return known_unit(table.units.get(column) or last, among)


def free_flow_time(
    table: Table,
    options: NetworkOptions,
    dialect: Dialect,
    companions: Companions,
    needed: np.ndarray,
    ends: np.ndarray | None,
) -> tuple[np.ndarray, str | None]:
    """The times, and their unit if it is known.

    A blank is filled from length and speed, unless `ends`, the places of the links' nodes, is None.
    """
    derivable = "length" in table and "speed" in table and ends is not None
    time = table.numbers("free_flow_time", np.nan if derivable else None, needed=needed)
    own = stated(table, "free_flow_time", TIMES)
    own = own or dialect.units.get(table.theirs.get("free_flow_time", ""))
    blank, unit = np.isnan(time), options.get("time_unit", own)
    if own and own != unit:
        time *= TIMES[own] / TIMES[unit]
        table.reading.notes.append(f"Free-flow times were converted from {own} to {unit}.")
    if ends is None or not blank.any():
        return time, unit
    time[blank] = 0.0
    if not (blank & needed).any():
        return time, unit
    length = _unit(table, "length", options, companions.length_unit, dialect, LENGTHS)
    speed = _unit(table, "speed", options, companions.speed_unit, dialect, SPEEDS)
    straight = straight_lines(ends[:, 0], ends[:, 1])
    minutes = _minutes(table, needed & blank, length, speed, straight, unit or "min")
    time[blank] = minutes[blank] * (60 / TIMES[unit or "min"])
    if not blank.all():
        table.warn(
            blank & needed,
            "blank_free_flow_time",
            f"free_flow_time is blank, and was taken as length "
            f"over speed, in {_SPELLINGS[unit or 'min'].split()[-1]}.",
        )
    return time, unit or ("min" if blank.all() else None)


def _minutes(
    table: Table,
    needed: np.ndarray,
    by_length: str | None,
    by_speed: str | None,
    straight: np.ndarray | None,
    time_unit: str,
) -> np.ndarray:
    """Length over speed. `straight` is the distance between each link's ends in metres."""
    length, speed = (table.numbers(name, needed=needed) for name in ("length", "speed"))
    table.fault(
        needed & (speed == 0),
        "speed_not_positive",
        "Make it above zero, or give a free_flow_time.",
        "speed",
    )
    declared = bool(by_length or by_speed)
    by_speed = by_speed or ("kph" if by_length in ("km", "m") else "mph")
    by_length = by_length or ("mi" if by_speed == "mph" else "km")
    time = length / np.where(speed > 0, speed, 1) * (60 * LENGTHS[by_length] / SPEEDS[by_speed])
    units = f"{by_length} and {by_speed}" if declared else "mi and mph, or km and kph"
    spelt = _SPELLINGS[time_unit].split()[-1]
    table.reading.notes.append(f"Free-flow times are length over speed ({units}), in {spelt}.")

    if not (sample := needed & (length > 0) & (speed > 0)).any():
        return time
    typical, pace = np.median(time[sample]), np.median(speed[sample])
    metres = None  # in one unit of length, as the map has it
    if straight is not None and (mapped := sample & (straight > 0)).any():
        metres = np.median(straight[mapped] / length[mapped])
    elif not _LEAST_MINUTES < typical < _MOST_MINUTES:
        metres = _USUAL_METRES / np.median(length[sample])
    allowed = [by_length] if declared else ["mi", "km"]
    if metres and not any(_LEAST_DIRECT < metres / LENGTHS[u] < _MOST_DIRECT for u in allowed):
        family = LENGTHS if straight is not None else _family(by_length, declared)
        likely = min(family, key=lambda unit: abs(np.log(metres / LENGTHS[unit])))
        if likely not in allowed:
            table.reading.warn(
                "unlikely_length_unit",
                f"{table.name}: lengths were read as {' or '.join(allowed)}, so the typical link "
                f"takes {typical:,.4g} minutes, but they look like {likely}. If so, set "
                f"{option('length_unit', likely)}.",
                file=table.name,
                minutes=float(typical),
                likely=likely,
            )
    kph = pace * SPEEDS[by_speed] / SPEEDS["kph"] if declared else pace
    if not _LEAST_KPH < kph < _MOST_KPH:
        likely = "m/s" if pace < _LEAST_KPH else "kph"
        table.reading.warn(
            "unlikely_speed",
            f"{table.name}: the typical speed is {pace:,.3g} {by_speed}, which is unlikely on "
            f"roads. Check the unit, and set it as in {option('speed_unit', likely)}.",
            file=table.name,
            speed=float(pace),
            unit=by_speed,
            likely=likely,
        )
    return time


def _family(unit: str, declared: bool) -> list[str]:
    """Without a map, feet cannot be told from metres: keep to the system that was declared."""
    return ["mi", "ft"] if declared and unit in ("mi", "ft") else ["km", "m"]


def _unit(
    table: Table,
    column: str,
    options: NetworkOptions,
    declared: str | None,
    dialect: Dialect,
    among: dict[str, float],
) -> str | None:
    """As the user gives it, else as the column's name or the files declare, else the tool's own."""
    given = options.get(f"{column}_unit")
    name = given or stated(table, column, among) or declared or table.units.get(column)
    name = name or dialect.units.get(table.theirs[column])
    if name and not known_unit(name, among):
        raise InputError(
            Message(
                "unknown_unit",
                f"{table.name}: the unit of {column} is '{name}'. Set one of {', '.join(among)}, "
                f"as in {option(f'{column}_unit', next(iter(among)))}.",
                file=table.name,
                column=column,
                unit=name,
            )
        )
    return known_unit(name, among) if name else None


def straight_lines(start: np.ndarray, end: np.ndarray) -> np.ndarray | None:
    """Metres between points, if they are longitudes and latitudes of one region."""
    known = np.isfinite(start + end).all(axis=1)
    points = start[known]
    if not known.any() or (abs(points).max(axis=0) > [180, 90]).any():
        return None
    if np.ptp(points, axis=0).max() > 10 or abs(points).min(axis=0).max() < 2:
        return None  # more likely a drawing than a map
    east, north = np.radians(end - start).T
    return _EARTH * np.hypot(east * np.cos(np.radians(start[:, 1])), north)
