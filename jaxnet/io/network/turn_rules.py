"""All the rules of turns together, parted into the network's and each class's own."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..options import NetworkOptions
from ..reading import option
from ..tables.table import Table
from .directions import Directed
from .junctions import Turn, Turns
from .turns import Context, is_movements, read_turns, restricts, summary


class TurnRules(NamedTuple):
    common: Turns
    own: list[Turns]  # by class, on top of the common ones
    settled: bool = False  # whether it has been said if U-turns are allowed

    def with_bans(self, turns: list[Turn]) -> "TurnRules":
        return self._replace(common=self.common | dict.fromkeys(turns, np.inf))


def by_ids(turns: Turns, link_ids: np.ndarray) -> dict[tuple[Hashable, Hashable], float]:
    """As `Network` and `TravelClass` take them."""
    return {(link_ids.item(a), link_ids.item(b)): penalty for (a, b), penalty in turns.items()}


def read_turn_rules(
    links: Directed, table: Table | None, context: Context, options: NetworkOptions
) -> TurnRules:
    reading, junctions = links.table.reading, context.junctions
    by_class: list[Turns] = [{} for _ in context.classes]
    if table is not None:
        with reading.step():
            by_class = read_turns(table, context)
            reading.notes.append(summary(table.name, by_class))
    banned = junctions.banned_by_links()
    by_class = [turns | banned for turns in by_class]
    is_restricted = restricts(by_class)
    allowed = options["u_turns"] == "allowed" if "u_turns" in options else None
    if allowed is None and is_restricted:
        allowed = _source_allows_u_turns(context)
    if is_restricted and allowed is False:
        banned = dict.fromkeys(junctions.u_turns(), np.inf)
        by_class = [banned | turns for turns in by_class]
    # GMNS's free movements have done their work, and are dropped to leave their nodes unexpanded.
    rules = _parted(by_class, keep_free=table is None or not is_movements(table))
    return rules._replace(settled=allowed is not None)


def _source_allows_u_turns(context: Context) -> bool | None:
    """`None` if neither the files nor their tool have a rule."""
    stated, dialect = context.companions.allows_u_turns(), context.dialect
    if stated or (stated is None and dialect.u_turns):
        return stated
    context.companions.reading.notes.append(
        f"U-turns that are not listed are banned, as in {dialect.title}, unless "
        f"{option('u_turns', 'allowed')}."
    )
    return False


def _parted(by_class: list[Turns], keep_free: bool) -> TurnRules:
    rules = TurnRules({}, [{} for _ in by_class])
    for turn in dict.fromkeys(turn for turns in by_class for turn in turns):
        penalties = [turns.get(turn, 0.0) for turns in by_class]
        least = min(penalties)
        if keep_free or max(penalties) > 0:
            rules.common[turn] = least
        for own, penalty in zip(rules.own, penalties, strict=True):
            if penalty > least:
                own[turn] = penalty - least
    return rules
