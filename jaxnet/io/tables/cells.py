"""Numbers and ids from cells of text, however they were typed."""

import re
from collections import Counter
from collections.abc import Container, Iterable
from decimal import Decimal

import numpy as np

TEXT = np.dtypes.StringDType()
TRUTH = dict.fromkeys(["true", "yes", "t", "y"], True) | dict.fromkeys(
    ["false", "no", "f", "n"], False
)
_NO_VALUE = {"", "na", "n/a", "#n/a", "nan", "null", "\\n"}
BLANKS = _NO_VALUE | {"none", "-"}  # among numbers and ids


def _number(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}'’ \xa0\u202f\u2009]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?")


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_WHOLE = re.compile(r"(-?[1-9]\d*|0)[.,]0+|[1-9]\d{0,2}([.,]\d{3})+")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_INTEGERS = re.compile(rf"(?:(?:{_INTEGER.pattern}),)*+")
_SPACED = re.compile(r"[1-9]\d{0,2}([\xa0\u202f]\d{3})+")
_SCIENTIFIC = re.compile(r"[1-9](?:[.,](\d+))?[eE]\+(\d\d)")


def readings(cell: str) -> dict[str, float]:
    """The number that a cell holds under each decimal mark that it allows. A blank is NaN."""
    if cell.isdecimal():
        return dict.fromkeys(_NUMBER, float(cell))
    cell = cell.lower().replace("−", "-")
    if cell in BLANKS or cell.lstrip("+-") in ("inf", "infinity"):
        return dict.fromkeys(_NUMBER, np.nan if cell in BLANKS else float(cell))
    return {
        mark: float(re.sub(rf"[^\de+\-{mark}]", "", cell).replace(mark, "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(cell)
    }


def decimal_mark(columns: Iterable[np.ndarray], semicolons: bool) -> str | None:
    """The mark that a table's numbers show, or `None` if 1,800 and 1.800 could go either way."""
    columns = [column for column in columns if column.dtype == TEXT]

    def holding(mark: str) -> list[dict[str, float]]:
        cells = (column[np.strings.find(column, mark) >= 0][:500].tolist() for column in columns)
        return [found for part in cells for cell in set(part) if (found := readings(cell))]

    commas = holding(",")
    if not commas and not semicolons:
        return "."
    votes = Counter(mark for found in commas + holding(".") if len(found) == 1 for mark in found)
    return None if votes["."] == votes[","] else votes.most_common(1)[0][0]


def to_floats(cells: np.ndarray, mark: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers, and masks of the cells that are no number and of those that could be two."""
    none = np.zeros(len(cells), bool)
    if cells.dtype != TEXT:
        return cells.astype(float), none, none
    try:
        if not _any_hold(cells, "_") and (mark == "." or not _any_hold(cells, ".")):
            simple = np.strings.replace(cells, ",", ".") if mark == "," else cells
            return np.where(simple == "", "nan", simple).astype(float), none, none
    except ValueError:
        pass
    listed = cells.tolist()
    parsed = {cell: _parse(cell, mark) for cell in set(listed)}
    numbers, n_readings = np.array([parsed[cell] for cell in listed]).T
    return numbers, n_readings == 0, n_readings == 2


def _parse(cell: str, mark: str | None) -> tuple[float, int]:
    """A cell's number, and how many different ones it could be. It is NaN unless that is one."""
    allowed = [value for own_mark, value in readings(cell).items() if mark in (own_mark, None)]
    n_readings = len({repr(value) for value in allowed})  # by `repr`, so that NaN equals NaN
    return (allowed[0] if n_readings == 1 else np.nan), n_readings


def _any_hold(cells: np.ndarray, character: str) -> bool:
    return bool((np.strings.find(cells, character) >= 0).any())


def to_ids(cells: np.ndarray, mark: str | None = ".") -> np.ndarray:
    """Whole numbers if every cell is one, else text. `12.0` is 12, but `012` stays as it is."""
    if cells.dtype.kind in "iuf" and np.all((abs(cells) < 2**63) & (cells == np.round(cells))):
        return cells.astype(np.int64)
    if cells.dtype != TEXT:
        cells = np.where(cells != cells, "", cells.astype(TEXT))
    listed = cells.tolist()
    if _INTEGERS.fullmatch(",".join(listed) + ",") and not _any_hold(cells, ","):
        return np.fromiter(map(int, listed), np.int64, len(listed))
    spelt = {cell: _spell(cell, mark) for cell in set(listed)}
    if not all(map(_INTEGER.fullmatch, spelt.values())):
        return np.fromiter(map(spelt.get, listed), object, len(listed))
    numbers = {cell: int(text) for cell, text in spelt.items()}
    return np.fromiter(map(numbers.get, listed), np.int64, len(listed))


def _spell(cell: str, mark: str | None) -> str:
    """An id as plain digits, if a program has written it as a float or with groups of digits."""
    if cell.isdecimal():
        return cell
    if _SPACED.fullmatch(cell):
        return "".join(cell.split())
    if whole := _WHOLE.fullmatch(cell):
        if whole[1] and len(readings(cell)) == 1:
            return whole[1]
        if mark is not None:  # 1,000 or 1.000
            return (whole[1] or cell) if mark in cell else re.sub("[.,]", "", cell)
    if _SCIENTIFIC.fullmatch(cell) and not is_rounded(cell):
        return f"{Decimal(cell.replace(',', '.')).normalize():f}"
    return cell


def to_words(cells: np.ndarray) -> np.ndarray:
    """Text in lower case, with `1.0` as "1", and NaN or NULL as the empty text."""
    listed = cells.astype(TEXT).tolist()
    spelt = {cell: _spell(cell, ".").lower() for cell in set(listed)}
    spelt |= {cell: "" for cell, word in spelt.items() if word in _NO_VALUE}
    return np.array([spelt[cell] for cell in listed], TEXT)


def among(words: np.ndarray, wanted: Container[str]) -> np.ndarray:
    """A mask of the words that are wanted. `np.isin` is slow on text."""
    return np.fromiter((word in wanted for word in words.tolist()), bool, len(words))


def missing(cells: np.ndarray) -> np.ndarray:
    """A mask of the cells that hold no value."""
    return among(np.strings.lower(cells), BLANKS) if cells.dtype == TEXT else cells != cells


def lookalikes(ids: Iterable[str]) -> list[list[str]]:
    """Groups of ids that differ only in case, spacing, punctuation or leading zeros.

    A sign and a mark between digits do count: 1-11 is not 11-1, and -5 is not 5.
    """
    groups: dict[tuple[str, ...], list[str]] = {}
    ids = list(dict.fromkeys(ids))
    rough = re.sub(r"[^\w\0]|[_0]", "", "\0".join(ids).casefold()).split("\0")  # a quick sieve
    times = Counter(rough)
    for name in (name for name, key in zip(ids, rough, strict=False) if times[key] > 1):
        parts = re.findall(r"^-(?=\d)|\d+|[^\W\d_]", name.casefold())
        groups.setdefault(tuple(part.lstrip("0") for part in parts) or (name,), []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def is_rounded(cell: str) -> bool:
    """Whether an id has lost digits to a spreadsheet, as in 2.14624E+09. R's 1e+05 is exact."""
    found = _SCIENTIFIC.fullmatch(cell)
    return bool(found and "E" in cell and len(found[1] or "") < int(found[2]))


def to_text(values: Iterable[object]) -> np.ndarray:
    """Python values as cells, with floats in full and bytes in hexadecimal."""
    values = (value.hex() if isinstance(value, bytes) else value for value in values)
    return np.array(["" if v is None or v != v else str(v).strip() for v in values], TEXT)
