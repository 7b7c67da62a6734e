"""Every private or experimental call into JAX, and every match of its words.

Any release of JAX may change these, so each is imported only when it is used. Each function says
what happens when it no longer works.
"""

import logging
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jax.stages import Compiled, Lowered

# JAX warns in these words when it cannot read or write an entry of its cache, and names the
# program. If the words change, the user sees that warning and the entry is compiled again.
CACHE_FAULT = re.compile(r".*compilation cache entry for '(?P<program>.*?)'")

_COMPILING_EVENTS = "/jax/core/compile/"  # how the names of tracing, lowering and compiling begin
_CALLBACK_LOGGER = "jax._src.callback"
_CALL_OUT = "custom_call"  # the operation by which a program calls Python or LAPACK


def reread_cache_settings() -> None:
    """JAX reads the settings of its cache when it first compiles. Have it read them again.

    Without this, new settings still take effect in a process that has compiled nothing yet, such
    as a command or a worker.
    """
    with suppress(Exception):
        _reset_cache()


def _reset_cache() -> None:
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    reset_cache()


# If one of the next five raises, `program` goes on as a plain `jax.jit`.


def compiler_settings() -> dict[str, str]:
    """JAX's settings, but for those of its cache, and the version of the device's driver."""
    import jax

    settings = {name: str(value) for name, value in sorted(jax.config.values.items())}
    settings["platform_version"] = jax.devices()[0].client.platform_version
    return {name: value for name, value in settings.items() if "cache" not in name}


def stands_alone(lowered: "Lowered") -> bool:
    """Whether another process could run a program. Only lowering sets up its calls to outside."""
    return _CALL_OUT not in lowered.as_text()


def compile_afresh(lowered: "Lowered") -> "Compiled":
    """Compile without JAX's own cache, since what is loaded from there cannot be saved again."""
    import jax

    enabled = jax.config.values["jax_enable_compilation_cache"]
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        _reset_cache()
        return lowered.compile()
    finally:
        jax.config.update("jax_enable_compilation_cache", enabled)
        reread_cache_settings()


def serialise(compiled: "Compiled") -> bytes:
    from jax.experimental.serialize_executable import serialize

    code, _, result_tree = serialize(compiled)
    # The bare tree of an Equinox module does not unpickle, so keep a result that has that tree.
    sample_result = result_tree.unflatten([0] * result_tree.num_leaves)
    return pickle.dumps((code, sample_result))


def deserialise(data: bytes, arguments: tuple) -> "Compiled":
    """The program that `serialise` was given, which takes arguments like these."""
    import jax
    from jax.experimental.serialize_executable import deserialize_and_load

    code, sample_result = pickle.loads(data)
    argument_tree = jax.tree.structure((arguments, {}))
    return deserialize_and_load(code, argument_tree, jax.tree.structure(sample_result))


@contextmanager
def listening(began: Callable[[], None], ended: Callable[[], None]) -> Iterator[None]:
    """Report each time that JAX traces or compiles. Failing that, report nothing."""

    def on_start(event: str, *_: object, **__: object) -> None:
        if event.startswith(_COMPILING_EVENTS):
            began()

    def on_end(event: str, *_: object, **__: object) -> None:
        if event.startswith(_COMPILING_EVENTS):
            ended()

    with ExitStack() as stack:
        with suppress(Exception):
            from jax.monitoring import (
                register_event_time_span_listener,
                register_scalar_listener,
                unregister_event_time_span_listener,
                unregister_scalar_listener,
            )

            register_event_time_span_listener(on_end)
            stack.callback(unregister_event_time_span_listener, on_end)
            register_scalar_listener(on_start)
            stack.callback(unregister_scalar_listener, on_start)
        yield


def silence_callback_tracebacks() -> None:
    """JAX logs whatever a host callback raises, and then raises it to the caller as well.

    If the logger is renamed, the user sees that traceback above our message.
    """
    logging.getLogger(_CALLBACK_LOGGER).disabled = True
