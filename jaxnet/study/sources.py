"""What a source is, and the settings that it stands for.

Every source becomes the settings of a study file, whose `[network]` names the tables to read.
"""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, Message, nearest, some
from ..io import download
from ..io.files import files_of, in_folder, role_of
from ..io.reading import Reading, within_limit
from ..io.results.folder import SUMMARY
from ..io.tables import sheets
from . import builtin
from .schema.section import TWICE, usual
from .schema.validate import Fault, Settings, validate

MAX_STUDY_BYTES = 2**24


class Source(NamedTuple):
    """What was asked for.

    Attributes:
        settings: The study file that would ask for the same.
        found: The keys of `[network]` that its `source` supplies.
        names_route_set: Whether `route_set` is the user's own word, and not a built-in's.
    """

    settings: Settings
    found: Mapping[str, object]
    names_route_set: bool = False

    @property
    def complete(self) -> Settings:
        return self.settings | {"network": {**self.found, **self.settings["network"]}}


def read_source(reading: Reading, source: object, options: Mapping[str, object]) -> Source:
    """The settings of a source, with `options` in place of those in its `[network]`."""
    if not isinstance(source, str | os.PathLike):
        return Source({"network": {"links": source, **options}}, {})
    path = Path(source).expanduser()
    if (path / "study.toml").is_file():
        path /= "study.toml"
    if path.suffix.lower() != ".toml" and path.name != SUMMARY:
        return _complete(reading, {"network": {"source": path, **options}}, None)
    settings = parse_study(reading, path)
    network = settings["network"] = {**settings.get("network", {}), **options}
    if "source" not in network and "links" not in network:
        reading.finish()  # a misspelt key is the likelier cause
        raise InputError(
            Message(
                "study_without_network",
                f"{path}: [network] needs a source, or links and trips. Add them.",
                file=str(path),
            )
        )
    named = "route_set" in settings.get("route_choice", {})
    return _complete(reading, settings, path.parent)._replace(names_route_set=named)


def parse_study(reading: Reading, path: Path) -> Settings:
    """Faults go to `reading`, and the sound part is returned, so that `check` can read on."""
    text = reading.text(path)
    within_limit(path, len(text), MAX_STUDY_BYTES, "characters")
    written = _recorded(text, path) if path.name == SUMMARY else _toml(text, path)
    settings, faults = validate(written, path.parent)
    reading.errors += [fault.message.at(str(path)) for fault in faults]
    if faults:
        settings, left = validate(_without(written, faults), path.parent)
        if left:
            reading.finish()
    return settings


def _toml(text: str, path: Path) -> Settings:
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        if re.search("[“”‘’]", text):
            hint = "Use straight quotes."
        else:
            hint = "Put text in quotes, and use a decimal point and / in paths."
        raise InputError(
            Message("bad_toml", f"{path} is not valid TOML: {error}. {hint}", file=str(path))
        ) from None


def _recorded(text: str, path: Path) -> Settings:
    try:
        if settings := dict(json.loads(text)["settings"]):
            return settings
    except (ValueError, RecursionError, LookupError, TypeError):
        pass
    raise InputError(
        Message(
            "summary_without_settings",
            f"{path} holds no settings of a command. Give a study file or a network.",
            file=str(path),
        )
    )


def _without(written: Settings, faults: list[Fault]) -> Settings:
    """What still says which files to read. Half a model would only give false errors."""
    faulty = {(fault.at[0], str(fault.at[-1]).removesuffix(TWICE)) for fault in faults}

    def sound(name: str, table: object) -> object:
        if isinstance(table, list):
            return [sound(name, each) for each in table]
        if not isinstance(table, dict):
            return table
        return {key: value for key, value in table.items() if (name, usual(key)) not in faulty}

    kept = {usual(key): sound(usual(key), value) for key, value in written.items()}
    return {key: kept[key] for key in ("format", "network", "classes") if key in kept}


def _complete(reading: Reading, settings: Settings, study_folder: Path | None) -> Source:
    """Find what `source` supplies. A built-in supplies whole sections, but no study's design."""
    network = settings["network"]
    reading.encoding, reading.decimal = network.get("encoding"), network.get("decimal")
    source = network.get("source")
    absent = source is not None and not _is_data(source)
    bare = absent and source.parent == (study_folder or Path())  # a name, and not a path
    if bare:
        network["source"] = source.name
    if bare and (name := builtin.find(source.name)):
        base = parse_study(reading, builtin.FOLDER / name / "study.toml")
        generated = builtin.generate(source.name, base["network"] | network)
        if study_folder is not None:
            base.pop("design", None)
        return Source(base | settings, base["network"] | generated)
    if stray := [key for key in builtin.OPTIONS if key in network]:
        raise InputError(
            Message(
                "options_of_a_generator",
                f"Only a generated network, such as city, takes {some(stray)}.",
                options=stray,
            )
        )
    if source is None:
        links = network["links"]
        gmns = isinstance(links, Path) and links.stem.lower() == "link"
        found = in_folder(reading, links.parent, {"links", "trips", *network}) if gmns else {}
    else:
        found = files_of(reading, _public(source, bare) if absent else source, set(network))
    return Source(settings, found)


def _is_data(path: Path) -> bool:
    """A folder of results that shares a network's name does not hide that network."""
    if not path.is_dir():
        return sheets.split_part(path)[0].exists()
    if not (builtin.find(path.name) or download.find(path.name)):
        return True
    has_tables = any(role_of(file) for file in path.iterdir())
    return has_tables and not (path / SUMMARY).exists()


def _public(path: Path, bare: bool) -> Path:
    if path.is_dir() and not bare:
        return path
    if bare and (name := download.find(path.name)):
        return download.fetch(name)
    beside = [other.name for other in path.parent.glob("*")]
    known = [*builtin.names(), *download.NETWORKS, *beside] if bare else beside
    advice = f"Give a study file, a folder of data, or one of {some(builtin.names(), 20)}."
    hint = nearest(path.name, known, otherwise=advice)
    raise InputError(
        Message(
            "unknown_source",
            f"There is no file, folder or built-in network {path}. {hint}",
            source=str(path),
        )
    )
