"""What a kind of table may hold, and what is said of anything else that it does hold.

A column is read, or is known to be harmless, or is told. In a table of rules it is told with a
warning, since whatever it says is then missing from the model. Elsewhere a note is enough, unless
its name raises a `Concern`.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...errors import Message, some
from ..reading import Reading
from .cells import to_words
from .names import Names

_NOTHING = "|0|false|no|none"


class Column(NamedTuple):
    title: str  # its plain name
    in_file: tuple[str, ...]  # that too, unless it is made of an AB and a BA column
    cells: np.ndarray


class Concern(NamedTuple):
    """Columns that may change a model's meaning."""

    words: str  # a pattern, that is a whole word of the column's name
    remedy: str
    idle: str = _NOTHING  # a pattern of the values that would change nothing
    varied: bool = False  # whether it matters only if it has several values
    telling: frozenset[str] = frozenset()  # values that raise it in any column that is not harmless

    def is_raised_by(self, title: str, values: set[str]) -> bool:
        in_name = re.search(rf"(?<![a-z])({self.words})(?![a-z])", title)
        return bool(in_name or self.telling & values)

    def could_matter(self, values: set[str]) -> bool:
        return len(values) > 1 if self.varied else not _all_match(self.idle, values)


@dataclass(frozen=True)
class Form:
    """One kind of table. Patterns are regular expressions for a column's whole plain name.

    Attributes:
        role: Its name in messages, and that of its sheet in a workbook.
        names: Those of the columns that are read.
        harmless: A pattern of the columns that cannot change a result.
        usual: Patterns of the columns that are harmless at some values, and of those values.
        concerns: By what they may change.
        rules: For a table of rules, what follows from leaving a column out.
        labels: Whether a column of text is harmless unless it raises a concern.
    """

    role: str
    names: Names = field(default_factory=dict)
    harmless: str = ""
    usual: Mapping[str, str] = field(default_factory=dict)
    concerns: Mapping[str, Concern] = field(default_factory=dict)
    rules: str = ""
    labels: bool = False

    def tell_of(self, reading: Reading, file: str, unread: Iterable[Column]) -> None:
        """Tell of the columns that nothing has read."""
        raised: dict[str, list[str]] = {}
        unknown: list[str] = []
        for title, in_file, column in unread:
            if re.fullmatch(self.harmless, title):
                continue
            values = set(to_words(np.unique(column)).tolist())
            if values <= {""} or self._is_usual(title, values):
                continue
            concerns = {key: c for key, c in self.concerns.items() if c.is_raised_by(title, values)}
            if subjects := [key for key, each in concerns.items() if each.could_matter(values)]:
                raised.setdefault(subjects[0], []).extend(in_file)
            elif not concerns and not (self.labels and _is_text(values)):
                unknown += in_file
        for subject, titles in raised.items():
            it = "it changes" if len(titles) == 1 else "they change"
            words = (
                f"{file}: nothing uses {some(titles)}, though it looks as if {it} {subject}. "
                f"{self.concerns[subject].remedy}. If it means nothing here, rename or delete it."
            )
            reading.warn("unused_columns", words, file=file, columns=titles, subject=subject)
        if unknown and not reading.errors:  # after an error, some were just not reached
            self._tell_of_unknown(reading, file, unknown)

    def _is_usual(self, title: str, values: set[str]) -> bool:
        return any(
            re.fullmatch(pattern, title) and _all_match(f"|{usual}", values)
            for pattern, usual in self.usual.items()
        )

    def _tell_of_unknown(self, reading: Reading, file: str, titles: list[str]) -> None:
        them = "it" if len(titles) == 1 else "them"
        words = f"{file}: nothing uses {some(titles, 20)}"
        if self.rules:
            words += f". {self.rules}. If that is right, delete {them}."
        else:
            words += f", so the results do not depend on {them}."
        told = reading.warnings if self.rules else reading.notes
        told.append(Message("unknown_columns", words, file=file, columns=titles))


def _all_match(pattern: str, values: set[str]) -> bool:
    return all(re.fullmatch(pattern, value) for value in values)


def _is_text(values: set[str]) -> bool:
    return not _all_match(r"[-+\d.,e ]*|true|false|yes|no", values)
