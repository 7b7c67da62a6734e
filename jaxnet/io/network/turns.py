"""Bans and penalties of turns, from tables by links or by nodes and from GMNS's movements."""

import re
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from ...errors import InputError, Message, some
from ..options import TableSource
from ..reading import Reading, count
from ..tables import cells, names
from ..tables.sheets import read_table
from ..tables.table import Table
from . import units
from .companions import Companions
from .dialects import Dialect
from .directions import Directed
from .uses import Traveller, by_uses

Turns = dict[tuple[int, int], float]  # by the positions of two links; inf for a ban
_BANS = {"banned", "ban", "prohibited", "forbidden", "inf", "infinity"}
_CUBE = ("from_node", "node", "to_node", "set", "penalty")


class Junctions:
    """The links that meet, found by what a table of turns may call them."""

    def __init__(self, links: Directed) -> None:
        self.start, self.end = (ends.astype(str).tolist() for ends in (links.start, links.end))
        self.named: dict[Hashable, list[int]] = {}  # a two-way row's id names both directions
        self.leaving: dict[str, list[int]] = {}
        called = zip(
            links.ids.astype(str).tolist(), links.written.astype(str).tolist(), strict=True
        )
        for link, ids in enumerate(called):
            for name in {*ids, (self.start[link], self.end[link])}:
                self.named.setdefault(name, []).append(link)
            self.leaving.setdefault(self.start[link], []).append(link)

    def turns(self, one: Hashable, other: Hashable, node: str = "") -> list[tuple[int, int]]:
        return [
            (a, b)
            for a in self.named.get(one, ())
            for b in self.named.get(other, ())
            if self.end[a] == self.start[b] and node in ("", self.end[a])
        ]


def read_turn_table(reading: Reading, source: TableSource) -> Table:
    if isinstance(source, Path) and source.suffix.lower() == ".pen":
        return _cube(reading, source)
    return read_table(reading, source, names.TURNS, "turns")


def _cube(reading: Reading, path: Path) -> Table:
    """Lines of three nodes, a set and a penalty, with comments after a semicolon."""
    text = re.sub(";.*", "", reading.text(path)).replace(",", " ")
    width, rows = len(_CUBE), {}
    for number, line in enumerate(text.split("\n"), 1):
        if fields := line.split()[:width]:
            rows[number] = fields + [""] * (width - len(fields))
    columns = np.array(list(rows.values()), cells.TEXT).reshape(-1, width).T
    table = Table(reading, str(path), _CUBE, list(columns), names.TURNS, np.array(list(rows)))
    table.fault(columns[-1] == "", "short_turn_line", "give three nodes, a set and a penalty.")
    if len(sets := set(table.words("set").tolist())) > 1:
        reading.warn(
            "several_turn_sets",
            f"{path} has the sets {some(sorted(sets))}, and all were applied. Keep only those for "
            "the period of the trips.",
            file=str(path),
            sets=sorted(sets),
        )
    return table


def read_turns(
    table: Table,
    links: Directed,
    dialect: Dialect,
    companions: Companions,
    classes: Sequence[Traveller],
    time_unit: str | None,
) -> Turns:
    junctions = Junctions(links)
    movements = table.theirs.get("from_link") == "ib_link_id"
    penalty = _penalties(table, movements, dialect, time_unit)
    rows, doubtful = _locate(table, junctions, (penalty == 0) & movements)
    if "allowed_uses" in table:
        barred = by_uses(table, companions, classes)
        penalty[barred.all(axis=0)] = np.inf
        partly = np.asarray(barred.any(axis=0) & ~barred.all(axis=0))
        if partly.any():
            table.warn(
                partly,
                "turn_for_some_classes",
                "the turn is for some classes only, but turns are the same "
                "for all, so it is open to all. To bar a class, give the turn a link of its own.",
            )
    turns: Turns = {}
    clash = np.zeros(table.size, bool)
    for row, (found, value) in enumerate(zip(rows, penalty.tolist(), strict=True)):
        for turn in found:
            clash[row] |= turns.get(turn, value) != value
            turns[turn] = min(turns.get(turn, value), value)  # GMNS has a row for each lane
    if not movements:
        table.fault(
            clash,
            "conflicting_turn_penalties",
            "the turn is listed above with another penalty. Keep one.",
        )
    else:
        turns = _with_omissions(table, turns, junctions, doubtful)
    bans = sum(value == np.inf for value in turns.values())
    slowed = sum(0 < value < np.inf for value in turns.values())
    table.reading.notes.append(
        f"{table.name} bans {count(bans, 'turn')}, and puts a penalty on {slowed:,}."
    )
    return turns


