"""The networks that ship with the package.

Each is a folder under `studies/` with a `study.toml`. Its tables lie beside that, or come from its
entry in `GENERATORS`.
"""

import inspect
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError, Message, some
from ..io.options import NetworkOptions
from ..io.results.columns import Columns
from ..io.tables.names import plain
from .city import city
from .multimodal import multimodal

FOLDER = Path(__file__).with_name("studies")
OPTIONS = ("size", "zones", "seed")
# Each takes some of OPTIONS, and returns "links", "trips" and "nodes" as dicts of columns.
GENERATORS: dict[str, Callable[..., dict[str, Columns]]] = {
    "city": city,
    "fair_city": city,
    "multimodal": multimodal,
}


def names() -> list[str]:
    return sorted(study.parent.name for study in FOLDER.glob("*/study.toml"))


def find(source: str) -> str | None:
    """The built-in that `source` names, such as "braess" or "city:40"."""
    name = plain(source.partition(":")[0])
    return name if name in names() else None


def generate(source: str, options: NetworkOptions) -> dict[str, Columns]:
    """A built-in's generated tables, if it has any."""
    name, _, size = source.partition(":")
    given = {key: options[key] for key in OPTIONS if key in options}
    if size:
        if not (size.isdecimal() and int(size) >= 3):
            raise InputError(
                Message(
                    "bad_generated_size",
                    f"The size in '{source}' must be a whole number, 3 or more.",
                    source=source,
                )
            )
        given["size"] = int(size)
    generator = GENERATORS.get(plain(name), lambda: {})
    if stray := set(given) - set(inspect.signature(generator).parameters):
        raise InputError(
            Message(
                "generator_takes_no_option",
                f"The network {name} takes no {some(sorted(stray))}. Leave that out.",
                network=name,
                options=sorted(stray),
            )
        )
    return generator(**given)
