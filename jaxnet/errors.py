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

    @property
    def parts(self) -> "list[Message]":
        """The messages that `together` joined to make this one, or else this one alone."""
        return self.figures["parts"] if self.code == "several" else [self]

    def at(self, where: str) -> "Message":
        """The same message, led by the place that it is about, such as a file's name."""
        if len(self.parts) > 1:
            return together(part.at(where) for part in self.parts)
        inner = self.figures.get("where")
        figures = self.figures | {"where": f"{where}: {inner}" if inner else where}
        return Message(self.code, f"{where}: {self}", **figures)


def together(messages: Iterable[Message]) -> Message:
    """One message with a line for each of these, so that a user sees every fault at once."""
    parts = [part for message in messages for part in message.parts]
    if len(parts) == 1:
        return parts[0]
    return Message("several", "\n".join(parts), parts=parts)


def has_code(messages: Iterable[str], *codes: str) -> bool:
    """Whether any of the messages has one of the codes. Plain text has none."""
    return any(isinstance(each, Message) and each.code in codes for each in messages)


def bad_value(name: str, value: object, wanted: str) -> Message:
    """For an argument that is not what it must be. `wanted` completes "Make it ..."."""
    words = f"{name} is {value!r:.60}. Make it {wanted}."
    return Message("bad_value", words, name=name, wanted=wanted)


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


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that a word is likely to be a misspelling of, if there is one."""
    close = difflib.get_close_matches(str(word).lower(), [str(each) for each in choices], n=1)
    return close[0] if close else None


def nearest(word: str, choices: Iterable[str], otherwise: str | None = None) -> str:
    """A sentence that offers the choice closest to a misspelt word.

    Where none is close it is `otherwise`, which by default lists the choices.
    """
    choices = list(choices)
    if (close := closest(word, choices)) is not None:
        return f"Did you mean '{close}'?"
    if otherwise is not None:
        return otherwise
    return f"Choose from: {some(choices, 30)}." if choices else "There are none."
