"""The names that files give to kinds of traffic, and which of them each class answers to."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import some
from ..tables import cells, names
from ..tables.table import Table
from .companions import Companions

KINDS = {
    "car": {"car", "cars", "auto", "autos", "sov", "drive", "da", "passenger", "a", "p"},
    "hov": {"hov", "hov2", "hov3", "carpool"},
    "truck": {"truck", "trucks", "trk", "hgv", "lorry", "freight"},
    "bus": {"bus", "buses", "transit"},
    "walk": {"walk", "walking", "foot", "ped", "pedestrian"},
    "bike": {"bike", "bicycle", "cycle"},
    "": {"none", "rail", "railway", "tram", "aeroway", "ferry", "parking", "shoulder", "taxi"},
}
_MOTORS = {"motor", "motorized", "motorised", "vehicle", "vehicles", "motor_vehicle"}
_KNOWN = {"all"}.union(_MOTORS, *KINDS.values())
_NOT_TRAFFIC = KINDS["walk"] | KINDS["bike"] | KINDS["bus"] | KINDS[""]
_ANY_CAR = KINDS["car"] - {"sov", "da"}  # less the words for driving alone
_LETTERS = {"c": "car", "t": "transit", "w": "walk", "b": "bicycle"}  # AequilibraE's own modes
SEPARATORS = re.compile(r"[,;|+\s\[\]'\"]+")


class Traveller(NamedTuple):
    """A class, and the names that it has in the links if they are not its own."""

    name: str
    uses: tuple[str, ...] = ()

    @property
    def words(self) -> set[str]:
        return {names.plain(use) for use in self.uses or [self.name]}

    @property
    def kind(self) -> str:
        """A class with a name such as "low_income", or "all", drives cars."""
        parts = {part for word in self.words for part in word.split("_")}
        for kind in ("truck", "hov"):  # any part of the name tells, as in "heavy_truck"
            if parts & KINDS[kind]:
                return kind
        for kind in ("bus", "walk", "bike"):  # only the whole name: "near_transit" may drive
            if self.words & KINDS[kind]:
                return kind
        return "car"

    @property
    def drives(self) -> bool:
        return self.kind not in ("walk", "bike")


def by_uses(table: Table, companions: Companions, classes: Sequence[Traveller]) -> np.ndarray:
    """A mask, class by row, of those whose `allowed_uses` leave a class out."""
    written = table.read("allowed_uses").astype(cells.TEXT)
    blank = cells.to_words(written) == ""
    distinct = list(dict.fromkeys(written[~blank].tolist()))
    if not distinct:
        return np.zeros((len(classes), table.size), bool)
    uses, known, groups, classes = _listed(table, "allowed_uses", distinct, companions, classes)
    class_words = {word for each in classes for word in each.words}
    has_blanks = bool(blank.any())
    allowed = np.array([_admitted(each, uses, class_words, groups, has_blanks) for each in classes])

    # If nothing at all is open, the file has another name for the traffic, such as "truck".
    leave_open = not (allowed.any() or has_blanks)
    unknown_words = [each - (_NOT_TRAFFIC if leave_open else known) for each in uses]
    doubtful = [i for i, words in enumerate(unknown_words) if words and not allowed[:, i].any()]
    if doubtful:
        allowed[:, doubtful] = leave_open
        _warn_of_unknown(table, {word for i in doubtful for word in unknown_words[i]}, leave_open)

    index = {cell: i for i, cell in enumerate(distinct)}
    allowed = np.column_stack([allowed, np.ones(len(classes), bool)])  # a blank is open to all
    return ~allowed[:, [index.get(cell, -1) for cell in written.tolist()]]


def named_by(
    table: Table, column: str, companions: Companions, classes: Sequence[Traveller], letters: bool
) -> np.ndarray:
    """A mask, class by row, of the classes that a column says a rule is for. A blank is for all.

    With `letters`, it is certain that a letter is one of the tool's modes.
    """
    written = table.read(column).astype(cells.TEXT)
    blank = cells.to_words(written) == ""
    distinct = list(dict.fromkeys(written[~blank].tolist()))
    uses, known, _, spelt_out = _listed(table, column, distinct, companions, classes)
    defined = set(_vocabulary(companions)[1].values()).union(*uses) if column == "modes" else None
    taken = {word for each in spelt_out for word in (*each.words, names.plain(each.name))}
    called = [_called(each, taken, defined) for each in spelt_out]
    named = np.ones((len(classes), len(distinct) + 1), bool)  # the last is for a blank
    idle = []
    for i, (cell, words) in enumerate(zip(distinct, uses, strict=True)):
        named[:, i] = [bool(own & (words | {names.plain(cell)})) for own in called]
        # A table may well have rules for modes that the study leaves out, but not for such classes.
        is_other_mode = column == "modes" and words <= known and (letters or cell.lower() in known)
        if not (named[:, i].any() or is_other_mode):
            idle.append(cell)
    table.warn(
        cells.among(written, idle),
        "rule_for_no_class",
        f"{table.theirs[column]} is {some(map(repr, idle), 3)}, but the classes are "
        f"{some(each.name for each in classes)}, so the row was not applied. Declare that class, "
        "or say what a class is called here with its key uses.",
    )
    index = {cell: i for i, cell in enumerate(distinct)}
    return named[:, [index.get(cell, -1) for cell in written.tolist()]]


def _called(who: Traveller, taken: set[str], modes: set[str] | None) -> set[str]:
    """The words that mean a class in a rule. It has its kind's, but for those `taken` as names.

    Among a tool's `modes`, a motor vehicle that has none of its own goes as a car.
    """
    own = who.words | {"all"} | (_MOTORS if who.drives else set())
    if who.uses and modes is not None:
        return own
    own |= {names.plain(who.name)} | (KINDS[who.kind] - taken)
    if modes is not None and who.drives and not own & modes:
        own |= _ANY_CAR
    return own


class _Listed(NamedTuple):
    """What the distinct cells of a column of uses say."""

    uses: list[set[str]]  # for each cell
    known: set[str]  # every word that has a meaning
    groups: dict[str, set[str]]
    classes: Sequence[Traveller]  # with their letters spelt out, as the uses are


def _listed(
    table: Table,
    column: str,
    distinct: list[str],
    companions: Companions,
    classes: Sequence[Traveller],
) -> _Listed:
    groups, letters = _vocabulary(companions)
    class_words = {word for each in classes for word in each.words}
    known = _KNOWN.union(class_words, groups, letters.values(), *groups.values())
    lettered = (
        set() if column == "class" else _lettered(distinct, known, letters, table.theirs[column])
    )
    if lettered:
        letters |= _letters_of(classes)
        classes = [_spelt_out(each, letters) for each in classes]
    uses = []
    for cell in distinct:
        if cell in lettered:  # an unknown letter gains a space, so that "a" is not the word "a"
            uses.append({letters.get(letter, f"{letter} ") for letter in cell})
        else:
            uses.append(_expanded(SEPARATORS.split(cell.lower()), groups))
    return _Listed(uses, known, groups, classes)


def _letters_of(classes: Sequence[Traveller]) -> dict[str, str]:
    """The class that a letter stands for, where it is that class's use or its name."""
    by_use = {use: names.plain(each.name) for each in classes for use in each.uses}
    by_name = {each.name: each.name.lower() for each in classes}
    return {word: name for word, name in (by_use | by_name).items() if len(word) == 1}


