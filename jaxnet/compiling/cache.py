"""The disk cache that a command opens, for our `program`s and for all else that JAX compiles.

JAX writes an entry in place and never rewrites one. A command that is killed, or two that write at
once, could then spoil an entry for good. So JAX sees only a draft folder, which starts with links
to the kept entries. When the command ends, what JAX added is renamed into the cache.
"""

import os
import shutil
import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import jax

from . import folders, jax_internals, programs

_ENTRIES = "*-cache"  # the names of JAX's entries, and of ours
_MOST_ENTRIES = 1000
_MOST_BYTES = 2**30
_DRAFT_LIFETIME = 7 * 24 * 3600  # seconds, after which a draft folder's command must have died
_FOLDER_SETTING = "jax_compilation_cache_dir"
_OTHER_SETTINGS = {
    "jax_persistent_cache_min_compile_time_secs": 0.0,  # keep every program, however small
    "jax_persistent_cache_min_entry_size_bytes": -1,
    "jax_persistent_cache_enable_xla_caches": "none",  # they would put the draft's path in the key
}


class CacheSettings(NamedTuple):
    """Where a process keeps what it compiles. A worker process applies those of its caller."""

    programs: Path | None
    jax: Mapping[str, object]

    @classmethod
    def current(cls) -> "CacheSettings":
        names = [_FOLDER_SETTING, *_OTHER_SETTINGS]
        known = {name: getattr(jax.config, name) for name in names if hasattr(jax.config, name)}
        return cls(programs.FOLDER.get(), known)

    def apply(self) -> None:
        programs.FOLDER.set(self.programs)
        for name, value in self.jax.items():
            if hasattr(jax.config, name):
                jax.config.update(name, value)
        jax_internals.reread_cache_settings()


@contextmanager
def compilation_cache() -> Iterator[None]:
    """Keep what is compiled in this context. Without a folder of the user's own, keep nothing."""
    draft = _new_draft()
    if draft is None:
        yield
        return
    folder = draft.parent
    before = CacheSettings.current()
    try:
        linked = _link_entries(folder, draft)
        CacheSettings(folder, {_FOLDER_SETTING: str(draft), **_OTHER_SETTINGS}).apply()
        with _noting_faults() as faulty_programs:
            yield
        with suppress(OSError):  # the disk is full, or another command is tidying it too
            _remove_entries_of(faulty_programs, draft)
            _remove_entries_of(faulty_programs, folder)
            _keep_new_entries(draft, folder, linked)
            _make_room(folder)
    finally:
        before.apply()
        shutil.rmtree(draft, ignore_errors=True)


def _cache_home() -> Path | None:
    """`JAXNET_CACHE`, which may be empty for no cache, or else the user's cache folder."""
    if (given := os.environ.get("JAXNET_CACHE")) is not None:
        return Path(given) if given else None
    from platformdirs import user_cache_path

    return user_cache_path("jaxnet") / "compiled"


def _new_draft() -> Path | None:
    """An empty folder inside the cache for this version of JAX, if there can be one."""
    if (home := _cache_home()) is None:
        return None
    if (folder := folders.claim(home / f"jax-{jax.__version__}")) is None:
        return None
    try:
        return Path(tempfile.mkdtemp(prefix="draft-", dir=folder))
    except OSError:
        return None


def _link_entries(folder: Path, draft: Path) -> set[str]:
    """Show JAX the entries that are kept, and return their names."""
    for entry in folder.glob(_ENTRIES):
        with suppress(OSError):  # another command has just removed it
            try:
                os.link(entry, draft / entry.name)
            except OSError:  # this disk has no hard links
                shutil.copyfile(entry, draft / entry.name)
    return {entry.name for entry in draft.iterdir()}


@contextmanager
def _noting_faults() -> Iterator[set[str]]:
    """Gather the names of the programs that JAX could not read or write, in place of warnings."""
    names: set[str] = set()
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note_or_show(message: Warning | str, *where: Any, **more: Any) -> None:
            if fault := jax_internals.CACHE_FAULT.match(str(message)):
                names.add(fault["program"])
            else:
                show(message, *where, **more)

        warnings.filterwarnings("always", jax_internals.CACHE_FAULT.pattern)
        warnings.showwarning = note_or_show
        yield names


def _keep_new_entries(draft: Path, folder: Path, linked: set[str]) -> None:
    for entry in draft.glob(_ENTRIES):
        if entry.name not in linked:
            entry.replace(folder / entry.name)


def _remove_entries_of(program_names: set[str], folder: Path) -> None:
    for name in program_names:
        for entry in folder.glob(f"{name}-{_ENTRIES}"):
            entry.unlink(missing_ok=True)


def _make_room(folder: Path) -> None:
    """Remove the oldest entries beyond the limits, and the drafts of commands that were killed."""
    status = {entry: entry.stat() for entry in folder.glob(_ENTRIES)}
    newest_first = sorted(status, key=lambda entry: status[entry].st_mtime, reverse=True)
    total_bytes = 0
    for count, entry in enumerate(newest_first, start=1):
        total_bytes += status[entry].st_size
        if count > _MOST_ENTRIES or total_bytes > _MOST_BYTES:
            entry.unlink(missing_ok=True)
    for draft in folder.glob("draft-*"):
        if time.time() - draft.stat().st_mtime > _DRAFT_LIFETIME:
            shutil.rmtree(draft, ignore_errors=True)
