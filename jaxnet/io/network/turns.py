"""Bans and penalties of turns, from tables by links or by nodes and from GMNS's movements."""

import re
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import Message, some
from ..options import TableSource
from ..reading import Reading, count
from ..tables import cells, forms, units
from ..tables.names import plain
from ..tables.sheets import read_table
from ..tables.table import Table
from .companions import Companions
from .dialects import Dialect
from .junctions import Junctions, Turn, Turns
from .times import stated_unit
from .uses import Traveller, by_uses, named_by

_BANS = {"banned", "ban", "prohibited", "forbidden", "inf", "infinity"}
_CUBE = ("from_node", "node", "to_node", "set", "penalty")


class Context(NamedTuple):
    """What is needed to understand a table of turns."""

    junctions: Junctions
    dialect: Dialect
    companions: Companions
    classes: Sequence[Traveller]
    time_unit: str | None


def read_turn_table(reading: Reading, source: TableSource) -> Table:
    if isinstance(source, Path) and source.suffix.lower() == ".pen":
        return _cube(reading, source)
    return read_table(reading, source, forms.TURNS)


def _cube(reading: Reading, path: Path) -> Table:
    """Lines of three nodes, a set and a penalty, with comments after a semicolon."""
    text = re.sub(";.*", "", reading.text(path)).replace(",", " ")
    width, rows = len(_CUBE), {}
    for number, line in enumerate(text.split("\n"), 1):
        if fields := line.split()[:width]:
            rows[number] = fields + [""] * (width - len(fields))
    columns = np.array(list(rows.values()), cells.TEXT).reshape(-1, width).T
    table = Table(reading, str(path), _CUBE, list(columns), forms.TURNS, np.array(list(rows)))
    table.fault(columns[-1] == "", "short_turn_line", "give three nodes, a set and a penalty.")
    if len(sets := set(table.words("set").tolist())) > 1:
        reading.warn(
            "several_turn_sets",
            f"{path} has the sets {some(sorted(sets))}, and all were applied. Keep only those for "
            "the period of the trips.",
            file=str(path),
            sets=sorted(sets),
        )
    return table.opened()


def is_movements(table: Table) -> bool:
    """Whether it is GMNS's `movement.csv`."""
    return table.theirs.get("from_link") == "ib_link_id"


def read_turns(table: Table, context: Context) -> list[Turns]:
    """The turns that the table lists, for each class."""
    movements = is_movements(table)
    penalty = _by_class(table, context)
    applies = ~np.isnan(penalty)
    is_free_movement = movements & (np.nan_to_num(penalty) == 0).all(axis=0)
    rows, doubtful = _locate(table, context.junctions, applies.any(axis=0), is_free_movement)
    for_some = np.zeros(table.size, bool)
    for column in _columns_of_classes(table):
        for_some |= table.words(column) != ""
    by_class, clashes = [], []
    for own, is_its in zip(penalty.tolist(), applies, strict=True):
        general, general_clashes = _least(rows, own, is_its & ~for_some)
        particular, particular_clashes = _least(rows, own, is_its & for_some)
        by_class.append(general | particular)
        clashes += general_clashes + particular_clashes
    if not movements:  # GMNS has a row for each lane
        words = "the turn is listed above with another penalty. Keep one."
        table.fault(np.isin(np.arange(table.size), clashes), "conflicting_turn_penalties", words)
    elif context.dialect.bans_from is None:
        omitted = _omitted(table, by_class, context.junctions, doubtful)
        by_class = [dict.fromkeys(omitted, np.inf) | turns for turns in by_class]
    return by_class


def restricts(by_class: list[Turns]) -> bool:
    """Whether any turn is banned or slow. If none is, no route has reason to make a U-turn."""
    return any(penalty > 0 for turns in by_class for penalty in turns.values())


def _least(
    rows: list[list[Turn]], penalty: list[float], used: np.ndarray
) -> tuple[Turns, list[int]]:
    """Each turn's least penalty in the rows `used`, and the rows that differ from one above."""
    turns: Turns = {}
    clashes = []
    for row in np.flatnonzero(used).tolist():
        for turn in rows[row]:
            earlier = turns.get(turn, penalty[row])
            if earlier != penalty[row]:
                clashes.append(row)
            turns[turn] = min(earlier, penalty[row])
    return turns, clashes


def _by_class(table: Table, context: Context) -> np.ndarray:
    """Penalties, class by row. They are NaN where the row is not for the class."""
    classes, companions = context.classes, context.companions
    columns = [f"penalty_{plain(each.name)}" for each in classes]
    given = np.array([table.words(column) != "" for column in columns])
    # Beside a class's own penalty, a blank `penalty` means that the others turn freely.
    has_common = (table.words("penalty") != "") | ~given.any(axis=0)
    common = _penalties(table, "penalty", context, has_common)
    penalty = np.tile(np.where(has_common, common, 0), (len(classes), 1))
    for own, column, rows in zip(penalty, columns, given, strict=True):
        if rows.any():
            own[rows] = _penalties(table, column, context, rows)[rows]
    if "allowed_uses" in table:  # who may make the turn
        penalty[by_uses(table, companions, classes)] = np.inf
    for column in _columns_of_classes(table):
        penalty[~named_by(table, column, companions, classes, context.dialect.lettered)] = np.nan
    return penalty


def _columns_of_classes(table: Table) -> list[str]:
    """Those that say whom a row is for. A turn's `class` may instead be left or right."""
    present = [column for column in ("class", "modes") if column in table]
    return [
        c for c in present if not all(re.fullmatch(forms.KINDS_OF_TURN, w) for w in table.words(c))
    ]


