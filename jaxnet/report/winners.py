"""The tables of who gains: the accounts, the classes, and the places that fare best and worst."""

import numpy as np

from ..analysis.accounts import Group
from ..analysis.groups import By, groups_of
from .amounts import Amounts
from .markup import TextTable
from .words import capital, fixed, number, percent

_ENDS_LISTED = 5
_GROUPS_LISTED = 20


def split_table(amounts: Amounts) -> TextTable:
    """Each class's gain on a trip, as the sum of its sources."""
    gains, classes, split = amounts.gains, amounts.classes, amounts.gains.split
    parts = {"Time": split.time, "Tolls": split.tolls}
    if any(amounts.shows(split.other[m]) for m in classes):
        parts["Other"] = split.other
    if split.rebate.any():
        parts |= {"Gain before rebate": split.before_rebate, "Rebate": split.rebate}
    parts["Gain"] = split.gain
    columns = {"Class": [gains.od.class_names[m] for m in classes]}
    if (income := gains.eq.model.income) is not None:
        columns["Income"] = [number(float(income[m])) for m in classes]
    columns["Trips"] = [number(gains.class_trips[m]) for m in classes]
    columns |= {name: [_each(amounts, x[m]) for m in classes] for name, x in parts.items()}
    title = amounts.units.heading("What each class gains (+) or loses (-) on a trip", "money")
    return TextTable.of_columns(title, columns)


def account_table(amounts: Amounts) -> TextTable:
    """Everyone's gains in all. The last row and column are sums, and end in the gain in welfare."""
    gains, split, purse = amounts.gains, amounts.gains.split, amounts.gains.purse
    accounts = {}
    for m in amounts.classes:
        name = f"Class {gains.od.class_names[m]}" if len(gains.od.class_names) > 1 else "Travellers"
        accounts[name] = [gains.class_trips[m] * source[m] for source in split]
    accounts["The public purse"] = [0, purse.raised, -purse.collection, -purse.returned]
    accounts["The change in trips"] = [0, 0, gains.new_trips, 0]
    sums = np.array(list(accounts.values()))
    sums = np.vstack([sums, sums.sum(axis=0)])
    sums = np.column_stack([sums, sums.sum(axis=1)])
    names = np.array([*accounts, "All told"])
    header = np.array(["Time", "Tolls", "Other", "Rebates", "Gain"])

    # Rows and columns with nothing to show are left out, but never the gain in welfare.
    shows = np.array([[amounts.shows(value, total=True) for value in row] for row in sums])
    sums = np.where(shows, sums, 0)
    shows[-1, -1] = True
    kept_rows, kept_columns = shows.any(axis=1), shows.any(axis=0)
    rows = [
        [name, *(fixed(value, amounts.total_places, "+") for value in row[kept_columns])]
        for name, row in zip(names[kept_rows].tolist(), sums[kept_rows], strict=True)
    ]
    title = amounts.units.heading("The accounts, for all trips", "money")
    return TextTable(title, ["", *header[kept_columns].tolist()], rows)


def group_table(amounts: Amounts, title: str, noun: str, groups: list[Group]) -> TextTable:
    money = [amounts.units.heading(x, "money") for x in ("Gain on a trip", "Worst-hit tenth")]
    rows = [
        [g.name, number(g.trips), _each(amounts, g.gain), _each(amounts, g.worst_tenth)]
        + [percent(g.better), percent(g.worse)]
        for g in groups
    ]
    return TextTable(title, [noun, "Trips", *money, "Better off", "Worse off"], rows)


def chosen_groups(amounts: Amounts, by: By) -> tuple[TextTable, list[Group]]:
    """The groups that the study names, or of many those that fare worst."""
    partition = groups_of(amounts.gains.od, by)
    groups, noun = amounts.gains.by_group(partition), ", ".join(partition.keys)
    title = f"By {noun}"
    if len(groups) > _GROUPS_LISTED:
        title += f": the {_GROUPS_LISTED} of {len(groups):,} that fare worst"
        groups = sorted(groups, key=lambda each: each.gain)[:_GROUPS_LISTED]
    return group_table(amounts, title, capital(noun), groups), groups


def zone_tables(amounts: Amounts) -> list[TextTable]:
    nodes, trips, gain = amounts.gains.by_zone()
    ids = amounts.gains.od.layout.node_ids[nodes]
    best_first = np.argsort(-gain, kind="stable")
    most = min(_ENDS_LISTED, (len(nodes) + 1) // 2)
    best, others = best_first[:most], best_first[most:]
    ends = {"best": best, "worst": others[::-1][:most]}
    header = ["Zone", "Trips from it", amounts.units.heading("Gain on a trip", "money")]
    return [
        TextTable(
            f"Zones that fare {end}",
            header,
            [[str(ids[i]), number(trips[i]), _each(amounts, gain[i])] for i in listed],
        )
        for end, listed in ends.items()
    ]


def _each(amounts: Amounts, value: float) -> str:
    return fixed(value if amounts.shows(value) else 0, amounts.places, "+")
