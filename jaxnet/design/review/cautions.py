"""The ways in which a search can profit from a model's limits, each put in plain words."""

from collections.abc import Iterator

import numpy as np

from ...errors import Message, some
from ...network.shortest import potentials
from ...solvers.adaptive import arc_costs, can_grow
from ...solvers.equilibrium import Equilibrium
from ...values import host
from ..problem import objective_weights
from ..result import Design
from ..variables.additive import Addition, mean_trip_cost

_WIDE_GAP = 0.01  # the mean route gap from which a fixed set is not to be trusted
_LEAST_KEPT = 0.1  # of the gain, under which deterministic choice is said to lose it
_NOISE = 1e-5  # of the objective: a smaller gain or loss is none
_FEWER_TRIPS = 0.01  # the share of trips whose loss is worth a warning
_STILL_PAID = 1e-3  # of those who met a price in the base case
_CAPTIVE = 0.99  # of the same: if this many still pay, no one avoids it
_NO_RIDERS = 1e-6  # of a line's riders in the base case


def cautions(design: Design) -> tuple[Message, ...]:
    """The gravest first."""
    return (
        *_lost_gain(design),
        *_missing_routes(design),
        *_paying_loop(design),
        *runaways(design),
        *_prices_at_bounds(design),
        *_fewer_trips(design),
        *_lost_lines(design),
    )


def runaways(design: Design) -> Iterator[Message]:
    """Prices with no bound that have grown beyond reason, and are still paid."""
    base = design.base
    for block, values in _prices(design):
        is_paid = block.payers(design.equilibrium) > _STILL_PAID * block.payers(base)
        is_unbounded = np.where(values > 0, block.upper.ravel(), -block.lower.ravel()) == np.inf
        is_absurd = np.abs(values) > block.beyond_reason(base)
        which = np.flatnonzero(is_unbounded & is_paid & is_absurd)
        if len(which):
            price, trip_cost = float(np.abs(values[which]).max()), mean_trip_cost(base)
            yield Message(
                "price_runs_away",
                f"The {_named(design, block, which)} has no bound, and reached {price:,.4g} where "
                f"the mean trip costs {trip_cost:,.4g}. In the model, those who meet it have no "
                "other choice, so this is no optimum. Give the variable a min and a max, or let "
                "demand respond to prices.",
                price=price,
                trip_cost=trip_cost,
            )


def _lost_gain(design: Design) -> Iterator[Message]:
    check, sign = design.cross_check, design.problem.sign
    if check is None:
        return
    gain = sign * (design.base_objective - design.objective)
    kept = sign * (check.base_objective - check.objective)
    noise = _NOISE * max(abs(design.base_objective), abs(check.base_objective))
    if gain <= noise or kept >= _LEAST_KEPT * gain:
        return
    metric, *others = objective_weights(design.problem)
    what = metric if isinstance(metric, str) and not others else "the objective"
    if kept < -noise:
        verdict, outcome = "turns into a loss", f"is worse by {-kept:,.4g}"
    else:
        verdict, outcome = "all but vanishes", f"is better by {max(kept, 0):,.4g}"
    yield Message(
        "gain_needs_stochastic_choice",
        f"The gain {verdict} if travellers all take a cheapest route. The design improves "
        f"{what} by {gain:,.4g} in this model, but under deterministic choice it {outcome}. Do not "
        "rely on it until you trust the model's routes and how much their choice varies.",
        gain=gain,
        kept=kept,
    )


def _missing_routes(design: Design) -> Iterator[Message]:
    if design.route_gap is None or design.base_route_gap is None:
        return
    gap, base_gap = design.route_gap.mean, design.base_route_gap.mean
    evidence = (
        f"the mean trip's cheapest route costs {gap:.2%} more than its shortest path under the "
        f"design, and {base_gap:.2%} more in the base case. The design may charge travellers who "
        "have a detour that the model lacks"
    )
    if not design.settled:
        remedy = "Search on from this design" if design.interrupted else "Allow a larger route_tol"
        words = f"The route set did not settle: {evidence}. {remedy}, and compare."
        yield Message("design_routes_unsettled", words, gap=gap, base_gap=base_gap)
    elif not can_grow(design.model) and max(gap, base_gap) >= _WIDE_GAP:
        remedy = 'Use route_set = "adaptive" (--route-set adaptive).'
        words = f"The route set is fixed, and {evidence}. {remedy}"
        yield Message("design_on_fixed_routes", words, gap=gap, base_gap=base_gap)


