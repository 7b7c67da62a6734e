"""Everything that one run has to tell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard, cast

import numpy as np

from ..analysis.accounts import Gains
from ..analysis.diagnostics import Diagnostics, diagnose
from ..analysis.gains import without_rebates
from ..analysis.metrics import METRICS, MetricOptions, summarise
from ..errors import InputError, Message, has_code
from ..io.reading import ColumnUse
from ..model.model import Model
from ..plausibility.checks import check_equilibrium
from ..solvers.equilibrium import Equilibrium, solved_one
from ..values import host
from .goal import Goal
from .gradient import Gradient
from .supplement import Supplement
from .words import Units

if TYPE_CHECKING:
    from ..analysis.select_link import Selection
    from ..design.result import Design, Front
    from ..verify.comparison import Check

Result: TypeAlias = "Equilibrium | Design | Front"


@dataclass(frozen=True, eq=False)
class Outcome:
    """An equilibrium, and whatever else is known about it.

    Attributes:
        base: The case to compare with.
        as_read: The model before any scenario, design or calibration, if that is known.
        options: Of the metrics, by name. Those of `group_gain` say what else to group gains by.
        checks: Each derivative that was verified, as it goes into the summary.
        dialect: Of the network's files.
        columns: Those of each table that were used, and those that were not.
        seconds: By stage of the command.
    """

    eq: Equilibrium
    metrics: Mapping[str, float]
    diagnostics: Diagnostics
    name: str = ""
    base: Equilibrium | None = None
    as_read: Model | None = None
    base_metrics: Mapping[str, float] = field(default_factory=dict)
    options: Mapping[str, MetricOptions] = field(default_factory=dict)
    gradient: Gradient | None = None
    selection: "Selection | None" = None
    design: "Design | None" = None
    front: "Front | None" = None
    checks: "Sequence[Check] | None" = None
    supplement: Supplement = Supplement()
    dialect: str | None = None
    columns: Sequence[ColumnUse] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    settings: Mapping[str, object] = field(default_factory=dict)
    seconds: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        result: Result,
        base: Equilibrium | None = None,
        options: Mapping[str, MetricOptions] | None = None,
        also: Mapping[str, float] | None = None,
        *,
        derivative: bool = False,
        **fields: Any,
    ) -> "Outcome":
        """From an equilibrium, a design, or a front, which its best feasible design stands for.

        Args:
            base: The case to compare with, in place of a design's own.
            also: Metrics beyond the usual ones.
            derivative: Whether the run is about a derivative, so that kinks matter.
            fields: Any others of this class.
        """
        if _is_front(result):
            fields["front"] = result
            result = _best(result.designs)
        design = result if _is_design(result) else None
        options = dict(options or {})
        if design is not None:
            options = {**(design.problem.metric_options or {}), **options}
        on_own_base = design is not None and base is None
        eq, base = equilibria(cast("Equilibrium | Design", result), base)

        if design is not None and on_own_base:
            metrics, base_metrics = design.metrics, design.base_metrics
        else:
            metrics = summarise(eq, base, options) | dict(also or {})
            base_metrics = {} if base is None else summarise(base, None, options)
        if base is not None and host(base.model.rebate).any():
            base = without_rebates(base)
            names = tuple(base_metrics.keys() & METRICS)
            base_metrics = summarise(base, base if on_own_base else None, options, names)

        route_gap = design.route_gap if design else None
        base_route_gap = design.base_route_gap if design and on_own_base else None
        return cls(
            eq,
            metrics,
            diagnose(eq, base, derivative, route_gap, base_route_gap),
            base=base,
            base_metrics=base_metrics,
            options=options,
            design=design,
            **fields,
        )

    @cached_property
    def doubts(self) -> list[Message]:
        """What is not believable in the equilibrium or its base case, and has not been told."""
        cases = [eq for eq in (self.eq, self.base) if eq is not None]
        found = {each.code: each for eq in cases for each in check_equilibrium(eq)}
        if self.supplement.verdict:  # a calibration's own results have said how it went
            found.pop("trips_not_validated", None)
        return [doubt for code, doubt in found.items() if not has_code(self.warnings, code)]

    @cached_property
    def gains(self) -> Gains | None:
        if self.base is None or not host(self.eq.model.trips).any():
            return None
        return Gains(self.eq, self.base)

    @property
    def units(self) -> Units:
        return Units.of(self.eq.model)

    @property
    def grouped_by(self) -> str | Sequence[str] | None:
        return self.options.get("group_gain", {}).get("by")


def _is_design(result: object) -> "TypeGuard[Design]":
    """Not by `isinstance`, so that commands that design nothing need not import the search."""
    return hasattr(result, "equilibrium")


def _is_front(result: object) -> "TypeGuard[Front]":
    return hasattr(result, "designs")


def equilibria(
    result: "Equilibrium | Design", base: Equilibrium | None = None
) -> tuple[Equilibrium, Equilibrium | None]:
    """The equilibrium of a design or the one given, and its base case, once fit to be shown."""
    if _is_design(result):
        eq = solved_one(result.equilibrium)
        base = result.base if base is None else base
    else:
        eq = solved_one(result)
    if base is None:
        return eq, None
    solved_one(base)
    if base.toll.shape != eq.toll.shape or not np.array_equal(base.model.pairs, eq.model.pairs):
        words = "The base case has other links, classes or pairs. Use model.replace."
        raise InputError(Message("base_of_another_network", words))
    return eq, base


def _best(designs: Sequence["Design"]) -> "Design":
    sign = Goal.of(designs[0]).sign
    return min(designs, key=lambda design: (not design.feasible, -sign * design.objective))
