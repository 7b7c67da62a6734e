"""Where the further starts of a search lie. `docs/search.md` says what each kind is worth."""

import numpy as np

from ...route_choice.deterministic import SystemOptimum
from ...solvers.solve import solve
from ...values import host
from ..candidate import Candidate
from ..evaluator import DesignEvaluator
from ..methods.region import Region
from ..problem import Problem, least_change

_MOST_VALUES_TRIED = 60  # at their bounds, since each takes a solve or two
_LEAST_FLIP = 0.1  # of a value's range. The gradient shows the effect of a smaller change
_LEAST_GAIN = 1e-5  # of the objective, for a flip to be kept
_MENDABLE = 0.05  # a violation that the search from a flipped design can often trade back


def random_design(evaluator: DesignEvaluator) -> np.ndarray:
    """The design that changes least, with some or all values moved, timidly or boldly."""
    region, rng = Region.whole(evaluator.setup), evaluator.rng
    box = region.finite_box()
    unchanged = np.clip(region.scaled(least_change(evaluator.problem)), *box)
    is_moved = rng.random(len(unchanged)) < rng.uniform(0.4, 1.2)
    boldness = rng.uniform(0.15, 1)
    return region.values(unchanged + is_moved * boldness * (rng.uniform(*box) - unchanged))


def hop_from(evaluator: DesignEvaluator, best: Candidate) -> np.ndarray:
    """The best design with some values moved at random, since good optima lie near each other."""
    rng, far = evaluator.rng, random_design(evaluator)
    is_moved = rng.random(len(far)) < rng.uniform(0.2, 0.7)
    return np.where(is_moved, far + rng.random() * (best.x - far), best.x)


def flipped(evaluator: DesignEvaluator, best: Candidate) -> np.ndarray | None:
    """The best design after sending one value at a time to a bound, if that ever gains.

    Under deterministic choice, opening or closing a route takes a large change, which no gradient
    sees.
    """
    region = Region.whole(evaluator.setup)
    lower, upper = region.finite_box()
    y, objective = region.scaled(best.x), best.objective
    for position in evaluator.rng.permutation(len(y))[:_MOST_VALUES_TRIED]:
        for bound in (lower[position], upper[position]):
            if abs(bound - y[position]) < _LEAST_FLIP * (upper[position] - lower[position]):
                continue
            trial = y.copy()
            trial[position] = bound
            found = evaluator.evaluate(region.values(trial))
            if found is None or found.violation >= _MENDABLE:
                continue
            if found.objective < objective - _LEAST_GAIN * abs(objective):
                y, objective = trial, found.objective
    return region.values(y) if objective < best.objective else None


def corners(problem: Problem) -> list[np.ndarray]:
    """Each value alone at a bound. An optimum there has a basin that random starts seldom meet."""
    unchanged, designs = least_change(problem), []
    for bounds in (problem.space.lower, problem.space.upper):
        for position in np.flatnonzero(np.isfinite(bounds) & (bounds != unchanged)):
            design = unchanged.copy()
            design[position] = bounds[position]
            designs.append(design)
    return designs[:_MOST_VALUES_TRIED]


def system_optimum_tolls(problem: Problem) -> np.ndarray | None:
    """The design nearest to the system optimum's tolls, if there are tolls and it is found.

    Under deterministic choice a toll on an unused route has no gradient, so a search from no tolls
    may never open the routes that the optimum needs.
    """
    model = problem.base_model
    if model.operator is not None or not problem.space.has_tolls:
        return None
    optimum = solve(model.replace(route_choice=SystemOptimum()), throw=False)
    if not optimum.converged:
        return None
    return problem.space.with_tolls(least_change(problem), host(optimum.toll), model)
