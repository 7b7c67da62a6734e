"""Columns of vehicles over some period, such as capacities, trips and counts."""

from ...errors import Message
from . import units
from .table import Table

# Up to this many hours, traffic is even enough for a capacity to be scaled to another period.
_LONGEST_PEAK = 6


def flow_unit(table: Table, column: str) -> units.Flow:
    """The unit in a column's header. Only a capacity may be for each lane."""

    def meaning(text: str) -> units.Flow | None:
        found = units.flow(text)
        return None if found and found.per == "lane" and column != "capacity" else found

    found = table.unit(column, meaning, "veh/h") or units.Flow()
    if found.of:
        title = table.theirs.get(column, column)
        table.reading.warn(
            "taken_for_vehicles",
            f"{table.name}: {title} is in '{found.of}', and each was taken to be a vehicle. "
            'Convert the column if it needs it, and head it as in "(veh/h)".',
            file=table.name,
            column=title,
        )
    return found


def factor_to_period(table: Table, column: str, hours: float | None) -> float:
    """What turns a column into vehicles over the trips' `hours`, which may not be known."""
    unit, title = flow_unit(table, column), table.theirs.get(column, column)
    if (unit.hours or 1) == (hours or 1):
        return unit.scale
    own, wanted = units.period(unit.hours or 1), units.period(hours or 1)
    figures = {"file": table.name, "column": title, "hours": unit.hours, "trip_hours": hours}
    if unit.hours is None or hours is None:
        known = f"{title} is for {own}" if hours is None else f"the trips are for {wanted}"
        other = "the trips were" if hours is None else f"{title} was"
        words = (
            f"{table.name}: {known}, and {other} taken to be for the same. If not, convert one of "
            'them. To settle it, give both a period in their headers, as in "(veh/h)".'
        )
        table.reading.warn("period_assumed", words, **figures)
        return unit.scale
    if max(unit.hours, hours) > _LONGEST_PEAK:
        words = (
            f"{table.name}: {title} is for {own}, but the trips are for {wanted}. Traffic is too "
            "uneven for that to be converted. Give both for the peak, or scale the trips with "
            "trips_factor (--trips-factor)."
        )
        table.reading.errors.append(Message("periods_differ", words, **figures))
        return unit.scale
    table.reading.notes.append(
        f"In {table.name}, {title} is for {own}, and was converted to the trips' {wanted}."
    )
    return unit.scale * hours / unit.hours
