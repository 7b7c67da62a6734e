"""The objective and the constraints in the form that a method needs.

Each constraint has one or two *limits*, its `min` and its `max`. A value's *excess* is how far it
is on the wrong side of a limit, relative to the size of that limit. A design is feasible where no
excess is above zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .problem import Constraint
from .query import Outputs

ROUNDING = 1e-9  # an excess this small counts as none during the search
MARGIN = 1e-6  # methods aim this far inside each limit, so that they end on its right side
FEASIBLE_WITHIN = 1e-6  # the excess allowed to the final design, which is solved again from cold


class Terms(NamedTuple):
    """The smooth terms of a problem. The objective is `smooth + max(peaks) + sum(|deviations|)`.

    The same four fields also hold a weight for each term, or a row of derivatives for each.
    `size` counts the terms, and `len` only counts those four kinds.
    """

    smooth: np.ndarray
    peaks: np.ndarray
    deviations: np.ndarray
    excess: np.ndarray

    @property
    def size(self) -> int:
        return sum(len(part) for part in self)

    @property
    def objective(self) -> float:
        peak = self.peaks.max() if self.peaks.size else 0.0
        return float(self.smooth[0] + peak + np.abs(self.deviations).sum())

    @property
    def violation(self) -> float:
        """The largest excess, or zero."""
        return float(self.excess.max(initial=0))

    def objective_weights(self) -> "Terms":
        """The derivative of the objective in each term. Peaks that tie share theirs."""
        is_highest = self.peaks == self.peaks.max(initial=-np.inf)
        return Terms(
            smooth=np.ones(1),
            peaks=is_highest / max(is_highest.sum(), 1),
            deviations=np.sign(self.deviations),
            excess=np.zeros_like(self.excess),
        )

    def excess_weights(self, weights: np.ndarray) -> "Terms":
        """These weights on the excesses, and none on the objective."""
        return Terms(np.zeros(1), 0 * self.peaks, 0 * self.deviations, weights)

    def unstack(self, stacked: np.ndarray) -> "Terms":
        """An array with an entry or a row for each of these terms, cut into the four fields."""
        ends = np.cumsum([len(part) for part in self])
        return Terms(*np.split(stacked, ends[:-1]))


class Limit(NamedTuple):
    """The `min` or the `max` of a constraint."""

    constraint: int  # its position among the problem's constraints
    sign: int  # 1 for a max, and -1 for a min
    value: float
    size: float  # what an excess is relative to
    tolerance: float  # the excess allowed to an equality, which has no room to aim inside


@dataclass(frozen=True)
class Limits:
    """Turns a query's `Outputs` into `Terms`, and weights on those back again."""

    each: tuple[Limit, ...] = ()

    @classmethod
    def of(cls, constraints: Sequence[Constraint], sample: Callable[[], list[Outputs]]) -> Self:
        """A limit of zero has no size of its own. It takes the largest value in a `sample` of
        outputs, which is asked for only then."""
        has_zero = any(0 in (constraint.min, constraint.max) for constraint in constraints)
        samples = sample() if has_zero else []
        limits = []
        for number, constraint in enumerate(constraints):
            values = np.abs([outputs.constrained[number] for outputs in samples])
            typical = float(values.max(initial=0, where=np.isfinite(values))) or 1.0
            least = -np.inf if constraint.min is None else constraint.min
            most = np.inf if constraint.max is None else constraint.max
            for sign, value in ((-1, least), (1, most)):
                if sign * value < np.inf:
                    size = abs(value) or typical
                    is_equality = most - least < 2 * MARGIN * size
                    limits.append(Limit(number, sign, value, size, MARGIN if is_equality else 0.0))
        return cls(tuple(limits))

    def terms(self, outputs: Outputs) -> Terms:
        excess = [
            limit.sign * (outputs.constrained[limit.constraint] - limit.value) / limit.size
            - limit.tolerance
            for limit in self.each
        ]
        return _in_doubles(outputs, excess)

    def slopes(self, changes: Outputs) -> Terms:
        """The changes in the terms, from changes in the outputs."""
        excess = [
            limit.sign * changes.constrained[limit.constraint] / limit.size for limit in self.each
        ]
        return _in_doubles(changes, excess)

    def counts(self, outputs: Outputs) -> list[int]:
        """How many of the excesses belong to each limit."""
        return [len(outputs.constrained[limit.constraint]) for limit in self.each]

    def output_weights(self, weights: Terms, like: Outputs) -> Outputs:
        """The weights on the outputs that have the same gradient as these weights on the terms."""
        constrained = [np.zeros_like(values) for values in like.constrained]
        by_limit = np.split(weights.excess, np.cumsum(self.counts(like), dtype=int))
        for limit, own in zip(self.each, by_limit, strict=False):  # the last part is empty
            constrained[limit.constraint] += limit.sign * own / limit.size
        dtype = like.smooth.dtype
        return Outputs(
            smooth=weights.smooth.astype(dtype),
            peaks=weights.peaks.astype(dtype),
            deviations=weights.deviations.astype(dtype),
            constrained=tuple(constrained),
        )


def objective_of(outputs: Outputs) -> float:
    """The objective to minimise."""
    return Limits().terms(outputs).objective


def _in_doubles(outputs: Outputs, excess: list[np.ndarray]) -> Terms:
    no_excess = outputs.smooth[:0]  # which has the right columns, if these are derivatives
    return Terms(
        smooth=np.asarray(outputs.smooth, float),
        peaks=np.asarray(outputs.peaks, float),
        deviations=np.asarray(outputs.deviations, float),
        excess=np.concatenate([no_excess, *excess], dtype=float),
    )
