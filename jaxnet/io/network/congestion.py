"""How the links of a table congest: their delay function and their capacities."""

import inspect
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from ...errors import InputError, Message
from ...network.delay import BPR, Akcelik, Conical, Delay, Polynomial
from ..options import NetworkOptions
from ..reading import option
from ..tables.names import plain
from ..tables.table import Table
from .dialects import Dialect
from .directions import Directed

DELAYS = {"bpr": BPR, "conical": Conical, "akcelik": Akcelik, "polynomial": Polynomial}
_PEAK_LOAD = ("vdf_plf", "vdf_plf1", "vdf_peak_load_factor")
_MOST_IN_A_LANE = 3000  # vehicles an hour, with room to spare
_NO_LIMIT = 30_000  # from here on, a capacity is a connector's way of saying that it has none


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


def read_capacity(
    table: Table,
    options: NetworkOptions,
    dialect: Dialect,
    hours: float,
    congestion: Congestion,
    closed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each link's capacity over the period of the trips, and which links are now closed.

    A link with no capacity is kept from congesting: under BPR by setting its `b` in `congestion`
    to zero, and otherwise by an infinite capacity.
    """
    capacity = _of_whole_links(table, options.get("capacity_per"), dialect, ~closed)
    capacity *= _period_factor(table, hours if dialect.by_hour else 1.0, ~closed)
    if not (lacking := ~(capacity > 0)).any():
        return capacity, closed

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
    return capacity, closed | (missing & (treatment == "closed"))


def _of_whole_links(
    table: Table, per: str | None, dialect: Dialect, needed: np.ndarray
) -> np.ndarray:
    """DTALite's `VDF_cap1` is the whole link's, and comes before `capacity`."""
    capacity = table.numbers("capacity", np.nan, infinite=True, needed=needed)
    whole = np.zeros(table.size, bool)
    for name in (name for name in ("vdf_cap", "vdf_cap1") if name in table):
        own = table.numbers(name, np.nan, infinite=True, needed=needed)
        capacity, whole = np.where(np.isnan(own), capacity, own), whole | ~np.isnan(own)
    stated = _stated_per(table)
    if not (per or stated == "lane" or "lanes" in table):
        return capacity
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
        return capacity
    why = "" if per or stated else ", as GMNS specifies,"
    note = f"Capacity was read per lane{why} and multiplied by lanes."
    if whole.any():
        note += f" VDF_cap1 is per link, and comes first on {whole.sum():,} links."
    table.reading.notes.append(note)
    needed = needed & ~whole & (capacity > 0)
    lanes = np.where(whole, 1.0, _column(table, "lanes", 1.0, needed))
    high = needed & (lanes > 1) & (capacity > _MOST_IN_A_LANE) & (capacity < _NO_LIMIT)
    if per is None and high.any():
        table.warn(
            high,
            "capacity_may_be_per_link",
            f"capacity is up to {capacity[high].max():,.0f} a lane, more than "
            f"a lane carries in an hour. If it is the whole link's, set "
            f'{option("capacity_per", "link")}; if not, "lane".',
            capacity=float(capacity[high].max()),
        )
    return np.where(np.isinf(capacity), capacity, np.nan_to_num(capacity, posinf=0) * lanes)


def _stated_per(table: Table) -> str | None:
    """Whether the name or the unit of the capacity's column says it is per "lane" or "link"."""
    title = f"{table.theirs.get('capacity')} {table.units.get('capacity')}".lower()
    if re.search(r"lane|pl\b|/ln", title):  # as in "vphpl" and "veh/h/ln"
        return "lane"
    return "link" if "link" in title else None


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
