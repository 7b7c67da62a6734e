"""A table of link counts, set on a model's links."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import cast

import numpy as np

from ..calibration.counts import ALL_CLASSES, Counts
from ..errors import InputError, Message, nearest, some
from ..model.model import Model
from ..network.ids import positions
from ..network.links import Network
from .options import TableSource
from .reading import Reading
from .tables import names
from .tables.sheets import read_table
from .tables.table import Table

COUNTS = {name: names.LINKS[name] for name in ("link", "from", "to")} | {
    "count": "counts link_count traffic_count observed observed_count obs_count observed_volume "
    "obs_volume observed_flow counted volume flow vehicles",
    "class": "user_class class_name vehicle_class",
    "held_out": "hold_out",
}
_MATTERS = re.compile(r"dir|two_?way|both|period|hour|weight|mode|type|valid|^(ab|ba)_|_(ab|ba)$")
_UNKNOWN = -2


def read_counts(reading: Reading, source: object, model: Model) -> Counts:
    """From a file, a data frame, a dict of columns, or `{link or (from, to): count}`."""
    table = read_table(reading, _tabular(source), COUNTS, "counts")
    table.require("count")
    if not table.size:
        raise InputError(
            Message(
                "no_counts",
                f"{table.name} has no counts. Give a row for each counted link.",
                file=table.name,
            )
        )
    link, travel_class = _links(table, model.network), _classes(table, model.class_names)
    count = table.numbers("count", np.nan)
    blank = np.isnan(count)
    if blank.all():
        raise InputError(
            Message(
                "only_blank_counts",
                f"{table.name} has only blank counts. Give a number for each.",
                file=table.name,
            )
        )
    if blank.any():
        table.warn(blank, "blank_count", "count is blank, so the row was left out.")

    known = ~blank & (link >= 0) & (travel_class != _UNKNOWN)
    key = np.where(known, link * (len(model.class_names) + 1) + travel_class + 1, -1)
    _, index, repeats = np.unique(key, return_inverse=True, return_counts=True)
    twice = known & (repeats[index] > 1)
    table.fault(
        twice,
        "link_counted_twice",
        f"link {some(dict.fromkeys(model.network.link_ids[link[twice]]))} is counted more than "
        "once. Keep one row: the mean of several days, or the sum of the lanes.",
    )
    held_out = table.flags("held_out", blank=False) if "held_out" in table else None
    _account(table)
    return Counts(
        link[known],
        travel_class[known],
        count[known],
        None if held_out is None else held_out[known],
    )


def _tabular(source: object) -> TableSource:
    """A path or a table. What is neither is passed on, for `read_table` to refuse."""
    if isinstance(source, str | os.PathLike):
        return Path(source)
    if not isinstance(source, Mapping) or any(np.ndim(value) for value in source.values()):
        return cast(TableSource, source)
    if source and all(isinstance(key, tuple) and len(key) == 2 for key in source):
        start, end = zip(*source, strict=True)
        return {"from": start, "to": end, "count": [*source.values()]}
    return {"link": [*source], "count": [*source.values()]}


def _links(table: Table, network: Network) -> np.ndarray:
    """Each row's link, by its id or else its ends; -1 where that fails."""
    has_ends = "from" in table and "to" in table
    if "link" not in table and not has_ends:
        raise InputError(
            Message(
                "counts_name_no_links",
                f"{table.name} has no column 'link', nor both 'from' and 'to'. It has "
                f"{some(table.columns, 12)}. Add or rename a column.",
                file=table.name,
            )
        )
    link, unnamed = np.full(table.size, -1), np.ones(table.size, bool)
    if "link" in table:
        ids = table.ids("link", optional=has_ends)
        link, unnamed = positions(ids, network.link_ids), ids.astype(str) == ""
        remedy = f"Use the ids of the links: {some(network.link_ids, 3)}."
        table.fault(
            (link < 0) & ~unnamed,
            "unknown_counted_link",
            f"The network has no such link. {remedy}",
            "link",
        )
    if not has_ends:
        _warn_of_two_ways(table, link, network)
        return link

    layout, n = network.layout, network.n_nodes
    start, end = (table.ids(name, optional="link" in table) for name in ("from", "to"))
    tail, head = positions(start, layout.node_ids), positions(end, layout.node_ids)
    # One number stands for each pair of nodes: `keys` by link, and `key` by row.
    keys = layout.tail * n + layout.head
    key = np.where((tail < 0) | (head < 0), -1, tail * n + head)
    stated = (start.astype(str) != "") | (end.astype(str) != "")
    table.label = lambda row: f"{start[row]} → {end[row]}"
    table.fault(
        (link >= 0) & stated & (keys[link] != key),
        "counted_link_has_other_ends",
        "That link does not run between those nodes, in that direction. Correct the row, or "
        "rename the column if it holds the counter's id and not the link's.",
        "link" if "link" in table else None,
    )
    found = positions(key, keys)
    table.fault(
        unnamed & (found < 0),
        "counted_nodes_not_joined",
        "no link runs from the first node to the second. Check the ids and the direction.",
    )
    distinct, repeats = np.unique(keys, return_counts=True)
    parallel = unnamed & np.isin(key, distinct[repeats > 1])
    table.fault(
        parallel,
        "counted_link_ambiguous",
        f"several links join those nodes ({some(network.link_ids[np.isin(keys, key[parallel])])}). "
        "Say which was counted in a column 'link'.",
    )
    return np.where(unnamed & ~parallel, found, link)


def _warn_of_two_ways(table: Table, link: np.ndarray, network: Network) -> None:
    """The id of a two-way road's row names one direction, which the counts' maker may not know."""
    ids = network.link_ids.astype(str)
    back = positions(np.char.add(ids, "_back"), network.link_ids)
    two_way = (link >= 0) & (back[link] >= 0)
    if two_way.any() and not np.isin(link, back[back >= 0]).any():
        first = ids[link[two_way][0]]
        table.warn(
            two_way,
            "count_on_two_way_road",
            f"the road is two-way, and the count was taken to be of its "
            f"first direction alone. If it is of both, divide it between '{first}' and "
            f"'{first}_back', and so on.",
        )


def _classes(table: Table, classes: tuple[str, ...]) -> np.ndarray:
    known = dict.fromkeys(["", "all", "total"], ALL_CLASSES)
    if len(classes) > 1 or classes[0] != "all":
        known |= {name.lower(): m for m, name in enumerate(classes)}
    words = table.words("class").tolist()
    found = np.array([known.get(word, _UNKNOWN) for word in words])
    if (stray := found == _UNKNOWN).any():
        hint = nearest(words[stray.argmax()], classes)
        table.fault(
            stray,
            "unknown_counted_class",
            f"There is no such class. {hint} A blank counts them all.",
            "class",
        )
    return found


def _account(table: Table) -> None:
    """Say which columns were not used, and warn of those that could change what a count means."""
    theirs, reading = table.theirs, table.reading
    if theirs["count"] != "count":
        reading.notes.append(f"The counts are the column '{theirs['count']}' of {table.name}.")
    unused = [name for name in table.columns if name not in {*theirs, *theirs.values()}]
    if matter := [name for name in unused if _MATTERS.search(name)]:
        reading.warn(
            "unused_count_columns",
            f"{table.name}: the columns {some(matter)} were not used. Each row was taken to count "
            "one direction of a link, over the period of the trips.",
            file=table.name,
            columns=matter,
        )
    if rest := [name for name in unused if name not in matter]:
        reading.notes.append(f"{table.name}: the columns {some(rest)} were not used.")
