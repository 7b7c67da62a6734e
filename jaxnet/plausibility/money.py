"""Values of time, and tolls against what trips cost."""

from collections.abc import Iterator

import numpy as np

from ..errors import Message, some
from ..io.reading import option
from ..io.tables.units import HOUR, TIMES, currency_code, known_unit, period, spelt
from ..model.model import Model
from ..values import host
from .paths import Sample
from .roads import Roads, worst_first
from .speeds import possible_time_units

# An hour is worth this much in dollars, and in money of about that size. Lorries reach the top.
_LEAST_AN_HOUR, _MOST_AN_HOUR = 1.5, 400
_LIKE_DOLLARS = {"usd", "eur", "gbp", "chf", "cad", "aud", "nzd", "sgd"}
_CENTS = {"cent", "cents", "ct", "c", "¢", "pence", "p"}
# The dearest toll, in time, over the time of the mean trip.
_LEAST_TOLL, _MOST_TOLL = 0.002, 8


def value_of_time(roads: Roads, model: Model) -> Iterator[Message]:
    worth, currency = host(model.value_of_time), model.network.layout.currency
    has_money = host(model.toll).any() or host(model.link_cost).any()
    if (worth == 1).all() and not (has_money and currency):  # money is just counted in time
        return
    if currency and known_unit(currency, TIMES):
        yield from _tolls_in_time(model, currency)
        return
    if (bounds := _believable(currency)) is None:
        return
    possible = possible_time_units(roads)
    by_unit = {unit: worth * HOUR / TIMES[unit] for unit in possible}
    is_odd = np.all([(each < bounds[0]) | (each > bounds[1]) for each in by_unit.values()], axis=0)
    if not is_odd.any():
        return
    unit = possible[0]
    hourly, example = by_unit[unit][is_odd], worth[is_odd][0]
    shown = (
        f"{n} ({x:,.6g})" for n, x in zip(np.array(model.class_names)[is_odd], hourly, strict=True)
    )
    assumed = "" if model.network.layout.time_unit else ", as they seem to be"
    if example == 1:
        cause = "Give each class its value_of_time, which is otherwise 1."
    elif hourly[0] > bounds[1]:
        # Where times are in seconds, a value for a minute is too high as well.
        suits_a_minute = example * HOUR / TIMES["min"] < bounds[1]
        seconds = TIMES["min"] if suits_a_minute else HOUR
        converted = example * TIMES[unit] / seconds
        cause = f"If {example:g} is for {period(seconds / HOUR)}, make it {converted:.6g}."
    else:
        cause = f"If {example:g} is for a minute or in other money, convert it."
    words = (
        f"The value of time for an hour, in {currency or 'money'}, is unlikely for class "
        f"{some(shown)}. value_of_time is for one unit of the links' times, which are in "
        f"{spelt(unit)}{assumed}. {cause}"
    )
    if not currency:
        words += f" If the money is in small units, name it, as in {option('currency', 'JPY')}."
    yield Message("unlikely_value_of_time", words, per_hour=hourly.tolist(), currency=currency)


def _believable(currency: str | None) -> tuple[float, float] | None:
    """What an hour can be worth, if the size of the money is known. If it is not named, the
    numbers may be a textbook's, and only a high value is doubted."""
    if not currency:
        return 0, _MOST_AN_HOUR
    words = {currency_code(word) for word in currency.replace("_", " ").split()}
    if words & _CENTS:
        return 100 * _LEAST_AN_HOUR, 100 * _MOST_AN_HOUR
    return (_LEAST_AN_HOUR, _MOST_AN_HOUR) if words & _LIKE_DOLLARS else None


def _tolls_in_time(model: Model, unit: str) -> Iterator[Message]:
    time_unit = model.network.layout.time_unit or "min"
    if (host(model.value_of_time) != 1).any() or known_unit(unit, TIMES) != time_unit:
        words = (
            f"The tolls are headed '{unit}', but a toll is money, and was divided by each class's "
            "value of time. Convert them to money, or add them to the free-flow times."
        )
        yield Message("tolls_in_time", words, unit=unit)


def tolls(roads: Roads, model: Model) -> Iterator[Message]:
    """Of the tolls in the file, in time, for the mean traveller."""
    trips, od = host(model.trips), model.od
    toll = roads.inputs.links.toll[:, : roads.table.size]
    if not (toll > 0).any() or not trips.any():
        return
    shares = trips.sum(axis=1) / trips.sum()
    in_time = np.where(roads.is_open, shares @ toll / (shares @ host(model.value_of_time)), 0)
    sample, busiest = Sample.of(od.origin, od.destination), int(shares.argmax())
    least = sample.least_cost(od.layout.graph, model.reference_cost()[busiest], od.usable[busiest])
    made = np.where(np.isfinite(least), trips[:, sample.pairs].sum(axis=0), 0)
    if not (total := made[made > 0] @ least[made > 0]) > 0 or not in_time.max() > 0:
        return
    trip_time = total / made.sum()
    ratio = float(in_time.max() / trip_time)
    if _LEAST_TOLL <= ratio <= _MOST_TOLL:
        return
    if ratio > _MOST_TOLL:
        rows = in_time > _MOST_TOLL * trip_time
        cause = (
            f"It may be in cents, which {option('toll_weight', 0.01)} converts, or the value of "
            "time may be too low. To close a link, ban it."
        )
    else:
        rows, cause = in_time > 0, "It may be for each mile, or the value of time may be an hour's."
    words = (
        f"the toll is worth up to {in_time.max():,.4g} units of time, where the mean trip takes "
        f"{trip_time:,.4g}. {cause}"
    )
    yield roads.table.about(worst_first(rows, in_time), "unlikely_toll", words, ratio=ratio)
