"""Matrices, classes and the columns that go with pairs."""

import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from files import STUDY, assert_sample, tables, trips_of, write

import jaxnet as jn
from jaxnet.study.load import read_study

MATRIX = np.array([[0, 0, 1200.5], [0, 0, 40], [0, 0, 0]])
TWO = [jn.TravelClass("car"), jn.TravelClass("truck")]


def omx(path, lookups=None, **matrices):
    with h5py.File(path, "w") as file:
        file.update({f"data/{name}": values for name, values in matrices.items()})
        file.update({f"lookup/{name}": values for name, values in (lookups or {}).items()})
    return path


@pytest.mark.parametrize(
    "matrix",
    [
        ",1,2,3\n1,0,0,1200.5\n2,0,0,40\n3,0,0,0\n",
        "zone,3,1,2\n2,40,,\n3,,,\n1,1200.5,,\n",
        "Trips\n\nO/D;1;2;3;Total\n1;0;0;1.200,5;1.200,5\n2;0;0;40;40\nTotal;0;0;1.240,5;\n",
        "1,2,3\n1,0,0,1200.5\n2,0,0,40\n3,0,0,0\n",
        "0,1,2,3\n1,0,0,1200.5\n2,0,0,40\n3,0,0,0\n",
        "Trips from origin to destination\n,2,3\n1,0,1200.5\n2,0,40\n",
        "origin,2,3,total\n1,0,1200.5,1200.5\n2,0,40,40\n",
        "origin,3\n1,1200.5\n2,40\n",
    ],
)
def test_matrices_are_matched_by_label(tmp_path, matrix):
    assert_sample(jn.load(tables(tmp_path, trips=matrix)))


@pytest.mark.parametrize("matrix", ["0,0,1200.5\n0,0,40\n0,0,0\n", ",0,1200.5\n0,,40\n0,0,\n"])
def test_the_order_assumed_for_a_bare_matrix_is_stated(tmp_path, matrix):
    with pytest.warns(jn.InputWarning, match="no zone labels.*zones 1, 2, 3, in ascending order"):
        assert_sample(jn.load(tables(tmp_path, trips=matrix)))


def test_zone_ids_with_gaps(tmp_path):
    links = "from,to,free_flow_time,capacity\n10,500,1,999\n500,9000000000,1,999\n"
    expected = {(10, 9000000000): 1200.5, (500, 9000000000): 40}
    path = omx(tmp_path / "am.omx", {"taz": [9000000000, 500, 10]}, am=MATRIX[::-1, ::-1])
    assert trips_of(jn.load(write(tmp_path, links_csv=links), trips=path)) == expected
    study = read_study(tmp_path, trips=MATRIX)
    assert trips_of(study.model) == expected
    assert any("zones 10, 500, 9000000000" in note for note in study.notes)
    with pytest.raises(jn.InputError, match="4 rows and no labels, but the network has 3 nodes"):
        jn.load(tmp_path, trips=np.ones((4, 4)))


def test_a_matrix_in_a_frame_or_parquet(tmp_path):
    frame = pd.DataFrame(MATRIX, [1, 2, 3], ["1", "2", "3"]).iloc[::-1]
    assert_sample(jn.load(tables(tmp_path), trips=frame))
    assert_sample(jn.load(tmp_path, trips=frame.reset_index(names="zone")))
    frame.to_parquet(tmp_path / "peak.parquet")
    assert_sample(jn.load(tmp_path, trips=tmp_path / "peak.parquet"))


def test_omx_matrices_by_name(tmp_path):
    lookups = {"district": [1, 1, 2], "number": np.array([b"1", b"2", b"3"])}
    path = omx(tables(tmp_path) / "peak.h5", lookups, Truck=2 * MATRIX, car=MATRIX)
    with pytest.raises(jn.InputError, match="2 matrices: Truck, car.*peak.h5#NAME"):
        jn.load(tmp_path, trips=path)
    assert_sample(jn.load(tmp_path, trips=f"{path}#car"))
    assert trips_of(jn.load(tmp_path, trips=path, classes=TWO))[2, 3] == [40, 80]


