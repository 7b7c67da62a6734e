"""Trips in an Open Matrix (OMX) file."""

import importlib
import re
from collections.abc import Container
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError, Message, nearest, some
from ...limits import MAX_ZONES
from ..reading import Reading, within_limit
from ..tables.cells import to_text
from ..tables.names import plain
from .matrices import Matrix, from_cells

if TYPE_CHECKING:
    from h5py import Dataset, File

_ROWS_AT_ONCE = 512  # so that a large matrix is never held whole
_BLOSC = 32001  # HDF5's number for that filter


def read_omx(reading: Reading, path: Path, part: str | None, classes: list[str]) -> list[Matrix]:
    """The matrix named `part`, or one for each class by its name, or the only one."""
    import h5py

    with reading.opening(path, "OMX", KeyError, ValueError, TypeError), h5py.File(path) as file:
        matrices = _datasets(file, "data")
        _refuse_sparse(path, file, part, matrices)
        by_name = {plain(name): name for name in matrices}
        wanted = [part] if part else classes
        if wanted and all(plain(name) in by_name for name in wanted):
            chosen = [by_name[plain(name)] for name in wanted]
        elif part:
            raise InputError(
                Message(
                    "unknown_matrix",
                    f"{path} has no matrix '{part}'. {nearest(part, matrices)}",
                    file=str(path),
                    matrix=part,
                )
            )
        elif len(chosen := list(matrices)) != 1:
            raise InputError(
                Message(
                    "several_matrices",
                    f"{path} has {len(chosen)} matrices: {some(chosen)}. Choose one as in "
                    f"{path.name}#NAME, or name each class after its matrix.",
                    file=str(path),
                    matrices=list(chosen),
                )
            )
        if not part and (unread := [name for name in matrices if name not in chosen]):
            reading.warn(
                "unread_matrices",
                f"{path} also has {some(unread)}, which no class is named after, so they were not "
                f"read. Add those classes, or give each class its matrix, as in {path.name}#NAME.",
                file=str(path),
                matrices=unread,
            )
        lookups = _datasets(file, "lookup")
        return [_omx(reading, f"{path}#{name}", matrices[name], lookups) for name in chosen]


def _refuse_sparse(path: Path, file: "File", part: str | None, dense: Container[str]) -> None:
    """AequilibraE can keep matrices in a group of its own, which the format does not have."""
    if file.get("sparse", getlink=True) is not None and not (part and part in dense):
        words = (
            f"{path} has sparse matrices, which are not read. Save them as dense ones, or choose a "
            f"dense one as in {path.name}#NAME."
        )
        raise InputError(Message("sparse_matrices", words, file=str(path)))


def _datasets(file: "File", group: str) -> dict[str, "Dataset"]:
    """Those of a group that are held in this file: HDF5 can also point into others."""
    import h5py

    if not isinstance(file.get(group, getlink=True), h5py.HardLink):
        return {}
    found = {}
    for name in file[group]:
        if isinstance(file[group].get(name, getlink=True), h5py.HardLink):
            member = file[group][name]
            if isinstance(member, h5py.Dataset) and not (member.external or member.is_virtual):
                found[name] = member
    return found


def _no_value(data: "Dataset") -> np.ndarray:
    """The number that a matrix's `NA` attribute names, in the matrix's own precision; or none."""
    try:
        marks = np.atleast_1d(data.attrs.get("NA", ())).astype(float)
    except (TypeError, ValueError):  # PyTables pickles None
        return np.empty(0)
    marks = marks[marks != 0]
    return marks.astype(data.dtype) if data.dtype.kind == "f" else marks