def _locate(
    table: Table, junctions: Junctions, free: np.ndarray
) -> tuple[list[list[tuple[int, int]]], set[int]]:
    """The turns that each row stands for: several, where links are parallel.

    A row that stands for none is a fault, unless it is a `free` movement. The links that such
    rows begin with come second.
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
    table.fault(~known & ~free, "turn_on_unknown_link", lacking)
    table.fault(
        known & lost & ~free,
        "turn_links_do_not_meet",
        "the first link does not end where the second begins. Check their order and their node.",
    )
    if (lost := lost & free).any():
        table.warn(
            lost,
            "movement_skipped",
            "no two links meet as the movement says, so it was skipped, and "
            "the turns that are not listed from its first link were left open.",
        )
    skipped = np.flatnonzero(lost).tolist()
    return rows, {link for row in skipped for link in junctions.named.get(first[row], ())}


def _penalties(
    table: Table, movements: bool, dialect: Dialect, time_unit: str | None
) -> np.ndarray:
    """In the model's time. GMNS leaves a free turn blank; TransCAD and Cube mark bans their way."""
    if "penalty" not in table:
        if not movements:
            table.require("penalty")
        return np.zeros(table.size)
    words = table.words("penalty")
    foreign = table.theirs.get("from_link", "from_id") == "from_id"
    banned = cells.among(words, _BANS | ({"", "-1"} if foreign else set()))
    penalty = table.numbers("penalty", 0.0 if movements else None, needed=~banned)
    if movements and (high := ~banned & (penalty >= dialect.bans_from)).any():
        banned |= high
        table.reading.notes.append(
            f"In {dialect.title}, a penalty of {dialect.bans_from:g} or more bans a turn."
        )
    stated = units.stated(table, "penalty", units.TIMES) or ("s" if movements else None)
    if stated and stated != (time_unit or "min"):
        if (penalty[~banned] > 0).any():
            assumed = "" if time_unit else ", which the links' times were taken to be in"
            table.reading.notes.append(
                f"{table.name}: penalties went from {stated} to {time_unit or 'min'}{assumed}."
            )
        penalty = penalty * units.TIMES[stated] / units.TIMES[time_unit or "min"]
    return np.where(banned, np.inf, penalty)


def _with_omissions(table: Table, turns: Turns, junctions: Junctions, doubtful: set[int]) -> Turns:
    """GMNS lists the movements that exist, so it bans a turn by leaving it out.

    A free movement is worth listing only for that reason. A link with none, but only penalties,
    keeps its other turns. Free movements are then dropped, to leave their nodes unexpanded.
    """
    listing = {one for (one, _), penalty in turns.items() if penalty == 0} - doubtful
    omitted = [
        (one, other)
        for one in sorted(listing)
        for other in junctions.leaving[junctions.end[one]]
        if (one, other) not in turns
    ]
    kept = {turn: penalty for turn, penalty in turns.items() if penalty > 0}
    if not kept and all(junctions.start[a] == junctions.end[b] for a, b in omitted):
        return {}  # no route has reason to make a U-turn
    if omitted:
        table.reading.notes.append(
            f"Where {table.name} lists free movements from a link, the turns that it leaves out "
            "are banned."
        )
    return kept | dict.fromkeys(omitted, np.inf)


def restricted_nodes(links: Directed) -> Turns:
    """DTALite lists with each link the nodes that may not come next."""
    table, turns = links.table, Turns()
    listed = table.words("restricted_turn_nodes")
    if not (listed != "").any():
        return turns
    junctions = Junctions(links)
    for link in np.flatnonzero(listed != "").tolist():
        for node in re.findall(r"[^;,\s]+", listed[link]):
            if node not in junctions.start and node not in junctions.end:
                raise InputError(
                    Message(
                        "unknown_restricted_node",
                        f"{table.where(np.arange(table.size) == link)}: restricted_turn_nodes has "
                        f"{node}, which no link touches. Correct the id.",
                        node=node,
                    )
                )
            after = junctions.named.get((junctions.end[link], node), ())
            turns |= {(link, other): np.inf for other in after}
    table.reading.notes.append(f"restricted_turn_nodes bans {count(len(turns), 'turn')}.")
    return turns
