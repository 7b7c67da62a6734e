"""The two kinds of data in a model: floats, which JAX traces, and structure, which it does not.

Every leaf of a model is a float array, so `jax.grad` and `jax.vmap` take a model whole. Ids,
topology and route sets are `Structure`: static, on the host, and compared by content, so that a
network read twice compiles once.
"""

import dataclasses
import hashlib
import inspect
import sys
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from functools import cached_property, partial
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jax.typing import DTypeLike
from jaxtyping import Array, PyTree
from numpy.typing import ArrayLike

from .errors import InputError, Message, nearest

T = TypeVar("T")
Numbers: TypeAlias = ArrayLike  # one number, an array or a list of them, or the name of a column
Devices: TypeAlias = Sequence[Any] | Mesh | None  # JAX has no type for a device that mypy can use


class NoContentHash(TypeError):
    """A value is neither plain data nor jaxnet's own, so nothing may be looked up by its hash."""


class Structure:
    """Base of frozen dataclasses (`eq=False`) of host data that can be static fields.

    Two are equal if their contents are. One that has no content hash is equal only to itself.
    """

    @cached_property
    def digest(self) -> bytes:
        """Its `content_hash`, which is worked out once."""
        return _hash_of_fields(self)

    @cached_property
    def _compared_by(self) -> object:
        try:
            return self.digest
        except NoContentHash:
            return object()

    def __hash__(self) -> int:
        return hash(self._compared_by)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._compared_by == other._compared_by

    def __repr__(self) -> str:
        return f"{type(self).__name__}(...)"


def content_hash(value: object) -> bytes:
    """32 bytes that stand for a value's types, structure and contents, in any process.

    A container is hashed from its kind and the hashes of its items. These all have one length, so
    `[1, 12]` cannot be taken for `[11, 2]`, nor `[[1], 2]` for `[[1, 2]]`.

    It takes plain data (numbers, text, arrays, lists, tuples, sets and mappings) and what jaxnet
    itself defines: frozen dataclasses, named tuples, enumerations, classes, module-level
    functions, and `functools.partial`s of those. Code is hashed by its name alone.

    Raises:
        NoContentHash: For anything else, and above all for a user's function or class. What those
            do can depend on any variable that they read, so they must be traced anew.
    """
    if isinstance(value, Structure):
        return value.digest
    if isinstance(value, str):
        return _hash_of_bytes("str", value.encode(errors="surrogatepass"))
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return _hash_of_array(np.asarray(value))
    if value is None or type(value) in (bool, int, float, complex):
        return _hash_of_bytes(type(value).__name__, repr(value).encode())
    if isinstance(value, bytes):
        return _hash_of_bytes("bytes", value)
    if isinstance(value, np.dtype):
        return _hash_of_bytes("dtype", str(value).encode())
    if isinstance(value, Enum):
        return _hash_of_items("member", [type(value), value.name])
    if type(value) is partial:
        return _hash_of_items("partial", [value.func, value.args, value.keywords])
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _hash_of_fields(value)
    if isinstance(value, list | tuple):
        if type(value) in (list, tuple):
            return _hash_of_items(type(value).__name__, value)
        return _hash_of_items("named tuple", [type(value), *value])
    if isinstance(value, Mapping):
        return _hash_of_items("mapping", value.items())
    if isinstance(value, set | frozenset):
        return _hash_of_items("set", sorted(map(content_hash, value)))
    return _hash_of_bytes("definition", _name_in_jaxnet(value).encode())


def _hash_of_bytes(kind: str, content: bytes) -> bytes:
    sha = hashlib.sha256(kind.encode() + b"\0")
    sha.update(content)
    return sha.digest()


def _hash_of_items(kind: str, items: Iterable[object]) -> bytes:
    return _hash_of_bytes(kind, b"".join(map(content_hash, items)))


def _hash_of_fields(instance: Any) -> bytes:
    fields = [field.name for field in dataclasses.fields(instance) if field.compare]
    contents = [getattr(instance, name) for name in fields]
    return _hash_of_items("dataclass", [type(instance), *contents])


