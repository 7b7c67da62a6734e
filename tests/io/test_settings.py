"""The settings of other tools, and the files of those that are not read."""

import gzip
import re

import pytest
from files import DEMAND as TNTP_TRIPS
from files import NET, links_of, turns_of, write
from numpy import inf

import jaxnet as jn
from jaxnet.study.load import check

LINK = (
    "link_id,from_node_id,to_node_id,dir_flag,lanes,capacity,vdf_fftt\n"
    "1,1,3,1,1,1000,1\n2,3,2,1,1,1000,1\n3,3,4,1,1,1000,5\n4,4,2,1,1,1000,5\n"
)
DEMAND = "o_zone_id,d_zone_id,volume\n1,2,100\n"
TAPLITE = "number_of_iterations,demand_period_starting_hours,demand_period_ending_hours\n20,7,8\n"
AGENTS = "agents:\n  - type: a\n    name: auto\n    vot: 12\n    pce: 1\n    flow_type: 0\n"
EVENT = """demand_periods:
  - period: AM
    time_period: 0700-0900
    special_event:
      name: works
      enable: {}
      affected_links:
        - link_id: 2
          capacity_ratio: 0.25
        - link_id: 3
          capacity_ratio: 0
  - period: PM
    time_period: 1600-1700
    special_event:
      enable: true
      affected_links:
        - link_id: 1
          capacity_ratio: 0.5
"""


def gmns(folder, link=LINK, **others):
    return write(folder, link_csv=link, demand_csv=DEMAND, **others)


def with_key(name, value):
    return TAPLITE.replace("\n20", f",{name}\n20").replace("8\n", f"8,{value}\n")


def told(folder, **options):
    found = check(folder, **options)
    return " ".join(found.errors + found.warnings)


@pytest.mark.filterwarnings("ignore:.*no trip can use the link")
@pytest.mark.parametrize(("enable", "capacity"), [("true", 250), ("false", 1000)])
def test_the_special_event_of_the_first_period(tmp_path, enable, capacity):
    model = jn.load(gmns(tmp_path, settings_yml=AGENTS + EVENT.format(enable)))
    assert model.network.capacity.tolist()[:2] == [1000, capacity]  # the hours scale nothing
    assert model.od.banned[0].tolist() == [False, False, enable == "true", False]


def test_classes_take_what_they_leave_out_from_the_tools_own(tmp_path):
    study = '[network]\nsource = "."\ntime_unit = "{}"\n[[classes]]\nname = "auto"\n{}'
    for unit, own, worth in [("min", "", 0.2), ("h", "", 12), ("min", "value_of_time = 0.5", 0.5)]:
        model = jn.load(gmns(tmp_path, settings_yml=AGENTS, study_toml=study.format(unit, own)))
        assert (model.value_of_time[0], model.pce[0]) == (worth, 1)


@pytest.mark.parametrize(
    ("files", "says"),
    [
        ({"settings_csv": with_key("odme_mode", 1)}, "settings.csv: nothing uses odme_mode"),
        ({"settings_csv": with_key("a_new_key", 0)}, "nothing uses a_new_key"),
        (
            {
                "settings_csv": with_key("first_through_node_id", 9),
                "node_csv": "node_id\n1\n2\n3\n4\n",
            },
            "no such node",
        ),
        ({"settings_csv": "speed,fast\n1,2\n"}, "nothing uses speed, fast"),
        (
            {"settings_yml": AGENTS + "    toll_discount: 0.5\n"},
            "#agents: nothing uses toll_discount",
        ),
        ({"settings_yml": AGENTS + "closures:\n  - link: 2\n"}, "#closures: nothing uses link"),
        ({"settings_yml": AGENTS + "growth: 1.2\n"}, "settings.yml: nothing uses growth"),
        (
            {"settings_yml": AGENTS + "demand_files:\n  - file_name: am.csv\n"},
            "list the trips am.csv",
        ),
        (
            {
                "settings_yml": AGENTS
                + "demand_files:\n  - {file_name: demand.csv, scale_factor: 2}"
            },
            "trips_factor",
        ),
        (
            {
                "settings_yml": AGENTS
                + EVENT.format("no")
                + "demand_files:\n  - {file_name: demand.csv, period: PM}"
            },
            "to the period pm",
        ),
        (
            {"settings_yml": AGENTS + EVENT.format("true").replace("id: 2", "id: 7")},
            "link that the network lacks",
        ),
        ({"settings_yml": AGENTS.replace("pce: 1", "pce: 3")}, "Path4GMNS ignores this pce"),
        ({"settings_yml": "agents: [a"}, "cannot be read as YAML"),
        ({"settings_yml": "a: &a {b: *a}"}, "cannot be read as YAML"),
        (
            {"settings_csv": "[capacity_scenario],from_node_id,capacity\n,1,5\n"},
            "#capacity_scenario: nothing uses",
        ),
        ({"mode_type_csv": "mode_type,operating_cost\nauto,0.2\n"}, "nothing uses operating_cost"),
        ({"mode_type_csv": "mode_type,pce\ntruck,2\n"}, "The pce in .* is 2"),
        ({"config_csv": "speed,capacity_unit\nmph,day\n"}, "nothing uses capacity_unit"),
        ({"tolls_csv": "link_id,toll\n1,2\n"}, "tolls.csv was not read"),
        ({"closures_txt": "link_id,day\n1,2\n"}, "closures.txt was not read"),
        ({"zone_csv": "zone_id,area_charge\n1,5\n2,0\n"}, "nothing uses area_charge"),
        ({"zone_csv": "zone_id,parking_cost\n1,5\n2,0\n"}, "nothing uses parking_cost"),
        ({"zone_csv": "zone_id,terminal_time\n1,5\n2,0\n"}, "nothing uses terminal_time"),
    ],
)
def test_what_is_not_understood_is_told(tmp_path, files, says):
    assert re.search(says, told(gmns(tmp_path, **files)))


