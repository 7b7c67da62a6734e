"""Rows of trips, set on a network as trips by class and pair."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import Message, some
from ...limits import MAX_ZONES
from ...network.ids import as_ids, positions
from ...network.layout import Layout
from ...network.pairs import joined_by_class
from ..options import NetworkOptions
from ..reading import Reading, amount, option, within_limit, within_zones
from ..tables.cells import lookalikes
from .trips import Trips


class Pairs(NamedTuple):
    origin: np.ndarray
    destination: np.ndarray
    trips: np.ndarray  # class by pair
    columns: dict[str, np.ndarray]


def relabel(part: Trips, ids: np.ndarray) -> Trips:
    """The same trips with `ids` in place of their zones."""
    if part.labelled and ids is part.zones:
        return part
    origin, destination = (
        ids[positions(end, part.zones)] for end in (part.origin, part.destination)
    )
    return replace(part, origin=origin, destination=destination, zones=ids, labelled=True)


def name_zones(part: Trips, zones: np.ndarray, in_file: bool) -> Trips:
    """Label a bare matrix, and say so: with a warning if a file could have had labels."""
    table = part.table
    words = (
        f"{table.name} has no zone labels, so its rows and columns were taken to be zones "
        f"{some(zones, 4)}, in ascending order."
    )
    if in_file:
        table.reading.warn("zones_guessed", words, file=table.name)
    else:
        table.reading.notes.append(words)
    return relabel(part, zones)


def gather(
    reading: Reading,
    parts: Sequence[Trips],
    layout: Layout,
    classes: list[str],
    usable: np.ndarray,
    options: NetworkOptions,
) -> Pairs:
    """Pairs in the order they first appear. Trips that cannot be made are reported and left out."""
    n = len(layout.node_ids)
    drop = options.get("drop_unroutable", False)
    keys = [_keys(part, layout, drop) for part in parts]
    listed = np.concatenate([np.empty(0, int), *keys])
    if options.get("all_pairs"):
        zones = np.concatenate([positions(part.zones, layout.node_ids) for part in parts])
        zones = np.unique(zones[zones >= 0])
        within_limit(parts[0].table.name, len(zones), MAX_ZONES, "zones")
        key = (zones[:, None] * n + zones[None]).ravel()
    else:
        _, first_rows = np.unique(listed, return_index=True)
        key = listed[np.sort(first_rows)]
        key = key[key >= 0]

    trips = np.zeros((len(classes), len(key)))
    columns: dict[str, np.ndarray] = {}
    for part, own in zip(parts, keys, strict=True):
        pair = positions(own, key)
        for name, made in part.by_class.items():
            rows = (pair >= 0) & part.rows_of(name)
            _warn_of_repeats(part, pair, rows & (made > 0))
            trips[classes.index(name)] += np.bincount(pair[rows], made[rows], len(key))
        _spread(columns, part, pair, classes, len(key))
    trips *= options.get("trips_factor", 1.0)

    origin, destination = np.divmod(key, n)
    names = some(dict.fromkeys(part.table.name for part in parts))
    _strand(reading, names, layout, classes, usable, Pairs(origin, destination, trips, {}), drop)
    if within := trips[:, origin == destination].sum():
        reading.notes.append(within_zones(within))
    if not trips[:, origin != destination].any() and not reading.errors:
        reading.warn(
            "no_trips_between_zones",
            f"{names} has no trips between zones, so every flow will be zero.",
        )
    keep = trips.any(axis=0) | bool(options.get("all_pairs"))
    ids = layout.node_ids
    return Pairs(
        ids[origin[keep]],
        ids[destination[keep]],
        trips[:, keep],
        {name: column[:, keep] for name, column in columns.items()},
    )


def _keys(part: Trips, layout: Layout, drop: bool) -> np.ndarray:
    """One number for each row's pair of nodes, or -1 where a zone is no node."""
    ids, table = layout.node_ids, part.table
    start, end = positions(part.origin, ids), positions(part.destination, ids)
    unknown = (start < 0) | (end < 0)
    trips = sum(part.by_class.values())
    if (lost := unknown & (trips > 0)).any():
        zones = [*part.origin[lost & (start < 0)], *part.destination[lost & (end < 0)]]
        zones, total = list(dict.fromkeys(zones)), float(np.sum(trips, where=lost))
        found = (
            f"{table.where(lost)}: {amount(total)} trips begin or end at zone {some(zones)}, "
            "which no link touches."
        )
        zone = str(zones[0])
        alike = lookalikes([zone, *ids.astype(str).tolist()])
        if alike and zone in alike[0]:  # its group is the first, if it has one
            found += f" Is {zone!r} a slip for {alike[0][1]!r}?"
        remedy = "Correct the ids, add links"
        _report(table.reading, found, remedy, drop, trips=total, zones=as_ids(zones).tolist())
    return np.where(unknown, -1, start * len(ids) + end)


