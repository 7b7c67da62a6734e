"""What is not believable is told, with its figure and its worst rows. What is stays quiet."""

import re

import numpy as np
import pytest
from files import tables
from pytest import approx

import jaxnet as jn
from jaxnet.plausibility.checks import check_equilibrium
from jaxnet.study import builtin
from jaxnet.study.load import check

# A road of six links, each 1.11 km long on the map, driven at 60 km/h.
ROAD = {
    "from": range(1, 7),
    "to": range(2, 8),
    "time (min)": [1.11] * 6,
    "length (km)": [1.11] * 6,
    "lanes": [1, 1, 2, 2, 3, 3],
    "capacity": [1800, 1800, 3600, 3600, 5400, 5400],
}
NODES = {"node": range(1, 8), "lon": [10.0] * 7, "lat": 50 + np.arange(7) / 100}


def slip(column, row, value):
    return {column: [value if i == row - 1 else usual for i, usual in enumerate(ROAD[column])]}


def warnings_of(changes, trips=1500, **options):
    found = check(ROAD | changes, trips={(1, 7): trips}, **({"nodes": NODES} | options))
    assert not found.errors
    return found.warnings


def test_the_road_as_it_stands_is_believed():
    assert warnings_of({"toll ($)": [1] * 6}, classes=[jn.TravelClass("a", 0.3)]) == []


@pytest.mark.parametrize(
    ("changes", "options", "says"),
    [
        ({}, {"trips": 15000}, r"at least 8.33 times their capacity.*: 1 \(15,000 on 1,800.*day's"),
        (
            {"time (min)": [66.6] * 6},
            {},
            "1 km/h, and the usual one 1. Check that times are in minutes",
        ),
        (slip("time (min)", 4, 0.0185), {}, r"row 4 \(link 4\): .* speed is 3,?600 km/h"),
        ({"length (km)": [1110] * 6}, {}, "read as km, but they look like m"),
        (
            slip("length (km)", 3, 9) | slip("time (min)", 3, 9),
            {},
            r"row 3 .* 9, but .* drawn 1.112",
        ),
        (slip("length (km)", 3, 0.11), {}, "row 3 .* length is 0.11, but"),
        (slip("capacity", 5, 54000), {}, r"row 5 \(link 5\): capacity is up to 18,000 a lane"),
        ({"capacity": [1800] * 6}, {}, r"rows 5 .* only 600 for each of several lanes"),
        ({"toll": [0, 0, 250, 0, 0, 0]}, {}, r"row 3 .* up to 250 .* mean trip takes 6.66.*cents"),
        ({"toll": [0.001] * 6}, {}, "may be for each mile"),
        ({}, {"classes": [jn.TravelClass("a", 20)]}, r"class a \(1,200\).*make it 0.333333"),
        ({}, {"classes": [jn.TravelClass("a", 0.004)], "currency": "€"}, r"class a \(0.24\)"),
        ({}, {"classes": [jn.TravelClass("a", 20)], "currency": "JPY"}, None),
        ({}, {"classes": [jn.TravelClass("a", 20)], "time_unit": "h"}, None),
        ({"toll (min)": [1] * 6}, {"classes": [jn.TravelClass("a", 0.3)]}, "a toll is money"),
        ({k: [*v, [*v][2]] for k, v in ROAD.items()}, {}, r"rows 3 \(link 3\), 7 .* listed twice"),
    ],
)
def test_after_reading(changes, options, says):
    found = warnings_of(changes, **options)
    assert len(found) == (says is not None) and all(re.search(says, each) for each in found)


def test_speeds_that_may_be_in_metres_a_second():
    links = {"from": [1, 2], "to": [2, 3], "length (m)": [900, 800], "speed": [27.8, 13.9]}
    (found,) = check(links | {"capacity": [900, 900]}, trips={(1, 3): 5}).warnings
    assert found.figures["likely"] == "m/s"


def test_a_ban_or_a_toll_on_one_side_of_a_two_way_road(tmp_path):
    study = '[network]\nsource = "."\n[design]\nminimize = "total_travel_time"\n'
    study += '[[design.variables]]\nkind = "toll"\nlinks = {}\n'
    links = "link,from,to,two_way,time,capacity\n7,1,3,1,5,900\n8,2,3,1,5,900\n"
    for chosen, n_told in [("[7]", 1), ('[7, "7_back"]', 0), ("{ link = 7 }", 0)]:
        found = check(tables(tmp_path, links, study_toml=study.format(chosen))).warnings
        assert ["add 7_back" in each for each in found] == [True] * n_told


def after_solving(capacity, trips):
    network = jn.Network(ROAD["from"], ROAD["to"], 1.0, capacity)
    return check_equilibrium(jn.solve(jn.Model(network, [1], [7], [trips])))


def test_after_solving():
    assert after_solving(1000.0, 2500.0) == []
    (over,) = after_solving(np.array([9e4, 9e4, 100, 9e4, 200, 9e4]), 1000.0)
    assert (over.figures["ratio"], over.figures["links"]) == (approx(10), [3, 5])
    (empty,) = after_solving(24000.0, 1000.0)
    assert "capacities may be for a day" in empty


def test_a_u_turn_that_only_congestion_brings_about_is_in_the_report(tmp_path):
    links = (
        "link,from,to,two_way,time,capacity,b\n"
        "1,1,3,0,5,9,0\n2,3,2,0,5,9,0\n3,3,4,1,2,9,0\n4,1,2,0,13,100,1\n"
    )
    turns = "from_link,to_link,penalty\n1,2,banned\n"
    model = jn.load(tables(tmp_path, links, "o,d,trips\n1,2,200\n", turns_csv=turns))
    jn.save(jn.solve(model), tmp_path / "out")
    assert "by a U-turn, as at node 4" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize("name", builtin.names())
def test_the_built_in_studies_are_believed(name):
    reading = check(name)
    assert reading.warnings == [] and reading.notes == []


LARGE = ["Chicago-Sketch", "Berlin-Center", "Philadelphia", "gmns/Lima-dtalite", "gmns/Lima-spec"]
SMALL = ["Braess-Example", "SiouxFalls", "Anaheim", "Fresno", "gmns/SiouxFalls-dtalite"]
SMALL += ["Barcelona", "Winnipeg"]
OPTIONS = {
    "Philadelphia": {"toll_weight": 0.055},
    "gmns/Lima-spec": {"length_unit": "ft", "no_through": "zones"},
}


@pytest.mark.parametrize("name", SMALL)
def test_the_public_networks_are_believed_as_read(shared, name):
    assert check(shared / "networks" / name).warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL + LARGE)
def test_the_public_networks_are_believed_as_solved(shared, name):
    model = jn.load(shared / "networks" / name, **OPTIONS.get(name, {}))
    assert check_equilibrium(jn.solve(model, 1e-3)) == []
