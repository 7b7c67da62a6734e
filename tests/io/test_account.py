"""Nothing that looks as if it matters, and no slip of the hand, passes without a word."""

import pytest
from files import LINKS, STUDY, TRIPS, tables, write

import jaxnet as jn
from jaxnet.study.load import check


def with_column(text, name, *cells):
    rows = zip(text.splitlines(), [name, *cells], strict=True)
    return "".join(f"{row},{cell}\n" for row, cell in rows)


def test_every_column_is_listed(tmp_path):
    links = (
        "id,a_node,b_node,direction,time_ab,time_ba,cap,name\n1,1,3,0,1,1,9,x\n2,2,3,0,1,1,9,y\n"
    )
    links, trips = check(tables(tmp_path, links, with_column(TRIPS, "note", "a", "b"))).columns
    assert set(links.used) == {"id", "a_node", "b_node", "direction", "time_ab", "time_ba", "cap"}
    assert (links.unused, trips.unused) == (("name",), ("note",))
    assert str(trips).endswith("trips.csv: origin, destination, trips. Not used: note.")


@pytest.mark.parametrize(
    ("name", "cells", "subject"),
    [
        ("Direction", "NB SB NB", "direction"),
        ("oneway", "yes reversible no", "direction"),
        ("HOV", "0 1 0", "access"),
        ("truck_restriction", "0 1 0", "access"),
        ("AM_TOLL", "0 2 0", "tolls"),
        ("toll_truck", "0 2 0", "tolls"),
        ("VDF_fftt2", "3 2 4", "periods"),
        ("PMCAP", "1 2 3", "capacity"),
        ("turn_penalty", "0 2 0", "delay"),
    ],
)
def test_an_unused_column_that_seems_to_matter(tmp_path, name, cells, subject):
    with pytest.warns(jn.InputWarning, match=f"nothing uses {name.lower()},.* changes {subject}"):
        jn.load(tables(tmp_path, with_column(LINKS, name, *cells.split())))


@pytest.mark.parametrize(("name", "cells"), [("am_toll", "0 0 0"), ("urban_capital", "1 2 3")])
def test_an_unused_column_that_does_not(tmp_path, name, cells):
    assert check(tables(tmp_path, with_column(LINKS, name, *cells.split()))).warnings == []


def test_a_column_that_the_study_names_is_used(tmp_path):
    study = STUDY + '[[classes]]\nname = "a"\nbanned = { HOV = 1 }\n'
    found = check(tables(tmp_path, with_column(LINKS, "hov", 0, 0, 1), study_toml=study))
    assert found.warnings == [] and "hov" in found.columns[0].used


def test_trips_of_several_periods(tmp_path):
    with pytest.warns(jn.InputWarning, match="trips.csv: nothing uses period"):
        jn.load(tables(tmp_path, trips=with_column(TRIPS, "period", "am", "pm")))


def test_a_file_of_times_of_day(tmp_path):
    with pytest.warns(jn.InputWarning, match="link_tod.csv was not read, though"):
        jn.load(tables(tmp_path, link_tod_csv="link_id,time_day,toll\n1,01111100_0700_0900,2\n"))


def test_a_footpath_that_nothing_closes(tmp_path):
    with pytest.warns(jn.InputWarning, match=r"\(link 5\): by highway the link is no road"):
        jn.load(tables(tmp_path, with_column(LINKS, "highway", "trunk", "trunk", "footway")))


def test_a_row_that_has_lost_a_cell(tmp_path):
    links = with_column(LINKS, "name", "a", "b", "c").replace("0.125,", "").replace(",b\n", ",7\n")
    assert "line 3: there are fewer cells" in check(tables(tmp_path, links)).warnings[0]


@pytest.mark.parametrize("slip", ["WEST 1", "west  1", "west-1", "west01"])
def test_a_slip_in_an_id(tmp_path, slip):
    links = f"from,to,time,capacity\nhome,west 1,1,9\nwest 1,work,1,9\n{slip},work,1,9\n"
    alike, dead = check(tables(tmp_path, links, "o,d,trips\nhome,work,5\n")).warnings
    assert "different nodes" in alike and repr(slip) in alike and "'west 1'" in alike
    assert "line 4 (link 3): no trip can use the link" in dead


def test_a_dead_end_far_down_a_long_road():
    links = {"from": [*range(500), 400], "to": [*range(1, 501), 999], "t0": [1] * 501}
    (dead,) = check(links | {"cap": [9] * 501}, trips={(0, 500): 1}).warnings
    assert "row 501 (link 501): no trip can use" in dead


def test_ids_that_only_seem_alike(tmp_path):
    links = "link,from,to,time,capacity\n1-11,a,b,1,9\n11-1,a,b,2,9\n-5,a,b,3,9\n5,a,b,4,9\n"
    assert check(tables(tmp_path, links, "o,d,trips\na,b,5\n")).warnings == []


