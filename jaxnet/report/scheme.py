"""What a scheme consists of: its tolls, capacities and projects, in a sentence and in tables."""

from typing import NamedTuple

import numpy as np

from ..model.model import Model
from ..values import host
from .goal import Goal
from .markup import TextTable
from .outcome import Outcome
from .tables import RANKED, largest, link_ends, ranked
from .words import NEGLIGIBLE, Units, capital, count, kind_of, listed, number

_PROJECTS_TOLD = 6
_UNCHANGED = 1e-9  # of the largest change


class _Lever(NamedTuple):
    """A parameter that a design may set, in the words of a sentence."""

    called: str
    set_on: str  # what has a value: a link or a line
    kind: str  # of its unit


_LEVERS = {
    "toll": _Lever("tolls", "link", "money"),
    "capacity": _Lever("capacity", "link", ""),
    "transit_tax": _Lever("transit taxes", "line", "money"),
}


def scheme_sentence(outcome: Outcome) -> str:
    """What differs from the base case, of the things that a design sets."""
    assert outcome.base is not None
    model, base = outcome.eq.model, outcome.base.model
    projects = outcome.design.projects if outcome.design else ()
    n_opened = int(np.sum(host(model.closed) < host(base.closed)))
    n_closed = int(np.sum(host(model.closed) > host(base.closed)))
    parts = []
    if projects:
        names = f" ({listed(projects)})" if len(projects) <= _PROJECTS_TOLD else ""
        parts.append(f"builds {count(len(projects), 'project')}{names}")
    elif n_opened:
        parts.append(f"opens {count(n_opened, 'link')}")
    if n_closed:
        parts.append(f"closes {count(n_closed, 'link')}")
    for name, lever in _LEVERS.items():
        if name in model.parameters() and name in base.parameters():
            after, before = _by_class(model, name), _by_class(base, name)
            if phrase := _change_of(lever, after, before, outcome.units):
                parts.append(phrase)
    return f"The scheme {'; '.join(parts)}." if parts else ""


def _by_class(model: Model, name: str) -> np.ndarray:
    """A parameter with a row for each class, or else one row for all."""
    return np.nan_to_num(np.atleast_2d(host(model.parameter(name).value)))


def _change_of(lever: _Lever, after: np.ndarray, before: np.ndarray, units: Units) -> str:
    """Such as "sets tolls on 3 links, at $2 on average and $4 at most". Empty for no change."""
    change = after - before
    moved = abs(change) > _UNCHANGED * abs(change).max(initial=0)
    if not moved.any():
        return ""
    change = change[moved]
    all_rise = change.min() > 0
    is_new = all_rise and not before.any()

    def amount(value: float) -> str:
        return units.of_kind(number(value, 3, sign="" if is_new else "+"), lever.kind)

    least, mean, most = amount(change.min()), amount(change.mean()), amount(change.max())
    if least == most:
        size = mean
    elif all_rise:
        size = f"{mean} on average and {most} at most"
    else:
        size = f"{least} to {most}"
    where = count(moved.any(axis=0).sum(), lever.set_on)
    if is_new:
        return f"sets {lever.called} on {where}, at {size}"
    return f"changes {lever.called} on {where}, by {size}"


def scheme_tables(outcome: Outcome, most: int = RANKED) -> list[TextTable]:
    """What a scheme consists of: its projects, and its toll points or its `most` largest tolls."""
    found = _item_tables(outcome)
    if outcome.base is not None and "toll" not in found:
        found["toll"] = _toll_table(outcome, most)
    return list(found.values())


def _toll_table(outcome: Outcome, most: int) -> TextTable:
    """The largest tolls and subsidies that differ from the base case's."""
    assert outcome.base is not None
    eq, heading = outcome.eq, outcome.units.heading
    toll, names = host(eq.toll), eq.model.class_names
    change = abs(toll - host(outcome.base.toll)).max(axis=0)
    size = abs(toll).max(axis=0) * (change > NEGLIGIBLE * change.max())
    titles = ["Toll"] if (toll == toll[0]).all() else [f"Toll, {name}" for name in names]
    values = {heading(title, "money"): row for title, row in zip(titles, toll, strict=False)}
    values |= {"Flow before": host(outcome.base.flow), "Flow after": host(eq.flow)}
    values[heading("Raises", "money")] = (toll * host(eq.class_flow)).sum(axis=0)
    title = "The largest tolls" if np.count_nonzero(size) > most else "The tolls"
    return ranked(title, link_ends(outcome), values, largest(size, most))


def _item_tables(outcome: Outcome) -> dict[str, TextTable]:
    """The projects built and the toll points chosen, and what is lost without each."""
    if outcome.design is None:
        return {}
    goal, heading, found = Goal.of(outcome.design), outcome.units.heading, {}
    loss = heading(f"{capital(goal.worsening)} without it", kind_of(goal.name))
    for kind, title, noun in (
        ("project", "Projects built", "Project"),
        ("toll", "Toll points", "Link"),
    ):
        items = [item for item in outcome.design.items if item.kind == kind]
        columns = {noun: [str(item.name) for item in items]}
        if kind == "toll":
            columns[heading("Toll", "money")] = [number(item.toll or 0) for item in items]
        columns[heading("Cost", "money")] = [number(item.cost) for item in items]
        columns[loss] = ["no solution" if np.isnan(i.loss) else number(i.loss) for i in items]
        if not all(item.feasible_without for item in items):
            columns["Constraints hold without it"] = [_yes(item.feasible_without) for item in items]
        if items:
            found[kind] = TextTable.of_columns(title, columns)
    return found


def _yes(flag: bool) -> str:
    return "yes" if flag else "no"
