"""The small files beside a table of links, and what they declare."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..files import beside
from ..options import NetworkOptions
from ..reading import Reading
from ..tables.form import Concern, Form
from ..tables.sheets import read_table
from ..tables.table import Table
from .settings import ToolSettings, first_cell, read_settings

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


@dataclass
class Companions:
    """The files beside the links, and what those that describe them declare.

    Attributes:
        folder: That of the links, in full, if they are in a file.
        files: Each file, sheet or layer, by its plain name.
    """

    reading: Reading
    folder: Path | None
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

    def has_opened(self, name: str) -> bool:
        return name in self._tables


def read_companions(reading: Reading, options: NetworkOptions, is_gmns: bool) -> Companions:
    links = options["links"]
    folder = links.parent.resolve() if isinstance(links, Path) else None
    found = Companions(reading, folder, beside(reading, links))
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
