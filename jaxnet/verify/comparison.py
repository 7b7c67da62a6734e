"""The outcome of checking a model's derivatives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from ..errors import Message

CLOSED_FORM_TOL = 1e-7
DIFFERENCE_TOL = 1e-4
NEGLIGIBLE = 1e-4  # a derivative counts as zero below this share of its quantity over its input
UNKNOWN = 1e300  # the error where a value is NaN
_LISTED = 200  # values of one table; a larger one lists the worst in each direction
_WELL_BELOW = 1 / 4  # how much smaller one error must be than another to be told from it


class Check(TypedDict):
    """One derivative, computed in each way. A value that was not computed, or is NaN, is `None`."""

    of: str
    entry: str | None
    wrt: str
    direction: str
    closed_form: float | None
    implicit: float | None
    finite_difference: float | None
    closed_form_error: float | None
    finite_difference_error: float | None
    closed_form_with_shares: NotRequired[float | None]
    kink: bool
    passed: bool


class Slopes(NamedTuple):
    """The two one-sided finite differences of a quantity at one step, by entry."""

    forward: np.ndarray
    backward: np.ndarray

    @property
    def central(self) -> np.ndarray:
        return (self.forward + self.backward) / 2


@dataclass
class Comparison:
    """One quantity's derivatives with respect to one input. Tables are direction by entry.

    Attributes:
        directions: Their names.
        entry: Gives the name of an entry of the quantity, from its flat position.
        weights: What makes errors relative. They are zero on entries that are not compared.
        paper: The closed form with shares for `∂S/∂c`, as Connors et al. take it.
        difference: Central differences, which are filled in one direction at a time.
        kink: By direction: whether a disagreement there is put down to a kink.
    """

    of: str
    wrt: str
    directions: list[str]
    entry: Callable[[int], str]
    weights: np.ndarray
    implicit: np.ndarray
    closed_form: np.ndarray | None
    paper: np.ndarray | None

    def __post_init__(self) -> None:
        self.weights = np.broadcast_to(self.weights, self.implicit.shape)
        self.difference = np.full(self.implicit.shape, np.nan)
        self.kink = np.zeros(len(self.implicit), bool)

    def keep_closest(self, row: int, steps: list[Slopes]) -> float:
        """Keep the central difference that is closest to the derivative, and give its error."""
        errors = [self.errors(step.central, row).max() for step in steps]
        self.difference[row] = steps[np.argmin(errors)].central
        return min(errors)

    def differences_are_steady(self, row: int, steps: list[Slopes]) -> bool:
        """Whether the finest differences agree among themselves better than with the derivative.

        At a kink the two sides differ, and at a jump the slopes grow as the step shrinks. A step
        whose solves failed shows neither, so it is passed over.
        """
        solved = [step for step in steps if np.isfinite(step.central).all()]
        fine = solved[-1]
        coarse = solved[-2] if len(solved) > 1 else fine
        weights = self.weights[row]
        errors = self.errors(fine.central, row)
        worst = np.argmax(errors)
        between_sides = np.abs(fine.forward - fine.backward) * weights
        between_steps = np.abs(fine.central - coarse.central) * weights
        slope = abs(fine.central[worst]) * weights[worst]
        if between_steps[worst] >= _WELL_BELOW * (slope + DIFFERENCE_TOL):
            return False
        return max(between_sides.max(), between_steps.max()) < _WELL_BELOW * errors[worst]

    def errors(self, other: np.ndarray, row: int | slice = slice(None)) -> np.ndarray:
        """The relative distances of a table, or of one row, from the implicit derivative."""
        return np.nan_to_num(np.abs(other - self.implicit[row]) * self.weights[row], nan=UNKNOWN)

    @property
    def compared(self) -> np.ndarray:
        """By direction and entry: whether the derivative there was put to the test."""
        return (self.weights > 0) & ~self.kink[:, None]

    @property
    def agree(self) -> np.ndarray:
        """By direction and entry."""
        return self.excess() <= 1

    @property
    def passed(self) -> bool:
        return bool((self.agree | self.kink[:, None]).all())

    def excess(self) -> np.ndarray:
        """By direction and entry: the larger error, as a multiple of its tolerance."""
        excess = self.errors(self.difference) / DIFFERENCE_TOL
        if self.closed_form is None:
            return excess
        return np.maximum(excess, self.errors(self.closed_form) / CLOSED_FORM_TOL)

    def checks(self) -> Iterator[Check]:
        """Every value compared, or of a large table the worst in each direction."""
        if self.implicit.size <= _LISTED:
            listed = np.argwhere(self.weights > 0).tolist()
        else:
            listed = [[row, entry] for row, entry in enumerate(self.excess().argmax(axis=1))]
        agree = self.agree
        difference_errors = self.errors(self.difference)
        closed_form_errors = None if self.closed_form is None else self.errors(self.closed_form)
        for row, entry in listed:
            check = Check(
                of=self.of,
                entry=self.entry(entry) or None,
                wrt=self.wrt,
                direction=self.directions[row],
                closed_form=_number(self.closed_form, row, entry),
                implicit=_number(self.implicit, row, entry),
                finite_difference=_number(self.difference, row, entry),
                closed_form_error=_number(closed_form_errors, row, entry),
                finite_difference_error=_number(difference_errors, row, entry),
                kink=bool(self.kink[row]),
                passed=bool(agree[row, entry] or self.kink[row]),
            )
            if self.paper is not None:
                check["closed_form_with_shares"] = _number(self.paper, row, entry)
            yield check


@dataclass(frozen=True, repr=False)
class Verification:
    """What `check_derivatives` found. Print it for a table.

    Attributes:
        passed: Whether all agree, wherever the derivative exists.
        verdict: The same in words, which say what was compared or what failed.
        checks: A dict for each value compared, ready for JSON. Of a large array it holds the entry
            that agrees least in each direction.
        notes: Which closed forms were used, and what was left out.
    """

    _comparisons: list[Comparison]
    notes: list[str]

    @property
    def passed(self) -> bool:
        return all(each.passed for each in self._comparisons)

    @property
    def verdict(self) -> Message:
        return _success(self._comparisons) if self.passed else _failure(self._comparisons)

    @cached_property
    def checks(self) -> list[Check]:
        return [check for each in self._comparisons for check in each.checks()]

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        head = ("derivative", "closed form", "implicit", "difference", "errors", "", "", "shown")
        table = aligned([head, *map(_row, self._comparisons)], left=(0, 6, 7))
        remarks = [*_on_shares(self._comparisons), *_on_kinks(self._comparisons)]
        return "\n".join([*table, "", *self.notes, *remarks, self.verdict])


def _success(comparisons: list[Comparison]) -> Message:
    """The verdict where nothing failed. It claims no more than was compared."""
    tested = [each for each in comparisons if each.compared.any()]
    if not tested:
        return Message("nothing_verified", "Nothing was verified: no derivative could be compared.")
    has_closed_forms = all(each.closed_form is not None for each in tested)
    has_kinks = any(each.kink.any() for each in comparisons)
    limits = f"{DIFFERENCE_TOL:g} of differences"
    if has_closed_forms:
        limits = f"{CLOSED_FORM_TOL:g} of closed forms and {limits}"
    if has_kinks:
        limits += ", kinks aside"
    words = f"Passed: implicit derivatives are within {limits}."
    return Message("derivatives_agree", words, closed_forms=has_closed_forms, kinks=has_kinks)


def _failure(comparisons: list[Comparison]) -> Message:
    """The verdict where something failed. A value that is NaN is told apart from a wrong one."""
    not_within = "not all implicit derivatives are within"
    faults = {
        "no_implicit": "some implicit derivatives are NaN",
        "no_closed_form": "some closed forms are NaN",
        "no_difference": "the solves for some differences gave no result",
        "closed_form": f"{not_within} {CLOSED_FORM_TOL:g} of closed forms",
        "difference": f"{not_within} {DIFFERENCE_TOL:g} of differences",
    }
    found = {fault for each in comparisons for fault in _faults(each)}
    kinds = [fault for fault in faults if fault in found]
    words = f"FAILED: {', and '.join(faults[kind] for kind in kinds)}."
    return Message("derivatives_not_verified", words, faults=kinds)


def _faults(each: Comparison) -> Iterator[str]:
    """The ways in which one table failed, as keys of the words in `_failure`."""
    smooth = ~each.kink[:, None]
    has_implicit = np.isfinite(each.implicit)
    if (smooth & ~has_implicit).any():
        yield "no_implicit"
    references = (
        ("closed_form", each.closed_form, CLOSED_FORM_TOL),
        ("difference", each.difference, DIFFERENCE_TOL),
    )
    for name, values, tol in references:
        if values is None:
            continue
        failed = smooth & has_implicit & (each.errors(values) > tol)
        if (failed & ~np.isfinite(values)).any():
            yield f"no_{name}"
        if (failed & np.isfinite(values)).any():
            yield name


def _on_shares(comparisons: list[Comparison]) -> Iterator[str]:
    """How much the paper's use of probit's approximate shares changes each toll gradient."""
    for each in comparisons:
        if each.paper is not None and each.closed_form is not None and each.wrt == "toll":
            moved = np.max(np.abs(each.paper - each.closed_form) * each.weights)
            yield (
                f"Taking the shares P for ∂S/∂c, as the paper does, moves the toll gradient of "
                f"{each.of} by {100 * moved:.2g}%: the error of the approximate shares."
            )


def _on_kinks(comparisons: list[Comparison]) -> Iterator[str]:
    kinks = {
        (each.wrt, each.directions[row])
        for each in comparisons
        for row in np.flatnonzero(each.kink)
    }
    if kinks:
        wrt, direction = min(kinks)
        yield (
            f"{len(kinks)} of the directions, such as {wrt}, {direction}, are taken to be at a "
            "kink: they move a toll that `kinks` lists, or their differences disagree with each "
            "other. What disagrees there is not verified."
        )


def aligned(rows: Sequence[Sequence[str]], left: Sequence[int]) -> list[str]:
    """Rows of text in columns, which are flush right unless named in `left`."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def padded(column: int, cell: str) -> str:
        return cell.ljust(widths[column]) if column in left else cell.rjust(widths[column])

    return ["  ".join(padded(*cell) for cell in enumerate(row)).rstrip() for row in rows]


