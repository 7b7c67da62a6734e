"""What each tool means by its table of links, and how to tell whose a table is.

Each entry follows the tool's own reader or schema. The readers of directions, access, capacity,
zones and turns ask the dialect, and never which one it is.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ...errors import Message
from ..tables.cells import to_words
from ..tables.form import Concern, Form
from ..tables.forms import LINKS
from ..tables.table import Table

FORWARD, BACKWARD, BOTH = 1, -1, 0
_SIGNED = {"1": FORWARD, "-1": BACKWARD, "0": BOTH}


class Clues(NamedTuple):
    table: Table
    is_gmns: bool  # whether it names its nodes as GMNS does
    tool: str | None  # whose settings lie beside it

    def has(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, title) for title in self.table.titles)

    def is_signed(self, column: str) -> bool:
        """Whether the column holds nothing but 1, 0 and -1."""
        held = set(to_words(self.table.columns[column]).tolist()) if column in self.table else {""}
        return held != {""} and held <= {"", *_SIGNED}


@dataclass(frozen=True)
class Dialect:
    """The conventions of one tool.

    Attributes:
        marks: Whether a table is this tool's.
        prefer: For some of our names, the column that the tool takes before any other.
        fallback: Likewise, the column that it takes where there is no other.
        one_way: Whether every row is one direction, whatever its columns say.
        direction: The columns that may say which way a row runs, and `codes` what they hold.
        per_lane: Whether `capacity` is that of one lane.
        disputed: Why that is in doubt, if it is.
        by_hour: Whether capacity is for an hour, and so grows with the period of the trips.
        units: Those of the tool's own columns, where the files declare none.
        centroids: Which nodes routes may not pass, besides those marked as centroids: each that
            has its own id as its `zone_id`, or each zone of the trips.
        loads_every_node: Whether a zone's trips may begin at any node that has its `zone_id`.
        untolled: Why tolls do not count until they are given a weight, if that is so.
        needs_ids: Whether each link has an id of its own.
        bans_from: If `movement.csv` is only for bans, the penalty that makes one.
        lettered: Whether each mode has a letter.
        u_turns: Whether those that are not listed are allowed.
        road_type: The columns that may hold OpenStreetMap's kind of way.
        lon_lat: Whether coordinates are WGS84, unless the files say otherwise.
        harmless: Columns that look as if they matter, but that the tool does not heed either.
        weighty: Columns that look harmless, but that the tool heeds.
    """

    title: str
    marks: Callable[[Clues], bool]
    prefer: Mapping[str, str] = field(default_factory=dict)
    fallback: Mapping[str, str] = field(default_factory=dict)
    one_way: bool = False
    direction: tuple[str, ...] = ()
    codes: Mapping[str, int] = field(default_factory=dict)
    per_lane: bool = False
    disputed: str = ""
    by_hour: bool = False
    units: Mapping[str, str] = field(default_factory=dict)
    centroids: Literal["zone_id", "zones"] | None = None
    loads_every_node: bool = False
    untolled: str = ""
    needs_ids: bool = True
    bans_from: float | None = None
    lettered: bool = False
    u_turns: bool = True
    road_type: tuple[str, ...] = ()
    lon_lat: bool = False
    harmless: str = ""
    weighty: str = ""


def _exported_by_aequilibrae(clues: Clues) -> bool:
    """It gives a two-way road a second row of the same id, and marks the first as undirected."""
    table = clues.table
    if clues.tool == "aequilibrae" or not ("link" in table and "directed" in table):
        return clues.tool == "aequilibrae"
    ids, directed, flag = (to_words(table.columns[c]) for c in ("link", "directed", "dir_flag"))
    undirected = set(ids[(directed == "0") & (flag == "1")].tolist())
    return not undirected.isdisjoint(ids[(directed == "1") & (flag == "-1")].tolist())


def _is_in_metres(table: Table) -> bool:
    """Whether lengths are too long for miles or kilometres, and speeds no more than a car's m/s."""
    if "length" not in table or not table.size:
        return False
    length, speed = table.peek("length"), table.peek("speed")
    return bool(np.mean(length > 50) > 0.5 and not (speed > 45).any())


def _named_link(clues: Clues) -> bool:
    return Path(clues.table.name).name.lower().split(".")[0] == "link"


# For its queues, its emissions and its comparisons with counts.
_IDLE_IN_DTALITE = r"vdf_(mu|gamma|theta|fp|fd|n|s|cd)1?|ruc_.+|(ref|obs|base)_(demand_)?vol\w*"
_GMNS = Dialect(
    "GMNS",
    lambda c: c.is_gmns and (c.has("directed") or _named_link(c)),
    direction=("dir_flag",),
    codes={"1": FORWARD, "-1": FORWARD, "0": BOTH},  # -1 reverses only the shape
    per_lane=True,
    loads_every_node=True,
    units={"vdf_fftt": "min", "vdf_fftt1": "min"},
    harmless="dir_flag|from_biway",
)
_DTALITE = replace(
    _GMNS,
    title="DTALite's GMNS",
    marks=lambda c: c.is_gmns and (c.tool in ("dtalite", "taplite") or c.has("vdf_[a-z_]+")),
    prefer={"toll": "vdf_toll"},
    codes=_SIGNED | {"2": BOTH},
    by_hour=True,
    needs_ids=False,
    centroids="zone_id",
    harmless=f"dir_flag|dir|from_biway|{_IDLE_IN_DTALITE}",
    weighty="vdf_(type|a|distance_factor)|conic_[ab]",
)
_OSM2GMNS = replace(
    _GMNS,
    title="the GMNS of osm2gmns before version 1",
    marks=lambda c: c.is_gmns and c.has("from_biway"),
    units={"length": "m", "free_speed": "kph"},
    road_type=("facility_type", "link_type_name"),
    lon_lat=True,
)
_AEQUILIBRAE = Dialect(
    "AequilibraE's tables",
    lambda c: c.has("a_node") and (c.is_signed("direction") or c.has("modes|.+_ab")),
    direction=("direction", "dir"),
    codes=_SIGNED,
    units={"distance": "m"},
    lettered=True,
    u_turns=False,
    weighty="fixed_cost",
)
_TWO_SIDED = r"(ab|ba)_.+|.+_(ab|ba)(_.+)?"

