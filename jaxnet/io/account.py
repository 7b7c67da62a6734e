"""What became of each column, with a warning for one that looks as if it should have counted."""

import re
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from ..errors import some
from .reading import ColumnUse
from .tables.cells import to_words
from .tables.names import plain
from .tables.table import Table


class Concern(NamedTuple):
    """Columns that may change a model's meaning."""

    words: str  # any of which is a whole word of the column's name
    idle: set[str]  # values that would change nothing
    remedy: str
    varied: bool = False  # whether it matters only if it has several values


_NOTHING = {"", "0", "false", "no", "none"}
LINKS = {
    "direction": Concern(
        "dir|direction|directed|undirected|one_?way|two_?way|bidirectional|both_ways|rev|reversed?"
        "|reversible|ab|ba",
        {""},
        "Give each direction a row, or name the dialect",
    ),
    "access": Concern(
        "access|allow(ed|s)?|uses|modes|restrict(ed|ions?)?|prohibit(ed|ions?)?|ban(ned|s)?|closed"
        "|closure|open|active|enabled|disabled|exclu(de|ded|sions?)|only|hov\\d?|permitted"
        "|no_(cars?|trucks?)|motor_?(car|vehicle)",
        {""},
        "Give allowed_uses, or name the column in a class's banned",
    ),
    "tolls": Concern(
        "tolls?\\w*|price|fare|fee|charge",
        _NOTHING,
        "Name it toll, or toll_<class> for one of the classes",
    ),
    "periods": Concern(
        "period|tod|time_day|timeday|plf\\d?|phf\\d?|peak|vdf_[a-z]+[2-9]",
        {"", "0", "1", "-1"},
        "Put the values for the period of the trips in the usual columns",
    ),
    "capacity": Concern(
        "([ap]m|md|nt|op|hr)?cap(acity)?([ap]m|md|nt|op|hr)?|pre_?load\\w*",
        _NOTHING,
        "If it is the one meant, name it capacity or preload",
    ),
    "times": Concern(
        "free_?flow_?time|ff_?time|fftt\\d?",
        _NOTHING,
        "If it is the one meant, name it free_flow_time",
    ),
    "delay": Concern(
        "penalty|turns?|vdf(?!_)|vdf_(function|name)|delay_function",
        _NOTHING,
        "Add it to free_flow_time, or give turns or delay",
    ),
}
TRIPS = {
    "periods": Concern(
        "period|tod|hour|time_of_day", set(), "Keep only the rows of one period", varied=True
    ),
    "classes": Concern(
        "modes?|(agent|vehicle|veh)_(type|class)", set(), "Name it class, or drop rows", varied=True
    ),
    "trips": Concern(
        "^(trips|demand|volume)_.+",
        _NOTHING,
        "To load it, declare a class for each such column",
    ),
}
NODES = {
    "centroids": Concern(
        "centroids?|is_zone|thr(ough|u)", _NOTHING, "Name it is_centroid, or set no_through"
    )
}
TURNS = {
    "bans": Concern(
        "ban(ned)?|prohibit(ed)?|allowed|restrict(ed|ion)", {""}, 'Write "banned" as the penalty'
    ),
    "capacity": Concern("cap|capacity", _NOTHING, "Turns have no capacity: give it a link"),
    "periods": Concern("period|tod|set", set(), "Keep only the rows of one period", varied=True),
}


def account_for(
    table: Table,
    concerns: dict[str, Concern],
    named: Container[str],
    harmless: str = "",
    weighty: str = "",
) -> None:
    """Record the columns used: those read, and those `named` by the study for a use of its own.

    `harmless` and `weighty` are patterns of names that a dialect knows better about.
    """

    def as_in_file(titles: list[str]) -> tuple[str, ...]:
        return tuple(name for title in titles for name in table.titles[title])

    read = table.used | {theirs for ours, theirs in table.theirs.items() if ours in named}
    used = [title for title in table.titles if title in read or title in named]
    unused = [title for title in table.titles if title not in used]
    table.reading.columns.append(ColumnUse(table.name, as_in_file(used), as_in_file(unused)))

    columns = {plain(title): column for title, column in table.given}
    unused = [title for title in unused if not re.fullmatch(harmless, title)]
    own = Concern(f"^({weighty})$", _NOTHING, "Work it into the usual columns")
    for subject, concern in (concerns | {"the model": own}).items():
        pattern = re.compile(rf"(?<![a-z])({concern.words})(?![a-z])")
        found = [t for t in unused if pattern.search(t) and _could_matter(columns[t], concern)]
        if found:
            unused = [title for title in unused if title not in found]
            it = "it changes" if len(found) == 1 else "they change"
            table.reading.warn(
                "unused_columns",
                f"{table.name}: nothing uses {some(as_in_file(found))}, "
                f"though it looks as if {it} {subject}. {concern.remedy}. If it means nothing "
                "here, rename or delete it.",
                file=table.name,
                columns=list(as_in_file(found)),
                subject=subject,
            )


def _could_matter(column: np.ndarray, concern: Concern) -> bool:
    held = set(to_words(column).tolist())
    return len(held) > 1 if concern.varied else not held <= concern.idle
