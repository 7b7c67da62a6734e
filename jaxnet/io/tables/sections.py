"""A file of settings as tables, one for each section, so that its keys are accounted for too."""

import csv
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeGuard

import numpy as np

from ..reading import Reading, within_limit
from .cells import to_text
from .form import Form
from .names import plain
from .table import Table

MAX_SETTINGS = 1_000_000  # values in one file, once YAML's aliases are written out
PARENT = "parent_row"  # of a list within a record: that record's position in its own section

Record = dict[str, str]
Sections = dict[str, list[Record]]


def as_tables(
    reading: Reading, path: Path, sections: Sections, form_of: Callable[[str], Form]
) -> dict[str, Table]:
    tables = {}
    for name, records in sections.items():
        header = list(dict.fromkeys(key for record in records for key in record))
        columns = [to_text(record.get(key) for record in records) for key in header]
        title = f"{path}#{name}" if name else str(path)
        if header:
            tables[name] = Table(reading, title, header, columns, form_of(name)).opened()
            tables[name].word = "entry"
            tables[name].titles.pop(PARENT, None)  # which is ours, and not the file's
    return tables


def yaml_sections(reading: Reading, path: Path) -> Sections:
    """Each list or mapping is a section, and the keys outside them are in the section "".

    A mapping within a record adds to its keys, as `special_event_name`.
    """
    import yaml

    with reading.opening(path, "YAML", yaml.YAMLError, RecursionError):
        # This loader leaves every value as text. Others read the hours 0700_0800 as a number.
        document = yaml.load(reading.text(path), yaml.BaseLoader)
        settings = document if isinstance(document, dict) else {"settings": document or ""}
        flat = _Flattening(path)
        for key, value in settings.items():
            if _is_records(records := [value] if isinstance(value, dict) else value):
                flat.add(plain(key), records)
        plain_keys = {k: v for k, v in settings.items() if plain(k) not in flat.sections}
        flat.add("", [plain_keys])
    return flat.sections


class _Flattening:
    def __init__(self, path: Path) -> None:
        self.path, self.n_values = path, 0
        self.sections: Sections = {}

    def add(self, name: str, records: list[dict], parent: int | None = None) -> None:
        section = self.sections.setdefault(name, [])
        for record in records:
            own = {} if parent is None else {PARENT: str(parent)}
            section.append(own | dict(self._values(record, "", len(section))))

    def _values(self, mapping: dict, prefix: str, row: int) -> Iterator[tuple[str, str]]:
        self.n_values += 1 + len(mapping)
        within_limit(self.path, self.n_values, MAX_SETTINGS, "values")
        for key, value in mapping.items():
            if isinstance(value, dict):
                yield from self._values(value, f"{prefix}{key}_", row)
            elif _is_records(value):
                self.add(plain(key), value, row)
            elif isinstance(value, list):
                yield f"{prefix}{key}", " ".join(v if isinstance(v, str) else "…" for v in value)
            else:
                yield f"{prefix}{key}", value


def _is_records(value: object) -> TypeGuard[list[dict]]:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)


def bracketed_sections(text: str) -> Sections:
    """CSV in which a row that begins with `[name]` is the header of the rows below it."""
    sections: Sections = {}
    header: list[str] = []
    records: list[Record] = []
    for row in csv.reader(text.split("\n")):
        cells = np.char.strip(np.array(row, str)).tolist()
        if cells and re.fullmatch(r"\[.+\]", cells[0]):
            header, records = ["", *cells[1:]], sections.setdefault(plain(cells[0][1:-1]), [])
        elif any(cells):
            records.append({key: cell for key, cell in zip(header, cells, strict=False) if key})
    return sections
