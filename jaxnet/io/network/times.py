"""Free-flow times, and the units of the links' times, lengths and speeds."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import InputError, Message
from ..options import NetworkOptions
from ..reading import option
from ..tables.table import Table
from ..tables.units import LENGTHS, SPEEDS, TIMES, known_unit, spelt
from .companions import Companions
from .dialects import Dialect


class Times(NamedTuple):
    """The links' free-flow times. A unit is `None` where nothing states it.

    Attributes:
        derived: A mask of those that are length over speed.
        speed_assumed: Whether the unit of speed was only taken to match that of length.
    """

    values: np.ndarray
    derived: np.ndarray
    unit: str | None
    length_unit: str | None
    speed_unit: str | None = None
    speed_assumed: bool = False


def stated_unit(table: Table, column: str, among: dict[str, float]) -> str | None:
    """The unit in a column's name: in brackets, or as its last word."""
    if column not in table:
        return None
    last = table.theirs.get(column, column).rpartition("_")[2]
    in_brackets = table.unit(column, partial(known_unit, among=among), next(iter(among)))
    return in_brackets or known_unit(last, among)


def free_flow_time(
    table: Table,
    options: NetworkOptions,
    dialect: Dialect,
    companions: Companions,
    needed: np.ndarray,
    may_derive: bool,
) -> Times:
    """If it `may_derive` them, blanks are filled from length and speed."""
    derivable = may_derive and "length" in table and "speed" in table
    time = table.numbers("free_flow_time", np.nan if derivable else None, needed=needed)
    own = stated_unit(table, "free_flow_time", TIMES)
    own = own or dialect.units.get(table.theirs.get("free_flow_time", ""))
    blank, unit = np.isnan(time), options.get("time_unit", own)
    if own and own != unit:
        time *= TIMES[own] / TIMES[unit]
        table.reading.notes.append(f"Free-flow times were converted from {own} to {unit}.")
    time[blank] = 0.0
    derived = blank & needed
    length = _unit(table, "length", options, companions.length_unit, dialect, derived.any())
    if not derived.any():
        return Times(time, derived, unit, length)
    speed = _unit(table, "speed", options, companions.speed_unit, dialect, True)
    assumed = speed is None
    if length or speed:  # the other is assumed to match
        speed = speed or ("kph" if length in ("km", "m") else "mph")
        length = length or ("mi" if speed == "mph" else "km")
    time[blank] = _hours(table, derived, length, speed)[blank] * TIMES["h"] / TIMES[unit or "min"]
    stated = f"{length} and {speed}" if length else "mi and mph, or km and kph"
    in_unit = spelt(unit or "min")
    table.reading.notes.append(f"Free-flow times are length over speed ({stated}), in {in_unit}.")
    if not blank.all():
        words = f"free_flow_time is blank, and was taken as length over speed, in {in_unit}."
        table.warn(derived, "blank_free_flow_time", words)
    unit = unit or ("min" if blank.all() else None)
    return Times(time, derived, unit, length, speed, assumed)


def _hours(
    table: Table, needed: np.ndarray, length_unit: str | None, speed_unit: str | None
) -> np.ndarray:
    length, speed = (table.numbers(name, needed=needed) for name in ("length", "speed"))
    table.fault(
        needed & (speed == 0),
        "speed_not_positive",
        "Make it above zero, or give a free_flow_time.",
        "speed",
    )
    ratio = LENGTHS[length_unit] / SPEEDS[speed_unit] if length_unit and speed_unit else 1.0
    return length / np.where(speed > 0, speed, 1) * ratio


def _unit(
    table: Table,
    column: str,
    options: NetworkOptions,
    declared: str | None,
    dialect: Dialect,
    needed: bool,
) -> str | None:
    """As the user gives it, else as the column's name or the files declare, else the tool's own."""
    among, key = {"length": LENGTHS, "speed": SPEEDS}[column], f"{column}_unit"
    title = table.theirs.get(column, column)
    if given := options.get(key):
        table.heeded.add(title)
        own = known_unit(table.units.get(title) or title.rpartition("_")[2], among)
        if own not in (None, given):
            table.reading.warn(
                "unit_overruled",
                f"{table.name}: {title} is in {own} by its header, but was read in {given}, as "
                f"{key} says. Nothing was converted. Correct one or the other.",
                file=table.name,
                column=title,
            )
        return given
    name = stated_unit(table, column, among) or declared or dialect.units.get(title)
    if name and needed and not known_unit(name, among):
        raise InputError(
            Message(
                "unknown_unit",
                f"{table.name}: the unit of {column} is '{name}'. Set one of {', '.join(among)}, "
                f"as in {option(key, next(iter(among)))}.",
                file=table.name,
                column=column,
                unit=name,
            )
        )
    return known_unit(name, among) if name else None