def test_what_is_known_to_be_harmless_is_not(tmp_path):
    files = {
        "settings_csv": with_key("odme_mode", 0),
        "mode_type_csv": "mode_type,name,vot,pce,occ,demand_file\nauto,DRIVE,10,1,1.2,demand.csv\n",
        "zone_csv": "zone_id,name,median_income,borough\n1,a,5,x\n2,b,9,y\n",
        "link_performance_csv": "link_id,volume\n1,100\n",
    }
    assert told(gmns(tmp_path, **files)) == ""


def test_taplites_turns_are_bans_or_nothing(tmp_path):
    movement = "ib_link_id,ob_link_id,penalty\n1,3,0\n3,4,{}\n"
    gmns(tmp_path, settings_csv=TAPLITE, movement_csv=movement.format(10))
    assert turns_of(jn.load(tmp_path)) == {(3, 4): inf}  # and 1 → 2 is not banned by omission
    gmns(tmp_path, movement_csv=movement.format(9))
    with pytest.warns(jn.InputWarning, match="line 3: the penalty was ignored"):
        assert turns_of(jn.load(tmp_path)) == {}


def test_taplites_rows_are_one_way_and_its_time_is_worth_ten_an_hour(tmp_path):
    link = LINK.replace("3,2,1,1", "3,2,-1,1").replace("4,2,1,1", "4,2,0,1")
    with pytest.warns(jn.InputWarning, match=r"line 5 \(link 4\): .* each row is one direction"):
        model = jn.load(gmns(tmp_path, link, settings_csv=TAPLITE))
    assert links_of(model) == {1: (1, 3), 2: (3, 2), 3: (3, 4), 4: (4, 2)}
    link = LINK.replace("fftt\n", "fftt,toll\n").replace("1\n", "1,2\n").replace("5\n", "5,0\n")
    assert "is 10 an hour" in told(gmns(tmp_path, link))


@pytest.mark.parametrize(("first", "closed"), [(0, []), (2, []), (4, [1, 2]), (-1, [1, 2])])
def test_taplite_closes_the_nodes_listed_before_the_first_through_node(tmp_path, first, closed):
    nodes = "node_id,zone_id\n2,2\n1,1\n4,\n3,\n"
    gmns(tmp_path, node_csv=nodes, settings_csv=with_key("first_through_node_id", first))
    layout = jn.load(tmp_path).network.layout
    assert layout.node_ids[~layout.through].tolist() == closed


def test_aequilibraes_export_has_the_capacity_of_the_whole_link(tmp_path):
    link = (
        "link_id,from_node_id,to_node_id,directed,dir_flag,travel_time,capacity,lanes\n"
        "1,1,2,0,1,5,4000,2\n1,2,1,1,-1,6,1800,1\n"
    )
    model = jn.load(gmns(tmp_path, link))
    assert links_of(model, "capacity") == {"1": (1, 2, 4000), "1_back": (2, 1, 1800)}


@pytest.mark.parametrize(
    ("name", "content", "tool"),
    [
        (
            "net_net",
            "$VISION\n* x\n$LINK:NO;FROMNODENO;TONODENO\n1;1;2\n".encode("utf-16"),
            "Visum",
        ),
        ("town_ver", b"\x01\x02", "Visum"),
        ("base_211", b"c Emme Modeller\nt nodes\na* 1 0 0\n", "Emme"),
        ("links_txt", b"c network\nt links init\na 1 2 5 c 1 1 1\n", "Emme"),
        (
            "network.xml_gz",
            gzip.compress(b'<?xml?>\n<network>\n<nodes>\n<node id="1"/>', mtime=0),
            "MATSim",
        ),
    ],
)
def test_the_networks_of_other_tools_are_known_by_name(tmp_path, name, content, tool):
    assert f"is a file of {tool}," in told(write(tmp_path, trips_csv=DEMAND, **{name: content}))


@pytest.mark.parametrize(
    ("name", "content", "tool"),
    [
        ("am_fma", "$V;D2\n* From To\n0 24\n", "Visum"),
        ("demand_mtx", "$OR;D3\n", "Visum"),
        ("mf10_in", "t matrices\na matrix=mf10 am 0\n1 2:5\n", "Emme"),
        ("plans_xml", '<?xml?>\n<population>\n<person id="1">', "MATSim"),
    ],
)
def test_and_so_are_their_trips(tmp_path, name, content, tool):
    assert f"is a file of {tool}," in told(write(tmp_path, link_csv=LINK, **{name: content}))


def test_tags_of_tntp_that_are_not_read(tmp_path):
    write(
        tmp_path,
        a_net_tntp=NET,
        a_trips_tntp="<DEMAND MULTIPLIER> 2\n<TOLL FACTOR> 1\n" + TNTP_TRIPS,
    )
    assert "nothing uses demand_multiplier, toll_factor" in told(tmp_path)
