"""A table of counts and observed times, set on a model's links."""

import os
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import cast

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


def read_counts(reading: Reading, source: object, model: Model) -> Counts:
    """From a file, a data frame, a dict of columns, or a dict of counts by place."""
    table = read_table(reading, _tabular(source), forms.COUNTS)
    count, time = _observed(table, model.network)
    places = read_places(table, model.network)
    travel_class = _classes(table, model.class_names)
    blank = np.isnan(count) & np.isnan(time)
    table.warn(blank, "blank_count", "count is blank, so the row was left out.")
    is_turn = np.array([any(onto != NO_TURN for _, onto in place) for place in places])
    table.fault(is_turn & ~np.isnan(time), "time_of_a_turn", "A turn has no time.", "time")
    held_out = table.flags("held_out", blank=False) if "held_out" in table else None

    kept = ~blank & (travel_class != _UNKNOWN) & np.array([bool(place) for place in places])
    _refuse_repeats(table, model.network, places, travel_class, [count, time], kept)
    station, screenline = (_labels(table, name) for name in ("station", "screenline"))
    for first, *rest in _sharing_a_count(screenline, travel_class, count, kept):
        places[first] = tuple(sorted({part for row in (first, *rest) for part in places[row]}))
        kept[rest], time[first] = False, np.nan
        _tell_of_total(table, [first, *rest], screenline[first])
    _query_repeats(table, _sharing_a_count(station, travel_class, count, kept), station)

    rows = np.flatnonzero(kept)
    places = [places[row] for row in rows]
    parts = [(i, *part) for i, place in enumerate(places) for part in place]
    group = _groups(places, station[rows], screenline[rows])
    return Counts(
        Parts(*np.array(parts, int).reshape(-1, 3).T),
        np.array([name_of(place, model.network) for place in places], object),
        travel_class[rows],
        count[rows],
        time[rows],
        group,
        np.where(station == "", screenline, station)[rows]
        if (station + screenline).any()
        else None,
        None if held_out is None else _whole_stations(table, held_out, rows, group),
    )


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
    """A column named just `time` may say when the counts were taken, as "16:00" or as 16 in all."""
    if table.theirs["time"] != "time" or table.units["time"] or "count" not in table:
        return False
    values, junk, _ = cells.to_floats(table.columns["time"], table.decimal)
    return bool(junk.any() or (table.size > 1 and (values == values[0]).all()))


def _times(table: Table, network: Network) -> np.ndarray:
    time = table.numbers("time", np.nan)
    table.fault(time == 0, "time_not_positive", "Make it above zero, or leave it blank.", "time")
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


def _labels(table: Table, column: str) -> np.ndarray:
    if column not in table:
        return np.full(table.size, "", object)
    return table.ids(column, optional=True).astype(str).astype(object)


def _refuse_repeats(
    table: Table,
    network: Network,
    places: list[Place],
    travel_class: np.ndarray,
    observed: list[np.ndarray],
    kept: np.ndarray,
) -> None:
    keys = list(zip(places, travel_class.tolist(), strict=True))
    twice = np.zeros(table.size, bool)
    for values in observed:
        rows = np.flatnonzero(kept & ~np.isnan(values))
        uses = Counter(keys[row] for row in rows)
        twice[rows] |= np.array([uses[keys[row]] > 1 for row in rows], bool)
    names = dict.fromkeys(name_of(places[row], network) for row in np.flatnonzero(twice))
    table.fault(
        twice,
        "link_counted_twice",
        f"link {some(names)} is counted more than once. Keep one row: the mean of several days, or "
        "the sum of the lanes.",
    )


def _sharing_a_count(
    labels: np.ndarray, travel_class: np.ndarray, count: np.ndarray, kept: np.ndarray
) -> list[list[int]]:
    """The sets of rows that have one label, one class and one count."""
    found: dict[Hashable, list[int]] = {}
    for row in np.flatnonzero(kept & (labels != "") & (count > 0)).tolist():
        found.setdefault((labels[row], travel_class[row], count[row]), []).append(row)
    return [rows for rows in found.values() if len(rows) > 1]


def _tell_of_total(table: Table, rows: list[int], screenline: str) -> None:
    table.warn(
        np.array(rows),
        "screenline_total",
        f"the screenline {screenline} has the same count on each of these rows, so that was taken "
        'as their total. To say so, give them one row, with the links joined as in "a+b". If each '
        "link carries it, name the column station.",
        screenline=screenline,
    )


def _query_repeats(table: Table, repeats: list[list[int]], station: np.ndarray) -> None:
    stations = list(dict.fromkeys(station[rows[0]] for rows in repeats))
    table.warn(
        np.array([row for rows in repeats for row in rows], int),
        "station_repeats_a_count",
        f"one count is repeated on several links of a station ({some(stations, 4)}), and each link "
        "was taken to carry all of it. That is right for links in a line. If it is their total, "
        'give them one row, with the links joined as in "a+b".',
        stations=stations,
    )


def _groups(places: list[Place], *labels: np.ndarray) -> np.ndarray:
    """One number for all the rows that a place, a station or a screenline joins."""
    parent: dict[Hashable, Hashable] = {}

    def root(key: Hashable) -> Hashable:
        while parent.setdefault(key, key) != key:
            key = parent[key] = parent[parent[key]]
        return key

    for row, place in enumerate(places):
        for kind, column in enumerate(labels):
            for name in _stations_in(column[row]):
                parent[root((kind, name))] = root(place)
    roots = [root(place) for place in places]
    number: dict[Hashable, int] = {}
    for row in sorted(range(len(places)), key=places.__getitem__):  # whatever the rows' order
        number.setdefault(roots[row], len(number))
    return np.array([number[each] for each in roots], int)


def _stations_in(cell: str) -> Iterable[str]:
    """A count that is made of several stations' lists their numbers."""
    listed = re.findall(r"[^\s;,|+]+", cell)
    return listed if all(map(str.isdecimal, listed)) else [cell]


def _whole_stations(
    table: Table, held_out: np.ndarray, rows: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """The user's choice for the `rows`, with a warning where it parts a station."""
    held = held_out[rows]
    if "station" in table or "screenline" in table:
        table.warn(
            rows[~held & np.isin(group, group[held])],
            "station_partly_held_out",
            "the count is fitted, but another of its station is held out, which makes the test too "
            "easy. Hold out whole stations.",
        )
    return held
