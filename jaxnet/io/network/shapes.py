"""Where the nodes are and how the links run: coordinates, shapes and their reference system."""

import re
import struct
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ...network.ids import positions
from ..tables import cells, forms
from ..tables.gis import WGS84
from ..tables.keys import join_on
from ..tables.table import Table
from .companions import Companions
from .dialects import Dialect
from .directions import Directed

_WKT = re.compile(
    r"\s*(?:SRID=\d+;)?(?:POINT|(?:MULTI)?LINESTRING)\s*Z?M?\s*\((.*)\)\s*", re.I | re.S
)
_BLANKED = str.maketrans("(),", "   ")
Shape = np.ndarray | None


class Places(NamedTuple):
    coordinates: dict[Hashable, tuple[float, float]]
    shapes: list[Shape] | None  # by link, each from its start to its end
    crs: str | None
    ends: np.ndarray  # by link: its start and its end, as x and y; NaN where unknown


def parse(cell: str) -> Shape:
    """The points of a point or a line, from well-known text or from binary in hexadecimal."""
    try:
        if text := _WKT.fullmatch(cell):
            numbers = np.array(text[1].translate(_BLANKED).split(), float)
            return numbers.reshape(text[1].count(",") + 1, -1)[:, [0, 1]]
        return _binary(bytes.fromhex(cell), 0)[0]
    except (ValueError, IndexError, struct.error, RecursionError):
        return None


def _binary(data: bytes, at: int) -> tuple[np.ndarray, int]:
    """The points that begin at an offset, and the offset after them."""
    order = "<" if data[at] else ">"
    kind, count = struct.unpack_from(f"{order}II", data, at + 1)
    extra_axes, kind = divmod(kind, 1000)
    width = (2, 3, 3, 4)[extra_axes]  # x and y: alone, with a height, with a measure, or with both
    if kind == 5:  # several lines
        parts, at = [], at + 9
        for _ in range(count):
            part, at = _binary(data, at)
            parts.append(part)
        return np.concatenate(parts), at
    if kind not in (1, 2):
        raise ValueError
    count, at = (1, at + 5) if kind == 1 else (count, at + 9)
    points = np.frombuffer(data, f"{order}f8", count * width, at).reshape(-1, width)
    return points[:, :2].astype(float), at + points.nbytes


def read_shapes(table: Table, least: int) -> list[Shape]:
    """The column `geometry`, for those rows whose shape has at least so many points."""
    written = table.read("geometry").astype(cells.TEXT)
    parsed = {cell: parse(cell) for cell in set(written.tolist())}
    good = {
        cell: shape
        for cell, shape in parsed.items()
        if shape is not None and len(shape) >= least and np.isfinite(shape).all()
    }
    if len(good) < len(parsed):
        blank = cells.missing(written) | np.strings.endswith(written, "EMPTY")
        if (bad := ~cells.among(written, good) & ~blank).any():
            table.warn(
                bad,
                "bad_geometry",
                f"geometry is not a {'line' if least > 1 else 'point'} in "
                "well-known text, so it is not drawn.",
            )
    return [good.get(cell) for cell in written.tolist()]


def node_points(nodes: Table) -> np.ndarray:
    """Each row's x and y, from those columns or else from its shape."""
    if "x" in nodes and "y" in nodes and not (nodes.crs and "geometry" in nodes):
        nodes.heeded |= {nodes.theirs[axis] for axis in "xy"}  # a map may be in any unit
        return np.stack([nodes.numbers(axis, np.nan, signed=True) for axis in "xy"], axis=1)
    shapes = read_shapes(nodes, 1) if "geometry" in nodes else [None] * nodes.size
    return np.array([(np.nan,) * 2 if s is None else s[0] for s in shapes]).reshape(-1, 2)


