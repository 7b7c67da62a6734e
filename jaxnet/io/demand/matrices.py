"""Trips as a square matrix: in a sheet, a data frame or an array."""

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...errors import InputError, Message, some
from ..reading import Reading, count
from ..tables import forms, units
from ..tables.cells import missing, readings, to_ids, to_text
from ..tables.names import plain, unit
from ..tables.sheets import Sheet
from ..tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

_TOTALS = ("total", "totals", "sum", "grand_total", "all")
_DESTINATIONS_FIRST = r"(d|to|dest\w*?)_(o|from|orig\w*)"  # as the corner "To \ From"


class Matrix(NamedTuple):
    """The cells that are not zero, as a table of trips, and all the zones in the rows' order."""

    table: Table
    zones: np.ndarray
    labelled: bool  # if not, zones are counted from 0


def from_cells(
    reading: Reading,
    name: str,
    shape: tuple[int, ...],
    labels: tuple[np.ndarray, np.ndarray] | None,
    cells: tuple[np.ndarray, np.ndarray, np.ndarray],
    sheet: Sheet | None = None,
    stated_unit: str = "",
) -> Matrix:
    if labels is None and (len(shape) != 2 or shape[0] != shape[1]):
        raise InputError(
            Message(
                "unlabelled_matrix_not_square",
                f"{name} has shape {shape}, and no labels. Give a square matrix, or a list with "
                "the columns origin, destination and trips.",
                file=name,
                shape=shape,
            )
        )
    ids = [np.arange(shape[0])] * 2 if labels is None else [to_ids(side) for side in labels]
    if ids[0].dtype != ids[1].dtype:
        ids = [side.astype(str).astype(object) for side in ids]
    for side in ids:
        distinct, times = np.unique(side, return_counts=True)
        if (times > 1).any():
            twice = some(f"'{zone}'" for zone in distinct[times > 1])
            raise InputError(
                Message(
                    "repeated_zone_label",
                    f"{name} has the label {twice} twice. Give each zone its own.",
                    file=name,
                )
            )
    if (blank := missing(cells[2])).any():
        reading.notes.append(
            f"{name} has no value, and so no trips, in {count(blank.sum(), 'cell')}."
        )
    row, column, trips = (part[~blank] for part in cells)
    table = Table(
        reading,
        name,
        ["origin", "destination", f"trips ({stated_unit})"],
        [ids[0][row], ids[1][column], trips],
        forms.CELLS,
        row + 1 if sheet is None else sheet.lines[row],
        semicolons=bool(sheet and sheet.semicolons),
    )
    table.word = "row" if sheet is None else "line"
    zones = np.concatenate([ids[0], ids[1][~np.isin(ids[1], ids[0])]])
    return Matrix(table, zones, labels is not None)


def from_sheet(reading: Reading, sheet: Sheet) -> Matrix:
    """Labels may run along the top and the left, along one of them, or be absent."""
    filled = sheet.cells != ""
    top = int(np.argmax(filled.sum(axis=1) > 1))  # below any title
    sheet.skip_title(reading, top)
    used = filled[top:].any(axis=0)
    cells, lines = sheet.cells[top:, used], sheet.lines[top:]
    if len(cells) > 1 and plain(cells[-1, 0]) in _TOTALS:
        cells, lines = cells[:-1], lines[:-1]
    if used.sum() > 1 and plain(cells[0, -1]) in _TOTALS:
        cells = cells[:, :-1]
    if cells[0, -1] == "" and set(cells[0, :-1]) == set(cells[1:, 0]):
        cells[0] = np.roll(cells[0], 1)  # R leaves the corner out
    sides, labels = _labelled_sides(sheet.name, cells), None
    if sheet.widths is not None:
        widths = sheet.widths[top : top + len(lines)]
        _require_whole_rows(sheet.name, widths, lines, np.flatnonzero(used)[-1] + 1, sides)
    in_corner = unit(cells[0, 0]) if units.looks_like_a_unit(unit(cells[0, 0])) else ""
    if re.fullmatch(_DESTINATIONS_FIRST, plain(cells[0, 0])):
        reading.warn(
            "matrix_may_be_transposed",
            f"{sheet.name}: the corner says '{cells[0, 0]:.40}', but the rows were taken to be "
            "origins. If they are destinations, transpose the matrix; if not, change the corner.",
            file=sheet.name,
        )
    if sides == "both":
        labels, cells, lines = (cells[1:, 0], cells[0, 1:]), cells[1:, 1:], lines[1:]
    elif sides == "top":
        labels, cells, lines = (cells[0], cells[0]), cells[1:], lines[1:]
    elif sides == "left":
        labels, cells = (cells[:, 0], cells[:, 0]), cells[:, 1:]
    row, column = np.nonzero((cells != "") & (cells != "0") & (cells != "-"))
    body = Sheet(sheet.name, cells, lines, sheet.semicolons)
    filled_cells = row, column, cells[row, column]
    return from_cells(reading, sheet.name, cells.shape, labels, filled_cells, body, in_corner)


