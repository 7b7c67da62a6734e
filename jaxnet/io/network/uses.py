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
        kinds = (kind for kind in ("truck", "hov") if parts & KINDS[kind])
        whole = (kind for kind in ("bus", "walk", "bike") if self.words & KINDS[kind])
        return next(kinds, None) or next(whole, "car")


def by_uses(table: Table, companions: Companions, classes: Sequence[Traveller]) -> np.ndarray:
    """A mask, class by row, of those whose `allowed_uses` leave a class out."""
    written, column = table.read("allowed_uses").astype(cells.TEXT), table.theirs["allowed_uses"]
    blank = cells.to_words(written) == ""
    distinct = list(dict.fromkeys(written[~blank].tolist()))
    if not distinct:
        return np.zeros((len(classes), table.size), bool)
    groups, letters = _vocabulary(companions)
    own = set().union(*(each.words for each in classes))
    known = _KNOWN.union(own, groups, letters.values(), *groups.values())
    if lettered := _lettered(distinct, known, letters, column):
        letters |= {use: names.plain(e.name) for e in classes for use in e.uses if len(use) == 1}
        letters |= {each.name: each.name.lower() for each in classes if len(each.name) == 1}
        classes = [e._replace(uses=tuple(letters.get(use, use) for use in e.uses)) for e in classes]
    uses = [
        {letters.get(letter, f"{letter} ") for letter in cell}  # "a " is not the word "a"
        if cell in lettered
        else _expanded(SEPARATORS.split(cell.lower()), groups)
        for cell in distinct
    ]
    allowed = np.array([_admitted(each, uses, own, groups, bool(blank.any())) for each in classes])

    # If nothing at all is open, the file has another name for the traffic, such as "truck".
    guess = not (allowed.any() or blank.any())
    expected = (
        set().union(*(KINDS[kind] for kind in ("walk", "bike", "bus", ""))) if guess else known
    )
    strange = [each - expected for each in uses]
    if doubtful := [i for i, words in enumerate(strange) if words and not allowed[:, i].any()]:
        allowed[:, doubtful] = guess
        unknown = sorted({f"'{word.strip()}'" for i in doubtful for word in strange[i]})
        table.reading.warn(
            "unknown_uses",
            f"{table.name}: {column} has {some(unknown)}, which no class or group is named, so "
            f"those rows were {'left open' if guess else 'closed'}. Say what a class is called "
            "there with its key uses.",
            file=table.name,
            column=column,
            left_open=bool(guess),
        )
    index = {cell: i for i, cell in enumerate(distinct)}
    allowed = np.column_stack([allowed, np.ones(len(classes), bool)])  # a blank is open to all
    return ~allowed[:, [index.get(cell, -1) for cell in written.tolist()]]


def _vocabulary(companions: Companions) -> tuple[dict[str, set[str]], dict[str, str]]:
    """The members of each group or use, and the mode that each letter stands for."""
    groups: dict[str, set[str]] = {}
    letters = dict(_LETTERS)
    for name in ("use_definition", "modes", "use_group"):
        if table := companions.table(name, names.USES):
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
    loose = {word for word in {"all", *_MOTORS} if not groups.get(word)}
    own = who.words | (loose & {"all"} if who.kind in ("walk", "bike") else loose)
    if who.uses:
        return [bool(each & own) for each in uses]
    own -= {"all"} - loose
    if who.kind == "hov":
        own |= KINDS["car"] - {"sov", "da"} | (KINDS["hov"] if "hov" in own else {"hov"})
    else:
        own |= KINDS[who.kind]
    admitted = [bool(each & own) for each in uses]
    if who.kind in ("truck", "bus") and not any(each & (own - loose) for each in uses):
        # Where they are never named, "auto" is any motor vehicle, unless it is another class.
        cars = KINDS["car"] - {"sov", "da"} - (every_class if any(admitted) or blanks else set())
        admitted = [bool(each & (own | cars)) for each in uses]
    return admitted
