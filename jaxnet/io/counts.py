"""A table of counts and observed times, set on a model's links."""

import math
import os
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import compress
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from ..calibration.counts import ALL_CLASSES, NO_TURN, Counts, Parts
from ..errors import InputError, Message, nearest, some
from ..model.model import Model
from ..network.links import Network
from .counted_places import Place, name_of, read_places
from .network.times import stated_unit
from .options import TableSource
from .reading import Reading
from .tables import cells, forms, units
from .tables.flows import flow_unit
from .tables.sheets import read_table
from .tables.table import Table

_UNKNOWN = -2  # in place of a class


class _Row(NamedTuple):
    number: int  # its position in the table
    place: Place
    travel_class: int
    vehicles: float
    time: float
    station: str
    screenline: str
    held_out: bool


def read_counts(reading: Reading, source: object, model: Model) -> Counts:
    """From a file, a data frame, a dict of columns, or a dict of counts by place."""
    table = read_table(reading, _tabular(source), forms.COUNTS)
    rows = _with_totals(table, _read_rows(table, model))
    _query_repeats(table, rows)
    places = [row.place for row in rows]
    parts = [(i, *part) for i, place in enumerate(places) for part in place]
    group = _groups(rows)
    stations = [row.station or row.screenline for row in rows]
    return Counts(
        Parts(*np.array(parts, int).reshape(-1, 3).T),
        name=np.array([name_of(place, model.network) for place in places], object),
        travel_class=np.array([row.travel_class for row in rows], int),
        count=np.array([row.vehicles for row in rows]),
        time=np.array([row.time for row in rows]),
        group=group,
        station=np.array(stations, object) if any(stations) else None,
        held_out=_held_out(table, rows, group) if "held_out" in table else None,
    )


def _read_rows(table: Table, model: Model) -> list[_Row]:
    """Those that are sound, and not blank."""
    count, time = _observed(table, model.network)
    places = read_places(table, model.network)
    travel_class = _classes(table, model.class_names)
    blank = np.isnan(count) & np.isnan(time)
    table.warn(blank, "blank_count", "count is blank, so the row was left out.")
    is_turn = np.array([any(onto != NO_TURN for _, onto in place) for place in places])
    table.fault(is_turn & ~np.isnan(time), "time_of_a_turn", "A turn has no time.", "time")
    labels = (table.texts(name) for name in ("station", "screenline"))
    columns = travel_class, count, time, *labels, table.flags("held_out", blank=False)
    by_row = zip(range(table.size), places, *(each.tolist() for each in columns), strict=True)
    rows = [row for row in map(_Row._make, by_row) if row.place and row.travel_class != _UNKNOWN]
    rows = [row for row in rows if not blank[row.number]]
    _refuse_repeats(table, rows, model.network)
    return rows


def _tabular(source: object) -> TableSource:
    """A path or a table. What is neither is passed on, for `read_table` to refuse."""
    if isinstance(source, str | os.PathLike):
        return Path(source)
    if not isinstance(source, Mapping) or any(np.ndim(value) for value in source.values()):
        return cast(TableSource, source)
    by_nodes = {2: ("from", "to"), 3: ("from", "via", "to")}
    records = [
        dict(zip(by_nodes[len(key)], key, strict=True))
        if isinstance(key, tuple) and len(key) in by_nodes
        else {"link": key}
        for key in source
    ]
    header = dict.fromkeys(name for record in records for name in record)
    columns = {name: cells.to_text(record.get(name) for record in records) for name in header}
    return columns | {"count": [*source.values()]}


