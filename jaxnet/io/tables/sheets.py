"""Any source as a `Table`: CSV and Excel by way of a `Sheet` of cells.

pandas would read them too, but it takes "NA" for no id and 007 for 7, and forgets line numbers.
"""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...errors import InputError, Message, some
from ..foreign import refuse_foreign
from ..options import TableSource
from ..reading import MAX_BYTES, MAX_CELLS, Reading, within_limit
from . import frames, gis, units
from .cells import TEXT
from .form import Form
from .names import Names, plain, recognise
from .table import Table

if TYPE_CHECKING:
    from openpyxl import Workbook

EXCEL = (".xlsx", ".xlsm")
PARQUET = (".parquet", ".pq")
SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", *EXCEL, *PARQUET)
_TITLE_ROWS = 30  # how far down a header is sought
_BLOCK = 50_000  # cells held as Python objects at one time


@dataclass
class Sheet:
    """Rows of text, none of them empty, whose header is yet to be found."""

    name: str
    cells: np.ndarray
    lines: np.ndarray
    semicolons: bool = False
    widths: np.ndarray | None = None  # how many cells each row of a text file has

    def header(self, names: Names) -> int:
        """The row that has most of `names`."""
        counts = [len(recognise(row[:200].tolist(), names)) for row in self.cells[:_TITLE_ROWS]]
        return int(np.argmax(counts))

    def skip_title(self, reading: Reading, n_rows: int) -> None:
        if title := " ".join(filter(None, self.cells[:n_rows].ravel().tolist())):
            tell_of_title(reading, self.name, title)

    def table(self, reading: Reading, form: Form) -> Table:
        top = self.header(form.names)
        self.skip_title(reading, top)
        header, body, lines = self.cells[top], self.cells[top + 1 :], self.lines[top + 1 :]
        width = np.flatnonzero(header != "")[-1] + 1
        table = Table(
            reading,
            self.name,
            header[:width].tolist(),
            list(body.T[:width]),
            form,
            lines,
            semicolons=self.semicolons,
        )
        table.fault(
            (body[:, width:] != "").any(axis=1),
            "long_rows",
            f"there are more cells than the header's {width}. Name every column, and put quotes "
            "round any cell that holds the separator.",
        )
        short = np.zeros(len(body), bool) if self.widths is None else self.widths[top + 1 :] < width
        if 0 < short.sum() <= len(short) / 2 and (body[~short, width - 1] != "").all():
            table.warn(
                short,
                "short_rows",
                f"there are fewer cells than the header's {width}, and the "
                "last were taken to be blank. If another is lost, those after it are misplaced.",
                cells=width,
            )
        return table


def tell_of_title(reading: Reading, file: str, title: str) -> None:
    """A title is skipped, though it may say what the numbers mean."""
    words = f"{file}: the title '{title:.100}' was not read."
    if gives_unit := units.is_in(title):
        words += " If it gives a unit, put that in brackets after the column's name."
    told = reading.warnings if gives_unit else reading.notes
    told.append(Message("title_skipped", words, file=file, title=title))


def read_table(reading: Reading, source: TableSource, form: Form) -> Table:
    """The table in a file or data frame. The reading will account for each of its columns."""
    found = read_cells(reading, source, form)
    return (found.table(reading, form) if isinstance(found, Sheet) else found).opened()


def read_cells(reading: Reading, source: TableSource, form: Form) -> Sheet | Table:
    if not isinstance(source, Path):
        return frames.read_frame(reading, source, form, f"The {form.role} table")
    path, part = split_part(source)
    refuse_foreign([path])
    if path.suffix.lower() in PARQUET:
        return frames.read_parquet(reading, path, form)
    if path.suffix.lower() in EXCEL:
        return _excel(reading, path, part, form.names, form.role)
    if path.suffix.lower() in gis.SUFFIXES:
        return gis.read_layer(reading, path, part, form)
    if path.suffix.lower() in (".xls", ".ods", ".aem", ".mtx", ".mat", ".dbd", ".bin"):
        raise InputError(
            Message(
                "unknown_format",
                f"{path} is in a format that is not read. Save it as CSV, .xlsx or OMX.",
                file=str(path),
            )
        )
    return text_sheet(str(path), reading.text(path), form.names)


def split_part(path: Path) -> tuple[Path, str | None]:
    """`book.xlsx#peak` is the sheet "peak" of a workbook, and likewise a matrix or a layer."""
    name, _, part = path.name.rpartition("#")
    return (path.with_name(name), part) if name and not path.exists() else (path, None)


class _Merit(NamedTuple):
    """How well a separator parts the first rows of a file. Merits compare in this order."""

    known_names: int  # the most in any row, where that is two or more
    parts_most_rows: bool


