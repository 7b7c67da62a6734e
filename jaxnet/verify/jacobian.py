"""Checking a Jacobian that someone derived by hand."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from ..analysis.metrics import METRICS, metric
from ..errors import InputError, Message, bad_value, nearest
from ..model.model import Model
from ..network.ids import Links
from ..solvers.equilibrium import Equilibrium
from .comparison import NEGLIGIBLE, aligned
from .diagnosis import Evidence, cause_of_error
from .probe import Probe, label, solved_finely

Quantity = Callable[[Equilibrium], Array]

_EVERY_ENTRY = 200  # the most linear solves to spend on the whole Jacobian
_SAMPLES = 4  # random directions, whose products test every entry at once
_SHOWN = 10  # entries in the report
_STEPS = 1e-2 / 4 ** np.arange(6)  # of the Taylor test, as shares of the input's size
_NOISE = 1e-10  # of a quantity solved again, relative to its size
_LEAST_ORDER = 1.5  # halfway between a wrong Jacobian's order of 1 and a right one's of 2
_LINK_COSTS = "link costs"  # a key beside the quantity's name, which never has a space


class Entry(TypedDict):
    """One entry of a Jacobian, named by the user's ids."""

    of: str
    wrt: str
    given: float
    implicit: float
    error: float


@dataclass(frozen=True, repr=False)
class JacobianCheck:
    """What `check_jacobian` found. Print it for a report.

    Attributes:
        passed: Whether the entries agree with the implicit derivative, and predict solved values.
        verdict: The same in words. After a failure it names the worst entry, and the cause if the
            evidence singles one out.
        error: The largest difference from the implicit derivative, over its largest entry.
        order: How fast the Taylor remainder shrinks: 2 for a right Jacobian and 1 for a wrong one.
            It is infinite where only rounding remains, and NaN where the solves failed.
        worst: The entries that differ most, each a dict of `of`, `wrt`, `given`, `implicit` and
            `error`.
    """

    passed: bool
    verdict: Message
    error: float
    order: float
    worst: list[Entry]

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        rows = [
            (x["of"], x["wrt"], f"{x['given']:.9g}", f"{x['implicit']:.9g}", f"{x['error']:.1e}")
            for x in self.worst
        ]
        table = aligned([("of", "with respect to", "given", "implicit", "error"), *rows], (0, 1))
        summary = f"Largest error {self.error:.1e}; Taylor order {self.order:.2f} (2 is right)."
        return "\n".join([self.verdict, summary, "", *table])


