"""A folder of results: written whole or not at all, and never over an input."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from ...errors import InputError, Message, some

SUMMARY = "summary.json"
FORMAT = 2  # format 1 kept no route set, rebates or closed links
_OUR_LINKS = b"link,from,to,flow,time,"


def check_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Raise unless files of these `names` may be written. It creates nothing."""
    remedy = "Choose another folder (--out)."
    try:
        present = [folder / name for name in names if (folder / name).exists()]
        if taken := [path for path in present if _is_input(path, inputs) or _is_network(path)]:
            words = f"The results would overwrite the input {some(taken)}. {remedy}"
            raise InputError(Message("would_overwrite_input", words, files=list(map(str, taken))))
        if folders := [path for path in present if path.is_dir()]:
            words = f"{some(folders)} is a folder, where a file is to go. {remedy}"
            raise InputError(Message("folder_in_the_way", words, folders=list(map(str, folders))))
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            words = f"{existing} is a file, not a folder. {remedy}"
            raise InputError(Message("file_in_the_way", words, file=str(existing)))
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        words = f"{folder} cannot be written to ({error.strerror}). {remedy}"
        raise InputError(Message("folder_not_writable", words, folder=str(folder))) from None


def write_folder(
    folder: Path, writers: Mapping[str, Callable[[Path], object]], inputs: Iterable[Path] = ()
) -> list[Path]:
    """Have each writer make its file, then put all in the place of the folder's earlier results."""
    inputs = list(inputs)
    check_folder(folder, writers, inputs)
    stale = [name for name in _earlier(folder) if not _is_input(folder / name, inputs)]
    new = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        try:
            for name, write in writers.items():
                write(stage / name)
            _swap(stage, folder, [*writers], stale)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        words = (
            f"The results could not be written to {folder} ({error.strerror or error}). Close any "
            "program that has them open, make room, or choose another folder (--out)."
        )
        raise InputError(Message("results_not_written", words, folder=str(folder))) from None
    finally:
        if new:
            with suppress(OSError):
                folder.rmdir()  # only if the writing failed, and left it empty
    return [folder / name for name in writers]


def _swap(stage: Path, folder: Path, names: list[str], stale: list[str]) -> None:
    """The summary goes first and comes last, so a folder that has one is whole."""
    old = stage / "old"
    old.mkdir()
    leaving = sorted({*names, *stale}, key=SUMMARY.__ne__)
    moves = [(folder / name, old / name) for name in leaving if os.path.lexists(folder / name)]
    moves += [(stage / name, folder / name) for name in sorted(names, key=SUMMARY.__eq__)]
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                os.replace(target, source)
        raise


def _earlier(folder: Path) -> list[str]:
    """The files that the folder's summary lists as its own."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / SUMMARY).read_bytes())["files"]
        return [path.name for path in folder.iterdir() if path.name in listed and path.is_file()]
    return []


def _is_input(path: Path, inputs: Iterable[Path]) -> bool:
    return any(given.exists() and path.samefile(given) for given in inputs)


def _is_network(path: Path) -> bool:
    """Whether this is someone's table of links, though perhaps not one that was just read."""
    if path.name != "links.csv" or not path.is_file() or path.with_name(SUMMARY).exists():
        return False
    with open(path, "rb") as file:
        return file.read(len(_OUR_LINKS)) != _OUR_LINKS
