"""Tables with shapes: GeoJSON, and through pyogrio GeoPackage, shapefiles and SpatiaLite.

A layer becomes a `Table` like any other, with its shapes as text in the column `geometry`.
"""

import json
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np

from ...errors import InputError, Message, some
from ...limits import MAX_LINKS
from ..reading import MAX_CELLS, Reading, within_limit
from .cells import to_ids, to_text
from .form import Form
from .keys import counts_rows
from .names import plain, recognise
from .table import Table

WGS84 = "EPSG:4326"
DATABASES = (".gpkg", ".sqlite")
SUFFIXES = (*DATABASES, ".shp", ".geojson", ".json", ".dbf")  # the fullest first
_TABLES = "select name from sqlite_master where type = 'table' and sql not like 'CREATE VIRTUAL%'"
# GDAL goes by a file's contents, and some of its formats point to other files and to hosts.
_SIGNATURES = dict.fromkeys(DATABASES, (b"SQLite format 3\0",)) | {
    ".shp": (b"\0\0\x27\x0a",),
    ".dbf": (b"\x03", b"\x04", b"\x30", b"\x83", b"\x8b", b"\xf5"),
}


def read_layer(reading: Reading, path: Path, layer: str | None, form: Form) -> Table:
    """The layer of that name, or else the file's only one."""
    if path.suffix.lower() not in _SIGNATURES:
        return _json(reading, path, form)
    every = layer_names(reading, path)
    chosen = [name for name in every if layer is None or plain(name) == plain(layer)]
    if len(chosen) != 1:
        raise InputError(
            Message(
                "layer_not_chosen",
                f"{path} has the layers {some(every, 20) or 'none'}. Choose one, as in "
                f"{path.name}#NAME.",
                file=str(path),
                layers=list(every),
            )
        )
    with _gdal(reading, path) as pyogrio:
        about = pyogrio.read_info(path, layer=chosen[0])
        within_limit(path, about["features"] * len(about["fields"]), MAX_CELLS, "cells")
        about, ids, shapes, fields = pyogrio.raw.read(
            path, layer=chosen[0], force_2d=True, return_fids=True, datetime_as_string=True
        )
        key = pyogrio.read_info(path, layer=chosen[0])["fid_column"]
    columns = dict(zip(about["fields"], fields, strict=True))
    if key and not (plain(key) in ("fid", "ogc_fid") and (len(ids) < 2 or counts_rows(ids))):
        columns = {key: ids} | columns
    if shapes is not None:
        columns["geometry"] = shapes
    cells = [c if c.dtype.kind in "iufb" else to_text(c) for c in columns.values()]
    name = f"{path}#{chosen[0]}" if path.suffix.lower() in DATABASES else str(path)
    return Table(reading, name, list(columns), cells, form, crs=about["crs"])


def layer_names(reading: Reading, path: Path) -> list[str]:
    with _gdal(reading, path) as pyogrio:
        if path.suffix.lower() != ".sqlite":
            return [name for name, _ in pyogrio.list_layers(path)]
        # GDAL reads SpatiaLite's tables that have no shapes, but does not list them.
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as base:
            return [name for (name,) in base.execute(_TABLES)]


@contextmanager
def _gdal(reading: Reading, path: Path) -> Iterator[ModuleType]:
    try:
        import pyogrio
    except ImportError:
        raise InputError(
            Message(
                "needs_pyogrio",
                f"Reading {path} needs pyogrio. Run `pip install pyogrio`, or save the table as "
                "CSV or GeoJSON.",
                file=str(path),
            )
        ) from None
    with reading.opening(path, "a GIS file", RuntimeError, ValueError, sqlite3.Error):
        with path.open("rb") as file:
            if not file.read(16).startswith(_SIGNATURES[path.suffix.lower()]):
                raise ValueError(f"it does not begin as a {path.suffix} file does")
        with warnings.catch_warnings(action="ignore"):  # of measures and extensions that it skips
            yield pyogrio


def _json(reading: Reading, path: Path, form: Form) -> Table:
    """GeoJSON's features, or a plain list of records such as Network Wrangler's links."""
    faults = (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError)
    with reading.opening(path, "GeoJSON or a list of records", *faults):
        records, crs = json.loads(reading.text(path)), None
        if isinstance(records, dict):
            crs = (records.get("crs") or {}).get("properties", {}).get("name", WGS84)
            records = _features(reading, path, records["features"], form)
        header = list(dict.fromkeys(key for record in records for key in record))
        within_limit(path, len(records), MAX_LINKS, "records")
        within_limit(path, len(records) * len(header), MAX_CELLS, "cells")
        columns = [_column([record.get(key) for record in records]) for key in header]
    table = Table(reading, str(path), header, columns, form, crs=crs)
    table.word = "record"
    return table


def _features(reading: Reading, path: Path, features: list[dict], form: Form) -> list[dict]:
    """Each as a record. Its own `id` is its key, unless its properties have one."""
    records = [
        (feature.get("properties") or {}) | {"geometry": _text(feature.get("geometry"))}
        for feature in features
    ]
    ids = [feature.get("id") for feature in features]
    key = next(iter(recognise(["id"], form.names)), None)
    header = {title for record in records for title in record}
    if key is None or key in recognise(header, form.names) or not any(i is not None for i in ids):
        return records
    numbers = to_ids(to_text(ids))
    if key == "link" and numbers[0] == 0 and (len(ids) == 1 or counts_rows(numbers)):
        words = f"{path}: the features' ids only count them from 0, so links are counted from 1."
        reading.notes.append(words)  # as GeoPandas writes them, whatever the table held
        return records
    return [{"id": each} | record for each, record in zip(ids, records, strict=True)]


def _column(values: list[object]) -> np.ndarray:
    """Numbers stay numbers, so that 1.125 is never taken for a thousand."""
    if {type(value) for value in values} - {int, type(None)} == {float}:
        return np.array(values, float)
    return to_text(values)


def _text(geometry: dict | None) -> str:
    """Points and lines as well-known text. Polygons are not drawn."""
    if not geometry or geometry["type"] not in ("Point", "LineString", "MultiLineString"):
        return ""
    points = geometry["coordinates"]
    if geometry["type"] != "LineString":
        points = [points] if geometry["type"] == "Point" else sum(points, [])
    return f"LINESTRING ({', '.join(f'{point[0]} {point[1]}' for point in points if point)})"
