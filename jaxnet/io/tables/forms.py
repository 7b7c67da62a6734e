"""The form of each kind of table that a study reads."""

from . import names
from .form import Concern, Form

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
        r"|(?!.*(toll|charge|fee|price|cost))"  # whatever else such a name has in it
        r"(.+_)?(district|region|county|borough|ward|sector|group|area|type|(quart|quint|dec|percent)ile|income"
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
