"""The ways in: a model, a design problem, or a whole study from any source."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from jax.typing import DTypeLike

from ..analysis.groups import groups_of
from ..analysis.metrics import check_metric
from ..demand.base import Demand
from ..errors import InputError, Message
from ..io.reading import Reading
from ..io.results.scenario import apply_scenario
from ..model.model import Model
from ..model.operator import Operator
from ..network.classes import TravelClass
from ..route_choice.base import RouteChoice
from ..solvers.adaptive import adapt_routes, asks_to_adapt
from .assemble import assemble
from .options import lay_over
from .problems import before_projects, build_problem
from .route_sets import base_case_of, reopen
from .schema.validate import Settings, only
from .sources import Source

if TYPE_CHECKING:
    from ..design.problem import Problem


@dataclass(frozen=True, eq=False)
class Study:
    """A model, and all else that its source says.

    Attributes:
        name: The source, for titles and messages.
        model: The model.
        base: The model without its `scenario`.
        asked: The source's settings, with the options laid over them.
        reading: What its files held: the `inputs`, `notes`, `warnings`, `columns` and `dialect`.
    """

    name: str
    model: Model
    base: Model
    asked: Source
    reading: Reading

    @property
    def inputs(self) -> list[Path]:
        return self.reading.inputs

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self.reading.notes))

    @property
    def warnings(self) -> list[Message]:
        return list(dict.fromkeys(self.reading.warnings))

    @property
    def sections(self) -> Settings:
        return self.asked.settings

    @property
    def settings(self) -> Settings:
        """`sections`, ready for JSON."""
        return {name: _for_json(section) for name, section in self.sections.items()}

    @property
    def tol(self) -> float | None:
        return self.sections["solve"].get("tol")

    @property
    def search(self) -> Settings:
        """Keyword arguments for `optimize`."""
        keys = ("method", "starts", "seed", "max_evaluations", "time_limit")
        return only(self.sections.get("design", {}), *keys) | only(self.sections["solve"], "tol")

    @property
    def metric_options(self) -> dict[str, Settings]:
        return self.sections.get("metrics", {})

    def require_design(self) -> None:
        if "design" not in self.sections:
            words = f"{self.name} has no [design]. `jaxnet init` writes one to edit."
            raise InputError(Message("no_design", words, source=self.name))

    @cached_property
    def problem(self) -> "Problem | None":
        """Its `[design]`, which is built on first use."""
        reading = Reading()
        problem = build_problem(reading, self.model, self.sections, self.name)
        reading.finish()
        return problem


def _for_json(value: object) -> object:
    """Paths hold from any folder. What cannot be written, such as a data frame, is its type."""
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, Path):
        return value.resolve().as_posix()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if isinstance(value, str | int | float) else f"<{type(value).__name__}>"


def read_study(source: object, sections: Settings | None = None, /, **options: object) -> Study:
    """Read any source that `load` takes, with the same options. `None` leaves one as it is.

    `sections` replace keys of the sections that `load` has no options for, such as `[design]`.
    """
    reading = Reading()
    asked = lay_over(reading, source, options)
    for name, keys in (sections or {}).items():
        if name in asked.settings or name != "design":  # options alone make no design
            asked.settings[name] = asked.settings.get(name, {}) | keys
    study = None if reading.errors else _build(reading, source, asked, routes=True)
    reading.finish()
    assert study is not None
    return study


def check(source: object, **options: object) -> Reading:
    """Every problem with a source, as `errors`, `warnings` and `notes`. Nothing is solved."""
    reading = Reading()
    with reading.step():
        if study := _build(reading, source, lay_over(reading, source, options), routes=False):
            build_problem(reading, study.model, study.sections, study.name)
            if start := study.sections.get("design", {}).get("start"):
                apply_scenario(reading, study.model, start)
    if not reading.errors:
        reading.account()
    reading.errors = list(dict.fromkeys(reading.errors))
    reading.warnings = list(dict.fromkeys(reading.warnings))
    reading.notes = list(dict.fromkeys(reading.notes))
    return reading


def _build(reading: Reading, source: object, asked: Source, routes: bool) -> Study | None:
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "The model"
    settings = asked.settings
    design = settings.get("design", {})
    metrics = dict(settings.get("metrics", {}))
    swept = design.get("trade_off", {}).get("metric")
    if swept not in (None, "max_links"):  # which is a limit on toll points, and no metric
        metrics.setdefault(swept, {})
    complete = asked.complete
    scenario = complete["network"].pop("scenario", None)
    base = assemble(reading, complete, name, routes=routes)
    for metric, own in metrics.items():
        with reading.step(name):
            check_metric(metric, own)
    if base is None:
        return None
    if (by := metrics.get("group_gain", {}).get("by")) is not None:
        with reading.step(f"{name}: [metrics.group_gain]"):
            groups_of(base.od, by)  # or it would fail only as the results are written
    model = base = before_projects(reading, base, design, name)
    if scenario is not None:
        with reading.step():
            base, model = reopen(reading, asked, base_case_of(reading, base, scenario), scenario)
    return Study(name, model, base, asked, reading)


def load(
    source: object,
    *,
    trips: object = None,
    route_choice: RouteChoice | None = None,
    demand: Demand | None = None,
    classes: Sequence[TravelClass] = (),
    operator: Operator | None = None,
    toll_weight: float | None = None,
    distance_weight: float | None = None,
    all_pairs: bool | None = None,
    scenario: str | os.PathLike[str] | None = None,
    dtype: DTypeLike | None = None,
    **options: object,
) -> Model:
    """Read a model. Whatever is given here replaces what the source says.

    Where the source or an option says `route_set = "adaptive"`, the model comes back on a set of
    routes that suits its base case, and its `scenario` if it has one. That takes a few solves.

    Args:
        source: A study file; a TNTP or GMNS folder; a folder, file or data frame of tables; a
            built-in network, such as "braess" or "city"; or a public one, such as "SiouxFalls",
            which is downloaded.
        trips: A file, data frame or array, as a list or a square matrix; or a dict of those by
            class.
        route_choice: `Deterministic()` where the source names none.
        classes: Where the trips are not by class, `shares=[...]` divides them.
        toll_weight: Money for each unit of the file's tolls. By default 1 for tables; for TNTP its
            `<TOLL FACTOR>`, or else 0.
        distance_weight: Time for each unit of length.
        all_pairs: Keep every pair of zones, and not only those that have trips.
        scenario: A folder of results, whose capacities, prices, projects and route set to apply.
        dtype: "float32" to ask for 32-bit floats.
        options: Any key of a study file's `[network]` or `[route_choice]`, such as `length_unit`,
            `missing_capacity`, `drop_unroutable`, or the city's `size` and `seed`.

    Raises:
        InputError: With every fault found, each with its file, its lines and a remedy.
    """
    study = read_study(
        source,
        trips=trips,
        route_choice=route_choice,
        demand=demand,
        classes=classes,
        operator=operator,
        toll_weight=toll_weight,
        distance_weight=distance_weight,
        all_pairs=all_pairs,
        scenario=scenario,
        dtype=dtype,
        **options,
    )
    if not asks_to_adapt(study.model):
        return study.model
    if study.model is study.base:
        return adapt_routes(study.model)
    return adapt_routes(study.base, study.model)[1]


def load_problem(source: object, **options: object) -> "Problem":
    """The design problem of a study file or a built-in network. It takes the options of `load`."""
    study = read_study(source, **options)
    study.require_design()
    assert study.problem is not None
    return study.problem
