"""Ctrl-C during a search.

If `KeyboardInterrupt` were raised inside a solve's host callback, JAX would turn it into an error
of its own, and the search would be lost. So the signal is only noted, and the search raises it
between two evaluations.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Handler:
    """Notes the first Ctrl-C. A second one raises at once."""

    pressed = False

    def __call__(self, *_: object) -> None:
        self.pressed = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def check(self) -> None:
        if self.pressed:
            raise KeyboardInterrupt


@contextmanager
def deferred_interrupt() -> Iterator[Callable[[], None]]:
    """Defer Ctrl-C, and give a function that raises `KeyboardInterrupt` once it has been pressed.

    A program that has a handler of its own keeps it.
    """
    handler = _Handler()
    in_main_thread = threading.current_thread() is threading.main_thread()
    present = signal.getsignal(signal.SIGINT)
    if in_main_thread and isinstance(present, _Handler):  # a search within a search
        yield present.check
    elif in_main_thread and present is signal.default_int_handler:
        signal.signal(signal.SIGINT, handler)
        try:
            yield handler.check
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    else:
        yield handler.check
