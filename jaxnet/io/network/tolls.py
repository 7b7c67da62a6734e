"""Tolls by class, and the money that they are in."""

from collections.abc import Sequence

import numpy as np

from ..options import NetworkOptions
from ..reading import option
from ..tables.names import plain
from ..tables.table import Table
from .companions import Companions
from .dialects import Dialect
from .uses import Traveller

_OWN = ("toll_{}", "vdf_toll_{}", "vdf_toll{}1", "{}_toll")


def read_tolls(
    table: Table, dialect: Dialect, weight: float | None, classes: Sequence[Traveller]
) -> np.ndarray:
    """Money, class by link. A class pays what its own column has, and `toll` elsewhere."""
    common = table.numbers("toll", 0.0, signed=True)
    tolls = np.tile(common, (len(classes), 1))
    for each, toll in zip(classes, tolls, strict=True):
        called = [plain(each.name), *sorted(each.words)]
        if dialect.loads_every_node and each.kind == "car":  # DTALite's first mode
            called += ["auto", "sov"]
        columns = (form.format(name) for name in called for form in _OWN)
        if column := next((column for column in columns if column in table), None):
            own = table.numbers(column, np.nan, signed=True)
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


def currency_of(
    table: Table, options: NetworkOptions, companions: Companions, tolls: np.ndarray
) -> str | None:
    """The model's money: as declared, or that of the file's tolls if they are used as they are."""
    declared, own = options.get("currency"), companions.currency or table.units.get("toll")
    if not own or not tolls.any() or options.get("toll_weight", 1) != 1:
        return declared
    if declared and plain(declared) != plain(own) and "toll_weight" not in options:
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
