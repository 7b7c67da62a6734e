"""What a failed solve is told, and how to raise that from code that may be compiled."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax.typing import ArrayLike

from ..errors import ConvergenceError, Message
from ..model.closures import LACKS_ROUTES
from ..values import is_traced
from .status import Status

T = TypeVar("T")

_WORDS = {
    Status.CONVERGED: "The equilibrium converged.",
    Status.STALLED: "The equilibrium did not converge.",
    Status.INVALID: (
        "The model holds a number that cannot be, such as NaN or a negative capacity, so the "
        "equilibrium did not converge."
    ),
    Status.NEGATIVE_CYCLE: (
        "Subsidies make the cost of a cycle of links negative, so no route is the cheapest. "
        "Reduce them."
    ),
    Status.OVER_CAPACITY: (
        "The capacities cannot carry the demand. Add capacity, or let demand respond to prices."
    ),
    Status.NO_ROUTE: (
        "No route joins a pair that has trips, because every way between them is closed. Open a "
        "link, or set those trips to zero."
    ),
    Status.LACKS_ROUTES: LACKS_ROUTES,
    Status.UNSETTLED: "The route set did not settle. Allow a larger route_tol.",
}


def status_message(status: Status) -> Message:
    """All that can be said from the status alone."""
    return Message(status.name.lower(), _WORDS[status])


def stalled_message(gap: float, steps: int, tol: float, advice: str) -> Message:
    """For a solve that stopped short, and for which no other cause was found."""
    words = (
        f"The equilibrium did not converge: it stopped at a gap of {gap:.2g} after {steps} steps, "
        f"short of {tol:.2g}. {advice}"
    )
    return Message("not_converged", words, gap=gap, steps=steps, tol=tol)


def known(flag: ArrayLike) -> bool | None:
    """The flag's value, or `None` under `jit` or `vmap`."""
    try:
        return bool(flag)
    except jax.errors.ConcretizationTypeError:
        return None


def without_derivatives(tree: T) -> T:
    """The same values as constants. Under `grad` alone they can then be inspected."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, tree)


def raise_for_status(value: T, status: ArrayLike) -> T:
    """`value`, unless the status is a failure. It is for compiled code, which knows no more."""

    def message(number: int) -> Message:
        said = status_message(Status(number))
        return Message(said.code, f"{said} Solve the model outside jit for details.")

    return raise_nth(value, status != Status.CONVERGED.value, status, len(Status), message)


def raise_nth(
    value: T, failed: ArrayLike, n: ArrayLike, count: int, message: Callable[[int], Message]
) -> T:
    """`value`, unless `failed`: then raise the `n`th of `count` messages.

    Compiled code raises through a host callback, when it runs.
    """
    if known(failed) is None:
        messages = _LazyMessages(count, message)
        return eqx.branched_error_if(value, failed, n, messages, on_error="raise")
    if failed:
        raise ConvergenceError(message(int(n)))  # type: ignore[arg-type]
    return value


class _LazyMessages(Sequence):
    """Messages that are written only when one is needed, since there may be one for each pair."""

    def __init__(self, count: int, message: Callable[[int], Message]) -> None:
        self._numbers = range(count)
        self._message = message

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Message:
        return self._message(self._numbers[index])
