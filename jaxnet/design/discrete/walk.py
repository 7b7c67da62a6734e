"""One walk among sets of toll sites: how it finds its first set, and how it exchanges sites.

Prices on a walk are found hastily, and are not rounded to their steps.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np

from ..candidate import Candidate, best_of
from ..evaluator import DesignEvaluator
from ..methods.base import SearchMethod
from ..problem import only_budget_constrains
from .prices import HASTY_TOL, price_sites, round_prices, slopes
from .quadratic import TollQuadratic, weak_sites

_GROWTH_STEPS = 6  # each of which adds up to a quarter of the sites allowed
_THINNING_NOISE = 0.5  # in the third and later walks, so that they differ from the second
_SETS_TRIED_BY_NEWTON = 5  # of those that one quadratic model ranks
_SETS_TRIED_BY_METHOD = 2
_NEWTON_STEPS = 3
_RANDOM_EXCHANGES = 0.25  # their share, where the effort lets a walk wander


class Walk(NamedTuple):
    """A walk's part in one round.

    Attributes:
        number: From 1. It is the `start` of the walk's evaluations.
        untolled: The objective with no site in use.
        goal: An objective that is as good as any can be.
    """

    method: SearchMethod
    round: int
    number: int
    untolled: float
    goal: float


class Walked(NamedTuple):
    best: Candidate | None
    seen: frozenset[bytes] = frozenset()  # the sets of sites tried, as `TollRules.sites_key`


def begin_walk(evaluator: DesignEvaluator, walk: Walk, x: np.ndarray) -> Walked:
    """A first set of sites: by thinning those of `x` if they are too many, or else by adding."""
    evaluator, rules = _for_walk(evaluator, walk), evaluator.problem.toll_rules
    if not rules.too_many(rules.sites_in(x)):
        return Walked(_grow(evaluator, walk.method, x))
    everywhere, _ = price_sites(evaluator, walk.method, x, np.ones(rules.n_sites, bool))
    if everywhere is None:
        return Walked(None)
    noise = _THINNING_NOISE if walk.number > 2 else 0.0
    return Walked(_thin(evaluator, walk.method, everywhere.x, noise))


def continue_walk(
    evaluator: DesignEvaluator, walk: Walk, best: Candidate, seen: frozenset[bytes], exchanges: int
) -> Walked:
    """Some exchanges of sites. No set that has been `seen` is ranked again."""
    evaluator, rules = _for_walk(evaluator, walk), evaluator.problem.toll_rules
    effort = evaluator.setup.effort.discrete
    present = best
    for _ in range(exchanges):
        if best.reaches(walk.goal):
            break
        seen |= {rules.sites_key(present.x)}
        found = None
        if present.feasible:
            at_random = effort.wanders and evaluator.rng.random() < _RANDOM_EXCHANGES
            if effort.uses_quadratic_model and not at_random:
                found, tried = _ranked_exchange(evaluator, walk, present, seen)
                seen |= tried
        if found is None:
            found = _random_exchange(evaluator, walk.method, present)
        if found is not None and found.beats(best):
            best = found
        # Going on from a set that is worse is what leads out of a local optimum.
        present = found if effort.wanders and found is not None and found.feasible else best
    return Walked(best, seen)


def _for_walk(evaluator: DesignEvaluator, walk: Walk) -> DesignEvaluator:
    return evaluator.for_start(walk.number, stream=[walk.round, walk.number - 1])


def _grow(evaluator: DesignEvaluator, method: SearchMethod, x: np.ndarray) -> Candidate | None:
    """Sites added a few at a time, so that two do not take on the same job."""
    rules = evaluator.problem.toll_rules
    sites, at_a_time = rules.sites_in(x), np.ceil(rules.max_links / 4).astype(int)
    best, _ = price_sites(evaluator, method, x)
    for _ in range(_GROWTH_STEPS):
        room = np.minimum(rules.max_links - rules.count(sites), at_a_time)
        new = rules.best_sites(~sites * rules.promise(x, slopes(evaluator, x)), room)
        found = price_sites(evaluator, method, x, sites | new).best if new.any() else None
        if found is None:
            break
        x, sites, best = found.x, rules.sites_in(found.x), best_of(best, found)
        if rules.has_steps:  # so that a search that is cut short has an allowed design
            round_prices(evaluator, method, x)
    return best


def _thin(
    evaluator: DesignEvaluator, method: SearchMethod, x: np.ndarray, noise: float
) -> Candidate | None:
    """The sites that do least taken away in turn, with the rest priced anew."""
    rules = evaluator.problem.toll_rules
    share_kept = evaluator.setup.effort.discrete.thinned_to
    while True:
        count = rules.count(rules.sites_in(x))
        is_far_over = count > 4 * rules.max_links
        n_kept = np.where(is_far_over, count // 3, (count * share_kept).astype(int))
        n_kept = np.maximum(n_kept, rules.max_links)
        importance = _importance(evaluator, x) * evaluator.rng.lognormal(0, noise, rules.n_sites)
        found, _ = price_sites(evaluator, method, x, rules.best_sites(importance, n_kept))
        if found is None or (n_kept <= rules.max_links).all():
            return found
        x = found.x


def _ranked_exchange(
    evaluator: DesignEvaluator, walk: Walk, present: Candidate, seen: frozenset[bytes]
) -> Walked:
    """The best of a few new sets that a quadratic model favours, or the first that gains."""
    problem, rules = evaluator.problem, evaluator.problem.toll_rules
    model = TollQuadratic.around(evaluator, present, walk.untolled)
    if model is None:
        return Walked(None)
    has_other_values = (~rules.at_site & ~rules.is_project & (rules.lower < rules.upper)).any()
    by_newton = not has_other_values and only_budget_constrains(problem)  # the model is the problem

    unseen = (x for x in model.ranked_exchanges(evaluator.rng) if rules.sites_key(x) not in seen)
    best, tried = None, set()
    for x in islice(unseen, _SETS_TRIED_BY_NEWTON if by_newton else _SETS_TRIED_BY_METHOD):
        tried.add(rules.sites_key(x))
        if by_newton:
            found = _newton(evaluator, model, x, to_beat=(best or present).objective)
        else:
            found, _ = price_sites(evaluator, walk.method, x)
        best = best_of(best, found)
        if best is not None and best.beats(present):
            break
    if best is not None and by_newton and not evaluator.setup.effort.discrete.wanders:
        # Such a walk makes few exchanges, so each is worth pricing well.
        best = best_of(best, price_sites(evaluator, walk.method, best.x).best)
    return Walked(best, frozenset(tried))


def _newton(
    evaluator: DesignEvaluator, model: TollQuadratic, x: np.ndarray, to_beat: float
) -> Candidate | None:
    """Steps with the model's curvature, for as long as they gain and may get under `to_beat`."""
    rules = evaluator.problem.toll_rules
    sites, best = rules.sites_in(x), None
    box, in_use = rules.box(x, sites), rules.usable_values(sites)
    for steps_left in range(_NEWTON_STEPS, -1, -1):
        x = np.clip(x, *box)
        iterate = evaluator.linearize(x, relaxed=rules.has_steps, tol=HASTY_TOL, in_use=in_use)
        if iterate is None or not iterate.candidate.beats(best):
            break
        best = iterate.candidate
        if steps_left == 0:
            break
        gradient = iterate.gradient()[model.positions] * model.scale
        if not np.isfinite(gradient).all():
            break
        x, expected_change = model.minimum(sites, x, gradient)
        if best.objective + 2 * expected_change >= to_beat:  # even if the model is half wrong
            break
    return best


