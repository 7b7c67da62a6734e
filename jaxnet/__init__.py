"""Differentiable traffic equilibrium.

Only the names imported here are public. Each is loaded on first use, so that `import jaxnet` and
`jaxnet --help` do not wait for JAX; `__init__.pyi` is the one list of them.
"""

import ast
import importlib
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

_HOME = {
    alias.name: statement.module
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_text("utf-8")).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'jaxnet' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"jaxnet.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
