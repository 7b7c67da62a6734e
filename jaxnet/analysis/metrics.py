"""The metrics by the names that study files, commands and design problems use.

To add one, write a function of an `Equilibrium` (and of `base`, if it compares two), and give it a
row in `DEFINITIONS`. Its other arguments become its options.
"""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Array

from ..errors import InputError, InputWarning, Message, nearest
from ..model.model import Model
from ..solvers.equilibrium import Equilibrium
from . import congestion, equity, gains, welfare
from .base import UndefinedError, on_host
from .groups import groups_of

Metric = Callable[[Equilibrium], Array]
MetricOptions = Mapping[str, Any]  # a metric's keyword arguments


class Definition(NamedTuple):
    """A metric, and what a report and a sweep need to know of it."""

    function: Callable[..., Array]
    meaning: str
    unit: Literal["", "time", "money"] = ""
    rising: bool = False  # whether more is better, so that a bound on it is a floor


def _theil_part(field: str) -> Callable[..., Array]:
    def part(
        eq: Equilibrium,
        by: str = "class",
        of: Any = None,
        weights: Any = None,
        *,
        group_weights: Any = None,
    ) -> Array:
        split = equity.theil_split(eq, by, of, weights, group_weights=group_weights)
        return getattr(split, field)

    part.__name__ = f"theil_{field}"
    return part


DEFINITIONS = {
    row[0].__name__: Definition(*row)  # type: ignore[attr-defined, arg-type]
    for row in (
        (welfare.total_travel_time, "Time on the road, summed over vehicles", "time"),
        (
            welfare.social_welfare,
            "Travellers' surplus plus revenue; only its change has a meaning",
            "money",
            True,
        ),
        (welfare.revenue, "Tolls and taxes collected, less subsidies", "money", True),
        (welfare.net_revenue, "Revenue, less rebates and the cost of collection", "money", True),
        (welfare.subsidy, "Money paid out through negative tolls and taxes", "money"),
        (welfare.investment, "Money spent on capacity and projects", "money"),
        (welfare.relative_travel_time, "Total travel time, divided by that of the base case"),
        (gains.class_gain, "Each class's gain on a trip, with its rebate", "money", True),
        (gains.pair_gain, "The gain on a trip, for each class and pair", "money", True),
        (gains.group_gain, "Each group's gain on a trip, with its rebate", "money", True),
        (
            gains.weighted_welfare,
            "The gain in welfare, with more weight on low incomes",
            "money",
            True,
        ),
        (
            gains.suits,
            "Below 0 if charges take a larger share of low incomes; rebates are not counted",
            "",
            True,
        ),
        (equity.theil, "Inequality between trips; a lower value need not mean a fairer policy"),
        (_theil_part("within"), "The part of Theil's index within groups"),
        (_theil_part("between"), "The part of Theil's index between groups"),
        (equity.gini, "Inequality between trips, from 0 to 1; it does not show who pays"),
        (
            equity.atkinson,
            "The share of the mean that society would give up to make all trips equal",
        ),
        (
            equity.coefficient_of_variation,
            "The standard deviation across trips, divided by the mean",
        ),
        (
            equity.acceptance,
            "A smoothed share of winners, 0.5 if nothing changes; it does not predict a vote",
            "",
            True,
        ),
        (equity.cost_ratio, "Cost after, divided by cost before, for each class and pair"),
        (
            equity.max_cost_ratio,
            "The largest ratio of a pair's new cost to its old; rebates are not counted",
        ),
        (congestion.congestion_spread, "How far the links differ in time per unit of length"),
        (congestion.class_congestion_difference, "How far two classes differ in congestion"),
        (
            congestion.pair_congestion_difference,
            "The difference in congestion between two classes, summed over the pairs",
        ),
        (
            congestion.mean_congestion,
            "Time per unit of length, summed along the route of the mean trip",
        ),
    )
}
METRICS = {name: each.function for name, each in DEFINITIONS.items()}
RISING = frozenset(name for name, each in DEFINITIONS.items() if each.rising)

