"""Directions, access, capacity, tolls and zones, as each tool means them."""

import json

import numpy as np
import pytest
from files import STUDY, links_of, tables, trips_of, write
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxnet as jn
from jaxnet.study.load import check, read_study

BOTH_WAYS = "origin,destination,trips\n1,2,10\n2,1,10\n"
ONE_WAY = "origin,destination,trips\n1,2,10\n"
GMNS = "link_id,from_node_id,to_node_id,directed,free_flow_time,capacity"


def gmns(folder, link, demand=ONE_WAY, **others):
    return write(folder, link_csv=link, demand_csv=demand, **others)


@pytest.mark.parametrize(
    ("header", "dialect"),
    [
        ("link_id,a_node,b_node,direction,fft_ab,fft_ba,capacity_ab,capacity_ba", "aequilibrae"),
        ("ID,From_ID,To_ID,Dir,AB_Time,BA_Time,AB_Capacity,BA_Capacity", "transcad"),
        ("ID,A,B,DIR,ABFFTime,BAFFTime,ABCap,BACap", "transcad"),
        ("ID,A,B,Dir,TIME_AB,TIME_BA,CAP_AB,CAP_BA", "transcad"),
    ],
)
def test_one_row_for_two_directions(tmp_path, header, dialect):
    tables(tmp_path, f"{header}\n7,1,2,0,3,4,50,60\n8,1,2,-1,,5,,70\n9,1,2,1,6,,80,\n", BOTH_WAYS)
    assert check(tmp_path).dialect == dialect
    assert links_of(jn.load(tmp_path), "free_flow_time", "capacity") == {
        "7": (1, 2, 3, 50),
        "8": (2, 1, 5, 70),
        "9": (1, 2, 6, 80),
        "7_back": (2, 1, 4, 60),
    }


@pytest.mark.filterwarnings("ignore:.*(listed twice|mean trip|there twice)")
@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from([-1, 0, 1]), *[st.integers(1, 99)] * 4), max_size=5))
def test_two_sided_rows_equal_their_directions_listed_apart(rows):
    rows = [(0, 1, 1, 0, 0), *rows]
    names = ("direction", "time_ab", "time_ba", "toll_ab", "toll_ba")
    links = dict(zip(names, zip(*rows, strict=True), strict=True))
    links |= {name: [value] * len(rows) for name, value in dict(a_node=1, b_node=2, cap=9).items()}
    model = jn.load(links, trips={(1, 2): 1})
    read = zip(links_of(model, "free_flow_time").values(), model.toll[0].tolist(), strict=True)
    apart = [((1, 2, time), toll) for way, time, _, toll, _ in rows if way >= 0]
    apart += [((2, 1, time), toll) for way, _, time, _, toll in rows if way <= 0]
    assert sorted(read) == sorted(apart)


@pytest.mark.parametrize(
    ("row", "message"),
    [("7,1,2,2,3,4,5", "line 2 .*direction is '2'"), ("7,1,2,0,3,,5", r"line 2 \(link 7_back\)")],
)
def test_a_direction_is_never_guessed(tmp_path, row, message):
    links = f"link_id,a_node,b_node,direction,time_ab,time_ba,capacity\n{row}\n"
    with pytest.raises(jn.InputError, match=message):
        jn.load(tables(tmp_path, links, ONE_WAY), dialect="aequilibrae")


def test_the_dialect_is_said_and_can_be_overruled(tmp_path):
    gmns(tmp_path, f"{GMNS},lanes\n1,1,2,1,5,900,2\n")
    found, asked = read_study(tmp_path), read_study(tmp_path, dialect="table")
    assert [s.model.network.capacity[0] for s in (found, asked)] == [1800, 900]
    assert "dialect gmns" in found.notes[0] and "dialect table, as asked" in asked.notes[0]


def test_dir_flag_reverses_a_link_only_for_dtalite(tmp_path):
    link = "from_node_id,to_node_id,dir_flag,capacity,vdf_fftt\n1,2,1,9,1\n1,2,-1,9,2\n"
    assert links_of(jn.load(gmns(tmp_path, link)))[2] == (2, 1)
    assert links_of(jn.load(tmp_path, dialect="gmns"))[2] == (1, 2)


def test_two_directions_under_one_id(tmp_path):
    model = jn.load(gmns(tmp_path, f"{GMNS}\n4,1,2,1,5,9\n4,2,1,NaN,6,9\n"))
    assert links_of(model, "free_flow_time") == {"4": (1, 2, 5), "4_back": (2, 1, 6)}