# The first whose marks a table has is taken.
DIALECTS = {
    "gmns_plus": replace(
        _DTALITE,
        title="GMNS Plus",
        marks=lambda c: c.is_gmns and c.has("vdf_length_mi|vdf_free_speed_mph"),
        prefer={"toll": "vdf_toll", "length": "vdf_length_mi", "speed": "vdf_free_speed_mph"},
        codes=_GMNS.codes,
        units={**_GMNS.units, "length": "m", "free_speed": "kph"},
        bans_from=10,
    ),
    "path4gmns": replace(
        _GMNS,
        title="Path4GMNS's GMNS",
        marks=lambda c: (
            c.is_gmns and (c.has("vdf_[a-z]+1") or c.tool in ("path4gmns", "early_dtalite"))
        ),
        harmless=f"{_GMNS.harmless}|{_IDLE_IN_DTALITE}",
        weighty="cost",
    ),
    "dtalite": _DTALITE,
    "osm2gmns_0": _OSM2GMNS,
    "osm2gmns": replace(
        _OSM2GMNS,
        title="osm2gmns's GMNS",
        marks=lambda c: c.is_gmns and c.has("osm_way_id"),
        per_lane=False,
        disputed="osm2gmns 1 fills in the whole link's, though its manual says a lane's",
    ),
    "aequilibrae_gmns": replace(
        _GMNS,
        title="AequilibraE's export to GMNS",
        marks=lambda c: c.is_gmns and c.has("dir_flag") and _exported_by_aequilibrae(c),
        one_way=True,
        per_lane=False,
        units={"length": "km"},
        harmless="directed|dir_flag|other_attributes",
        weighty="fixed_cost",
    ),
    "gmns": _GMNS,
    "matsim": Dialect(
        "MATSim's table of links",
        lambda c: c.has("freespeed") and (c.has("modes|permlanes") or _is_in_metres(c.table)),
        units={"length": "m", "freespeed": "m/s"},
        harmless="vol_.+|storagecapacityusedinqsim|origid|oneway",
    ),
    "osmnx": Dialect(
        "OSMnx's tables",
        lambda c: c.has("u") and c.has("v") and c.has("osmid|key"),
        units={"length": "m", "travel_time": "s"},
        road_type=("highway",),
        lon_lat=True,
        harmless="reversed|lanes",
    ),
    "wrangler": Dialect(
        "Network Wrangler's tables",
        lambda c: c.has("model_link_id"),
        prefer={"toll": "price"},
        units={"distance": "mi"},
        lon_lat=True,
        weighty="(sc|ml)_.+|managed",
    ),
    "aequilibrae_project": replace(
        _AEQUILIBRAE,
        title="an AequilibraE project",
        marks=lambda c: _AEQUILIBRAE.marks(c) and (c.has("ogc_fid") or ".sqlite#" in c.table.name),
        fallback={"toll": "fixed_cost"},
        untolled="AequilibraE counts them only where an assignment asks",
    ),
    "aequilibrae": _AEQUILIBRAE,
    "transcad": Dialect(
        "TransCAD's AB and BA tables",
        lambda c: c.has(_TWO_SIDED) or c.has("(ab|ba)(cap|time|lanes).*") or c.is_signed("dir"),
        direction=("dir", "direction"),
        codes=_SIGNED,
    ),
    "cube": Dialect(
        "Cube's tables",
        lambda c: {"A", "B", "DISTANCE"} <= {title for title, _ in c.table.given},
        centroids="zones",
    ),
    "table": Dialect("a plain table", lambda _: True),
}
NAMES = tuple(DIALECTS)
TNTP = replace(DIALECTS["table"], title="TNTP", untolled="it has no <TOLL FACTOR>")
# What a tool's settings add to the dialect of the links beside them.
_OF_SETTINGS: dict[str | None, dict[str, Any]] = {
    "taplite": {"title": "TAPLite's GMNS", "one_way": True, "bans_from": 10},
    "path4gmns": {"one_way": True},
}


def is_gmns(table: Table) -> bool:
    return table.theirs.get("from") == "from_node_id" or table.theirs.get("to") == "to_node_id"


def choose(table: Table, asked: str | None, tool: str | None) -> Dialect:
    """The dialect asked for, or else the one that the table has the marks of."""
    clues = Clues(table, is_gmns(table), tool)
    name = asked or next(name for name, each in DIALECTS.items() if each.marks(clues))
    table.reading.dialect = name
    dialect = DIALECTS[name] if asked else replace(DIALECTS[name], **_OF_SETTINGS.get(tool, {}))
    if asked or name != "table":
        how = "as asked" if asked else "which the setting dialect (--dialect) overrules"
        words = f"{table.name} was read as {dialect.title}: the dialect {name}, {how}."
        table.reading.notes.append(Message("dialect", words, file=table.name, dialect=name))
    return dialect


def form_of(dialect: Dialect) -> Form:
    """That of links, with what the dialect knows better."""
    own = Concern(f"^({dialect.weighty})$", "Work it into the usual columns")
    return replace(
        LINKS,
        harmless=f"{LINKS.harmless}|{dialect.harmless}",
        concerns={**LINKS.concerns, "the model": own},
    )