def test_classes_take_shares_columns_or_their_own_trips(tmp_path):
    def second_pair(**options):
        return trips_of(jn.load(tmp_path, classes=TWO, **options))[2, 3]

    tables(tmp_path)
    assert second_pair(shares={"truck": 0.25}) == [30, 10]
    assert second_pair(trips={"car": tmp_path / "trips.csv", "truck": 2 * MATRIX}) == [40, 80]
    assert second_pair(trips=np.stack([MATRIX, 3 * MATRIX])) == [40, 120]
    assert second_pair(trips={"o": [2, 1], "d": [3, 3], "trips_truck": [1, 0], "car": [9, 0]}) == [
        9,
        1,
    ]
    with pytest.warns(jn.InputWarning, match="equal parts"):
        assert second_pair() == [20, 20]
    with pytest.raises(jn.InputError, match="add up to 1.2"):
        second_pair(shares=[0.6, 0.6])
    with pytest.raises(jn.InputError, match="class is 'trucks'.*Did you mean 'truck'"):
        second_pair(trips={"o": [2], "d": [3], "class": ["trucks"], "trips": [1]})


def test_columns_follow_their_class_and_pair(tmp_path):
    trips = (
        "origin,destination,class,trips,Stay Home\n2,3,b,1,20\n1,3,a,2,30\n2,3,a,3,10\n1,2,a,0,9\n"
    )
    study = STUDY + '[demand]\nmodel = "no_travel"\ncost = "Stay Home"\n'
    model = jn.load(tables(tmp_path, trips=trips, study_toml=study))
    assert model.class_names == ("b", "a")
    assert trips_of(model) == {(2, 3): [1, 3], (1, 3): [0, 2]}
    assert model.demand.cost.tolist() == [[20, 30], [10, 30]]


def test_all_pairs_and_a_factor(tmp_path):
    trips = trips_of(jn.load(tables(tmp_path), all_pairs=True, trips_factor=2))
    assert trips == {(1, 2): 0, (1, 3): 2401, (2, 1): 0, (2, 3): 80, (3, 1): 0, (3, 2): 0}


@pytest.mark.parametrize(("dtype", "mark"), [("f4", -0.1), ("i4", 99999), ("f8", np.nan)])
def test_a_cell_with_no_value_is_no_trips(tmp_path, dtype, mark):
    values = np.array([[0, mark, 5], [0, 0, 4], [mark, 0, 0]]).astype(dtype)
    with h5py.File(omx(tables(tmp_path) / "a.h5", {"taz": [1, 2, 3]}, a=values), "a") as file:
        file["data/a"].attrs["NA"] = mark
    assert trips_of(jn.load(tmp_path, trips=tmp_path / "a.h5")) == {(1, 3): 5, (2, 3): 4}
    assert_sample(jn.load(tables(tmp_path, trips=",1,2,3\n1,NA,NaN,1200.5\n2,,,40\n3\n")))


def test_omx_compressed_with_blosc(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File(tables(tmp_path) / "a.h5", "w") as file:
        options = {"chunks": (3, 3), "compression": 32001, "allow_unknown_filter": True}
        file.create_dataset("data/a", (3, 3), "f8", **options).id.write_direct_chunk((0, 0), b"x")
    with pytest.raises(jn.InputError, match="compressed with blosc.*hdf5plugin.*zlib"):
        jn.load(tmp_path, trips=tmp_path / "a.h5")


def test_a_table_by_class_replaces_the_classes_own_trips(tmp_path):
    study = STUDY + '[[classes]]\nname = "a"\ntrips = "trips.csv"\n[[classes]]\nname = "b"\n'
    tables(tmp_path, study_toml=study)
    fitted = write(
        tmp_path / "fitted", trips_csv="origin,destination,class,trips\n1,3,a,7\n2,3,b,1\n"
    )
    assert trips_of(jn.load(tmp_path, trips=fitted / "trips.csv")) == {
        (1, 3): [7, 0],
        (2, 3): [0, 1],
    }
