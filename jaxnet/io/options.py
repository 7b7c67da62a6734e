"""What the readers are given: a study's settings, and tables from any source."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Required, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import pandas as pd

    from ..network.turns import Turns

NetworkOptions: TypeAlias = Mapping[str, Any]
"""The keys of `[network]` that were given. `NetworkSection` declares them, and has checked them."""

Frame: TypeAlias = "pd.DataFrame | Mapping[str, ArrayLike]"
"""A table in memory: a data frame, or a dict of columns."""

TableSource: TypeAlias = "Path | Frame"

TripsSource: TypeAlias = "TableSource | np.ndarray | Mapping[tuple[object, object], float]"
"""A table, a matrix or a stack of matrices, or trips by origin and destination."""


class ClassOptions(TypedDict, total=False):
    """The keys of one of `[[classes]]` that reading uses. It may have others, for the model."""

    name: Required[str]
    trips: TripsSource
    share: float
    pce: float
    value_of_time: float
    turns: "Turns"
    uses: list[str]
    banned: ArrayLike
