"""From a table of links, in any format and dialect, to a `Network`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError, Message
from ...limits import MAX_LINKS
from ...network.links import Network
from ...values import changed
from .. import tntp
from ..options import NetworkOptions, TableSource
from ..reading import Reading, option, within_limit
from ..tables import forms
from ..tables.flows import factor_to_period
from ..tables.keys import join_on
from ..tables.sheets import read_table
from ..tables.table import Table
from . import access, dialects, shapes
from .companions import Companions, read_companions
from .congestion import Capacities, Congestion, read_capacity, read_delay
from .directions import Directed, directed
from .junctions import Junctions
from .times import Times, free_flow_time
from .tolls import currency_of, read_tolls
from .turn_rules import TurnRules, by_ids, read_turn_rules
from .turns import Context
from .uses import Traveller

_OWN = ("link", "from", "to", "free_flow_time", "capacity", "length", "preload", "geometry")


@dataclass(frozen=True)
class LinkFile:
    """A table of links, and what is needed to understand it."""

    table: Table
    dialect: dialects.Dialect
    companions: Companions
    tags: Mapping[str, float] | None  # those above a TNTP file

    @property
    def n_zones(self) -> int:
        """As a TNTP file declares, or 0."""
        return int((self.tags or {}).get("number_of_zones", 0))

    def distance_weight(self, options: NetworkOptions) -> float:
        return options.get("distance_weight", (self.tags or {}).get("distance_factor", 0.0))


@dataclass(frozen=True)
class Links:
    """Everything by directed link, ready to become a `Network`."""

    directed: Directed
    ids: np.ndarray
    start: np.ndarray
    end: np.ndarray
    values: dict[str, np.ndarray]  # `Network`'s arguments of the same names
    columns: dict[str, np.ndarray]
    congestion: Congestion
    banned: np.ndarray  # class by link
    toll: np.ndarray  # class by link, in money
    places: shapes.Places
    turns: TurnRules
    times: Times
    capacities: Capacities
    currency: str | None

    @property
    def closed(self) -> np.ndarray:
        """A mask of the links that no class may use."""
        return np.asarray(self.banned.all(axis=0))

    def network(self, no_through: np.ndarray, zones: Mapping[Hashable, Hashable]) -> Network:
        try:
            network = Network(
                self.start,
                self.end,
                delay=self.congestion.build(),
                link_ids=self.ids,
                no_through=no_through,
                coordinates=self.places.coordinates,
                columns=self.columns | self.congestion.by_link,
                turns=by_ids(self.turns.common, self.ids),
                geometry=self.places.shapes,
                crs=self.places.crs,
                time_unit=self.times.unit,
                length_unit=self.times.length_unit,
                currency=self.currency,
                zones=zones,
                **self.values,
            )
        except InputError as error:
            raise InputError(error.message.at(self.directed.table.name)) from None
        return changed(network, layout=replace(network.layout, u_turns_settled=self.turns.settled))


def read_nodes(reading: Reading, source: TableSource) -> Table:
    if isinstance(source, Path) and tntp.is_tntp(source):
        return tntp.read_nodes(reading, source).opened()
    table = read_table(reading, source, forms.NODES)
    table.require("node")
    return table


def open_links(reading: Reading, options: NetworkOptions, nodes: Table | None) -> LinkFile:
    """The table that `options`, a study's `[network]`, names, and its dialect."""
    source = options["links"]
    if isinstance(source, Path) and tntp.is_tntp(source):
        table, tags = tntp.read_links(reading, source)
        reading.dialect = "tntp"
        return LinkFile(table, dialects.TNTP, Companions(reading, None, {}), tags)
    table = read_table(reading, source, forms.LINKS)
    if table.theirs.get("free_flow_time") == "time" and "flow" in table:
        raise InputError(
            Message(
                "results_read_as_network",
                f"{table.name} holds results, whose times are congested. Read the network that "
                f"they came from, with {option('scenario', 'FOLDER')}.",
                file=table.name,
            )
        )
    if nodes is not None and "geometry" in table and not {"from", "to"} & set(table.theirs):
        table = shapes.with_ends(table, nodes)
    companions = read_companions(reading, options, dialects.is_gmns(table))
    dialect = dialects.choose(table, options.get("dialect"), companions.settings.tool)
    table.form = dialects.form_of(dialect)
    return LinkFile(table, dialect, companions, None)


def read_links(
    file: LinkFile,
    options: NetworkOptions,
    classes: Sequence[Traveller],
    nodes: Table | None,
    turn_table: Table | None,
    trip_hours: float | None,
) -> Links:
    """`trip_hours` is the period of the trips, if their headers state it."""
    dialect, companions, tags = file.dialect, file.companions, file.tags
    links = _directed(file)
    table = links.table
    if nodes is not None:
        join_on(nodes, "node", np.union1d(links.start, links.end), "the links")
    banned = access.banned_links(table, dialect, companions, classes)
    closed = np.asarray(banned.all(axis=0))
    access.warn_of_footpaths(table, closed)
    places = shapes.read_places(links, nodes, dialect, companions, options.get("crs"))

    congestion = read_delay(links, options, ~closed)
    settings = companions.settings
    capacities = read_capacity(table, options, dialect, settings, trip_hours, congestion, closed)
    closed = capacities.closed
    times = free_flow_time(table, options, dialect, companions, ~closed, may_derive=tags is None)
    weight = options.get("toll_weight", (tags or {}).get("toll_factor"))
    toll = read_tolls(table, dialect, weight, classes, times.length_unit)
    modes = _modes(table)
    values = {
        "free_flow_time": times.values,
        "capacity": capacities.values,
        "length": table.numbers("length", 0.0, needed=~closed),
        "preload": table.numbers("preload", 0.0),
    }
    if values["preload"].any():
        values["preload"] *= factor_to_period(table, "preload", trip_hours)
    context = Context(Junctions(links), dialect, companions, classes, times.unit)
    return Links(
        links,
        links.ids,
        links.start,
        links.end,
        values | modes,
        table.others([*_OWN, *modes]),
        congestion,
        banned | closed[None],
        toll,
        places,
        read_turn_rules(links, turn_table, context, options),
        times,
        capacities,
        currency_of(table, options, companions, toll),
    )


def _directed(file: LinkFile) -> Directed:
    table = file.table
    table.require("from", "to")
    if not table.size:
        raise InputError(
            Message(
                "no_links",
                f"{table.name} has no links. Give one in each row below the header.",
                file=table.name,
            )
        )
    within_limit(table.name, table.size, MAX_LINKS, "links")
    links = directed(table, file.dialect)
    for ours, theirs in file.dialect.prefer.items():
        links.table.prefer(ours, theirs)
    for ours, theirs in file.dialect.fallback.items():
        if ours not in links.table:
            links.table.prefer(ours, theirs)
    timed = [] if "length" in links.table and "speed" in links.table else ["free_flow_time"]
    links.table.require(*timed, "capacity")
    return links


def _modes(table: Table) -> dict[str, np.ndarray]:
    found = {}
    if "mode" in table:
        mode = table.ids("mode", optional=True).astype(str).astype(object)
        found["mode"] = np.where(mode == "", "car", mode)
    if "road" in table and "mode" in table:
        road = table.ids("road", optional=True).tolist()
        found["road"] = np.array([None if link == "" else link for link in road], object)
    return found