def _random_exchange(
    evaluator: DesignEvaluator, method: SearchMethod, present: Candidate
) -> Candidate | None:
    """Some weak sites swapped for others.

    A walk that wanders draws the new sites at random and gives them bold tolls, since a toll may
    have to be large before it moves anyone. Other walks favour the sites with the steepest slopes.
    """
    problem, rules, rng = evaluator.problem, evaluator.problem.toll_rules, evaluator.rng
    used, importance = rules.sites_in(present.x), _importance(evaluator, present.x)
    n_dropped = rng.integers(1, np.maximum(rules.max_links // 2, 1) + 1)
    sites = used & ~weak_sites(rules, used, importance, n_dropped, rng)
    x = np.where(rules.usable_values(sites), present.x, 0)

    n_added = rules.max_links - rules.count(sites)
    fewer_may_be_better = problem.toll_cost > 0 or (rules.lower[rules.at_site] > 0).any()
    if fewer_may_be_better:
        n_added = rng.integers(0, np.minimum(n_added, n_dropped + 1) + 1)
    if evaluator.setup.effort.discrete.wanders:
        slope = rng.uniform(-1, 0.2, len(x))  # mostly in favour of a toll, and not of a subsidy
        boldness = np.sqrt(importance[used].mean()) if used.any() else 1.0
    else:
        slope, boldness = slopes(evaluator, x), 0.0
    promise = ~used * rules.promise(x, slope) * rng.lognormal(0, 1, len(used))
    new = rules.best_sites(promise, n_added)
    bold_tolls = -np.sign(slope) * boldness * rng.lognormal(0.2, 0.4) * evaluator.setup.scale
    x = np.where(rules.usable_values(new) & rules.at_site, bold_tolls, x)
    return price_sites(evaluator, method, x, sites | new).best


def _importance(evaluator: DesignEvaluator, x: np.ndarray) -> np.ndarray:
    """By site: the square of its toll in natural steps, which is about what it gains."""
    return evaluator.problem.toll_rules.sum_by_site((x / evaluator.setup.scale) ** 2)
