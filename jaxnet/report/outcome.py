"""Everything that one run has to tell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.accounts import Gains
from ..analysis.diagnostics import Diagnostics, diagnose
from ..analysis.gains import without_rebates
from ..analysis.metrics import METRICS, Options, summarise
from ..errors import InputError, Message
from ..io.reading import ColumnUse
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


@dataclass(frozen=True, eq=False)
class Outcome:
    """An equilibrium, and whatever else is known about it.

    Attributes:
        base: The case to compare with.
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
    base_metrics: Mapping[str, float] = field(default_factory=dict)
    options: Mapping[str, Options] = field(default_factory=dict)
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
        result: Any,
        base: Equilibrium | None = None,
        options: Mapping[str, Options] | None = None,
        also: Mapping[str, float] | None = None,
        *,
        derivative: bool = False,
        supplement: Supplement | None = None,
        **more: Any,
    ) -> "Outcome":
        """From an equilibrium, a design, or a front, which its best feasible design stands for.

        `also` holds metrics beyond the usual ones, and `derivative` says whether kinks matter.
        """
        if hasattr(result, "designs"):
            result, more["front"] = _best(result.designs), result
        design = more["design"] = result if hasattr(result, "equilibrium") else None
        more["supplement"] = supplement or Supplement()
        own_options = design.problem.metric_options if design else None
        options = more["options"] = {**(own_options or {}), **(options or {})}
        own_base = design is not None and base is None
        eq, base = equilibria(result, base)
        if own_base:
            metrics, base_metrics = result.metrics, result.base_metrics
        else:
            metrics = summarise(eq, base, options) | dict(also or {})
            base_metrics = {} if base is None else summarise(base, None, options)
        if base is not None and host(base.model.rebate).any():
            base = without_rebates(base)
            base_metrics = summarise(
                base, base if own_base else None, options, tuple(base_metrics.keys() & METRICS)
            )
        gaps = (design.route_gap, design.base_route_gap) if design else (None, None)
        found = diagnose(eq, base, derivative, gaps[0], gaps[1] if own_base else None)
        return cls(eq, metrics, found, base=base, base_metrics=base_metrics, **more)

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


def equilibria(result: Any, base: Any = None) -> tuple[Equilibrium, Equilibrium | None]:
    """The equilibrium of a design or the one given, and its base case, once fit to be shown."""
    if hasattr(result, "equilibrium"):
        result, base = result.equilibrium, result.base if base is None else base
    for eq in (result, result if base is None else base):
        solved_one(eq)
    if base is not None and not (
        base.toll.shape == result.toll.shape
        and np.array_equal(base.model.pairs, result.model.pairs)
    ):
        raise InputError(
            Message(
                "base_of_another_network",
                "The base case has other links, classes or pairs. Use model.replace.",
            )
        )
    return result, base


def _best(designs: Sequence["Design"]) -> "Design":
    sign = Goal.of(designs[0]).sign
    return min(designs, key=lambda design: (not design.feasible, -sign * design.objective))