def text_sheet(name: str, text: str, names: Names) -> Sheet:
    """The cells of a text file, parted by whichever separator suits its first rows best."""

    def rows(separator: str) -> Iterator[tuple[int, list[str]]]:
        # In pieces of whole lines, since a `StringIO` copies its text at four bytes a character.
        pieces = (io.StringIO(match[0]) for match in re.finditer(r"(?s).{1,50000}[^\n]*\n?", text))
        lines: Iterable[str] = itertools.chain.from_iterable(pieces)
        if separator == " ":
            lines = (" ".join(line.split()) for line in lines)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            for row in filter(None, reader):
                yield reader.line_num, row
        except csv.Error as error:
            raise InputError(
                Message(
                    "bad_csv",
                    f"{name}, line {reader.line_num}: {error}. Look for a quote that is never "
                    "closed.",
                    file=name,
                    line=reader.line_num,
                )
            ) from None

    @cache
    def merit(separator: str) -> _Merit:
        try:
            top = [row for _, row in itertools.islice(rows(separator), _TITLE_ROWS)]
        except InputError:
            return _Merit(0, False)
        known = max((len(recognise(row[:200], names)) for row in top), default=0)
        is_parted = [len(row) > 1 for row in top]
        parts_most_rows = sum(is_parted) > len(top) / 2
        if separator == " ":  # spaces are common in names, so they must part the header too
            parts_most_rows = parts_most_rows and is_parted[0]
        return _Merit(known if known > 1 else 0, parts_most_rows)

    separator = max("\t;|,", key=merit)
    if not any(merit(separator)):
        separator = " " if any(merit(" ")) else ","
    sheet = _sheet(name, rows(separator))
    sheet.semicolons = separator == ";"
    if '"' in text:
        _check_quotes(sheet, separator)
    return sheet


def _check_quotes(sheet: Sheet, separator: str) -> None:
    """A stray quote swallows the rows after it, which would otherwise go missing unnoticed."""
    for row, column in np.argwhere(np.strings.find(sheet.cells, "\n") >= 0):
        first, *rest = sheet.cells[row, column].split("\n")
        if max(line.count(separator) for line in rest) >= max(2, sheet.cells.shape[1] - 1):
            raise InputError(
                Message(
                    "unclosed_quote",
                    f"{sheet.name}: the quote before '{first:.30}' is not closed until line "
                    f"{sheet.lines[row]}. Close it, or delete it.",
                    file=sheet.name,
                )
            )


def _sheet(name: str, rows: Iterable[tuple[int, Sequence[str]]]) -> Sheet:
    """From rows with their line numbers, a block at a time. Blanks and comments are left out."""
    blocks: list[np.ndarray] = []
    numbers, widths = [], []
    width, height = 0, 0
    rows = iter(rows)
    while True:
        lines, lengths = [], []
        texts: list[str] = []
        for line, row in rows:
            lines.append(line)
            lengths.append(len(row))
            texts += row
            if len(texts) > _BLOCK:
                break
        if not lines:
            break
        width, height = max(width, max(lengths)), height + len(lines)
        within_limit(name, width * height, MAX_CELLS, "cells")
        cells = np.empty((len(lines), width), TEXT)
        cells[np.arange(width) < np.array(lengths)[:, None]] = [text.strip() for text in texts]
        # Undo the quote with which our own results keep a spreadsheet from seeing a formula.
        quoted = np.strings.startswith(cells, "'")
        cells[quoted] = [re.sub(r"^'(?='*[=+\-@])", "", cell) for cell in cells[quoted].tolist()]
        filled = cells != ""
        comment = np.strings.startswith(cells[:, 0], "#") & ~filled[:, 1:].any(axis=1)
        keep = filled.any(axis=1) & ~comment
        blocks.append(cells[keep])
        numbers.append(np.array(lines)[keep])
        widths.append(np.array(lengths)[keep])
    if not sum(map(len, blocks)):
        raise InputError(
            Message(
                "empty_table",
                f"{name} is empty. Give it a row of column names, and then the data.",
                file=name,
            )
        )
    blocks = [np.hstack([b, np.full((len(b), width - b.shape[1]), "", TEXT)]) for b in blocks]
    return Sheet(
        name, np.concatenate(blocks), np.concatenate(numbers), widths=np.concatenate(widths)
    )


def sheet_names(reading: Reading, path: Path) -> list[str]:
    with reading.opening(path, "an Excel workbook", Exception), closing(_workbook(path)) as book:
        return book.sheetnames


def _workbook(path: Path) -> "Workbook":
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    within_limit(path, size, MAX_BYTES, "bytes unpacked")
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it skips
        return openpyxl.load_workbook(path, read_only=True, data_only=True)


def _excel(reading: Reading, path: Path, part: str | None, names: Names, role: str) -> Sheet:
    """The sheet that is asked for, or named after `role`, or else the only one that fits."""
    with reading.opening(path, "an Excel workbook", Exception), closing(_workbook(path)) as book:

        def rows(title: str) -> Iterator[tuple[int, list[str]]]:
            book[title].reset_dimensions()  # some programs declare the wrong size
            every = enumerate(book[title].iter_rows(values_only=True), 1)
            return ((number, cells) for number, row in every if (cells := _filled(row)))

        titles = [sheet.title for sheet in book.worksheets]
        chosen = [title for title in titles if plain(title) == plain(part or role)]
        if not chosen and not part:
            tops = {t: [row for _, row in itertools.islice(rows(t), _TITLE_ROWS)] for t in titles}
            chosen = [t for t in titles if any(len(recognise(row, names)) > 2 for row in tops[t])]
            chosen = chosen or [t for t in titles if any(len(row) > 1 for row in tops[t])]
        if len(chosen) != 1:
            raise InputError(
                Message(
                    "unknown_sheet",
                    f"{path} has no sheet '{part or role}', only {some(titles)}. Rename one, or "
                    f"choose it as in {path.name}#{titles[0]}.",
                    file=str(path),
                    sheets=list(titles),
                )
            )
        return replace(_sheet(f"{path}#{chosen[0]}", rows(chosen[0])), widths=None)


def _filled(row: Sequence[object]) -> list[str]:
    """A row up to its last value: formatting alone can stretch one to 16,384 cells."""
    end = len(row)
    while end > 0 and row[end - 1] is None:
        end -= 1
    return ["" if value is None else str(value) for value in row[:end]]
