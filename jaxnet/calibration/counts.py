"""Counts and observed times, and how far an equilibrium is from them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from ..errors import InputError, Message
from ..network.links import Network
from ..network.turns import find_turns
from ..solvers.equilibrium import Equilibrium
from ..values import host

ALL_CLASSES = -1
NO_TURN = -1
# British practice accepts a model that has this share of its counts within this GEH. We ask the
# same share of its times to be within this relative error.
GOOD_SHARE = 0.85
GOOD_GEH = 5.0
GOOD_TIME = 0.15
COUNT, TIME = 0, 1  # the rows of `Counts.observed` and of its residuals
_TINY = 1e-12  # vehicles, or units of time: it keeps 0 / 0 out of a residual


class Parts(NamedTuple):
    """The links and turns that are added up for each count. Each array has a row for a part."""

    row: np.ndarray  # of the counts
    link: np.ndarray  # its position in the network
    onto: np.ndarray  # the link that a turn leads into, or `NO_TURN`


class Seen(NamedTuple):
    """All of an equilibrium that can be observed, or a gradient with respect to it."""

    class_flow: Array | np.ndarray
    class_turn_flow: Array | np.ndarray
    time: Array | np.ndarray

    @classmethod
    def of(cls, eq: Equilibrium) -> "Seen":
        return cls(eq.class_flow, eq.class_turn_flow, eq.time)


@dataclass(frozen=True, eq=False)
class Counts:
    """What was observed over the period of the trips. Each array has a row for a count.

    A row is of a link, a turn, or several links together. It has a count, a time, or both.

    Attributes:
        name: The id of its link, or else words for its turn or its links.
        travel_class: Its position among the classes, or `ALL_CLASSES`.
        count: Vehicles, or NaN.
        time: The time to cross its links, or NaN.
        group: A number that it shares with the rows that must be held out with it.
        station: As the user names it, if any is named.
        held_out: Where the user says which.
    """

    parts: Parts
    name: np.ndarray
    travel_class: np.ndarray
    count: np.ndarray
    time: np.ndarray
    group: np.ndarray
    station: np.ndarray | None = None
    held_out: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.count)

    @property
    def link(self) -> np.ndarray:
        """The position in the network of each row's link, or of the first of its links."""
        return self.parts.link[np.unique(self.parts.row, return_index=True)[1]]

    @property
    def turns(self) -> np.ndarray:
        """The two links of each turn that is counted."""
        parts = self.parts
        return np.stack([parts.link, parts.onto], axis=1)[parts.onto != NO_TURN]

    @property
    def observed(self) -> np.ndarray:
        return np.stack([self.count, self.time])

    @property
    def given(self) -> np.ndarray:
        """A mask of what was observed, shaped like `observed`."""
        return ~np.isnan(self.observed)

    def ends(self, network: Network) -> tuple[np.ndarray, np.ndarray]:
        """The nodes where each row starts and ends, or blanks if its parts join different ones."""
        row, link, onto = self.parts
        last = np.where(onto == NO_TURN, link, onto)
        of_parts = np.stack([network.from_node[link], network.to_node[last]])
        of_rows = of_parts[:, np.unique(row, return_index=True)[1]]
        differs = (of_parts != of_rows[:, row]).any(axis=0)
        if differs.any():
            of_rows = of_rows.astype(object)
            of_rows[:, row[differs]] = ""
        return of_rows[0], of_rows[1]

    def only(self, rows: np.ndarray) -> "Counts":
        """The rows in a mask."""
        kept = Parts(*(column[rows[self.parts.row]] for column in self.parts))
        parts = kept._replace(row=(np.cumsum(rows) - 1)[kept.row])
        by_row = {name: c for name, c in vars(self).items() if isinstance(c, np.ndarray)}
        return replace(self, parts=parts, **{name: c[rows] for name, c in by_row.items()})

    def modelled(self, eq: Equilibrium) -> np.ndarray:
        """What each counter would see."""
        return self.predicted(Seen.of(eq), eq.model.network)[COUNT]

    def preload(self, network: Network) -> np.ndarray:
        """What each row sees of the preload: that of its links, if it counts every class."""
        on_links = np.where(self.parts.onto == NO_TURN, host(network.preload)[self.parts.link], 0)
        return np.where(self.travel_class == ALL_CLASSES, self._total(on_links), 0)

    def predicted(self, seen: Seen, network: Network) -> np.ndarray:
        """The model's value for each of `observed`."""
        flows = np.hstack([host(seen.class_flow), host(seen.class_turn_flow)])
        flows = np.vstack([flows, flows.sum(axis=0)])  # the last row is `ALL_CLASSES`
        vehicles = self._total(flows[self.travel_class[self.parts.row], self._places(network)])
        time = self._total(host(seen.time)[self.parts.link])
        return np.stack([np.maximum(vehicles, 0) + self.preload(network), time])

    def spread(self, values: np.ndarray, network: Network, n_classes: int) -> Seen:
        """The transpose of `predicted`: each of `values`, on the flows or times that it adds up."""
        row, n_links = self.parts.row, network.n_links
        flows = np.zeros((n_classes + 1, n_links + len(network.layout.turns)))
        np.add.at(flows, (self.travel_class[row], self._places(network)), values[COUNT, row])
        flows = flows[:ALL_CLASSES] + flows[ALL_CLASSES]
        time = np.bincount(self.parts.link, values[TIME, row], n_links)
        return Seen(flows[:, :n_links], flows[:, n_links:], time)

    def residuals(self, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Errors with their signs, and their slopes in `predicted`. Both are 0 where not `given`.

        A count's is its GEH. A time's is its relative error, on a scale on which the standard for
        times equals that for counts.
        """
        observed = np.where(self.given, self.observed, predicted)
        error, mean = predicted - observed, (predicted + observed) / 2 + _TINY
        # Each is `error / size`, where the size grows as a power of the mean.
        size = np.stack([np.sqrt(mean[COUNT]), mean[TIME] * GOOD_TIME / GOOD_GEH])
        power = np.array([[0.5], [1.0]])
        slope = (1 - power * error / (2 * mean)) / size
        return error / size, np.where(self.given, slope, 0)

    def _places(self, network: Network) -> np.ndarray:
        """Each part's position among the links, and then the listed turns."""
        places = self.parts.link.copy()
        is_turn = self.parts.onto != NO_TURN
        if ((turns := find_turns(self.turns, network.layout.turns)) < 0).any():
            words = "This model does not list the turns counted. Use the calibration's own."
            raise InputError(Message("counted_turns_not_listed", words))
        places[is_turn] = network.n_links + turns
        return places

    def _total(self, by_part: np.ndarray) -> np.ndarray:
        return np.bincount(self.parts.row, by_part, len(self))


class Errors(NamedTuple):
    """How well some counts are met."""

    rmse: float  # in vehicles
    geh_under_5: float  # the share of the counts
    mean_geh: float


class TimeErrors(NamedTuple):
    """How well some observed times are met."""

    rmse: float  # in the network's unit of time
    within_15_percent: float  # the share of the times


def geh(modelled: np.ndarray, count: np.ndarray) -> np.ndarray:
    """`sqrt(2 (modelled - count)² / (modelled + count))`, and zero where both are zero."""
    total = modelled + count
    return abs(modelled - count) * np.sqrt(2 / np.where(total > 0, total, np.inf))


def rmse(modelled: np.ndarray | float, observed: np.ndarray) -> float:
    return float(np.sqrt(np.mean((modelled - observed) ** 2)))


def errors(modelled: np.ndarray, count: np.ndarray) -> Errors:
    each = geh(modelled, count)
    return Errors(rmse(modelled, count), float(np.mean(each < GOOD_GEH)), float(each.mean()))


def time_errors(modelled: np.ndarray, time: np.ndarray) -> TimeErrors:
    is_close = abs(modelled - time) <= GOOD_TIME * time
    return TimeErrors(rmse(modelled, time), float(is_close.mean()))
