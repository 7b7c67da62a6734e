"""Options from Python or the command line, laid over a source's settings."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..demand.base import Demand
from ..errors import InputError, Message, bad_value, nearest, some, together
from ..io.reading import Reading, option
from ..model.operator import Operator
from ..network.classes import TravelClass
from ..route_choice.base import RouteChoice
from .schema.behaviour import RouteChoiceSection
from .schema.file import SolveSection
from .schema.network import NetworkSection
from .schema.section import Section, settings_of
from .schema.validate import Settings, validate_option
from .sources import Source, read_source

_SECTIONS: dict[str, type[Section]] = {
    "network": NetworkSection,
    "route_choice": RouteChoiceSection,
    "solve": SolveSection,
}
_HOMES = {
    key: name
    for name, section in _SECTIONS.items()
    for key in settings_of(section)
    if key not in ("source", "links")
}
_OBJECTS = {"route_choice": RouteChoice, "demand": Demand, "operator": Operator}
_TABLES = ("trips", "nodes", "turns", "zone_table", "routes")  # these may be in memory
_USED_BY = {"theta": "logit", "path_size": "logit", "variance": "probit", "points": "probit"}


def lay_over(reading: Reading, source: object, options: Settings) -> Source:
    """The settings of `source` under `options`. An option of `None` is no option."""
    options = {key: value for key, value in options.items() if value is not None}
    objects = {key: options.pop(key) for key in _OBJECTS if key in options}
    classes, shares = list(options.pop("classes", ())), options.pop("shares", None)
    faults = [
        bad_value(key, value, f"a {_OBJECTS[key].__name__}")
        for key, value in objects.items()
        if not isinstance(value, _OBJECTS[key])
    ]
    if not all(isinstance(each, TravelClass) for each in classes):
        faults.append(bad_value("classes", classes, "a list of TravelClass"))
    given: dict[str, Settings] = {name: {} for name in _SECTIONS}
    for key, value in options.items():
        try:
            checked = _checked(key, value)
        except InputError as error:
            faults.append(error.message)
        else:
            given[_HOMES[key]][key] = checked
    if faults:
        raise InputError(together(faults))

    reading.encoding = given["network"].get("encoding")
    settings, found, named = read_source(reading, source, given["network"])
    choice = {"model": "ue"} | settings.get("route_choice", {}) | given["route_choice"]
    for key in given["route_choice"]:
        if "route_choice" in objects:
            raise InputError(
                Message(
                    "route_choice_given_twice",
                    f"Both route_choice and {key} are given. Give one of them.",
                    option=key,
                )
            )
        if key in _USED_BY and _USED_BY[key] != choice["model"]:
            reading.warn(
                "option_has_no_effect",
                f"{key} does nothing under {choice['model']}. Set "
                f"{option('model', _USED_BY[key])}.",
                option=key,
                model=choice["model"],
            )
    settings |= {"route_choice": choice, "solve": settings.get("solve", {}) | given["solve"]}
    if classes:
        settings["classes"] = [vars(each) | {"name": str(each.name)} for each in classes]
    _divide_trips(settings, shares)
    if "trips" in given["network"] and "trips" in settings["network"]:
        _replace_own_trips(reading, settings.get("classes", []))
    names_route_set = named or "route_set" in options or "route_choice" in objects
    return Source(settings | objects, found, names_route_set)


def _checked(key: str, value: object) -> object:
    if key not in _HOMES:
        raise InputError(
            Message(
                "unknown_option",
                f"There is no option '{key}'. {nearest(key, [*_HOMES, *_OBJECTS])}",
                option=key,
            )
        )
    in_memory = key in _TABLES and not isinstance(value, str | os.PathLike)
    if in_memory or key == "dtype" or (key == "delay" and callable(value)):
        return value
    value = np.asarray(value).tolist() if hasattr(value, "shape") else value
    value = list(value) if isinstance(value, tuple | set | range) else value
    return validate_option(_SECTIONS[_HOMES[key]], key, value, key)


def _replace_own_trips(reading: Reading, classes: list[Settings]) -> None:
    """Where every class has trips of its own, the option `trips` would otherwise do nothing."""
    if classes and all("trips" in each for each in classes):
        for each in classes:
            del each["trips"]
            each.pop("share", None)
        reading.notes.append(
            "The trips given replace each class's own. Their class column divides them, or else "
            "the classes take equal shares."
        )


def _divide_trips(settings: Settings, shares: Mapping[str, float] | Sequence[float] | None) -> None:
    """Hand each class its entry of `shares`, and of `trips` where that is a dict by class."""
    classes = {each["name"]: each for each in settings.get("classes", ())}
    if shares is not None:
        if not isinstance(shares, Mapping) and len(shares) == len(classes):
            shares = dict(zip(classes, shares, strict=True))
        if not isinstance(shares, Mapping) or set(shares) - set(classes):
            raise InputError(
                Message(
                    "bad_shares",
                    f"Give shares for the classes {some(classes) or 'that you pass'}.",
                    classes=list(classes),
                )
            )
        for name, share in shares.items():
            classes[name]["share"] = float(share)
    trips = settings["network"].get("trips")
    if isinstance(trips, Mapping) and trips and set(trips) <= set(classes):
        for name, own in settings["network"].pop("trips").items():
            classes[name]["trips"] = Path(own) if isinstance(own, str) else own
