"""Which file of a folder, workbook or database holds the links, the trips and the rest."""

from pathlib import Path

from ..errors import InputError, Message, some
from .foreign import refuse_foreign
from .reading import Reading
from .tables import gis, sheets
from .tables.names import plain

_STEMS = {
    "links": ("links", "link", "network", "net", "edges"),
    "trips": ("trips", "demand", "od", "matrix"),
    "nodes": ("nodes", "node"),
    "turns": ("turns", "turn", "movement", "movements", "turn_penalties", "turn_restrictions"),
    "config": ("config",),
}
_SUFFIXES = (*sheets.SUFFIXES, ".tntp", ".omx", ".pen", *gis.SUFFIXES)
_CONTAINERS = (*sheets.EXCEL, *gis.DATABASES)


def files_of(reading: Reading, path: Path, given: set[str]) -> dict[str, Path]:
    """The files of a folder, or those that go with a file of links, but for the roles `given`."""
    if path.is_dir():
        found = in_folder(reading, path, given)
        if "links" in given or ("links" in found and not _is_database(found["links"])):
            return found
        path = found.get("links") or _only_container(path)
    file, found = sheets.split_part(path)[0], {"links": path}
    if file.suffix.lower() == ".toml":
        raise InputError(
            Message(
                "source_is_a_study",
                f"source is the study file {path}. Name the network's own files.",
                file=str(path),
            )
        )
    if file.suffix.lower() in _CONTAINERS and file.is_file():
        parts = gis.layer_names if _is_database(file) else sheets.sheet_names
        for title in parts(reading, file):
            for role in (role for role in _STEMS if plain(title) in _STEMS[role]):
                if role != "links" or path == file:
                    found[role] = file.with_name(f"{file.name}#{title}")
    found = in_folder(reading, file.parent, given | set(found), _prefix(file)) | found
    if _is_database(file) and "trips" not in given | set(found):
        found |= _project_trips(reading, file.parent / "matrices")
    return found


def _is_database(file: Path) -> bool:
    return file.suffix.lower() in gis.DATABASES


def _only_container(folder: Path) -> Path:
    files = sorted(file for file in folder.iterdir() if file.is_file())
    books = [file for file in files if file.name == "project_database.sqlite"]  # AequilibraE's
    for suffixes in (sheets.EXCEL, gis.DATABASES):
        books = books or [file for file in files if file.suffix.lower() in suffixes]
    if len(books) != 1:
        refuse_foreign(files)
        raise InputError(
            Message(
                "no_links_file",
                f"{folder} has no file of links, such as links.csv, link.csv or a _net.tntp. It "
                f"has {some(file.name for file in files) or 'no files'}.",
                folder=str(folder),
            )
        )
    return books[0]


def _project_trips(reading: Reading, folder: Path) -> dict[str, Path]:
    """AequilibraE keeps its trips in one folder with its skims."""
    files = [file for file in sorted(folder.glob("*.omx")) if "skim" not in file.name.lower()]
    files = [file for file in files if plain(file.stem) in _STEMS["trips"]] or files
    if len(files) > 1:
        raise InputError(_several(folder, "trips", files))
    reading.notes += [f"The trips are those in {file}." for file in files]
    return {"trips": files[0]} if files else {}


def _several(folder: Path, role: str, files: list[Path]) -> Message:
    remedy = "as the source" if role == "links" else f"with {role} (--{role})"
    names = some(file.name for file in files)
    words = f"{folder} has several files of {role}: {names}. Name one {remedy}."
    return Message("several_files", words, folder=str(folder), role=role)


def _split(file: Path) -> tuple[str, str]:
    """A name such as `SiouxFalls_net.tntp.gz` as "siouxfalls" and "net"."""
    stem = plain(Path(file.name.lower().removesuffix(".gz")).stem)
    prefix, _, last = stem.rpartition("_")
    if prefix.rpartition("_")[2] == "turn" and last in ("penalties", "restrictions"):
        return prefix.rpartition("_")[0], f"turn_{last}"
    return prefix, last


def _prefix(file: Path) -> str:
    return _split(file)[0]


def _suffix(file: Path) -> str:
    return Path(file.name.lower().removesuffix(".gz")).suffix


def role_of(file: Path) -> str | None:
    if _suffix(file) not in _SUFFIXES or file.name.startswith((".", "~$")):
        return None
    roles = (role for role, stems in _STEMS.items() if _split(file)[1] in stems)
    role = {".omx": "trips", ".pen": "turns"}.get(_suffix(file)) or next(roles, None)
    return None if role == "config" and _suffix(file) in gis.SUFFIXES else role


def _plainest(files: list[Path]) -> list[Path]:
    """A table comes before its own gzip and its copy for a GIS, and a shapefile before its .dbf."""
    files = [file for file in files if file.with_suffix("") not in files]
    rank = {f: gis.SUFFIXES.index(_suffix(f)) if _suffix(f) in gis.SUFFIXES else -1 for f in files}
    return [file for file in files if rank[file] == min(rank.values())]


def in_folder(reading: Reading, folder: Path, given: set[str], prefix: str = "") -> dict[str, Path]:
    """A file for each role but those `given`. A `prefix` is the "siouxfalls" of their names."""
    found = {}
    roles = {file: role_of(file) for file in sorted(folder.glob("*"))}
    for role in _STEMS:
        if role in given:
            continue
        files = _plainest(_of_one_network([file for file in roles if roles[file] == role], prefix))
        if len(files) > 1 and role in ("links", "trips", "turns"):
            raise InputError(_several(folder, role, files))
        if len(files) != 1:
            continue
        found[role] = file = files[0]
        if role == "links":
            prefix = _prefix(file)
        elif role == "trips" and _prefix(file) != prefix:
            reading.notes.append(f"The trips are those in {file}.")
    return found


def _of_one_network(files: list[Path], prefix: str) -> list[Path]:
    """Those with the prefix. Failing that, those that cannot be another network's."""
    if own := [file for file in files if _prefix(file) == prefix]:
        return own
    return [file for file in files if not _prefix(file)] if prefix else files


def tables_in(folder: Path) -> dict[str, Path]:
    """Every file that could hold a table, by its plain name."""
    files = (file for file in sorted(folder.glob("*")) if _suffix(file) in _SUFFIXES)
    return {plain(f.name.split(".")[0]): f for f in files if not f.name.startswith((".", "~$"))}


def beside(reading: Reading, links: object) -> dict[str, Path]:
    """The tables in the links' folder, workbook or database, by their plain names."""
    if not isinstance(links, Path):
        return {}
    file = sheets.split_part(links)[0]
    files = [f for f in sorted(file.parent.glob("*")) if _suffix(f) in (*_SUFFIXES, ".yml")]
    found = {plain(f.name.split(".")[0]): f for f in reversed(files) if _suffix(f) == ".geojson"}
    found |= {plain(f.stem): f for f in files if _suffix(f) in (".csv", ".parquet", ".pen")}
    found |= {f.name.lower(): f for f in files if _suffix(f) == ".yml"}
    if file.suffix.lower() in _CONTAINERS:
        layers = (gis.layer_names if _is_database(file) else sheets.sheet_names)(reading, file)
        found |= {plain(layer): file.with_name(f"{file.name}#{layer}") for layer in layers}
    return found
