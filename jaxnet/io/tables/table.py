"""A table with named columns, whatever it was read from. Its faults name the file and the lines."""

from collections.abc import Callable, Container, Sequence
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from ...errors import InputError, Message, nearest, some, together
from ..reading import ColumnUse, Reading, option
from . import cells, units
from .form import Column, Form
from .names import plain, recognise, unit

T = TypeVar("T")

_ROWS_NAMED = 8  # in one message
_NO_UNIT = {"", "1", "bpr", "n", "no", "number", "count", "per_direction"}  # as plain names


class Table:
    """Columns of text or numbers, under our names where they have one and plain names otherwise.

    A faulty cell is recorded in `reading` and stands in as a harmless value, so that reading goes
    on to find the faults after it. Reading a column records it in `used`, and reading its unit
    in `heeded`, so that `account` can tell of the rest.
    """

    def __init__(
        self,
        reading: Reading,
        name: str,
        header: Sequence[object],
        columns: Sequence[np.ndarray],
        form: Form,
        lines: np.ndarray | None = None,
        *,
        semicolons: bool = False,
        crs: str | None = None,
    ) -> None:
        self.reading, self.name, self.lines, self.semicolons = reading, name, lines, semicolons
        self.form, self.crs = form, crs
        self.size = len(columns[0]) if len(columns) else 0
        self.label: Callable[[int], str] | None = None  # what a row is, such as "link 7"
        self.word = "row" if lines is None else "line"  # blank if the numbers would not help
        self.given = list(zip(header, columns, strict=True))
        self.columns: dict[str, np.ndarray] = {}
        self.doubled: set[str] = set()  # names of two columns that differ: a fault only if used
        self.used: set[str] = set()
        self.numeric: set[str] = set()  # those of them that were read as numbers
        self.heeded: set[str] = set()
        for written, column in self.given:
            title = plain(written)
            if title in self and not np.array_equal(self.columns[title], column):
                self.doubled.add(title)
            if title:
                self.columns[title] = column
        # Each column's names in the file: two, where it has been made of an AB and a BA column.
        self.titles: dict[str, tuple[str, ...]] = {title: (title,) for title in self.columns}
        self.units = {plain(title): unit(title) for title in header}
        self.theirs = recognise(header, form.names)
        self.columns |= {ours: self.columns[theirs] for ours, theirs in self.theirs.items()}
        self.units |= {ours: self.units[theirs] for ours, theirs in self.theirs.items()}
        if self.theirs.get("to") == "b" and "b" not in self.theirs:  # Cube's B node, not BPR's b
            del self.columns["b"]

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def read(self, column: str) -> np.ndarray:
        """The cells of a column, as they are."""
        self.require(column)
        if (theirs := self.theirs.get(column, column)) in self.doubled:
            raise InputError(
                Message(
                    "repeated_column",
                    f"{self.name} has two columns named '{theirs}'. Rename one.",
                    file=self.name,
                    column=theirs,
                )
            )
        self.used.add(theirs)
        return self.columns[column]

    def prefer(self, ours: str, theirs: str) -> None:
        """Let a column go by one of our names, if it is there and has anything in it."""
        if theirs in self and not cells.missing(self.columns[theirs]).all():
            self.theirs[ours], self.units[ours] = theirs, self.units[theirs]
            self.columns[ours] = self.columns[theirs]

    def rearranged(self, given: Sequence[tuple[object, np.ndarray]], rows: np.ndarray) -> Self:
        """A table of the same file, whose columns are `given` and whose rows were `rows` here."""
        lines = self._lines_of(rows)
        header, columns = zip(*given, strict=True)
        table = type(self)(self.reading, self.name, header, columns, self.form, lines)
        table.word, table.crs, table.decimal = self.word, self.crs, self.decimal
        table.used, table.numeric, table.heeded = self.used, self.numeric, self.heeded
        waiting = self.reading.unaccounted
        waiting[:] = [table if each is self else each for each in waiting]
        return table

    def opened(self) -> Self:
        """Enter it among those whose columns the reading must account for."""
        self.reading.unaccounted.append(self)
        return self

    def account(self, named: Container[str]) -> None:
        """Record which columns were used, and tell of the columns and units that were not."""
        chosen = {title for title in self.titles if title in named}
        chosen |= {theirs for ours, theirs in self.theirs.items() if ours in named}
        used = [title for title in self.titles if title in self.used | chosen]
        unused = [title for title in self.titles if title not in used]
        use = ColumnUse(self.name, self._in_file(used), self._in_file(unused))
        if use not in self.reading.columns:
            self.reading.columns.append(use)
        cells_of = {plain(title): column for title, column in self.given}
        unread = (Column(title, self.titles[title], cells_of[title]) for title in unused)
        self.form.tell_of(self.reading, self.name, unread)
        for title in (title for title in used if title not in self.heeded):
            text = self.units[title]
            is_pure_number = (plain(text) in _NO_UNIT and text != "%") or units.is_label(text)
            matters = title in self.numeric or (title in chosen and units.changes_size(text))
            if matters and not is_pure_number:
                self._warn_of_unit(title)

    def unit(self, column: str, meaning: Callable[[str], T | None], wanted: str) -> T | None:
        """The `meaning` of the unit in a column's header, or `None` if it states none.

        One that has no meaning is refused, with `wanted` as an example. A mere remark in brackets
        gets a warning.
        """
        title = self.theirs.get(column, column)
        self.heeded.add(title)
        if not (text := self.units.get(title)):
            return None
        if (found := meaning(text)) is not None:
            return found
        if units.looks_like_a_unit(text):
            words = (
                f"{self.name}: the unit of {title} is '{text}', which cannot be applied. Convert "
                f'the column, and head it as in "{title} ({wanted})".'
            )
            figures = {"file": self.name, "column": title, "unit": text}
            self.reading.errors.append(Message("unit_not_applicable", words, **figures))
        elif not units.is_label(text):
            self._warn_of_unit(title)
        return None

    def _warn_of_unit(self, title: str) -> None:
        text = self.units[title]
        words = (
            f"{self.name}: the header of {title} says '{text}', which was not applied, so its "
            "numbers were taken as they stand. Convert them if they need it, and remove the "
            "brackets."
        )
        self.reading.warn("unit_not_applied", words, file=self.name, column=title, unit=text)

    def _in_file(self, titles: Sequence[str]) -> tuple[str, ...]:
        return tuple(name for title in titles for name in self.titles[title])

    @property
    def header(self) -> str:
        """The columns that the file has, for a message."""
        return some(self._in_file([*self.titles]), 20) or "none"

    def require(self, *wanted: str) -> None:
        spare = self._in_file([name for name in self.titles if name not in self.theirs.values()])
        faults = []
        for name in (name for name in wanted if name not in self):
            hint = nearest(name, spare, otherwise=f"It has {self.header}.")
            words = f"{self.name} has no column '{name}'. {hint} Add or rename a column."
            faults.append(Message("missing_column", words, file=self.name, column=name))
        if faults:
            raise InputError(together(faults))

    def where(self, rows: np.ndarray) -> str:
        """The file and the lines of some rows: a mask, or their positions with the worst first."""
        if not self.word:
            return self.name
        at = _positions(rows)
        named = at[:_ROWS_NAMED]
        shown = [str(line) for line in self._lines_of(named)]
        if self.label is not None:
            shown = [f"{line} ({self.label(row)})" for line, row in zip(shown, named, strict=True)]
        word = f"{self.word}s" if len(at) > 1 else self.word
        more = f" and {len(at) - len(named):,} more" if len(at) > len(named) else ""
        return f"{self.name}, {word} {', '.join(shown)}{more}"

    def _lines_of(self, rows: np.ndarray) -> np.ndarray:
        """The numbers that a user knows the rows at these positions by."""
        return rows + 1 if self.lines is None else np.asarray(self.lines)[rows]

    def about(self, rows: np.ndarray, code: str, words: str, /, **figures: object) -> Message:
        """A message about some `rows`, as `where` takes them. It names the file and their lines."""
        lines = np.unique(self._lines_of(_positions(rows)))  # a two-way road has two rows
        message = Message(code, words, file=self.name, lines=lines.tolist(), **figures)
        return message.at(self.where(rows))

    def warn(self, rows: np.ndarray, code: str, words: str, /, **figures: object) -> None:
        """Record a warning if there are any `rows`."""
        if len(_positions(rows)):
            self.reading.warnings.append(self.about(rows, code, words, **figures))

    def fault(self, rows: np.ndarray, code: str, words: str, column: str | None = None) -> None:
        """Record an error if the mask has any rows. With a `column`, say what it holds there."""
        if not rows.any():
            return
        figures = {}
        if column:
            figures["column"] = title = self.theirs.get(column, column)
            held = dict.fromkeys(f"'{cell!s:.40}'" for cell in self.columns[column][rows][:100])
            words = f"{title} is {some(held, 3)}. {words}"
        self.reading.errors.append(self.about(rows, code, words, **figures))

    @cached_property
    def decimal(self) -> str | None:
        return self.reading.decimal or cells.decimal_mark(self.columns.values(), self.semicolons)

    def numbers(
        self,
        column: str,
        blank: float | None = None,
        *,
        signed: bool = False,
        infinite: bool = False,
        needed: np.ndarray | bool = True,
    ) -> np.ndarray:
        """A column of numbers, by default finite and not negative.

        `blank` is the value of a blank cell or a missing column; without it those are errors.
        Rows outside the mask `needed` may hold anything.
        """
        if blank is not None and column not in self:
            return np.full(self.size, blank)
        values, junk, doubtful = cells.to_floats(self.read(column), self.decimal)
        self.numeric.add(self.theirs.get(column, column))
        empty = np.isnan(values) & ~junk & ~doubtful
        wrong = np.zeros(len(values), bool)
        if not infinite:
            wrong |= np.isinf(values)
        if not signed:
            wrong |= values < 0
        mark = "comma" if self.decimal == "," else "point"
        self.fault(
            junk & needed, "not_a_number", f"Make it a plain number, with a decimal {mark}.", column
        )
        self._doubt(doubtful & needed, column)
        wanted = "a finite number" if signed else "a finite number, zero or more"
        self.fault(wrong & needed, "cell_out_of_range", f"Make it {wanted}.", column)
        if blank is None:
            self.fault(empty & needed, "blank_number", f"{column} is blank or NaN. Give a number.")
        values[junk | doubtful | wrong] = 1.0
        values[empty] = 1.0 if blank is None else blank
        return values

    def _doubt(self, rows: np.ndarray, column: str) -> None:
        self.fault(
            rows,
            "ambiguous_decimal_mark",
            "That mark could part decimals or thousands. Name the decimal mark with "
            f"{option('decimal', ',')} or {option('decimal', '.')}.",
            column,
        )

    def ids(self, column: str, *, optional: bool = False) -> np.ndarray:
        """A column of ids. Where they are `optional`, a blank, NA or NULL is the empty text."""
        ids = cells.to_ids(self.read(column), self.decimal)
        if ids.dtype == object:
            if optional:
                ids[[cell.lower() in cells.BLANKS for cell in ids]] = ""
            else:
                self.fault(
                    ids == "", "blank_id", f"{column} is blank. Give an id, or delete the row."
                )
            self.fault(
                cells.among(ids, {cell for cell in set(ids) if cells.is_rounded(cell)}),
                "rounded_id",
                "A spreadsheet has rounded the id. Format the column as text and save it again.",
                column,
            )
        return ids

    def peek(self, column: str) -> np.ndarray:
        """A column as numbers, with no check of its cells. It does not count as read."""
        return cells.to_floats(self.columns[column], self.decimal)[0]

    def texts(self, column: str) -> np.ndarray:
        """A column of ids as text, which is blank where it has no value or is missing."""
        if column not in self:
            return np.full(self.size, "")
        return self.ids(column, optional=True).astype(str)

    def is_zero(self, column: str) -> np.ndarray:
        if column not in self:
            return np.zeros(self.size, bool)
        return cells.to_floats(self.columns[column], self.decimal)[0] == 0

    def words(self, column: str) -> np.ndarray:
        """A column as text in lower case, blank where it has no value or is missing."""
        if column not in self:
            return np.full(self.size, "", cells.TEXT)
        return cells.to_words(self.read(column))

    def flags(self, column: str, blank: bool) -> np.ndarray:
        """A column of true and false, or of 1 and 0."""
        truth = cells.TRUTH | {"1": True, "0": False, "": blank}
        words = self.words(column)
        unclear = ~cells.among(words, truth)
        self.fault(unclear, "not_true_or_false", "Make it true or false.", column)
        return cells.among(words, [word for word in truth if truth[word]])

    def others(self, used: Sequence[str]) -> dict[str, np.ndarray]:
        """The columns besides those `used`, each as numbers, truth values or text."""
        # A used column's name in the file goes too, unless that is our name for another column.
        their_names = {self.theirs.get(name) for name in used} - set(self.theirs)
        return {
            name: self._typed(name)
            for name in self.columns
            if name not in used
            and name not in their_names
            and self.theirs.get(name, name) not in self.doubled
        }

    def _typed(self, name: str) -> np.ndarray:
        column = self.columns[name]
        if column.dtype != cells.TEXT:
            return column
        if (column == "").all():
            return np.full(self.size, np.nan)
        if all(cells.readings(cell) for cell in column[:20].tolist()):
            values, junk, doubtful = cells.to_floats(column, self.decimal)
            if not junk.any():
                self._doubt(doubtful, name)
                whole = np.all((abs(values) < 2**53) & (values == np.round(values)))
                return values.astype(np.int64) if whole else values
        words = np.strings.lower(column).tolist()
        if set(words) <= {"", "true", "false", "yes", "no"}:
            return np.array([cells.TRUTH.get(word, False) for word in words])
        return column.astype(object)


def _positions(rows: np.ndarray) -> np.ndarray:
    return np.flatnonzero(rows) if rows.dtype == bool else rows
