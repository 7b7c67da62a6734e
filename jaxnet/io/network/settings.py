"""What the settings of Path4GMNS, DTALite and TAPLite declare.

Each form follows the tool's own reader. A key is harmless if it only steers the tool's solver or
its output, or if the tool itself ignores it.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError, Message
from ..reading import Reading
from ..tables import sections, units
from ..tables.form import Concern, Form
from ..tables.names import plain
from ..tables.sheets import read_table
from ..tables.table import Table

_NOT_APPLIED = "The tool may heed that, but jaxnet does not, so their results can differ"
_RUNNING = (
    r"(.+_)?(iterations|processors|output)|log_file|remarks|(ue_)?convergence_.+"
    r"|relative_gap_standard|assignment_method|base_demand_mode|odme_vmt|metric_system"
)
_RUN = Form(
    "settings",
    {
        "length_unit": "",
        "speed_unit": "",
        "first_through_node": "first_through_node_id",
        "start": "demand_period_starting_hours",
        "end": "demand_period_ending_hours",
    },
    harmless=_RUNNING,
    usual={
        "odme_(mode|activate)|demand_format|added_delay_per_mile": "0|false",
        "assignment_mode": "ue",
    },
    rules=_NOT_APPLIED,
)
MODES = Form(
    "mode_type",
    {"use": "mode_type agent_type type", "name": "", "vot": "", "pce": "", "demand_file": ""},
    harmless=(
        r"mode_type_(id|no|index)|description|occ|person_occupancy|free_speed|use_link_ffs"
        r"|use_free_speed|desired_speed_ratio|time_headway_in_sec|display_code|dtm_real_time_.+"
        r"|multimodal_dedicated_assignment_flag"
    ),
    usual={"flow_type|operating_cost": "0", "dedicated_shortest_path|activate": "1"},
    concerns={"costs": Concern("operating_cost", "Give the class a link_cost, for each link")},
    rules=_NOT_APPLIED,
)
_PERIODS = Form(
    "periods",
    {"period": "demand_period", "time_period": "", "event": "special_event_enable"},
    harmless="demand_period_id|special_event_name",
    rules=_NOT_APPLIED,
)
_EVENT = Form(
    "event",
    {"link": "link_id", "ratio": "capacity_ratio reduction_ratio"},  # both are what remains
    rules=_NOT_APPLIED,
)
_FILES = Form(
    "files",
    {"file": "file_name", "period": "demand_period"},
    harmless="agent_type|mode_type|file_sequence_no|departure_time_profile_no",
    usual={"format_type": "column"},
    concerns={"the trips": Concern("scale_factor", "Set trips_factor to it", idle="|1")},
    rules=_NOT_APPLIED,
)
_LINK_TYPES = Form(
    "link types",
    harmless="link_type(_name)?|type_code|traffic_flow_(code|model)|k_jam(_km)?|emissions_.+",
    usual={r"allowed_uses(_p\d)?": "all"},
    rules=_NOT_APPLIED,
)
_SECTIONS = {
    "|unit|assignment": _RUN,
    "agents|agent_types?|mode_types": MODES,
    "demand_periods?": _PERIODS,
    "affected_links": _EVENT,
    "demand_files|demand_file_list": _FILES,
    "link_types?": _LINK_TYPES,
    "simulation|departure_time_profile": Form("simulation", harmless=".*"),
}
_UNKNOWN = Form("settings", rules=_NOT_APPLIED)
_TAPLITE_KEYS = {"start", "end", "first_through_node", "number_of_iterations"}
_TAPLITE_HOURS = {"start": 7.0, "end": 8.0}  # where it is not told
_TAPLITE_VOT = 10.0


class Mode(NamedTuple):
    """One of the tool's classes of traffic."""

    names: frozenset[str]
    value_of_time: float | None  # money for each hour
    pce: float | None
    source: str


@dataclass
class ToolSettings:
    """What a tool's settings declare, of the first period if they have several.

    Attributes:
        tool: Whose they are, as `dialects.choose` takes it.
        hours: The length of the period of the trips.
        demand_files: Each that is listed, with its period if that is a later one.
        first_through_node: The nodes listed before this one may not be passed.
        event: The links whose capacity a special event changes.
    """

    tool: str | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    hours: float = 1.0
    modes: list[Mode] = field(default_factory=list)
    demand_files: list[tuple[str, str]] = field(default_factory=list)
    first_through_node: str | None = None
    event: Table | None = None


