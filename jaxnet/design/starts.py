"""The search as a whole: which local method to use, from where, and how many times."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ..route_choice.base import Stochastic
from . import bounded
from .annealing import annealing
from .bounded import Patience
from .lagrangian import augmented_lagrangian
from .landscape import Landscape, NoDerivative, Visit
from .problem import Problem
from .scaling import first_best, random_starts, search_box
from .sqp import slsqp

_SMALL = 30_000  # links × origins × classes, below which a solve takes milliseconds
_DENSE = 150  # unknowns, up to which SLSQP's dense algebra and Jacobians pay
_AGREEING = 5  # starts that must all reach one optimum for the problem to count as easy
_MOST_STARTS = 60
_FRUITLESS = 24  # starts in a row that gain nothing, after which a hard problem is given up


def is_small(problem: Problem) -> bool:
    model = problem.model
    return model.toll.size * len(np.unique(model.journeys.origin)) <= _SMALL


def search(
    land: Landscape, given: list[np.ndarray], method: Any, starts: int | None, seed: int
) -> bool:
    """Search from the `given` scaled values and then from others. Returns whether any converged."""
    problem, rng = land.compiled.problem, np.random.default_rng(seed)
    lower, upper = search_box(problem, land.scale)
    if method == "annealing":
        annealing(land, given[0], lower, upper, rng)
        return True
    smooth, small = isinstance(problem.model.route_choice, Stochastic), is_small(problem)
    fine = Patience(1e-10, 8) if small else Patience(2e-4, 3) if smooth else Patience(1e-3, 15)
    most = starts or (_MOST_STARTS if small and isinstance(method, str) else len(given))
    rough = Patience(1e-5, 5) if small and most > 1 else fine

    def points() -> Iterator[np.ndarray]:
        yield from given
        if not smooth and (optimum := first_best(problem)) is not None:
            yield optimum / land.scale
        for k, y in enumerate(random_starts(lower, upper, rng)):
            if k % 2 and k > _AGREEING and land.best is not None:
                # Good optima lie near each other, so every other start is a hop from the best.
                hop = rng.random(len(y)) < rng.uniform(0.2, 0.7)
                y = np.where(hop, y + rng.random() * (land.best.y - y), land.best.y)
            yield y

    ends: list[Visit] = []
    converged, fruitless = False, 0
    for land.start, y in zip(range(1, most + 1), points(), strict=False):
        if not smooth and len(problem.model.class_names) > 1:
            y = _off_ties(land, y, rng)
        before, land.recent = land.best, None
        with suppress(NoDerivative):
            _descend(
                land,
                y,
                method,
                rough,
                price=300 if land.start == 1 else 10 ** rng.uniform(0.5, 2.5),
            )
            converged = converged or land.recent is not None
        if land.recent is None:
            continue
        ends.append(land.recent)
        values = [end.objective for end in ends]
        noise = 1e-3 * max(abs(land.history[0]["objective"]) * 1e-2, _gain(land))
        fruitless = 0 if ends[-1].beats(before, noise) else fruitless + 1
        agree = np.ptp(values) <= noise and np.ptp([end.violation for end in ends]) <= 1e-5
        if starts is None and (fruitless >= _FRUITLESS or (agree and len(ends) >= _AGREEING)):
            break
    if rough != fine and land.best is not None:
        with suppress(NoDerivative):
            _descend(land, land.best.y, method, fine, price=300)
    return converged


def _descend(land: Landscape, y: np.ndarray, method: Any, patience: Patience, price: float) -> None:
    if (pieces := land.at(y)) is None:
        return
    if method == "auto":
        n_pieces, unknowns = sum(map(len, pieces)), len(y) + len(pieces.deviations)
        dense = unknowns <= _DENSE and n_pieces <= 5000
        cheap = is_small(land.compiled.problem) or min(n_pieces, len(y)) <= 4
        method = "slsqp" if n_pieces > 1 and dense and cheap else "lbfgsb"
    if method == "slsqp":
        slsqp(land, y, patience, price)
    else:
        augmented_lagrangian(_minimiser(method), land, y, patience)


def _minimiser(method: Any) -> bounded.Minimiser:
    if method == "adam":
        import optax

        method = optax.adam(optax.exponential_decay(0.3, 100, 0.3))
    if not isinstance(method, str):
        return bounded.with_optax(method)
    return bounded.jaxopt_lbfgsb if method == "jaxopt" else bounded.scipy_lbfgsb


def _off_ties(land: Landscape, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A point nearby. Where classes tie, as with no tolls, the gradient is no one-sided one."""
    step = 1e-3 * rng.uniform(0.5, 1, len(y))
    return np.clip(np.where(y + step <= land.upper, y + step, y - step), land.lower, land.upper)


def _gain(land: Landscape) -> float:
    assert land.best is not None
    return abs(abs(land.history[0]["objective"]) - abs(land.best.objective))
