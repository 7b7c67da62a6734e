"""Trips in an Open Matrix (OMX) file."""

import importlib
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
        lookups = _datasets(file, "lookup")
        return [_omx(reading, f"{path}#{name}", matrices[name], lookups) for name in chosen]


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
    if data.ndim != 2 or data.shape[0] != data.shape[1]:
        raise InputError(
            Message(
                "matrix_not_square",
                f"{name} has shape {data.shape}. Give a square matrix.",
                file=name,
                shape=data.shape,
            )
        )
    _require_filters(name, data)
    labels = None
    fitting = {key: lookup[:] for key, lookup in lookups.items() if lookup.shape == data.shape[:1]}
    # A lookup that repeats a value groups the zones into districts, and does not name them.
    if naming := {k: v for k, v in fitting.items() if len(np.unique(v)) == len(v)}:
        likely = [key for key in naming if "zone" in key.lower() or "taz" in key.lower()]
        key = likely[0] if likely else next(iter(naming))
        if any(not np.array_equal(naming[key], other) for other in naming.values()):
            reading.warn(
                "several_zone_lookups",
                f"{name}: of {some(naming)}, '{key}' was taken as zone ids.",
                file=name,
                lookups=list(naming),
                chosen=key,
            )
        zones = to_text(z.decode() if isinstance(z, bytes) else z for z in naming[key].tolist())
        labels = zones, zones
    no_value = _no_value(data)
    parts = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for start in range(0, len(data), _ROWS_AT_ONCE):
        stored = data[start : start + _ROWS_AT_ONCE]
        block = np.where(np.isin(stored, no_value), np.nan, stored.astype(float))
        row, column = np.nonzero(block)
        parts.append((start + row, column, block[row, column]))
    row, column, trips = map(np.concatenate, zip(*parts, strict=True))
    return from_cells(reading, name, data.shape, labels, (row, column, trips))
