"""Small inputs that are easily misread, each with its answer worked by hand.

A case gives the right `total_travel_time`, or words that the run `says`. With both, either will do.
"""

import json
import shlex
from pathlib import Path

import h5py
import pytest

import jaxnet as jn
from jaxnet.cli import main
from jaxnet.study.load import check

CASES = sorted(path.parent for path in Path(__file__).parent.glob("cases/*/expected.json"))


@pytest.mark.filterwarnings("ignore::jaxnet.InputWarning")
@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_case(folder, tmp_path, monkeypatch, capsys):
    expected = json.loads((folder / "expected.json").read_text())
    monkeypatch.chdir(folder)
    monkeypatch.setenv("JAXNET_CACHE", "")
    if Path("command.txt").exists():
        _, *arguments = shlex.split(Path("command.txt").read_text())
        assert main([*arguments, "--out", str(tmp_path), "--quiet"]) == 0
        assert expected["says"] in capsys.readouterr().err
        return
    found = check(".")
    said = found.errors + found.warnings + ([] if expected.get("warns") else found.notes)
    if "says" in expected and any(expected["says"] in line for line in said):
        return
    eq = jn.solve(jn.load("."))
    assert jn.total_travel_time(eq) == pytest.approx(expected["total_travel_time"], rel=1e-6)
    if cell := expected.get("skim_time"):
        jn.save(eq, tmp_path, omx=True)
        with h5py.File(tmp_path / "skims.omx") as file:
            zones = file["lookup/zone"][:].tolist()
            time = file["data/time"][zones.index(cell["origin"]), zones.index(cell["destination"])]
        assert time == pytest.approx(cell["value"])
