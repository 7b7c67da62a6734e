"""From rows that may stand for two directions to one row for each directed link."""

import math
import re
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from ...errors import Message
from ...network.ids import positions
from ..reading import count, option
from ..tables import cells
from ..tables.names import plain, unit
from ..tables.table import Table
from .dialects import BACKWARD, BOTH, FORWARD, Dialect

# What such a column may hold: in OpenStreetMap, in Geofabrik's extracts and in ArcGIS.
_ONE_WAY = {word: FORWARD if true else BOTH for word, true in cells.TRUTH.items()}
_ONE_WAY |= {"": FORWARD, "1": FORWARD, "0": BOTH, "-1": BACKWARD}
_LETTERED = {"b": BOTH, "f": FORWARD, "t": BACKWARD, "ft": FORWARD, "tf": BACKWARD, "": BOTH}
_TWO_WAY = {word: BOTH if true else FORWARD for word, true in cells.TRUTH.items()}
_TWO_WAY |= {"": FORWARD, "1": BOTH, "0": FORWARD}
_FLAGS = {
    **dict.fromkeys(["oneway", "one_way", "is_oneway"], _ONE_WAY),
    **dict.fromkeys(["twoway", "two_way", "bidirectional"], _TWO_WAY),
}
# A table lists both directions of its streets if it does so for this share of its two-way rows,
# and for more of them than a pair of streets or two.
_MOST_ROWS, _FEW_ROWS = 0.8, 6
SAME_SIZE = 0.02  # the share by which two measurements of one road may differ


class Directed(NamedTuple):
    """One row for each directed link: the file's rows, and then their second directions."""

    table: Table
    ids: np.ndarray
    start: np.ndarray
    end: np.ndarray
    row: np.ndarray  # in the file
    written: np.ndarray  # the id that the file gives it
    backward: np.ndarray  # whether it runs from its row's second node to the first


def directed(table: Table, dialect: Dialect) -> Directed:
    written = table.ids("link") if "link" in table else np.arange(1, table.size + 1)
    table.label = lambda row: f"link {written[row]}"
    start, end = table.ids("from"), table.ids("to")
    if start.dtype != end.dtype:
        start, end = (nodes.astype(str).astype(object) for nodes in (start, end))
    sides = dict(_sides(table)) if dialect.direction else {}
    way = _ways(table, dialect, sides, start, end)
    way[_lists_its_way_back(written, start, end, way)] = FORWARD
    second = np.flatnonzero(way == BOTH)
    row = np.concatenate([np.arange(table.size), second])
    backward = np.concatenate([way == BACKWARD, np.ones(len(second), bool)])
    from_node, to_node = start[row], end[row]
    start, end = np.where(backward, to_node, from_node), np.where(backward, from_node, to_node)

    ids = written[row]
    again = np.arange(len(row)) >= table.size  # whether it is the second direction of an id
    listed_again, clash = _repeats(written, start, end, way)
    if not clash.any():
        again[: table.size] = listed_again
    else:
        ids = row + 1
        if dialect.needs_ids:
            table.fault(
                clash, "repeated_link_id", "the id is used twice. Give each link its own id."
            )
        else:
            table.warn(
                clash,
                "links_renumbered",
                "the id is used twice, so all links were counted from 1.",
            )
    if again.any():
        roads = count(again.sum(), "two-way road")
        table.reading.notes.append(f"For {roads}, the second direction is the link '<id>_back'.")
        names = zip(ids, again, strict=True)
        ids = np.array([f"{id_}_back" if is_back else str(id_) for id_, is_back in names], object)
    if len(second) or sides:
        table = _spread(table, sides, row, backward)
        table.label = lambda at: f"link {ids[at]}"
    return Directed(table, ids, start, end, row, written[row], backward)