def _paying_loop(design: Design) -> Iterator[Message]:
    """A set that holds every route would have no equilibrium under such a design."""
    eq, od = design.equilibrium, design.model.od
    is_subsidised = (host(eq.cost) < 0).any(axis=0)
    if eq.model.choice_set.complete or not is_subsidised.any():
        return
    graph = od.layout.graph
    by_class = zip(arc_costs(eq), od.usable, strict=True)
    if any(potentials(graph, cost, usable) is None for cost, usable in by_class):
        links = list(od.label("links", np.flatnonzero(is_subsidised)))
        yield Message(
            "subsidised_loop",
            f"Subsidies on links {some(links)} make a loop cost less than nothing, so a driver "
            "would be paid to circle for ever. The model's routes have no loops, and its "
            "results leave that out. Raise the toll's min.",
            links=links,
        )


def _prices_at_bounds(design: Design) -> Iterator[Message]:
    for block, values in _prices(design):
        lower, upper = block.lower.ravel(), block.upper.ravel()
        before, after = block.payers(design.base), block.payers(design.equilibrium)
        # A min of zero only says that there is no subsidy, and a max of zero that there is no toll.
        for side, bound, matters in (("max", upper, upper > 0), ("min", lower, lower < 0)):
            is_there = np.isclose(values, bound, rtol=1e-6, atol=0)
            which = np.flatnonzero(is_there & matters & (lower < upper))
            if not len(which):
                continue
            levels = some(dict.fromkeys(f"{level:g}" for level in bound[which]), 3)
            words = (
                f"The {_named(design, block, which)} is at its {side} of {levels}, so that bound "
                "sets it, and not the model."
            )
            paid_before, paid_after = before[which].sum(), after[which].sum()
            is_captive = side == "max" and paid_before > 0 and paid_after >= _CAPTIVE * paid_before
            if is_captive:
                words += " No one avoids it: check that travellers truly have no other choice."
            words += " Make sure that the bound is one that you mean."
            yield Message("price_at_bound", words, side=side, captive=bool(is_captive))


def _fewer_trips(design: Design) -> Iterator[Message]:
    before, after = _trips_made(design.base), _trips_made(design.equilibrium)
    welfare_before = design.base_metrics.get("social_welfare", np.nan)
    loss = welfare_before - design.metrics.get("social_welfare", np.nan)
    if after < (1 - _FEWER_TRIPS) * before and loss > 0:
        share = 1 - after / before
        yield Message(
            "fewer_trips",
            f"The design works partly by stopping people from travelling: {share:.0%} fewer trips "
            f"are made, and social welfare falls by {loss:,.4g}. If that is not what you want, "
            "maximise social_welfare or put a floor on it.",
            share=share,
            loss=loss,
        )


def _lost_lines(design: Design) -> Iterator[Message]:
    for mode in design.model.demand.other_fixed_costs():
        before = host(design.base.other_trips[mode]).sum(axis=0)
        after = host(design.equilibrium.other_trips[mode]).sum(axis=0)
        had_riders = before > _NO_RIDERS * before.max()
        lost = np.flatnonzero(had_riders & (after <= _NO_RIDERS * before))
        if len(lost):
            pairs = list(design.model.od.label("pairs", lost))
            yield Message(
                "line_lost",
                f"The {mode} line of pairs {some(pairs)} loses all its riders. The model lets a "
                "line close at no cost, and save its fixed cost.",
                mode=mode,
                pairs=pairs,
            )


def _prices(design: Design) -> Iterator[tuple[Addition, np.ndarray]]:
    """Each variable that travellers pay, with its values in a row."""
    for block, values in zip(design.problem.space.blocks, design.values, strict=True):
        if isinstance(block, Addition) and block.is_price:
            yield block, values.ravel()


def _trips_made(eq: Equilibrium) -> float:
    """By every mode."""
    return float(sum(host(trips).sum() for trips in (eq.trips, *eq.other_trips.values())))


def _named(design: Design, block: Addition, which: np.ndarray) -> str:
    """Such as "toll on links 3, 4"."""
    places = block.labels(design.model, which)
    axis = block.to.axis if len(places) > 1 else block.to.axis.removesuffix("s")
    return f"{block.target.replace('_', ' ')} on {axis} {some(places)}"
