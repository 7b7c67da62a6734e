"""Compiled programs, kept between commands.

JAX writes an entry in place and never rewrites one, so a command that is killed, or two that write
at once, could spoil it for good. Here JAX sees only a private folder of links to the shared
entries. What it adds there is renamed into the shared folder once it is whole.
"""

import os
import re
import shutil
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax

from .programs import FOLDER, configure

_MOST_ENTRIES = 1000
_MOST_BYTES = 2**30
_ABANDONED = 7 * 24 * 3600  # seconds after which a private folder has lost its command


def cache_folder() -> Path | None:
    """`JAXNET_CACHE`, which may be empty for no cache, or else the user's cache folder."""
    if (given := os.environ.get("JAXNET_CACHE")) is not None:
        return Path(given) if given else None
    from platformdirs import user_cache_path

    return user_cache_path("jaxnet") / "compiled"


@contextmanager
def compilation_cache() -> Iterator[None]:
    """Where no folder can be written, commands compile each time."""
    private = None
    with suppress(OSError):
        if (folder := cache_folder()) is not None:
            (shared := folder / f"jax-{jax.__version__}").mkdir(parents=True, exist_ok=True)
            private = Path(tempfile.mkdtemp(prefix="run-", dir=shared))
    if private is None:
        yield
        return
    settings = {
        "jax_compilation_cache_dir": str(private),
        "jax_persistent_cache_min_compile_time_secs": 0.0,
        "jax_persistent_cache_min_entry_size_bytes": -1,
        "jax_persistent_cache_enable_xla_caches": "none",  # they would put the path in the key
    }
    before = {name: getattr(jax.config, name) for name in settings}
    token = FOLDER.set(private)
    try:
        lent = _lend(shared, private)
        configure(settings)
        with _noting_faults() as faults:
            yield
        if faults:
            _discard(shared, faults)
        else:
            _keep(private, shared, lent)
    finally:
        FOLDER.reset(token)
        configure(before)
        shutil.rmtree(private, ignore_errors=True)


@contextmanager
def _noting_faults() -> Iterator[list[str]]:
    """Gather JAX's warnings that it could not read or write an entry, as on a full disk."""
    faults: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, *where: Any, **more: Any) -> None:
            if found := re.search(r"compilation cache entry for '(.*?)'", str(message)):
                faults.append(found[1])
            else:
                show(message, *where, **more)

        warnings.filterwarnings("always", ".*compilation cache entry")
        warnings.showwarning = note
        yield faults


def _lend(shared: Path, private: Path) -> set[str]:
    for entry in shared.glob("*-cache"):
        with suppress(OSError):  # another command has just removed it
            try:
                os.link(entry, private / entry.name)
            except OSError:  # this disk has no hard links
                shutil.copyfile(entry, private / entry.name)
    return {entry.name for entry in private.iterdir()}


def _discard(shared: Path, programs: list[str]) -> None:
    for entry in shared.glob("*-cache"):
        if entry.name.startswith(tuple(f"{program}-" for program in programs)):
            with suppress(OSError):
                entry.unlink()


def _keep(private: Path, shared: Path, lent: set[str]) -> None:
    """Share the new entries, and make room for them by removing the oldest."""
    with suppress(OSError):
        if not (new := [entry for entry in private.glob("*-cache") if entry.name not in lent]):
            return
        for entry in new:
            os.replace(entry, shared / entry.name)
        found, size = {entry: entry.stat() for entry in shared.glob("*-cache")}, 0
        for rank, entry in enumerate(sorted(found, key=lambda entry: -found[entry].st_mtime)):
            size += found[entry].st_size
            if rank >= _MOST_ENTRIES or size > _MOST_BYTES:
                entry.unlink(missing_ok=True)
        for other in shared.glob("run-*"):
            if time.time() - other.stat().st_mtime > _ABANDONED:
                shutil.rmtree(other, ignore_errors=True)