def _observed(table: Table, network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Each row's count and time, or NaN where it has none."""
    has_times = "time" in table and not _is_time_of_day(table)
    if not has_times:
        table.require("count")
    if not table.size:
        words = f"{table.name} has no counts. Give a row for each counted link."
        raise InputError(Message("no_counts", words, file=table.name))
    count = _counts(table)
    time = _times(table, network) if has_times else np.full(table.size, np.nan)
    if np.isnan([count, time]).all():
        words = f"{table.name} has only blank counts. Give a number for each."
        raise InputError(Message("only_blank_counts", words, file=table.name))
    return count, time


def _counts(table: Table) -> np.ndarray:
    unit, title = flow_unit(table, "count"), table.theirs.get("count", "count")
    if title != "count":
        table.reading.notes.append(f"The counts are the column '{title}' of {table.name}.")
    if unit.hours not in (None, 1):
        table.reading.warn(
            "counts_not_hourly",
            f"{table.name}: the counts are for {units.period(unit.hours or 1)}, and the trips were "
            "taken to be for the same. The standard of validation is for an hour's counts.",
            file=table.name,
            hours=unit.hours,
        )
    return unit.scale * table.numbers("count", np.nan)


def _is_time_of_day(table: Table) -> bool:
    """A column named just `time` may say when each count was taken, as 16:00, 1600 or 16."""
    if table.theirs["time"] != "time" or table.units["time"] or "count" not in table:
        return False
    values, junk, _ = cells.to_floats(table.columns["time"], table.decimal)
    return bool(junk.any() or not (values[np.isfinite(values)] % 1).any())


def _times(table: Table, network: Network) -> np.ndarray:
    time = table.numbers("time", np.nan)
    table.warn(time == 0, "time_of_zero", "the time is zero, so it was taken as not observed.")
    time[time == 0] = np.nan
    own, wanted = stated_unit(table, "time", units.TIMES), network.layout.time_unit
    if own is None or own == wanted:
        return time
    if wanted not in units.TIMES:
        table.reading.notes.append("To match the observed times, the links' were taken as minutes.")
        wanted = "min"
    return time * units.TIMES[own] / units.TIMES[wanted or "min"]


def _classes(table: Table, classes: tuple[str, ...]) -> np.ndarray:
    known = dict.fromkeys(["", "all", "total"], ALL_CLASSES)
    if len(classes) > 1 or classes[0] != "all":
        known |= {name.lower(): m for m, name in enumerate(classes)}
    words = table.words("class").tolist()
    found = np.array([known.get(word, _UNKNOWN) for word in words])
    if (stray := found == _UNKNOWN).any():
        hint = nearest(words[stray.argmax()], classes)
        table.fault(
            stray,
            "unknown_counted_class",
            f"There is no such class. {hint} A blank counts them all.",
            "class",
        )
    return found


def _alike(rows: Iterable[_Row], key: Callable[[_Row], Hashable]) -> list[list[_Row]]:
    """The sets of two or more rows that have one key."""
    found: dict[Hashable, list[_Row]] = {}
    for row in rows:
        found.setdefault(key(row), []).append(row)
    return [alike for alike in found.values() if len(alike) > 1]


def _numbers(sets: Iterable[Iterable[_Row]]) -> np.ndarray:
    return np.array(sorted({row.number for rows in sets for row in rows}), int)


def _refuse_repeats(table: Table, rows: list[_Row], network: Network) -> None:
    counted = (row for row in rows if not math.isnan(row.vehicles))
    timed = (row for row in rows if not math.isnan(row.time))
    twice = [*_alike(counted, attrgetter("place", "travel_class"))]
    twice += _alike(timed, attrgetter("place", "travel_class"))
    names = dict.fromkeys(name_of(first.place, network) for first, *_ in twice)
    table.fault(
        np.isin(np.arange(table.size), _numbers(twice)),
        "link_counted_twice",
        f"link {some(names)} is counted more than once. Keep one row: the mean of several days, or "
        "the sum of the lanes.",
    )


def _with_totals(table: Table, rows: list[_Row]) -> list[_Row]:
    """A screenline whose rows all repeat one count becomes one row. Their times stay apart."""
    on_screenlines = (row for row in rows if row.screenline and row.vehicles > 0)
    screenlines = _alike(on_screenlines, attrgetter("screenline", "travel_class"))
    repeats = [alike for alike in screenlines if len({row.vehicles for row in alike}) == 1]
    totals = []
    for alike in repeats:
        place = tuple(sorted({part for row in alike for part in row.place}))
        held_out = any(row.held_out for row in alike)
        totals.append(alike[0]._replace(place=place, time=math.nan, held_out=held_out))
        table.warn(
            _numbers([alike]),
            "screenline_total",
            f"the screenline {alike[0].screenline} has the same count on each of these rows, so "
            "that was taken as their total. To say so, give them one row, with the links joined "
            'as in "a+b". If each link carries it, name the column station.',
            screenline=alike[0].screenline,
        )
    merged = set(_numbers(repeats).tolist())
    rest = (row._replace(vehicles=math.nan) if row.number in merged else row for row in rows)
    rest_observed = [row for row in rest if not np.isnan([row.vehicles, row.time]).all()]
    return sorted([*totals, *rest_observed], key=attrgetter("number"))


def _query_repeats(table: Table, rows: list[_Row]) -> None:
    at_stations = (row for row in rows if row.station and row.vehicles > 0)
    repeats = _alike(at_stations, attrgetter("station", "travel_class", "vehicles"))
    stations = list(dict.fromkeys(first.station for first, *_ in repeats))
    table.warn(
        _numbers(repeats),
        "station_repeats_a_count",
        f"one count is repeated on several links of a station ({some(stations, 4)}), and each link "
        "was taken to carry all of it. That is right for links in a line. If it is their total, "
        'give them one row, with the links joined as in "a+b".',
        stations=stations,
    )


def _groups(rows: list[_Row]) -> np.ndarray:
    """One number for all the rows that a link, a station or a screenline joins."""
    parent: dict[Hashable, Hashable] = {}

    def root(key: Hashable) -> Hashable:
        while parent.setdefault(key, key) != key:
            key = parent[key]
        return key

    for row in rows:
        labels: list[Hashable] = [("station", name) for name in _stations_in(row.station)]
        labels += [("screenline", row.screenline)] if row.screenline else []
        if not math.isnan(row.vehicles):  # a total would give away the counts of its parts
            labels += [("part", part) for part in row.place]
        for label in labels:
            parent[root(row.place)] = root(label)
    number: dict[Hashable, int] = {}
    for row in sorted(rows, key=attrgetter("place")):  # whatever the rows' order
        number.setdefault(root(row.place), len(number))
    return np.array([number[root(row.place)] for row in rows], int)


def _stations_in(cell: str) -> Iterable[str]:
    """A count that is made of several stations' lists their numbers."""
    listed = re.findall(r"[^\s;,|+]+", cell)
    return listed if all(map(str.isdecimal, listed)) else [cell]


def _held_out(table: Table, rows: list[_Row], group: np.ndarray) -> np.ndarray:
    """The user's choice, with a warning where it parts a station."""
    held = np.array([row.held_out for row in rows], bool)
    is_parted = ~held & np.isin(group, group[held])
    table.warn(
        _numbers([(row for row in compress(rows, is_parted) if row.station or row.screenline)]),
        "station_partly_held_out",
        "the count is fitted, but another of its station is held out, which makes the test too "
        "easy. Hold out whole stations.",
    )
    return held
