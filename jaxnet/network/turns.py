"""Turns: pairs of links that meet at a node, with a penalty or a ban."""

from collections.abc import Mapping
from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, Message, some
from .ids import positions

Turns: TypeAlias = Mapping[tuple[Any, Any], Any]  # by the ids of two links: a time, or "banned"


def listed_turns(
    turns: Turns,
    link_ids: np.ndarray,
    tail: np.ndarray,
    head: np.ndarray,
    through: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The turns allowed, as rows of two links' positions; their penalties; and those banned.

    No route turns at a node that it may not pass, so turns there are left out.
    """
    if not isinstance(turns, Mapping) or any(
        type(turn) is not tuple or len(turn) != 2 for turn in turns
    ):
        words = "turns must be {(from_link, to_link): penalty}, with the ids of links."
        raise InputError(Message("turns_not_a_mapping", words))
    links = np.stack([positions([turn[end] for turn in turns], link_ids) for end in (0, 1)], 1)
    try:
        given = [np.inf if value == "banned" else value for value in turns.values()]
        penalty = np.array(given, float)
    except (TypeError, ValueError) as error:
        words = f'A turn\'s penalty must be a time or "banned": {error}.'
        raise InputError(Message("penalty_not_a_time", words)) from None
    repeated = np.ones(len(links), bool)
    repeated[np.unique(links, axis=0, return_index=True)[1]] = False
    for bad, fault in [
        ((links < 0).any(axis=1), "name a link that the network lacks. Use the ids of the links"),
        (head[links[:, 0]] != tail[links[:, 1]], "join links that do not meet. Check their order"),
        (repeated, "are listed twice. Keep one penalty for each"),
        (~(penalty >= 0), "have a negative or missing penalty. Give zero or more, or inf"),
    ]:
        if bad.any():
            names = ["{} → {}".format(*turn) for turn in compress(turns, np.ravel(bad))]
            words = f"Turns {some(names)} {fault}."
            raise InputError(Message("bad_turns", words, turns=names))
    possible = through[head[links[:, 0]]]
    allowed, banned = possible & np.isfinite(penalty), possible & np.isinf(penalty)
    return links[allowed], penalty[allowed], links[banned]


def find_turns(turns: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each turn stands in `among`, or -1. Both have a row of two links for each turn."""
    key = np.array([max(turns.max(initial=0), among.max(initial=0)) + 1, 1], np.int64)
    return positions(turns @ key, among @ key)


def turns_from(entering: np.ndarray, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Every turn from the links `entering` into a link that leaves their end."""
    leaving = np.argsort(tail, kind="stable")
    first, last = (
        np.searchsorted(tail[leaving], head[entering], side) for side in ("left", "right")
    )
    counts = last - first
    nth = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.stack([np.repeat(entering, counts), leaving[np.repeat(first, counts) + nth]], axis=1)


def u_turns(tail: np.ndarray, head: np.ndarray, mode: np.ndarray) -> np.ndarray:
    """Every turn that leads straight back to the node before, with no change of mode."""
    every = turns_from(np.arange(len(tail)), tail, head)
    one, other = every.T
    return every[(head[other] == tail[one]) & (mode[one] == mode[other])]


def turns_at(
    expanded: np.ndarray, tail: np.ndarray, head: np.ndarray, first: np.ndarray, banned: np.ndarray
) -> np.ndarray:
    """Every turn allowed at the `expanded` nodes, beginning with those in `first`."""
    every = turns_from(np.flatnonzero(expanded[head]), tail, head)
    return np.concatenate([first, every[find_turns(every, np.vstack([first, banned])) < 0]])