def _row(each: Comparison) -> list[str]:
    """The largest derivative of a table, or its worst if it failed, with its largest errors."""
    # Directions at kinks are left out of the row, unless there are no others.
    shown = ~each.kink[:, None] | each.kink.all()
    interest = np.abs(each.implicit) * each.weights if each.passed else each.excess()
    row, entry = np.unravel_index(np.argmax(np.where(shown, interest, -1)), interest.shape)

    def value(table: np.ndarray | None) -> str:
        return "-" if table is None else f"{table[row, entry]:.9g}"

    def largest_error(table: np.ndarray | None) -> str:
        return "-" if table is None else f"{np.max(each.errors(table) * shown):.0e}"

    if not each.passed:
        verdict = "FAILED"
    elif each.kink.any():
        verdict = f"{each.kink.sum()} of {len(each.kink)} at kinks"
    else:
        verdict = "ok" if each.compared.any() else "not compared"
    return [
        f"{each.of} / {each.wrt}",
        value(each.closed_form),
        value(each.implicit),
        value(each.difference),
        largest_error(each.closed_form),
        largest_error(each.difference),
        verdict,
        " / ".join(filter(None, [each.entry(int(entry)), each.directions[row]])),
    ]


def _number(table: np.ndarray | None, row: int, entry: int) -> float | None:
    """One value of a table for JSON, which has no NaN."""
    if table is None or not abs(table[row, entry]) < UNKNOWN:
        return None
    return float(table[row, entry])
