"""Only `compiling/` has disk caches or reaches into other libraries, and only `values` hashes."""

import ast
import re
from pathlib import Path

import pytest

import jaxnet as jn

PACKAGE = Path(jn.__file__).parent
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}
HOMES = {f"compiling/{library}_internals.py" for library in ("jax", "numba", "dask")}

PRIVATE = re.compile(
    r"\._[a-zA-Z]"
    r"|\.(experimental|internal)\b"
    r"|^jax\.(core(?!\.Tracer$)\.|extend|interpreters|lib\b|monitoring)"
    r"|^jaxlib\.[a-z]|^numba\.(core|np|cpython)\b"
)
DISK_CACHE = re.compile(r"^numba\.n?jit$|^jax_(\w+_)?(compilation|persistent)_cache")
HASH = re.compile(r"^(hashlib|hmac|xxhash|binascii\.crc|zlib\.(crc|adler))")
PUBLIC_DESPITE_UNDERSCORE = {"_replace", "_asdict", "_make", "_fields", "_exit"}


def outside_names(tree):
    """The dotted names that a module imports or uses from other packages, or holds as text."""
    imported = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                root = alias.name.partition(".")[0]
                imported[alias.asname or root] = alias.name if alias.asname else root
                yield alias.name
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            for alias in node.names:
                imported[alias.asname or alias.name] = f"{node.module}.{alias.name}"
                yield f"{node.module}.{alias.name}"
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and node.attr not in PUBLIC_DESPITE_UNDERSCORE:
            root, _, rest = ast.unparse(node).partition(".")
            if root in imported and re.fullmatch(r"[\w.]+", rest):
                yield f"{imported[root]}.{rest}"
        elif isinstance(node, ast.Constant) and re.fullmatch(r"jax[\w.]+", str(node.value)):
            yield node.value


def names_defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self":
            yield node.attr


OUR_NAMES = {
    name for file, tree in TREES.items() if file not in HOMES for name in names_defined(tree)
}


def private_uses(tree):
    """Private names of other packages, and private attributes that no class of ours has."""
    attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    foreign = attributes - OUR_NAMES - PUBLIC_DESPITE_UNDERSCORE
    private_attributes = {name for name in foreign if re.match("_[a-zA-Z]", name)}
    return private_attributes | set(filter(PRIVATE.search, outside_names(tree)))


def files_that_use(pattern):
    return {file for file, tree in TREES.items() if any(map(pattern.search, outside_names(tree)))}


def test_private_and_experimental_calls_are_in_the_modules_made_for_them():
    found = {file: uses for file, tree in TREES.items() if (uses := private_uses(tree))}
    assert {file: uses for file, uses in found.items() if file not in HOMES} == {}


def test_only_compiling_keeps_compiled_code():
    assert {file.partition("/")[0] for file in files_that_use(DISK_CACHE)} == {"compiling"}


def test_there_is_one_content_hash():
    assert files_that_use(HASH) == {"values.py"}


@pytest.mark.parametrize(
    "source",
    [
        "from jax._src import core",
        "from jax import experimental",
        "import jax; jax.experimental.io_callback",
        "import jax; jax.core.Primitive",
        "import equinox as eqx; eqx.internal.while_loop",
        "from scipy.optimize import _highspy",
        "from numba.core import types",
        "getLogger('jax._src.callback')",
        "kernel._load_overload()",
    ],
)
def test_the_scan_finds_a_private_call(source):
    assert private_uses(ast.parse(source))