@pytest.mark.parametrize(
    ("column", "cells"), [("oneway", "no,yes"), ("ONEWAY", "B,F"), ("two_way", "1,0")]
)
def test_a_flag_for_one_way_streets(tmp_path, column, cells):
    two, one = cells.split(",")
    links = f"from,to,time,capacity,{column}\n1,2,1,9,{two}\n1,2,2,9,{one}\n"
    model = jn.load(tables(tmp_path, links, BOTH_WAYS))
    assert links_of(model) == {"1": (1, 2), "2": (1, 2), "1_back": (2, 1)}


def test_osmnx_lists_both_directions_in_metres_and_keeps_cars_off_paths(tmp_path):
    edges = (
        "u,v,key,osmid,oneway,reversed,highway,length,speed_kph,capacity\n"
        "1,2,0,9,False,False,primary,500,30,900\n2,1,0,9,False,True,primary,500,30,900\n"
        "1,2,1,\"[7, 8]\",True,False,\"['steps', 'service']\",100,30,\n"
    )
    model = jn.load(write(tmp_path, edges_csv=edges, trips_csv=BOTH_WAYS))
    assert model.od.banned.tolist() == [[False, False, True]]
    np.testing.assert_allclose(model.network.free_flow_time[:2], 1)
    assert model.network.layout.time_unit == "min"


def test_osm2gmns_measures_in_metres(tmp_path):
    link = "osm_way_id,from_node_id,to_node_id,length,free_speed,capacity\n5,1,2,1500,45,900\n"
    np.testing.assert_allclose(jn.load(gmns(tmp_path, link)).network.free_flow_time, 2)


def test_osm2gmns_changed_what_capacity_means(tmp_path):
    header = "osm_way_id,from_node_id,to_node_id,time,lanes,capacity"
    assert (
        jn.load(gmns(tmp_path, f"{header},from_biway\n5,1,2,1,2,1600,1")).network.capacity == 3200
    )
    with pytest.warns(jn.InputWarning, match="not multiplied by lanes.*capacity_per"):
        assert jn.load(gmns(tmp_path, f"{header}\n5,1,2,1,2,2000")).network.capacity == 2000


def open_to(folder, column, cells, classes, **others):
    """For each class, the cells of the links that it may use."""
    rows = "".join(f'{i},1,2,1,1,9,"{cell}"\n' for i, cell in enumerate(cells))
    study = '[network]\nsource = "."\n' + "".join(
        f"[[classes]]\nshare = {1 / len(classes)}\n{keys}\n" for keys in classes
    )
    model = jn.load(gmns(folder, f"{GMNS},{column}\n{rows}", study_toml=study, **others))
    return [np.array(cells)[~ban].tolist() for ban in model.od.banned]


CAR, TRUCK, HOV, POOR = (f'name = "{name}"' for name in ("car", "truck", "hov2", "low_income"))


@pytest.mark.parametrize(
    ("cells", "classes", "allowed"),
    [
        (["auto", "hov", "truck", "NaN", "none"], [], [["auto", "NaN"]]),
        (["sov", "hov", "auto"], [POOR, HOV], [["sov", "auto"], ["hov", "auto"]]),
        (["auto", "bike;walk"], [CAR, TRUCK], [["auto"], ["auto"]]),
        (["auto", "auto;truck"], [CAR, TRUCK], [["auto", "auto;truck"], ["auto;truck"]]),
        (["car", "all"], [CAR, TRUCK], [["car", "all"], ["all"]]),
        (["low_income", "ALL"], [POOR, CAR], [["low_income", "ALL"], ["ALL"]]),
        (["ctw", "tw", "bc"], [CAR, TRUCK], [["ctw", "bc"]] * 2),
        (["cT", "ct", "T"], [CAR, f'{TRUCK}\nuses = ["T"]'], [["cT", "ct"], ["cT", "T"]]),
        (["auto", "heavy"], [CAR, f'{TRUCK}\nuses = ["heavy"]'], [["auto"], ["heavy"]]),
    ],
)
def test_uses(tmp_path, cells, classes, allowed):
    assert open_to(tmp_path, "allowed_uses", cells, classes) == allowed


def test_groups_of_groups(tmp_path):
    groups = 'use_group,uses\nauto,"car, truck"\ncar,"sov, hov2"\nall,"auto,walk"\nslow,walk\n'
    cells = ["auto", "car", "slow", "all", ""]
    assert open_to(tmp_path, "allowed_uses", cells, [HOV, TRUCK], use_group_csv=groups) == [
        ["auto", "car", "all", ""],
        ["auto", "all", ""],
    ]


def test_an_unknown_use_closes_its_links_aloud(tmp_path):
    with pytest.warns(jn.InputWarning, match="'atuo'.*were closed"):
        assert open_to(tmp_path, "allowed_uses", ["auto", "atuo"], []) == [["auto"]]


def test_a_network_whose_only_use_is_not_cars(tmp_path):
    with pytest.warns(jn.InputWarning, match="'truck'.*were left open"):
        assert open_to(tmp_path, "allowed_uses", ["truck", "walk"], []) == [["truck"]]