def read_settings(reading: Reading, files: Mapping[str, Path], is_gmns: bool) -> ToolSettings:
    """`files` are those beside the links, by their plain names."""
    found = ToolSettings()
    if is_gmns and (path := files.get("settings.yml")):
        parts = sections.yaml_sections(reading, path)
        if "mode_types" in parts:
            found.tool = "dtalite"
        elif {"agents", "agent_types"} & set(parts):
            found.tool = "path4gmns"
        _take_sections(found, sections.as_tables(reading, path, parts, _form_of))
    elif is_gmns and (path := files.get("settings")):
        if parts := sections.bracketed_sections(reading.text(path)):
            found.tool = "early_dtalite"
            _take_sections(found, sections.as_tables(reading, path, parts, _form_of))
        else:
            _take_taplite(found, read_table(reading, path, _RUN))
    if not found.modes and "mode_type" in files:
        _take_modes(found, read_table(reading, files["mode_type"], MODES))
    if not found.modes and found.tool == "taplite":
        found.modes = [Mode(frozenset(["auto"]), _TAPLITE_VOT, 1.0, "TAPLite's default")]
    return found


def first_cell(table: Table, column: str) -> str | None:
    return str(table.read(column)[0]) if table.size and table.words(column)[0] else None


def _form_of(section: str) -> Form:
    return next((f for names, f in _SECTIONS.items() if re.fullmatch(names, section)), _UNKNOWN)


def _take_sections(found: ToolSettings, tables: Mapping[str, Table]) -> None:
    for table in tables.values():
        if table.form is _UNKNOWN and "activate" in table and table.is_zero("activate").all():
            table.used |= set(table.titles)  # the section is switched off
    by_form = {table.form.role: table for table in tables.values()}
    for table in (table for table in tables.values() if table.form is _RUN):
        _take_units(found, table)
    if modes := by_form.get(MODES.role):
        _take_modes(found, modes)
    period, has_event = None, False
    if periods := by_form.get(_PERIODS.role):
        period, has_event = first_cell(periods, "period"), periods.flags("event", False)[0]
        found.hours = _hours(periods)
    if event := by_form.get(_EVENT.role):
        found.event = _first_event(event) if has_event else None
        event.used |= set(event.theirs.values())  # the tool ignores those that are not enabled
    if (files := by_form.get(_FILES.role)) and "file" in files:
        of_later = [
            own if period and own != period.lower() else "" for own in files.words("period")
        ]
        found.demand_files = list(zip(map(str, files.read("file")), of_later, strict=True))


def _first_event(table: Table) -> Table:
    table.require("link", "ratio")
    rows = np.flatnonzero(table.columns.get(sections.PARENT, np.full(table.size, "0")) == "0")
    given = [(title, column[rows]) for title, column in table.given if title != sections.PARENT]
    return table.rearranged(given, rows)


def _take_units(found: ToolSettings, table: Table) -> None:
    found.length_unit = first_cell(table, "length_unit") or found.length_unit
    found.speed_unit = first_cell(table, "speed_unit") or found.speed_unit


def _hours(periods: Table) -> float:
    if (written := first_cell(periods, "time_period")) is None:
        return 1.0
    clock = re.fullmatch(r"(\d\d):?(\d\d)(?::\d\d)?[_-](\d\d):?(\d\d)(?::\d\d)?", written)
    if clock is None:
        periods.warn(
            np.array([0]),
            "period_not_understood",
            f"time_period is '{written:.30}', and was taken as one hour. Write it as 0700_0900.",
        )
        return 1.0
    start, end = (int(clock[i]) + int(clock[i + 1]) / 60 for i in (1, 3))
    return (end - start) % 24 or 24.0


def _take_taplite(found: ToolSettings, table: Table) -> None:
    _take_units(found, table)
    if not table.size or not any(key in table for key in _TAPLITE_KEYS):
        return
    start, end = (table.numbers(key, usual)[0] for key, usual in _TAPLITE_HOURS.items())
    if end <= start:
        words = f"{table.name}: the demand period does not end after it starts."
        raise InputError(Message("empty_demand_period", words, file=table.name))
    found.tool, found.hours = "taplite", float(end - start)
    first = str(table.words("first_through_node")[0])
    found.first_through_node = None if first in ("", "-1") else first
    table.warn(np.arange(1, table.size), "later_settings", "only the first row was read.")


def _take_modes(found: ToolSettings, table: Table) -> None:
    hours = table.unit("vot", _hours_in, "$/h") or 1.0
    worth, pce = table.numbers("vot", 0.0) / hours, table.numbers("pce", 0.0)
    if found.tool == "path4gmns":
        words = "Path4GMNS ignores this pce, so it was not applied. Give it to the study's class."
        table.warn((pce != 0) & (pce != 1), "pce_ignored_by_the_tool", words)
        pce[:] = 0
    called = zip(table.words("use").tolist(), table.words("name").tolist(), strict=True)
    for names, own_worth, own_pce in zip(called, worth.tolist(), pce.tolist(), strict=True):
        known_as = frozenset(plain(name) for name in names if name)
        found.modes.append(Mode(known_as, own_worth or None, own_pce or None, table.name))
    if "demand_file" in table:
        found.demand_files = [(str(name), "") for name in table.read("demand_file") if name]


def _hours_in(unit: str) -> float | None:
    """The time that a value of time is for."""
    match units.parse(unit).per:
        case ():
            return 1.0
        case ((number, word),) if known := units.known_unit(word, units.TIMES):
            return number * units.TIMES[known] / units.HOUR
    return None
