"""`jax.jit` whose programs a later command finds without tracing.

JAX keeps compiled programs on disk, but finds one only by tracing it again, which takes longer
than most solves. While `FOLDER` is set, these are kept under a digest of all that they can depend
on: this package's files, the machine, JAX's settings, the static arguments, and the structure and
shapes of the others. Only commands set it, since they run no code but ours.
"""

import hashlib
import io
import os
import pickle
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from ..values import Structure, is_traced

P = ParamSpec("P")
R = TypeVar("R")
Flat = Callable[[list], Any]  # a function of its arguments' leaves
FOLDER: ContextVar[Path | None] = ContextVar("folder", default=None)


def program(*static: int) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Decorate a function of positional arguments, with those numbered `static` hashable."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        jitted = jax.jit(function, static_argnums=static)
        found: dict[tuple, Flat | None] = {}

        @wraps(function)
        def call(*args: Any) -> R:
            if (folder := FOLDER.get()) is None or is_traced(args) or jax.device_count() > 1:
                return jitted(*args)
            fixed = {i: args[i] for i in static}
            leaves, tree = jax.tree.flatten([None if i in fixed else x for i, x in enumerate(args)])

            def flat(leaves: list) -> R:
                given = jax.tree.unflatten(tree, leaves)
                return jitted(*(fixed.get(i, x) for i, x in enumerate(given)))

            key = *fixed.values(), tree, *map(_kind, leaves)
            if key not in found:
                with _as_compiling():
                    found[key] = _kept(folder, function, key, flat, leaves)
            return (found[key] or flat)(leaves)

        return call  # type: ignore[return-value]

    return decorate


def configure(settings: dict[str, object]) -> None:
    """Change the settings of JAX's own cache, which it otherwise reads once."""
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()


@contextmanager
def _as_compiling() -> Iterator[None]:
    """Tell whoever listens to JAX's clock, as a command's progress does."""
    event, began = "/jax/core/compile/kept_program", time.time()
    jax.monitoring.record_scalar(event, began)
    try:
        yield
    finally:
        jax.monitoring.record_event_time_span(event, began, time.time())


def _kind(leaf: Any) -> tuple:
    kind = jax.typeof(leaf)
    return kind.shape, kind.dtype, kind.weak_type


def _kept(folder: Path, function: Callable, key: tuple, flat: Flat, leaves: list) -> Flat | None:
    """`flat` from the disk, or compiled and put there. `None` if it cannot be kept."""
    name = function.__name__
    try:
        path = folder / f"{name}-{_digest(function.__module__, key)}-cache"
    except (pickle.PicklingError, AttributeError, TypeError):  # it holds a closure
        return None
    compiled = None
    if not path.exists() and (compiled := _compiled(flat, leaves)) is None:
        return None
    try:
        if compiled is not None:
            code, _, tree = serialize(compiled)
            like = tree.unflatten([0] * tree.num_leaves)  # a module's bare tree does not unpickle
            path.write_bytes(zlib.compress(pickle.dumps((code, like)), 1))
            return compiled
        code, like = pickle.loads(zlib.decompress(path.read_bytes()))
        return deserialize_and_load(code, *map(jax.tree.structure, (((leaves,), {}), like)))
    except Exception:  # a full disk or a damaged entry, told in the words that JAX has for its own
        warnings.warn(f"Error in the compilation cache entry for '{name}'", stacklevel=1)
        return compiled


def _compiled(flat: Flat, leaves: list) -> jax.stages.Compiled | None:
    lowered = jax.jit(flat).lower(leaves)
    if "custom_call" in lowered.as_text():  # callbacks and LAPACK are set up only by lowering
        return None
    before = jax.config.jax_enable_compilation_cache  # type: ignore[attr-defined]
    configure({"jax_enable_compilation_cache": False})  # what JAX has loaded cannot be saved again
    try:
        return lowered.compile()
    finally:
        configure({"jax_enable_compilation_cache": before})


class _Canonical(pickle.Pickler):
    """Equal values give equal bytes, and a `Structure` stands for its content."""

    def reducer_override(self, thing: object) -> Any:
        return (bytes, (thing.digest,)) if isinstance(thing, Structure) else NotImplemented


def _digest(*key: object) -> str:
    settings = sorted((k, str(v)) for k, v in jax.config.values.items() if "cache" not in k)
    pickler = _Canonical(data := io.BytesIO())
    pickler.fast = True  # no references to earlier objects, which depend on identity
    pickler.dump((key, settings, _installation()))
    return hashlib.sha256(data.getbuffer()).hexdigest()


@cache
def _installation() -> tuple:
    folders, device = os.walk(Path(__file__).parents[1]), jax.devices()[0]
    files = sorted(f"{top}/{n}" for top, _, names in folders for n in names if n.endswith(".py"))
    return (
        [(file, (stat := os.stat(file)).st_size, stat.st_mtime_ns) for file in files],
        (jax.__version__, eqx.__version__, np.__version__, device.client.platform_version),
        (device.device_kind, os.cpu_count(), os.environ.get("XLA_FLAGS")),
        np._core._multiarray_umath.__cpu_features__,  # type: ignore[attr-defined]
    )