def test_a_class_takes_the_pce_of_its_use(tmp_path):
    open_to(tmp_path, "allowed_uses", [""], [CAR, TRUCK], use_definition_csv="use,pce\ntruck,2.5\n")
    assert jn.load(tmp_path).pce.tolist() == [1, 2.5]


def test_a_link_with_no_lanes(tmp_path):
    with pytest.warns(jn.InputWarning, match=r"\(link 1\): lanes is 0"):
        model = jn.load(gmns(tmp_path, f"{GMNS},lanes\n1,1,2,1,5,900,0\n2,1,2,1,5,900,1\n"))
    assert model.od.banned.tolist() == [[True, False]]


def test_network_wrangler(tmp_path):
    plain = {"A": 1, "B": 2, "distance": 2.0, "speed": 60, "capacity": 900}
    more = [{"price": 1.125}, {"drive_access": False}, {"bus_only": True}, {"truck_access": 0}]
    more[0]["sc_price"] = [{"timespan": ["6:00", "9:00"], "value": 3}]
    links = [{"model_link_id": i, **plain, **own} for i, own in enumerate(more)]
    write(tmp_path, link_json=json.dumps(links), trips_csv=ONE_WAY)
    classes = [jn.TravelClass("car"), jn.TravelClass("truck")]
    with pytest.warns(jn.InputWarning, match="nothing uses sc_price"):
        model = jn.load(tmp_path, classes=classes, shares=[0.5, 0.5])
    assert model.od.banned.tolist() == [[False, True, True, False], [False, True, True, True]]
    assert (model.toll[0, 0], model.network.free_flow_time[0]) == (1.125, 2)


def test_dtalites_capacity_is_for_a_lane_and_an_hour_at_the_peak(tmp_path):
    link = (
        "from_node_id,to_node_id,lanes,capacity,VDF_fftt,VDF_plf,VDF_preload,VDF_toll_auto\n"
        "1,2,2,1000,5,0.8,30,1.5\n"
    )
    yml = (
        "mode_types:\n  - mode_type: auto\n    vot: 12\ndemand_periods:\n  - time_period: 0630_0900"
    )
    with pytest.warns(jn.InputWarning, match="value_of_time = 0.2"):
        model = jn.load(gmns(tmp_path, link, settings_yml=yml))
    assert links_of(model, "capacity", "preload")[1] == (1, 2, 2 * 1000 * 0.8 * 2.5, 30)
    assert model.toll.tolist() == [[1.5]]


def test_units_of_time_and_money(tmp_path):
    link = "from_node_id,to_node_id,Time (sec),capacity,toll\n1,2,90,9,50\n"
    gmns(tmp_path, link, config_csv="currency\nUS cents\n")
    layout = jn.load(tmp_path).network.layout
    assert (layout.time_unit, layout.currency) == ("s", "US cents")
    model = jn.load(tmp_path, time_unit="min", currency="USD", toll_weight=0.01)
    assert (model.network.free_flow_time[0], model.toll[0, 0]) == (1.5, 0.5)
    assert (model.network.layout.time_unit, model.network.layout.currency) == ("min", "USD")
    with pytest.warns(jn.InputWarning, match="in US cents, but currency is USD"):
        jn.load(tmp_path, currency="USD", time_unit="min", classes=[jn.TravelClass("a", 5)])


# Zone 3 lies on a short cut between zones 1 and 2.
SHORT_CUT = [(1, 11, 0), (11, 12, 30), (12, 2, 0), (11, 3, 0), (3, 12, 0)]
THREE_ZONES = ONE_WAY + "3,2,30\n"


def rows(form):
    return "".join(form.format(*link) + "\n" for link in SHORT_CUT)


def closed_nodes(model):
    return model.network.layout.node_ids[~model.network.layout.through].tolist()


@pytest.mark.parametrize(
    "files",
    [
        {
            "link_csv": "from_node_id,to_node_id,vdf_fftt,capacity,vdf_length_mi\n"
            + rows("{},{},{},900,1"),
            "node_csv": "node_id,zone_id\n1,1\n2,2\n3,3\n11,0\n12,0\n",
        },
        {
            "links_csv": "a_node,b_node,time,capacity\n" + rows("{},{},{},900"),
            "nodes_csv": "node_id,is_centroid\n1,1\n2,1\n3,1\n11,0\n12,0\n",
        },
        {"links_csv": "A,B,TIME,CAPACITY,DISTANCE\n" + rows("{},{},{},900,1")},
    ],
    ids=["gmns_plus", "aequilibrae", "cube"],
)
def test_centroids_are_not_passed(tmp_path, files):
    assert closed_nodes(jn.load(write(tmp_path, trips_csv=THREE_ZONES, **files))) == [1, 2, 3]
    assert closed_nodes(jn.load(tmp_path, no_through="none")) == []