def _hash_of_array(array: np.ndarray) -> bytes:
    kind = f"array {array.dtype.type.__name__} {array.dtype.descr} {array.shape}"
    if array.dtype.hasobject:  # ids and the cells of tables, which are only ever labels
        return _hash_of_items(kind, [repr(array.tolist())])
    return _hash_of_bytes(kind, array.tobytes())


def _name_in_jaxnet(definition: object) -> str:
    """The full name of a function or class that stands at the top level of a module of jaxnet."""
    module = getattr(definition, "__module__", None) or ""
    name = getattr(definition, "__qualname__", "")
    if module.partition(".")[0] == __package__:
        # Look the name up, since `functools.wraps` can give it to anybody's function.
        found: Any = getattr(sys.modules.get(module), name, None)
        if found is definition or inspect.unwrap(found) is definition:
            return f"{module}.{name}"
    raise NoContentHash(f"{name or type(definition).__name__} is neither data nor jaxnet's own.")


def default_tol(dtype: DTypeLike) -> float:
    """The default tolerance: as fine as floats of this precision reliably allow."""
    return 1e-10 if dtype == jnp.float64 else 1e-5


def is_traced(tree: PyTree) -> bool:
    """Whether any value in `tree` is being transformed by JAX, and so cannot be inspected."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def on_device(tree: T) -> T:
    """Host arrays as concrete JAX arrays, even when called under `jit`."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(tree)


def floats(
    value: Any,
    name: str,
    shape: tuple[int, ...] | None = None,
    columns: Mapping[str, np.ndarray] | None = None,
) -> Array:
    """`value`, or the column that it names, as a float array broadcast to `shape`.

    It is a copy: on a CPU JAX may share a NumPy array's memory, which its owner could then change.
    """
    if isinstance(value, str):
        if value not in (columns or {}):
            words = (
                f"{name} names the column '{value}', which is missing. "
                f"{nearest(value, columns or {})}"
            )
            raise InputError(Message("names_missing_column", words, name=name, column=value))
        value = (columns or {})[value]
    traced = is_traced(value)
    try:
        array = jnp.asarray(value, float) if traced else np.array(value, float)
    except (TypeError, ValueError) as error:
        words = f"{name} must be numbers: {error}."
        raise InputError(Message("not_numbers", words, name=name)) from None
    if shape is not None:
        try:
            array = jnp.broadcast_to(array, shape) if traced else np.broadcast_to(array, shape)
        except ValueError:
            words = (
                f"{name} has shape {array.shape}, which does not fit {shape}. "
                "Give one number, or one for each."
            )
            raise InputError(
                Message("wrong_shape", words, name=name, shape=array.shape, wanted=shape)
            ) from None
    return array if traced else on_device(rounded(array, jnp.result_type(float)))  # type: ignore


def rounded(values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """In another precision. What is too small for it stays off zero, so that a rule can tell."""
    if values.dtype == dtype:
        return values
    with np.errstate(over="ignore"):
        result = values.astype(dtype)
    lost = (result == 0) & (values != 0)
    return np.where(lost, np.sign(values) * np.finfo(dtype).smallest_subnormal, result).astype(
        dtype
    )


def floats_or_column(value: Any, name: str) -> Any:
    """As `floats`, but a column's name waits until a model supplies the column."""
    return value if isinstance(value, str) else floats(value, name)


def changed(module: T, **fields: Any) -> T:
    """A copy of an immutable module with other fields, skipping its constructor."""
    # Not `copy.copy`: Equinox keeps, for ever, each module that is made and never initialised.
    if not fields.keys() <= vars(module).keys():
        unknown = sorted(fields.keys() - vars(module).keys())
        raise AttributeError(f"{type(module).__name__} has no fields {unknown}.")
    result = object.__new__(type(module))
    vars(result).update(vars(module), **fields)
    return result


def host(array: Any) -> np.ndarray:
    """Results are prepared in NumPy, since each operation in JAX would be compiled first."""
    return np.asarray(array, float)
