"""`[network]` and `[[classes]]`: what to read, and who travels."""

import math
from typing import Annotated

from ...errors import nearest
from ...io.tables.names import plain
from ...limits import MAX_LINKS, MAX_ZONES
from .kinds import (
    ByMode,
    ByRow,
    Crs,
    Decimal,
    File,
    Finite,
    Flag,
    Kind,
    Label,
    Links,
    Names,
    Nodes,
    Positive,
    Terms,
    Text,
    Weight,
    one_of,
    whole,
)
from .section import Section, setting

_LARGEST_CITY = math.isqrt(MAX_LINKS // 4)  # each junction has up to four links


def _unit(*names: str) -> Kind:
    def short(name: object) -> object:
        from ...io.tables.units import known_unit  # `--help` does not wait for the readers

        found = isinstance(name, str) and known_unit(name, dict.fromkeys(names, 1.0))
        return found or name

    return one_of(*names, tidy=short)


def _dialect(name: object) -> object:
    from ...io.network.dialects import NAMES

    if plain(name) not in NAMES:
        raise ValueError(nearest(plain(name), NAMES))
    return plain(name)


class NetworkSection(Section):
    """What to read, and what its numbers mean."""

    source: File = setting(
        "a folder, a file of links, or the name of a built-in or public network. A built-in "
        "network also supplies the sections that the study lacks, except `[design]`"
    )
    links: File = setting("a table of links, which replaces that of the `source` if there is one")
    trips: File = setting(
        "a file of trips: a list of pairs, a square matrix, OMX or TNTP",
        option="FILE",
        examples=["trips.csv"],
    )
    nodes: File = setting(
        "a table of nodes, with the columns `node`, `x` and `y`",
        option="FILE",
        examples=["nodes.csv"],
    )
    turns: File = setting(
        "a table of turns, with the columns `from_link`, `to_link` and `penalty`. A penalty "
        "is a time, or the word `banned`. A column `class` limits a row to some classes",
        option="FILE",
    )
    u_turns: Annotated[str, one_of("allowed", "banned")] = setting(
        "whether a route may turn straight back to the node before, where that turn is not listed",
        otherwise="banned in AequilibraE's files, and otherwise allowed",
        option="HOW",
    )
    zone_table: File = setting(
        "a table of zones, by whose columns the results can be grouped", option="FILE"
    )
    scenario: File = setting(
        "a folder of results whose tolls, capacities, taxes and rebates are applied", option="DIR"
    )
    dialect: Annotated[str, Kind("a name in quotes", _dialect)] = setting(
        "the tool whose conventions the files follow", otherwise="detected", option="NAME"
    )
    toll_weight: Weight = setting(
        "the factor that converts the file's tolls to money",
        otherwise="1; for TNTP, the file's `<TOLL FACTOR>` or else 0",
        option="X",
        examples=[1],
    )
    distance_weight: Weight = setting(
        "the cost of one unit of length, in units of time",
        otherwise="0; for TNTP, the file's `<DISTANCE FACTOR>`",
        option="X",
        examples=[0],
    )
    link_cost: ByMode = setting(
        "a money cost that is not revenue, such as fuel. Give it by link, or as `{ mode = "
        "number }`",
        0,
    )
    trips_factor: Weight = setting("a factor that multiplies all trips", 1, option="X")
    all_pairs: Flag = setting("also keep the pairs of zones that have no trips", False, option="")
    drop_unroutable: Flag = setting(
        "drop and report the trips that no route can carry", False, option="", examples=[True]
    )
    no_through: Nodes = setting(
        'the nodes that routes may not pass through: `"zones"`, `"none"` or a list of ids',
        otherwise="as the files declare",
        option="NODES",
        examples=["zones"],
    )
    first_thru_node: Annotated[int, whole(0)] = setting(
        "routes may not pass through nodes below this id", option="N"
    )
    missing_capacity: Annotated[str, one_of("error", "closed", "uncongested")] = setting(
        "how to treat a link that has no capacity", "error", option="HOW", examples=["closed"]
    )
    capacity_per: Annotated[str, one_of("lane", "link")] = setting(
        "whether a capacity is for one lane or for the whole link",
        otherwise="as the dialect defines it",
        option="WHAT",
    )
    length_unit: Annotated[str, _unit("mi", "km", "ft", "m")] = setting(
        "the unit of lengths", otherwise="as the files declare", option="UNIT", examples=["km"]
    )
    speed_unit: Annotated[str, _unit("mph", "kph", "m/s")] = setting(
        "the unit of speeds", otherwise="as the files declare", option="UNIT"
    )
    time_unit: Annotated[str, _unit("s", "min", "h")] = setting(
        "the unit of times",
        otherwise="as the files declare",
        option="UNIT",
        examples=["min"],
    )
    currency: Text = setting(
        "the unit of money, to label results with",
        otherwise="as the files declare",
        option="NAME",
        examples=["USD"],
    )
    crs: Crs = setting(
        'the coordinates\' reference system, such as `"EPSG:4326"`',
        otherwise="as the files declare",
        option="CODE",
    )
    encoding: Text = setting(
        'the code page of text that is not Unicode, such as `"cp1250"`',
        otherwise="Windows-1252",
        option="NAME",
    )
    decimal: Decimal = setting(
        'the decimal mark, `"."` or `","`', otherwise="detected", option="MARK"
    )

    delay: Annotated[str, one_of("bpr", "conical", "akcelik", "polynomial")] = setting(
        "the delay function", "bpr", option="NAME"
    )
    b: ByRow = setting(
        "the coefficient of the BPR function, by link",
        otherwise="its column, or else 0.15",
        option="X",
    )
    power: ByRow = setting(
        "the exponent of the BPR function, by link", otherwise="its column, or else 4", option="X"
    )
    alpha: ByRow = setting(
        "the conical function's steepness, by link", otherwise="its column, or else 4", option="X"
    )
    j: ByRow = setting(
        "Akcelik's delay parameter, by link", otherwise="its column, or else 0.4", option="X"
    )
    period: ByRow = setting(
        "the length of Akcelik's flow period, by link",
        otherwise="its column, or else 60",
        option="X",
    )
    coefficients: Terms = setting(
        "the coefficients that the polynomial delay function requires, as a list of numbers "
        "or columns"
    )

    size: Annotated[int, whole(3, _LARGEST_CITY)] = setting(
        "the number of junctions across the generated `city`", 21
    )
    zones: Annotated[int, whole(2, MAX_ZONES)] = setting(
        "the number of zones in the generated `city`", otherwise="5 × `size`"
    )
    seed: Annotated[int, whole(0)] = setting("the random seed of a generated network", 0)


class ClassSection(Section):
    """With no classes, everyone has a value of time of 1, so money is counted in units of time."""

    name: Label = setting(
        "the class's name in the results. The class's trips and its `toll_<name>` column are "
        "also found by this name",
        ...,
        examples=["car", "truck"],
    )
    share: Weight = setting(
        "the class's share of the trips, unless they have a class column. The shares must add "
        "up to 1. If the class has its own `trips`, this multiplies them",
        otherwise="an equal part of what the other shares leave",
        examples=[0.9, 0.1],
    )
    value_of_time: Positive = setting(
        "the money that one unit of time is worth", 1, examples=[0.25, 0.8]
    )
    income: Positive = setting("a traveller's income, for `weighted_welfare` and `suits`")
    rebate: Finite = setting("money given back for each trip", 0)
    pce: Positive = setting(
        "how many passenger cars one vehicle counts as in congestion. Tolls are still paid by "
        "vehicle",
        1,
        examples=[1, 2.5],
    )
    trips: File = setting("the class's own file, sheet or matrix of trips")
    banned: Links = setting(
        "the links that the class may not use", otherwise="none", examples=[[], [1, 2]]
    )
    uses: Names = setting(
        "the names that this class has in the links' column of allowed uses or modes",
        otherwise="its `name`",
    )
    toll: ByMode = setting(
        "a toll that the class pays in addition to the network's. Give it by link, or as `{ "
        "mode = number }`",
        0,
    )
    link_cost: ByMode = setting(
        "a money cost that the class pays in addition to the network's `link_cost`", 0
    )
    switch_cost: Weight = setting("the money cost of each change of mode", 0)
    road_weight: Weight = setting(
        "how much a slow road favours the link beside it. That link's cost falls by this "
        "weight times the time per unit of length on its `road`",
        0,
    )
