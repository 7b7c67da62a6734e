"""An outcome as the tables of a folder, and its `summary.json`."""

from collections.abc import Callable
from dataclasses import is_dataclass
from typing import TYPE_CHECKING

import numpy as np

from .. import __version__
from ..analysis.accounts import Gains
from ..io.results.columns import Columns, by_class, link_columns, pair_columns, turn_columns
from ..io.results.folder import FORMAT
from ..solvers.equilibrium import Equilibrium
from ..values import host
from . import findings
from .gains import base_link_columns, base_pair_values, class_columns, group_columns, origin_columns
from .outcome import Outcome

if TYPE_CHECKING:
    from ..design.result import Design, Front


def csv_tables(outcome: Outcome) -> dict[str, Columns]:
    """By file name."""
    eq, gains, front = outcome.eq, outcome.gains, outcome.front
    tables = {"links.csv": _links(outcome), "pairs.csv": _pairs(outcome)}
    if len((turns := _turns(outcome))["flow"]):
        tables["turns.csv"] = turns
    if gains is not None or len(eq.model.class_names) > 1 or host(eq.model.rebate).any():
        tables["classes.csv"] = class_columns(eq, gains)
    if gains is not None:
        tables["gains.csv"] = origin_columns(gains)
        if outcome.grouped_by is not None:
            tables["groups.csv"] = group_columns(gains, outcome.grouped_by)
    if outcome.design is not None:
        tables["history.csv"] = {k: np.asarray(v) for k, v in outcome.design.history.items()}
    if front is not None:
        tables["front.csv"] = _front(front)
        tables["front_links.csv"] = _by_bound(front, link_columns)
        if eq.other_trips:
            tables["front_pairs.csv"] = _by_bound(front, pair_columns)
    return tables | dict(outcome.supplement.files)


def summary(outcome: Outcome) -> dict[str, object]:
    eq, gains = outcome.eq, outcome.gains
    told: dict[str, object] = {
        "format": FORMAT,
        "version": __version__,
        "converged": bool(eq.converged),
        "gap": float(eq.gap),
        "iterations": int(eq.iterations),
        "metrics": outcome.metrics,
    }
    if outcome.base is not None:
        told["base_metrics"] = outcome.base_metrics
    if gains is not None:
        told |= _gains(gains)
    if outcome.gradient is not None:
        told["gradient"] = {"of": outcome.gradient.of, "wrt": outcome.gradient.wrt}
    if outcome.design is not None:
        told |= _design(outcome.design)
    if outcome.checks is not None:
        told |= {"passed": all(c["passed"] for c in outcome.checks), "checks": outcome.checks}
    told |= {"trips": host(eq.model.trips).sum(), "trips_within_zones": eq.model.trips_within_zones}
    where_known = outcome.diagnostics._asdict() | outcome.units._asdict()
    where_known["dialect"] = outcome.dialect
    told |= {key: _plain(value) for key, value in where_known.items() if value is not None}
    if outcome.columns:
        told["columns"] = [_plain(table) for table in outcome.columns]
    return told | {
        **outcome.supplement.summary,
        "seconds": outcome.seconds,
        "warnings": findings.warnings(outcome),
        "notes": outcome.notes,
        "settings": outcome.settings,
    }


def _links(outcome: Outcome) -> Columns:
    columns, gradient = link_columns(outcome.eq), outcome.gradient
    times = host(outcome.eq.model.network.free_flow_time)
    as_read = outcome.as_read
    if as_read is not None and not np.array_equal(times, host(as_read.network.free_flow_time)):
        columns["free_flow_time"] = times  # which a scenario then sets, as it does capacities
    if gradient is not None and gradient.place == "link":
        columns["gradient"] = gradient.total
        if gradient.values.ndim == 2:
            columns |= by_class("gradient", gradient.values, outcome.eq.model.class_names)
    if outcome.selection is not None:
        columns["selected_flow"] = outcome.selection.flow
    if outcome.base is None:
        return columns
    columns |= base_link_columns(outcome.base)
    base_closed = host(outcome.base.model.closed) > 0
    if base_closed.any() or (outcome.design is not None and outcome.design.projects):
        columns["base_closed"] = base_closed.astype(int)
    return columns


def _pairs(outcome: Outcome) -> Columns:
    more = {} if outcome.selection is None else {"selected_trips": outcome.selection.trips}
    if outcome.gradient is not None and outcome.gradient.place == "line":
        more["gradient"] = outcome.gradient.total
    if outcome.gains is not None:
        more |= base_pair_values(outcome.gains)
    return pair_columns(outcome.eq, **more)


def _turns(outcome: Outcome) -> Columns:
    columns, gradient = turn_columns(outcome.eq), outcome.gradient
    if gradient is not None and gradient.place == "turn":  # the listed turns come first
        unlisted = np.full(len(columns["flow"]) - len(gradient.total), np.nan)
        columns["gradient"] = np.r_[gradient.total, unlisted]
    before = {} if outcome.base is None else turn_columns(outcome.base)
    if all(np.array_equal(columns[end], before.get(end, ())) for end in ("from_link", "to_link")):
        columns |= {f"base_{k}": v for k, v in before.items() if k.startswith(("penalty", "flow"))}
    return columns


def _gains(gains: Gains) -> dict[str, object]:
    everyone = gains.everyone
    return {
        "class_gain": _class_gains(gains),
        "accounts": {
            "welfare": gains.welfare,
            "travellers": gains.travellers,
            **gains.purse._asdict(),
            "kept": gains.purse.kept,
            "share_better": everyone.better,
            "share_worse": everyone.worse,
            "worst_tenth": everyone.worst_tenth,
        },
    }


def _class_gains(gains: Gains) -> dict[str, float]:
    rows = zip(gains.od.class_names, gains.split.gain.tolist(), gains.class_trips, strict=True)
    return {name: gain for name, gain, trips in rows if trips}


def _design(design: "Design") -> dict[str, object]:
    keys = (
        "objective",
        "base_objective",
        "feasible",
        "evaluations",
        "interrupted",
        "violations",
        "message",
    )
    told = {key: getattr(design, key) for key in keys} | {"search_converged": design.converged}
    told |= {key: _plain(getattr(design, key)) for key in ("cross_check", "bound", "settled")}
    items = [_plain(item) for item in design.items]
    return told | {"projects": design.projects, "items": items}


def _plain(value: object) -> object:
    """A record as a mapping."""
    if is_dataclass(value):
        return vars(value)
    return value._asdict() if hasattr(value, "_asdict") else value


def _front(front: "Front") -> Columns:
    rows = []
    for design in front.designs:
        row = {name: getattr(design, name) for name in ("objective", "feasible", "evaluations")}
        gains = _class_gains(Gains(design.equilibrium, design.base))
        rows.append(row | design.metrics | {f"class_gain_{k}": v for k, v in gains.items()})
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}
    return {"bound": host(front.bounds), "achieved": host(front.achieved)} | columns


def _by_bound(front: "Front", columns_of: Callable[[Equilibrium], Columns]) -> Columns:
    """The table of each design of a front, one under another."""
    tables = [columns_of(design.equilibrium) for design in front.designs]
    stacked = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    any_column = next(iter(tables[0].values()))
    return {"bound": np.repeat(host(front.bounds), len(any_column))} | stacked
