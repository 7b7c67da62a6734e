"""`[route_choice]`, `[demand]` and `[operator]`: how travellers and operators respond to costs."""

from typing import Annotated, Literal

from pydantic import Discriminator

from ...limits import (
    GENZ_POINTS,
    PROBIT_METHODS,
    ROUTE_METHODS,
    ROUTE_SETS,
    ROUTE_TOL,
    ROUTES_OF_A_PAIR,
)
from .kinds import (
    ByClass,
    ByRow,
    ByRowAndClass,
    File,
    FlagByRow,
    Links,
    Share,
    Tolerance,
    Weight,
    one_of,
    whole,
)
from .section import Section, chosen_by, setting


class RouteChoiceSection(Section):
    """How travellers choose routes. Other models' keys may stay, for `--model` to use."""

    model: Annotated[str, one_of("ue", "so", "logit", "probit")] = setting(
        "the route choice model, where `ue` is user equilibrium and `so` is system optimum",
        "ue",
        option="NAME",
        examples=["ue"],
    )
    theta: ByClass = setting(
        "logit's sensitivity to cost, per unit of money. Give one number, a list with one for "
        "each class, or `{ class = number }`",
        otherwise="required for logit",
        option="X,...",
        examples=[0.5],
    )
    path_size: Weight = setting(
        "logit's weight on the logarithm of path size, which corrects for overlapping routes",
        0,
        option="X",
    )
    variance: ByRowAndClass = setting(
        "the variance of each link's error under probit, in money squared. Give it by link, "
        "or for each class as `{ class = ... }`",
        otherwise="the column `variance`, or else 0.09 × free-flow time × mean free-flow time",
        option="X",
    )
    method: Annotated[str, one_of(*PROBIT_METHODS)] = setting(
        "how probit computes the share of each route", "mendell_elston"
    )
    points: Annotated[int, whole(*GENZ_POINTS)] = setting(
        "the number of integration points in probit's `genz` method", 256
    )
    start_routes: Annotated[int, whole(*ROUTES_OF_A_PAIR)] = setting(
        "start logit from this many routes for each pair, found by the link-penalty method. "
        "It has no effect on a fixed set, or beside `path_size`, "
        "`max_routes`, `route_method` or `routes`",
        otherwise="start from the efficient routes",
    )
    route_set: Annotated[str, one_of(*ROUTE_SETS)] = setting(
        "whether the route set of logit or probit grows as congestion and tolls change",
        otherwise='`"adaptive"` in a design, else `"fixed"`',
        option="HOW",
        examples=["adaptive"],
    )
    route_tol: Tolerance = setting(
        "an adaptive route set grows until its mean route gap is below this", ROUTE_TOL, option="X"
    )
    max_routes: Annotated[int, whole(*ROUTES_OF_A_PAIR)] = setting(
        "the most routes to list for each pair", 10, option="N"
    )
    route_method: Annotated[str, one_of(*ROUTE_METHODS)] = setting(
        "how listed routes are generated", "auto"
    )
    routes: File = setting("a table of your own routes")


class FixedDemand(Section):
    """Trips do not respond to costs."""

    model: Literal["fixed"] = "fixed"


class NoTravelDemand(Section):
    """Staying at home is one more choice."""

    model: Literal["no_travel"]
    cost: ByRow = setting("the cost of staying at home, in units of time", ...)
    variance: ByRow = setting("the variance of the error in that cost, under probit", 0)


class ExponentialDemand(Section):
    """Trips fall exponentially with cost."""

    model: Literal["exponential"] = setting(
        "or fixed, no_travel, linear or transit", ..., examples=["exponential"]
    )
    k: ByRow = setting("the sensitivity of trips to cost, per unit of money", ..., examples=[0.02])


class LinearDemand(Section):
    """Trips fall in proportion to cost."""

    model: Literal["linear"]
    k: ByRow = setting("the trips lost when cost rises by one unit of money", ...)


class TransitDemand(Section):
    """Each pair may have a transit line beside the roads."""

    model: Literal["transit"]
    alpha: ByRow = setting("the sensitivity of mode choice to cost, per unit of money", ...)
    fixed_cost: ByRow = setting("the fixed cost of the line, which its riders share", 0)
    crowding: ByRow = setting("what each rider adds to the cost of a ride", 0)
    base_cost: ByRow = setting("the part of a ride's cost that does not depend on ridership", 0)
    tax: ByRow = setting("the tax on each ride, or a subsidy if it is negative", 0)
    line: FlagByRow = setting(
        "whether the pair has a line: zero or blank means that it has none", True
    )
    start_riders: ByRow = setting(
        "the ridership from which the solver starts, which selects one of several equilibria"
    )


DemandSection = Annotated[
    FixedDemand | NoTravelDemand | ExponentialDemand | LinearDemand | TransitDemand,
    Discriminator("model"),
    chosen_by("model", "fixed"),
]


class OperatorSection(Section):
    """With this section, capacities are hard limits that an operator's prices clear."""

    weight: Share = setting(
        "the weight that the operator puts on travel time, at least 0 and below 1", 0
    )
    links: Links = setting("the links that the operator runs", "all")
