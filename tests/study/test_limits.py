"""A study file allows just what the classes do, and says when one setting cancels another."""

import tomllib
from pathlib import Path

import pytest
from files import STUDY, tables

import jaxnet as jn
from jaxnet.calibration.fit import FitOptions
from jaxnet.study.load import check
from jaxnet.study.schema.validate import validate


def is_accepted(build, value):
    try:
        build(value)
    except jn.InputError:
        return False
    return True


@pytest.mark.parametrize(
    ("section", "key", "build", "allowed", "refused"),
    [
        ("route_choice", "points", lambda n: jn.Probit(1.0, points=n), [8, 65536], [7, 65537]),
        ("route_choice", "max_routes", jn.Routes, [1, 1000], [0, 1001]),
        ("route_choice", "start_routes", lambda n: jn.Logit(1, start_routes=n), [1000], [0, 1001]),
        ("route_choice", "route_tol", lambda x: jn.Logit(1, route_tol=x), [0.99], [0.0, 1.0]),
        ("calibration", "hold_out", lambda x: FitOptions(hold_out=x), [0.0, 0.99], [1.0]),
        ("calibration", "max_steps", lambda n: FitOptions(max_steps=n), [100_000], [0, 100_001]),
        ("operator", "weight", lambda x: jn.load("pigou", operator=jn.Operator(x)), [0.9], [1.0]),
    ],
)
def test_the_schema_and_the_class_have_the_same_limits(section, key, build, allowed, refused):
    for value in allowed + refused:
        _, faults = validate(tomllib.loads(f"{STUDY}[{section}]\n{key} = {value}"), Path())
        assert (not faults) == is_accepted(build, value) == (value in allowed), value


@pytest.mark.parametrize("listed", [{"path_size": 1.0}, {"routes": jn.Routes(5)}])
def test_logit_says_that_it_ignores_start_routes(listed):
    with pytest.warns(jn.InputWarning, match="start_routes is ignored"):
        jn.Logit(1.0, start_routes=3, **listed)


@pytest.mark.parametrize("key", ["path_size = 1", "max_routes = 5"])
def test_a_study_says_that_it_ignores_start_routes(tmp_path, key):
    logit = f'[route_choice]\nmodel = "logit"\ntheta = 1\nstart_routes = 3\n{key}\n'
    found = check(tables(tmp_path, study_toml=STUDY + logit) / "study.toml")
    assert [warning.code for warning in found.warnings] == ["start_routes_ignored"]


def test_a_path_size_outlasts_the_change_to_a_fixed_set(tmp_path):
    model = jn.load(tables(tmp_path), route_choice=jn.Logit(1.0, start_routes=1))
    assert model.replace(path_size=2.0).replace(route_set="fixed").route_choice.path_size == 2
