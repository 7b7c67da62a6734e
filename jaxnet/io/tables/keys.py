"""The column that joins a table to another, checked against the ids that it should hold."""

import re

import numpy as np

from ...network.ids import positions
from . import cells
from .table import Table

_WEAK = "id|fid|no|n"  # names that programs also give to a row's number
_LIKE_A_KEY = r".|.*(id|no|nr|num|number|code|key|node|zone|taz).*"
_MOST = 0.5  # the share of the ids wanted that makes a column a likely key


def join_on(table: Table, key: str, wanted: np.ndarray, others: str) -> bool:
    """Make `key` the column that holds the ids `wanted`, and say which it is.

    A column named like a row's number gives way to one that holds more of those ids. `others` is
    what has them, such as "the links". It returns whether the table has any such column.
    """
    named = table.theirs.get(key)
    share = 0.0 if named is None else _share(table, named, wanted)
    is_weak = named is None or bool(re.fullmatch(_WEAK, named))
    is_row_number = named is not None and is_weak and counts_rows(_ids(table, named))
    rivals = _rivals(table, key, wanted) if share < 1 or is_row_number else {}
    if best := max(rivals, key=rivals.__getitem__, default=None):
        is_better = rivals[best] > share
        is_as_likely = rivals[best] == share and is_row_number and re.fullmatch(_LIKE_A_KEY, best)
        if is_better and is_weak:
            table.prefer(key, best)
        if is_better or is_as_likely:
            _warn_of_rival(table, key, named, best, others)
            return True
    if named is None:
        return False
    matched = np.mean(positions(_ids(table, named), wanted) >= 0) if table.size else 1.0
    if max(share, matched) < _MOST and len(wanted):
        table.reading.warn(
            "key_matches_little",
            f"{table.name} was joined to {others} by its column {named}, which has only "
            f"{share:.0%} of their {key}s. Give it a column {key} with the ids that {others} use.",
            file=table.name,
            column=named,
            share=share,
        )
    elif named not in (key, f"{key}_id"):
        table.reading.notes.append(f"{table.name} was joined to {others} by its column {named}.")
    return True


def counts_rows(ids: np.ndarray) -> bool:
    """Whether ids are just the rows' numbers, from 0 or from 1."""
    if ids.dtype == object or len(ids) < 2 or ids[0] not in (0, 1):
        return False
    return bool((np.diff(ids) == 1).all())


def _ids(table: Table, title: str) -> np.ndarray:
    return cells.to_ids(table.columns[title], table.decimal)


def _share(table: Table, title: str, wanted: np.ndarray) -> float:
    return float(np.mean(positions(wanted, _ids(table, title)) >= 0)) if len(wanted) else 1.0


def _rivals(table: Table, key: str, wanted: np.ndarray) -> dict[str, float]:
    """The other columns that could be the key, each with the share of `wanted` that it holds."""
    found, named = {}, table.theirs.get(key)
    for title in table.titles.keys() - set(table.theirs.values()):
        if len(np.unique(table.columns[title])) < table.size:
            continue
        ids = _ids(table, title)
        if named is not None and np.array_equal(ids, _ids(table, named)):
            continue
        is_row_number = counts_rows(ids) and re.fullmatch(f"{_WEAK}|.*(id|index|row)", title)
        if not is_row_number and (share := _share(table, title, wanted)) >= _MOST:
            found[title] = share
    return dict(sorted(found.items()))


def _warn_of_rival(table: Table, key: str, named: str | None, rival: str, others: str) -> None:
    taken = table.theirs[key]
    if taken != rival:
        doubt = f", though {rival} fits their {key}s as well or better"
    elif named is None:
        doubt = f", which holds their {key}s"
    else:
        doubt = f", which fits their {key}s better than {named} does"
    table.used |= {rival, named or rival}  # both are told of here
    table.reading.warn(
        "doubtful_key",
        f"{table.name} was joined to {others} by its column {taken}{doubt}. Name the right "
        f"column {key}.",
        file=table.name,
        column=taken,
    )