@pytest.mark.parametrize(("listed", "closed"), [([12], [1, 2, 3, 12]), ([1], [1]), ([], [])])
def test_a_list_adds_to_the_centroids_or_picks_among_them(tmp_path, listed, closed):
    nodes = "node,node_type\n1,centroid\n2,centroid\n3,centroid\n"
    tables(tmp_path, "from,to,time,capacity\n" + rows("{},{},{},900"), nodes_csv=nodes)
    model = jn.load(tmp_path, trips={(1, 3): 1}, no_through=listed)
    assert closed_nodes(model) == closed


def test_a_zone_of_several_centroids(tmp_path):
    # Zone 3 is the centroids 3 and 4. Its trips leave by the quicker, and no others pass through.
    links = "from,to,time,capacity\n" + rows("{},{},{},9e9") + "4,12,5,9e9\n"
    nodes = "node,zone,is_centroid\n1,1,1\n2,2,1\n3,3,1\n4,3,1\n"
    model = jn.load(tables(tmp_path, links, THREE_ZONES, nodes_csv=nodes))
    np.testing.assert_allclose(jn.solve(model).flow[:6], [10, 10, 40, 0, 30, 0], atol=1e-9)


def test_centroids_that_are_not_declared(tmp_path):
    tables(tmp_path, "from,to,time,capacity\n" + rows("{},{},{},900"), THREE_ZONES)
    with pytest.warns(jn.InputWarning, match=r"^25% of trips .* centroids .*\(3\)"):
        jn.load(tmp_path)
    assert closed_nodes(jn.load(tmp_path, no_through="none")) == []


@pytest.mark.parametrize("nodes", [{}, {"nodes_csv": "node,zone_id\n1,1\n2,2\n3,3\n"}])
def test_centroids_known_by_their_ids_or_their_zones(tmp_path, nodes):
    links = "from,to,time,capacity\n" + rows("{},{},1{},900").replace("11", "4" if nodes else "11")
    with pytest.warns(jn.InputWarning, match="^25% of trips"):
        jn.load(tables(tmp_path, links, THREE_ZONES, **nodes))


def test_zones_that_trips_must_pass_stay_open(tmp_path):
    links = "A,B,TIME,CAPACITY,DISTANCE\n1,3,1,9,1\n3,4,1,9,1\n4,2,1,9,1\n"
    with pytest.warns(jn.InputWarning, match="some trips have no other way"):
        assert closed_nodes(jn.load(tables(tmp_path, links, THREE_ZONES))) == []


def test_a_zone_of_several_nodes(tmp_path):
    # From 11 or 12 to 21: 1 + x/10 = 1 + y/20. Zone 3 must not carry trips from 12 to 21 for free.
    link = "from_node_id,to_node_id,VDF_fftt1,VDF_cap1,VDF_alpha1,VDF_beta1\n"
    link += "11,21,1,10,1,1\n12,21,1,20,1,1\n12,31,0,1,0,1\n32,21,0,1,0,1\n"
    nodes = "node_id,zone_id,district\n11,1,n\n12,1,n\n21,2,s\n31,3,e\n32,3,e\n"
    model = jn.load(gmns(tmp_path, link, "o,d,trips\n1,2,30\n3,2,5\n", node_csv=nodes))
    assert trips_of(model) == {("zone_1", "21"): 30, ("zone_3", "21"): 5}
    np.testing.assert_allclose(jn.solve(model).flow[:4], [10, 20, 0, 5], atol=1e-6)
    assert model.od.columns["origin_district"].tolist() == [["n", "e"]]


def test_columns_of_zones_reach_the_pairs(tmp_path):
    study = STUDY + 'nodes = "nodes.csv"\nzone_table = "areas.csv"\n'
    study += '[[classes]]\nname = "a"\nincome = 30\nrebate = 2\n'
    files = {"nodes_csv": "node,x,y,ward\n3,0,0,c\n1,0,1,a\n2,1,0,b\n", "study_toml": study}
    trips = "origin,destination,trips,purpose\n1,3,5,work\n2,3,6,shop\n"
    tables(tmp_path, trips=trips, areas_csv="taz,jobs\n2,20\n3,30\n", **files)
    with pytest.warns(jn.InputWarning, match="areas.csv has no row for zones 1"):
        model = jn.load(tmp_path)
    columns = {name: column[0].tolist() for name, column in model.od.columns.items()}
    np.testing.assert_equal(
        columns,
        {
            "origin_ward": ["a", "b"],
            "destination_ward": ["c", "c"],
            "origin_jobs": [np.nan, 20],
            "destination_jobs": [30, 30],
            "purpose": ["work", "shop"],
        },
    )
    assert (model.income.tolist(), model.rebate.tolist()) == ([30], [2])
