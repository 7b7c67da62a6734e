"""What goes wrong, and the wording that messages share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used. The message says where, and what to do about it."""


class InputWarning(UserWarning):
    """The input was used, but under an assumption that is worth a look."""


class ConvergenceError(RuntimeError):
    """A solve, a derivative or a design did not reach an answer."""


def some(items: Iterable[object], most: int = 8) -> str:
    """The first few items as text, with a count of the rest."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice closest to a misspelt word, or else lists the choices."""
    choices = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(word).lower(), choices, n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {some(choices, 30)}." if choices else "There are none."
