"""How the links of a table congest: their delay function and their capacities."""

import inspect
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from ...errors import InputError, Message
from ...network.delay import BPR, Akcelik, Conical, Delay, Polynomial
from ...network.ids import positions
from ..options import NetworkOptions
from ..reading import count, option
from ..tables.flows import factor_to_period, flow_unit
from ..tables.names import plain
from ..tables.table import Table
from .dialects import Dialect
from .directions import Directed
from .settings import ToolSettings

DELAYS = {"bpr": BPR, "conical": Conical, "akcelik": Akcelik, "polynomial": Polynomial}
_PEAK_LOAD = ("vdf_plf", "vdf_plf1", "vdf_peak_load_factor")


class Congestion(NamedTuple):
    """A kind of delay function with its parameters, or else the user's own function.

    Attributes:
        by_link: The parameters that have a value for each link.
        others: The rest of them.
    """

    kind: Callable[..., Delay] | None
    by_link: dict[str, np.ndarray]
    others: dict[str, object]
    own: Delay | Callable[..., Array] | None = None

    def build(self) -> Delay | Callable[..., Array] | None:
        """The function, whose parameters by link are the columns of their names."""
        if self.kind is None:
            return self.own
        return self.kind(**{name: name for name in self.by_link}, **self.others)


def read_delay(links: Directed, options: NetworkOptions, needed: np.ndarray) -> Congestion:
    """The delay function, and its parameters from the options, else the table, else by default."""
    table, delay = links.table, options.get("delay", "bpr")
    if not isinstance(delay, str):
        return Congestion(None, {}, {}, own=delay)
    own = inspect.signature(DELAYS[delay]).parameters
    every = {name for each in DELAYS.values() for name in inspect.signature(each).parameters}
    if stray := (every - set(own)) & set(options):
        name = min(stray)
        raise InputError(
            Message(
                "unknown_delay_parameter",
                f"The {delay} delay function has no {name}, only {', '.join(own)}.",
                delay=delay,
                name=name,
            )
        )
    if delay == "polynomial":
        if "coefficients" not in options:
            raise InputError(
                Message(
                    "no_coefficients",
                    "The polynomial delay function needs coefficients. Give a list.",
                )
            )
        terms = [plain(c) if isinstance(c, str) else c for c in options["coefficients"]]
        return Congestion(Polynomial, {}, {"coefficients": terms})
    if "alpha" not in table and table.theirs.get("b", "").startswith("vdf_alpha"):
        table.prefer("alpha", table.theirs["b"])
    rows = int(links.row.max()) + 1  # of the file, some of which stand for two links
    parameters, assumed = {}, []
    for name, parameter in own.items():
        value = options.get(name, name if name in table else None)
        if value is None:
            value = parameter.default
            assumed.append(f"{name} = {value:g}")
        elif isinstance(value, str):
            value = _column(table, value, parameter.default, needed)
        elif np.shape(value) == (rows,):
            value = np.asarray(value)[links.row]
        elif np.shape(value):
            raise InputError(
                Message(
                    "not_one_value_per_link",
                    f"{name} has {len(value)} values for {rows} links. Give one each.",
                    name=name,
                    values=len(value),
                    links=rows,
                )
            )
        parameters[name] = np.full(table.size, value, float)
    if assumed:
        table.reading.notes.append(f"The {delay} delay function has {' and '.join(assumed)}.")
    return Congestion(DELAYS[delay], parameters, {})


def _column(table: Table, name: str, default: float, needed: np.ndarray) -> np.ndarray:
    table.require(name)
    values = table.numbers(name, np.nan, needed=needed)
    if (blank := np.isnan(values) & needed).any():
        table.warn(
            blank,
            "blank_taken_as_default",
            f"{name} is blank, so it is {default}.",
            column=name,
            default=default,
        )
    return np.where(np.isnan(values), default, values)


class Capacities(NamedTuple):
    """Each link's capacity over the period of the trips.

    Attributes:
        closed: A mask of the links that are closed, some of them for want of any.
        hours: The period that they are for, as far as it is stated.
        by_lanes: Whether they were multiplied by the lanes.
    """

    values: np.ndarray
    closed: np.ndarray
    hours: float
    by_lanes: bool


