"""What each kind of table may hold, and what is said of anything else that it does hold.

A column is read, or is known to be harmless, or is told. In a table of rules it is told with a
warning, since whatever it says is then missing from the model. Elsewhere a note is enough, unless
its name raises a `Concern`.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...errors import Message, some
from ..reading import Reading
from . import names
from .cells import to_words
from .names import Names

_NOTHING = "|0|false|no|none"


class Column(NamedTuple):
    title: str  # its plain name
    in_file: tuple[str, ...]  # that too, unless it is made of an AB and a BA column
    cells: np.ndarray


class Concern(NamedTuple):
    """Columns that may change a model's meaning."""

    words: str  # a pattern, that is a whole word of the column's name
    remedy: str
    idle: str = _NOTHING  # a pattern of the values that would change nothing
    varied: bool = False  # whether it matters only if it has several values
    telling: frozenset[str] = frozenset()  # values that raise it, whatever the column's name

    def is_raised_by(self, title: str, values: set[str]) -> bool:
        in_name = re.search(rf"(?<![a-z])({self.words})(?![a-z])", title)
        return bool(in_name or self.telling & values)

    def could_matter(self, values: set[str]) -> bool:
        return len(values) > 1 if self.varied else not _all_match(self.idle, values)


@dataclass(frozen=True)
class Form:
    """One kind of table. Patterns are regular expressions for a column's whole plain name.

    Attributes:
        role: Its name in messages, and that of its sheet in a workbook.
        names: Those of the columns that are read.
        harmless: A pattern of the columns that cannot change a result.
        usual: Patterns of the columns that are harmless at some values, and of those values.
        concerns: By what they may change.
        rules: For a table of rules, what follows from leaving a column out.
        labels: Whether a column of text is harmless unless it raises a concern.
    """

    role: str
    names: Names = field(default_factory=dict)
    harmless: str = ""
    usual: Mapping[str, str] = field(default_factory=dict)
    concerns: Mapping[str, Concern] = field(default_factory=dict)
    rules: str = ""
    labels: bool = False

    def tell_of(self, reading: Reading, file: str, unread: Iterable[Column]) -> None:
        """Tell of the columns that nothing has read."""
        raised: dict[str, list[str]] = {}
        unknown: list[str] = []
        for title, in_file, column in unread:
            if re.fullmatch(self.harmless, title):
                continue
            values = set(to_words(np.unique(column)).tolist())
            if values <= {""} or self._is_usual(title, values):
                continue
            concerns = {key: c for key, c in self.concerns.items() if c.is_raised_by(title, values)}
            if subjects := [key for key, each in concerns.items() if each.could_matter(values)]:
                raised.setdefault(subjects[0], []).extend(in_file)
            elif not concerns and not (self.labels and _is_text(values)):
                unknown += in_file
        for subject, titles in raised.items():
            it = "it changes" if len(titles) == 1 else "they change"
            words = (
                f"{file}: nothing uses {some(titles)}, though it looks as if {it} {subject}. "
                f"{self.concerns[subject].remedy}. If it means nothing here, rename or delete it."
            )
            reading.warn("unused_columns", words, file=file, columns=titles, subject=subject)
        if unknown and not reading.errors:  # after an error, some were just not reached
            self._tell_of_unknown(reading, file, unknown)

    def _is_usual(self, title: str, values: set[str]) -> bool:
        return any(
            re.fullmatch(pattern, title) and _all_match(f"|{usual}", values)
            for pattern, usual in self.usual.items()
        )

    def _tell_of_unknown(self, reading: Reading, file: str, titles: list[str]) -> None:
        them = "it" if len(titles) == 1 else "them"
        words = f"{file}: nothing uses {some(titles, 20)}"
        if self.rules:
            words += f". {self.rules}. If that is right, delete {them}."
        else:
            words += f", so the results do not depend on {them}."
        told = reading.warnings if self.rules else reading.notes
        told.append(Message("unknown_columns", words, file=file, columns=titles))


def _all_match(pattern: str, values: set[str]) -> bool:
    return all(re.fullmatch(pattern, value) for value in values)


