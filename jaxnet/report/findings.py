"""What a run found and how far to trust it, in sentences for the terminal and the report alike."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.base import routes_caution
from ..analysis.diagnostics import Diagnostics
from ..errors import Message, has_code, some
from ..io.reading import within_zones
from .goal import Goal
from .outcome import Outcome
from .words import count, label, number

if TYPE_CHECKING:
    from ..design.result import Design
    from ..design.review.cross_check import CrossCheck
    from ..verify.comparison import Check

_WHOLE_GAIN = 1 - 1e-6  # a share of the possible gain that is all of it, but for rounding
_ROUTE_GAP = 0.01  # worth a warning, as a mean over trips
# The codes of a design's own warnings, which say more of a wide route gap than we could here.
_TOLD_OF_MISSING_ROUTES = ("design_routes_unsettled", "design_on_fixed_routes")
# The codes of the input's warnings that cast doubt on every figure.
_GRAVE = ("trips_not_validated", "overloaded", "calibration_verdict", "no_counts_held_out")
_KINKS = {
    "entering": "an empty route is as cheap as those in use, so the gradient there is one-sided.",
    "leaving": "a route is about to empty, so the gradient there is one-sided.",
    "tied": "classes tie, so the gradient for a price that would part them is only a compromise.",
    "flat": "routes differ only in links of constant time, so flows jump with any change there.",
}


def findings(outcome: Outcome) -> list[str]:
    """What was found, apart from who gains."""
    said = list(outcome.supplement.findings)
    if outcome.design is not None and outcome.design.cross_check is not None:
        said.append(_cross_check(outcome.design, outcome.design.cross_check))
    if (gradient := outcome.gradient) is not None:
        lower, higher = int(np.sum(gradient.total < 0)), int(np.sum(gradient.total > 0))
        said.append(
            f"A little more {label(gradient.wrt)} would lower {label(gradient.of)} on "
            f"{count(lower, gradient.place)}, and raise it on {higher:,}. "
            f"The gradient is that change for each unit of {label(gradient.wrt)}."
        )
    if transit := outcome.diagnostics.transit:
        said.append(
            f"Transit carries {count(transit.riders, 'rider')} on "
            f"{count(transit.lines_in_use, 'line')}, in "
            f"{'a stable' if transit.stable else 'an unstable'} equilibrium. Ying's regularity "
            f"condition fails on {number(transit.irregular_lines)} of them."
        )
    if outcome.checks is not None:
        said.append(_checks(outcome.checks))
    return said


def _checks(checks: Sequence["Check"]) -> str:
    failed = sum(not check["passed"] for check in checks)
    text = f"Of {count(len(checks), 'derivative')} compared, {failed or 'none'} failed"
    if at_kinks := sum(check["kink"] for check in checks):
        text += f"; {at_kinks:,} are taken to lie at kinks, and are not verified"
    return f"{text}."


def evidence(outcome: Outcome) -> list[str]:
    """How good the design is, and how exact the equilibrium."""
    eq, design = outcome.eq, outcome.design
    said = []
    if design is not None:
        if not shortfall(design):  # or the search has been told of already
            said.append(_search(design))
        said.append(_bound(design))
    if route_gap := _route_gap(outcome.diagnostics):
        said.append(route_gap)
    steps = count(int(eq.iterations), "iteration")
    said.append(f"The equilibrium converged to a gap of {float(eq.gap):.1e} in {steps}.")
    return said


def _route_gap(diagnostics: Diagnostics) -> str:
    gap, base_gap = diagnostics.route_gap, diagnostics.base_route_gap
    if gap is None:
        return ""
    if gap.max == 0 and (base_gap is None or base_gap.max == 0):
        return "The model has every trip's shortest path: the route gap is 0."
    text = (
        f"The model's best route costs {gap.mean:.2%} more than the shortest path for the mean "
        f"trip, and {gap.max:.1%} more at most: the route gap."
    )
    if base_gap is not None:
        text += f" In the base case it is {base_gap.mean:.2%} and {base_gap.max:.1%}."
    return text


def shortfall(design: "Design | None") -> str:
    """What must be said before anything else of a design that is not what was asked for."""
    if design is not None and (design.interrupted or not design.feasible):
        return _search(design)
    return ""


def warnings(outcome: Outcome) -> list[str]:
    """Those of the input, and then the `alarms`."""
    return list(dict.fromkeys([*outcome.warnings, *alarms(outcome)]))


def alarms(outcome: Outcome) -> list[str]:
    """The findings that should change how the results are read."""
    found = outcome.diagnostics
    said = [each for each in outcome.warnings if has_code([each], *_GRAVE)] + [*outcome.doubts]
    said += outcome.design.warnings if outcome.design else []
    if outcome.base is not None and (
        caution := routes_caution(outcome.eq.model, outcome.base.model)
    ):
        said.append(caution)
    gap = max((each.mean for each in (found.route_gap, found.base_route_gap) if each), default=0)
    if gap >= _ROUTE_GAP and not has_code(said, *_TOLD_OF_MISSING_ROUTES):
        words = (
            f"The model lacks routes that drivers would take: its best route costs {gap:.1%} more "
            f"than the shortest path for the mean trip. {_more_routes(outcome)}"
        )
        said.append(Message("wide_route_gap", words, route_gap=float(gap)))
    for kind, links in (found.kinks or {}).items():
        if links:
            words = f"A kink on links {some(links)}: {_KINKS[kind]}"
            said.append(Message("kink", words, kind=kind, links=list(links)))
    if found.transit and not found.transit.stable:
        words = "This equilibrium is unstable: a small change in transit riders would grow."
        said.append(Message("unstable_equilibrium", words))
    return said


def notes(outcome: Outcome) -> list[str]:
    said = list(outcome.notes)
    within = outcome.eq.model.trips_within_zones
    if within and not has_code(said, "trips_within_zones"):
        said.append(within_zones(within))
    has_rebates = outcome.gains is not None and outcome.gains.rebate.any()
    if has_rebates and outcome.design is not None and _ignores_rebates(outcome.design):
        said.append(
            "These are the least rebates that meet the constraints. To give the rest of the gain "
            "to low incomes, maximise weighted_welfare."
        )
    return said


def _ignores_rebates(design: "Design") -> bool:
    return Goal.of(design).name in ("social_welfare", "total_travel_time", "revenue")


def _more_routes(outcome: Outcome) -> str:
    if outcome.eq.model.choice_set.adaptive:
        return "Lower route_tol, or in Python call adapt_routes on every case."
    return "Let the set of routes grow with --route-set adaptive (in Python, adapt_routes)."


def _search(design: "Design") -> str:
    tried, goal = count(design.evaluations, "evaluation"), Goal.of(design)
    if not design.feasible:
        return f"{design.message} The results are those of that nearest design, after {tried}."
    best = f"The {goal.label} is {goal.amount(goal.shown(design.objective), 6)}"
    if design.interrupted:
        return f"The search was interrupted after {tried}. {best} at the best design so far."
    if not design.converged:
        return f"{best} at the best design of {tried}. {design.message}"
    return f"{best} at the best design, found in {tried}."


def _bound(design: "Design") -> str:
    bound, goal = design.bound, Goal.of(design)
    if bound is None:
        return (
            "No bound is known for this objective and these variables: a better design may exist."
        )
    value = goal.amount(goal.shown(bound.value), 6)
    past = "above" if goal.sign > 0 else "below"
    share = bound.share if design.feasible else None
    if not bound.proved:
        text = f"In the study's model, the reference for the {goal.label} is {value}"
        if share is not None:
            text += f", and this design reaches {share:.1%} of that gain"
    elif share is not None and share >= _WHOLE_GAIN:
        text = f"This design is proved the best: none can give a {goal.label} {past} {value}"
    else:
        text = f"No design can give a {goal.label} {past} {value}"
        if share is not None:
            reached = min(share, 0.999)  # or it would be rounded up to 100.0%
            text += f", so this one is proved to reach at least {reached:.1%} of the possible gain"
        elif bound.share is None:
            text += ", so nothing can be gained"
    return f"{text}. {bound.note}"


def _cross_check(design: "Design", check: "CrossCheck") -> str:
    goal = Goal.of(design)
    change = check.objective - check.base_objective
    name = "welfare" if goal.name == "social_welfare" else f"the {goal.label}"
    is_gain = goal.sign * change > 0
    if change == 0:
        effect = f"leave {name} as it is"
    else:
        verb = "raise" if change > 0 else "lower"
        effect = f"{verb} {name} by {goal.amount(abs(change))}, a {'gain' if is_gain else 'loss'}"
    text = (
        "These figures are from the study's own model. As a check, in a second model where "
        "every driver takes the cheapest of all routes (deterministic choice), the same design "
        f"would {effect}."
    )
    if is_gain:
        text += " Quote the first; the difference shows how much the model matters."
    return text
