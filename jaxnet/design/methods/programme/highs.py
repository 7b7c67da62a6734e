"""SciPy's HiGHS in a process of its own, since nothing can stop it within this one."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from scipy.optimize import OptimizeResult, milp


def solve_milp(check_stop: Callable[[], None], **arguments: object) -> OptimizeResult:
    """`milp(**arguments)`. It often calls `check_stop`, and stops if that raises."""
    from ....errors import ConvergenceError, Message  # this file also runs as a script

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "programme")
        file.write_bytes(pickle.dumps(arguments))
        command = [sys.executable, "-P", __file__, str(file)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as child:
            try:
                while child.poll() is None:
                    with suppress(subprocess.TimeoutExpired):
                        child.wait(0.1)
                    check_stop()
            finally:
                child.kill()
        if child.returncode:
            words = (
                f"HiGHS ended with status {child.returncode}, perhaps for want of memory. Use "
                "fewer pieces, steps or routes."
            )
            raise ConvergenceError(Message("highs_failed", words, status=child.returncode))
        return pickle.loads(file.read_bytes())


def _end_with_caller() -> None:
    """The caller holds the other end of stdin, so this read returns only when it has died."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller hears Ctrl-C, and ends this
    threading.Thread(target=_end_with_caller, daemon=True).start()
    _file = Path(sys.argv[1])
    _file.write_bytes(pickle.dumps(milp(**pickle.loads(_file.read_bytes()))))
