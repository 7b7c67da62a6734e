"""Results in the formats of other tools: CSV, JSON, GeoJSON, OMX and TNTP."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from ...analysis.route_gap import route_mean, route_time
from ...errors import InputError, Message
from ...model.model import Model
from ...network.ids import as_ids, positions
from ...solvers.equilibrium import Equilibrium
from ...values import host
from ..reading import option
from ..tables.gis import WGS84
from .columns import Columns, vehicle_mean

_ROWS_AT_ONCE = 50_000
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Numbers are written in full, and a value that does not exist is left blank."""
    arrays = [np.asarray(column) for column in columns.values()]
    with open(path, "w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_text_cell, columns)) + "\n")
        for first in range(0, len(arrays[0]), _ROWS_AT_ONCE):
            cells = [_cells(array[first : first + _ROWS_AT_ONCE]) for array in arrays]
            file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _cells(values: np.ndarray) -> list[str]:
    listed = values.tolist()
    if values.dtype.kind == "f":
        cells = to_json(listed)[1:-1].decode().split(",")  # as exact as `repr`, and quicker
        for row in np.flatnonzero(~np.isfinite(values)):
            cells[row] = "" if math.isnan(listed[row]) else repr(listed[row])
        return cells
    spell = {"b": json.dumps, "i": repr, "u": repr}.get(values.dtype.kind, _text_cell)
    return list(map({value: spell(value) for value in set(listed)}.__getitem__, listed))


def _text_cell(value: object) -> str:
    """Text that a spreadsheet will not take for a formula. Our readers undo the apostrophe."""
    text = str(value)
    if text.lstrip("'").startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def write_json(path: Path, value: Any, indent: int | None = 2) -> None:
    text = json.dumps(for_json(value), indent=indent, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", "utf-8", errors="backslashreplace")


def for_json(value: Any) -> Any:
    """Plain Python values, with `None` for the numbers that JSON does not have."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def coordinates(model: Model) -> np.ndarray:
    """The places of the nodes, in WGS84 if their system is known. GeoJSON cannot do without."""
    layout = model.network.layout
    xy = np.full((len(layout.node_ids), 2), np.nan)
    xy = xy if layout.coordinates is None else layout.coordinates
    if np.isnan(xy).all() and all(line is None for line in layout.geometry or ()):
        words = "GeoJSON needs coordinates. Give a table of node, x and y (--nodes)."
        raise InputError(Message("geojson_needs_coordinates", words))
    return _in_wgs84(xy, layout.crs)


def geojson_warning(model: Model) -> Message | None:
    """What to tell whoever asks for GeoJSON of a network whose coordinate system is unknown."""
    if model.network.layout.crs is not None:
        return None
    return Message(
        "unknown_coordinate_system",
        "The coordinate system is not known, so links.geojson has the network's own coordinates, "
        "which a GIS will take for longitudes and latitudes. Name the system, as in "
        f"{option('crs', WGS84)} if that is what they are.",
    )


def _in_wgs84(xy: np.ndarray, crs: str | None) -> np.ndarray:
    if crs is None:
        return xy
    found = xy
    if crs != WGS84:
        try:
            import pyproj
        except ImportError:
            words = f"GeoJSON from {crs:.40} needs pyproj. Run `pip install pyproj`."
            raise InputError(Message("needs_pyproj", words, crs=crs)) from None
        try:
            change = pyproj.Transformer.from_crs(crs, WGS84, always_xy=True)
        except pyproj.exceptions.ProjError:
            words = f"crs is '{crs:.60}', which is no known system. Give a code such as EPSG:26916."
            raise InputError(Message("unknown_crs", words, crs=crs)) from None
        found = np.array(change.transform(*xy.T.tolist())).T
    if (np.isfinite(xy) & ~(abs(found) <= [180, 90])).any():
        words = f"Some coordinates lie outside {crs:.40}. Correct them, or crs (--crs)."
        raise InputError(Message("coordinates_outside_crs", words, crs=crs))
    return found


def write_geojson(path: Path, model: Model, columns: Columns) -> None:
    """Each link by its own shape, or else as a straight line."""
    layout, xy = model.network.layout, coordinates(model)
    paths = list(np.stack([xy[layout.tail], xy[layout.head]], axis=1))
    if shapes := {i: line for i, line in enumerate(layout.geometry or ()) if line is not None}:
        points = _in_wgs84(np.concatenate(list(shapes.values())), layout.crs)
        ends = np.cumsum([len(line) for line in shapes.values()])
        for link, line in zip(shapes, np.split(points, ends[:-1]), strict=True):
            paths[link] = line
    lines = [
        {"type": "LineString", "coordinates": line} if np.isfinite(line).all() else None
        for line in paths
    ]
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    features = [
        {"type": "Feature", "geometry": line, "properties": dict(zip(columns, row, strict=True))}
        for line, row in zip(lines, rows, strict=True)
    ]
    write_json(path, {"type": "FeatureCollection", "features": features}, indent=None)


def write_omx(path: Path, eq: Equilibrium) -> None:
    """Trips and skims between all zones. A skim is NaN for pairs that the model does not have."""
    import h5py

    model, od = eq.model, eq.model.od
    if not len(od.origin):
        words = "There are no trips, so no skims. Set all_pairs = true (--all-pairs)."
        raise InputError(Message("no_trips_to_skim", words))
    ids, zones = _zones(model)
    row, column = (positions(end, zones) for end in (od.origin, od.destination))
    along = {"length": model.network.length, "toll": eq.toll}
    skims = {"cost": eq.pair_cost, "mean_cost": eq.mean_cost, "time": route_time(eq)} | {
        name: route_mean(eq, np.broadcast_to(values, eq.toll.shape))  # type: ignore[arg-type]
        for name, values in along.items()
    }
    counts = {"trips": eq.trips} | {f"{mode}_trips": x for mode, x in eq.other_trips.items()}
    with h5py.File(path, "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array([len(zones)] * 2, np.int32)
        file["lookup/zone"] = np.char.encode(ids.astype(str)) if ids.dtype == object else ids
        for name, values in (counts | skims).items():
            fill = np.nan if name in skims else 0.0
            for m, each in enumerate(model.class_names):
                matrix = np.full((len(zones), len(zones)), fill)
                matrix[row, column] = np.where(od.joined[m], host(values)[m], fill)
                title = f"{name}_{each}".replace("/", "_") if od.shape[0] > 1 else name
                written = file.create_dataset(
                    f"data/{title}", data=matrix, compression=1, shuffle=True, chunks=True
                )
                written.attrs["NA"] = np.nan


def _zones(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The ids and nodes of the source's zones, in its order, and then of any more with trips."""
    od, layout = model.od, model.network.layout
    ends = np.union1d(od.origin, od.destination)
    if layout.zone_ids is None or layout.zones is None:
        return layout.node_ids[ends], ends
    more = np.setdiff1d(ends, layout.zones)
    ids = as_ids([*layout.zone_ids.tolist(), *layout.node_ids[more].tolist()])
    return ids, np.r_[layout.zones, more]


def write_tntp(path: Path, eq: Equilibrium) -> None:
    """A TNTP flow file. `Cost` is the mean vehicle's, so it holds tolls and distance too."""
    network = eq.model.network
    columns = (network.from_node, network.to_node, host(eq.flow), vehicle_mean(eq, eq.cost))
    rows = zip(*(column.tolist() for column in columns), strict=True)
    lines = ["From\tTo\tVolume\tCost", *("\t".join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n", "utf-8", newline="\n")
