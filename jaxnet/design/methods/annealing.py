"""Meng and Yang's (2002) method: a penalty function around simulated annealing.

Each move is a uniform draw or a few steps of Hooke and Jeeves's pattern search, and the cooling is
Dekkers and Aarts's (1991). It uses no derivatives. The paper gives no values for its parameters,
and prints Metropolis' rule with its sign reversed.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..termination import CONSTRAINTS_UNMET, CONVERGED, NO_DERIVATIVE, Termination
from ..terms import MARGIN
from ..variables.toll_rules import Box
from .base import SearchMethod
from .scaled import Evaluator

_ACCEPTED_AT_FIRST = 0.9  # χ₀
_COOLING = 0.1  # δ
_UNIFORM = 0.75  # t, the share of moves that are uniform draws
_CHAIN = 10  # L₀, moves per variable at each temperature
_FROZEN = 1e-4  # of the first temperature
_PATTERN_STEPS = 4
_FIRST_STEP, _LEAST_STEP = 0.125, 1e-7  # of the pattern search, as shares of the box
_MAX_PENALTIES = 8
_PENALTY_GROWTH = 10

Function = Callable[[np.ndarray], float]


class _Point(NamedTuple):
    y: np.ndarray
    value: float
    step: float = _FIRST_STEP  # with which a pattern search goes on from it


class Annealing(SearchMethod):
    """A global search with no derivatives, for few unknowns."""

    is_local = False

    def search(self, evaluator: Evaluator, start: np.ndarray) -> Termination:
        def penalised(penalty: float, y: np.ndarray) -> float:
            terms = evaluator.at(y)
            if terms is None:
                return np.inf
            by_limit = np.split(terms.excess, np.cumsum(evaluator.counts(), dtype=int))
            return terms.objective + penalty * sum(part.max(initial=0) for part in by_limit)

        y, box = start, Box(*evaluator.finite_box())
        penalty = abs(penalised(0, start)) or 1.0
        for _ in range(_MAX_PENALTIES):
            y = _anneal(partial(penalised, penalty), y, box, evaluator.rng)
            terms = evaluator.at(y)
            if terms is None:
                return NO_DERIVATIVE
            if terms.violation < MARGIN:
                return CONVERGED
            penalty *= _PENALTY_GROWTH
        return CONSTRAINTS_UNMET


def _anneal(function: Function, y: np.ndarray, box: Box, rng: np.random.Generator) -> np.ndarray:
    """The best point of chains at falling temperatures."""
    present = best = _Point(y, function(y))
    chain_length = _CHAIN * len(y)
    changes = [function(rng.uniform(*box)) - present.value for _ in range(chain_length)]
    temperature = first_temperature = _first_temperature(np.array(changes))
    while temperature > _FROZEN * first_temperature:
        chain = []
        for _ in range(chain_length):
            if rng.random() <= _UNIFORM:
                drawn = rng.uniform(*box)
                trial = _Point(drawn, function(drawn))
            else:
                trial = _hooke_jeeves(function, present, box)
            rise = trial.value - present.value
            if trial.value <= present.value or rng.random() < np.exp(-rise / temperature):
                present = trial
            if present.value < best.value:
                best = present
            chain.append(present.value)
        spread = np.std(chain)
        if spread == 0:
            break
        temperature /= 1 + temperature * np.log1p(_COOLING) / (3 * spread)
    return best.y


def _first_temperature(changes: np.ndarray) -> float:
    """Equation (33): the temperature at which the wanted share of these moves is accepted."""
    rises = changes[np.isfinite(changes) & (changes > 0)]
    falls_per_rise = len(changes) / max(len(rises), 1) - 1
    rises_accepted = max(_ACCEPTED_AT_FIRST - (1 - _ACCEPTED_AT_FIRST) * falls_per_rise, 0.1)
    mean_rise = rises.mean() if len(rises) else 1.0
    return mean_rise / -np.log(rises_accepted)


def _hooke_jeeves(function: Function, base: _Point, box: Box) -> _Point:
    """A few rounds of the pattern search."""
    if base.step <= _LEAST_STEP:
        return base
    probe = base
    for _ in range(_PATTERN_STEPS):
        probe = _explore(function, probe, box)
        if probe.value < base.value:  # go on as far again in the same direction
            further = np.clip(2 * probe.y - base.y, *box)
            base, probe = probe, _Point(further, function(further), probe.step)
        else:
            base = probe = base._replace(step=base.step / 2)
    return base


def _explore(function: Function, point: _Point, box: Box) -> _Point:
    """A step up or down each axis in turn, kept wherever it gains."""
    for axis, (lower, upper) in enumerate(zip(*box, strict=True)):
        for sign in (1, -1):
            y = point.y.copy()
            y[axis] = np.clip(y[axis] + sign * point.step * (upper - lower), lower, upper)
            if y[axis] == point.y[axis]:
                continue
            value = function(y)
            if value < point.value:
                point = _Point(y, value, point.step)
                break
    return point
