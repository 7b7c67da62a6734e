"""A `jax.jit` whose programs a later command finds without tracing.

JAX keeps compiled programs on disk, but finds one only by tracing it again, which takes longer
than most solves. These programs are instead kept under a hash of all that they can depend on: the
function, its static arguments, the structure and shapes of the others, JAX's settings, and the
installation. A user's function or class has no such hash, so whatever holds one is always traced.
"""

import importlib.metadata
import inspect
import os
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax.stages import Compiled

from ..values import content_hash, is_traced
from . import jax_internals
from .clock import counted_as_compiling

P = ParamSpec("P")
R = TypeVar("R")

# Where programs are kept. Only commands set it, through `cache.compilation_cache`.
FOLDER: ContextVar[Path | None] = ContextVar("folder", default=None)

# The libraries whose code or constants can end up in a program, and what else steers XLA.
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "optax")
_ENVIRONMENT = ("XLA_FLAGS", "LIBTPU_INIT_ARGS")
_COMPRESSION = 1  # zlib's quickest level. Its checksum is what shows up a damaged file


def program(*, static: tuple[str, ...] = ()) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`jax.jit` for a module-level function of positional arguments.

    Args:
        static: The names of the static arguments. The program is kept on disk only if they, and
            the static fields of the other arguments, have a `values.content_hash`.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        names = list(inspect.signature(function).parameters)
        positions = tuple(names.index(name) for name in static)
        jitted = jax.jit(function, static_argnums=positions)
        in_memory: dict[_Signature, Compiled | None] = {}

        @wraps(function)
        def call(*arguments: Any) -> R:
            folder = FOLDER.get()
            if folder is None or is_traced(arguments) or jax.device_count() > 1:
                return jitted(*arguments)
            signature, leaves = _Signature.split(arguments, positions)
            if signature not in in_memory:
                with counted_as_compiling():
                    in_memory[signature] = _find(folder, function, jitted, signature, leaves)
            compiled = in_memory[signature]
            return jitted(*arguments) if compiled is None else compiled(*leaves)

        return call  # type: ignore[return-value]

    return decorate


@dataclass(frozen=True)
class _ArrayType:
    shape: tuple[int, ...]
    dtype: np.dtype
    weak_type: bool


@dataclass(frozen=True)
class _Signature:
    """All that tracing sees of the arguments of a call."""

    static: tuple[tuple[int, object], ...]  # each with its position
    tree: Any  # the structure of the arguments, with `None` in the place of the static ones
    arrays: tuple[_ArrayType, ...]

    @classmethod
    def split(cls, arguments: tuple, static: tuple[int, ...]) -> tuple["_Signature", list]:
        """The signature of a call, and the arrays that are passed in it."""
        traced = [None if i in static else argument for i, argument in enumerate(arguments)]
        leaves, tree = jax.tree.flatten(traced)
        types = map(jax.typeof, leaves)
        arrays = tuple(_ArrayType(each.shape, each.dtype, each.weak_type) for each in types)
        return cls(tuple((i, arguments[i]) for i in static), tree, arrays), leaves

    def arguments(self, leaves: tuple) -> list:
        """The arguments of the call, with these leaves in the place of its arrays."""
        arguments = jax.tree.unflatten(self.tree, leaves)
        for position, value in self.static:
            arguments[position] = value
        return arguments


def _find(
    folder: Path, function: Callable, jitted: Callable, signature: _Signature, leaves: list
) -> Compiled | None:
    """The program, from the disk or else compiled and put there. `None` leaves it to `jax.jit`."""
    try:
        arguments = signature.arguments(signature.arrays)
        settings = jax_internals.compiler_settings()
        key = content_hash((function, arguments, settings, _installation()))
    except Exception:  # the call holds a user's code, or JAX no longer tells its settings
        return None
    path = folder / f"{function.__name__}-{key.hex()}-cache"
    with suppress(Exception):  # it is not there, or is damaged and will now be replaced
        return jax_internals.deserialise(zlib.decompress(path.read_bytes()), tuple(leaves))

    def of_leaves(*leaves: jax.Array) -> object:
        return jitted(*signature.arguments(leaves))

    of_leaves.__name__ = function.__name__  # for JAX's logs, and the files of its own cache
    lowered = jax.jit(of_leaves).lower(*leaves)
    compiled = None
    with suppress(Exception):  # the disk is full, or JAX no longer serialises in this way
        if jax_internals.stands_alone(lowered):
            compiled = jax_internals.compile_afresh(lowered)
            _write_whole(path, zlib.compress(jax_internals.serialise(compiled), _COMPRESSION))
    return compiled or lowered.compile()


def _write_whole(path: Path, data: bytes) -> None:
    """Write a file so that no reader ever sees a part of it."""
    with tempfile.TemporaryDirectory(prefix="draft-", dir=path.parent) as drafts:
        draft = Path(drafts, "program")
        draft.write_bytes(data)
        draft.replace(path)


@cache
def _installation() -> dict[str, object]:
    """The code and the machine that programs are compiled with, and for."""
    import llvmlite.binding as llvm  # numba's, and slow to import

    package = Path(__file__).parents[1]
    return {
        "sources": content_hash([file.read_bytes() for file in sorted(package.rglob("*.py"))]),
        "python": sys.version,
        "libraries": {name: importlib.metadata.version(name) for name in _LIBRARIES},
        "environment": {name: os.environ.get(name) for name in _ENVIRONMENT},
        "device": jax.devices()[0].device_kind,
        "processor": (llvm.get_process_triple(), llvm.get_host_cpu_name()),
        "instructions": llvm.get_host_cpu_features().flatten(),
        "cores": os.cpu_count(),
    }
