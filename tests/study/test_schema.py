"""The settings: what is made from their declarations, and what is said of a bad one."""

import inspect
import json
import re
import runpy
import tomllib
from pathlib import Path

import jsonschema
import pytest
from files import STUDY, tables
from hypothesis import example, given
from hypothesis import strategies as st

import jaxnet as jn
from jaxnet.io.tables import units
from jaxnet.study import builtin
from jaxnet.study.load import check
from jaxnet.study.schema import behaviour, design, network
from jaxnet.study.schema.file import CalibrationSection, StudyFile
from jaxnet.study.schema.section import settings_of
from jaxnet.study.schema.validate import validate
from jaxnet.study.template import SCHEMA, init

ROOT = Path(__file__).resolve().parents[2]


def every_setting(section=StudyFile, at=""):
    for each in settings_of(section).values():
        yield at + each.key, each
        for inner in each.sections:
            yield from every_setting(inner, f"{at}{each.key}.")


def faults(text):
    return "\n".join(fault.message for fault in validate(tomllib.loads(text), Path())[1])


def test_generated_files_are_current():
    for path, text in runpy.run_path(str(ROOT / "tools/generate.py"))["generated"]().items():
        assert path.read_text("utf-8") == text, "Run python tools/generate.py"
    manual = (ROOT / "docs/study-file.md").read_text("utf-8")
    tabled = {name for name, each in every_setting() if each.sections}
    assert set(re.findall(r"<!-- settings: (\S+)", manual)) == tabled


def test_an_editor_finds_the_schema_and_agrees_with_us(tmp_path):
    (path,) = init(tables(tmp_path / "data"), tmp_path)
    assert path.read_text().startswith(f"#:schema {SCHEMA.as_uri()}\n")
    editor = jsonschema.Draft202012Validator(json.loads(SCHEMA.read_text("utf-8")))
    whole = re.sub(r"(?m)^# (?=\[|\w+ = )", "", path.read_text())
    for text in [whole, *(each.read_text() for each in builtin.FOLDER.glob("*/study.toml"))]:
        editor.validate(tomllib.loads(text))
    for old, new in [("theta", "thta"), ('"ue"', '"eu"'), ("= 100", "= 0"), ("max = 10", "mx = 1")]:
        wrong = whole.replace(old, new)
        assert faults(wrong) and not editor.is_valid(tomllib.loads(wrong))


@pytest.mark.parametrize(
    ("section", "takers"),
    [
        (network.ClassSection, "TravelClass"),
        (behaviour.RouteChoiceSection, "Logit Probit"),
        (behaviour.NoTravelDemand, "NoTravel"),
        (behaviour.TransitDemand, "Transit"),
        (behaviour.OperatorSection, "Operator"),
        (design.DesignSection, "Problem optimize"),
        (design.TollVariable, "Toll"),
        (design.CapacityVariable, "Capacity"),
        (design.TransitTaxVariable, "TransitTax"),
        (design.RebateVariable, "Rebate"),
        (design.ProjectVariable, "Project"),
        (CalibrationSection, "calibrate"),
    ],
)
def test_stated_defaults_are_those_that_python_takes(section, takers):
    stated = {k: s.default for k, s in settings_of(section).items() if s.default not in (None, ...)}
    taken = {
        key: parameter.default
        for name in takers.split()
        for key, parameter in inspect.signature(getattr(jn, name)).parameters.items()
        if key in stated
    }
    assert taken and taken == {key: stated[key] for key in taken}


def test_the_units_are_the_readers():
    stated = settings_of(network.NetworkSection)
    assert stated["length_unit"].kind.choices == tuple(units.LENGTHS)
    assert stated["speed_unit"].kind.choices == tuple(units.SPEEDS)
    assert stated["time_unit"].kind.choices == tuple(units.TIMES)


def test_every_count_has_a_limit():
    whole = {k: s.kind.words for k, s in every_setting() if s.kind and "whole" in s.kind.words}
    endless = {name.split(".")[-1] for name, words in whole.items() if " to " not in words}
    assert endless == {"seed", "first_thru_node"}
    assert "from 1 to 100,000" in faults("[design]\nstarts = 1000000000")
    assert "Keep to 1,000" in faults('[[classes]]\nname = "a"\n' * 1001)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("network = 3", "network is 3. Make it a table, under the line [network]."),
        ("classes = [3]", "classes[1] is 3. Make it a table, under the line [[classes]]."),
        ("demand = 3", "demand is 3. Make it a table"),
        ("[solve]\ntol = 1\nTol = 2", "The key 'tol' has two spellings in solve."),
        ("[solve]\ntol = nan", "solve.tol is nan. Make it a number above zero."),
        ("[route_choice]\ntheta = [1, nan]", "Make it a number, or one for each class."),
        ('[route_choice]\nroute_set = "adaptiv"', "Did you mean 'adaptive'?"),
        ('[network]\ndialect = "aequilibre"', "Did you mean 'aequilibrae'?"),
        ('[demand]\nmodel = "lineal"', "demand.model is 'lineal'. Did you mean 'linear'?"),
        ("[[design.variables]]\nmax = 1", "The key 'kind' is missing in design.variables[1]."),
        ('[[design.variables]]\nkind = "projet"', "Did you mean 'project'?"),
        ('[[design.variables]]\nkind = "capacity"\nstep = 1', 'with kind = "capacity"'),
        ('[design.trade_off]\nmetric = "theil"\nbounds = []', "1 to 1,000 finite numbers"),
    ],
)
def test_a_fault_is_told_in_our_words(text, said):
    assert said in faults(text)


def test_spellings_are_tidied():
    text = """
    [Network]
    "Length Unit" = "Miles"
    toll_weight = "0.5"
    links = 'data\\links.csv'
    [classes]
    name = 1
    [design]
    Minimise = "Total travel time"
    starts = 2.0
    [design.variables]
    Kind = "Transit Tax"
    min = "-inf"
    """
    assert validate(tomllib.loads(text), Path("here")) == (
        {
            "network": {
                "length_unit": "mi",
                "toll_weight": 0.5,
                "links": Path("here/data/links.csv"),
            },
            "classes": [{"name": "1"}],
            "design": {
                "minimize": "total_travel_time",
                "starts": 2,
                "variables": [{"kind": "transit_tax", "min": -float("inf")}],
            },
        },
        [],
    )


def test_check_reads_on_past_bad_keys(tmp_path):
    text = STUDY + 'toll_wieght = 1\n[route_choice]\nmodel = "logit"\nthta = 1\n[solve]\ntol = 0\n'
    folder = tables(tmp_path, study_toml=text, trips="origin,destination,trips\n1,3,many\n")
    errors = check(folder / "study.toml").errors
    assert len(errors) == 4
    for error, said in zip(errors, ["'toll_weight'", "'theta'", "solve.tol", "many"], strict=True):
        assert said in error


KEYS = st.sampled_from(sorted({each.key for _, each in every_setting()}))
WORDS = st.sampled_from(["toll", "project", "linear", "all", "", "1", "~no one/x"])
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.dates() | WORDS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@example("network.trips", "~no one/x", "")
@given(st.sampled_from([name for name, _ in every_setting()]), VALUES, WORDS)
def test_any_value_is_taken_or_refused_in_our_words(name, value, kind):
    *tables, key = name.split(".")
    written = {key: value} | ({"kind": kind} if "variables" in tables else {})
    for table in reversed(tables):
        written = {table: written}
    settings, found = validate(written, Path())
    assert bool(settings) != bool(found)
    assert all(fault.message.endswith((".", "?")) and fault.at for fault in found)
