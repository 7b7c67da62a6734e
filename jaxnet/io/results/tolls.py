"""The tolls in a saved table of links, which someone may have edited.

`toll` is the mean of the columns `toll_<class>`. Where they no longer agree, the side that was
edited is the one that no longer gives the saved revenue.
"""

import numpy as np

from ...errors import InputError, Message, some
from ..reading import Reading
from ..tables import names
from ..tables.table import Table

_ROUNDING = 1e-7  # what a spreadsheet may lose in saving


def saved_tolls(
    reading: Reading, table: Table, classes: tuple[str, ...], revenue: float
) -> np.ndarray:
    """The model's own tolls, without what an operator or the system optimum added."""
    common = "set_toll" if any(name.startswith("set_toll") for name in table.columns) else "toll"
    saved = [name for name in table.columns if name.startswith(f"{common}_")]
    own = [names.plain(f"{common}_{name}") for name in classes]
    used = own if all(name in table for name in own) else saved or [common]
    tolls = np.array([table.numbers(name, signed=True) for name in used])
    if used != ["toll"]:
        tolls = _edited(reading, table, common, used, tolls, revenue)
    if used != own and (tolls != tolls[:1]).any():
        words = (
            f"{table.name} has tolls by class in {some(saved)}, but the classes are "
            f"{some(classes)}. Load it with the classes that it was saved with."
        )
        raise InputError(Message("tolls_of_other_classes", words, file=table.name, columns=saved))
    return tolls if used == own else tolls[:1]


def _edited(
    reading: Reading, table: Table, common: str, used: list[str], tolls: np.ndarray, revenue: float
) -> np.ndarray:
    """`tolls`, from the columns `used`, with any edit of `common` honoured or refused."""
    flows = np.array([_column(table, name.replace(common, "flow", 1)) for name in used])
    mean, total = _column(table, common), _column(table, "toll") * _column(table, "flow")

    def raises_other(paid: np.ndarray) -> bool:
        return bool(abs(paid.sum() - revenue) > _ROUNDING * np.abs(paid).sum())

    remedy = f"Edit {some(used)} instead, and leave toll blank or as it was."
    if common == "set_toll" and raises_other(total):
        words = f"{table.name}: toll was edited, but it is only a total. {remedy}"
        raise InputError(Message("total_toll_edited", words, file=table.name))
    expected = np.average(tolls, 0, np.where(flows.sum(axis=0) > 0, flows, 1))
    edited = np.abs(mean - expected) > _ROUNDING * np.abs(tolls).max(axis=0)
    if not edited.any():
        return tolls
    links = table.ids("link")[edited].tolist()
    where = f"{table.name}: on links {some(links)}, {common}"
    touched = common == "toll" and raises_other(total), raises_other(tolls * flows)
    if touched == (True, False):
        if (tolls != tolls[:1])[:, edited].any():
            words = f"{where} was edited, but the classes pay different tolls. {remedy}"
            raise InputError(Message("mean_toll_edited", words, file=table.name, links=links))
        reading.notes.append(f"{where} was edited, so every class pays that.")
        return np.where(edited[None], mean[None], tolls)
    if touched != (False, True) or common == "set_toll":
        reading.warn(
            "saved_tolls_disagree",
            f"{where} disagrees with {some(used)}, which are what counts.",
            file=table.name,
            column=common,
        )
    return tolls


def _column(table: Table, name: str) -> np.ndarray:
    return (
        table.numbers(name, np.nan, signed=True) if name in table else np.full(table.size, np.nan)
    )
