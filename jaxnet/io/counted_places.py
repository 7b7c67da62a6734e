"""Where each count was taken: on a link, on a turn, or on several links together."""

import re

import numpy as np

from ..calibration.counts import NO_TURN
from ..errors import InputError, Message, some
from ..network.ids import positions
from ..network.links import Network
from ..network.turns import find_turns
from .network.directions import one_sided
from .tables import cells
from .tables.keys import counts_rows
from .tables.table import Table

# The parts that a count adds up: each a link's position, and that of the link that it turns into
# or else `NO_TURN`. It is empty where the row is at fault.
Place = tuple[tuple[int, int], ...]

_ID = re.compile(r"[^+\s;,|]+")  # in a list of links


def read_places(table: Table, network: Network) -> list[Place]:
    ways = [("link",), ("from", "to"), ("from_link", "to_link")]
    if not any(all(column in table for column in way) for way in ways):
        words = (
            f"{table.name} has no column 'link', nor both 'from' and 'to'. It has {table.header}. "
            "Add or rename a column."
        )
        raise InputError(Message("counts_name_no_links", words, file=table.name))
    is_turn, turns = _turns(table, network)
    links, named = _by_id(table, network, ~is_turn)
    has_ends = (table.texts("from") != "") & (table.texts("to") != "")
    _warn_of_ids(
        table, network, [[] if ends else ids for ids, ends in zip(links, has_ends, strict=True)]
    )
    if "from" in table and "to" in table:
        links = _by_ends(table, network, links, named, ~is_turn)
    on_links = (tuple((link, NO_TURN) for link in each) for each in links)
    return [turn or other for turn, other in zip(turns, on_links, strict=True)]


def name_of(place: Place, network: Network) -> int | str:
    """A link's own id, and words such as "7+8" and "7→9" for anything else."""
    ids = network.link_ids
    if len(place) == 1 and place[0][1] == NO_TURN:
        return ids.item(place[0][0])
    return "+".join(f"{ids[a]}" if b == NO_TURN else f"{ids[a]}→{ids[b]}" for a, b in place)


def _by_id(table: Table, network: Network, rows: np.ndarray) -> tuple[list[list[int]], np.ndarray]:
    """The links that each of the `rows` names by id, and a mask of those that name any."""
    written = table.texts("link")
    named = rows & (written != "")
    if "from" not in table or "to" not in table:
        table.fault(rows & ~named, "count_without_link", "link is blank. Give an id.")
    single = positions(written, network.link_ids)
    links = [[link] if link >= 0 else [] for link in np.where(named, single, -1).tolist()]
    for row in np.flatnonzero(named & (single < 0)):
        found = positions(cells.to_ids(cells.to_text(_ID.findall(written[row]))), network.link_ids)
        links[row] = sorted(set(found.tolist())) if (found >= 0).all() else []
    table.fault(
        named & np.array([not each for each in links]),
        "unknown_counted_link",
        f"The network has no such link. Use the ids of the links: {some(network.link_ids, 3)}.",
        "link",
    )
    return links, named


def _by_ends(
    table: Table, network: Network, by_id: list[list[int]], named: np.ndarray, rows: np.ndarray
) -> list[list[int]]:
    """The links of those `rows` that are not `named`. Those that are must agree with their ends."""
    start, end = (table.texts(name) for name in ("from", "to"))
    joining = _joining(network, start, end)
    stated = (start != "") | (end != "")
    table.label = lambda row: f"{start[row]} → {end[row]}"
    differ = [
        bool(ids) and not set(ids) <= set(own) for ids, own in zip(by_id, joining, strict=True)
    ]
    table.fault(
        stated & np.array(differ),
        "counted_link_has_other_ends",
        "That link does not run between those nodes, in that direction. Correct the row, or "
        "rename the column if it holds the counter's id and not the link's.",
        "link" if "link" in table else None,
    )
    n_joining = np.array([len(each) for each in joining])
    table.fault(
        rows & ~named & (n_joining == 0),
        "counted_nodes_not_joined",
        "no link runs from the first node to the second. Check the ids and the direction.",
    )
    parallel = rows & ~named & (n_joining > 1)
    several = [link for row in np.flatnonzero(parallel) for link in joining[row]]
    table.fault(
        parallel,
        "counted_link_ambiguous",
        f"several links join those nodes ({some(network.link_ids[several])}). Say which was "
        "counted in a column 'link', or which together, as in \"a+b\".",
    )
    takes_ends = rows & ~named & (n_joining == 1)
    return [joining[row] if takes_ends[row] else by_id[row] for row in range(table.size)]


