"""Tables whose columns have types: data frames, dicts of columns and Parquet."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError, Message
from ..options import Frame
from ..reading import MAX_BYTES, MAX_CELLS, Reading, within_limit
from .cells import to_text
from .form import Form
from .names import Names, recognise
from .table import Table

if TYPE_CHECKING:
    import pandas as pd


def read_parquet(reading: Reading, path: Path, form: Form) -> Table:
    import pyarrow
    import pyarrow.parquet

    with reading.opening(path, "Parquet", pyarrow.ArrowException):
        about = pyarrow.parquet.read_metadata(path)
        within_limit(path, about.num_rows * about.num_columns, MAX_CELLS, "cells")
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        within_limit(path, size, MAX_BYTES, "bytes unpacked")
        frame = pyarrow.parquet.read_table(path).to_pandas()
    return read_frame(reading, frame, form, str(path))


def read_frame(reading: Reading, frame: Frame, form: Form, name: str) -> Table:
    """From a data frame, or a dict of columns."""
    if not isinstance(frame, Mapping) and not hasattr(frame, "columns"):
        raise InputError(
            Message(
                "not_a_table",
                f"{name} is a {type(frame).__name__}. Give a path or a data frame.",
                name=name,
            )
        )
    frame = _with_index_as_columns(frame, form.names)
    if isinstance(frame, Mapping) or hasattr(frame, "items"):
        items = list(frame.items())
    else:
        items = [(title, frame[title]) for title in frame.columns]
    header = [title for title, _ in items]
    columns = [_cells(column) for _, column in items]
    if len({column.shape for column in columns}) > 1:
        raise InputError(
            Message(
                "uneven_columns",
                f"{name} has columns of different lengths. Give one value for each row.",
                name=name,
            )
        )
    crs = None if isinstance(frame, Mapping) or "crs" in header else getattr(frame, "crs", None)
    return Table(reading, name, header, columns, form, crs=str(crs) if crs else None)


def _cells(column: "pd.Series") -> np.ndarray:
    """Numbers as they are, and all else as text. Any array will do for the series."""
    array = np.atleast_1d(np.asarray(column))
    if array.dtype.kind in "iufb":
        return array
    if hasattr(column, "isna"):  # pandas has missing values of its own
        array = column.to_numpy(object, na_value=None)
    return to_text(array)


def _with_index_as_columns(frame: Frame, names: Names) -> Frame:
    """A pandas index holds data if it is named, or if it labels the rows of a matrix."""
    if isinstance(frame, Mapping) or not hasattr(frame, "reset_index"):
        return frame
    if levels := [level for level in frame.index.names if level]:
        return frame.reset_index([level for level in levels if level not in frame.columns])
    if recognise(frame.columns, names):
        return frame
    only_counts_rows = list(frame.index) == list(range(len(frame)))
    return frame.reset_index(drop=only_counts_rows)
