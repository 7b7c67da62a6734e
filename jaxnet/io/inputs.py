"""A model's files, read together: the network, and the trips that are set on it."""

from collections.abc import Container, Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError, Message, some
from ..network.ids import as_ids, positions
from ..network.links import Network
from .demand.pairs import Pairs, name_zones, relabel
from .demand.trips import Trips, read_trips
from .demand.zone_columns import check_zone_table, warn_of_absent, zone_columns
from .foreign import refuse_foreign
from .network import zones
from .network.connectors import with_connectors, with_inner_centroids
from .network.lending import lend
from .network.links import LinkFile, Links, open_links, read_links, read_nodes
from .network.turns import read_turn_table
from .network.unread import tell_of_unread_tables, tell_of_unread_trips
from .network.uses import Traveller
from .options import ClassOptions, NetworkOptions
from .reading import Reading, option
from .tables import forms
from .tables.keys import join_on
from .tables.sheets import read_table
from .tables.table import Table
from .tables.units import period


@dataclass(frozen=True)
class Inputs:
    """A network, and the rows of trips between its nodes."""

    file: LinkFile
    links: Links
    network: Network
    parts: list[Trips]
    zone_ids: np.ndarray
    zoning: zones.Zoning
    settled: bool  # whether it has been said which nodes are centroids
    nodes: Table | None
    zone_table: Table | None

    def zone_columns(self, pairs: Pairs) -> dict[str, np.ndarray]:
        """The columns of the nodes and then of the zones, by pair."""
        found: dict[str, np.ndarray] = {}
        at = self.zoning.nodes_of(self.zone_ids)
        if self.nodes is not None:  # a zone of several nodes takes after its first
            own = as_ids([self.zoning.members.get(node, [node])[0] for node in at.tolist()])
            found |= zone_columns(self.nodes, "node", own, at, pairs)
        if self.zone_table is not None:
            found |= zone_columns(self.zone_table, "zone", self.zone_ids, at, pairs)
        return found

    def account(self, named: Container[str], files: Container[Path], whole_folder: bool) -> None:
        """Tell of every column and file that was not read, but for those that the study names."""
        reading, companions = self.file.table.reading, self.file.companions
        tell_of_unread_trips(companions)
        tell_of_unread_tables(companions, files, whole_folder)
        first = [self.links.directed.table, *(part.table for part in self.parts)]
        reading.unaccounted.sort(
            key=lambda table: first.index(table) if table in first else len(first)
        )
        reading.account(named)


def read_inputs(
    reading: Reading, options: NetworkOptions, classes: list[ClassOptions], name: str
) -> Inputs | None:
    """What a study's `[network]` names, or `None` if its links or trips cannot be read.

    Each file is read even if another is faulty, so that all the faults are found at once. Where
    there are no `classes`, the list gains those of the trips.
    """
    nodes, turns, parts = None, None, []
    with reading.step():
        nodes = read_nodes(reading, options["nodes"]) if "nodes" in options else None
    with reading.step():
        _refuse_foreign_trips(options, classes)
        parts = read_trips(reading, options.get("trips"), classes, name)
    with reading.step():
        turns = read_turn_table(reading, options["turns"]) if "turns" in options else None
    travellers = [Traveller(each["name"], tuple(each.get("uses") or ())) for each in classes]
    with reading.step():
        file = open_links(reading, options, nodes)
        hours = _hours_of(parts, options)
        links = read_links(file, options, travellers or [Traveller("all")], nodes, turns, hours)
        if not parts:
            return None
        tolled = bool(links.toll.any()) and "toll_weight" not in options
        lend(file.companions, classes, links.times.unit or "min", tolled)
        parts = [p if p.labelled else _name_zones(p, file, links, nodes, options) for p in parts]
        ids = _distinct([part.zones for part in parts])
        zoning = zones.read_zoning(nodes, ids, file.dialect)
        links = with_connectors(links, zoning)
        parts = [relabel(part, zoning.nodes_of(part.zones)) for part in parts]
        if any(part.listed for part in parts):
            ids = _with_idle_zones(ids, file, nodes, zoning)
        network, settled = _network(file, links, options, nodes, ids, zoning, parts)
        table = _zone_table(file, options, ids)
        return Inputs(file, links, network, parts, ids, zoning, settled, nodes, table)
    return None


def _refuse_foreign_trips(options: NetworkOptions, classes: list[ClassOptions]) -> None:
    """Where no trips were found, they may lie beside the links in another tool's format."""
    links = options["links"]
    has_trips = "trips" in options or any("trips" in each for each in classes)
    if not has_trips and isinstance(links, Path):
        refuse_foreign(sorted(links.parent.glob("*")))


def _hours_of(parts: Sequence[Trips], options: NetworkOptions) -> float | None:
    """The period that the trips' headers state. With a `trips_factor` it may be another."""
    stated = sorted({hours for part in parts for hours in part.hours})
    if len(stated) > 1:
        names = some(dict.fromkeys(part.table.name for part in parts))
        words = (
            f"The headers of {names} give trips for {' and for '.join(map(period, stated))}. "
            "Convert them all to one period."
        )
        raise InputError(Message("trips_of_two_periods", words, hours=stated))
    return stated[0] if stated and "trips_factor" not in options else None


