"""A design that builds new links, reopened by a study that does not know which links are new."""

import json
import shutil
from pathlib import Path

import pytest
from commands import summary, table
from numpy.testing import assert_allclose

import jaxnet as jn

NEW_LINKS = Path(__file__).parents[1] / "compatibility/new_links"
OWN_ROUTES = Path(__file__).parents[1] / "compatibility/own_routes"


def without_design(study, folder):
    for name in ("links.csv", "trips.csv"):
        shutil.copy(NEW_LINKS / name, folder)
    (folder / "plain.toml").write_text(study.read_text().partition("[design]")[0])
    return folder / "plain.toml"


def assert_same_results(folder, saved):
    for column in ("flow", "base_flow"):
        ours, theirs = (table(each / "links.csv")[column] for each in (folder, saved))
        assert_allclose(ours, theirs, atol=1e-7)
    ours, theirs = (summary(each)["accounts"]["welfare"] for each in (folder, saved))
    assert ours == pytest.approx(theirs) and ours > 300


@pytest.mark.parametrize("route_set", ["fixed", "adaptive"])
@pytest.mark.parametrize("made_by", ["this release", "the last release"])
def test_the_folder_holds_its_base_case(jaxnet, tmp_path, route_set, made_by):
    study, saved = NEW_LINKS / f"{route_set}.toml", NEW_LINKS / f"saved_{route_set}"
    if made_by == "this release":
        saved = tmp_path / "best"
        jn.save(jn.optimize(jn.load_problem(study)), saved)  # which records no settings
    plain = without_design(study, tmp_path)
    assert "warning" not in jaxnet("assign", plain, "--scenario", saved, "--out", "again").err
    assert_same_results(tmp_path / "again", saved)
    jaxnet("assign", plain, "--scenario", "again", "--out", "once_more")
    assert_same_results(tmp_path / "once_more", saved)

    keys = f'[network]\nscenario = "{saved.as_posix()}"'
    plain.write_text(plain.read_text().replace("[network]", keys) + "[assign]\ncompare = true\n")
    jaxnet("assign", plain, "--out", "by_study")
    assert_same_results(tmp_path / "by_study", saved)


def test_deterministic_choice_has_the_same_base_case(jaxnet, tmp_path):
    """The two old routes are alike, so without new links each takes half of the 35 trips."""
    plain = without_design(NEW_LINKS / "fixed.toml", tmp_path)
    jaxnet(
        "assign", plain, "--model", "ue", "--scenario", NEW_LINKS / "saved_fixed", "--out", "out"
    )
    assert_allclose(table(tmp_path / "out/links.csv").base_flow, [17.5] * 4 + [0, 0])


def test_an_earlier_folder_that_cannot_name_its_new_links_says_so(jaxnet, tmp_path):
    old = shutil.copytree(NEW_LINKS / "saved_fixed", tmp_path / "old")
    (old / "summary.json").write_text(json.dumps(summary(old) | {"settings": {}}))
    plain = without_design(NEW_LINKS / "fixed.toml", tmp_path)
    told = jaxnet("assign", plain, "--scenario", old, "--out", "out").err
    assert "does not say which links its projects built" in told
    assert table(tmp_path / "out/links.csv").base_closed.tolist() == [0, 0, 0, 0, 1, 0]


def with_own_routes(folder, design):
    """The study whose two listed routes use neither new link, with or without its `[design]`."""
    if design:
        return OWN_ROUTES / "study.toml"
    shutil.copy(OWN_ROUTES / "routes.csv", folder)
    return without_design(OWN_ROUTES / "study.toml", folder)


@pytest.mark.parametrize(
    ("made", "design"), [("saved", True), ("saved", False), ("saved_in_python", True)]
)
def test_an_earlier_folder_keeps_the_routes_added_to_a_users_list(jaxnet, tmp_path, made, design):
    study, saved = with_own_routes(tmp_path, design), OWN_ROUTES / made
    told = jaxnet("assign", study, "--scenario", saved, "--out", "again").err
    assert "as well as those that you gave" in told
    assert_same_results(tmp_path / "again", saved)
    jaxnet("assign", study, "--scenario", "again", "--out", "once_more")
    assert_same_results(tmp_path / "once_more", saved)


def test_a_design_resumes_on_the_routes_added_to_a_users_list(jaxnet, tmp_path):
    saved = OWN_ROUTES / "saved"
    jaxnet("design", OWN_ROUTES / "study.toml", "--start", saved, "--out", "again")
    assert_same_results(tmp_path / "again", saved)


@pytest.mark.parametrize("made_by", ["this release", "the last release"])
def test_a_users_list_takes_nothing_from_a_folder_made_on_other_routes(jaxnet, tmp_path, made_by):
    saved = shutil.copytree(OWN_ROUTES / "saved", tmp_path / "other")
    if made_by == "this release":
        jaxnet("assign", NEW_LINKS / "fixed.toml", "--scenario", saved, "--out", "now")
        saved = tmp_path / "now"
    else:
        recorded = summary(saved)
        del recorded["settings"]["route_choice"]["routes"]
        (saved / "summary.json").write_text(json.dumps(recorded))
    study = with_own_routes(tmp_path, design=False)
    told = jaxnet("assign", study, "--scenario", saved, "--out", "out").err
    assert "keeps to the routes that you gave" in told
    assert_allclose(table(tmp_path / "out/links.csv").flow, [17.5] * 4 + [0, 0])
