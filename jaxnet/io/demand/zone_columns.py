"""What is known of each zone, such as its district, as columns of the pairs."""

import numpy as np

from ...errors import some
from ...network.ids import positions
from ..tables import cells
from ..tables.table import Table
from .pairs import Pairs

_PLACES = ("x", "y", "geometry", "node_type", "is_centroid")


def zone_columns(
    table: Table, key: str, ids: np.ndarray, nodes: np.ndarray, pairs: Pairs
) -> dict[str, np.ndarray]:
    """Each column as `origin_<column>` and `destination_<column>`, blank for a zone not listed.

    `ids` are the values in the column `key` that stand for the zones at `nodes`.
    """
    others = table.others([key, *_PLACES, *table.theirs])
    others = {name: c for name, c in others.items() if not _is_empty(c)}
    if not others or not len(nodes):
        return {}
    row = positions(ids, table.ids(key, optional=True))
    ends = {"origin": pairs.origin, "destination": pairs.destination}
    rows = {end: row[positions(at, nodes)] for end, at in ends.items()}
    found: dict[str, np.ndarray] = {}
    for name, column in others.items():
        padded = np.append(column, np.array([""], object) if column.dtype == object else np.nan)
        found |= {f"{end}_{name}": padded[at] for end, at in rows.items()}
    return found


def _is_empty(column: np.ndarray) -> bool:
    return bool(
        cells.missing(column.astype(cells.TEXT) if column.dtype == object else column).all()
    )


def check_zone_table(table: Table, zones: np.ndarray) -> None:
    """It should list each zone once."""
    ids = table.ids("zone")
    _, index, count = np.unique(ids, return_inverse=True, return_counts=True)
    table.fault(count[index] > 1, "repeated_zone", "the zone is listed twice. Keep one row.")
    warn_of_absent(table, zones)


def warn_of_absent(table: Table, zones: np.ndarray) -> None:
    if len(absent := zones[positions(zones, table.ids("zone", optional=True)) < 0]):
        table.reading.warn(
            "zones_without_rows",
            f"{table.name} has no row for zones {some(absent)}, so its columns are blank for them.",
            file=table.name,
            zones=absent.tolist(),
        )