def _distinct(lists: Sequence[np.ndarray]) -> np.ndarray:
    """In the order that they first appear."""
    ids: dict[str, Hashable] = {}
    for each in lists:
        ids |= {str(zone): zone for zone in each.tolist()}
    return as_ids(list(ids.values()))


def _with_idle_zones(
    ids: np.ndarray, file: LinkFile, nodes: Table | None, zoning: zones.Zoning
) -> np.ndarray:
    """A list of trips names only the zones that have some. The network may declare more."""
    more = ids[:0]
    if ids.dtype != object and len(ids) and 0 < ids.min() <= ids.max() <= file.n_zones:
        more = np.arange(1, file.n_zones + 1)
    elif nodes is not None:
        more = zones.declared_zones(nodes)
        at = zoning.nodes_of(more)
        mapped = positions(at, zones.lone_nodes(nodes)) >= 0
        more = more[mapped & (positions(at, zoning.nodes_of(ids)) < 0)]
    return np.sort(_distinct([ids, more]))


def _network(
    file: LinkFile,
    links: Links,
    options: NetworkOptions,
    nodes: Table | None,
    ids: np.ndarray,
    zoning: zones.Zoning,
    parts: Sequence[Trips],
) -> tuple[Network, bool]:
    """The network with its centroids closed, and whether it has been said which they are."""
    at, present = zoning.nodes_of(ids), np.union1d(links.start, links.end)
    first = (file.tags or {}).get("first_thru_node")
    first_listed = file.companions.settings.first_through_node
    centroids = zones.read_centroids(options, first, first_listed, nodes, file.dialect, at, present)
    links, closed = with_inner_centroids(links, zoning, centroids.ids)
    by_zone = dict(zip(ids.tolist(), at.tolist(), strict=True))
    network = links.network(as_ids([*closed.tolist(), *centroids.implied.tolist()]), by_zone)
    if not len(centroids.implied):
        return network, centroids.settled
    reading, whose = file.table.reading, f"in {file.dialect.title}"
    if stranded := _stranded(network, links, parts):
        crossable = links.network(closed, by_zone)
        if _stranded(crossable, links, parts) < stranded:
            reading.warn(
                "zones_must_be_passed",
                f"Routes do not pass through zones {whose}, but here some trips have no other way, "
                f"so all may. Look for a missing link, or set {option('no_through', 'none')}.",
                dialect=file.dialect.title,
            )
            return crossable, True
    reading.notes.append(
        f"Routes do not pass through the {len(centroids.implied):,} zones' nodes, as {whose}, "
        f"unless {option('no_through', 'none')}."
    )
    return network, True


def _stranded(network: Network, links: Links, parts: Sequence[Trips]) -> int:
    """How many rows of trips have no route."""
    count, layout = 0, network.layout
    usable = layout.graph.open_arcs(links.closed)
    for part in parts:
        start, end = (positions(ids, layout.node_ids) for ids in (part.origin, part.destination))
        made = (start >= 0) & (end >= 0) & (start != end) & (sum(part.by_class.values()) > 0)
        count += np.sum(~layout.graph.joins(start[made], end[made], usable))
    return int(count)


def _zone_table(file: LinkFile, options: NetworkOptions, ids: np.ndarray) -> Table | None:
    """The one named, or else one beside the links if it has a row for each of its zones."""
    reading = file.table.reading
    if "zone_table" in options:
        table = read_table(reading, options["zone_table"], forms.ZONES)
        join_on(table, "zone", ids, "the trips")
        check_zone_table(table, ids)
        return table
    found = (file.companions.table(name, forms.ZONES) for name in ("zone", "zones"))
    beside = next((table for table in found if table is not None and table.size), None)
    if beside is None:
        return None
    if join_on(beside, "zone", ids, "the trips"):
        listed, uses = np.unique(beside.ids("zone", optional=True), return_counts=True)
        if len(listed) == beside.size:
            warn_of_absent(beside, ids)
            return beside
        cause = f"it lists the zone {some(listed[uses > 1])} more than once. Keep one row for each"
    else:
        cause = f"it has no column zone, only {beside.header}. Add or rename a column"
    reading.unaccounted.remove(beside)
    reading.warn("zone_table_not_read", f"{beside.name} was not read: {cause}.", file=beside.name)
    return None


def _name_zones(
    part: Trips, file: LinkFile, links: Links, nodes: Table | None, options: NetworkOptions
) -> Trips:
    """A bare matrix follows the zones that the network declares, or else its lowest nodes."""
    ids = np.union1d(links.start, links.end)
    n, declared = len(part.zones), file.n_zones
    in_file = isinstance(options.get("trips"), Path)
    if nodes is not None and not declared and len(own := zones.declared_zones(nodes)) == n:
        return name_zones(part, own, in_file)
    if n > len(ids) or declared not in (0, n):
        has = f"{declared:,} zones" if declared else f"{len(ids):,} nodes"
        raise InputError(
            Message(
                "unlabelled_matrix_wrong_size",
                f"{part.table.name} has {n:,} rows and no labels, but the network has {has}. Label "
                "its rows and columns with their zones.",
                file=part.table.name,
                rows=n,
            )
        )
    counted = declared and ids.dtype != object and ids[0] <= n
    return name_zones(part, np.arange(1, n + 1) if counted else ids[:n], in_file)
