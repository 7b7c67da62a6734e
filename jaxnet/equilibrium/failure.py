"""Raising from code that may be compiled."""

from typing import Any

import equinox as eqx
import jax

from ..errors import ConvergenceError
from ..values import is_traced


def raise_if(value: Any, failed: Any, message: str) -> Any:
    """`value`, unless `failed`. Compiled code raises through a host callback, when it runs."""
    if is_traced(failed):
        return eqx.error_if(value, jax.lax.stop_gradient(failed), message, on_error="raise")
    if failed:
        raise ConvergenceError(message)
    return value
