"""Toll location: which few links to toll.

Several walks go on side by side. One begins by adding the sites of steepest slope, and the others
by tolling every site and taking the least useful away. After each round of exchanges, the best sets
go on.
"""

import time
from collections.abc import Iterable
from functools import partial
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from ..candidate import Candidate
from ..evaluator import DesignEvaluator
from ..options import Options, Scope
from ..tasks import Task, run_tasks
from ..termination import NO_DERIVATIVE, Termination
from ..variables.toll_rules import TollRules
from .guide import fewest_tolls, guide_for
from .prices import post_prices, price_sites, round_prices
from .walk import Walk, Walked, begin_walk, continue_walk

PROVED = 1e-7  # of a bound: a design this near to it is optimal
_NOISE = 1e-4  # of the gain so far: a round that gains less is fruitless
_LOW_TOLLS = 0.05  # of the first best's. From there a search finds the least tolls that will do
_EVALUATIONS_PER_EXCHANGE = 16  # about, for showing progress
_ROUNDS_WITH_TIME_LIMIT = 1000
_PATIENCE_WITH_TIME_LIMIT = 3  # times as many fruitless rounds


class _Plan(NamedTuple):
    walks: int
    exchanges: int  # of each walk in a round
    rounds: int  # of exchanges
    max_fruitless: int  # rounds in a row without a gain


def locate_tolls(
    evaluator: DesignEvaluator, options: Options, scope: Scope, x: np.ndarray
) -> Termination:
    """Search with the projects of `x`. It stops early at a design that reaches the log's bound."""
    log, rules, method = evaluator.log, evaluator.problem.toll_rules, options.method
    plan = _plan(evaluator, options, scope)
    log.expect(_EVALUATIONS_PER_EXCHANGE * plan.walks * plan.exchanges * (plan.rounds + 1))
    no_sites = evaluator.evaluate(np.where(rules.at_site, 0, x))
    untolled = np.nan if no_sites is None else no_sites.objective
    goal = -np.inf if log.bound is None else log.bound + PROVED * abs(log.bound)

    starts, ends = _starts(evaluator, x, plan.walks if scope is Scope.WHOLE else 0)
    tasks: list[Task[Walked]] = [
        partial(begin_walk, walk=Walk(method, 0, number, untolled, goal), x=start)
        for number, start in enumerate(starts, 1)
    ]
    seen: frozenset[bytes] = frozenset()
    fruitless = 0
    for round_number in range(1, plan.rounds + 2):
        if ends and ends[0].reaches(goal):
            break
        began, evaluations_before = time.time(), len(log.entries)
        best_before = ends[0] if ends else None
        results = run_tasks(evaluator, tasks)
        ends = _best_of_each_set(rules, [*ends, *(result.best for result in results)])
        seen = seen.union(*(result.seen for result in results))
        if not ends:
            return NO_DERIVATIVE

        noise = _NOISE * abs(untolled - ends[0].objective)
        if round_number == 1 or ends[0].beats(best_before, noise):
            fruitless = 0
            if rules.has_steps:  # so that a search that is cut short has an allowed design
                round_prices(evaluator, method, ends[0].x)
        else:
            fruitless += 1
        # There must be room for another round like this one, and as much for the final prices.
        has_time = time.time() + 2 * (time.time() - began) <= log.deadline
        has_evaluations = log.evaluations_left >= 2 * (len(log.entries) - evaluations_before)
        if fruitless >= plan.max_fruitless or not (has_time and has_evaluations):
            break
        tasks = [
            partial(
                continue_walk,
                walk=Walk(method, round_number, number, untolled, goal),
                best=end,
                seen=seen,
                exchanges=plan.exchanges,
            )
            for number, end in enumerate(islice(cycle(ends), plan.walks), 1)
        ]
    return _final_prices(evaluator, options, ends)


def _plan(evaluator: DesignEvaluator, options: Options, scope: Scope) -> _Plan:
    if scope is not Scope.WHOLE:
        return _Plan(walks=1, exchanges=4, rounds=0 if scope is Scope.ROUGH else 2, max_fruitless=1)
    effort, n_sites = evaluator.setup.effort.discrete, evaluator.problem.toll_rules.n_sites
    plan = _Plan(
        walks=options.starts or effort.walks,
        exchanges=min(effort.exchanges, n_sites),
        rounds=effort.rounds,
        max_fruitless=min(effort.max_fruitless_rounds, 1 + n_sites // 8),
    )
    if options.has_time_limit:
        max_fruitless = _PATIENCE_WITH_TIME_LIMIT * plan.max_fruitless
        return plan._replace(rounds=_ROUNDS_WITH_TIME_LIMIT, max_fruitless=max_fruitless)
    return plan


def _starts(
    evaluator: DesignEvaluator, x: np.ndarray, n_wanted: int
) -> tuple[list[np.ndarray], list[Candidate]]:
    """`x` and further starts from the first best, and those of them that have been solved."""
    rules = evaluator.problem.toll_rules
    guide = guide_for(evaluator.setup, x) if n_wanted else None
    starts, solved = [x], []
    fewest = None if guide is None else fewest_tolls(evaluator.problem, guide)
    if fewest is not None:
        starts.append(fewest)
        solved = _best_of_each_set(rules, [evaluator.evaluate(fewest, relaxed=rules.has_steps)])
    first_best = x if guide is None else guide.x
    low = np.where(rules.at_site, _LOW_TOLLS * first_best, first_best)
    starts += islice(cycle([low, first_best]), max(n_wanted - len(starts), 0))
    return starts, solved


def _final_prices(
    evaluator: DesignEvaluator, options: Options, ends: list[Candidate]
) -> Termination:
    """Price the best few sets well, since hasty prices may have put them in the wrong order."""
    effort, has_steps = evaluator.setup.effort, evaluator.problem.toll_rules.has_steps
    patience = effort.rough if has_steps else effort.fine  # rounding would undo the last digits
    best, termination = None, NO_DERIVATIVE
    for end in ends[: effort.discrete.finalists]:
        descent = price_sites(evaluator, options.method, end.x, patience=patience)
        posted = post_prices(evaluator, options.method, (descent.best or end).x)
        if posted is not None and posted.beats(best):
            best, termination = posted, descent.termination
    return termination


def _best_of_each_set(rules: TollRules, candidates: Iterable[Candidate | None]) -> list[Candidate]:
    """The best candidate with each set of sites, best first."""
    solved = [candidate for candidate in candidates if candidate is not None]
    by_sites: dict[bytes, Candidate] = {}
    for candidate in sorted(solved, key=lambda candidate: candidate.rank):
        by_sites.setdefault(rules.sites_key(candidate.x), candidate)
    return list(by_sites.values())