def _spelt_out(who: Traveller, letters: Mapping[str, str]) -> Traveller:
    return who._replace(uses=tuple(letters.get(use, use) for use in who.uses))


def _warn_of_unknown(table: Table, words: set[str], left_open: bool) -> None:
    column = table.theirs["allowed_uses"]
    unknown = sorted({word.strip() for word in words})
    quoted = some(f"'{word}'" for word in unknown)
    table.reading.warn(
        "unknown_uses",
        f"{table.name}: {column} has {quoted}, which no class or group is named, so those rows "
        f"were {'left open' if left_open else 'closed'}. Say what a class is called there with "
        "its key uses.",
        file=table.name,
        column=column,
        uses=unknown,
        left_open=left_open,
    )


def _vocabulary(companions: Companions) -> tuple[dict[str, set[str]], dict[str, str]]:
    """The members of each group or use, and the mode that each letter stands for."""
    groups: dict[str, set[str]] = {}
    letters = dict(_LETTERS)
    for table in companions.uses():
        uses = [names.plain(use) for use in table.ids("use").tolist()]
        members = (_expanded(SEPARATORS.split(cell), {}) for cell in table.words("uses"))
        groups |= zip(uses, members, strict=True)
        if "mode_id" in table:
            letters |= zip(map(str, table.read("mode_id").tolist()), uses, strict=True)
    return groups, letters


def _lettered(
    held: list[str], known: set[str], letters: Mapping[str, str], column: str
) -> set[str]:
    """The cells such as "ctw" that give a letter for each mode, as AequilibraE's do."""
    parts = {word for cell in held for word in SEPARATORS.split(cell.lower()) if len(word) > 1}
    found = {cell for cell in held if cell.isalpha() and len(set(cell)) == len(cell)}
    spelt = all(set(cell) <= set(letters) for cell in found)
    likely = column == "modes" or spelt or any("c" in cell for cell in found)
    return found if likely and not parts & (known - {"all"}) else set()


def _expanded(words: Iterable[str], groups: Mapping[str, set[str]]) -> set[str]:
    """The words, with all the members of the groups among them."""
    found, new = set[str](), {names.plain(word) for word in words} - {""}
    while new:
        found |= new
        new = {member for word in new for member in groups.get(word, ())} - found
    return found


def _admitted(
    who: Traveller,
    uses: list[set[str]],
    every_class: set[str],
    groups: Mapping[str, set[str]],
    blanks: bool,
) -> list[bool]:
    """Whether each set of uses admits a class. With `blanks`, other links are open to all."""
    # Words for all traffic, unless the file defines them as groups of its own.
    general = {word for word in {"all", *_MOTORS} if not groups.get(word)}
    own = who.words | (general if who.drives else general & {"all"})
    if who.uses:  # the user has said what the class is called, so nothing is guessed
        return [bool(each & own) for each in uses]
    if "all" not in general:
        own.discard("all")
    if who.kind == "hov":
        # A class named "hov" answers to every occupancy, but "hov2" does not answer to "hov3".
        own |= _ANY_CAR | (KINDS["hov"] if "hov" in own else {"hov"})
    else:
        own |= KINDS[who.kind]
    admitted = [bool(each & own) for each in uses]
    is_ever_named = any(each & (own - general) for each in uses)
    if who.kind in ("truck", "bus") and not is_ever_named:
        # "auto" is then any motor vehicle, unless it is another class and this one has other roads.
        has_other_roads = any(admitted) or blanks
        cars = _ANY_CAR - every_class if has_other_roads else _ANY_CAR
        admitted = [bool(each & (own | cars)) for each in uses]
    return admitted
