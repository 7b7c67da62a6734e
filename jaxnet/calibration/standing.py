"""The mark on trips whose calibration did not pass.

It is a column of the pairs. So it stays with the model in Python, and with `trips.csv` wherever
that is copied, and every later report can tell of it.
"""

from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum

import numpy as np

from ..errors import Message
from ..model.model import Model
from ..values import changed

COLUMN = "calibration"


class Standing(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    UNTESTED = "untested"  # nothing was held out


_MEANINGS = {
    Standing.FAILED: "a calibration that failed its validation",
    Standing.UNTESTED: "a calibration that held no counts out, and so was never validated",
}


def marked(model: Model, standing: Standing) -> Model:
    """The model with this mark in place of any earlier one. A pass needs none."""
    columns = {name: values for name, values in model.od.columns.items() if name != COLUMN}
    if standing is not Standing.PASSED:
        columns[COLUMN] = np.full(model.od.shape, standing.value, object)
    elif COLUMN not in model.od.columns:
        return model
    return changed(model, od=replace(model.od, columns=columns))


def doubts_about_trips(model: Model) -> Iterator[Message]:
    marks = model.od.columns.get(COLUMN)
    for standing, meaning in _MEANINGS.items():
        if marks is not None and marks.dtype == object and (marks == standing.value).any():
            words = (
                f"The trips come from {meaning}, as their column {COLUMN} records. Nothing shows "
                "that they predict traffic where it was not counted, so do not present these "
                "results as a forecast."
            )
            yield Message("trips_not_validated", words, standing=standing.value)
