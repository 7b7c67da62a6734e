"""A summary's `settings` give the run again, whatever options it had."""

import json
import os

import pytest
from commands import TOLL, contents, summary, two_roads

from jaxnet.cli.arguments import COMMANDS, own_sections, parse, reading_options
from jaxnet.study.schema.behaviour import RouteChoiceSection
from jaxnet.study.schema.file import SolveSection
from jaxnet.study.schema.network import NetworkSection
from jaxnet.study.schema.section import settings_of
from jaxnet.study.schema.validate import validate


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{k}" = {as_toml(v)}' for k, v in value.items()) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def results(folder):
    return {
        name: data for name, data in contents(folder).items() if name.endswith((".csv", "tntp"))
    }


@pytest.mark.parametrize(
    "arguments",
    [
        "assign in --scenario dear --select-link b --trips-factor 1.5 --tntp",
        "assign priced --scenario dear",
        "assign priced",
        "assign braess --model so --float32",
        "gradient in --of social_welfare --wrt capacity --b 0.5 --tol 1e-8",
        "design in --method slsqp --starts 2 --seed 7 --max-evaluations 6 --start dear "
        "--sweep max_cost_ratio --bounds 1.02,2",
    ],
)
def test_the_settings_give_the_same_files(jaxnet, tmp_path, monkeypatch, arguments):
    two_roads(tmp_path / "in", TOLL + "max = 20\nmin = -inf\n")
    two_roads(tmp_path / "priced", 'scenario = "../cheap"\n')
    for name, toll in {"dear": 9, "cheap": 3}.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "links.csv").write_text(f"link,capacity,toll\na,10,{toll}\nb,40,0\n")
    command = arguments.split()[0]
    jaxnet(*arguments.split(), "--out", "first")
    first = summary(tmp_path / "first")

    (elsewhere := tmp_path / "else/where").mkdir(parents=True)
    monkeypatch.chdir(elsewhere)
    lines = (f"{key} = {as_toml(value)}\n" for key, value in first["settings"].items())
    (elsewhere / "again.toml").write_text("".join(lines))
    for source in ("again.toml", tmp_path / "first/summary.json"):
        jaxnet(command, source, "--out", "again")
        again = summary(elsewhere / "again")
        for key in ("settings", "metrics", "base_metrics", "evaluations"):
            assert again.get(key) == first.get(key)
        for name, data in results(tmp_path / "first").items():
            assert name == "history.csv" or results(elsewhere / "again")[name] == data


@pytest.mark.parametrize("command", ["assign", "gradient", "design", "calibrate", "verify"])
def test_every_option_becomes_a_setting_that_a_study_takes(command):
    def sample(each):
        special = {"decimal": ",", "no_through": "zones", "dialect": "cube"}
        special |= {"route_tol": "0.5", "hold_out": "0.5"}  # which must be below 1
        return next(iter(each.kind.choices), special.get(each.key, "9"))

    sections = (*COMMANDS[command][1], NetworkSection, RouteChoiceSection, SolveSection)
    options = [s for part in sections for s in settings_of(part).values() if s.option is not None]
    words = [s.flag if s.kind.parse is None else f"{s.flag}={sample(s)}" for s in options]
    args = parse([command, "braess", *words])
    written, reading = own_sections(args), reading_options(args)
    recorded = {*reading, *(key for section in written.values() for key in section)}
    if command == "design":
        recorded |= set(written["design"]["trade_off"])
        written["design"]["variables"] = [{"kind": "toll"}]
    assert recorded >= {each.key for each in options}
    assert validate(json.loads(json.dumps(written, default=os.fspath)), None)[1] == []
