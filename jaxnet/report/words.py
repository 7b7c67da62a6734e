"""Numbers, units and names, as the terminal and the report write them."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..analysis.metrics import DEFINITIONS
from ..model.model import Model
from ..values import host

_LABELS = {
    "theil": "Theil index",
    "gini": "Gini index",
    "atkinson": "Atkinson index",
    "suits": "Suits index",
    "max_cost_ratio": "largest cost ratio",
    "share_worse_off": "share of pairs whose cost rises",
    "free_flow_time": "free-flow time",
    "max_links": "toll points",
}
_CHOICES = {"Deterministic": "user equilibrium", "SystemOptimum": "system optimum"}
_DEMANDS = {"NoTravel": "the choice to stay at home", "Transit": "a choice of road or transit"}
_IN_AN_HOUR = {"s": 3600, "min": 60}
_SIGNS = ("$", "€", "£", "¥", "₹", "₩")  # currencies that stand before the number
_MOST_PLACES = 9
NEGLIGIBLE = 1e-4  # of the largest figure of its kind
SAME_FLOW = 1e-6  # of the largest flow: a smaller change is the error of a solve


class Units(NamedTuple):
    """The time unit and the currency that a network declares, if it does."""

    time_unit: str | None
    currency: str | None

    @classmethod
    def of(cls, model: Model) -> "Units":
        layout = model.network.layout
        return cls(layout.time_unit, layout.currency)

    def name(self, kind: str) -> str:
        """The unit of "time" or of "money"; empty for anything else, or if it is not declared."""
        return {"time": self.time_unit, "money": self.currency}.get(kind) or ""

    def heading(self, title: str, kind: str) -> str:
        return f"{title} ({unit})" if (unit := self.name(kind)) else title

    def of_kind(self, figure: str, kind: str) -> str:
        """A written number with its unit."""
        unit, digits = self.name(kind), figure.lstrip("+-")
        if unit.endswith(_SIGNS):
            return figure.removesuffix(digits) + unit + digits
        return f"{figure} {unit}".rstrip()

    def money(self, value: float, places: int | None = None, sign: str = "") -> str:
        figure = number(value, sign=sign) if places is None else fixed(value, places, sign)
        return self.of_kind(figure, "money")

    def time(self, value: float) -> str:
        """A total of time, also in hours where that is easier to picture."""
        hours = value / _IN_AN_HOUR.get(self.time_unit or "", math.inf)
        also = f" ({number(hours, 3)} hours)" if abs(hours) >= 2 else ""
        return f"{number(value)} {self.time_unit or 'units of time'}{also}"


def number(value: float, digits: int = 4, sign: str = "") -> str:
    """With thousands marked, and no exponent for everyday sizes."""
    if not np.isfinite(value):
        return "unlimited" if value > 0 else "none"
    if value == 0:
        return "0"
    if 10 ** (digits - 1) <= abs(value) < 1e15:  # the whole part has all the digits wanted
        return f"{value:{sign},.0f}"
    return f"{value:{sign},.{digits}g}"


def fixed(value: float, places: int, sign: str = "") -> str:
    """To a number of decimal `places`, with no sign on a zero."""
    return f"{value:{sign},.{places}f}" if round(value, places) else f"{0:.{places}f}"


def places_for(values: Iterable[float] | np.ndarray, digits: int = 3) -> int:
    """The decimal places that give the largest of `values` so many digits."""
    largest = max((abs(value) for value in values if np.isfinite(value)), default=0)
    if largest == 0:
        return 0
    whole_digits = math.floor(math.log10(largest)) + 1
    return min(max(digits - whole_digits, 0), _MOST_PLACES)


def percent(share: float) -> str:
    """Neither 0% nor 100% unless it is."""
    if 1e-12 < share < 0.005:
        return "under 1%"
    if 0.995 <= share < 1 - 1e-12:
        return "over 99%"
    return f"{share:.0%}"


def count(n: float, noun: str, plural: str = "") -> str:
    """As in "1 link" and "2,950 links"."""
    plural = plural or f"{noun}s"
    return f"{number(n)} {noun if n == 1 else plural}"


def listed(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def label(name: str) -> str:
    return _LABELS.get(name, name.replace("_", " "))


def kind_of(metric: str) -> str:
    """Whether a metric is in "time" or in "money", if it is in either."""
    return DEFINITIONS[metric].unit if metric in DEFINITIONS else ""


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def describe(model: Model) -> str:
    """The size and the kind of a model, for a title."""
    n_classes, n_pairs = model.od.shape
    size = (
        f"{count(model.network.n_links, 'link')}, {count(n_pairs, 'pair')} and "
        f"{count(host(model.trips).sum(), 'trip')}"
    )
    if n_classes > 1:
        size += f" in {n_classes} classes"
    choice_name, demand_name = type(model.route_choice).__name__, type(model.demand).__name__
    choice = _CHOICES.get(choice_name, f"{choice_name.lower()} route choice")
    demand = _DEMANDS.get(demand_name, f"{demand_name.lower()} demand")
    limits = ", under hard capacities" if model.operator else ""
    return f"{size}; {choice} with {demand}{limits}"
