"""The arguments of `optimize` that a search needs, wherever it runs."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..errors import InputError, bad_value
from ..limits import STARTS
from .methods.base import SearchMethod


class Scope(Enum):
    """How much one round searches."""

    ROUGH = auto()  # one loose local search, to learn which routes a good design needs
    LOCAL = auto()  # one local search, to the end
    WHOLE = auto()  # every start


@dataclass(frozen=True)
class Options:
    """As `optimize` describes them. The `deadline` is a value of `time.time`."""

    method: SearchMethod
    starts: int | None = None
    seed: int = 0
    max_evaluations: int | None = None
    deadline: float = np.inf

    def __post_init__(self) -> None:
        for name, least in (("starts", STARTS.least), ("max_evaluations", 1), ("seed", 0)):
            value = getattr(self, name)
            if value is not None and not value >= least:
                raise InputError(bad_value(name, value, f"at least {least}"))
        if self.starts is not None and self.starts > STARTS.most:
            raise InputError(bad_value("starts", self.starts, f"at most {STARTS.most:,}"))

    @property
    def has_time_limit(self) -> bool:
        return self.deadline < np.inf
