"""Who wins and who loses, as the tables of a folder. The report follows from them."""

from typing import TYPE_CHECKING

import numpy as np

from ..analysis.accounts import Gains
from ..analysis.base import check_base, on_host
from ..analysis.groups import By, groups_of
from ..analysis.welfare import class_payments, class_time
from ..io.results.columns import Columns, by_class, vehicle_mean
from ..solvers.equilibrium import Equilibrium, solved_one
from ..values import host

if TYPE_CHECKING:
    import pandas as pd


def gain_table(eq: Equilibrium, base: Equilibrium, by: By = "class") -> "pd.DataFrame":
    """How each group of travellers fares, with rebates counted.

    Args:
        eq: The equilibrium under the policy.
        base: The one without it.
        by: What to group by, as for `group_gain`.

    Returns:
        A row for each group: its potential `trips`, its mean `gain` on a trip, its `share_better`
        and `share_worse` off, and the mean gain of its `worst_tenth`.
    """
    import pandas as pd

    check_base(solved_one(eq), solved_one(base))
    return pd.DataFrame(group_columns(Gains(eq, base), by))


def group_columns(gains: Gains, by: By) -> Columns:
    groups = groups_of(gains.od, by)
    names = ("trips", "gain", "share_better", "share_worse", "worst_tenth")
    return groups.keys | dict(zip(names, gains.figures(groups), strict=True))


def origin_columns(gains: Gains) -> Columns:
    """`gains.csv`: a row for each origin and class that has trips."""
    columns = group_columns(gains, ("origin", "class"))
    return {name: values[columns["trips"] > 0] for name, values in columns.items()}


def class_columns(eq: Equilibrium, gains: Gains | None) -> Columns:
    """`classes.csv`: what each class spends in all and, with a base case, gains on a trip."""
    model = eq.model
    columns = {
        "class": np.array(model.class_names, object),
        "trips": host(model.trips).sum(axis=1),
        "value_of_time": host(model.value_of_time),
        **({} if model.income is None else {"income": host(model.income)}),
        **_spending(on_host(eq)),
    }
    if gains is None:
        return columns
    split, fares = gains.split, group_columns(gains, "class")
    columns |= {f"base_{name}": values for name, values in _spending(gains.base).items()}
    columns |= {f"gain_{name}": values for name, values in split._asdict().items()}
    columns["gain"] = split.gain
    return columns | {name: fares[name] for name in ("share_better", "share_worse", "worst_tenth")}


def base_link_columns(base: Equilibrium) -> Columns:
    names = base.model.class_names
    return {
        "base_flow": host(base.flow),
        "base_time": host(base.time),
        "base_capacity": host(base.model.network.capacity),
        "base_toll": vehicle_mean(base, base.toll),
        **by_class("base_flow", base.class_flow, names),
        **by_class("base_toll", base.toll, names),
    }


def base_pair_values(gains: Gains) -> Columns:
    """More columns for `pairs.csv`, class by pair."""
    values = {
        "potential_trips": gains.trips,
        "base_trips": host(gains.base.trips),
        "base_cost": host(gains.base.pair_cost),
        "gain": gains.gain,
    }
    return values | ({"gain_before_rebate": gains.before_rebate} if gains.rebate.any() else {})


def _spending(eq: Equilibrium) -> Columns:
    figures = {"rebate": eq.model.rebate, "time": class_time(eq), "paid": class_payments(eq)}
    return {name: host(values) for name, values in figures.items()}
