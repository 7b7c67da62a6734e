"""Knowing that Ctrl-C was pressed, whatever became of its `KeyboardInterrupt`.

If that is raised inside a host callback, JAX replaces it with an error of its own.
"""

import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_MOST_SIGNALS = 4096


@contextmanager
def watch_for_ctrl_c() -> Iterator[Callable[[], bool]]:
    """Yield a function that says whether Ctrl-C has been pressed since the block began.

    Python can write the number of each signal to a socket. That leaves the signal's handler alone,
    so a search is still free to hold Ctrl-C back.
    """
    if threading.current_thread() is not threading.main_thread():  # which alone hears signals
        yield lambda: False
        return
    reader, writer = socket.socketpair()

    def was_pressed() -> bool:
        try:
            return signal.SIGINT in reader.recv(_MOST_SIGNALS, socket.MSG_PEEK)
        except BlockingIOError:  # no signal has come
            return False

    with reader, writer:
        reader.setblocking(False)
        writer.setblocking(False)
        previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        try:
            yield was_pressed
        finally:
            signal.set_wakeup_fd(previous)