# Metrics with kinks, by the smooth values that they are made of. A search works on those.
MAXIMA: dict[str, Callable[..., Array]] = {"max_cost_ratio": equity.cost_ratio}
ABSOLUTE_SUMS: dict[str, Callable[..., Array]] = {
    "congestion_spread": congestion.link_deviations,
    "class_congestion_difference": congestion.class_difference,
    "pair_congestion_difference": congestion.pair_differences,
}

_ALWAYS = ("total_travel_time", "social_welfare", "revenue", "net_revenue", "subsidy", "investment")
_INEQUALITY = ("theil", "gini", "atkinson", "coefficient_of_variation")
_AGAINST_BASE = ("relative_travel_time", "acceptance", "max_cost_ratio")


def metric(
    name: str,
    base: Equilibrium | None = None,
    options: MetricOptions | None = None,
    among: Mapping[str, Callable[..., Array]] = METRICS,
) -> Metric:
    """The metric as a function of an equilibrium alone, with its own keyword `options`."""
    check_metric(name, options)
    function, options = among[name], dict(options or {})
    if "base" in inspect.signature(function).parameters:
        if base is None:
            words = f"{name} compares two equilibria. Give it a base case."
            raise InputError(Message("needs_base_case", words, metric=name))
        options["base"] = base
    return partial(function, **options)


def check_metric(name: str, options: MetricOptions | None = None) -> None:
    if name not in METRICS:
        words = f"There is no metric '{name}'. {nearest(name, METRICS)}"
        raise InputError(Message("no_such_metric", words, name=name))
    known = [
        key for key in inspect.signature(METRICS[name]).parameters if key not in ("eq", "base")
    ]
    for key in set(options or ()) - set(known):
        words = f"{name} has no option '{key}'. {nearest(key, known)}"
        raise InputError(Message("no_such_metric_option", words, metric=name, option=key))


def labels_of(name: str, model: Model, options: MetricOptions | None = None) -> Sequence[str]:
    """What each value of a metric belongs to, in a row; nothing for a metric with one value."""
    od = model.od
    if name == "class_gain":
        return [f"class {each}" for each in od.class_names]
    if name == "group_gain":
        groups = groups_of(od, (options or {}).get("by", "origin"))
        return [f"{', '.join(groups.keys)} {each}" for each in groups.names]
    if name in ("pair_gain", "cost_ratio", "max_cost_ratio"):
        whose = [f" of class {each}" * (od.shape[0] > 1) for each in od.class_names]
        pairs = od.label("pairs", range(od.shape[1]))
        return [f"pair {pair}{each}" for each in whose for pair in pairs]
    return []


def summarise(
    eq: Equilibrium,
    base: Equilibrium | None = None,
    options: Mapping[str, MetricOptions] | None = None,
    also: tuple[str, ...] = (),
) -> dict[str, float]:
    """The usual metrics, and those named in `also`, that have one value at this equilibrium."""
    eq, base = on_host(eq), None if base is None else on_host(base)
    names = [*_ALWAYS, *_INEQUALITY, *_AGAINST_BASE * (base is not None)]
    if eq.model.income is not None:
        names += ["suits", *["weighted_welfare"] * (base is not None)]
    for name in options or ():  # a metric that was given options is wanted
        check_metric(name)
        if base is not None or "base" not in inspect.signature(METRICS[name]).parameters:
            names.append(name)
    values = {}
    # A report says for itself, and once, that the two cases are on different routes.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=InputWarning):
        for name in dict.fromkeys([*names, *also] if eq.trips.size else _ALWAYS):
            with suppress(UndefinedError):
                values[name] = metric(name, base, (options or {}).get(name))(eq)
        if base is not None and "max_cost_ratio" in values and eq.model.trips.any():
            values |= equity.cost_ratio_summary(eq, base)
    return {name: float(x) for name, x in values.items() if not np.ndim(x) and np.isfinite(x)}
