"""Short tables of an outcome, as text, for the terminal and the report alike."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.metrics import DEFINITIONS
from ..io.results.columns import vehicle_mean
from ..solvers.equilibrium import Equilibrium
from ..values import host
from .goal import metrics_asked
from .gradient import Gradient
from .markup import TextTable
from .outcome import Outcome
from .words import SAME_FLOW, capital, fixed, kind_of, label, number, places_for

if TYPE_CHECKING:
    from ..verify.comparison import Check

RANKED = 10
_HEADLINE = ("total_travel_time", "social_welfare", "revenue", "net_revenue", "investment")
_OFTEN_NIL = ("revenue", "net_revenue", "subsidy", "investment", "suits")


def measures(outcome: Outcome) -> list[str]:
    """The metrics worth showing: not money that is nil, nor net revenue that is all revenue."""
    cases = [each for each in (outcome.metrics, outcome.base_metrics) if each]
    idle = {name for name in _OFTEN_NIL if not any(each.get(name) for each in cases)}
    if all(each.get("net_revenue") == each["revenue"] for each in cases):
        idle.add("net_revenue")
    else:  # it is worth showing even if it is nil, since all the revenue was spent
        idle.discard("net_revenue")
    asked = metrics_asked(outcome.design) if outcome.design else []
    if "cost_ratio" not in asked and "max_cost_ratio" not in asked:
        idle |= set(outcome.metrics) - set(DEFINITIONS)  # the distribution of the cost ratio
    return [name for name in outcome.metrics if name not in idle]


def headline(outcome: Outcome) -> list[str]:
    """The main metrics, and those that the run was about."""
    asked = metrics_asked(outcome.design) if outcome.design else []
    if outcome.gradient is not None:
        asked.append(outcome.gradient.of)
    return [name for name in measures(outcome) if name in (*_HEADLINE, *asked, *outcome.options)]


def metric_table(outcome: Outcome, names: list[str]) -> TextTable:
    after, before = outcome.metrics, outcome.base_metrics
    rows = []
    for name in names:
        title = outcome.units.heading(capital(label(name)), kind_of(name))
        value = number(after[name], 6)
        if outcome.base is None:
            rows.append([title, value])
        elif name in before:
            change = _change(name, before[name], after[name])
            rows.append([title, number(before[name], 6), value, change])
        else:
            rows.append([title, "", value, ""])
    header = ["Value"] if outcome.base is None else ["Before", "After", "Change"]
    return TextTable("", ["Measure", *header], rows)


def ranking(outcome: Outcome) -> TextTable:
    """The links or pairs that matter most: by gradient, by change, or else by time lost."""
    if outcome.gradient is not None:
        return _ranking_by_gradient(outcome, outcome.gradient)
    if outcome.base is not None:
        return _ranking_by_change(outcome, outcome.base)
    return _ranking_by_time_lost(outcome)


def _ranking_by_gradient(outcome: Outcome, gradient: Gradient) -> TextTable:
    eq, slope = outcome.eq, gradient.total
    if gradient.place == "turn":
        from_link, to_link = np.array(eq.model.network.turns, object).reshape(-1, 2).T
        ids = {"From link": from_link, "To link": to_link}
        values = {"Flow": host(eq.movements).sum(axis=0)[: len(slope)]}  # listed turns come first
    elif gradient.place == "line":
        origin, destination = eq.model.pairs.T
        ids = {"Origin": origin, "Destination": destination}
        values = {"Riders": host(eq.transit_trips).sum(axis=0)}
    else:
        ids = link_ends(outcome)
        values = {"Flow": host(eq.flow)}
    values[outcome.units.heading("Gradient", kind_of(gradient.of))] = slope
    title = f"Where {label(gradient.wrt)} most lowers and most raises {label(gradient.of)}"
    return ranked(title, ids, values, _both_ends(-slope))


def _ranking_by_change(outcome: Outcome, base: Equilibrium) -> TextTable:
    flow = host(outcome.eq.flow)
    growth = flow - host(base.flow)
    growth[abs(growth) <= SAME_FLOW * flow.max()] = 0
    title = "Roads that gain most traffic, and those that lose most"
    return ranked(title, link_ends(outcome), _before_and_after(outcome), _both_ends(growth))


def _ranking_by_time_lost(outcome: Outcome) -> TextTable:
    eq, heading = outcome.eq, outcome.units.heading
    flow, time = host(eq.flow), host(eq.time)
    free_flow_time = host(eq.model.network.free_flow_time)
    time_lost = flow * (time - free_flow_time)
    values = {
        "Flow": flow,
        "Capacity": host(eq.model.network.capacity),
        heading("Free-flow time", "time"): free_flow_time,
        heading("Time", "time"): time,
        heading("Time lost", "time"): time_lost,
    }
    title = "Links that lose most time to congestion"
    return ranked(title, link_ends(outcome), values, largest(time_lost, RANKED))


def _both_ends(values: np.ndarray) -> np.ndarray:
    """The places of the values furthest above zero and furthest below it, in descending order."""
    highest, lowest = largest(values, RANKED // 2), largest(-values, RANKED // 2)
    return np.concatenate([highest, lowest[::-1]])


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
    change = number(after - before, sign="+")
    # The level of welfare depends on where surplus is counted from, so a share of it means nothing.
    if before == 0 or name == "social_welfare":
        return change
    return f"{change} ({(after - before) / abs(before):+.1%})"
