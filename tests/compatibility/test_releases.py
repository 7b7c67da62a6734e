"""What users wrote and stored with each release. Add a folder for a release, and never edit one."""

import inspect
import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxnet as jn
from jaxnet.cli import main

pytestmark = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("release_*")), ids=lambda path: path.name
)


def test_the_program_finds_what_it_found(release):
    found = runpy.run_path(str(release / "program.py"))["found"]
    for name, frozen in json.loads((release / "found.json").read_text()).items():
        np.testing.assert_allclose(found[name], frozen, rtol=1e-4, err_msg=name)


def test_every_name_takes_the_arguments_that_it_took(release):
    for name, frozen in json.loads((release / "interface.json").read_text()).items():
        if frozen is None:  # a result or an error, which users do not construct
            assert hasattr(jn, name)
            continue
        positional, _, keywords = (part.split() for part in frozen.partition("*"))
        now = inspect.signature(getattr(jn, name)).parameters
        assert list(now)[: len(positional)] == positional and set(keywords) <= set(now), name


def test_the_study_resumes_from_its_saved_design_and_writes_the_same(
    release, tmp_path, monkeypatch
):
    monkeypatch.setenv("JAXNET_CACHE", "")
    saved = release / "saved"
    arguments = ["design", release / "study.toml", "--start", saved, "--max-evaluations", 1]
    assert main([*map(str, arguments), "--out", str(tmp_path), "--quiet"]) == 0
    for name in ("links.csv", "pairs.csv", "gains.csv"):
        frozen = pd.read_csv(saved / name)
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name)[frozen.columns], frozen)
    frozen, now = (json.loads((each / "summary.json").read_text()) for each in (saved, tmp_path))
    assert set(frozen) <= set(now)
    assert {name: now["metrics"][name] for name in frozen["metrics"]} == pytest.approx(
        frozen["metrics"]
    )