def _report(reading: Reading, found: str, remedy: str, drop: bool, **figures: object) -> None:
    """Trips that cannot be made are an error, unless the user has asked to `drop` them."""
    if drop:
        reading.notes.append(Message("trips_dropped", f"{found} They were dropped.", **figures))
    else:
        words = f"{found} {remedy}, or set {option('drop_unroutable', True)}."
        reading.errors.append(Message("unroutable_trips", words, **figures))


def _warn_of_repeats(part: Trips, pair: np.ndarray, rows: np.ndarray) -> None:
    count = np.bincount(pair[rows])
    if (count > 1).any():
        repeated = rows.copy()
        repeated[rows] = count[pair[rows]] > 1
        at = np.flatnonzero(repeated)[:100]
        pairs = dict.fromkeys(f"{part.origin[i]} → {part.destination[i]}" for i in at)
        part.table.warn(
            repeated,
            "repeated_pairs",
            f"pairs are listed twice or more ({some(pairs, 4)}). Their trips were summed.",
        )


def _spread(
    columns: dict[str, np.ndarray], part: Trips, pair: np.ndarray, classes: list[str], n: int
) -> None:
    """Add a table's further columns. A class with no row for a pair takes another's value."""
    for name, values in part.columns.items():
        kind = object if values.dtype == object else float
        column = columns.get(name, np.full((len(classes), n), np.nan))
        column = columns[name] = column.astype(np.result_type(column, kind))
        for each, row in zip(classes, column, strict=True):
            # Only NaN differs from itself. The `False` is for rows with no pair, which are at -1.
            blank = np.append(row != row, False)[pair]
            row[pair[blank]] = values[blank]
            if each in part.by_class:
                own = (pair >= 0) & part.rows_of(each)
                row[pair[own]] = values[own]


def _strand(
    reading: Reading,
    where: str,
    layout: Layout,
    classes: list[str],
    usable: np.ndarray,
    pairs: Pairs,
    drop: bool,
) -> None:
    """Report the trips that no route can carry, and set them to zero."""
    origin, destination, trips, _ = pairs
    joined = joined_by_class(layout, origin, destination, usable)
    for name, has_route, made in zip(classes, joined, trips, strict=True):
        at = np.flatnonzero(~has_route & (origin != destination) & (made > 0))
        if not len(at):
            continue
        ids, worst = layout.node_ids, at[np.argsort(-made[at], kind="stable")[:8]]
        shown = some(f"{ids[origin[i]]} → {ids[destination[i]]} ({amount(made[i])})" for i in worst)
        more = f" and {len(at) - 8:,} more pairs" if len(at) > 8 else ""
        whose = f" of class {name}" if len(classes) > 1 else ""
        found = f"{where}: no route can carry {amount(made[at].sum())} trips{whose}: {shown}{more}."
        remedy = "Add or open links (each runs one way)"
        if len(layout.banned_turns) or not usable[:, layout.graph.n_links :].all():
            remedy += ", allow a banned turn or U-turns"
        if not layout.through.all():
            remedy += f", let routes pass centroids with {option('no_through', 'none')}"
        _report(reading, found, remedy, drop, trips=float(made[at].sum()), travel_class=name)
        made[at] = 0
