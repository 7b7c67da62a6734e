"""Tables whose columns have types: data frames, dicts of columns and Parquet."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, Message
from ..reading import MAX_BYTES, MAX_CELLS, Reading, within_limit
from .cells import to_text
from .names import Names, recognise
from .table import Table


def read_parquet(reading: Reading, path: Path, names: Names) -> Table:
    import pyarrow
    import pyarrow.parquet

    with reading.opening(path, "Parquet", pyarrow.ArrowException):
        about = pyarrow.parquet.read_metadata(path)
        within_limit(path, about.num_rows * about.num_columns, MAX_CELLS, "cells")
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        within_limit(path, size, MAX_BYTES, "bytes unpacked")
        frame = pyarrow.parquet.read_table(path).to_pandas()
    return read_frame(reading, frame, names, str(path))


def read_frame(reading: Reading, frame: Any, names: Names, name: str) -> Table:
    """From a data frame, or a dict of columns."""
    if not isinstance(frame, Mapping) and not hasattr(frame, "columns"):
        raise InputError(
            Message(
                "not_a_table",
                f"{name} is a {type(frame).__name__}. Give a path or a data frame.",
                name=name,
            )
        )
    if levels := [level for level in getattr(getattr(frame, "index", ()), "names", ()) if level]:
        frame = frame.reset_index([level for level in levels if level not in frame.columns])
    elif hasattr(frame, "iloc") and not recognise(frame.columns, names):
        counted = list(frame.index) == list(range(len(frame)))
        frame = frame.reset_index(drop=counted)  # any other index labels a matrix
    items = frame.items() if hasattr(frame, "items") else ((c, frame[c]) for c in frame.columns)
    header, columns = [], []
    for title, column in items:
        array = np.atleast_1d(np.asarray(column))
        if array.dtype.kind not in "iufb":
            array = to_text(
                column.to_numpy(object, na_value=None) if hasattr(column, "isna") else array
            )
        header.append(title)
        columns.append(array)
    if len({column.shape for column in columns}) > 1:
        raise InputError(
            Message(
                "uneven_columns",
                f"{name} has columns of different lengths. Give one value for each row.",
                name=name,
            )
        )
    crs = None if isinstance(frame, Mapping) or "crs" in header else getattr(frame, "crs", None)
    return Table(reading, name, header, columns, names, crs=str(crs) if crs else None)
