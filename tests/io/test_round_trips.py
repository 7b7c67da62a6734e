"""Seeded random networks, written in each format by other code, read back exactly."""

import csv
import re
import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from files import DEMAND, LINKS, NET, STUDY, TRIPS, tables, trips_of, write
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxnet as jn
from jaxnet.study.load import check

NUMBERS = st.floats(1e-9, 1e9)
WHOLE = st.integers(0, 10**12)
WORDS = st.from_regex(r"[A-Zäß=@][a-z0-9 ,;\"']{0,6}[a-z]", fullmatch=True)


@st.composite
def towns(draw, ids, numbers=NUMBERS):
    """A one-way ring, so that every pair has a route, and a full matrix of trips."""
    nodes = draw(
        st.lists(
            ids, min_size=2, max_size=5, unique_by=lambda i: re.sub(r"\W|0", "", str(i).casefold())
        )
    )
    n = len(nodes)
    links = pd.DataFrame({"from": nodes, "to": nodes[1:] + nodes[:1]})
    for name in ("capacity", "length", "free_flow_time", "b", "power"):
        links[name] = draw(st.lists(numbers, min_size=n, max_size=n))
    cells = draw(st.lists(st.just(0.0) | numbers, min_size=n * n, max_size=n * n))
    cells[1] = draw(numbers)  # a table with no trips is warned of
    return links, pd.DataFrame(np.reshape(cells, (n, n)), nodes, nodes)


def listed(matrix):
    return (
        matrix.rename_axis(index="origin", columns="destination").stack().reset_index(name="trips")
    )


OF_RANDOM_NUMBERS = {"overloaded", "coefficients_swapped", "unlikely_speeds", "listed_twice"}
OF_RANDOM_NUMBERS |= {"capacity_too_low", "capacity_too_high"}


def assert_read(folder, links, matrix, **options):
    with warnings.catch_warnings(record=True, action="always") as told:
        model = jn.load(folder, **options)
    assert {each.message.code for each in told} <= OF_RANDOM_NUMBERS
    network = model.network
    read = network.columns | vars(network.delay)
    assert {name: read[name].tolist() for name in links} == links.to_dict("list")
    assert trips_of(model) == {(o, d): q for (o, d), q in matrix.stack().items() if q and o != d}


def as_csv(folder, links, matrix):
    links.to_csv(folder / "links.csv", index=False)
    listed(matrix).to_csv(folder / "trips.csv", index=False, quoting=csv.QUOTE_ALL)


def as_european_matrix(folder, links, matrix):
    links.to_csv(folder / "links.csv", sep=";", decimal=",", encoding="utf-16")
    matrix.iloc[::-1].to_csv(folder / "matrix.csv", sep=";", decimal=",")
    return {"decimal": ","}


def as_parquet(folder, links, matrix):
    links.to_parquet(folder / "links.parquet")
    listed(matrix).to_parquet(folder / "trips.parquet")


def as_gmns_and_omx(folder, links, matrix):
    theirs = {"from": "from_node_id", "to": "to_node_id", "free_flow_time": "VDF_fftt1"}
    theirs |= {"capacity": "VDF_cap1", "b": "VDF_alpha1", "power": "VDF_beta1"}
    links.rename(columns=theirs).assign(lanes=2).to_csv(folder / "link.csv", index=False)
    with h5py.File(folder / "demand.omx", "w") as file:
        file["data/all"] = matrix.to_numpy()
        file["lookup/zone"] = [z.encode() if isinstance(z, str) else z for z in matrix.index]


@pytest.mark.parametrize("save", [as_csv, as_european_matrix, as_parquet, as_gmns_and_omx])
@settings(max_examples=30)
@given(town=towns(WHOLE) | towns(WORDS))
def test_tables(save, town):
    with tempfile.TemporaryDirectory() as folder:
        assert_read(folder, *town, **save(Path(folder), *town) or {})


@settings(max_examples=15)
@given(towns(WHOLE, NUMBERS.map(lambda x: float(f"{x:.15g}"))))  # as many digits as Excel keeps
def test_excel(town):
    with tempfile.TemporaryDirectory() as folder:
        with pd.ExcelWriter(f"{folder}/town.xlsx") as book:
            town[0].to_excel(book, sheet_name="links", index=False)
            town[1].to_excel(book, sheet_name="trips")
        assert_read(folder, *town)


@settings(max_examples=30)
@given(towns(WHOLE))
def test_tntp(town):
    links, matrix = town
    net = "".join(" ".join(map(str, row)) + " 0 0 1 ;\n" for row in links.itertuples(index=False))
    trips = "".join(
        f"Origin {origin}\n" + "".join(f"{zone} : {q!r};" for zone, q in row.items()) + "\n"
        for origin, row in matrix.iterrows()
    )
    with tempfile.TemporaryDirectory() as folder:
        assert_read(write(Path(folder), a_net_tntp=net, a_trips_tntp=trips), *town)


FULL_STUDY = (
    STUDY
    + """no_through = [3]
[[classes]]
name = "a"
banned = [1]
[route_choice]
model = "logit"
theta = [0.5]
[demand]
model = "linear"
k = 2
"""
)
SAMPLES = {
    "links_csv": LINKS,
    "trips_csv": TRIPS,
    "matrix_csv": ",1,2,3\n1,0,0,1200.5\n2,0,0,40\n3,0,0,0\n",
    "a_net_tntp": NET,
    "a_trips_tntp": DEMAND,
    "study_toml": FULL_STUDY,
}
SCRAPS = st.sampled_from([*"\n\t ,;:\"'#~<>[]{}=.-e0x", "", "nan", "inf", "1e999", "9" * 30])


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=100)
@given(
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), SCRAPS), min_size=1, max_size=3)
)
def test_a_mangled_file_is_read_or_reported_and_never_crashes(name, edits):
    text = SAMPLES[name]
    for place, cut, scrap in edits:
        at = int(place * len(text))
        text = text[:at] + scrap + text[at + cut :]
    with tempfile.TemporaryDirectory() as folder:
        folder = write(tables(Path(folder)), **{name: text})
        path = folder / ".".join(name.rsplit("_", 1))
        of_trips = "trips" in name or "matrix" in name
        found = check(folder / "links.csv", trips=path) if of_trips else check(path)
    assert all(str(folder) in error for error in found.errors)
