"""What a search returns: a design, or a front of them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..model.model import Model
from ..solvers.adaptive import RouteGap
from ..solvers.equilibrium import Equilibrium
from .bounds.bound import Bound
from .problem import Problem
from .query import Outputs
from .review.cross_check import CrossCheck
from .review.items import Item


@dataclass(frozen=True, eq=False)
class Design:
    """The best design that a search found, solved again from cold.

    Attributes:
        problem: The problem, with its model on the route set that the design was judged on.
        values: One array for each variable: what it adds, by link or pair in the order chosen.
        equilibrium: Under the design; `model` is its model.
        base: The equilibrium with no design, on the same route set.
        objective: The objective's value under the design.
        base_objective: Its value in the base case.
        feasible: Whether every constraint holds, to a millionth of its bound.
        violations: By how much each constraint that fails does so.
        converged: Whether the search ended at an optimum, which may be a local one, on a route
            set that settled. If not, `message` says why.
        interrupted: Whether Ctrl-C ended it.
        evaluations: Equilibria solved in the search.
        message: How the search ended, in words.
        metrics: The usual metrics under the design, and those that the problem names.
        base_metrics: The same in the base case.
        history: By evaluation: its `start`, `objective` and relative `violation`, the `best`
            feasible objective so far in its `round`. NaN marks what could not be solved. Each round
            has a route set of its own, so only values of one round can be compared.
        path: The values at each evaluation, in a row, if there are at most 100 of them.
        programme: With `MixedInteger`, its own `objective`, its `gap` and its size.
        route_gap: The `mean` and `max` by which the cheapest route in the set exceeds the shortest
            path, under the design. `None` under deterministic choice, which has every route.
        base_route_gap: The same in the base case.
        settled: False if the route set was to adapt, and still lacks routes.
        cross_check: The `objective` and `base_objective` under deterministic choice, if the model
            is stochastic and has that counterpart.
        warnings: Sentences on each way in which the design may mislead.
        bound: The `value` that no design can beat, whether that is `proved`, and the `share` of
            the possible gain that this design reaches. `None` if there is none.
        projects: The names of those built.
        items: Each project or toll point chosen: its `name`, `cost` and the `loss` without it.
    """

    problem: Problem = field(repr=False)
    values: tuple[np.ndarray, ...]
    equilibrium: Equilibrium = field(repr=False)
    base: Equilibrium = field(repr=False)
    objective: float
    feasible: bool
    violations: dict[str, float]
    converged: bool
    interrupted: bool
    evaluations: int
    message: str
    metrics: dict[str, float] = field(repr=False)
    base_metrics: dict[str, float] = field(repr=False)
    history: dict[str, list[float]] = field(repr=False)
    path: np.ndarray = field(repr=False)
    programme: dict[str, float] | None
    base_objective: float = np.nan
    route_gap: RouteGap | None = None
    base_route_gap: RouteGap | None = None
    settled: bool = True
    cross_check: CrossCheck | None = None
    warnings: tuple[str, ...] = ()
    bound: Bound | None = None
    projects: tuple[str, ...] = ()
    items: tuple[Item, ...] = ()

    @property
    def model(self) -> Model:
        """The model under the design."""
        return self.equilibrium.model


class Reviewed(NamedTuple):
    """A design, with all the values of its problem's metrics."""

    design: Design
    outputs: Outputs


@dataclass(frozen=True, eq=False)
class Front:
    """The best design at each bound on a metric, all on one route set.

    Attributes:
        metric: The name of what was bounded.
        bounds: In the order given.
        achieved: The metric's value under each design; of many values, that nearest the bound.
        designs: One for each bound.
    """

    metric: str
    bounds: list[float]
    achieved: list[float]
    designs: list[Design] = field(repr=False)

    @property
    def objectives(self) -> list[float]:
        """Each design's objective."""
        return [design.objective for design in self.designs]
