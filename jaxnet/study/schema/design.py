"""`[design]`: what may change, what is wanted, what must hold, and how to search."""

from typing import Annotated, Literal

from pydantic import Discriminator, Field

from ...limits import MAX_LINKS, STARTS
from .kinds import (
    Bounds,
    ByRow,
    File,
    Flag,
    Ids,
    Label,
    Links,
    Name,
    Number,
    Objective,
    Pairs,
    Positive,
    Projects,
    Weight,
    whole,
)
from .section import ONE_OR_MORE, Section, chosen_by, setting


class _Continuous(Section):
    min: ByRow = setting("the lower bound: one number, or one for each link, pair or class", 0)
    max: ByRow = setting("the upper bound", otherwise="none", examples=[10])
    shared: Flag = setting(
        "use one value for all the links, pairs or classes, as for a cordon toll",
        False,
        examples=[True],
    )


class _OnLinks(_Continuous):
    links: Links = setting(
        'the links to change: `"all"`, a list of ids or `{ column = value }`',
        "all",
        examples=["all"],
    )
    per: ByRow = setting(
        'a column that multiplies the value, such as `"length"` for a toll by distance'
    )


class TollVariable(_OnLinks):
    """Tolls in money, or subsidies where `min` is negative."""

    kind: Literal["toll"] = setting(
        "or capacity, transit_tax, rebate or project", ..., examples=["toll"]
    )
    by_class: Flag = setting("design a separate toll for each class", False)
    classes: Ids = setting("the names of the classes that pay", otherwise="all")
    max_links: Annotated[int, whole(1, MAX_LINKS)] = setting(
        "the most links that may carry a toll", otherwise="all"
    )
    step: Positive = setting("every toll must be a multiple of this amount")


class CapacityVariable(_OnLinks):
    """Added capacity."""

    kind: Literal["capacity"]
    unit_cost: ByRow = setting(
        "the cost of adding capacity: `investment` is Σ `unit_cost` × added^`cost_power`", 0
    )
    cost_power: ByRow = setting("the exponent on the added capacity in `investment`", 1)


class TransitTaxVariable(_Continuous):
    """A tax on each rider of a pair's line."""

    kind: Literal["transit_tax"]
    pairs: Pairs = setting(
        'the pairs whose lines are taxed: `"all"` or a list of `[origin, destination]`', "all"
    )


class RebateVariable(_Continuous):
    """Money given back for each trip, by class."""

    kind: Literal["rebate"]
    classes: Ids = setting("the names of the classes that receive the rebate", otherwise="all")


class ProjectVariable(Section):
    """New links or added capacity, built whole or not at all."""

    kind: Literal["project"]
    name: Label = setting("the project's name in the results")
    links: Links = setting("the links that the project builds or widens")
    cost: ByRow = setting(
        "the project's cost, which counts in `investment`: a number, or a column to sum over "
        "its links",
        0,
    )
    capacity: ByRow = setting(
        "the capacity that the project adds to each of its links",
        otherwise="none: the links are new, and closed until they are built",
    )
    by: Name = setting(
        "a column of the links that defines several projects, one for each of its values"
    )
    needs: Projects = setting(
        "the projects that must be built if this one is. With `by`, it may also be `{ project "
        "= names }`"
    )
    excludes: Projects = setting("the projects that cannot be built together with this one")


VariableSection = Annotated[
    TollVariable | CapacityVariable | TransitTaxVariable | RebateVariable | ProjectVariable,
    Discriminator("kind"),
    chosen_by("kind"),
]


class ConstraintSection(Section):
    """A limit on a metric, or on each of its values where it has many."""

    metric: Name = setting("the metric to constrain", ..., examples=["cost_ratio"])
    min: Number = setting("the least value that the metric may take")
    max: Number = setting("the greatest value that the metric may take", examples=[1.1])


class TradeOffSection(Section):
    """Beside the study's own design, the best one at each of several bounds."""

    metric: Name = setting(
        "the metric whose bound is varied to trace a trade-off, or `max_links`",
        ...,
        option="--sweep METRIC",
    )
    bounds: Bounds = setting(
        "the bounds to put on the swept metric in turn, at most 1,000", ..., option="X,..."
    )


class DesignSection(Section):
    """A design problem. It needs `minimize` or `maximize`."""

    minimize: Objective = setting(
        "the metric to minimise, or a weighted sum as `{ metric = weight }`",
        examples=["total_travel_time"],
    )
    maximize: Objective = setting("the metric or weighted sum to maximise")
    toll_cost: Weight = setting(
        "the cost of collecting tolls, for each link that may be tolled. With `max_links`, "
        "only the links that do get a toll count",
        0,
    )
    method: Name = setting(
        "the search method, by the name that `jn.optimize` takes", "auto", option="NAME"
    )
    starts: Annotated[int, whole(*STARTS)] = setting(
        "the number of starting points for the search",
        otherwise="chosen to suit the problem",
        option="N",
    )
    seed: Annotated[int, whole(0)] = setting(
        "the seed for the random starting points", 0, option="N"
    )
    max_evaluations: Annotated[int, whole(1, 10_000_000)] = setting(
        "the most equilibria to solve",
        otherwise="chosen to suit the method",
        option="N",
        examples=[100],
    )
    time_limit: Positive = setting(
        "stop after this many seconds, and return the best design so far",
        otherwise="none",
        option="SECONDS",
    )
    start: File = setting("a folder of results whose design the search starts from", option="DIR")
    variables: Annotated[list[VariableSection], Field(max_length=100_000), ONE_OR_MORE] = setting(
        "what may change: up to 100,000", ...
    )
    constraints: Annotated[list[ConstraintSection], Field(max_length=10_000), ONE_OR_MORE] = (
        setting("what must hold: up to 10,000")
    )
    trade_off: TradeOffSection = setting("a sweep of a bound")