def _require_filters(name: str, data: "Dataset") -> None:
    """HDF5 has only zlib built in, and blames a missing folder of plugins for the others."""
    import h5py

    stored = data.id.get_create_plist()
    for number, _, _, title in map(stored.get_filter, range(stored.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            with suppress(ImportError):
                importlib.import_module("hdf5plugin")  # which registers its filters
        if not h5py.h5z.filter_avail(number):
            kind = "blosc" if number == _BLOSC else title.decode(errors="replace") or number
            raise InputError(
                Message(
                    "unknown_compression",
                    f"{name} is compressed with {kind}, which HDF5 cannot unpack by itself. Run "
                    "`pip install hdf5plugin`, or save the file again with zlib, as OMX "
                    "recommends.",
                    file=name,
                )
            )


def _omx(reading: Reading, name: str, data: "Dataset", lookups: dict[str, "Dataset"]) -> Matrix:
    within_limit(name, max(data.shape, default=0), MAX_ZONES, "zones")
    labels = _labels(reading, name, data.shape, lookups) if data.ndim == 2 else None
    if data.ndim != 2 or (labels is None and data.shape[0] != data.shape[1]):
        raise InputError(
            Message(
                "matrix_not_square",
                f"{name} has shape {data.shape}. Give a square matrix.",
                file=name,
                shape=data.shape,
            )
        )
    _require_filters(name, data)
    no_value = _no_value(data)
    parts = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for start in range(0, len(data), _ROWS_AT_ONCE):
        stored = data[start : start + _ROWS_AT_ONCE]
        block = np.where(np.isin(stored, no_value), np.nan, stored.astype(float))
        row, column = np.nonzero(block)
        parts.append((start + row, column, block[row, column]))
    row, column, trips = map(np.concatenate, zip(*parts, strict=True))
    return from_cells(
        reading, name, data.shape, labels, (row, column, trips), stated_unit=_unit(data)
    )


def _unit(data: "Dataset") -> str:
    stated = next((data.attrs[key] for key in data.attrs if plain(key) in ("unit", "units")), "")
    return _text(stated) if isinstance(stated, str | bytes) else ""


def _labels(
    reading: Reading, name: str, shape: tuple[int, ...], lookups: dict[str, "Dataset"]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The zones of the rows and of the columns. If only one has a lookup, the other shares it."""
    rows, columns = (_lookup(reading, name, shape, axis, lookups) for axis in (0, 1))
    if shape[0] == shape[1]:
        rows, columns = columns if rows is None else rows, rows if columns is None else columns
    return None if rows is None or columns is None else (rows, columns)


def _lookup(
    reading: Reading, name: str, shape: tuple[int, ...], axis: int, lookups: dict[str, "Dataset"]
) -> np.ndarray | None:
    """One axis's zones."""
    fitting = {
        key: lookup[:]
        for key, lookup in lookups.items()
        if lookup.shape == (shape[axis],) and _axis_of(lookup) in (axis, None)
    }
    # A lookup that repeats a value groups the zones into districts, and does not name them.
    naming = {key: ids for key, ids in fitting.items() if len(np.unique(ids)) == len(ids)}
    naming = {key: ids for key, ids in naming.items() if _axis_of(lookups[key]) == axis} or naming
    if not naming:
        return None
    likely = [key for key in naming if re.search("zone|taz|main_index", key.lower())]
    key = likely[0] if likely else next(iter(naming))
    if any(not np.array_equal(naming[key], other) for other in naming.values()):
        reading.warn(
            "several_zone_lookups",
            f"{name}: of {some(naming)}, '{key}' was taken as zone ids. If one is for the rows and "
            "another for the columns, give them the attribute dim, as 0 and 1.",
            file=name,
            lookups=list(naming),
            chosen=key,
        )
    return to_text(map(_text, naming[key].tolist()))


def _axis_of(lookup: "Dataset") -> int | None:
    """The one that a lookup is for, by its attribute `dim` or else by its name; `None` for both."""
    stated = next((lookup.attrs[key] for key in lookup.attrs if key.lower() == "dim"), ())
    written = " ".join(map(_text, np.ravel(stated).tolist())).removesuffix(".0")
    for axis, names in enumerate(("orig|^rows?(_|$)", "dest|^col(umn)?s?(_|$)")):
        if written == str(axis) or (
            not written and re.search(names, plain(Path(lookup.name).name))
        ):
            return axis
    return None


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