def _require_whole_rows(
    name: str, widths: np.ndarray, lines: np.ndarray, width: int, sides: str
) -> None:
    label_cells = 1 if sides in ("both", "left") else 0  # a row of only its label has no trips
    short = (widths < width) & (widths > label_cells)
    if sides in ("both", "top"):
        short[0] = False
    if short.any():
        word = "lines" if short.sum() > 1 else "line"
        raise InputError(
            Message(
                "short_matrix_row",
                f"{name}, {word} {some(lines[short])}: the row has fewer "
                f"than the matrix's {width} cells, so its trips cannot be matched to zones. Give "
                "it a cell for each zone, even if that is blank.",
                file=name,
                lines=lines[short].tolist(),
            )
        )


def _labelled_sides(name: str, cells: np.ndarray) -> str:
    """Which sides of a sheet hold the zones' labels: "both", "top", "left" or "" for neither."""
    height, width = cells.shape
    corner, above, beside = cells[0, 0], cells[0, 1:].tolist(), cells[1:, 0].tolist()
    numbered = all(map(readings, above))
    if corner == "":  # or the first cell of a blank diagonal
        return "both" if set(above) == set(beside) or (cells.diagonal() != "").any() else ""
    if not readings(corner) and (numbered or set(above) & set(beside)):
        return "both"
    if not numbered and height == width + 1 and width != 3:
        return "top"
    if not numbered or (width == 3 and height != 3):
        raise InputError(
            Message(
                "neither_matrix_nor_list",
                f"{name} is neither a square matrix nor a list with the columns origin, "
                f"destination and trips: it begins {some(cells[0], 4)}. Add or correct its header.",
                file=name,
            )
        )
    if width > 3 and above == beside == [str(zone) for zone in range(1, width)]:
        return "both"  # a number in the corner, as NumPy must write it
    return {1: "top", -1: "left"}.get(height - width, "")


def from_array(reading: Reading, values: "np.ndarray | pd.DataFrame", name: str) -> Matrix:
    """From an array, or a data frame whose index and columns are zones."""
    labels = None
    if hasattr(values, "index") and hasattr(values, "columns"):
        rows, columns = list(values.index), list(values.columns)
        only_counted = rows == columns == list(range(len(rows)))
        if not only_counted:
            labels = to_text(rows), to_text(columns)
    try:
        array = np.atleast_2d(np.asarray(values, float))
    except (TypeError, ValueError):
        raise InputError(
            Message(
                "matrix_not_numbers",
                f"{name} is not a matrix of numbers. Give one, or a list with the columns origin, "
                "destination and trips.",
                file=name,
            )
        ) from None
    row, column = np.nonzero(array)[-2:]
    return from_cells(reading, name, array.shape, labels, (row, column, array[array != 0]))
