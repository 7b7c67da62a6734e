"""How to solve a model: the arguments of `solve`, once they have been checked."""

from typing import Any, NamedTuple, Self, cast

import numpy as np
from jax.sharding import Mesh
from jax.typing import DTypeLike
from jaxtyping import Array

from ..errors import InputError, Message, nearest
from ..model.model import Model
from ..values import Devices, default_tol, is_traced

METHODS = ("newton", "averages")


class SolveOptions(NamedTuple):
    """See `solve`. `tol` and `max_steps` may be traced."""

    tol: float
    throw: bool = True
    max_steps: int | None = None
    method: str = "newton"
    devices: Devices = None

    @classmethod
    def checked(cls, model: Model, tol: float | None = None, **others: Any) -> Self:
        """The options for solving `model`, with its default tolerance if none is given."""
        if tol is None:
            tol = default_tol(model.trips.dtype)
        if not is_traced(tol) and not tol > 0:
            words = f"tol is {tol}. Make it a number above zero, such as 1e-10."
            raise InputError(Message("bad_tol", words, tol=tol))
        options = cls(tol, **others)
        if options.method not in METHODS:
            words = f"There is no method '{options.method}'. {nearest(options.method, METHODS)}"
            raise InputError(Message("no_such_method", words, method=options.method))
        return options

    def limits(self, model: Model, default_steps: int) -> tuple[Array, Array]:
        """`tol` and `max_steps` as arrays of fixed types, so that no value compiles anew."""
        max_steps = default_steps if self.max_steps is None else self.max_steps
        return _typed(self.tol, model.trips.dtype), _typed(max_steps, np.int32)


def _typed(number: float, dtype: DTypeLike) -> Array:
    return cast(Array, number if is_traced(number) else np.asarray(number, dtype))


def mesh_of(devices: Devices) -> Mesh | None:
    """The devices as a mesh with one axis, named "shards"."""
    if devices is None:
        return None
    listed = devices.devices if isinstance(devices, Mesh) else devices
    return Mesh(np.ravel(listed), ("shards",))
