"""The small files beside a table of links: which are read, and what they lend to the model."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError, some
from ..files import beside, role_of
from ..options import ClassOptions, NetworkOptions
from ..reading import Reading, option
from ..tables import forms, units
from ..tables.forms import Concern, Form
from ..tables.names import plain
from ..tables.sheets import read_table, split_part
from ..tables.table import Table
from .settings import Mode, ToolSettings, first_cell, read_settings

CONFIG = Form(
    "config",
    {"long_length": "", "speed": "", "crs": "", "currency": ""},
    harmless="dataset_name|short_length|geometry_field_format|version(_number)?|id_type",
    rules="Only the units of length and speed, the currency and the coordinate system are read",
)
USES = Form(
    "uses",
    {"use": "use_group mode_name", "uses": "", "mode_id": "", "pce": ""},
    harmless="description|persons_per_vehicle|ppv|ogc_fid|rowid",
    usual={"vot": "0"},
    concerns={"costs": Concern("vot", "Give each class its value_of_time")},
    rules="Only the names of uses, their groups and their pce are read",
)
_ABOUT = Form("about", {"infoname": "", "infovalue": ""}, harmless=".*")
_OF_RULES = (
    r"tod|tolls?|charges?|prices?|turns?|bans?|banned|restrictions?|prohibit\w*|penalt(y|ies)|closures?|closed"
    r"|capacit(y|ies)|preloads?|connectors?|centroids?|demand_period|demand_file_list"
)
_PASSED_OVER = r"(segment|lane|signal)(_.+)?|location"  # finer than a static model sees
# A database's own tables, and those of AequilibraE that its assignment does not read.
_OF_THE_DATABASE = (
    r"(sqlite|gpkg|rtree|idx|spatial\w*|geometry_columns|views|virts|sql|data|elementary\w*|knn\w*"
    r"|attributes|transit)(_.+)?|link_types|periods|results|matrices|scenarios|migrations"
)
_OF_RESULTS = r"(.+_)?(flows?|counts?|performance|assignment|expected)"


@dataclass
class Companions:
    """The files beside the links, and what those that describe them declare.

    Attributes:
        files: Each file, sheet or layer, by its plain name.
    """

    reading: Reading
    files: dict[str, Path]
    settings: ToolSettings = field(default_factory=ToolSettings)
    length_unit: str | None = None
    speed_unit: str | None = None
    crs: str | None = None
    currency: str | None = None
    _tables: dict[str, Table] = field(default_factory=dict)

    def table(self, name: str, form: Form) -> Table | None:
        if name in self.files and name not in self._tables:
            self._tables[name] = read_table(self.reading, self.files[name], form)
        return self._tables.get(name)

    def uses(self) -> Iterator[Table]:
        """The tables that name kinds of traffic, and groups of them."""
        for name in ("use_definition", "modes", "use_group"):
            if (table := self.table(name, USES)) and "use" in table:
                table.used |= set(table.theirs.values())  # even if no link needs them
                yield table

    def allows_u_turns(self) -> bool | None:
        """What an AequilibraE project says of them, if it does."""
        if (about := self.table("about", _ABOUT)) is None or "infoname" not in about:
            return None
        stated = about.words("infovalue")[about.words("infoname") == "allow_uturns"]
        return bool(stated[0] == "1") if len(stated) else None

    def lend(self, classes: list[ClassOptions], time_unit: str | None) -> None:
        """A class takes what it does not state from the tool's class or the use of its name."""
        hour = units.HOUR / units.TIMES[time_unit or "min"]
        for mode in self._modes():
            values = {
                "pce": mode.pce if mode.pce != 1 else 0,
                "value_of_time": mode.value_of_time / hour,
            }
            for each in (each for each in classes if _answers_to(each, mode)):
                for key, value in values.items():
                    if value and key not in each:
                        each[key] = value  # type: ignore[literal-required]
                        self.reading.notes.append(
                            f"Class {each['name']} has a {key} of {value:.6g}, from {mode.source}."
                        )

    def tell_of_classes(self, classes: list[ClassOptions], tolled: bool) -> None:
        """What the tool's own classes would have changed, where the study's do not match them."""
        modes = self.settings.modes
        worth = next((mode.value_of_time for mode in modes if mode.value_of_time), 0)
        at_one = all(_is_one(each.get("value_of_time", 1)) for each in classes)
        if tolled and worth not in (0, 60) and at_one:
            self.reading.warn(
                "unused_value_of_time",
                f"The value of time (vot) in {modes[0].source} is {worth:g} an hour, but tolls "
                "were weighed at 1 a minute. Declare a class with value_of_time = "
                f"{worth / 60:.6g}.",
                per_hour=worth,
            )
        if len(modes) == 1 and modes[0].pce not in (0, 1) and not any("pce" in c for c in classes):
            self.reading.warn(
                "unused_pce",
                f"The pce in {modes[0].source} is {modes[0].pce:g}, but each vehicle was counted "
                "as one car. Declare a class with that pce.",
                pce=modes[0].pce,
            )

    def tell_of_trips(self) -> None:
        """Where trips beside the links were read, they should be those that the settings list."""
        listed = self.settings.demand_files
        folders = {split_part(path)[0].resolve().parent for path in self.files.values()}
        read = {path.name.lower(): path for path in self.reading.inputs if path.parent in folders}
        names = [name.lower() for name, _ in listed]
        if not any(name in names or role_of(path) == "trips" for name, path in read.items()):
            return
        if set(names) - set(read) or len(set(names)) < len(names):
            self.reading.warn(
                "unread_trips",
                f"The settings beside the links list the trips {some(name for name, _ in listed)}, "
                "but not all of those were read. Declare a class for each, with its trips.",
                files=[name for name, _ in listed],
            )
        for name, period in listed:
            if period and name.lower() in read:
                self.reading.warn(
                    "trips_of_a_later_period",
                    f"The settings give {name} to the period {period}, but the links' values and "
                    "hours are those of their first period. List that period first.",
                    file=name,
                    period=period,
                )

    def tell_of_unread(self, named: Container[Path], whole_folder: bool) -> None:
        """Name the tables that nothing has read, but for those that the study has `named`.

        Unless the `whole_folder` is the source, the study has picked its files, and others that lie
        there get a warning only if they are part of GMNS.
        """
        others = []
        for name, path in self.files.items():
            is_read = path.resolve() in self.reading.inputs or name in self._tables
            if is_read or path.resolve() in named or _is_idle(name, path):
                continue
            if role_of(path) == "turns":
                self.reading.notes.append(
                    f"{path} was not read. To count its turns, set {option('turns', path.name)}."
                )
            elif self._holds_rules(name, whole_folder) and self._has_rows(path):
                self.reading.warn(
                    "unread_file",
                    f"{path} was not read, though it looks as if it changes the network. Put its "
                    "values for the period of the trips in the links or the turns, or move it "
                    "away.",
                    file=str(path),
                )
            elif whole_folder or re.fullmatch(_PASSED_OVER, name):
                others.append(path)
        if others:
            names = some(path.name for path in others)
            self.reading.notes.append(f"In {others[0].parent}, nothing was read from {names}.")

    def _holds_rules(self, name: str, whole_folder: bool) -> bool:
        words = _OF_RULES if whole_folder else "tod"
        if whole_folder and self.settings.tool is None:  # or else they are a spare set
            words += "|settings"
        return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", name))

    def _modes(self) -> list[Mode]:
        modes = list(self.settings.modes)
        for table in self.uses():
            rows = zip(table.words("use").tolist(), table.numbers("pce", 0.0).tolist(), strict=True)
            modes += [Mode(frozenset([plain(use)]), 0.0, pce, table.name) for use, pce in rows]
        return modes

    @staticmethod
    def _has_rows(path: Path) -> bool:
        try:
            return read_table(Reading(), path, forms.CELLS).size > 0
        except InputError:
            return path.is_file() and path.stat().st_size > 0


