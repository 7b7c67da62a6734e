"""The shape of the package, and the manual's code."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxnet as jn

ROOT = Path(__file__).resolve().parents[1]
LAYERS = [
    {"errors"},
    {"values", "limits"},
    {"compiling"},
    {"rules", "workers"},
    {"parameters"},
    {"network"},
    {"routes", "unknowns"},
    {"route_choice", "demand"},
    {"model"},
    {"solvers"},
    {"analysis", "evaluation"},
    {"design", "verify", "calibration"},
    {"io"},
    {"plausibility"},
    {"study"},
    {"report"},
    {"cli"},
    {"__main__"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def test_imports_point_one_way():
    upward = []
    for path in (ROOT / "jaxnet").rglob("*.py"):
        parts = path.relative_to(ROOT / "jaxnet").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                names = [node.module] if node.module else [alias.name for alias in node.names]
                for target in {name.split(".")[0] for name in names} - {parts[0], "__version__"}:
                    if DEPTH.get(target, len(LAYERS)) >= DEPTH[parts[0]]:
                        upward.append(f"{'/'.join(parts)} imports {target}")
    assert not upward


def modules_imported_by(path):
    """The package's files that this one imports anywhere, even for type checking alone."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for module in (source, *(source / alias.name for alias in node.names)):
                if module.with_suffix(".py").is_file():
                    yield module.with_suffix(".py")


def test_no_files_import_each_other_in_a_circle():
    imports = {path: set(modules_imported_by(path)) for path in (ROOT / "jaxnet").rglob("*.py")}
    assert ROOT / "jaxnet/model/state.py" in imports[ROOT / "jaxnet/model/model.py"]
    graphlib.TopologicalSorter(imports).prepare()  # which raises, and names a circle


def test_every_public_name_is_documented():
    """The manual gives the docstring of each name in the first column of this page's table."""
    cells = re.findall(r"^\| (.*?) \| ", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    assert set(re.findall(r"`(\w+)[^`]*`", " ".join(cells))) == set(jn.__all__)
    assert [name for name in jn.__all__ if not getattr(jn, name).__doc__] == []


def test_shape_annotations_hold():
    ran = subprocess.run([sys.executable, ROOT / "tests/shapes.py"], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout) == (0, "A wrong shape is refused.\n"), ran.stderr[-3000:]


def python_in(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if python_in(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(python_in(page)), str(page), "exec"), {})