def read_capacity(
    table: Table,
    options: NetworkOptions,
    dialect: Dialect,
    settings: ToolSettings,
    trip_hours: float | None,
    congestion: Congestion,
    closed: np.ndarray,
) -> Capacities:
    """A link with no capacity is kept from congesting: under BPR by setting its `b` in
    `congestion` to zero, and otherwise by an infinite capacity."""
    capacity, by_lanes = _of_whole_links(table, options.get("capacity_per"), dialect, ~closed)
    hours = settings.hours if dialect.by_hour else 1.0
    capacity *= _period_factor(table, hours, ~closed)
    capacity *= factor_to_period(table, "capacity", trip_hours if hours == 1 else None)
    remaining = _left_by_event(table, settings.event)
    closed = closed | (remaining == 0)
    capacity *= np.where(remaining > 0, remaining, 1)
    period = hours if hours != 1 else trip_hours or flow_unit(table, "capacity").hours or 1.0
    if not (lacking := ~(capacity > 0)).any():
        return Capacities(capacity, closed, period, by_lanes)

    missing = lacking & ~closed
    if congestion.kind is BPR:
        b, power = congestion.by_link["b"], congestion.by_link["power"]
        missing &= (b != 0) & (power != 0) & ~table.is_zero("free_flow_time")
        b[lacking & (power != 0)] = 0.0
    treatment = options.get("missing_capacity", "error")
    if "missing_capacity" not in options and dialect.per_lane:
        if (laneless := missing & table.is_zero("lanes")).any():
            table.warn(laneless, "no_lanes", "lanes is 0, so it is closed.")
        closed, missing = closed | laneless, missing & ~laneless
    if treatment == "error":
        table.fault(
            missing,
            "missing_capacity",
            "capacity is blank, zero or NaN on a link that congests. Give a capacity, or set "
            f'{option("missing_capacity", "closed")} or "uncongested".',
        )
    elif missing.any():
        table.reading.notes.append(f"{table.where(missing)}: no capacity, so {treatment}.")
    capacity[lacking] = 0.0 if congestion.kind is BPR else np.inf
    return Capacities(capacity, closed | (missing & (treatment == "closed")), period, by_lanes)


def _of_whole_links(
    table: Table, per: str | None, dialect: Dialect, needed: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The capacities, and whether they were multiplied by the lanes.

    DTALite's `VDF_cap1` is the whole link's, and comes before `capacity`.
    """
    capacity = table.numbers("capacity", np.nan, infinite=True, needed=needed)
    whole = np.zeros(table.size, bool)
    for name in (name for name in ("vdf_cap", "vdf_cap1") if name in table):
        own = table.numbers(name, np.nan, infinite=True, needed=needed)
        capacity, whole = np.where(np.isnan(own), capacity, own), whole | ~np.isnan(own)
    stated = _stated_per(table)
    if not (per or stated == "lane" or "lanes" in table):
        return capacity, False
    if per is not None:  # the user's word holds for every column
        whole[:] = False
    usual = "lane" if dialect.per_lane else "link"
    if (per or stated or usual) == "link" or whole.all():
        table.reading.notes.append("Capacity was read per link, not per lane.")
        table.used.add(table.theirs.get("lanes", "lanes"))
        if dialect.disputed and not per and (table.numbers("lanes", 1.0, needed=False) > 1).any():
            table.reading.warn(
                "capacity_may_be_per_lane",
                f"{table.name}: capacity was not multiplied by lanes, as {dialect.disputed}. Say "
                f'which it is with {option("capacity_per", "link")} or "lane".',
                file=table.name,
            )
        return capacity, False
    why = "" if per or stated else ", as GMNS specifies,"
    note = f"Capacity was read per lane{why} and multiplied by lanes."
    if whole.any():
        note += f" VDF_cap1 is per link, and comes first on {whole.sum():,} links."
    table.reading.notes.append(note)
    lanes = np.where(whole, 1.0, _column(table, "lanes", 1.0, needed & ~whole & (capacity > 0)))
    return np.where(np.isinf(capacity), capacity, np.nan_to_num(capacity, posinf=0) * lanes), True


def _stated_per(table: Table) -> str | None:
    """Whether the name or the unit of the capacity's column says it is per "lane" or "link"."""
    in_name = next((per for per in ("lane", "link") if per in table.theirs["capacity"]), None)
    return flow_unit(table, "capacity").per or in_name


def _left_by_event(table: Table, event: Table | None) -> np.ndarray:
    """The share of each link's capacity that remains under a special event of Path4GMNS."""
    remaining = np.ones(table.size)
    if event is None:
        return remaining
    ids = table.ids("link") if "link" in table else np.arange(1, table.size + 1)
    entry = positions(ids, event.ids("link")[::-1])  # the last for a link is the one that counts
    remaining[entry >= 0] = event.numbers("ratio")[::-1][entry[entry >= 0]]
    event.warn(
        positions(event.ids("link"), ids) < 0,
        "event_on_unknown_link",
        "the special_event names a link that the network lacks, so that was skipped. Correct its "
        "id.",
    )
    affected = count((entry >= 0).sum(), "link")
    table.reading.notes.append(f"The settings' special_event changes the capacity of {affected}.")
    return remaining


def _period_factor(table: Table, hours: float, needed: np.ndarray) -> np.ndarray | float:
    """DTALite sets volume ÷ hours ÷ peak load factor against the capacity of an hour."""
    if hours != 1:
        table.reading.notes.append(
            f"The settings' period is {hours:g} hours long, so capacity was multiplied by that."
        )
    name = next((name for name in _PEAK_LOAD if name in table), None)
    if name is None:
        return hours
    factor = table.numbers(name, 1.0, needed=needed)
    table.fault(needed & (factor == 0), "cell_not_positive", "Make it above zero.", name)
    if (factor != 1).any():
        table.reading.notes.append(
            f"Capacity was multiplied by the peak load factor {name}, as DTALite does."
        )
    return hours * np.where(factor > 0, factor, 1.0)
