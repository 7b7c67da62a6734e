"""Trips from a list or a matrix in any format, as rows that each belong to a class."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...errors import InputError, Message, nearest, some
from .. import tntp
from ..options import ClassOptions, TripsSource
from ..reading import Reading
from ..tables import forms, names
from ..tables.cells import TEXT, to_floats, to_text
from ..tables.flows import flow_unit
from ..tables.names import plain
from ..tables.sheets import Sheet, read_cells, split_part
from ..tables.table import Table
from . import matrices, omx

_ROUNDING = 0.01  # the share by which a rounded total may differ from the sum of its parts


@dataclass(frozen=True)
class Trips:
    """The rows of one table, and the trips that each class makes in each row."""

    table: Table
    origin: np.ndarray
    destination: np.ndarray
    zones: np.ndarray  # all that the source names, with trips or without
    listed: bool  # whether it is a list, which may leave zones out, and not a matrix
    labelled: bool = True  # if not, zones are counted from 0 and the network must name them
    by_class: dict[str, np.ndarray] = field(default_factory=dict)
    owner: np.ndarray | None = None  # by row, where a row belongs to one class
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    hours: frozenset[float] = frozenset()  # the periods that its headers state

    def rows_of(self, travel_class: str) -> np.ndarray:
        """A mask of the rows that speak of a class: all of them, unless they each have an owner."""
        if self.owner is None:
            return np.ones(self.table.size, bool)
        return self.owner == travel_class


def read_trips(
    reading: Reading, source: "TripsSource | None", classes: list[ClassOptions], name: str
) -> list[Trips]:
    """The trips of `classes`, each from its own `trips` or from the common `source`.

    Where there are no classes, the list gains those that the trips name, or else one for all.
    """
    owners = [each for each in classes if "trips" in each]
    sharing = [each for each in classes if "trips" not in each]
    needs_common = bool(sharing) or not classes
    if needs_common and source is None:
        raise InputError(
            Message(
                "no_trips_file",
                f"{name} has no trips. Put a trips.csv or demand.csv, with the columns origin, "
                "destination and trips, beside the links, or name a file with trips (--trips).",
            )
        )
    common: Sequence[Table | matrices.Matrix] = ()
    if needs_common:
        common = _tables(reading, source, [each["name"] for each in sharing])
    listed = set()  # the classes that the common table has rows for
    if owners and common and isinstance(common[0], Table):
        listed = set(common[0].words("class").tolist())
    if replaced := [each for each in owners if each["name"].lower() in listed]:
        whose = some(each["name"] for each in replaced)
        reading.notes.append(
            f"The common table of trips has rows for {whose}, which replace their own."
        )
    parts = []
    for each in owners:
        if each["name"].lower() in listed:
            continue
        with reading.step():
            parts += _among(_tables(reading, each["trips"], [each["name"]]), [each], own=True)
    if common:
        # With no classes, `classes` itself is passed on, so that it gains those of the table.
        served = sharing + replaced if classes else classes
        parts += _among(common, served, own=False)
    return parts


def _among(
    found: Sequence[Table | matrices.Matrix], classes: list[ClassOptions], own: bool
) -> list[Trips]:
    if len(found) > 1:
        return [_divide(_rows(one), [each], True) for one, each in zip(found, classes, strict=True)]
    return [_divide(_rows(found[0]), classes, own)]


def _tables(
    reading: Reading, source: TripsSource, classes: list[str]
) -> Sequence[Table | matrices.Matrix]:
    """One table or matrix, or one for each class."""
    if isinstance(source, Path) and tntp.is_tntp(source):
        return [tntp.read_trips(reading, source)]
    if isinstance(source, Path):
        path, part = split_part(source)
        if path.suffix.lower() in (".omx", ".h5", ".hdf5"):
            return omx.read_omx(reading, path, part, classes)
    elif isinstance(source, Mapping):
        if all(isinstance(key, tuple) and len(key) == 2 for key in source):
            origin, destination = ([pair[end] for pair in source] for end in (0, 1))
            source = {"origin": origin, "destination": destination, "trips": list(source.values())}
    elif not hasattr(source, "columns"):
        stacked = len(classes) > 1 and np.ndim(source) == 3 and len(source) == len(classes)
        layers = source if stacked else [source]
        return [matrices.from_array(reading, layer, "The trips array") for layer in layers]
    elif set(map(str, source.columns)) == set(map(str, getattr(source, "index", ()))):
        return [matrices.from_array(reading, source, "The trips table")]
    found = read_cells(reading, source, forms.TRIPS)
    if isinstance(found, Table):
        if _is_list([str(title) for title, _ in found.given]):
            return [found.opened()]
        cells = np.array([[str(title), *to_text(c)] for title, c in found.given], TEXT).T
        found = Sheet(found.name, cells, np.arange(len(cells)))  # a matrix after all
    if _is_list(found.cells[found.header(names.TRIPS)].tolist()):
        return [found.table(reading, forms.TRIPS).opened()]
    return [matrices.from_sheet(reading, found)]


def _is_list(header: list[str]) -> bool:
    """A matrix may say "origin" and "total" too, but with its zones between them."""
    known = names.recognise(header, names.TRIPS)
    zones = sum(title.isdecimal() for title in header)
    return {"origin", "destination"} <= set(known) or (len(known) > 1 and not zones)


def _rows(found: Table | matrices.Matrix) -> Trips:
    table = found if isinstance(found, Table) else found.table
    table.require("origin", "destination")
    origin, destination = table.ids("origin"), table.ids("destination")
    if origin.dtype != destination.dtype:
        origin, destination = (ids.astype(str).astype(object) for ids in (origin, destination))
    if isinstance(found, Table) or found.labelled:
        table.label = lambda row: f"{origin[row]} → {destination[row]}"
    if isinstance(found, Table):
        return Trips(table, origin, destination, np.union1d(origin, destination), True)
    return Trips(table, origin, destination, found.zones, False, found.labelled)


def _divide(rows: Trips, classes: list[ClassOptions], own: bool) -> Trips:
    """Give each class its trips: by the class column, by a column of its own, or by its share."""
    table, owner = rows.table, None
    columns = [_own_column(table, each["name"]) for each in classes]
    if "class" in table and table.size:
        owner = _owners(table, classes, own)
        trips = _trips(table)
        by_class = {c["name"]: np.where(owner == c["name"], trips, 0) for c in classes}
    elif classes and all(columns):
        by_class = {
            c["name"]: _scaled(table, n, 0.0) for c, n in zip(classes, columns, strict=True)
        }
        _check_total(table, columns)
    else:
        if not classes:
            classes.append({"name": "all"})
        trips = _trips(table)
        by_class = {name: share * trips for name, share in _shares(table, classes, own).items()}
    if (owner is not None or all(columns)) and any("share" in each for each in classes):
        table.reading.warn(
            "shares_ignored",
            f"{table.name} gives trips by class, so shares are ignored.",
            file=table.name,
        )
    others = table.others(["origin", "destination", "trips", "class", "geometry", *columns])
    read = [name for name in ("trips", *columns) if table.theirs.get(name, name) in table.numeric]
    hours = frozenset(stated for name in read if (stated := flow_unit(table, name).hours))
    return replace(rows, by_class=by_class, owner=owner, columns=others, hours=hours)


def _check_total(table: Table, columns: list[str]) -> None:
    """Beside a column for each class, a column of trips should be their total."""
    title = table.theirs.get("trips")
    if title is None or title in columns:
        return
    total = float(np.nansum(to_floats(table.read("trips"), table.decimal)[0]))
    loaded = float(sum(table.numbers(column, 0.0).sum() for column in columns))
    if abs(total - loaded) > _ROUNDING * total:
        table.reading.warn(
            "total_of_classes_differs",
            f"{table.name}: {title} adds up to {total:,.6g}, but only {some(columns)} were "
            f"loaded, which add up to {loaded:,.6g}. Declare any class that is missing, or else "
            f"correct or delete {title}.",
            file=table.name,
            total=total,
            loaded=loaded,
        )


def _trips(table: Table) -> np.ndarray:
    """The tools that write `o_zone_id` and `volume` leave a cell blank for no trips."""
    if (table.theirs.get("origin"), table.theirs.get("trips")) != ("o_zone_id", "volume"):
        return _scaled(table, "trips")
    trips = _scaled(table, "trips", np.nan)
    if (blank := np.isnan(trips)).any():
        table.warn(blank, "blank_volume", "volume is blank, so no trips.")
    return np.nan_to_num(trips)


def _scaled(table: Table, column: str, blank: float | None = None) -> np.ndarray:
    return flow_unit(table, column).scale * table.numbers(column, blank)


def _own_column(table: Table, name: str) -> str:
    return next((c for c in (f"trips_{plain(name)}", plain(name)) if c in table), "")


def _owners(table: Table, classes: list[ClassOptions], own: bool) -> np.ndarray:
    written = table.ids("class").astype(str)
    distinct, first, index = np.unique(written, return_index=True, return_inverse=True)
    if not classes:
        spelt = {name.casefold(): name for name in distinct[np.argsort(first)].tolist()}
        classes += [{"name": name} for name in spelt.values()]
        if len(classes) > 1:
            table.reading.notes.append(
                f"The classes {some(spelt.values())} in {table.name} value time at 1."
            )
    known = {each["name"].casefold(): each["name"] for each in classes}
    owner = np.array([known.get(name.casefold(), "") for name in distinct.tolist()])[index]
    if not own and (stray := (owner == "") & (written != "")).any():
        hint = nearest(written[stray][0], known.values())
        table.fault(stray, "unknown_class_in_trips", f"There is no such class. {hint}", "class")
    for name in set(known.values()) - set(np.unique(owner).tolist()):
        table.reading.warn(
            "class_without_trips",
            f"{table.name} has no trips for class {name}.",
            file=table.name,
            travel_class=name,
        )
    return owner


def _shares(table: Table, classes: list[ClassOptions], own: bool) -> dict[str, float]:
    shares = {each["name"]: each.get("share") for each in classes}
    unset = [name for name, share in shares.items() if share is None]
    left = 1 - sum(share for share in shares.values() if share is not None)
    if own:
        return {name: 1.0 if share is None else share for name, share in shares.items()}
    if left < -1e-6 or (left > 1e-6 and not unset):
        raise InputError(
            Message(
                "shares_do_not_add_up",
                f"The shares of classes {some(shares)} add up to {1 - left:g}. Make them add up to "
                "1; trips_factor scales the trips.",
                classes=list(shares),
                total=1 - left,
            )
        )
    if len(unset) > 1:
        table.reading.warn(
            "equal_shares",
            f"{table.name} has no class column, so classes {some(unset)} take equal parts of the "
            "trips. Give each its share.",
            file=table.name,
            classes=list(unset),
        )
    return {name: max(left, 0) / len(unset) if s is None else s for name, s in shares.items()}
