"""What a command says, and leaves on disk, when it cannot do its job."""

import os
import re
from pathlib import Path

import pytest
from commands import LINKS, contents, two_roads

import jaxnet as jn


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("asign braess", "Did you mean 'assign'"),
        ("assign", "SOURCE"),
        ("assign brass", "braess"),
        ("assign braess --thetta 1", "Did you mean '--theta'"),
        ("assign braess --model logit --theta -1", "above zero"),
        ("assign braess --model logit --theta nan", "--theta"),
        ("assign braess --tol -1e-3", "above zero"),
        ("assign braess --devices 999", "JAX finds"),
        ("assign braess --select-link 99", "no link 99"),
        ("assign equitable_tolls --geojson", "coordinates"),
        ("gradient braess --of welfare", "social_welfare"),
        ("gradient braess --of cost_ratio", "one value"),
        ("gradient braess --wrt tolls", "Did you mean 'toll'"),
        ("gradient braess --wrt transit_tax", "no transit"),
        ("design braess --sweep theil", "--bounds"),
        ("design braess --method newtn", "newtn"),
        ("design braess --seed -1", "--seed"),
    ],
)
def test_bad_arguments(jaxnet, tmp_path, arguments, said):
    assert said in jaxnet(*arguments.split(), status=2).err
    assert not contents(tmp_path)


def test_what_a_source_lacks_is_named(jaxnet, tmp_path):
    study = two_roads(tmp_path / "in")
    assert "--theta" in jaxnet("assign", study, "--model", "logit", status=2).err
    assert "jaxnet init" in jaxnet("design", study, status=2).err
    assert "lengths" in jaxnet("gradient", study, "--of", "mean_congestion", status=2).err


def test_every_flag_that_a_message_names_exists(jaxnet, capsys):
    sources = "".join(p.read_text("utf-8") for p in Path(jn.__path__[0]).rglob("*.py"))
    named = {key.replace("_", "-") for key in re.findall(r"""\boption\(["'](\w+)""", sources)}
    for command in ("assign", "design", "calibrate"):
        with pytest.raises(SystemExit):
            jaxnet(command, "--help")
    offered = set(re.findall(r"--([\w-]+)", capsys.readouterr().out))
    assert named and named | set(re.findall(r"\(--([a-z-]+)", sources)) <= offered


@pytest.mark.parametrize("command", ["assign", "gradient"])
def test_a_failed_solve_leaves_earlier_results(jaxnet, tmp_path, command):
    operator = '[operator]\n[route_choice]\nmodel = "ue"\n'
    study = two_roads(tmp_path / "in", operator, trips="origin,destination,trips\n1,2,60\n")
    jaxnet("assign", two_roads(tmp_path / "good"), "--out", "out")
    before = contents(tmp_path / "out")
    assert "capacit" in jaxnet(command, study, "--out", "out", status=1).err
    assert contents(tmp_path / "out") == before


def test_inputs_are_never_overwritten(jaxnet, tmp_path):
    study = two_roads(tmp_path / "in")
    before = contents(study.parent)
    (tmp_path / "alias").symlink_to(study.parent)
    for source, out in [(study, "in"), (study, "alias"), ("braess", "in"), (study, study)]:
        assert "--out" in jaxnet("assign", source, "--out", out, status=2).err
    assert contents(study.parent) == before


@pytest.mark.parametrize("failing", ["summary.json", "pairs.csv"])
def test_results_are_whole_or_absent(jaxnet, tmp_path, monkeypatch, failing):
    """As when a spreadsheet holds one of the files open."""
    study, replace = two_roads(tmp_path / "in"), os.replace
    jaxnet("assign", study, "--out", "old")
    before = contents(tmp_path / "old")

    def refuse(source, target):
        if Path(source).name == failing and Path(source).parent.name.startswith(".writing"):
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse)
    for out in ("old", "new"):
        assert "Permission denied" in jaxnet("gradient", study, "--out", out, status=2).err
    assert contents(tmp_path / "old") == before and not (tmp_path / "new").exists()


def test_ids_cannot_steer_the_terminal(jaxnet, tmp_path):
    study = two_roads(tmp_path / "in", links=LINKS.replace("\na,", "\n[red]\x1b[2J,"))
    ran = jaxnet("gradient", study)
    assert r"[red]\x1b[2J" in ran.out and "\x1b" not in ran.out + ran.err
