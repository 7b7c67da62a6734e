"""Text for the terminal. A user's ids and paths can neither style it nor steer it."""

import os
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence
from typing import TextIO

_CONTROL = re.compile("[\0-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def say(text: str = "", stream: TextIO | None = None, *, wrap: bool = True) -> None:
    stream, text = stream or sys.stdout, printable(text)
    if wrap and stream.isatty():
        width = min(shutil.get_terminal_size().columns, 100)
        wrapper = textwrap.TextWrapper(
            width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        text = "\n".join(wrapper.fill(line) for line in text.split("\n"))
    encoding = stream.encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.replace("→", "->")
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # as after `| head`; the results are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def complain(kind: str, message: str) -> None:
    for line in message.split("\n"):
        say(f"{kind}: {line}", sys.stderr)


def show_table(
    title: str, header: Sequence[str], rows: Sequence[Sequence[str]], names: int
) -> None:
    """The first `names` columns are set to the left, and the numbers to the right."""
    if not rows:
        return
    cells = [[printable(cell).replace("\n", r"\n") for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    say(f"\n{title}:" if title else "")
    for row in cells:
        padded = [
            cell.ljust(widths[i]) if i < names else cell.rjust(widths[i])
            for i, cell in enumerate(row)
        ]
        say(f"  {'   '.join(padded)}".rstrip(), wrap=False)