def _penalties(table: Table, column: str, context: Context, needed: np.ndarray) -> np.ndarray:
    """In the model's time. GMNS leaves a free turn blank; TransCAD and tables by nodes a ban."""
    movements = is_movements(table)
    if column not in table and (movements or not needed.any()):
        return np.zeros(table.size)
    table.require(column)
    blank_bans = "from_link" not in table or table.theirs["from_link"] == "from_id"
    banned = cells.among(table.words(column), _BANS | ({"", "-1"} if blank_bans else set()))
    penalty = table.numbers(column, 0.0 if movements else None, needed=~banned & needed)
    penalty[banned] = np.inf
    stated = stated_unit(table, column, units.TIMES) or stated_unit(table, "penalty", units.TIMES)
    wanted = context.time_unit or "min"
    if movements and stated is None and context.dialect.bans_from is not None:
        return _bans_alone(table, penalty, context.dialect.bans_from, context.dialect.title)
    stated = stated or ("s" if movements else wanted)
    if stated != wanted and (penalty[~banned] > 0).any():
        assumed = "" if context.time_unit else ", which the links' times were taken to be in"
        table.reading.notes.append(
            f"{table.name}: penalties went from {stated} to {wanted}{assumed}."
        )
    return penalty * units.TIMES[stated] / units.TIMES[wanted]


def _bans_alone(table: Table, penalty: np.ndarray, least: float, dialect: str) -> np.ndarray:
    """TAPLite reads a high penalty as a ban, and ignores the rest."""
    banned = penalty >= least
    rule = f"{dialect}, a penalty of {least:g} or more bans a turn"
    if banned.any():
        table.reading.notes.append(f"In {rule}.")
    table.warn(
        ~banned & (penalty > 0),
        "small_penalty_ignored",
        f"the penalty was ignored. In {rule}, and a smaller one does nothing. To count penalties "
        'as time, head the column "penalty (s)" or "penalty (min)".',
    )
    return np.where(banned, np.inf, 0.0)


def _locate(
    table: Table, junctions: Junctions, applies: np.ndarray, is_free: np.ndarray
) -> tuple[list[list[Turn]], set[int]]:
    """The turns that each row stands for: several, where links are parallel.

    A row that `applies` to some class and stands for no turn is a fault, unless it `is_free`. Then
    it is skipped. The second result is the incoming links of the rows that were skipped.
    """

    def ids(column: str) -> list[str]:
        return table.ids(column).astype(str).tolist()

    # A link is called by its id, or else by its pair of nodes.
    first: Sequence[Hashable]
    second: Sequence[Hashable]
    at = [""] * table.size
    if "from_node" in table and "from_link" not in table:
        table.require("node", "to_node")
        before, node, after = ids("from_node"), ids("node"), ids("to_node")
        first = list(zip(before, node, strict=True))
        second = list(zip(node, after, strict=True))
        lacking = "no link joins those nodes. Correct their ids or order."
    else:
        table.require("from_link", "to_link")
        first, second = ids("from_link"), ids("to_link")
        lacking = "there is no such link. Correct its id."
        if "node" in table:
            at = table.ids("node", optional=True).astype(str).tolist()
    table.label = lambda row: f"{first[row]} → {second[row]}".replace("'", "")
    rows = [junctions.turns(*row) for row in zip(first, second, at, strict=True)]
    known = np.array([name in junctions.named for name in first], bool)
    known &= np.array([name in junctions.named for name in second], bool)
    lost = np.array([not found for found in rows], bool)
    table.fault(~known & applies & ~is_free, "turn_on_unknown_link", lacking)
    table.fault(
        known & lost & applies & ~is_free,
        "turn_links_do_not_meet",
        "the first link does not end where the second begins. Check their order and their node.",
    )
    skipped = lost & applies & is_free
    table.warn(
        skipped,
        "movement_skipped",
        "no two links meet as the movement says, so it was skipped, and the turns that are not "
        "listed from its first link were left open.",
    )
    return rows, {a for row in np.flatnonzero(skipped) for a in junctions.named.get(first[row], ())}


def _omitted(
    table: Table, by_class: list[Turns], junctions: Junctions, doubtful: set[int]
) -> list[Turn]:
    """GMNS lists the movements that exist, so it bans a turn by leaving it out.

    A free movement is worth listing only for that reason. A link with none, but only penalties,
    keeps its other turns.
    """
    listed = {turn for turns in by_class for turn in turns}
    free = {one for turns in by_class for (one, _), penalty in turns.items() if penalty == 0}
    omitted = [
        (one, other)
        for one in sorted(free - doubtful)
        for other in junctions.leaving[junctions.end[one]]
        if (one, other) not in listed
    ]
    if not restricts(by_class) and all(map(junctions.is_u_turn, omitted)):
        return []
    if omitted:
        table.reading.notes.append(
            f"Where {table.name} lists free movements from a link, the turns that it leaves out "
            "are banned."
        )
    return omitted


def summary(name: str, by_class: list[Turns]) -> Message:
    """A note of how many turns a table restricts."""
    turns = {turn for each in by_class for turn, penalty in each.items() if penalty > 0}
    penalties = np.array([[each.get(turn, 0) for turn in turns] for each in by_class])
    bans = int(np.isinf(penalties).any(axis=0).sum())
    words = f"{name} bans {count(bans, 'turn')}, and puts a penalty on {len(turns) - bans:,}."
    if own := int((penalties != penalties[:1]).any(axis=0).sum()):
        words += f" For {own:,} of them, the rule differs by class."
    return Message("turns_read", words, file=name, bans=bans, penalties=len(turns) - bans)
