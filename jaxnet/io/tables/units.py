"""Units as people write them in a header: "km", "veh/h/lane", "$ per mile" or "1000 trips"."""

import re
from typing import NamedTuple

from .names import plain

LENGTHS = {"mi": 1609.344, "km": 1000.0, "ft": 0.3048, "m": 1.0}  # in metres
SPEEDS = {"mph": 1609.344, "kph": 1000.0, "m/s": 3600.0}  # in metres per hour
TIMES = {"s": 1.0, "min": 60.0, "h": 3600.0}  # in seconds
HOUR = TIMES["h"]
_PERIODS = TIMES | {"day": 24 * HOUR, "week": 7 * 24 * HOUR, "year": 365 * 24 * HOUR}
_SPELLINGS = {
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "day": "d weekday days",
    "week": "weeks",
    "year": "yr annum years",
    "mi": "mile miles",
    "km": "kilometer kilometers kilometre kilometres",
    "ft": "foot feet",
    "m": "meter meters metre metres",
    "mph": "mi_h miles_per_hour",
    "kph": "km_h kmh kmph km_hr",
    "m/s": "m_s mps",
}
_CURRENCIES = {"usd": "$ us$ dollar dollars", "eur": "€ euro euros", "gbp": "£ pound pounds"}
_ABBREVIATIONS = {
    r"(v|pc|pcu)phg?pl": "veh/h/lane",
    r"(v|pc|pcu)ph": "veh/h",
    r"vpd|a?aw?dt": "veh/day",
    r"(?<![a-z])hourly": "/h",
    r"(?<![a-z])daily": "/day",
    r"\b(per|an?)(?![\w.])": "/",
}
_SCALES = {
    r"millions?": 1e6,
    r"thousands?|'?1?[, ]?000'?s?|k": 1e3,
    r"hundreds?|100s?": 1e2,
    r"tenths?": 1e-1,
    r"hundredths?": 1e-2,
}
_VEHICLES = (
    "|v|veh|vehs|vehicles?|cars?|pcs?|pcus?|pces?|(veh_|vehicle_|car_)?trips?|count|n|no"
    "|kfz|fz|mvt|uvp"  # in German, Dutch and French
)
_PEOPLE = "person|people|pax|passenger"
_LABEL = r"(\d|[ap]_?m|morning|evening|inter|off|peak|hour|base|free|flow|_)+"
_IN_A_TITLE = r"\b(thousands?|hundreds?|millions?|000s|seconds|cents|per|daily|aadt)\b"
_EACH = {"veh", "vehicle", "car", "trip", "link", "passage", "dir", "direction"}  # change nothing
_LANE = {"lane", "ln", "l"}


class Unit(NamedTuple):
    """So many of something, for each of some other things. "1000 veh/15 min" has all three."""

    scale: float
    of: str
    per: tuple[tuple[float, str], ...]


class Flow(NamedTuple):
    """The unit of a capacity, of trips or of a count."""

    scale: float = 1.0
    hours: float | None = None  # the period, if it is stated
    per: str | None = None  # "lane" or "link", if it is stated
    of: str = ""  # what is counted, if that is not vehicles


class Price(NamedTuple):
    """The unit of a toll."""

    currency: str = ""
    length: str | None = None  # the unit of length that it is for, if any


def known_unit(name: str, among: dict[str, float]) -> str | None:
    """Our name for a unit, if it is one of `among`. A remark may follow it, after a comma."""
    word = plain(_without_remark(name))
    return next((unit for unit in among if word in [unit, *_SPELLINGS[unit].split()]), None)


def spelt(unit: str) -> str:
    """In full and in the plural."""
    return _SPELLINGS[unit].split()[-1]


def parse(text: str) -> Unit:
    text = _without_remark(text).lower()
    for short, long in _ABBREVIATIONS.items():
        text = re.sub(short, long, text)
    head, *below = (part.strip() for part in text.split("/"))
    scale = 1.0
    for words, factor in _SCALES.items():
        head, found = re.subn(rf"(?<![^\s])(in )?([x×*] ?)?({words})( of)?(?![^\s])", "", head)
        scale *= factor**found
    per = []
    for part in below:
        number = re.match(r"\d+(\.\d+)?|", part)
        assert number is not None
        per.append((float(number[0] or 1), plain(part[number.end() :])))
    return Unit(scale, head.strip(), tuple(per))


def looks_like_a_unit(text: str) -> bool:
    """Whether brackets hold a unit, and not a remark such as "AM peak" or "2019"."""
    unit = parse(text)
    words = plain(unit.of).split("_")
    has_unit = len(words) <= 2 and known_unit(words[-1], LENGTHS | TIMES) is not None
    return unit.scale != 1 or bool(unit.per) or (has_unit and not is_label(text))


def is_label(text: str) -> bool:
    """Whether brackets only name a year or a time of day."""
    has_a_date = re.search(r"(19|20)\d\d|\d[:-]\d|[a-z]", text.lower())
    return bool(has_a_date and re.fullmatch(_LABEL, plain(text))) and "/" not in text


def is_in(title: str) -> bool:
    """Whether a sentence seems to give a unit."""
    return bool(re.search(_IN_A_TITLE, title.lower()))


def changes_size(text: str) -> bool:
    """Whether a unit is a multiple or is for a length, so that its numbers are not for a link."""
    unit = parse(text)
    return unit.scale != 1 or any(known_unit(word, LENGTHS) for _, word in unit.per)


def flow(text: str) -> Flow | None:
    """`None` if the text is no such unit."""
    unit = parse(text)
    is_vehicles = re.fullmatch(_VEHICLES, plain(unit.of)) or is_label(unit.of)
    if not (is_vehicles or unit.per or re.search(_PEOPLE, unit.of)):
        return None
    found = Flow(unit.scale, of="" if is_vehicles else unit.of)
    for number, word in unit.per:
        period = known_unit(word.removeprefix("peak_"), _PERIODS)
        if period and number and found.hours is None:
            found = found._replace(hours=number * _PERIODS[period] / HOUR)
        elif number == 1 and word in {*_LANE, "link"}:
            found = found._replace(per="link" if word == "link" else "lane")
        elif number != 1 or word not in {*_EACH, "period"}:
            return None
    return found


def price(text: str) -> Price | None:
    """`None` if the text is no such unit. The currency stays as it is written."""
    unit = parse(text)
    per = [word if number == 1 else "" for number, word in unit.per if word and word not in _EACH]
    lengths = [known_unit(word, LENGTHS) for word in per]
    if unit.scale != 1 or len(lengths) > 1 or None in lengths:
        return None
    currency = re.split(r"(?i)/|\b(?:per|an?)(?![\w.])", _without_remark(text))[0].strip()
    return Price("" if is_label(currency) else currency, *lengths)


def currency_code(name: str) -> str:
    """The same text for the usual ways of writing one currency."""
    written = name.strip().casefold()
    return next((code for code, ways in _CURRENCIES.items() if written in ways.split()), written)


def period(hours: float) -> str:
    """As in "an hour" and "15 minutes"."""
    if name := {1 / 60: "a minute", 1: "an hour", 24: "a day"}.get(hours):
        return name
    if hours < 1:
        return f"{60 * hours:.3g} minutes"
    return f"{hours:g} hours" if hours < 24 else f"{hours / 24:g} days"


def _without_remark(text: str) -> str:
    return re.split(r"[,;] ", text)[0]
