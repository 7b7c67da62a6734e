"""Ctrl-C during a search."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Callback = Callable[[dict[str, Any]], Any]


@contextmanager
def between_evaluations(callback: Callback | None) -> Iterator[Callback]:
    """Hold the first Ctrl-C back, and raise it from the callback that this yields.

    Raised inside a solve's host callback, it would become JAX's own error and lose the search.
    """
    pressed = threading.Event()

    def note(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def tell(record: dict[str, Any]) -> None:
        if callback is not None:
            callback(record)
        if pressed.is_set():
            raise KeyboardInterrupt

    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, note)
    try:
        yield tell
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
