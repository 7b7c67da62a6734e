"""The ways in which a search can profit from a model's limits, each put in plain words."""

from collections.abc import Iterator

import numpy as np

from ..errors import Message, some
from ..network.shortest import potentials
from ..solvers.adaptive import arc_costs, can_grow
from ..solvers.equilibrium import Equilibrium
from ..values import host
from .additions import Addition, trip_cost
from .problem import name_of, terms
from .result import Design

_WIDE_GAP = 0.01  # the mean route gap from which a fixed set is not to be trusted
_KEPT = 0.1  # of the gain, under which deterministic choice is said to lose it
_FEWER_TRIPS = 0.01


def cautions(design: Design) -> tuple[str, ...]:
    """The gravest first."""
    checks = (_lost_gain, _missing_routes, _paying_loop, runaways, _at_bounds, _fewer_trips, _lines)
    return tuple(sentence for check in checks for sentence in check(design))


def runaways(design: Design) -> Iterator[str]:
    """Prices with no bound that have grown beyond reason, and are still paid."""
    base, eq = design.base, design.equilibrium
    for block, values in _prices(design):
        paid, size = _payers(block, eq) > 1e-3 * _payers(block, base), np.abs(values).ravel()
        unbounded = np.where(values > 0, block.upper, -block.lower).ravel() == np.inf
        if len(which := np.flatnonzero(unbounded & paid & (size > block.beyond_reason(base)))):
            yield (
                f"The {_where(design, block, which)} has no bound, and reached "
                f"{size[which].max():,.4g} where the mean trip costs {trip_cost(base):,.4g}. In "
                "the model, those who meet it have no other choice, so this is no optimum. Give "
                "the variable a min and a max, or let demand respond to prices."
            )


def _lost_gain(design: Design) -> Iterator[str]:
    if (check := design.cross_check) is None:
        return
    sign, goal = design.problem.sign, terms(design.problem)
    gain = sign * (design.base_objective - design.objective)
    kept = sign * (check.base_objective - check.objective)
    noise = 1e-5 * max(abs(design.base_objective), abs(check.base_objective))
    if gain <= noise or kept >= _KEPT * gain:
        return
    what = (
        name_of(goal[0][0]) if len(goal) == 1 and isinstance(goal[0][0], str) else "the objective"
    )
    outcome = f"is worse by {-kept:,.4g}" if kept < -noise else f"is better by {max(kept, 0):,.4g}"
    verdict = "turns into a loss" if kept < -noise else "all but vanishes"
    yield (
        f"The gain {verdict} if travellers all take a cheapest route. The design improves "
        f"{what} by {gain:,.4g} in this model, but under deterministic choice it {outcome}. Do not "
        "rely on it until you trust the model's routes and how much their choice varies."
    )


def _missing_routes(design: Design) -> Iterator[str]:
    if design.route_gap is None or design.base_route_gap is None:
        return
    here, there = design.route_gap.mean, design.base_route_gap.mean
    gaps = (
        f"the mean trip's cheapest route costs {here:.2%} more than its shortest path under the "
        f"design, and {there:.2%} more in the base case"
    )
    if not design.settled:
        remedy = "Search on from this design" if design.interrupted else "Allow a larger route_tol"
        yield Message(
            "design_routes_unsettled",
            f"The route set did not settle: {gaps}. The design may charge travellers who have a "
            f"detour that the model lacks. {remedy}, and compare.",
        )
    elif not can_grow(design.model) and max(here, there) >= _WIDE_GAP:
        yield Message(
            "design_on_fixed_routes",
            f"The route set is fixed, and {gaps}. The design may charge travellers who have a "
            'detour that the model lacks. Use route_set = "adaptive" (--route-set adaptive).',
        )


def _paying_loop(design: Design) -> Iterator[str]:
    eq, od = design.equilibrium, design.model.od
    if eq.model.routes is None or (host(eq.cost) >= 0).all():
        return  # under deterministic choice, such a design has no equilibrium
    graph = od.layout.graph
    for banned, cost in zip(od.banned, arc_costs(eq), strict=True):
        if potentials(graph, cost, graph.open_arcs(banned)) is None:
            links = od.label("links", np.flatnonzero((host(eq.cost) < 0).any(axis=0)))
            yield (
                f"Subsidies on links {some(links)} make a loop cost less than nothing, so a driver "
                "would be paid to circle for ever. The model's routes have no loops, and its "
                "results leave that out. Raise the toll's min."
            )
            return


def _at_bounds(design: Design) -> Iterator[str]:
    for block, values in _prices(design):
        free = (block.lower < block.upper).ravel()
        after, before = (_payers(block, eq) for eq in (design.equilibrium, design.base))
        for side, bound, sign in (("max", block.upper, 1), ("min", block.lower, -1)):
            there = np.isclose(values, bound, 1e-6, 0).ravel() & (sign * bound.ravel() > 0)
            if len(which := np.flatnonzero(free & there)):
                levels = some(dict.fromkeys(f"{each:g}" for each in bound.ravel()[which]), 3)
                captive = bool(sign > 0 < 0.99 * before[which].sum() <= after[which].sum())
                yield (
                    f"The {_where(design, block, which)} is at its {side} of {levels}, so that "
                    "bound sets it, and not the model. "
                    + "No one avoids it: check that travellers truly have no other choice. "
                    * captive
                    + "Make sure that the bound is one that you mean."
                )


def _fewer_trips(design: Design) -> Iterator[str]:
    before, after = (_trips_made(eq) for eq in (design.base, design.equilibrium))
    welfare = [each.get("social_welfare", np.nan) for each in (design.base_metrics, design.metrics)]
    if after < (1 - _FEWER_TRIPS) * before and welfare[1] < welfare[0]:
        yield (
            f"The design works partly by stopping people from travelling: {1 - after / before:.0%} "
            f"fewer trips are made, and social welfare falls by {welfare[0] - welfare[1]:,.4g}. "
            "If that is not what you want, maximise social_welfare or put a floor on it."
        )


def _lines(design: Design) -> Iterator[str]:
    if design.base.transit_trips is None:
        return
    before, after = (host(eq.transit_trips).sum(axis=0) for eq in (design.base, design.equilibrium))
    if len(lost := np.flatnonzero((before > 1e-6 * before.max()) & (after <= 1e-6 * before))):
        yield (
            f"The transit line of pairs {some(design.model.od.label('pairs', lost))} loses all its "
            "riders. The model lets a line close at no cost, and save its fixed cost."
        )


def _prices(design: Design) -> Iterator[tuple[Addition, np.ndarray]]:
    for block, values in zip(design.problem.blocks, design.values, strict=True):
        if isinstance(block, Addition) and block.to.is_price:
            yield block, values


def _trips_made(eq: Equilibrium) -> float:
    return float(sum(host(part).sum() for part in (eq.trips, eq.transit_trips) if part is not None))


def _payers(block: Addition, eq: Equilibrium) -> np.ndarray:
    """How many meet each of a block's prices."""
    by_place = host(eq.class_flow) if block.target == "toll" else host(eq.transit_trips).sum(axis=0)
    return block.total(by_place.ravel()[block.at])


def _where(design: Design, block: Addition, which: np.ndarray) -> str:
    kind, places = block.target.replace("_", " "), block.labels(design.model, which)
    axis = "link" if block.target == "toll" else "pair"
    return f"{kind} on {axis}{'s' * (len(places) > 1)} {some(places)}"
