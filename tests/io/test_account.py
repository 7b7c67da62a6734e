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