def _joining(network: Network, start: np.ndarray, end: np.ndarray) -> list[list[int]]:
    """For each pair of nodes' ids, the links from the first to the second."""
    layout = network.layout
    between: dict[tuple[int, int], list[int]] = {}
    for link, ends in enumerate(zip(layout.tail.tolist(), layout.head.tolist(), strict=True)):
        between.setdefault(ends, []).append(link)
    tail, head = (positions(ids, layout.node_ids).tolist() for ids in (start, end))
    return [between.get(ends, []) for ends in zip(tail, head, strict=True)]


def _turns(table: Table, network: Network) -> tuple[np.ndarray, list[Place]]:
    """A mask of the rows that count a turn, by its nodes or its links, and their places."""
    layout = network.layout
    # A column `via` that holds no node names a street, and is told as unused.
    written = cells.to_ids(table.columns["via"]) if "via" in table else np.empty(0)
    has_nodes = (positions(written, layout.node_ids) >= 0).any() or "link" not in table
    via = table.texts("via") if has_nodes else np.full(table.size, "")
    first, second = (table.texts(name) for name in ("from_link", "to_link"))
    by_links = (first != "") | (second != "")
    is_turn = by_links | (via != "")
    places: list[Place] = [() for _ in range(table.size)]
    if not is_turn.any():
        return is_turn, places
    entering = _joining(network, table.texts("from"), via)
    leaving = _joining(network, via, table.texts("to"))
    for row in np.flatnonzero(by_links):
        entering[row], leaving[row] = (_sides(network, ids[row]) for ids in (first, second))
    lost, barred = np.zeros((2, table.size), bool)
    for row in np.flatnonzero(is_turn):
        meeting = [
            (a, b) for a in entering[row] for b in leaving[row] if layout.head[a] == layout.tail[b]
        ]
        turns = np.array(meeting, int).reshape(-1, 2)
        allowed = layout.through[layout.head[turns[:, 0]]] & (
            find_turns(turns, layout.banned_turns) < 0
        )
        places[row] = tuple(map(tuple, turns[allowed].tolist()))
        lost[row], barred[row] = not meeting, bool(meeting) and not allowed.any()
    table.fault(
        lost,
        "counted_turn_not_found",
        "no two links make that turn. Check the ids and their order.",
    )
    table.fault(
        barred,
        "counted_turn_banned",
        "the turn is banned, or its node may not be passed. Correct the count or the network.",
    )
    return is_turn, places


def _sides(network: Network, link: str) -> list[int]:
    """A link, and the other direction if it is a two-way road. Only one of them meets the next."""
    found = positions([link, f"{link}_back"], network.link_ids)
    return found[found >= 0].tolist()


def _warn_of_ids(table: Table, network: Network, links: list[list[int]]) -> None:
    """With no nodes to check them by, ids can name other links than were meant."""
    counted = np.array([link for each in links for link in each], int)
    if len(halves := one_sided(network.link_ids, counted)):
        first = network.link_ids[halves[0]]
        table.warn(
            np.array([bool(set(each) & set(halves.tolist())) for each in links]),
            "count_on_two_way_road",
            "the road is two-way, and the count was taken to be of its first direction alone. The "
            f"two are '{first}' and '{first}_back', and a count of both is of "
            f"'{first}+{first}_back'.",
        )
    is_weak = table.theirs.get("link") == "id" and 0 < len(counted) < network.n_links
    if is_weak and counts_rows(table.ids("link", optional=True)):
        table.reading.warn(
            "counts_joined_on_row_number",
            f"{table.name} was joined to the links by its column id, which only counts its rows. "
            "Name the column that has the links' ids link.",
            file=table.name,
        )
