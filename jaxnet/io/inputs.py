"""A model's files, read together: the network, and the trips that are set on it."""

from collections.abc import Container, Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError, Message
from ..network.ids import as_ids, positions
from ..network.links import Network
from . import account
from .demand.pairs import Pairs, name_zones, relabel
from .demand.trips import Trips, read_trips
from .demand.zone_columns import check_zone_table, zone_columns
from .network import slips, zones
from .network.connectors import with_connectors, with_inner_centroids
from .network.links import LinkFile, Links, open_links, read_links, read_nodes
from .network.turns import read_turn_table
from .network.uses import Traveller
from .options import ClassOptions, NetworkOptions
from .reading import Reading, option
from .tables import names
from .tables.cells import to_ids
from .tables.sheets import read_table
from .tables.table import Table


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
    turns: Table | None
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

    def review(self, pairs: Pairs, named: Container[str]) -> None:
        """Account for every column, and warn of what looks like a slip."""
        table, dialect = self.links.directed.table, self.file.dialect
        at, open_ = self.zoning.nodes_of(self.zone_ids), ~self.links.closed
        slips.warn_of_lookalikes(table, self.network)
        stubs = 0.0 if self.file.tags is None else 0.01  # the published TNTP networks have some
        slips.warn_of_dead_links(table, self.network, at, open_, stubs)
        if not self.settled:
            own = as_ids([]) if self.nodes is None else zones.lone_nodes(self.nodes)
            suspect = slips.look_like_centroids(self.network, at, own)
            slips.warn_of_crossings(table, self.network, suspect, pairs, open_)
        account.account_for(table, account.LINKS, named, dialect.harmless, dialect.weighty)
        for part in self.parts:
            if part.listed:
                account.account_for(part.table, account.TRIPS, named)
        if self.nodes is not None:
            account.account_for(self.nodes, account.NODES, named)
        if self.turns is not None:
            account.account_for(self.turns, account.TURNS, named)
        if self.zone_table is not None:
            account.account_for(self.zone_table, {}, named)


def read_inputs(
    reading: Reading, options: NetworkOptions, classes: list[ClassOptions], name: str
) -> Inputs | None:
    """What a study's `[network]` names, or `None` if its links or trips cannot be read.

    Each file is read even if another is faulty, so that all the faults are found at once. Where
    there are no `classes`, the list gains those of the trips.
    """
    has_own_classes = bool(classes)
    nodes, turns, parts = None, None, []
    with reading.step():
        nodes = read_nodes(reading, options["nodes"]) if "nodes" in options else None
    with reading.step():
        parts = read_trips(reading, options.get("trips"), classes, name)
    with reading.step():
        turns = read_turn_table(reading, options["turns"]) if "turns" in options else None
    travellers = [Traveller(each["name"], tuple(each.get("uses") or ())) for each in classes]
    with reading.step():
        file = open_links(reading, options, nodes)
        links = read_links(file, options, travellers or [Traveller("all")], nodes, turns)
        if not parts:
            return None
        if not has_own_classes:
            file.companions.tell_of_classes(options, bool(links.toll.any()))
        file.companions.lend_pce(classes)
        parts = [p if p.labelled else _name_zones(p, file, links, nodes, options) for p in parts]
        ids = _distinct([part.zones for part in parts])
        zoning = zones.read_zoning(nodes, ids, file.dialect)
        links = with_connectors(links, zoning)
        parts = [relabel(part, zoning.nodes_of(part.zones)) for part in parts]
        if any(part.listed for part in parts):
            ids = _with_idle_zones(ids, file, nodes, zoning)
        network, settled = _network(file, links, options, nodes, ids, zoning, parts)
        table = _zone_table(file, options, ids)
        return Inputs(file, links, network, parts, ids, zoning, settled, nodes, turns, table)
    return None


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
    centroids = zones.read_centroids(options, first, nodes, file.dialect, at, present)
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
    for part in parts:
        start, end = (positions(ids, layout.node_ids) for ids in (part.origin, part.destination))
        made = (start >= 0) & (end >= 0) & (start != end) & (sum(part.by_class.values()) > 0)
        count += np.sum(~layout.graph.joins(start[made], end[made], links.closed))
    return int(count)


def _zone_table(file: LinkFile, options: NetworkOptions, ids: np.ndarray) -> Table | None:
    """The one named, or else one beside the links that has some of the zones."""
    reading = file.table.reading
    if "zone_table" in options:
        table = read_table(reading, options["zone_table"], names.ZONES, "zones")
        check_zone_table(table, ids)
        return table
    for name in "zone", "zones":
        found = file.companions.table(name, names.ZONES)
        if found is not None and "zone" in found:
            listed = to_ids(found.columns["zone"])
            if len(set(listed.tolist())) == found.size and (positions(ids, listed) >= 0).any():
                return found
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
