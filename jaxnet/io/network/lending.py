"""What a study's classes take from a tool's own, and what is said where they cannot."""

from ...errors import some
from ..options import ClassOptions
from ..tables.names import plain
from ..tables.units import HOUR, TIMES, spelt
from .companions import Companions
from .settings import Mode


def lend(companions: Companions, classes: list[ClassOptions], time_unit: str, tolled: bool) -> None:
    """A class takes what it does not state from the tool's class or the use of its name."""
    reading, units_in_an_hour = companions.reading, HOUR / TIMES[time_unit]
    valued = []
    for mode in _modes(companions):
        for each in (each for each in classes if _answers_to(each, mode)):
            source = f"from {mode.source}"
            if mode.pce and mode.pce != 1 and "pce" not in each:
                each["pce"] = mode.pce
                reading.notes.append(f"Class {each['name']} has a pce of {mode.pce:g}, {source}.")
            if mode.value_of_time and "value_of_time" not in each:
                each["value_of_time"] = worth = mode.value_of_time / units_in_an_hour
                valued.append(each["name"])
                reading.notes.append(
                    f"Class {each['name']} has a value_of_time of {worth:.6g}, {source}."
                )
    if tolled or valued:
        _tell_of_unvalued(companions, classes, time_unit)
    modes = companions.settings.modes
    if len(modes) == 1 and modes[0].pce not in (None, 1) and not any("pce" in c for c in classes):
        reading.warn(
            "unused_pce",
            f"The pce in {modes[0].source} is {modes[0].pce:g}, but each vehicle was counted as "
            "one car. Declare a class with that pce.",
            pce=modes[0].pce,
        )


def _tell_of_unvalued(companions: Companions, classes: list[ClassOptions], time_unit: str) -> None:
    """The classes that are left with the default of 1, where the tool has another value."""
    mode = next((mode for mode in companions.settings.modes if mode.value_of_time), None)
    if mode is None or mode.value_of_time is None:
        return
    worth = mode.value_of_time * TIMES[time_unit] / HOUR
    unvalued = [each["name"] for each in classes if _is_one(each.get("value_of_time", 1))]
    if unvalued and worth != 1:
        companions.reading.warn(
            "unused_value_of_time",
            f"The value of time (vot) in {mode.source} is {mode.value_of_time:g} an hour, but "
            f"class {some(unvalued)} values each of the network's {spelt(time_unit)} at 1. Declare "
            f"a class with value_of_time = {worth:.6g}.",
            per_hour=mode.value_of_time,
            classes=unvalued,
        )


def _modes(companions: Companions) -> list[Mode]:
    modes = list(companions.settings.modes)
    for table in companions.uses():
        rows = zip(table.words("use").tolist(), table.numbers("pce", 0.0).tolist(), strict=True)
        modes += [Mode(frozenset([plain(use)]), None, pce or None, table.name) for use, pce in rows]
    return modes


def _is_one(value: object) -> bool:
    return isinstance(value, int | float) and value == 1


def _answers_to(each: ClassOptions, mode: Mode) -> bool:
    return not mode.names.isdisjoint(map(plain, [each["name"], *(each.get("uses") or ())]))