def check_jacobian(
    model: Model,
    jacobian: ArrayLike | Callable[[Equilibrium], ArrayLike],
    of: str | Quantity = "flow",
    wrt: str = "toll",
    *,
    links: Links | None = None,
    tol: float = 1e-5,
    start: Equilibrium | None = None,
    seed: int = 0,
) -> JacobianCheck:
    """Compare your Jacobian with the implicit derivative, and test it on equilibria solved anew.

    Args:
        model: Any model, in 64-bit floats.
        jacobian: An array, or a function of the equilibrium that returns one. Its axes are those of
            `of` and then those of `wrt`; each group may be flattened. With no class axis for `wrt`,
            all classes' values move together.
        of: A field of the equilibrium, a metric's name, or a JAX function of the equilibrium.
        wrt: The name of a number that `model.replace` takes.
        links: The links of `wrt` that the Jacobian covers, if not all, as `Network.select` takes.
        tol: The largest error allowed, relative to the largest entry.
        start: An equilibrium to stay near, where there are several.
        seed: Of the random directions.
    """
    if not tol > 0:
        raise InputError(bad_value("tol", tol, "a number above zero, such as 1e-5"))
    eq = solved_finely(model, start)
    name, quantity = _quantity(eq, of)
    probe = Probe(eq, [wrt], lambda eq: {name: quantity(eq), _LINK_COSTS: eq.cost})
    covered = _covered_entries(model, wrt, probe.inputs[wrt].value.shape, links)
    given = _as_array(jacobian(eq) if callable(jacobian) else jacobian)
    true = _TrueJacobian(probe, name, wrt, _columns(given.shape, probe.values[name].shape, covered))
    given = given.reshape(true.shape)

    random = np.random.default_rng(seed)
    rows, implicit = _rows_to_compare(given, true, random)
    scale = true.scale(implicit)
    errors = np.nan_to_num(np.abs(given[rows] - implicit) / scale, nan=np.inf, posinf=np.inf)
    taylor = _taylor_test(given, true, random)

    worst = []
    for position in np.argsort(-errors, axis=None, kind="stable")[:_SHOWN]:
        row, column = divmod(int(position), errors.shape[1])
        entry = Entry(
            of=true.row_label(rows[row]),
            wrt=true.column_label(column),
            given=float(given[rows[row], column]),
            implicit=float(implicit[row, column]),
            error=float(errors[row, column]),
        )
        worst.append(entry)

    agrees = bool(errors.max() <= tol)
    predicts = taylor.predicts(tol)
    among = "" if len(rows) == len(given) else f" in the {len(rows)} rows examined"
    if np.isnan(implicit).any():
        words = "Undecided: the implicit derivative is NaN here, so there is nothing to compare."
        verdict = Message("jacobian_no_reference", words)
    elif agrees:
        verdict = _agreement(among, predicts, taylor)
    else:
        cause = cause_of_error(given, true.evidence(rows, implicit, tol * scale, random))
        verdict = _disagreement(among, errors > tol, worst[0], cause)
    return JacobianCheck(agrees and predicts, verdict, float(errors.max()), taylor.order, worst)


@dataclass(frozen=True)
class _TrueJacobian:
    """The implicit derivative of one quantity, as a matrix that is laid out like the user's.

    Attributes:
        columns: Under each column of the matrix, the flat positions in the input that it moves.
            There are several where all classes' values move together.
    """

    probe: Probe
    of: str
    wrt: str
    columns: np.ndarray

    @property
    def value(self) -> np.ndarray:
        """The quantity at the equilibrium."""
        return np.asarray(self.probe.values[self.of])

    @property
    def shape(self) -> tuple[int, int]:
        return self.value.size, self.columns.shape[1]

    @property
    def input_size(self) -> np.ndarray:
        """By column: how much a large change of the input is."""
        return self.probe.inputs[self.wrt].size.ravel()[self.columns[0]]

    def times(self, direction: np.ndarray) -> np.ndarray:
        """The product with a vector, in forward mode."""
        return np.ravel(self.probe.forward({self.wrt: self._input_change(direction)})[self.of])

    def row(self, row: int) -> np.ndarray:
        """One row, in reverse mode."""
        weight = (np.arange(self.value.size) == row).reshape(self.value.shape)
        gradient = self.probe.reverse(self.of, weight)[self.wrt]
        return gradient.ravel()[self.columns].sum(axis=0)

    def solved_change(self, step: np.ndarray) -> np.ndarray:
        """How the quantity changes when the equilibrium is solved again, a step away."""
        moved = self.probe.moved(self.wrt, self._input_change(step))
        return np.ravel(moved[self.of] - self.value)

    def scale(self, entries: np.ndarray) -> float:
        """What errors are relative to: the largest entry, unless that is negligible."""
        negligible = NEGLIGIBLE * np.abs(self.value).max() / (self.input_size.max() or 1.0)
        return max(np.nan_to_num(np.abs(entries)).max(), negligible) or 1.0

    def evidence(
        self, rows: np.ndarray, entries: np.ndarray, slack: float, random: np.random.Generator
    ) -> Evidence:
        """The rows that were computed, with products in new random directions."""
        directions = random.standard_normal((_SAMPLES, self.shape[1]))
        changes = [self.probe.forward({self.wrt: self._input_change(d)}) for d in directions]
        products = np.stack([np.ravel(change[self.of]) for change in changes])
        cost_changes = None
        if self.wrt == "toll":
            by_entry = np.stack([np.ravel(change[_LINK_COSTS]) for change in changes])
            cost_changes = by_entry[:, self.columns[0]]
        return Evidence(rows, entries, slack, directions, products, cost_changes)

    def row_label(self, row: int) -> str:
        where = label(self.probe.eq.model, self.of, self.value.shape, row)
        return f"{self.of} {where}".strip()

    def column_label(self, column: int) -> str:
        shape = self.probe.inputs[self.wrt].value.shape
        if len(self.columns) > 1:  # the classes move together, so none is named
            shape = shape[1:]
        where = label(self.probe.eq.model, self.wrt, shape, self.columns[0, column])
        return f"{self.wrt} {where}".strip()

    def _input_change(self, by_column: np.ndarray) -> np.ndarray:
        value = self.probe.inputs[self.wrt].value
        change = np.zeros(value.size)
        change[self.columns] = by_column
        return change.reshape(value.shape)