def test_a_slip_in_a_zone(tmp_path):
    write(
        tmp_path, links_csv="from,to,time,cap\nhome,work,1,9\n", trips_csv="o,d,trips\nHome,work,5"
    )
    with pytest.raises(jn.InputError, match="Is 'Home' a slip for 'home'"):
        jn.load(tmp_path)


def test_an_unknown_column_of_the_links_gets_a_note(tmp_path):
    found = check(tables(tmp_path, with_column(LINKS, "steepness", 1, 2, 3)))
    assert found.warnings == [] and any("nothing uses steepness" in note for note in found.notes)


def test_an_error_lists_only_the_columns_that_the_file_has(tmp_path):
    (error,) = check(tables(tmp_path, "a_node,b_node,t0,width\n1,3,1,9\n")).errors
    assert "It has a_node, b_node, t0, width." in error


@pytest.mark.parametrize(
    ("zones", "says", "districts"),
    [
        ("Z,district,ID\n1,a,0\n2,b,1\n3,c,2\n", "column z, which fits their zones better", "ab"),
        ("Z,district,ID\n3,a,1\n1,b,2\n2,c,3\n", "column id, though z fits", "ab"),
        ("code,district\n3,a\n1,b\n2,c\n", "column code, which holds their zones", "bc"),
        ("zone,district\n7,a\n8,b\n", "has only 0% of their zones", ["", ""]),
    ],
)
def test_a_key_is_checked_against_the_data(tmp_path, zones, says, districts):
    with pytest.warns(jn.InputWarning) as told:
        model = jn.load(tables(tmp_path, zones_csv=zones))
    assert says in str(told[0].message)
    assert model.od.columns["origin_district"][0].tolist() == list(districts)


def test_nodes_are_joined_on_the_column_that_the_links_use(tmp_path):
    with pytest.warns(jn.InputWarning, match="nodes.csv was joined to the links by its column num"):
        model = jn.load(tables(tmp_path, nodes_csv="id,num,x,y\n0,3,30,0\n1,1,10,0\n2,2,20,0\n"))
    assert model.network.layout.coordinates[:, 0].tolist() == [10, 20, 30]


def test_links_known_by_their_rows_beside_a_column_of_ids(tmp_path):
    links = LINKS.replace("link,", "street_no,").replace("\n1,1,2", "\n3,1,2")
    with pytest.warns(jn.InputWarning, match="though street_no looks like their id"):
        jn.load(tables(tmp_path, links))


def test_a_column_added_to_saved_results(tmp_path):
    saved = "link,capacity,toll,flow,lanes\n1,9e3,0,1,2\n2,9e3,0,1,2\n5,9e3,0,1,3\n"
    with pytest.warns(jn.InputWarning, match="nothing uses lanes. A scenario sets only"):
        jn.load(tables(tmp_path / "in"), scenario=write(tmp_path / "out", links_csv=saved))


def test_results_that_counted_the_features_of_geojson_still_open(tmp_path):
    links = LINKS.replace("\n1,1,2", "\n3,1,2").replace("\n5,1,3", "\n1,1,3")
    saved = "link,from,to,capacity,toll\n1,1,2,7000,0\n2,2,3,8000,0\n3,1,3,9000,0\n"
    model = jn.load(
        tables(tmp_path / "in", links), scenario=write(tmp_path / "out", links_csv=saved)
    )
    assert model.network.capacity.tolist() == [7000, 8000, 9000]


@pytest.mark.parametrize(
    ("files", "says"),
    [
        ({"links_csv": with_column(LINKS, "status", "open", "closed", "open")}, "changes access"),
        ({"links_csv": LINKS.replace("0.15,4", "4,0.15")}, "The two may be swapped"),
        ({"prohibitions_csv": "from_link,to_link\n1,2\n"}, "prohibitions.csv was not read"),
        ({"turns_csv": "from_link,to_link,penalty,period\n1,2,1,PM\n"}, "nothing uses period"),
        ({"turns_csv": "from_link,to_link,penalty,modes\n1,2,1,t\n"}, "row was not applied"),
        ({"trips_csv": "to/from,1,3\n1,0,5\n3,0,0\n"}, "transpose the matrix"),
        ({"zones_csv": "zone,income\n1,5\n2,6\n2,7\n"}, "lists the zone 2 more than once"),
    ],
)
def test_more_that_is_told(tmp_path, files, says):
    (warning,) = check(write(tables(tmp_path), **files)).warnings
    assert says in warning


def test_a_column_of_trips_beside_those_of_the_classes_should_be_their_total():
    links = {"from": [1], "to": [2], "time": [5.0], "capacity": [900.0]}
    trips = {"origin": [1], "destination": [2], "trips_car": [80.0], "trips_van": [20.0]}
    classes = [jn.TravelClass("car"), jn.TravelClass("van")]
    model = jn.load(links, trips=trips | {"trips": [100.0]}, classes=classes)
    assert model.trips.tolist() == [[80], [20]]
    with pytest.warns(jn.InputWarning, match="trips adds up to 130, .* add up to 100"):
        jn.load(links, trips=trips | {"trips": [130.0]}, classes=classes)
