"""Choosing all the values of a design but its projects, which stay as they are."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..candidate import Candidate, best_of
from ..effort import Patience
from ..evaluator import DesignEvaluator
from ..methods.base import SearchMethod
from ..options import Options, Scope
from ..search.local import Descent
from ..search.multistart import count_starts
from ..tasks import run_tasks
from ..termination import CONVERGED, Termination
from .guide import guide_for
from .location import locate_tolls
from .prices import post_prices, price_sites, round_prices

_MAX_STARTS = 12  # fewer than for a continuous problem, since each is also rounded
_REACH = 4  # natural steps, by which a random start may raise each value


class Fit(NamedTuple):
    best: Candidate | None
    exhaustive: bool  # whether every allowed design with these projects was solved
    termination: Termination = CONVERGED


def fit_quickly(evaluator: DesignEvaluator, method: SearchMethod, x: np.ndarray) -> Fit:
    """With the sites of `x`, well enough to tell one selection of projects from another."""
    setup, effort = evaluator.setup, evaluator.setup.effort.discrete
    designs = setup.problem.toll_rules.all_allowed(x, effort.max_enumerated_quickly)
    if designs is not None:
        return _solve_all(evaluator, designs)
    best, _ = price_sites(evaluator, method, x, patience=effort.quick_patience)
    return Fit(None if best is None else round_prices(evaluator, method, best.x), exhaustive=False)


def fit_fully(evaluator: DesignEvaluator, options: Options, scope: Scope, x: np.ndarray) -> Fit:
    """As well as the scope allows, which includes choosing the toll sites."""
    setup, rules = evaluator.setup, evaluator.problem.toll_rules
    if scope is not Scope.ROUGH:
        designs = rules.all_allowed(x, setup.effort.discrete.max_enumerated)
        if designs is not None:
            return _solve_all(evaluator, designs)
    if rules.n_sites:
        termination = locate_tolls(evaluator, options, scope, x)
    else:
        termination = _fit_prices(evaluator, options, scope, x)
    return Fit(evaluator.best, exhaustive=False, termination=termination)


def _solve_all(evaluator: DesignEvaluator, designs: list[np.ndarray]) -> Fit:
    found = [evaluator.evaluate(x) for x in designs]
    return Fit(best_of(*found), exhaustive=all(each is not None for each in found))


def _fit_prices(
    evaluator: DesignEvaluator, options: Options, scope: Scope, x: np.ndarray
) -> Termination:
    """Rough searches from several starts, if the scope has them, and a last one from the best."""
    effort, method = evaluator.setup.effort, options.method
    starts = _starts(evaluator, options, x) if scope is Scope.WHOLE else [x]
    if len(starts) > 1:
        tasks = [
            partial(_price_and_round, method=method, x=x, patience=effort.rough) for x in starts
        ]
        best = best_of(*(descent.best for descent in run_tasks(evaluator, tasks)))
        x = x if best is None else best.x
    patience = effort.rough if scope is Scope.ROUGH else effort.fine
    best, termination = _price_and_round(evaluator, method, x, patience)
    if best is not None and scope is not Scope.ROUGH:
        post_prices(evaluator, method, best.x)
    return termination


def _starts(evaluator: DesignEvaluator, options: Options, x: np.ndarray) -> list[np.ndarray]:
    setup, rules = evaluator.setup, evaluator.problem.toll_rules
    count = options.starts or min(count_starts(setup, options), _MAX_STARTS)
    guide = guide_for(setup, x) if count > 1 else None
    starts = [x] if guide is None else [x, guide.x]
    reach = np.where(rules.is_project, 0, np.minimum(rules.upper - x, _REACH * setup.scale))
    while len(starts) < count:
        starts.append(x + reach * evaluator.rng.random(len(x)) ** 2)  # mostly low
    return starts


def _price_and_round(
    evaluator: DesignEvaluator, method: SearchMethod, x: np.ndarray, patience: Patience
) -> Descent:
    """The best unrounded prices. Their rounding goes only into the log."""
    has_steps = evaluator.problem.toll_rules.has_steps
    if has_steps:  # so that a search that is cut short has an allowed design
        hasty, _ = price_sites(evaluator, method, x)
        x = x if hasty is None else hasty.x
        round_prices(evaluator, method, x)
    descent = price_sites(evaluator, method, x, patience=patience)
    if has_steps and descent.best is not None:
        round_prices(evaluator, method, descent.best.x)
    return descent
