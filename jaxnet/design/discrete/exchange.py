"""A good selection of projects: rank them by gradients, round, and exchange while that gains."""

import itertools
from functools import partial

import numpy as np

from ..candidate import Candidate, best_of
from ..evaluator import DesignEvaluator
from ..methods.base import SearchMethod
from ..methods.region import Region
from ..methods.scaled import LocalSettings
from ..search.local import descend
from ..tasks import run_tasks
from ..variables.catalogue import Catalogue
from ..variables.toll_rules import Box
from .fitting import fit_quickly
from .prices import slopes

_SHORTLIST = 10  # the weakest built and the strongest unbuilt, among which exchanges are made
_AT_ONCE = 4  # exchanges that are tried side by side
_MAX_BATCHES = 4  # of those without a gain, after which no exchange is taken to help
_LEAST_GAIN = 1e-9  # of the objective
_LEAST_SHARE = 0.05  # of its first share. A project keeps that, since a closed link has no gradient
_PARTLY_BUILT = 0.2, 0.8  # the shares at which the gradient values an unbuilt and a built project


def best_shares(evaluator: DesignEvaluator, method: SearchMethod, x: np.ndarray) -> np.ndarray:
    """How much of each project a local search would build, if it could build fractions."""
    setup, catalogue = evaluator.setup, evaluator.problem.catalogue
    total_cost = catalogue.cost.sum()
    share = np.clip(catalogue.budget / total_cost if total_cost else 1, 0, 0.5)
    shares = np.full(len(catalogue), share)
    lower = catalogue.with_selection(x, _LEAST_SHARE * shares)
    upper = catalogue.with_selection(x, np.ones(len(catalogue)))
    region = Region.within(setup, Box(lower, upper), relaxed=True)
    start = catalogue.with_selection(x, shares)
    found, _ = descend(evaluator, method, start, region, LocalSettings(setup.effort.rough))
    return shares if found is None else found.x[catalogue.positions]


def exchange_projects(
    evaluator: DesignEvaluator, method: SearchMethod, best: Candidate
) -> Candidate:
    """The best design that adding, dropping and swapping up to two projects at a time leads to."""
    catalogue = evaluator.problem.catalogue
    tried = {catalogue.built_in(best.x).tobytes()}
    while True:
        nearby = _nearby_selections(catalogue, catalogue.built_in(best.x), _worth(evaluator, best))
        untried = (selection for selection in nearby if selection.tobytes() not in tried)
        for _ in range(_MAX_BATCHES):
            batch = list(itertools.islice(untried, _AT_ONCE))
            tried |= {selection.tobytes() for selection in batch}
            designs = [catalogue.with_selection(best.x, selection) for selection in batch]
            fits = run_tasks(evaluator, [partial(fit_quickly, method=method, x=x) for x in designs])
            found = best_of(*(fit.best for fit in fits))
            if found is not None and found.beats(best, _LEAST_GAIN * abs(best.objective)):
                best = found
                break
        else:
            return best


def _worth(evaluator: DesignEvaluator, best: Candidate) -> np.ndarray:
    """What each project takes off the objective, with the rest of the design as it is."""
    setup, catalogue = evaluator.setup, evaluator.problem.catalogue
    built = catalogue.built_in(best.x)
    if len(catalogue) > setup.effort.discrete.max_projects_valued:
        x = catalogue.with_selection(best.x, np.where(built, _PARTLY_BUILT[1], _PARTLY_BUILT[0]))
        gradient = slopes(evaluator, x, objective_only=True) / setup.scale
        return -gradient[catalogue.positions]
    change = np.zeros(len(catalogue))
    for project, switch in enumerate(np.eye(len(catalogue), dtype=bool)):
        found = evaluator.evaluate(catalogue.with_selection(best.x, built ^ switch), relaxed=True)
        if found is not None:
            change[project] = found.objective - best.objective
    return np.where(built, change, -change)


def _nearby_selections(catalogue: Catalogue, built: np.ndarray, worth: np.ndarray) -> np.ndarray:
    """Those that are allowed, in order of what their projects would be worth one by one."""
    nearly_free = 1e-9 * catalogue.cost.max() + 1e-100
    worst_first = np.argsort(worth / np.maximum(catalogue.cost, nearly_free))
    weak = worst_first[built[worst_first]][:_SHORTLIST]
    strong = worst_first[~built[worst_first]][::-1][:_SHORTLIST]

    dropped = _unions_of_two_at_most(catalogue.needs.T[weak])  # each with those that need it
    added = _unions_of_two_at_most(catalogue.needs[strong])  # each with those that it needs
    displaced = added @ catalogue.excludes
    kept = built[None, None] & ~dropped[:, None] & ~displaced[None]  # by drop, addition and project
    selections = np.unique((kept | added[None]).reshape(-1, len(built)), axis=0)
    selections = selections[catalogue.allows(selections)]
    return selections[np.argsort(-(selections @ worth), kind="stable")]


def _unions_of_two_at_most(rows: np.ndarray) -> np.ndarray:
    rows = np.vstack([np.zeros(rows.shape[1], bool), rows])
    first, second = np.triu_indices(len(rows))
    return rows[first] | rows[second]
