"""The outcome of checking a model's derivatives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

CLOSED_FORM_TOL = 1e-7
DIFFERENCE_TOL = 1e-4
UNKNOWN = 1e300  # the error where a value is NaN
_LISTED = 200  # values of one table; a larger one lists the worst in each direction


@dataclass
class Comparison:
    """One quantity's derivatives with respect to one input. Tables are direction by entry."""

    of: str
    wrt: str
    directions: list[str]
    entry: Callable[[int], str]
    weights: np.ndarray  # that make errors relative; zero on entries that are not compared
    implicit: np.ndarray
    closed_form: np.ndarray | None
    paper: np.ndarray | None  # the closed form with shares for `∂S/∂c`

    def __post_init__(self) -> None:
        self.weights = np.broadcast_to(self.weights, self.implicit.shape)
        self.difference = np.full(self.implicit.shape, np.nan)
        self.kink = np.zeros(len(self.implicit), bool)  # by direction: there is no one derivative

    def settle(self, row: int, slopes: list[tuple[np.ndarray, np.ndarray]]) -> float:
        """Keep the closest central difference of these one-sided slopes, and give its error."""
        central = [(forward + backward) / 2 for forward, backward in slopes]
        errors = [self.errors(each, row).max() for each in central]
        self.difference[row] = central[np.argmin(errors)]
        return min(errors)

    def refuted(self, row: int, slopes: list[tuple[np.ndarray, np.ndarray]]) -> bool:
        """Whether the last two steps' differences agree among themselves, against the derivative.

        At a kink the two sides differ, and at a jump the slopes grow as the step shrinks.
        """
        coarse, fine = np.array(slopes[-2:]) * self.weights[row]
        central, errors = fine.mean(axis=0), self.errors(np.mean(slopes[-1], axis=0), row)
        drift, worst = np.abs(central - coarse.mean(axis=0)), np.argmax(errors)
        steady = drift[worst] < (abs(central[worst]) + DIFFERENCE_TOL) / 4
        return steady and max(np.abs(fine[0] - fine[1]).max(), drift.max()) < errors[worst] / 4

    def errors(self, other: np.ndarray, row: Any = ...) -> np.ndarray:
        return np.nan_to_num(np.abs(other - self.implicit[row]) * self.weights[row], nan=UNKNOWN)

    @property
    def agree(self) -> np.ndarray:
        """By direction and entry."""
        agree = self.errors(self.difference) <= DIFFERENCE_TOL
        if self.closed_form is not None:
            agree &= self.errors(self.closed_form) <= CLOSED_FORM_TOL
        return agree

    @property
    def passed(self) -> bool:
        return bool((self.agree | self.kink[:, None]).all())

    def worst(self) -> np.ndarray:
        """By direction and entry: the larger error, over its tolerance."""
        worst = self.errors(self.difference) / DIFFERENCE_TOL
        if self.closed_form is None:
            return worst
        return np.maximum(worst, self.errors(self.closed_form) / CLOSED_FORM_TOL)

    def checks(self) -> Iterator[dict[str, Any]]:
        agree, kink = self.agree, self.kink
        chosen: Any = enumerate(self.worst().argmax(axis=1))
        if self.implicit.size <= _LISTED:
            chosen = np.argwhere(self.weights > 0)
        tables = {
            "closed_form": self.closed_form,
            "implicit": self.implicit,
            "finite_difference": self.difference,
            "closed_form_error": None
            if self.closed_form is None
            else self.errors(self.closed_form),
            "finite_difference_error": self.errors(self.difference),
            **({} if self.paper is None else {"closed_form_with_shares": self.paper}),
        }
        for row, entry in chosen:
            yield {
                "of": self.of,
                "entry": self.entry(entry) or None,
                "wrt": self.wrt,
                "direction": self.directions[row],
                **{k: None if x is None else _number(x[row, entry]) for k, x in tables.items()},
                "kink": bool(kink[row]),
                "passed": bool(agree[row, entry] or kink[row]),
            }


@dataclass(frozen=True, repr=False)
class Verification:
    """What `check_derivatives` found. Print it for a table.

    Attributes:
        passed: Whether all agree, wherever the derivative exists.
        checks: A dict for each value compared, ready for JSON. Of a large array it holds the entry
            that agrees least in each direction.
        notes: Which closed forms were used, and what was left out.
    """

    _comparisons: list[Comparison]
    notes: list[str]

    @property
    def passed(self) -> bool:
        return all(each.passed for each in self._comparisons)

    @cached_property
    def checks(self) -> list[dict[str, Any]]:
        return [check for each in self._comparisons for check in each.checks()]

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        head = ("derivative", "closed form", "implicit", "difference", "errors", "", "", "shown")
        lines = [*aligned([head, *map(_row, self._comparisons)], (0, 6, 7)), "", *self.notes]
        for each in self._comparisons:
            if each.paper is not None and each.closed_form is not None and each.wrt == "toll":
                moved = np.max(np.abs(each.paper - each.closed_form) * each.weights)
                lines.append(
                    f"Taking the shares P for ∂S/∂c, as the paper does, moves the toll gradient of "
                    f"{each.of} by {100 * moved:.2g}%: the error of the approximate shares."
                )
        kinks = {
            (c.wrt, c.directions[i]) for c in self._comparisons for i in np.flatnonzero(c.kink)
        }
        if kinks:
            lines.append(
                f"The model has a kink in {len(kinks)} of the directions, such as "
                "{}, {}: the slopes on its two sides differ, so there is no derivative to check "
                "there.".format(*min(kinks))
            )
        limits = f"{CLOSED_FORM_TOL:g} of closed forms and {DIFFERENCE_TOL:g} of differences"
        verdict = "Passed: implicit derivatives are" if self.passed else "FAILED: not all are"
        return "\n".join([*lines, f"{verdict} within {limits}{', kinks aside' * bool(kinks)}."])


def aligned(rows: Sequence[Sequence[str]], left: Sequence[int]) -> list[str]:
    """Rows of text in columns, which are flush right unless named in `left`."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = [[f"{x:{'<' if i in left else '>'}{widths[i]}}" for i, x in enumerate(r)] for r in rows]
    return ["  ".join(row).rstrip() for row in cells]


def _row(each: Comparison) -> list[str]:
    """The largest derivative of a table, or its worst if it failed, with its largest errors."""
    smooth = ~each.kink[:, None] | each.kink.all()
    rank = np.abs(each.implicit) * each.weights if each.passed else each.worst()
    row, entry = np.unravel_index(np.argmax(np.where(smooth, rank, -1)), rank.shape)
    tables = each.closed_form, each.implicit, each.difference
    errors = [None if x is None else np.max(each.errors(x) * smooth) for x in tables[::2]]
    verdict = "ok" if not each.kink.any() else f"{each.kink.sum()} of {len(each.kink)} at kinks"
    return [
        f"{each.of} / {each.wrt}",
        *("-" if x is None else f"{x[row, entry]:.9g}" for x in tables),
        *("-" if x is None else f"{x:.0e}" for x in errors),
        verdict if each.passed else "FAILED",
        " / ".join(filter(None, [each.entry(int(entry)), each.directions[row]])),
    ]


def _number(value: Any) -> float | None:
    return float(value) if abs(value) < UNKNOWN else None
