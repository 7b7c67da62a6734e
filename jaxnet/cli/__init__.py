"""The `jaxnet` command. Nothing heavy is imported until the arguments are known to be good."""

import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from ..compiling.jax_internals import silence_callback_tracebacks
from ..errors import ConvergenceError, InputError, InputWarning
from .interrupt import watch_for_ctrl_c
from .terminal import complain

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_HOMES = {"check": "inputs", "init": "inputs"}  # any other command has a module of its name


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. By default it is that of the command line."""
    owns_process = arguments is None
    if owns_process:
        gc.disable()  # importing JAX and numba makes a million objects, and none of them is garbage
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or idle threads spin on XLA's cores
        silence_callback_tracebacks()
    with watch_for_ctrl_c() as was_pressed:
        try:
            return _run(sys.argv[1:] if arguments is None else arguments, owns_process)
        except InputError as error:
            return _fail(error.message, BAD_INPUT)
        except ConvergenceError as error:
            return _fail(error.message, FAILED)
        except MemoryError:
            advice = "Try --float32, or fewer routes or classes."
            return _fail(f"There is not enough memory. {advice}", FAILED)
        except (KeyboardInterrupt, Exception) as error:
            if isinstance(error, KeyboardInterrupt) or was_pressed():
                return _fail("Interrupted.", INTERRUPTED)
            if os.environ.get("JAXNET_TRACEBACK"):
                raise
            cause = f"{type(error).__name__}: {str(error).strip()}".splitlines()[0]
            advice = "Set JAXNET_TRACEBACK=1 to see where."
            return _fail(f"{cause}\nThat was unexpected. {advice}", FAILED)
        finally:
            if owns_process:
                gc.freeze()  # or Python would search them all once more as it exits


def _run(arguments: Sequence[str], owns_process: bool) -> int:
    from .arguments import parse

    args = parse(arguments)
    module = importlib.import_module(f"{__name__}.{_HOMES.get(args.command, args.command)}")
    if owns_process:  # the imports are done, so collect garbage again, but never among them
        gc.freeze()
        gc.set_threshold(200_000)
        gc.enable()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # a study lists them, and we tell them
        return getattr(module, args.command)(args)


def _fail(words: str, status: int) -> int:
    complain("error", words)
    return status