def _quantity(eq: Equilibrium, of: str | Quantity) -> tuple[str, Quantity]:
    """The name of what is differentiated, and the function that gives it."""
    if callable(of):
        return getattr(of, "__name__", "quantity").replace("<lambda>", "quantity"), of
    names = [field.name for field in dataclasses.fields(eq)]
    differentiable = names[names.index("flow") : names.index("gap")]
    fields = [name for name in differentiable if getattr(eq, name) is not None]
    if of in fields:
        return of, lambda eq: getattr(eq, of)
    if of in METRICS:
        return of, metric(of, eq)
    words = f"There is no quantity '{of}'. {nearest(of, [*fields, *METRICS])}"
    raise InputError(Message("unknown_quantity", words, name=of))


def _covered_entries(
    model: Model, wrt: str, shape: tuple[int, ...], links: Links | None
) -> np.ndarray:
    """The flat positions in the input that the Jacobian covers, in the input's shape."""
    entries = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    if links is None:
        return entries
    if shape[-1:] != (model.network.n_links,):
        words = f"{wrt} is not given by link. Leave links out."
        raise InputError(Message("input_not_by_link", words, name=wrt))
    return entries[..., model.network.select(links)]


def _as_array(jacobian: ArrayLike) -> np.ndarray:
    """The user's Jacobian as dense floats. It may come as a sparse matrix."""
    try:
        return np.asarray(jacobian.toarray() if hasattr(jacobian, "toarray") else jacobian, float)
    except (TypeError, ValueError) as error:
        words = f"The Jacobian must be an array of numbers: {error}."
        raise InputError(Message("jacobian_not_numbers", words)) from None


def _columns(
    given_shape: tuple[int, ...], quantity_shape: tuple[int, ...], covered: np.ndarray
) -> np.ndarray:
    """Under each column of a Jacobian of this shape, the entries of the input that it moves."""
    if _has_axes(given_shape, quantity_shape, covered.shape):
        return covered.reshape(1, -1)
    if covered.ndim == 2 and _has_axes(given_shape, quantity_shape, covered.shape[1:]):
        return covered  # it has no axis of classes, so a column moves them all
    wanted = (*quantity_shape, *covered.shape)
    words = (
        f"The Jacobian has shape {given_shape}. Give it shape {wanted}: the axes of the quantity, "
        "then those of the input. Name its links if it covers only some."
    )
    raise InputError(Message("jacobian_wrong_shape", words, shape=given_shape, wanted=wanted))


