"""An outcome in words, for the terminal and the report alike."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..equilibrium.model import Model
from ..io.results import host
from .diagnostics import cautions
from .outcome import Outcome

if TYPE_CHECKING:
    from ..design.optimize import Design

_LABELS = {
    "theil": "Theil index",
    "gini": "Gini index",
    "atkinson": "Atkinson index",
    "max_cost_ratio": "largest cost ratio",
    "share_worse_off": "share of pairs worse off",
    "free_flow_time": "free-flow time",
}
_CHOICES = {"Deterministic": "user equilibrium", "SystemOptimum": "system optimum"}
_DEMANDS = {"NoTravel": "the choice to stay at home", "Transit": "a choice of road or transit"}
_HEADLINE = ("total_travel_time", "social_welfare", "revenue", "investment", "theil")
_CHANGES_LISTED = 10


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    names: int = 1  # how many of the columns are names; the rest are numbers


def number(value: float, digits: int = 4, sign: str = "") -> str:
    """With thousands marked, and no exponent for everyday sizes."""
    if not np.isfinite(value):
        return "unlimited" if value > 0 else "none"
    whole = 10 ** (digits - 1) <= abs(value) < 1e15
    return f"{value:{sign},.{'0f' if whole else f'{digits}g'}}" if value else "0"


def count(n: float, noun: str, plural: str = "") -> str:
    return f"{number(n)} {noun if n == 1 else plural or f'{noun}s'}"


def label(name: str) -> str:
    return _LABELS.get(name, name.replace("_", " "))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def objective_of(design: "Design") -> str:
    goal = design.problem.maximize or design.problem.minimize
    return label(goal) if isinstance(goal, str) else "objective"


def describe(model: Model) -> str:
    choice, demand = type(model.route_choice).__name__, type(model.demand).__name__
    n_classes, n_pairs = model.journeys.shape
    return (
        f"{count(model.network.n_links, 'link')}, {count(n_pairs, 'pair')} and "
        f"{count(host(model.trips).sum(), 'trip')}"
        + (f" in {n_classes} classes" if n_classes > 1 else "")
        + f"; {_CHOICES.get(choice, f'{choice.lower()} route choice')} with "
        + _DEMANDS.get(demand, f"{demand.lower()} demand")
        + (", under hard capacities" if model.operator else "")
    )


def headline(outcome: Outcome) -> list[str]:
    """The few metrics to show first: the usual ones, but for money that is nil."""
    return [
        name
        for name in _HEADLINE
        if name in outcome.metrics
        and (outcome.metrics[name] or name not in ("revenue", "investment"))
    ]


def change(outcome: Outcome, name: str) -> str:
    before, after = outcome.base_metrics.get(name), outcome.metrics[name]
    if before is None:
        return ""
    if abs(after - before) <= 1e-9 * abs(before):
        return "no change"
    share = f" ({(after - before) / abs(before):+.1%})" if before else ""
    return number(after - before, sign="+") + share


def metric_table(outcome: Outcome, names: list[str]) -> Table:
    rows = [[capital(label(name)), number(outcome.metrics[name], 6)] for name in names]
    if outcome.base is None:
        return Table("", ["Measure", "Value"], rows)
    for row, name in zip(rows, names, strict=True):
        row.insert(1, number(outcome.base_metrics[name], 6) if name in outcome.base_metrics else "")
        row.append(change(outcome, name))
    return Table("", ["Measure", "Before", "After", "Change"], rows)


def findings(outcome: Outcome) -> list[str]:
    """What happened, a sentence or two at a time."""
    eq, design, gains, said = outcome.eq, outcome.design, outcome.gains, []
    if design is not None:
        said.append(_search(design))
    if outcome.base is not None and (scheme := _scheme(eq.model, outcome.base.model)):
        said.append(scheme)
    if gains is not None and (everyone := gains.everyone).better + everyone.worse:
        text = f"{everyone.better:.0%} of trips are better off and {everyone.worse:.0%} worse off"
        if gains.refund > 0:
            text += (
                ", before any revenue is returned. If the new revenue were shared equally, "
                f"{everyone.better_with_refund:.0%} would be better off"
            )
        said.append(f"{text}.")
    if transit := outcome.diagnostics.get("transit"):
        said.append(
            f"Transit carries {count(transit['riders'], 'rider')} on "
            f"{count(transit['lines_in_use'], 'line')}, in "
            f"{'a stable' if transit['stable'] else 'an unstable'} equilibrium. Ying's regularity "
            f"condition fails on {number(transit['irregular_lines'])} of them."
        )
    if outcome.checks is not None:
        failed = sum(not check["passed"] for check in outcome.checks)
        kinks = sum(check["kink"] for check in outcome.checks)
        said.append(
            f"Of {count(len(outcome.checks), 'derivative')} compared, {failed or 'none'} failed"
            + (f"; {kinks:,} lie at kinks, where there is none to check." if kinks else ".")
        )
    steps = count(int(eq.iterations), "iteration")
    return [*said, f"The equilibrium converged to a gap of {float(eq.gap):.1e} in {steps}."]


def warnings(outcome: Outcome) -> list[str]:
    return [*outcome.warnings, *cautions(outcome.diagnostics)]


def notes(outcome: Outcome) -> list[str]:
    said, within = list(outcome.notes), outcome.eq.model.trips_within_zones
    if within and not any("within" in note for note in said):
        said.append(f"Trips within one zone, {number(within)} in all, are counted but not loaded.")
    if (gap := outcome.diagnostics.get("route_gap")) and not cautions({"route_gap": gap}):
        said.append(
            f"The cheapest route in the model's set costs {gap['mean']:.2%} more than the shortest "
            f"path on average, and {gap['max']:.1%} more at worst."
        )
    return said


def ranking(outcome: Outcome, most: int = _CHANGES_LISTED) -> Table:
    """The links or pairs that matter most: by gradient, by change, or else by time lost."""
    eq, gradient, base = outcome.eq, outcome.gradient, outcome.base
    network, links = eq.model.network, outcome.links()
    ids = {"Link": links["link"], "From": links["from"], "To": links["to"]}
    if gradient is not None:
        title = f"Where {label(gradient.wrt)} most changes {label(gradient.of)}"
        weight, values = gradient.total, {"Flow": links["flow"], "Gradient": gradient.total}
        if gradient.by_pair:
            ids = dict(zip(("Origin", "Destination"), eq.model.pairs.T, strict=True))
            values = {"Riders": host(eq.transit_trips).sum(axis=0), "Gradient": gradient.total}
    elif base is not None:
        title, weight = "Links whose flow changes most", links["flow"] - host(base.flow)
        weight = np.where(abs(weight) > 1e-6 * links["flow"].max(), weight, 0)
        values = {"Toll": links["toll"]} if links["toll"].any() else {}
        if not np.array_equal(before := host(base.model.network.capacity), links["capacity"], True):
            values |= {"Capacity before": before, "Capacity after": links["capacity"]}
        values |= {"Flow before": host(base.flow), "Flow after": links["flow"]}
        values |= {"Time before": host(base.time), "Time after": links["time"]}
    else:
        title, free = "Links that lose most time to congestion", host(network.free_flow_time)
        weight = links["flow"] * (links["time"] - free)
        values = {"Flow": links["flow"], "Capacity": links["capacity"], "Free-flow time": free}
        values |= {"Time": links["time"], "Time lost": weight}
    rows = [
        [*(str(column[i]) for column in ids.values()), *(number(v[i]) for v in values.values())]
        for i in np.argsort(-abs(weight), kind="stable")[:most]
        if weight[i]
    ]
    return Table(title, [*ids, *values], rows, len(ids))


def front_table(outcome: Outcome) -> Table:
    front = outcome.front
    assert front is not None
    header = ["Bound", capital(label(front.metric)), capital(objective_of(front.designs[0])), "Met"]
    rows = [
        [number(bound), number(value), number(design.objective, 6), _yes(design.feasible)]
        for bound, value, design in zip(front.bounds, front.achieved, front.designs, strict=True)
    ]
    return Table("The trade-off", header, rows, 0)


def check_table(checks: Sequence[Mapping[str, Any]]) -> Table:
    """A row for each quantity and input: its largest derivative or a failed one, and its errors."""
    groups: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for check in checks:
        groups.setdefault((check["of"], check["wrt"]), []).append(check)
    rows = []
    for names, group in groups.items():
        smooth = [check for check in group if not check["kink"]]
        shown = max(smooth or group, key=lambda c: (not c["passed"], abs(c["implicit"] or 0)))
        values = [shown[key] for key in ("closed_form", "implicit", "finite_difference")]
        errors = [
            max((check[key] for check in smooth if check[key] is not None), default=None)
            for key in ("closed_form_error", "finite_difference_error")
        ]
        kinks = len(group) - len(smooth)
        verdict = f"{kinks} of {len(group)} at kinks" if kinks else "agree"
        rows.append(
            [
                *names,
                *("-" if value is None else number(value, 8) for value in values),
                " / ".join("-" if error is None else f"{error:.0e}" for error in errors),
                verdict if shown["passed"] else "FAILED",
            ]
        )
    header = ["Of", "By", "Closed form", "Implicit", "Difference", "Largest errors", "Verdict"]
    return Table("", header, rows, 2)


def _yes(flag: Any) -> str:
    return "yes" if flag else "NO"


def _search(design: "Design") -> str:
    tried = count(design.evaluations, "evaluation")
    if not design.feasible:
        return f"{design.message} The results are those of that nearest design, after {tried}."
    best = f"{capital(objective_of(design))} is {number(design.objective, 6)}"
    if design.interrupted:
        return f"The search was interrupted after {tried}. {best} at the best design so far."
    if not design.converged:
        return f"{best} at the best design of {tried}. A longer search may find a better one."
    return f"{best} at the best design, found in {tried}."


def _scheme(model: Model, base: Model) -> str:
    """What differs between two models, of the things that a design sets."""
    parts = []
    levers = [
        ("tolls", "link", model.toll, base.toll),
        ("capacity", "link", model.network.capacity, base.network.capacity),
        ("the transit tax", "line", *(getattr(each.demand, "tax", 0.0) for each in (model, base))),
    ]
    for what, noun, *both in levers:
        after, before = (np.nan_to_num(np.atleast_2d(host(values))) for values in both)
        moved = abs(after - before) > 1e-9 * abs(after - before).max(initial=0)
        if moved.any():
            low, high = (number(f((after - before)[moved]), 3, "+") for f in (np.min, np.max))
            size = low if low == high else f"{low} to {high}"
            parts.append(f"{what} on {count(moved.any(axis=0).sum(), noun)} (by {size})")
    return f"The scheme changes {' and '.join(parts)}." if parts else ""
