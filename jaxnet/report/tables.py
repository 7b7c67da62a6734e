"""Short tables of an outcome, as text, for the terminal and the report alike."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.metrics import DEFINITIONS
from ..io.results.columns import vehicle_mean
from ..values import host
from .goal import metrics_asked
from .markup import TextTable
from .outcome import Outcome
from .words import capital, fixed, kind_of, label, number, places_for

if TYPE_CHECKING:
    from ..verify.comparison import Check

RANKED = 10
_HEADLINE = ("total_travel_time", "social_welfare", "revenue", "net_revenue", "investment")
_OFTEN_NIL = ("revenue", "net_revenue", "subsidy", "investment", "suits")


def measures(outcome: Outcome) -> list[str]:
    """The metrics worth showing: not money that is nil, nor net revenue that is all revenue."""
    cases = [each for each in (outcome.metrics, outcome.base_metrics) if each]
    idle = {name for name in _OFTEN_NIL if not any(each.get(name) for each in cases)}
    same = all(each.get("net_revenue") == each["revenue"] for each in cases)
    idle = idle | {"net_revenue"} if same else idle - {"net_revenue"}
    asked = metrics_asked(outcome.design) if outcome.design else []
    if not {"cost_ratio", "max_cost_ratio"} & set(asked):
        idle |= set(outcome.metrics) - set(DEFINITIONS)  # the distribution of the cost ratio
    return [name for name in outcome.metrics if name not in idle]


def headline(outcome: Outcome) -> list[str]:
    """The main metrics, and those that the run was about."""
    asked = metrics_asked(outcome.design) if outcome.design else []
    asked += [outcome.gradient.of] if outcome.gradient else []
    return [name for name in measures(outcome) if name in (*_HEADLINE, *asked, *outcome.options)]


def metric_table(outcome: Outcome, names: list[str]) -> TextTable:
    after, before = outcome.metrics, outcome.base_metrics
    titles = [outcome.units.heading(capital(label(name)), kind_of(name)) for name in names]
    rows = [[title, number(after[name], 6)] for title, name in zip(titles, names, strict=True)]
    if outcome.base is None:
        return TextTable("", ["Measure", "Value"], rows)
    for row, name in zip(rows, names, strict=True):
        row.insert(1, number(before[name], 6) if name in before else "")
        row.append(_change(name, before[name], after[name]) if name in before else "")
    return TextTable("", ["Measure", "Before", "After", "Change"], rows)


def ranking(outcome: Outcome) -> TextTable:
    """The links or pairs that matter most: by gradient, by change, or else by time lost."""
    eq, gradient, base, heading = outcome.eq, outcome.gradient, outcome.base, outcome.units.heading
    flow, time, network = host(eq.flow), host(eq.time), eq.model.network
    if gradient is not None:
        title = f"Where {label(gradient.wrt)} most lowers and most raises {label(gradient.of)}"
        slope, ids = gradient.total, link_ends(outcome)
        values = {"Flow": flow}
        if gradient.place == "turn":
            ends = np.array(network.turns, object).reshape(-1, 2).T
            ids = dict(zip(("From link", "To link"), ends, strict=True))
            values = {"Flow": host(eq.movements).sum(axis=0)[: len(slope)]}
        elif gradient.place == "line":
            ids = dict(zip(("Origin", "Destination"), eq.model.pairs.T, strict=True))
            values = {"Riders": host(eq.transit_trips).sum(axis=0)}
        values[heading("Gradient", kind_of(gradient.of))] = slope
        falls, rises = (largest(sign * slope, RANKED // 2) for sign in (-1, 1))
        return ranked(title, ids, values, np.r_[falls, rises[::-1]])
    if base is None:
        free = host(network.free_flow_time)
        times = {"Free-flow time": free, "Time": time, "Time lost": flow * (time - free)}
        values = {"Flow": flow, "Capacity": host(network.capacity)}
        values |= {heading(name, "time"): each for name, each in times.items()}
        order = largest(times["Time lost"], RANKED)
        return ranked("Links that lose most time to congestion", link_ends(outcome), values, order)
    growth = flow - host(base.flow)
    growth[abs(growth) <= 1e-6 * flow.max()] = 0
    more, less = (largest(sign * growth, RANKED // 2) for sign in (1, -1))
    title = "Roads that gain most traffic, and those that lose most"
    return ranked(title, link_ends(outcome), _before_and_after(outcome), np.r_[more, less[::-1]])


def check_table(checks: Sequence["Check"]) -> TextTable:
    """A row for each quantity and input: its largest derivative or a failed one, and its errors."""
    groups: dict[tuple[str, str], list[Check]] = {}
    for check in checks:
        groups.setdefault((check["of"], check["wrt"]), []).append(check)
    rows = [[of, wrt, *_check_cells(group)] for (of, wrt), group in groups.items()]
    header = ["Of", "By", "Closed form", "Implicit", "Difference", "Largest errors", "Verdict"]
    return TextTable("", header, rows, 2)


def _check_cells(group: list["Check"]) -> list[str]:
    smooth = [check for check in group if not check["kink"]]
    failed = [check for check in smooth if not check["passed"]]
    shown = max(failed or smooth or group, key=lambda check: abs(check["implicit"] or 0))
    values = (shown["closed_form"], shown["implicit"], shown["finite_difference"])
    closed_form_error = _largest_error([check["closed_form_error"] for check in smooth])
    difference_error = _largest_error([check["finite_difference_error"] for check in smooth])
    if failed:
        verdict = "FAILED"
    elif n_kinks := len(group) - len(smooth):
        verdict = f"{n_kinks} of {len(group)} at kinks"
    else:
        verdict = "agree"
    cells = ["-" if value is None else number(value, 8) for value in values]
    return [*cells, f"{closed_form_error} / {difference_error}", verdict]


def _largest_error(errors: list[float | None]) -> str:
    known = [error for error in errors if error is not None]
    return f"{max(known):.0e}" if known else "-"


def _before_and_after(outcome: Outcome) -> dict[str, np.ndarray]:
    eq, base, heading = outcome.eq, outcome.base, outcome.units.heading
    assert base is not None
    toll = vehicle_mean(eq, eq.toll)
    values = {heading("Toll", "money"): toll} if toll.any() else {}
    before, after = (host(each.model.network.capacity) for each in (base, eq))
    if not np.array_equal(before, after, equal_nan=True):
        values |= {"Capacity before": before, "Capacity after": after}
    values |= {"Flow before": host(base.flow), "Flow after": host(eq.flow)}
    for title, case in (("Time before", base), ("Time after", eq)):
        values[heading(title, "time")] = np.where(host(case.model.closed), np.nan, host(case.time))
    return values


def link_ends(outcome: Outcome) -> dict[str, np.ndarray]:
    network = outcome.eq.model.network
    named = {"Name": network.columns["name"]} if "name" in network.columns else {}
    return {"Link": network.link_ids, **named, "From": network.from_node, "To": network.to_node}


def largest(values: np.ndarray, most: int) -> np.ndarray:
    """The places of the largest of those above zero."""
    order = np.argsort(-values, kind="stable")[:most]
    return order[values[order] > 0]


def ranked(
    title: str, ids: dict[str, np.ndarray], values: dict[str, np.ndarray], order: np.ndarray
) -> TextTable:
    cells = [[str(each) for each in column[order]] for column in ids.values()]
    for column in values.values():
        places = places_for(column[order], 4)
        cells.append([fixed(x, places) if np.isfinite(x) else number(x) for x in column[order]])
    rows = [list(row) for row in zip(*cells, strict=True)]
    return TextTable(title, [*ids, *values], rows, len(ids))


def _change(name: str, before: float, after: float) -> str:
    if abs(after - before) <= 1e-9 * abs(before):
        return "no change"
    # The level of welfare depends on where surplus is counted from, so a share of it means nothing.
    relative = before and name != "social_welfare"
    return number(after - before, sign="+") + (
        f" ({(after - before) / abs(before):+.1%})" if relative else ""
    )