def _is_one(value: object) -> bool:
    return isinstance(value, int | float) and value == 1


def _answers_to(each: ClassOptions, mode: Mode) -> bool:
    return not mode.names.isdisjoint(map(plain, [each["name"], *(each.get("uses") or ())]))


def _is_idle(name: str, path: Path) -> bool:
    in_database = split_part(path)[1] is not None and re.fullmatch(_OF_THE_DATABASE, name)
    return bool(in_database or re.fullmatch(_OF_RESULTS, name))


def read_companions(reading: Reading, options: NetworkOptions, is_gmns: bool) -> Companions:
    found = Companions(reading, beside(reading, options["links"]))
    if isinstance(config := options.get("config"), Path):
        found.files["config"] = config
    if (is_gmns or config) and (table := found.table("config", CONFIG)):
        declared = (first_cell(table, name) for name in CONFIG.names)
        found.length_unit, found.speed_unit, found.crs, found.currency = declared
    found.settings = settings = read_settings(reading, found.files, is_gmns)
    found.length_unit = settings.length_unit or found.length_unit
    found.speed_unit = settings.speed_unit or found.speed_unit
    if settings.tool is None and is_gmns and any("mode_id" in table for table in found.uses()):
        settings.tool = "aequilibrae"  # whose export adds that column to GMNS's table of uses
    return found
