"""One reading of a source: every file opens and decodes here, and every finding is kept here."""

import codecs
import gzip
import unicodedata
import warnings
import zlib
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from ..errors import InputError, InputWarning, Message, nearest, together

MAX_BYTES = 2**30  # of one file, unpacked
MAX_CELLS = 120_000_000  # of one table

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class ColumnUse(NamedTuple):
    """Which columns of a table went into the model, and which did not."""

    table: str
    used: tuple[str, ...]
    unused: tuple[str, ...]

    def __str__(self) -> str:
        rest = f" Not used: {', '.join(self.unused)}." if self.unused else ""
        return f"Columns used from {self.table}: {', '.join(self.used) or 'none'}.{rest}"


class Accountable(Protocol):
    """A table or a file of settings, all of which must be read or else told of."""

    def account(self, named: Container[str]) -> None: ...


@dataclass
class Reading:
    """What reading has found so far. Errors are gathered, so that a user sees them all at once.

    Attributes:
        errors: What must be put right.
        warnings: Guesses and oddities that could make the answer wrong.
        notes: Assumptions to state beside the answer.
        inputs: Every file read.
        columns: What became of each table's columns.
        dialect: The name of the dialect that the links were read in.
        unaccounted: The tables that have been opened since the last `account`.
    """

    encoding: str | None = None
    decimal: str | None = None
    errors: list[Message] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    inputs: list[Path] = field(default_factory=list)
    columns: list[ColumnUse] = field(default_factory=list)
    dialect: str | None = None
    unaccounted: list[Accountable] = field(default_factory=list, repr=False)

    def warn(self, code: str, words: str, /, **figures: object) -> None:
        self.warnings.append(Message(code, words, **figures))

    @contextmanager
    def step(self, where: str = "") -> Iterator[None]:
        """A part of the work that an `InputError` ends, without ending the parts after it."""
        try:
            yield
        except InputError as error:
            message = error.message.at(where) if where else error.message
            self.errors += message.parts

    def account(self, named: Container[str] = ()) -> None:
        """Tell what became of every column. `named` are those that the study has a use for."""
        while self.unaccounted:
            self.unaccounted.pop(0).account(named)

    def finish(self) -> None:
        """Raise the errors, or else issue the warnings."""
        if not self.errors:
            self.account()
        if self.errors:
            raise InputError(together(dict.fromkeys(self.errors)))
        for warning in dict.fromkeys(self.warnings):
            warnings.warn(warning, InputWarning, stacklevel=4)

    @contextmanager
    def opening(self, path: Path, kind: str, *faults: type[Exception]) -> Iterator[None]:
        """Record `path` as an input, and put in plain words what a library raises over it."""
        caught: tuple[type[Exception], ...] = (OSError, *faults)
        try:
            if not path.is_file():
                beside = sorted(p.name for p in path.parent.glob("*") if p.is_file())
                hint = nearest(path.name, beside) if beside else "Check the path."
                raise InputError(
                    Message("no_file", f"There is no file {path}. {hint}", file=str(path))
                )
            within_limit(path, path.stat().st_size, MAX_BYTES, "bytes")
            if path.resolve() not in self.inputs:
                self.inputs.append(path.resolve())
            yield
        except InputError:
            raise
        except caught as error:
            raise InputError(
                Message(
                    "unreadable_file",
                    f"{path} cannot be read as {kind} ({error}). Check the file, or save it again.",
                    file=str(path),
                    kind=kind,
                )
            ) from None

    def text(self, path: Path) -> str:
        """A file's text with plain line ends, unpacked if it is gzipped."""
        with self.opening(path, "text", EOFError, zlib.error, UnicodeError):
            data = path.read_bytes()
            text = self._decode(_unpack(path) if data.startswith(b"\x1f\x8b") else data, path)
        text = unicodedata.normalize("NFC", text).lstrip("\ufeff").rstrip("\x1a\0")
        if "\0" in text:
            raise InputError(
                Message(
                    "not_text",
                    f"{path} is not a text file. Give it the suffix of its format.",
                    file=str(path),
                )
            )
        return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

    def _decode(self, data: bytes, path: Path) -> str:
        for mark, encoding in _MARKS.items():
            if data.startswith(mark):
                return data.decode(encoding)
        even, odd = (data[start:400:2].count(0) for start in (0, 1))
        if abs(even - odd) > len(data[:400]) / 4:
            return data.decode("utf-16-be" if even > odd else "utf-16-le")
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
        if self.encoding:
            try:
                return data.decode(self.encoding)
            except LookupError:
                raise InputError(
                    Message(
                        "unknown_encoding",
                        f"There is no encoding '{self.encoding}'. Name a code page, such as "
                        "cp1250.",
                        encoding=self.encoding,
                    )
                ) from None
        self.warn(
            "not_utf8",
            f"{path}, line {line}: the text is not UTF-8, so it was read as Windows-1252. If names "
            f"look wrong, give its code page, as in {option('encoding', 'cp1250')}.",
            file=str(path),
            line=line,
        )
        try:
            return data.decode("cp1252")
        except UnicodeDecodeError:
            return data.decode("latin-1")


def _unpack(path: Path) -> bytes:
    """Measure before keeping anything, so that an endless stream takes no memory."""
    with gzip.open(path) as stream:
        while stream.read(2**20):
            within_limit(path, stream.tell(), MAX_BYTES, "bytes unpacked")
        stream.seek(0)
        return stream.read()


def within_limit(where: object, size: float, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(
            Message(
                "past_limit",
                f"{where} has {size:,.0f} {what}, which is past the limit of {limit:,}. "
                "Check that it is the right file, and that it is not damaged.",
                size=size,
                limit=limit,
                unit=what,
            )
        )


def option(name: str, value: object) -> str:
    """How to set an option, in a study file or Python and on the command line."""
    flag = f"--{name.replace('_', '-')}"
    if value is True:
        return f"{name} = true ({flag})"
    shown = f'"{value}"' if isinstance(value, str) else value
    return f"{name} = {shown} ({flag} {value})"


def within_zones(trips: float) -> Message:
    """The note on trips that never use the network."""
    words = f"{amount(trips)} trips stay within one zone, and are not loaded."
    return Message("trips_within_zones", words, trips=float(trips))


def count(number: int | np.integer, noun: str) -> str:
    """As in "1 link" and "2,950 links"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def amount(value: float) -> str:
    """A number of trips or minutes, in words for people: no exponent, and no false precision."""
    return f"{value:,.0f}" if value >= 1e5 else f"{value:,.6g}"
