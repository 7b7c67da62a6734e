"""Tolls by class, and the money that they are in."""

from collections.abc import Sequence

import numpy as np

from ..options import NetworkOptions
from ..reading import option
from ..tables import units
from ..tables.names import plain
from ..tables.table import Table
from .companions import Companions
from .dialects import Dialect
from .uses import Traveller

_OWN = ("toll_{}", "vdf_toll_{}", "vdf_toll{}1", "{}_toll")


def read_tolls(
    table: Table,
    dialect: Dialect,
    weight: float | None,
    classes: Sequence[Traveller],
    length_unit: str | None,
) -> np.ndarray:
    """Money, class by link. A class pays what its own column has, and `toll` elsewhere."""
    common = _for_whole_links(table, "toll", 0.0, length_unit)
    tolls = np.tile(common, (len(classes), 1))
    for each, toll in zip(classes, tolls, strict=True):
        called = [plain(each.name), *sorted(each.words)]
        if dialect.loads_every_node and each.kind == "car":  # DTALite's first mode
            called += ["auto", "sov"]
        columns = (form.format(name) for name in called for form in _OWN)
        if column := next((column for column in columns if column in table), None):
            own = _for_whole_links(table, column, np.nan, length_unit)
            toll[~np.isnan(own)] = own[~np.isnan(own)]
    if weight is None and not dialect.untolled:
        return tolls
    if weight is None and tolls.any():
        table.reading.warn(
            "tolls_ignored",
            f"{table.name} has tolls on {tolls.any(axis=0).sum():,} links, but {dialect.untolled}, "
            f"so they were ignored. To count them, set {option('toll_weight', 1)} or as they need.",
            file=table.name,
        )
    return (weight or 0.0) * tolls


def _for_whole_links(
    table: Table, column: str, blank: float, length_unit: str | None
) -> np.ndarray:
    """A column of tolls. Those whose header is such as "$/mile" are multiplied by the lengths."""
    toll = table.numbers(column, blank, signed=True)
    price = table.unit(column, units.price, "$/mile") or units.Price()
    if price.length is None or not np.nan_to_num(toll).any():
        return toll
    table.require("length")
    title = table.theirs.get(column, column)
    if length_unit is None:
        table.reading.warn(
            "length_unit_assumed",
            f"{table.name}: {title} is for each {price.length}, so lengths were taken to be in "
            f"that unit too. Give their unit, as in {option('length_unit', price.length)}.",
            file=table.name,
            column=title,
        )
    table.reading.notes.append(f"The column {title} is for each {price.length} of a link's length.")
    ratio = units.LENGTHS[length_unit or price.length] / units.LENGTHS[price.length]
    return toll * ratio * table.numbers("length", needed=np.nan_to_num(toll) != 0)


def _stated_currency(table: Table) -> str | None:
    """That in the headers of the tolls that were read, which must agree."""
    titles = [
        title for title in table.numeric if "toll" in title or title == table.theirs.get("toll")
    ]
    prices = (units.price(table.units[title]) for title in sorted(titles))
    stated = list(dict.fromkeys(price.currency for price in prices if price and price.currency))
    if len(set(map(units.currency_code, stated))) > 1:
        table.reading.warn(
            "tolls_in_two_currencies",
            f"{table.name}: the tolls are in {' and '.join(stated)}, and nothing was converted. "
            "Give them all in one currency.",
            file=table.name,
            currencies=stated,
        )
    return stated[0] if stated else None


def _are_one(declared: str, own: str) -> bool:
    """A bare "$" may be any country's dollar."""
    is_a_dollar = own.strip() == "$" and declared.upper() in ("CAD", "AUD", "NZD", "SGD", "HKD")
    return is_a_dollar or plain(units.currency_code(declared)) == plain(units.currency_code(own))


def currency_of(
    table: Table, options: NetworkOptions, companions: Companions, tolls: np.ndarray
) -> str | None:
    """The model's money: as declared, or that of the file's tolls if they are used as they are."""
    declared, own = options.get("currency"), companions.currency or _stated_currency(table)
    if not own or not tolls.any() or options.get("toll_weight", 1) != 1:
        return declared
    if declared and not _are_one(declared, own) and "toll_weight" not in options:
        table.reading.warn(
            "currency_not_converted",
            f"The tolls of {table.name} are in {own}, but currency is {declared}, and nothing was "
            f"converted. Give the rate, as in {option('toll_weight', 0.01)} for cents to dollars.",
            file=table.name,
            currency=own,
            declared=declared,
        )
    elif not declared:
        table.reading.notes.append(
            f"Tolls are in {own}, so values of time and all other money must be in {own} too."
        )
    return declared or own
