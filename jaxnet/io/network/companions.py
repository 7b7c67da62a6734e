"""What the small files beside a table of links say: units, the period, and the names of uses."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError, Message, some
from ..files import beside, role_of
from ..options import ClassOptions, NetworkOptions
from ..reading import Reading, option
from ..tables import names
from ..tables.sheets import read_table
from ..tables.table import Table

_UNREAD = {
    "link_tod": "changes links by time of day",
    "movement_tod": "changes turns by time of day",
    "lane_tod": "changes lanes by time of day",
    "segment_tod": "changes parts of links by time of day",
}
_PASSED_OVER = ("segment", "lane", "signal_timing_plan")  # finer than a static model sees


@dataclass
class Companions:
    """The files beside the links, and what the tool's settings among them declare.

    Attributes:
        files: Each file or layer, by its plain name.
        tool: "dtalite" or "path4gmns", if the settings are one of theirs.
        hours: The length of the period of the trips.
        value_of_time: Money for each hour.
    """

    reading: Reading
    files: dict[str, Path]
    tool: str | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    crs: str | None = None
    currency: str | None = None
    hours: float = 1.0
    value_of_time: float | None = None
    demand_files: list[str] = field(default_factory=list)

    def table(self, name: str, columns: names.Names) -> Table | None:
        if name not in self.files:
            return None
        return read_table(self.reading, self.files[name], columns, name)

    def _has_rows(self, name: str) -> bool:
        try:
            return name in self.files and read_table(Reading(), self.files[name], {}, name).size > 0
        except InputError:
            return self.files[name].stat().st_size > 0

    def tell_of_unread(self, options: NetworkOptions) -> None:
        """Name the files that would change the network, and that nothing reads."""
        for name in filter(self._has_rows, _UNREAD):
            self.reading.warn(
                "unread_file",
                f"{self.files[name]} {_UNREAD[name]}, and was not read. Put the values for the "
                "period of the trips in the links or the turns.",
                file=str(self.files[name]),
            )
        if passed := [self.files[name].name for name in _PASSED_OVER if name in self.files]:
            self.reading.notes.append(f"The detail in {', '.join(passed)} was not read.")
        for file in self.files.values():
            if "turns" not in options and role_of(file) == "turns":
                self.reading.notes.append(
                    f"{file} was not read. To count its turns, set {option('turns', file.name)}."
                )

    def lend_pce(self, classes: list[ClassOptions]) -> None:
        """A class that states no passenger-car equivalent takes that of the use of its name."""
        for name in "use_definition", "mode_type", "modes":
            if (table := self.table(name, names.USES)) and "pce" in table and "use" in table:
                known = dict(zip(table.words("use"), table.numbers("pce", 0.0), strict=True))
                for each in classes:
                    pce = float(known.get(str(each["name"]).lower(), 0))
                    if "pce" not in each and pce not in (0, 1):
                        each["pce"] = pce
                        self.reading.notes.append(
                            f"Class {each['name']} has a pce of {pce:g}, from {table.name}."
                        )

    def tell_of_classes(self, options: NetworkOptions, tolled: bool) -> None:
        """For a study with no classes: what the tool's own would have changed."""
        if len(self.demand_files) > 1:
            self.reading.warn(
                "unread_trips",
                f"The settings beside the links list the trips {some(self.demand_files)}, but only "
                "one file was read. Declare a class for each, with its trips.",
                files=self.demand_files,
            )
        if tolled and self.value_of_time and "toll_weight" not in options:
            self.reading.warn(
                "unused_value_of_time",
                f"The settings beside the links value time at {self.value_of_time:g} an hour, but "
                "tolls were weighed at 1 a minute. Declare a class with value_of_time = "
                f"{self.value_of_time / 60:.6g}.",
                per_hour=self.value_of_time,
            )


def read_companions(reading: Reading, options: NetworkOptions, is_gmns: bool) -> Companions:
    found = Companions(reading, beside(reading, options["links"]))
    if isinstance(config := options.get("config"), Path):
        found.files["config"] = config
    elif not is_gmns:
        found.files.pop("config", None)
    if (table := found.table("config", names.CONFIG)) and table.size:
        declared = (_first(table, name) for name in names.CONFIG)
        found.length_unit, found.speed_unit, found.crs, found.currency = declared
    if is_gmns and "settings.yml" in found.files:
        _read_yaml(found, reading.text(found.files["settings.yml"]))
    elif is_gmns and "settings" in found.files:
        _read_csv(found)
    return found


def _first(table: Table, column: str) -> str | None:
    return str(table.read(column)[0]) if table.size and table.words(column)[0] else None


def _read_yaml(found: Companions, text: str) -> None:
    """Only a few scalars are wanted, each under a key of its own, so no parser is needed."""

    def values(key: str) -> list[str]:
        return re.findall(rf"(?m)^[ -]*{key}:[ '\"]*([^\s#'\"]+)", text)

    if "mode_types:" not in text and "agents:" not in text:
        return
    found.tool = "dtalite" if "mode_types:" in text else "path4gmns"
    found.length_unit = next(iter(values("length_unit")), found.length_unit)
    found.speed_unit = next(iter(values("speed_unit")), found.speed_unit)
    found.demand_files = list(dict.fromkeys(values("file_name")))
    with suppress(IndexError, ValueError):
        found.value_of_time = float(values("vot")[0])
    for period in values("time_period")[:1]:
        if clock := re.fullmatch(r"(\d\d)(\d\d)[_-](\d\d)(\d\d)", period):
            start, end = (int(clock[i]) + int(clock[i + 1]) / 60 for i in (1, 3))
            found.hours = (end - start) % 24 or 24.0


def _read_csv(found: Companions) -> None:
    text = found.reading.text(found.files["settings"])
    if "[agent_type]" in text:
        found.tool = "path4gmns"
    elif "demand_period_starting_hours" in text:
        ends = dict.fromkeys(["demand_period_starting_hours", "demand_period_ending_hours"], "")
        table = read_table(found.reading, found.files["settings"], ends, "settings")
        start, end = (table.numbers(name)[:1].sum() for name in ends)
        if end <= start:
            raise InputError(
                Message(
                    "empty_demand_period",
                    f"{table.name}: the demand period does not end after it starts.",
                    file=table.name,
                )
            )
        found.tool, found.hours = "dtalite", end - start
    if (modes := found.table("mode_type", {"mode_type": "", "vot": ""})) and modes.size:
        found.value_of_time = float(modes.numbers("vot", 0.0)[0]) or None
        found.demand_files = [name for name in dict.fromkeys(modes.words("demand_file")) if name]
