"""The problems of a trade-off: one for each bound on a metric, or on the number of toll points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.metrics import RISING
from ..errors import InputError, Message
from .problem import Constraint, MetricSpec, Problem, name_of
from .result import Front, Reviewed
from .variables.kinds import Toll

_COST_RATIOS = ("cost_ratio", "max_cost_ratio")  # a cap on one is a cap on the other


@dataclass(frozen=True)
class Sweep:
    """The `bounds` to put on a `metric` of a problem, in the user's order."""

    problem: Problem
    metric: MetricSpec
    bounds: Sequence[float]

    def __post_init__(self) -> None:
        if not len(self.bounds):
            words = "A trade-off needs bounds to sweep. Give at least one."
            raise InputError(Message("no_bounds_to_sweep", words))

    def problems(self) -> list[Problem]:
        """From the tightest bound to the loosest."""
        problem_at = self._with_max_links if self.metric == "max_links" else self._with_bound
        return [problem_at(bound) for bound in self._tightest_first()]

    def front(self, found: Sequence[Reviewed | None]) -> Front:
        """From what was found for each of `problems`, which is `None` where none was searched."""
        pairs = zip(self._tightest_first(), found, strict=True)
        by_bound = {bound: reviewed for bound, reviewed in pairs if reviewed is not None}
        bounds = [float(bound) for bound in self.bounds if bound in by_bound]
        return Front(
            metric=name_of(self.metric),
            bounds=bounds,
            achieved=[self._achieved(by_bound[bound]) for bound in bounds],
            designs=[by_bound[bound].design for bound in bounds],
        )

    def _tightest_first(self) -> list[float]:
        return sorted(set(map(float, self.bounds)), reverse=self._bounds_are_minima())

    def _replaced_constraints(self) -> list[Constraint]:
        same = _COST_RATIOS if self.metric in _COST_RATIOS else (self.metric,)
        return [each for each in self.problem.constraints if each.metric in same]

    def _bounds_are_minima(self) -> bool:
        replaced = self._replaced_constraints()
        return replaced[0].max is None if replaced else self.metric in RISING

    def _with_bound(self, bound: float) -> Problem:
        replaced = self._replaced_constraints()
        others = [each for each in self.problem.constraints if each not in replaced]
        if self._bounds_are_minima():
            swept = Constraint(self.metric, min=bound)
        else:
            swept = Constraint(self.metric, max=bound)
        return replace(self.problem, constraints=(*others, swept))

    def _swept_toll(self) -> Toll:
        """The one toll whose links are limited, or else the only toll."""
        tolls = [each for each in self.problem.variables if isinstance(each, Toll)]
        limited = [toll for toll in tolls if toll.max_links is not None]
        tolls = limited or tolls
        if len(tolls) != 1:
            words = (
                f"A sweep over max_links needs one toll variable to limit, and there are "
                f"{len(tolls)}. Give max_links to just the one that is meant."
            )
            raise InputError(Message("sweep_needs_one_toll", words, tolls=len(tolls)))
        return tolls[0]

    def _with_max_links(self, bound: float) -> Problem:
        if not bound.is_integer():
            words = f"max_links is {bound:g} in the sweep. Give whole numbers."
            raise InputError(Message("max_links_not_whole", words, bound=bound))
        toll = self._swept_toll()
        limited = replace(toll, max_links=int(bound))
        variables = [limited if each is toll else each for each in self.problem.variables]
        return replace(self.problem, variables=variables)

    def _achieved(self, reviewed: Reviewed) -> float:
        design, outputs = reviewed
        if self.metric != "max_links":
            values = outputs.constrained[-1]  # the swept constraint is the last
            return float(values.min() if self._bounds_are_minima() else values.max())
        number = self.problem.variables.index(self._swept_toll())
        in_use = np.ravel(design.values[number]) != 0
        return float(design.problem.space.blocks[number].tolled(design.model, in_use).sum())
