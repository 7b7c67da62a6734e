"""What goes wrong, and the wording that messages share."""

import difflib
from collections.abc import Iterable
from typing import Any, ClassVar, Self


class Message(str):
    """Words for a person, with a code and figures for a program. No code may read the words.

    Attributes:
        code: What happened, such as "not_converged". One place puts each code into words.
        figures: The numbers and names that the words give.
    """

    code: str
    figures: dict[str, Any]

    def __new__(cls, code: str, words: str, /, **figures: Any) -> Self:
        message = super().__new__(cls, words)
        message.code = code
        message.figures = figures
        return message

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)  # so that it can be pickled, and cross to a worker


class _Coded(Exception):
    """An error or a warning that gives the `code` and `figures` of its `Message`."""

    _GENERAL_CODE: ClassVar[str]  # of one that was raised with plain words, as by a user's class

    @property
    def message(self) -> Message:
        if self.args and isinstance(self.args[0], Message):
            return self.args[0]
        return Message(self._GENERAL_CODE, str(self))

    @property
    def code(self) -> str:
        return self.message.code

    @property
    def figures(self) -> dict[str, Any]:
        return self.message.figures


class InputError(_Coded, ValueError):
    """The input cannot be used. The message says where, and what to do about it."""

    _GENERAL_CODE = "bad_input"


class InputWarning(_Coded, UserWarning):
    """The input was used, but under an assumption that is worth a look."""

    _GENERAL_CODE = "doubtful_input"


class ConvergenceError(_Coded, RuntimeError):
    """A solve, a derivative or a design did not reach an answer."""

    _GENERAL_CODE = "not_converged"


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
