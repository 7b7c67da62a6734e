"""Signs of a slip in the links' ids and ends."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from ..errors import Message, some
from ..io.network.directions import SAME_SIZE, one_sided, opposed_rows
from ..io.tables.cells import lookalikes, to_ids
from ..io.tables.keys import counts_rows
from ..network.ids import positions
from ..network.links import Network
from .paths import adjacency
from .roads import Roads

_GROUPS_TOLD = 8  # of ids that look alike
_STUBS = 0.01  # the share of a real network's links that may lead nowhere, as at its edge
_AN_ID = r"(.+_|link|edge|seg|[fg]|object)?(id|no|nr|num|number)"
_LISTS_OF_LINKS = ("links", "banned", "select_link")  # in a study's settings


def lookalike_ids(roads: Roads) -> Iterator[Message]:
    """`WEST` for `west` makes a new node, and so cuts a road without any fault."""
    layout, network, rows = roads.layout, roads.inputs.network, slice(roads.table.size)
    # For each kind of id: all of them, and the columns by link that hold them.
    kinds = {
        "nodes": (layout.node_ids, [network.from_node, network.to_node]),
        "links": (layout.link_ids, [layout.link_ids]),
        "modes": (layout.mode, [layout.mode]),
    }
    for kind, (ids, columns) in kinds.items():
        if ids.dtype != object:
            continue
        for group in lookalikes(ids.tolist())[:_GROUPS_TOLD]:
            uses = [np.any([column[rows] == name for column in columns], axis=0) for name in group]
            yield roads.table.about(
                min(uses, key=np.sum),  # the rarest spelling is the likeliest slip
                "lookalike_ids",
                f"{' and '.join(map(repr, group))} were read "
                f"as different {kind}, but differ only in case, spacing or punctuation. If they "
                "are one, spell them alike.",
                kind=kind,
                ids=list(group),
            )


def dead_links(roads: Roads) -> Iterator[Message]:
    """Links that lie on no route from a zone to a zone. A few between listed nodes get a note."""
    inputs, layout, table = roads.inputs, roads.layout, roads.table
    open_ = ~inputs.links.closed
    from_a_zone = _reached(roads.is_zone, layout.tail[open_], layout.head[open_])
    to_a_zone = _reached(roads.is_zone, layout.head[open_], layout.tail[open_])
    dead = (open_ & ~(from_a_zone[layout.tail] & to_a_zone[layout.head]))[: table.size]
    if not (roads.is_zone.any() and dead.any()):
        return
    message = table.about(
        dead,
        "unreachable_link",
        "no trip can use the link, as no route leads to it from a zone, or from it to a zone. "
        "Check the ids of its nodes, and its direction.",
    )
    ends = np.r_[inputs.links.directed.start[dead], inputs.links.directed.end[dead]]
    are_listed = inputs.nodes is not None and (positions(ends, inputs.nodes.ids("node")) >= 0).all()
    if dead.mean() <= _STUBS and (are_listed or inputs.file.tags is not None):
        table.reading.notes.append(message)
    else:
        yield message


def _reached(start: np.ndarray, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """A mask of the nodes that a route leads to from those in the mask `start`."""
    seen = start.copy()
    for _ in range(200):  # enough for most networks, which saves importing SciPy
        if not len(new := head[seen[tail] & ~seen[head]]):
            return seen
        seen[new] = True
    from scipy.sparse import csgraph

    graph = adjacency(tail, head, 1.0, len(seen))
    return np.isfinite(csgraph.dijkstra(graph, indices=np.flatnonzero(seen), min_only=True))


def listed_both_ways(roads: Roads) -> Iterator[Message]:
    """Two-way rows that each have a two-way row for the way back."""
    table, directed = roads.table, roads.inputs.links.directed
    is_two_way = (np.bincount(directed.row)[directed.row] > 1) & ~directed.backward
    if not is_two_way.any():
        return
    _, doubled = opposed_rows(table, directed.start, directed.end, is_two_way, is_two_way)
    if doubled.any():
        columns = ("directed", *roads.inputs.file.dialect.direction)
        column = next((name for name in columns if name in table), "its column of directions")
        words = (
            f"{column} makes the row two-way, but the way back has a two-way row too, so the road "
            "and its capacity are there twice. If each row is one direction, mark them one-way."
        )
        yield table.about(doubled, "listed_both_ways", words)


def listed_twice(roads: Roads) -> Iterator[Message]:
    """Rows that run the same way between the same nodes, and are alike in all that is used."""
    links, layout, table = roads.inputs.links, roads.layout, roads.table
    rows = slice(table.size)
    ends = layout.tail[rows].astype(np.int64) * len(layout.node_ids) + layout.head[rows]
    ends = 2 * ends + links.directed.backward
    _, index, n_parallel = np.unique(ends, return_inverse=True, return_counts=True)
    parallel = np.flatnonzero((n_parallel[index] > 1) & roads.is_open)
    if not len(parallel):
        return
    sizes = np.array(
        [roads.values(name)[parallel] for name in ("free_flow_time", "length", "capacity")]
    )
    told_apart = [ends, *links.toll, *links.banned, *links.congestion.by_link.values()]
    told_apart += [
        table.columns[name] for name in ("mode", "allowed_uses", "geometry") if name in table
    ]
    kind = np.array([np.unique(each[parallel], return_inverse=True)[1] for each in told_apart])
    order = np.lexsort([*sizes, *kind])  # so that a copy comes next to its original
    kind, sizes = kind[:, order], sizes[:, order]
    is_copy = (kind[:, 1:] == kind[:, :-1]).all(axis=0)
    is_copy &= np.isclose(sizes[:, 1:], sizes[:, :-1], SAME_SIZE / 2, 0).all(axis=0)
    if len(twice := np.union1d(order[1:][is_copy], order[:-1][is_copy])):
        words = (
            "these links have the same ends, time and capacity, as if a road were listed twice, "
            "which doubles its capacity. Delete the copies, or else join them as one link."
        )
        yield table.about(parallel[twice], "listed_twice", words)


def ids_beside_row_numbers(roads: Roads) -> Iterator[Message]:
    """Links known by their rows, where another column gives some of those ids to others."""
    table, directed = roads.table, roads.inputs.links.directed
    n_rows = int(directed.row.max()) + 1
    written = directed.written[:n_rows]
    if table.theirs.get("link", "id") != "id" or not counts_rows(written):
        return
    for title in table.titles.keys() - {*table.theirs.values(), *table.used}:
        if re.fullmatch(_AN_ID, title):
            ids = to_ids(table.columns[title][:n_rows], table.decimal)
            at = positions(ids, written)
            is_key = len(np.unique(ids)) == n_rows and not counts_rows(ids)
            if is_key and ((at >= 0) & (at != np.arange(n_rows))).any():
                words = (
                    f"{table.name}: links are known by the numbers of their rows, though {title} "
                    "looks like their id, so a ban, a turn or a count may name another link than "
                    "was meant. Name the column of ids link."
                )
                yield Message("links_known_by_row", words, file=table.name, column=title)


def one_sided_choices(network: Network, settings: Mapping[str, object]) -> Iterator[Message]:
    """Lists of links in a study that name a two-way road, and so get one direction of it."""
    if network.link_ids.dtype != object:
        return
    for key, ids in _lists_of_links(settings):
        chosen = positions(ids, network.link_ids)
        if halves := network.link_ids[one_sided(network.link_ids, chosen[chosen >= 0])].tolist():
            words = (
                f"{key} names the two-way road {some(halves)}, but gets only its first direction. "
                f"If both are meant, add {some(f'{name}_back' for name in halves)}."
            )
            yield Message("one_side_of_a_road", words, key=key, links=halves)


def _lists_of_links(value: object, key: str = "") -> Iterator[tuple[str, list]]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            if name != "network":
                yield from _lists_of_links(item, name)
    elif isinstance(value, list | tuple):
        if key in _LISTS_OF_LINKS and all(type(item) in (int, float, str) for item in value):
            yield key, list(value)
        for item in value:
            yield from _lists_of_links(item)