def _is_text(values: set[str]) -> bool:
    return not _all_match(r"[-+\d.,e ]*|true|false|yes|no", values)


# What describes a row, in any table.
_LABELS = (
    r"(.+_)?(name|label|notes?|comments?|remarks?|description|desc|source)|name_.+"
    r"|generated_by.*|(ogc_)?fid|gid|rowid|objectid|index|unnamed_\d+|geometry|shape_(leng|length|area)"
)
_TOLLS = r"tolls?\w*|price|fare|fee|charge"
_ONE_PERIOD = "Keep only the rows of one period"
KINDS_OF_TURN = "|left|right|thru|through|straight|u.?turn|merge|diverge"

LINKS = Form(
    "links",
    names.LINKS,
    harmless=(
        rf"{_LABELS}|(link|facility|area|road)_?(type|class)(_.+)?|type|highway|ref|key|osm_?\w*id"
        r"|(free_)?speed(_limit)?|maxspeed|lanes|grade|(geometry|shape|parent_link)_id|row_width"
        r"|jurisdiction|(bike|ped)_facility|parking|bridge|tunnel|width|junction"
    ),
    concerns={
        "direction": Concern(
            "dir|direction|directed|undirected|one_?way|two_?way|bidirectional|both_ways|rev"
            "|reversed?|reversible|ab|ba|^r_.+",  # Visum's shapefiles have R_ for the way back
            "Give each direction a row, or name the dialect",
            idle="",
        ),
        "access": Concern(
            "access|allow(ed|s)?|uses|modes|restrict(ed|ions?)?|prohibit(ed|ions?)?|ban(ned|s)?"
            r"|closed|closure|open|active|enabled|disabled|exclu(de|ded|sions?)|only|hov\d?"
            "|permitted|no_(cars?|trucks?)|motor_?(car|vehicle)|tsysset",
            "Give allowed_uses, or name the column in a class's banned",
            idle="",
            telling=frozenset(["closed", "banned", "prohibited", "planned", "proposed"]),
        ),
        "tolls": Concern(_TOLLS, "Name it toll, or toll_<class> for one of the classes"),
        "periods": Concern(
            r"period|tod|time_day|timeday|plf\d?|phf\d?|peak|vdf_[a-z]+[2-9]",
            "Put the values for the period of the trips in the usual columns",
            idle="|0|1|-1",
        ),
        "capacity": Concern(
            r"([ap]m|md|nt|op|hr)?cap(acity)?([ap]m|md|nt|op|hr)?|pre_?load\w*",
            "If it is the one meant, name it capacity or preload",
        ),
        "times": Concern(
            r"free_?flow_?time|ff_?time|fftt\d?", "If it is the one meant, name it free_flow_time"
        ),
        "delay": Concern(
            "penalty|turns?|vdf(?!_)|vdf_(function|name)|delay_function",
            "Add it to free_flow_time, or give turns or delay",
        ),
    },
)
TRIPS = Form(
    "trips",
    names.TRIPS,
    harmless=f"{_LABELS}|calibration|(origin|destination)_.+",
    concerns={
        "periods": Concern("period|tod|hour|time_of_day", _ONE_PERIOD, varied=True),
        "classes": Concern(
            "modes?|(agent|vehicle|veh)_(type|class)", "Name it class, or drop rows", varied=True
        ),
        "trips": Concern(
            r"^(trips|demand|volume)_.+|^(cars?|autos?|sov|hov\d?|trucks?|hgv|lgv|vans?)$",
            "To load it, declare a class for each such column",
        ),
        "their number": Concern(
            "^((expansion|scale|growth)(_factor)?|factor|weight|occupancy)$",
            "Work it into the trips",
            idle="|1",
        ),
    },
)
NODES = Form(
    "nodes",
    names.NODES,
    harmless=(
        rf"{_LABELS}|[xyz](_coord)?|lon|lat|elevation|zone_id|taz|node_type|kind|type|wkt_coord"
        r"|(ctrl|control)_type|parent_node_id|osm_?\w*id|highway|street_count|modes|link_types"
    ),
    concerns={
        "centroids": Concern(
            "centroids?|is_zone|thr(ough|u)", "Name it is_centroid, or set no_through"
        ),
        "times": Concern("delay|penalty", "Give it as the penalty of the node's turns"),
        "tolls": Concern(_TOLLS, "Put it on the links that enter the node"),
    },
)
ZONES = Form(
    "zones",
    names.ZONES,
    harmless=(
        rf"{_LABELS}|id|boundary|wkt|[xy](_coord)?|lon|lat|centroid_?[xy]|super_zone"
        r"|(.+_)?(district|region|county|borough|ward|sector|group|area|type|[a-z]+ile|income"
        r"|population|pop|residents|households|hh|jobs|employment|emp|density|deprivation)(_.+)?"
    ),
    concerns={
        "where trips begin": Concern(
            "centroids?|connectors?|nodes?", "Give each node its zone_id in the table of nodes"
        ),
        "costs": Concern(f"{_TOLLS}|cost", "Put it on the links that enter the zone"),
    },
    rules="A table of zones only labels the results, and changes no trips or costs",
    labels=True,
)
TURNS = Form(
    "turns",
    names.TURNS,
    harmless=(
        rf"{_LABELS}|((mvmt|turn|restriction|osm_node)_)?id|mvmt_(code|txt_id)|ctrl_type|lanes"
        r"|(start_|end_)?[io]b_lane|[io]b_osm_node_id|(from|via|to)_node(_id)?|node(_id)?|angle"
        r"|(base_)?flow(_.+)?|base_penalty(_.+)?|gradient|volume|count"
    ),
    usual={"type|turn_type|movement": KINDS_OF_TURN},
    concerns={
        "bans": Concern(
            "ban(ned)?|prohibit(ed)?|allowed|restrict(ed|ion)",
            'Write "banned" as the penalty',
            idle="",
        ),
        "capacity": Concern("cap|capacity", "Turns have no capacity: give it a link"),
        "periods": Concern(
            "period|tod",
            "Every row was applied. Keep only those for the period of the trips",
            idle="|all|any",
        ),
        "sets": Concern("set", _ONE_PERIOD, varied=True),
    },
    rules="Each row was taken to hold at all times, for all whom class or modes does not leave out",
)
COUNTS = Form(
    "counts",
    names.COUNTS,
    harmless=(
        rf"{_LABELS}|(count_|measurement_)?id|location|road|street|[xy]|lon|lat|lanes|suspect|(.+_)?(date|day)"
        r"|flow|volume|(flow|geh|time)_(before|after)"
    ),
    usual={
        "measurement_type": "link",
        "upper_bound_flag": "0|false",
        "dir|direction": "(n|e|s|w|ne|nw|se|sw|north|east|south|west)_?(b|bound)?",
    },
    concerns={
        "periods": Concern("year|period|hour", _ONE_PERIOD, varied=True),
        "times": Concern("^time$", "If it is the time to cross the link, name it observed_time"),
    },
    rules="Each row was taken to count one direction, over the period of the trips",
)
ROUTES = Form(
    "routes",
    names.ROUTES,
    harmless=(
        rf"{_LABELS}|(route|path)(_id)?|origin|destination|[od]_zone_id|(node|link)(s|_ids|_sequence)"
        r"|length|distance|(travel_)?time|cost|toll|flow|volume"
    ),
    rules="Each route is offered to every class that may use its links",
)
SHAPES = Form("shapes", names.SHAPES, harmless=_LABELS)
# What jaxnet's own results hold. A column that someone has added to them is not applied.
_RESULTS = "A scenario sets only capacities, free-flow times, tolls, closures, taxes and rebates"
SAVED_LINKS = Form(
    "links",
    {name: names.LINKS[name] for name in ("link", "from", "to", "capacity")},
    harmless=rf"{_LABELS}|(base_|selected_)?(flow|time|toll|set_toll|price|gradient)(_.+)?|base_.+",
    rules=_RESULTS,
)
SAVED_PAIRS = Form("pairs", names.TRIPS, harmless=".*")
SAVED_CLASSES = Form("classes", names.TRIPS, harmless=".*")
CELLS = Form("")  # of a table that jaxnet has put together, and so has no other columns