def one_sided(link_ids: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The `chosen` links that are half a two-way road, unless any link `<id>_back` is chosen.

    Whoever chose by a row's id may not know that it names only the row's first direction.
    """
    if link_ids.dtype != object or any(name.endswith("_back") for name in link_ids[chosen]):
        return chosen[:0]
    return chosen[positions([f"{name}_back" for name in link_ids[chosen]], link_ids) >= 0]


def _lists_its_way_back(
    ids: np.ndarray, start: np.ndarray, end: np.ndarray, way: np.ndarray
) -> np.ndarray:
    """A mask of the two-way rows whose id is also on a row that runs the other way."""
    if not (way == BOTH).any():
        return way == BOTH
    rows = list(zip(ids.tolist(), start.tolist(), end.tolist(), strict=True))
    listed = set(rows)
    return (way == BOTH) & np.array([a != b and (id_, b, a) in listed for id_, a, b in rows])


def _repeats(
    ids: np.ndarray, start: np.ndarray, end: np.ndarray, way: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are a road's second direction under the same id; and other rows of one id."""
    _, first, index, uses = np.unique(
        ids, return_index=True, return_inverse=True, return_counts=True
    )
    rows = np.arange(len(ids))
    first = first[index]  # by row: the first row with its id
    is_repeat = first != rows
    both_one_way = (way != BOTH) & (way[first] != BOTH)
    is_reverse = (start[rows] == end[first]) & (end[rows] == start[first])
    again = is_repeat & (uses[index] == 2) & both_one_way & is_reverse
    return again, np.isin(index, index[is_repeat & ~again])


def _sides(table: Table) -> Iterator[tuple[str, tuple[str, str]]]:
    """Columns such as `capacity_ab` and `BA_Time`, in pairs, by the name that they share."""
    for title in table.titles:
        for side, other in ("ab", "ba"), ("ba", "ab"):
            parts = re.fullmatch(rf"(.+_|){side}(_.+|)", title)
            glued = re.fullmatch(rf"(){side}(.+)", title) or re.fullmatch(rf"(.+){side}()", title)
            if found := parts or glued:
                twin = f"{found[1]}{other}{found[2]}"
                shared = plain(f"{found[1].rstrip('_')}_{found[2].lstrip('_')}")
                if shared and (parts or twin in table):
                    yield shared, (title, twin) if side == "ab" else (twin, title)


def _ways(
    table: Table,
    dialect: Dialect,
    sides: dict[str, tuple[str, str]],
    start: np.ndarray,
    end: np.ndarray,
) -> np.ndarray:
    """Which way each row runs."""
    if dialect.one_way:
        _warn_of_unheeded(table, dialect)
        return np.full(table.size, FORWARD)
    if "directed" in table:
        return np.where(table.flags("directed", True), FORWARD, BOTH)
    for column in (column for column in dialect.direction if column in table):
        codes, words = {"": FORWARD, **dialect.codes}, table.words(column)
        known = cells.among(words, codes)
        if column != "dir_flag":  # which GMNS lets be blank
            known &= words != ""
        table.fault(
            ~known, "bad_direction", "Make it 1 for A to B, -1 for B to A, or 0 for both.", column
        )
        return np.array([codes.get(word, FORWARD) for word in words.tolist()])
    for column in (column for column in _FLAGS if column in table):
        words = cells.to_words(table.columns[column]).tolist()
        lettered = _FLAGS[column] is _ONE_WAY and bool({"b", "ft", "tf"} & set(words))
        if set(words) <= set(codes := _LETTERED if lettered else _FLAGS[column]):
            table.read(column)
            way = np.array([codes[word] for word in words])
            return _unless_listed(table, column, way, start, end, may_list_both=not lettered)
    way = np.full(table.size, FORWARD)
    if backs := [table.columns[ba] for _, ba in sides.values() if ba in table]:
        table.reading.warn(
            "directions_guessed",
            f"{table.name} has no column of directions, so each row with a BA value above zero "
            "runs both ways. Add a column dir: 1 for A to B, -1 for B to A, or 0 for both.",
            file=table.name,
        )
        way[np.any([cells.to_floats(c, table.decimal)[0] > 0 for c in backs], axis=0)] = BOTH
    return way


def _warn_of_unheeded(table: Table, dialect: Dialect) -> None:
    if re.fullmatch(dialect.harmless, "directed"):  # the tool has written them itself
        return
    marked = ~table.flags("directed", True) | cells.among(table.words("dir_flag"), {"0", "2"})
    table.warn(
        marked,
        "two_way_read_as_one_way",
        f"directed or dir_flag makes the row two-way, but in {dialect.title} each row is one "
        "direction, and was read so. Give the other a row, or name a dialect, as in "
        f"{option('dialect', 'gmns')}.",
    )


def _unless_listed(
    table: Table,
    column: str,
    way: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    may_list_both: bool,
) -> np.ndarray:
    """OSMnx marks a street as two-way, but lists both of its directions. Others list one.

    So a row that runs back is the same street if it is as long, or if the table lists most so.
    ArcGIS's letters are for a table with one row for each street, where another is no surprise.
    """
    ends = list(zip(start.tolist(), end.tolist(), strict=True))
    opposed, paired = opposed_rows(table, start, end, way == BOTH, np.ones(table.size, bool))
    two_way = {pair for pair, each in zip(ends, way, strict=True) if each == BOTH}
    one_way_back = opposed & np.array([(b, a) not in two_way for a, b in ends])
    table.warn(
        one_way_back,
        "two_way_link_has_reverse",
        f"{column} makes the link two-way, but a one-way row runs the other way, and was taken as "
        "its other direction. If it is not, add a row for that.",
        column=column,
    )
    paired = paired | one_way_back
    table.warn(
        opposed & ~paired & may_list_both,
        "opposed_two_way_rows",
        f"{column} makes the link two-way, and a two-way row of another length, time or name runs "
        "the other way. They were taken as two streets. If they are one, mark both rows one-way.",
        column=column,
    )
    table.reading.notes.append(
        f"The column {column} makes {count(np.sum(way == BOTH), 'row')} two-way. For "
        f"{paired.sum():,} of them, another row has the other direction."
    )
    return np.where(paired, FORWARD, way)


def opposed_rows(
    table: Table, start: np.ndarray, end: np.ndarray, rows: np.ndarray, among: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the `rows` that one of those `among` runs against, and of those where that seems to
    be the same street."""
    between: dict[tuple[Hashable, Hashable], list[int]] = {}
    for row in np.flatnonzero(among).tolist():
        between.setdefault((start.item(row), end.item(row)), []).append(row)
    column = next((name for name in ("length", "free_flow_time") if name in table), None)
    sizes = table.peek(column) if column else np.ones(table.size)
    size = np.nan_to_num(sizes).tolist()
    names = cells.to_words(table.columns["name"]).tolist() if "name" in table else [""] * table.size
    name = [each.partition(" ")[0] for each in names]  # "Main" of "Main St" and of "Main Street"
    opposed, alike = np.zeros((2, table.size), bool)
    for row in np.flatnonzero(rows).tolist():
        back = [
            other for other in between.get((end.item(row), start.item(row)), ()) if other != row
        ]
        opposed[row] = bool(back)
        alike[row] = any(
            math.isclose(size[row], size[other], rel_tol=SAME_SIZE) and name[row] == name[other]
            for other in back
        )
    # A table that lists most of its streets both ways lists them all so.
    if opposed.sum() >= max(_FEW_ROWS, _MOST_ROWS * rows.sum()):
        return opposed, opposed
    return opposed, alike


def _spread(
    table: Table, sides: dict[str, tuple[str, str]], row: np.ndarray, backward: np.ndarray
) -> Table:
    """The table by directed link. A side's own value comes before one for both sides."""
    paired = {title for pair in sides.values() for title in pair}
    given = [(t, c[row]) for t, c in table.given if plain(t) not in paired | set(sides)]
    titles = {plain(title): title for title, _ in table.given}
    columns = {plain(title): column for title, column in table.given}
    blank = np.full(table.size, np.nan)
    for shared, (ab, ba) in sides.items():
        if ab in table.doubled or ba in table.doubled:
            table.doubled.add(shared)
        there, back, both = (columns.get(name, blank)[row] for name in (ab, ba, shared))
        if cells.TEXT in (there.dtype, back.dtype, both.dtype):
            there, back, both = (cells.to_text(c.tolist()) for c in (there, back, both))
        own = np.where(backward, back, there)
        stated, *others = dict.fromkeys(unit(titles[side]) for side in (ab, ba) if side in titles)
        if stated and any(others):
            words = f"{table.name}: {ab} and {ba} are in different units. Convert one of them."
            table.reading.errors.append(Message("sides_in_two_units", words, file=table.name))
        stated = stated or "".join(others)
        given.append((f"{shared} ({stated})", np.where(cells.missing(own), both, own)))
    spread = table.rearranged(given, row)
    spread.doubled |= table.doubled
    for shared, pair in sides.items():
        spread.titles[shared] = tuple(name for name in (shared, *pair) if name in table.titles)
    return spread
