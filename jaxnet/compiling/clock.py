"""How long compiling takes, in JAX and in numba."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from . import jax_internals, numba_internals

_running: list["CompileClock"] = []


class CompileClock:
    """Adds up the time spent tracing, compiling, and loading what was compiled before.

    Args:
        on_start: Called whenever a step of compiling starts.
    """

    def __init__(self, on_start: Callable[[], None] = lambda: None) -> None:
        self.seconds = 0.0
        self._on_start = on_start
        self._open_steps = 0  # steps nest, and only the outermost is timed
        self._since = 0.0

    @property
    def compiling(self) -> bool:
        return self._open_steps > 0

    @contextmanager
    def running(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.enter_context(jax_internals.listening(self.start_step, self.end_step))
            stack.enter_context(numba_internals.listening(self.start_step, self.end_step))
            _running.append(self)
            stack.callback(_running.remove, self)
            yield

    def start_step(self) -> None:
        self._on_start()
        if not self.compiling:
            self._since = time.perf_counter()
        self._open_steps += 1

    def end_step(self) -> None:
        if self._open_steps == 1:
            self.seconds += time.perf_counter() - self._since
        self._open_steps = max(self._open_steps - 1, 0)


@contextmanager
def counted_as_compiling() -> Iterator[None]:
    """Have the clocks count a step of our own, which neither JAX nor numba reports."""
    with ExitStack() as stack:
        for clock in _running:
            clock.start_step()
            stack.callback(clock.end_step)
        yield
