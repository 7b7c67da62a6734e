"""What a command is doing, and how long each stage took, with compiling counted apart."""

import logging
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import NamedTuple, Self, cast

from ..compiling.clock import CompileClock
from .terminal import printable, say

GAPS = logging.getLogger("jaxnet.gap")  # a solve logs its gap and its goal here
_LINE_EVERY = 10.0  # seconds between lines, where there is no terminal to redraw
_SHORT_SOLVE = 1.0  # seconds. The gap of a solve that is over sooner would only flicker
_SMALLEST_GAP = 1e-16  # the rounding of a 64-bit float, which stands in for a goal of zero


def duration(seconds: float) -> str:
    if seconds < 2 * 60:
        return f"{seconds:,.0f} s"
    if seconds < 2 * 3600:
        return f"{seconds / 60:,.0f} min"
    return f"{seconds / 3600:,.0f} h"


class _GapReport(NamedTuple):
    time: float
    gap: float


class _GapForecast(logging.Handler):
    """Tells a long solve's gap, and the time left if the gap goes on falling at the same rate."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        super().__init__()
        self._tell = tell
        self._first: _GapReport | None = None  # of the solve that is under way

    def emit(self, record: logging.LogRecord) -> None:
        gap, goal = cast(tuple[float, float], record.args)
        first = self._first
        if not goal < gap < math.inf:  # the solve has ended, or has no gap yet
            self._first = None
            self._tell("")
        elif first is None or gap >= first.gap:  # another has begun
            self._first = _GapReport(record.created, gap)
            self._tell("")
        elif (elapsed := record.created - first.time) > _SHORT_SOLVE:
            fallen = math.log(first.gap / gap)
            still_to_fall = math.log(gap / max(goal, _SMALLEST_GAP))
            self._tell(f"gap {gap:.1e}, about {duration(elapsed * still_to_fall / fallen)} left")


class Progress:
    """A spinner in a terminal, and elsewhere a line now and then. Use it in a `with`.

    Attributes:
        seconds: The time of each stage that has ended. Tracing, compiling, and loading what was
            compiled before are taken out of the stages, and counted under "compile".
    """

    def __init__(self, quiet: bool = False) -> None:
        self.seconds: dict[str, float] = {"read": 0.0, "compile": 0.0, "solve": 0.0}
        self._has_spinner = not quiet and sys.stderr.isatty()
        self._prints_lines = not quiet and not self._has_spinner
        self._activity = ""
        self._state_of_solve = ""
        self._began = self._last_printed = time.perf_counter()
        self._compile_clock = CompileClock(on_start=self._print_if_due)
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(self._compile_clock.running())
        self._stack.enter_context(self._following_gaps())
        if self._has_spinner:
            self._stack.enter_context(self._spinner())
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
        self.seconds["compile"] = self._compile_clock.seconds

    @contextmanager
    def stage(self, name: str, activity: str) -> Iterator[None]:
        """Show an activity, and add the time that it takes to `seconds[name]`."""
        self.tell(activity)
        began = time.perf_counter()
        compiling_before = self._compile_clock.seconds
        yield
        compiling = self._compile_clock.seconds - compiling_before
        own_seconds = max(time.perf_counter() - began - compiling, 0.0)
        self.seconds[name] = self.seconds.get(name, 0.0) + own_seconds
        self.seconds["compile"] = self._compile_clock.seconds

    def tell(self, activity: str) -> None:
        self._activity = printable(activity)
        self.tell_of_solve("")

    def tell_of_solve(self, state: str) -> None:
        self._state_of_solve = state
        self._print_if_due()

    def _print_if_due(self) -> None:
        if self._prints_lines and time.perf_counter() - self._last_printed > _LINE_EVERY:
            self._last_printed = time.perf_counter()
            say(self._line(), sys.stderr)

    def _line(self) -> str:
        line = f"[{duration(time.perf_counter() - self._began)}] {self._activity}"
        if self._state_of_solve:
            line += f"; {self._state_of_solve}"
        if self._compile_clock.compiling:
            line += " (compiling, which later runs skip)"
        return line

    @contextmanager
    def _following_gaps(self) -> Iterator[None]:
        forecast, level = _GapForecast(self.tell_of_solve), GAPS.level
        GAPS.addHandler(forecast)
        GAPS.setLevel(logging.DEBUG)
        try:
            yield
        finally:
            GAPS.setLevel(level)
            GAPS.removeHandler(forecast)

    def _spinner(self) -> AbstractContextManager:
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner
        from rich.text import Text

        spinner = Spinner("dots")

        def frame() -> Spinner:
            spinner.update(text=Text(self._line()))
            return spinner

        return Live(console=Console(stderr=True), transient=True, get_renderable=frame)
