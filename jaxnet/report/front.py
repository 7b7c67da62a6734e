"""A trade-off in words and figures. With a floor on gains, it is the price of fairness."""

from typing import TYPE_CHECKING

from ..analysis.metrics import RISING
from .goal import Goal
from .markup import TextTable
from .words import NEGLIGIBLE, capital, fixed, kind_of, label, number, places_for

if TYPE_CHECKING:
    from ..design.result import Front

_WHOSE = {"class_gain": "class", "group_gain": "group", "pair_gain": "pair"}


def is_floor_on_gains(front: "Front") -> bool:
    return front.metric in _WHOSE


def title(front: "Front") -> str:
    return "The price of fairness" if is_floor_on_gains(front) else "The trade-off"


def swept(front: "Front") -> str:
    """The heading of what was swept."""
    whose = _WHOSE.get(front.metric)
    name = f"Floor on each {whose}'s gain on a trip" if whose else capital(label(front.metric))
    return Goal.of(front.designs[0]).units.heading(name, kind_of(front.metric))


def front_table(front: "Front") -> TextTable:
    goal, whose = Goal.of(front.designs[0]), _WHOSE.get(front.metric)
    reached = f"Worst {whose}'s gain" if whose else capital(label(front.metric))
    header = [goal.units.heading(x, kind_of(front.metric)) for x in (_noun(front), reached)]
    places = places_for([*front.bounds, *front.achieved], 4)
    rows = [
        [
            number(bound),
            fixed(value, places) if whose else number(value),
            number(Goal.of(design).shown(design.objective), 6),
            "yes" if design.feasible else "NO",
        ]
        for bound, value, design in zip(front.bounds, front.achieved, front.designs, strict=True)
    ]
    return TextTable(title(front), [*header, goal.heading, "Met"], rows, 0)


def price(front: "Front") -> str:
    """What the tightest bound that was met costs, against the loosest."""
    met = [i for i, design in enumerate(front.designs) if design.feasible]
    if len(met) < 2:
        return ""
    goal = Goal.of(front.designs[0])
    met.sort(key=lambda i: front.bounds[i], reverse=front.metric in RISING)
    tightest, loosest = met[0], met[-1]

    def bound(i: int) -> str:
        return goal.units.of_kind(number(front.bounds[i]), kind_of(front.metric))

    def objective(i: int) -> float:
        return Goal.of(front.designs[i]).shown(front.designs[i].objective)

    whose = _WHOSE.get(front.metric)
    what = f"each {whose}'s gain on a trip" if whose else label(front.metric)
    move = f"from {bound(loosest)} to {bound(tightest)}"
    start = f"Moving the {_noun(front).lower()} on {what} {move}"
    before, after = objective(loosest), objective(tightest)
    if abs(before - after) <= NEGLIGIBLE * abs(before):
        return f"{start} leaves the {goal.label} at {goal.amount(before)}."
    change = f"from {goal.amount(before, 5)} to {goal.amount(after, 5)}"
    return f"{start} takes the {goal.label} {change}."


def _noun(front: "Front") -> str:
    return "Floor" if is_floor_on_gains(front) else "Bound"