def _has_axes(shape: tuple[int, ...], first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Whether `shape` is two groups of axes. Each may be flattened, and axes of 1 do not count."""

    def squeezed(axes: tuple[int, ...]) -> list[int]:
        return [length for length in axes if length != 1]

    return any(
        squeezed(shape) == squeezed(leading + trailing)
        for leading in (first, (math.prod(first),))
        for trailing in (second, (math.prod(second),))
    )


def _rows_to_compare(
    given: np.ndarray, true: _TrueJacobian, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Positions of rows, and the true rows there: all, or those that look worst in a large one."""
    n_rows, n_columns = true.shape
    rows = np.arange(n_rows)
    if n_columns <= min(n_rows, _EVERY_ENTRY):
        return rows, np.stack([true.times(unit) for unit in np.eye(n_columns)], axis=1)
    if n_rows > _EVERY_ENTRY:
        directions = random.standard_normal((_SAMPLES, n_columns))
        products = np.stack([true.times(direction) for direction in directions])
        row_errors = np.nan_to_num(np.abs(directions @ given.T - products), nan=np.inf).max(axis=0)
        worst_rows = np.argsort(-row_errors)[: 2 * _SHOWN]
        largest_rows = np.abs(products).argmax(axis=1)  # which set the scale of the errors
        rows = np.union1d(worst_rows, largest_rows)
    return rows, np.stack([true.row(row) for row in rows.tolist()])


class _Taylor(NamedTuple):
    """How well a Jacobian predicts equilibria that are solved anew, at the smallest clear step.

    Attributes:
        order: Of the remainder in the step. It is NaN where the solves failed.
        remainder: As a share of the change that was to be predicted.
    """

    order: float
    remainder: float

    def predicts(self, tol: float) -> bool:
        """A Jacobian that is only as exact as `tol` has order 1, but leaves little remainder."""
        return bool(self.order > _LEAST_ORDER or self.remainder <= 10 * tol)


def _taylor_test(given: np.ndarray, true: _TrueJacobian, random: np.random.Generator) -> _Taylor:
    direction = true.input_size * random.uniform(-1, 1, true.shape[1])
    changes = np.stack([true.solved_change(step * direction) for step in _STEPS])
    remainders = np.abs(changes - np.outer(_STEPS, given @ direction)).max(axis=1)
    if np.isfinite(remainders).sum() < 2:
        return _Taylor(order=np.nan, remainder=np.inf)
    noise = _NOISE * np.abs(true.value).max()
    clear_of_noise = np.flatnonzero(remainders > noise)
    if len(clear_of_noise) < 2:
        return _Taylor(order=np.inf, remainder=0.0)
    coarse, fine = clear_of_noise[-2:]
    order = np.log(remainders[coarse] / remainders[fine]) / np.log(_STEPS[coarse] / _STEPS[fine])
    share = remainders[fine] / max(np.abs(changes[fine]).max(), noise)
    return _Taylor(float(order), float(share))


def _agreement(among: str, predicts: bool, taylor: _Taylor) -> Message:
    """The verdict where no entry differs from the implicit derivative."""
    agrees = f"the Jacobian agrees with the implicit derivative{among}"
    if predicts:
        return Message("jacobian_passed", f"Passed: {agrees} and with new solves.")
    if np.isnan(taylor.order):
        words = f"Undecided: {agrees}, but the new solves that would test it gave no result."
        return Message("jacobian_solves_failed", words)
    words = (
        f"Undecided: {agrees}, but not with new solves. That can happen at a kink, so check at "
        "slightly other values."
    )
    return Message("jacobian_does_not_predict", words, order=taylor.order)


def _disagreement(among: str, is_wrong: np.ndarray, worst: Entry, cause: Message | None) -> Message:
    """The verdict where some entries differ from the implicit derivative."""
    n_wrong = int(is_wrong.sum())
    verb, which = ("differs", "It") if n_wrong == 1 else ("differ", "The worst")
    words = (
        f"FAILED: {n_wrong:,} of {is_wrong.size:,} entries{among} {verb}. {which} is that of "
        f"{worst['of']} with respect to {worst['wrt']}, given as {worst['given']:.9g} where the "
        f"implicit derivative is {worst['implicit']:.9g}."
    )
    return Message(
        "jacobian_differs",
        f"{words} {cause}" if cause else words,
        wrong=n_wrong,
        compared=is_wrong.size,
        worst=worst,
        cause=cause,
    )