def read_places(
    links: Directed, nodes: Table | None, dialect: Dialect, companions: Companions, crs: str | None
) -> Places:
    shapes, own = _link_shapes(links.table, companions)
    ids, points = np.empty(0, int), np.empty((0, 2))
    if nodes is not None:
        in_another_system = bool(shapes) and bool(own) and nodes.crs not in (None, own)
        if not in_another_system:  # or else the shapes' ends place the nodes
            ids, points = nodes.ids("node"), node_points(nodes)
    known = np.append(points, [[np.nan, np.nan]], axis=0)
    ends = np.stack([known[positions(end, ids)] for end in (links.start, links.end)], axis=1)
    placed = np.isfinite(points).all(axis=1)
    coordinates = dict(zip(ids[placed].tolist(), map(tuple, points[placed].tolist()), strict=True))
    if shapes:
        shapes = _oriented(links, shapes, ends)
    if shapes:  # a node with no place takes that of the end of a shape
        for link, is_end in np.argwhere(np.isnan(ends).any(axis=2)):
            if (shape := shapes[link]) is not None:
                ends[link, is_end] = point = shape[-1] if is_end else shape[0]
                node = (links.end if is_end else links.start).item(link)
                coordinates.setdefault(node, tuple(point))

    found = own or (nodes and nodes.crs) or companions.crs
    in_degrees = bool(coordinates) and not (abs(ends) > [180, 90]).any()
    x_is_longitude = nodes is not None and nodes.theirs.get("x", "").startswith(("lo", "ln"))
    if not found and in_degrees and (dialect.lon_lat or x_is_longitude):
        found = WGS84
    if found and _tidy(found) == WGS84 and not in_degrees:
        found = None  # GeoJSON is often written in other systems, against its standard
    crs = crs or found
    return Places(coordinates, shapes or None, crs and _tidy(crs), ends)


def _tidy(crs: str) -> str:
    """GMNS's `config.csv` gives a bare number, and old GeoJSON a URN."""
    if re.search(r"(?i)^wgs ?84$|crs84$", crs.strip()):
        return WGS84
    code = re.fullmatch(r"(?i)(?:(?:urn:ogc:def:crs:)?epsg:+)?\s*(\d+)(?:\.0)?", crs.strip())
    return f"EPSG:{code[1]}" if code else crs


def _link_shapes(table: Table, companions: Companions) -> tuple[list[Shape], str | None]:
    """From the links' own column, or else from the table of shapes that they refer to."""
    shapes: list[Shape] = read_shapes(table, 2) if "geometry" in table else [None] * table.size
    crs = table.crs
    for key, file in ("geometry_id", "geometry"), ("shape_id", "shape"), ("shape_id", "shapes"):
        if key in table and (listed := companions.table(file, forms.SHAPES)):
            found = [*read_shapes(listed, 2), None]
            wanted = table.ids(key, optional=True)
            join_on(listed, "shape", wanted[wanted != ""], "the links")
            at = positions(wanted, listed.ids("shape"))
            shapes = [found[i] if s is None else s for s, i in zip(shapes, at, strict=True)]
            crs = crs or listed.crs
    return shapes if any(shape is not None for shape in shapes) else [], crs


def _oriented(links: Directed, shapes: list[Shape], ends: np.ndarray) -> list[Shape]:
    """Files often draw a link against its direction, so the nodes' places decide where known."""
    table, nowhere = links.table, np.full((2, 2), np.nan)
    tips = np.array([nowhere if shape is None else shape[:: len(shape) - 1] for shape in shapes])
    along, against = (abs(each - ends).sum(axis=(1, 2)) for each in (tips, tips[:, ::-1]))
    told = np.isfinite(along) & (along != against)
    miss = np.minimum(along, against)[told]
    if told.any() and np.median(miss) > np.ptp(ends[told], axis=(0, 1)).sum():
        table.reading.warn(
            "shapes_far_from_nodes",
            f"The shapes of {table.name} lie far from its nodes, so links are drawn straight. "
            "Give both in one coordinate system.",
            file=table.name,
        )
        return []
    flagged = (table.words("dir_flag") == "-1") & ("directed" in table)
    turn = np.where(told, against < along, links.backward ^ flagged)
    return [s[::-1] if t and s is not None else s for s, t in zip(shapes, turn, strict=True)]


def with_ends(table: Table, nodes: Table) -> Table:
    """Links that name no nodes, as in TransCAD's shapefiles, join those at their shapes' ends."""
    from scipy.spatial import KDTree

    shapes, points = read_shapes(table, 2), node_points(nodes)
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    if not len(placed) or any(shape is None for shape in shapes):
        return table
    tips = np.array([shape[[0, -1]] for shape in shapes if shape is not None])
    distance, nearest = KDTree(points[placed]).query(tips)
    loose = (distance > 1e-5 * np.ptp(points[placed], axis=0).max()).any(axis=1)
    table.fault(
        loose,
        "shape_ends_at_no_node",
        f"the shape does not end at a node of {nodes.name}. Add from and to.",
    )
    table.reading.notes.append(f"Each link joins the nodes of {nodes.name} at its shape's ends.")
    start, end = nodes.read("node")[placed[nearest.T]]
    return table.rearranged([*table.given, ("from", start), ("to", end)], np.arange(table.size))
