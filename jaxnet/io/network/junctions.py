"""The links that meet at each node, and the rules of turns that need no table of their own."""

import re
from collections.abc import Hashable, Iterator
from functools import cached_property

import numpy as np

from ...network.turns import u_turns
from ..reading import count
from .directions import Directed

Turn = tuple[int, int]  # the positions of two links
Turns = dict[Turn, float]  # their penalties, with inf for a ban


class Junctions:
    """The links that meet, found by what a table of turns may call them."""

    def __init__(self, links: Directed) -> None:
        self._links = links

    @cached_property
    def start(self) -> list[str]:
        return self._links.start.astype(str).tolist()

    @cached_property
    def end(self) -> list[str]:
        return self._links.end.astype(str).tolist()

    @cached_property
    def named(self) -> dict[Hashable, list[int]]:
        """By id and by pair of nodes. A two-way row's id names both directions."""
        named: dict[Hashable, list[int]] = {}
        ids, written = (
            each.astype(str).tolist() for each in (self._links.ids, self._links.written)
        )
        for link, ends in enumerate(zip(self.start, self.end, strict=True)):
            for name in {ids[link], written[link], ends}:
                named.setdefault(name, []).append(link)
        return named

    @cached_property
    def leaving(self) -> dict[str, list[int]]:
        leaving: dict[str, list[int]] = {}
        for link, node in enumerate(self.start):
            leaving.setdefault(node, []).append(link)
        return leaving

    def turns(self, one: Hashable, other: Hashable, node: str = "") -> list[Turn]:
        return [
            (a, b)
            for a in self.named.get(one, ())
            for b in self.named.get(other, ())
            if self.end[a] == self.start[b] and node in ("", self.end[a])
        ]

    def is_u_turn(self, turn: Turn) -> bool:
        return self.start[turn[0]] == self.end[turn[1]]

    def onward(self, link: int, node: str) -> Iterator[Turn]:
        """The turns from a link into those that lead to a node."""
        return ((link, other) for other in self.named.get((self.end[link], node), ()))

    def u_turns(self) -> list[Turn]:
        _, ends = np.unique([self.start, self.end], return_inverse=True)
        tail, head = ends.reshape(2, -1)
        return list(map(tuple, u_turns(tail, head, self._links.table.words("mode")).tolist()))

    def banned_by_links(self) -> Turns:
        """DTALite's links list the nodes that may not come next, and TAPLite's bar a U-turn."""
        table, turns = self._links.table, list[Turn]()
        listed = table.texts("restricted_turn_nodes")
        unknown = np.zeros(table.size, bool)
        nodes = {*self.start, *self.end} if (listed != "").any() else set()
        for link in np.flatnonzero(listed != "").tolist():
            for node in re.findall(r"[^;,\s]+", listed[link]):
                unknown[link] |= node not in nodes
                turns += self.onward(link, node)
        words = "No link touches such a node. Correct the id."
        table.fault(unknown, "unknown_restricted_node", words, "restricted_turn_nodes")
        if "non_uturn_flag" in table:
            is_flagged = table.numbers("non_uturn_flag", 0.0) > 0
            turns += [turn for turn in self.u_turns() if is_flagged[turn[0]]]
        if turns:
            table.reading.notes.append(
                f"The columns of {table.name} ban {count(len(turns), 'turn')}."
            )
        return dict.fromkeys(turns, np.inf)
