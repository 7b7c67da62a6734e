"""Which classes may use which links: GMNS's uses, AequilibraE's modes, Wrangler's flags."""

from collections.abc import Sequence

import numpy as np

from ..reading import count
from ..tables import cells
from ..tables.names import SHAPEFILE_WIDTH
from ..tables.table import Table
from .companions import Companions
from .dialects import Dialect
from .uses import KINDS, SEPARATORS, Traveller, by_uses

_NOT_ROADS = {"footway", "footpath", "path", "cycleway", "pedestrian", "steps", "bridleway"}
_NOT_ROADS |= {"corridor", "platform", "proposed", "construction", "busway", "rail", "railway"}


def banned_links(
    table: Table, dialect: Dialect, companions: Companions, classes: Sequence[Traveller]
) -> np.ndarray:
    """A mask, class by link."""
    banned = np.zeros((len(classes), table.size), bool)
    by_column = _by_flags(table, classes) | _by_road_type(table, dialect, classes)
    if "allowed_uses" in table:
        by_column[table.theirs["allowed_uses"]] = by_uses(table, companions, classes)
    for column, ban in by_column.items():
        banned |= ban
        to_all = ban.all(axis=0).sum()
        told = [f"{count(to_all, 'link')} to all traffic"] if to_all else []
        for each, to_class in zip(classes, ban.sum(axis=1), strict=True):
            if to_class > to_all:
                told.append(f"{count(to_class - to_all, 'link')} to class {each.name}")
        if told:
            table.reading.notes.append(f"The column {column} closes {', and '.join(told)}.")
    return banned


def _by_flags(table: Table, classes: Sequence[Traveller]) -> dict[str, np.ndarray]:
    """Columns such as `drive_access`, `truck_access` and `bus_only`, in which a blank is open."""
    found = {}
    for column in table.titles:
        who, _, rule = _in_full(column).rpartition("_")
        kind = next((kind for kind, words in KINDS.items() if who in words), None)
        named = np.array([who in each.words or kind == each.kind for each in classes])
        if rule not in ("access", "only") or (kind is None and not named.any()):
            continue
        if rule == "only":
            found[column] = ~named[:, None] & table.flags(column, False)[None]
            continue
        if who == "drive":
            named |= [each.drives for each in classes]
        if named.any():
            found[column] = named[:, None] & ~table.flags(column, True)[None]
        else:
            table.read(column)  # it is about traffic that the model does not have
    return found


def _in_full(column: str) -> str:
    """`drive_access` for `drive_acce`, which is all that a shapefile keeps of it."""
    who, _, begun = column.rpartition("_")
    if len(column) != SHAPEFILE_WIDTH or len(begun) < 2:
        return column
    return next((f"{who}_{rule}" for rule in ("access", "only") if rule.startswith(begun)), column)


def _by_road_type(
    table: Table, dialect: Dialect, classes: Sequence[Traveller]
) -> dict[str, np.ndarray]:
    found = {}
    drives = np.array([each.drives for each in classes])
    for column in (column for column in dialect.road_type if column in table):
        found[column] = drives[:, None] & _any_of(table.words(column), _NOT_ROADS)[None]
    if dialect.road_type and "access" in table:
        found["access"] = drives[:, None] & _any_of(table.words("access"), {"no", "private"})[None]
    return found


def _any_of(words: np.ndarray, wanted: set[str]) -> np.ndarray:
    """OSMnx writes a list where it has joined ways of several kinds."""
    hits = {cell for cell in set(words.tolist()) if wanted & set(SEPARATORS.split(cell))}
    return cells.among(words, hits)


def warn_of_footpaths(table: Table, closed: np.ndarray) -> None:
    """For the dialects in which the kind of way decides nothing."""
    for column in ("highway", "roadway", "facility_type", "link_type", "link_type_name"):
        if column in table and table.columns[column].dtype == cells.TEXT:
            paths = _any_of(np.strings.lower(table.columns[column]), _NOT_ROADS) & ~closed
            if paths.any() and not {"allowed_uses", "drive_access", "mode"} & set(table.columns):
                table.warn(
                    paths,
                    "footpath_open_to_traffic",
                    f"by {column} the link is no road, but it is open to "
                    "traffic. Delete it, or add a column allowed_uses.",
                    column=column,
                )
