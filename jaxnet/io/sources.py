"""What a source is, and the settings that it stands for.

Every source becomes the settings of a study file, whose `[network]` names the tables to read.
"""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, nearest, some
from . import builtin, download, sheets
from .names import plain
from .reading import Reading, within_limit
from .schema import STUDY, validate

MAX_STUDY_BYTES = 2**24
_STEMS = {
    "links": ("links", "link", "network", "net", "edges"),
    "trips": ("trips", "demand", "od", "matrix"),
    "nodes": ("nodes", "node"),
    "config": ("config",),
}
_SUFFIXES = (*sheets.SUFFIXES, ".tntp", ".omx")

Settings = dict[str, Any]


def read_source(reading: Reading, source: Any, options: Mapping[str, Any]) -> Settings:
    """The settings of a source, with `options` in place of those in its `[network]`."""
    if not isinstance(source, str | os.PathLike):
        return {"network": {"links": source, **options}}
    path = Path(source).expanduser()
    if (path / "study.toml").is_file():
        path /= "study.toml"
    if path.suffix.lower() != ".toml":
        return _complete(reading, {"network": {"source": path, **options}}, None)
    settings = parse_study(reading, path)
    network = settings["network"] = settings.get("network", {}) | options
    if "source" not in network and "links" not in network:
        raise InputError(f"{path}: [network] needs a source, or links and trips. Add them.")
    return _complete(reading, settings, path.parent)


def parse_study(reading: Reading, path: Path) -> Settings:
    text = reading.text(path)
    within_limit(path, len(text), MAX_STUDY_BYTES, "characters")
    try:
        written = tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        hint = "Use straight quotes." if re.search("[“”‘’]", text) else ""
        hint = hint or "Put text in quotes, and use a decimal point and / in paths."
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None
    faults: list[str] = []
    settings = validate(written, STUDY, "", path.parent, faults)
    if faults:
        raise InputError("\n".join(f"{path}: {fault}" for fault in faults))
    return settings


def _complete(reading: Reading, settings: Settings, study_folder: Path | None) -> Settings:
    """Add what `source` supplies. A built-in supplies whole sections, but no study's design."""
    network = settings["network"]
    reading.encoding, reading.decimal = network.get("encoding"), network.get("decimal")
    source = network.get("source")
    absent = source is not None and not _is_data(source)
    bare = absent and source.parent == (study_folder or Path())  # a name, and not a path
    if bare and (name := builtin.find(source.name)):
        base = parse_study(reading, builtin.FOLDER / name / "study.toml")
        generated = builtin.generate(source.name, base["network"] | network)
        if study_folder is not None:
            base.pop("design", None)
        network = base["network"] | generated | network | {"source": source.name}
        return base | settings | {"network": network}
    if stray := [key for key in builtin.OPTIONS if key in network]:
        raise InputError(f"Only a generated network, such as city, takes {some(stray)}.")
    if source is None:
        links = network["links"]
        gmns = isinstance(links, Path) and links.stem.lower() == "link"
        found = _in_folder(reading, links.parent, {"links", "trips", *network}) if gmns else {}
    else:
        found = _files(reading, _public(source, bare) if absent else source, set(network))
    return settings | {"network": found | network}


def _is_data(path: Path) -> bool:
    """A folder of results that shares a network's name does not hide that network."""
    if not path.is_dir():
        return sheets.split_part(path)[0].exists()
    named = builtin.find(path.name) or download.find(path.name)
    return not named or (any(map(_role, path.iterdir())) and not (path / "summary.json").exists())


def _public(path: Path, bare: bool) -> Path:
    if path.is_dir() and not bare:
        return path
    if bare and (name := download.find(path.name)):
        return download.fetch(name)
    beside = [other.name for other in path.parent.glob("*")]
    hint = nearest(path.name, [*builtin.names(), *download.NETWORKS] * bare + beside)
    if not hint.startswith("Did"):
        hint = f"Give a study file, a folder of data, or one of {some(builtin.names(), 20)}."
    raise InputError(f"There is no file, folder or built-in network {path}. {hint}")


def _files(reading: Reading, path: Path, given: set[str]) -> dict[str, Path]:
    """The files of a folder, or those that go with a file of links, but for the roles `given`."""
    if path.is_dir():
        found = _in_folder(reading, path, given)
        if "links" in found or "links" in given:
            return found
        files = sorted(file for file in path.iterdir() if file.is_file())
        if len(books := [file for file in files if file.suffix.lower() in sheets.EXCEL]) != 1:
            raise InputError(
                f"{path} has no file of links, such as links.csv, link.csv or a _net.tntp. It has "
                f"{some(file.name for file in files) or 'no files'}."
            )
        path = books[0]
    file, found = sheets.split_part(path)[0], {"links": path}
    if file.suffix.lower() == ".toml":
        raise InputError(f"source is the study file {path}. Name the network's own files.")
    if file.suffix.lower() in sheets.EXCEL and file.is_file():
        for title in sheets.sheet_names(reading, file):
            for role in (role for role in _STEMS if plain(title) in _STEMS[role]):
                if role != "links" or path == file:
                    found[role] = file.with_name(f"{file.name}#{title}")
    return _in_folder(reading, file.parent, given | set(found), _split(file)[0]) | found


def _split(file: Path) -> tuple[str, str]:
    """A name such as `SiouxFalls_net.tntp.gz` as "siouxfalls" and "net"."""
    prefix, _, last = plain(Path(file.name.lower().removesuffix(".gz")).stem).rpartition("_")
    return prefix, last


def _role(file: Path) -> str | None:
    suffix = Path(file.name.lower().removesuffix(".gz")).suffix
    if suffix not in _SUFFIXES or file.name.startswith((".", "~$")):
        return None
    roles = (role for role, stems in _STEMS.items() if _split(file)[1] in stems)
    return "trips" if suffix == ".omx" else next(roles, None)


def _in_folder(
    reading: Reading, folder: Path, given: set[str], prefix: str = ""
) -> dict[str, Path]:
    found = {}
    for role in (role for role in _STEMS if role not in given):
        files = [file for file in sorted(folder.glob("*")) if _role(file) == role]
        own = [file for file in files if _split(file)[0] == prefix]
        files = own or [file for file in files if not (prefix and _split(file)[0])]
        files = [file for file in files if file.with_suffix("") not in files]  # its own gzip
        if len(files) > 1 and role in ("links", "trips"):
            raise InputError(
                f"{folder} has several files of {role}: {some(file.name for file in files)}. Name "
                + ("one as the source." if role == "links" else "one with trips (--trips).")
            )
        if len(files) == 1:
            found[role] = files[0]
            if role == "trips" and _split(files[0])[0] != prefix:
                reading.notes.append(f"The trips are those in {files[0]}.")
            prefix = _split(files[0])[0] if role == "links" else prefix
    return found
