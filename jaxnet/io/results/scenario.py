"""A folder of results, read back as changes to a model."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, Message, some
from ...model.model import Model
from ...network.ids import positions
from ...network.links import Network
from ..reading import Reading
from ..tables import forms
from ..tables.sheets import read_table
from ..tables.table import Table
from .folder import FORMAT, SUMMARY
from .tolls import saved_tolls


def apply_scenario(reading: Reading, model: Model, folder: Path) -> Model:
    """`model` with the capacities, times, closures, prices and rebates saved in `folder`."""
    summary = read_summary(reading, folder)
    table, row = _saved_links(reading, model, folder)
    taxes, raised_by_taxes = _taxes(reading, model, folder / "pairs.csv")
    revenue = summary.get("metrics", {}).get("revenue")
    raised_by_tolls = revenue - raised_by_taxes if isinstance(revenue, int | float) else np.nan
    times = {}
    if "free_flow_time" in table:  # as a calibration writes them
        times["free_flow_time"] = table.numbers("free_flow_time")[row]
    return model.replace(
        capacity=table.numbers("capacity", infinite=True)[row],
        **times,
        toll=saved_tolls(reading, table, model.class_names, raised_by_tolls)[:, row],
        closed=_flags(table, "closed")[row],
        **taxes,
        **_rebates(reading, model, folder / "classes.csv"),
    )


def saved_closures(
    reading: Reading, model: Model, folder: Path
) -> tuple[np.ndarray, np.ndarray | None]:
    """Which links are closed in the saved results, and which in their base case if they say."""
    table, row = _saved_links(reading, model, folder)
    reading.unaccounted.remove(table)  # `apply_scenario` reads the rest of it
    in_base_case = _flags(table, "base_closed")[row] if "base_closed" in table else None
    return _flags(table, "closed")[row], in_base_case


def read_summary(reading: Reading, folder: Path) -> dict[str, Any]:
    """The folder's summary, or nothing if it has none."""
    if not (path := folder / SUMMARY).exists():
        return {}
    with reading.opening(path, "a summary", ValueError, TypeError, RecursionError):
        summary = {"format": 1, **json.loads(reading.text(path))}
    if summary["format"] not in range(1, FORMAT + 1):
        words = f"{path} has format {summary['format']}. Upgrade jaxnet to read it."
        raise InputError(Message("newer_results", words, format=summary["format"]))
    return summary


def _saved_links(reading: Reading, model: Model, folder: Path) -> tuple[Table, np.ndarray]:
    """The folder's table of links, and the row that each of the model's links has in it."""
    table = read_table(reading, folder / "links.csv", forms.SAVED_LINKS)
    table.require("link", "capacity", "toll")
    network = model.network
    ids, in_order = table.ids("link"), np.arange(network.n_links)
    row = positions(network.link_ids, ids)
    differ = (row < 0) | _other_ends(table, network, row)
    # Earlier releases counted the links of GeoJSON from 1, though its features had ids.
    was_counted = differ.any() and np.array_equal(ids, in_order + 1) and "from" in table
    if was_counted and not _other_ends(table, network, in_order).any():
        return table, in_order
    if differ.any() or table.size != network.n_links:
        links = network.link_ids[differ].tolist()
        which = f"links {some(links)} differ" if links else "it has more"
        words = f"{table.name} is of another network: {which}. Use this one's results."
        raise InputError(Message("results_of_another_network", words, links=links))
    return table, row


def _other_ends(table: Table, network: Network, row: np.ndarray) -> np.ndarray:
    """A mask of the links whose `row` of the table joins other nodes."""
    differ = np.zeros(network.n_links, bool)
    for end, nodes in (("from", network.from_node), ("to", network.to_node)):
        if end in table and table.size:
            differ |= table.ids(end).astype(str)[row] != nodes.astype(str)
    return differ


def _flags(table: Table, column: str) -> np.ndarray:
    """A column of ones and zeros as booleans. Blank cells, or no such column, mean false."""
    return table.numbers(column, 0) > 0 if column in table else np.zeros(table.size, bool)


def _rebates(reading: Reading, model: Model, path: Path) -> dict[str, np.ndarray]:
    """The saved rebates, as keywords for `replace`."""
    if not path.exists():
        return {}
    table = read_table(reading, path, forms.SAVED_CLASSES)
    if "rebate" not in table or "class" not in table:
        return {}
    rebates = table.numbers("rebate", 0, signed=True)
    saved_names = table.ids("class").astype(str).astype(object)
    row = positions(np.array(model.class_names, object), saved_names)
    if (row >= 0).all():
        return {"rebate": rebates[row]}
    if rebates.any():
        words = (
            f"{table.name} has rebates for other classes than {some(model.class_names)}. Load it "
            "with the classes that it was saved with."
        )
        raise InputError(Message("rebates_of_other_classes", words, file=table.name))
    return {}


def _taxes(reading: Reading, model: Model, path: Path) -> tuple[dict[str, np.ndarray], float]:
    """The saved taxes on other modes, as keywords for `replace`, and what they raised."""
    present = model.demand.other_taxes()
    if not present:
        return {}, 0.0
    table = read_table(reading, path, forms.SAVED_PAIRS)
    taxes, raised = {}, 0.0
    for mode in present:
        tax, trips = f"{mode}_tax", f"{mode}_trips"
        if tax not in table:
            continue
        saved = table.numbers(tax, np.nan, signed=True)
        payers = table.numbers(trips, 0, signed=True) if trips in table else np.nan
        raised += float(np.sum(saved * payers))
        by_pair = np.append(saved, np.nan)[_rows_of_pairs(table, model)]  # NaN if it has no row
        taxes[tax] = np.where(np.isnan(by_pair), np.asarray(present[mode]), by_pair)
    return taxes, raised


def _rows_of_pairs(table: Table, model: Model) -> np.ndarray:
    """For each of the model's pairs, its first row in the table, or -1."""
    nodes, od = model.network.layout.node_ids, model.od
    start, end = (positions(table.ids(name), nodes) for name in ("origin", "destination"))
    keys = np.where((start < 0) | (end < 0), -1, start * len(nodes) + end)
    return positions(od.origin * len(nodes) + od.destination, keys)
