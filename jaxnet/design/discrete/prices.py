"""Setting the prices once the sites are chosen, and rounding them to their steps."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..candidate import Candidate
from ..effort import HASTY, Patience
from ..evaluator import DesignEvaluator
from ..methods.base import SearchMethod
from ..methods.region import Region
from ..methods.scaled import LocalSettings
from ..search.local import Descent, descend
from ..terms import MARGIN
from ..variables.toll_rules import Box

HASTY_TOL = 1e-6  # the gap of solves that only compare sets of sites
_SLOPE_TOL = 1e-7
_MOST_MOVES = 150  # tried around one design
_LEAST_GROUP = 4  # prices that move together. Fewer are moved one at a time
_MOST_DOWNHILL = 6  # single moves that are tried, where solves are dear
_LEAST_GAIN = 1e-9  # of the objective


def price_sites(
    evaluator: DesignEvaluator,
    method: SearchMethod,
    x: np.ndarray,
    sites: np.ndarray | None = None,
    patience: Patience = HASTY,
) -> Descent:
    """A local search that keeps the projects of `x`, and does not round its prices.

    It may charge only at `sites`, which by default are those of `x`.
    """
    rules = evaluator.problem.toll_rules
    sites = rules.sites_in(x) if sites is None else sites
    relaxed = rules.has_steps or rules.too_many(sites)
    region = Region.within(evaluator.setup, rules.box(x, sites), relaxed)
    tol = HASTY_TOL if patience == HASTY else None
    settings = LocalSettings(patience, counts_head_start=False, tol=tol)
    return descend(evaluator, method, x, region, settings)


def round_prices(
    evaluator: DesignEvaluator, method: SearchMethod, x: np.ndarray
) -> Candidate | None:
    """`x` with each price at the nearest multiple of its step, and its other values refitted."""
    rules = evaluator.problem.toll_rules
    lower, upper = rules.box(x, rules.sites_in(x))
    x = np.clip(rules.rounded(x), lower, upper)
    is_continuous = (rules.step == 0) & (lower < upper)
    if rules.has_steps and is_continuous.any():
        box = Box(np.where(is_continuous, lower, x), np.where(is_continuous, upper, x))
        settings = LocalSettings(evaluator.setup.effort.rough, counts_head_start=False)
        fitted, _ = descend(evaluator, method, x, Region.within(evaluator.setup, box), settings)
        x = x if fitted is None else fitted.x
    return evaluator.evaluate(x)


def post_prices(
    evaluator: DesignEvaluator, method: SearchMethod, x: np.ndarray
) -> Candidate | None:
    """`round_prices`, and then move prices by whole steps for as long as that gains."""
    rules = evaluator.problem.toll_rules
    box = rules.box(x, rules.sites_in(x))
    best = round_prices(evaluator, method, x)
    while best is not None and rules.has_steps:
        for moved in itertools.islice(_moves(evaluator, best, box), _MOST_MOVES):
            found = round_prices(evaluator, method, moved)
            if found is not None and found.beats(best, _LEAST_GAIN * abs(best.objective)):
                best = found
                break
        else:
            break
    return best


def slopes(evaluator: DesignEvaluator, x: np.ndarray, objective_only: bool = False) -> np.ndarray:
    """By value, for a natural step: of the objective, or of the excess if `x` is not feasible.

    They are zero where there is no derivative.
    """
    iterate = evaluator.linearize(x, relaxed=True, tol=_SLOPE_TOL)
    if iterate is None:
        return np.zeros(len(x))
    terms, weights = iterate.terms, None
    if terms.violation > MARGIN and not objective_only:
        weights = terms.excess_weights(np.maximum(terms.excess, 0))
    gradient = iterate.gradient(weights)
    return gradient * evaluator.setup.scale if np.isfinite(gradient).all() else np.zeros(len(x))


def _moves(evaluator: DesignEvaluator, best: Candidate, box: Box) -> Iterator[np.ndarray]:
    """Designs whose prices are one step away, the most promising first: in many, then in one."""
    x, step = best.x, evaluator.problem.toll_rules.step
    can_rise = np.flatnonzero((step > 0) & (x + step / 2 < box.upper))
    can_fall = np.flatnonzero((step > 0) & (x - step / 2 > box.lower))
    position = np.concatenate([can_rise, can_fall])
    change = np.concatenate([step[can_rise], -step[can_fall]])
    expected = (slopes(evaluator, x) / evaluator.setup.scale)[position] * change
    order = np.argsort(expected, kind="stable").tolist()
    n_downhill = int((expected < 0).sum())

    groups = []
    size = n_downhill // 2
    while size >= _LEAST_GROUP:
        groups.append(order[:size])
        size //= 2
    tries_uphill = evaluator.setup.effort.discrete.tries_uphill_prices
    n_single = len(order) if tries_uphill or not best.feasible else min(n_downhill, _MOST_DOWNHILL)
    groups += [[move] for move in order[:n_single]]
    for group in groups:
        yield x + np.bincount(position[group], change[group], len(x))
