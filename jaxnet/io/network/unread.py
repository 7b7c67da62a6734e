"""The files beside a table of links that nothing has read."""

import re
from collections.abc import Container
from pathlib import Path

from ...errors import InputError, some
from ..files import role_of, tables_in
from ..reading import Reading, option
from ..tables import forms
from ..tables.sheets import read_table, split_part
from .companions import Companions

_OF_RULES = (
    r"tod|tolls?|charges?|prices?|turns?|bans?|banned|restrictions?|prohibit\w*|penalt(y|ies)"
    r"|closures?|closed|capacit(y|ies)|preloads?|connectors?|centroids?"
    r"|demand_period|demand_file_list"
)
_PASSED_OVER = r"(segment|lane|signal)(_.+)?|location"  # GMNS's, and finer than a static model sees
# A database's own tables, and those of AequilibraE that its assignment does not read.
_OF_THE_DATABASE = (
    r"(sqlite|gpkg|rtree|idx|spatial\w*|geometry_columns|views|virts|sql|data|elementary\w*|knn\w*"
    r"|attributes|transit)(_.+)?|link_types|periods|results|matrices|scenarios|migrations|about"
)
_OF_RESULTS = r"(.+_)?(flows?|counts?|performance|assignment|expected)"


def tell_of_unread_trips(companions: Companions) -> None:
    """Where trips beside the links were read, they should be those that the settings list."""
    reading, listed = companions.reading, companions.settings.demand_files
    read = {path.name.lower(): path for path in reading.inputs if path.parent == companions.folder}
    names = [name.lower() for name, _ in listed]
    if not any(name in names or role_of(path) == "trips" for name, path in read.items()):
        return
    if set(names) - set(read) or len(set(names)) < len(names):
        reading.warn(
            "unread_trips",
            f"The settings beside the links list the trips {some(name for name, _ in listed)}, "
            "but not all of those were read. Declare a class for each, with its trips.",
            files=[name for name, _ in listed],
        )
    for name, period in listed:
        if period and name.lower() in read:
            reading.warn(
                "trips_of_a_later_period",
                f"The settings give {name} to the period {period}, but the links' values and "
                "hours are those of their first period. List that period first.",
                file=name,
                period=period,
            )


def tell_of_unread_tables(companions: Companions, named: Container[Path], whole: bool) -> None:
    """Name them, but for those that the study has `named`.

    Unless the `whole` folder is the source, the study has picked its files. Only GMNS's own tables
    are then told of.
    """
    reading, others = companions.reading, []
    words = _OF_RULES if whole else "tod"
    if whole and companions.settings.tool is None:  # or else they are a spare set
        words += "|settings"
    for name, path in _unread(companions, named).items():
        if role_of(path) == "turns":
            remedy = f"To count its turns, set {option('turns', path.name)}."
            reading.notes.append(f"{path} was not read. {remedy}")
        elif re.search(rf"(?<![a-z])({words})(?![a-z])", name) and _has_rows(path):
            reading.warn(
                "unread_file",
                f"{path} was not read, though it looks as if it changes the network. Put its "
                "values for the period of the trips in the links or the turns, or move it away.",
                file=str(path),
            )
        elif whole or re.fullmatch(_PASSED_OVER, name):
            others.append(path)
    if others:
        names = some(path.name for path in others)
        reading.notes.append(f"In {others[0].parent}, nothing was read from {names}.")


def _unread(companions: Companions, named: Container[Path]) -> dict[str, Path]:
    """By their plain names. A copy in another format of one that was read is not among them."""
    if companions.folder is None:
        return {}
    read = {
        path.name.split(".")[0]
        for path in companions.reading.inputs
        if path.parent == companions.folder
    }
    unread = {}
    for name, path in (tables_in(companions.folder) | companions.files).items():
        if split_part(path)[1] is None:
            is_read = path.name.split(".")[0] in read
        else:
            is_read = companions.has_opened(name) or bool(re.fullmatch(_OF_THE_DATABASE, name))
        if not (is_read or path.resolve() in named or re.fullmatch(_OF_RESULTS, name)):
            unread[name] = path
    return unread


def _has_rows(path: Path) -> bool:
    try:
        return read_table(Reading(), path, forms.CELLS).size > 0
    except InputError:
        return path.is_file() and path.stat().st_size > 0
