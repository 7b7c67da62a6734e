"""The links as they were read, in the form that the checks share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..io.inputs import Inputs
from ..io.tables.table import Table
from ..network.ids import positions
from ..network.layout import Layout

NO_LIMIT = 30_000  # from here on, a capacity is a connector's way of saying that it has none


class Range(NamedTuple):
    least: float
    most: float

    def holds(self, value: ArrayLike) -> np.ndarray:
        return np.greater_equal(value, self.least) & np.less_equal(value, self.most)


USUAL_MINUTES = Range(0.005, 45)  # of the median link


@dataclass(frozen=True)
class Roads:
    """Arrays by link have a row for each of `table`'s, and none for connectors that were added."""

    inputs: Inputs

    @property
    def table(self) -> Table:
        return self.inputs.links.directed.table

    @property
    def layout(self) -> Layout:
        return self.inputs.network.layout

    def values(self, name: str) -> np.ndarray:
        """One of `Network`'s arguments, such as "capacity"."""
        return self.inputs.links.values[name][: self.table.size]

    @property
    def is_open(self) -> np.ndarray:
        return ~self.inputs.links.closed[: self.table.size]

    @cached_property
    def is_zone(self) -> np.ndarray:
        """By node."""
        zones = self.inputs.zoning.nodes_of(self.inputs.zone_ids)
        return positions(self.layout.node_ids, zones) >= 0

    @cached_property
    def is_street(self) -> np.ndarray:
        """Whether a link is a real road, and not a connector, whose figures are often made up."""
        layout, rows = self.layout, slice(self.table.size)
        tail, head = layout.tail[rows], layout.head[rows]
        is_ample = (self.is_zone[tail] | self.is_zone[head]) & (self.values("capacity") >= NO_LIMIT)
        joins_junctions = layout.through[tail] & layout.through[head] & ~is_ample
        is_street = (
            self.is_open & (layout.mode[rows] == "car") & (self.values("free_flow_time") > 0)
        )
        # In the smallest networks every link ends at a centroid.
        return is_street & joins_junctions if (is_street & joins_junctions).any() else is_street

    @property
    def is_measured(self) -> np.ndarray:
        """Whether it is a street that has a length."""
        return self.is_street & (self.values("length") > 0)


def worst_first(rows: np.ndarray, badness: np.ndarray) -> np.ndarray:
    """The positions of the rows in a mask."""
    at = np.flatnonzero(rows)
    return at[np.argsort(-badness[at], kind="stable")]


def rounded(value: float) -> str:
    """To three digits or to a whole number, whichever says more."""
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"
