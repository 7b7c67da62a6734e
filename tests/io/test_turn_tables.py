"""Turns, as each tool lists them."""

import pytest
from files import tables, turns_of, write
from numpy import inf

import jaxnet as jn
from jaxnet.io.results.columns import turn_columns
from jaxnet.study.load import read_study

# From 1 to 2 by way of 3, where a block of three links begins and ends.
BLOCK = "1,1,3,5,9\n2,3,2,5,9\n3,3,4,1,9\n4,4,5,1,9\n5,5,3,1,9\n"
LINKS = "link,from,to,free_flow_time,capacity\n" + BLOCK
LINK = "link_id,from_node_id,to_node_id,free_flow_time,capacity\n" + BLOCK
TRIPS = "origin,destination,trips\n1,2,10\n"
MOVEMENT = "mvmt_id,node_id,ib_link_id,ob_link_id,penalty,allowed_uses\n"


@pytest.mark.parametrize(
    "file",
    [
        {"turns_csv": "from_link,to_link,penalty\n1,2,Banned\n5,2,0.5\n"},
        {"turns_csv": "from_link;to_link;Penalty (sec)\n1;2;inf\n5;2;30\n"},
        {"turn_penalties_csv": "FROM_ID,TO_ID,PENALTY\n1,2,\n5,2,0.5\n"},
        {"turns_csv": "from_node,via_node,to_node,penalty\n1,3,2,-1\n5,3,2,0.5\n"},
        {"am_pen": "; morning\n1 3 2 1 -1\n5 3 2 1 0.5 ; signal\n"},
        {"movement_csv": MOVEMENT + "1,3,1,3,,\n2,3,5,2,30,\n3,3,5,2,45,\n"},
        {"movement_csv": MOVEMENT + "1,3,1,2,,bike\n2,3,5,2,30,auto\n"},
    ],
)
def test_a_ban_and_a_penalty(tmp_path, file):
    model = jn.load(tables(tmp_path, LINKS, TRIPS, **file))
    assert turns_of(model) == {(1, 2): inf, (5, 2): 0.5}


def test_a_table_in_memory_and_a_file_that_the_study_leaves_out(tmp_path):
    study = '[network]\nlinks = "links.csv"\ntrips = "trips.csv"\n'
    tables(tmp_path, LINKS, TRIPS, study_toml=study, turns_csv="from_link,to_link,penalty\n1,2,1\n")
    assert any("turns.csv was not read" in note for note in read_study(tmp_path).notes)
    turns = {"from_link": [1], "to_link": [2], "penalty": [inf]}
    assert turns_of(jn.load(tmp_path, turns=turns)) == {(1, 2): inf}


def test_a_two_way_rows_id_names_the_direction_that_meets(tmp_path):
    links = "ID,From_ID,To_ID,Dir,Time,Capacity\n7,3,1,0,1,9\n8,2,3,0,1,9\n"
    turns = "FROM_ID,TO_ID,PENALTY\n7,8,2\n8,7,3\n"
    model = jn.load(tables(tmp_path, links, TRIPS, turns_csv=turns))
    assert turns_of(model) == {("7_back", "8_back"): 2, ("8", "7"): 3}


def test_movements_that_restrict_nothing_expand_no_node(tmp_path):
    movement = MOVEMENT + "1,3,1,2,,\n2,3,1,3,NaN,\n"
    folder = write(tmp_path, link_csv=LINK + "6,3,1,5,9\n", demand_csv=TRIPS, movement_csv=movement)
    assert turns_of(jn.load(folder)) == {}


def test_dtalites_own_bans(tmp_path):
    write(tmp_path, link_csv=LINK, demand_csv=TRIPS, movement_csv=MOVEMENT + "1,3,1,2,10,\n")
    assert turns_of(jn.load(tmp_path, dialect="gmns_plus")) == {(1, 2): inf}
    link = (
        LINK.replace("\n", ",\n").replace("y,", "y,restricted_turn_nodes").replace("9,", "9,2", 1)
    )
    assert turns_of(jn.load(write(tmp_path / "b", link_csv=link, demand_csv=TRIPS))) == {
        (1, 2): inf
    }


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,9,1", r"line 2 \(1 → 9\): there is no such link"),
        ("2,1,1", "line 2 .*does not end where the second begins"),
        ("1,2,", "line 2.*penalty is blank"),
        ("1,2,-1", "line 2.*penalty is '-1'"),
        ("1,2,1\n1,2,2", "line 3.*another penalty"),
        ("1,2,banned\n5,2,banned", "no route can carry 10 trips.*banned turn"),
    ],
)
def test_faults_name_their_rows(tmp_path, rows, message):
    with pytest.raises(jn.InputError, match=message):
        jn.load(tables(tmp_path, LINKS, TRIPS, turns_csv=f"from_link,to_link,penalty\n{rows}\n"))


CAR, TRUCK = jn.TravelClass("car"), jn.TravelClass("truck")


def rules_by_class(model):
    """For each class, `{(from_link, to_link): penalty}` where that is not zero."""
    table = turn_columns(jn.solve(model))
    turns = list(zip(table["from_link"].tolist(), table["to_link"].tolist(), strict=True))
    by_class = (table.get(f"penalty_{name}", table["penalty"]) for name in model.class_names)
    return [{t: p for t, p in zip(turns, own.tolist(), strict=True) if p} for own in by_class]


@pytest.mark.parametrize(
    "file",
    [
        {"turns_csv": "from_link,to_link,penalty,class\n1,2,banned,Truck\n5,2,1,\n5,2,3,truck\n"},
        {"turns_csv": "a,b,c,penalty (s),penalty_truck\n1,3,2,,banned\n5,3,2,60,180\n"},
        {"turns_csv": "a,b,c,penalty,modes\n1,3,2,,hgv\n5,3,2,1,car\n5,3,2,3,hgv\n9,8,7,,bike\n"},
    ],
)
def test_rules_for_one_class_and_their_way_back_from_the_results(tmp_path, file):
    options = {"classes": [CAR, TRUCK], "shares": [0.5, 0.5]}
    model = jn.load(tables(tmp_path, LINKS, TRIPS, **file), **options)
    assert rules_by_class(model) == [{(5, 2): 1}, {(1, 2): inf, (5, 2): 3}]
    again = jn.load(tmp_path, turns=turn_columns(jn.solve(model)), **options)
    assert jn.total_travel_time(jn.solve(again)) == pytest.approx(
        jn.total_travel_time(jn.solve(model))
    )


def test_a_movement_that_only_some_may_make(tmp_path):
    movement = MOVEMENT + "1,3,1,2,,car\n2,3,1,3,,\n"
    tables(tmp_path, LINKS, TRIPS, movement_csv=movement)
    model = jn.load(tmp_path, classes=[CAR, TRUCK], shares=[0.5, 0.5])
    assert rules_by_class(model) == [{}, {(1, 2): inf}]


@pytest.mark.parametrize(
    ("column", "cell", "says"),
    [
        ("class", "truk", "class is 'truk', but the classes are all"),
        ("class", "truck", "so the row was not applied"),
        ("type", "only_right", "nothing uses type"),
        ("hours", "7-9", "nothing uses hours"),
    ],
)
def test_a_rule_that_is_not_applied_is_told(tmp_path, column, cell, says):
    turns = f"from_link,to_link,penalty,{column}\n1,2,1,{cell}\n"
    with pytest.warns(jn.InputWarning, match=says):
        jn.load(tables(tmp_path, LINKS, TRIPS, turns_csv=turns))


# The turn from 1 by 3 to 2 is banned. A spur from 3 to 4 and on to 5 has room to turn round.
SPUR = (
    "link,from,to,two_way,time,capacity,b\n"
    "1,1,3,0,5,9,0\n2,3,2,0,5,9,0\n3,3,4,1,0.5,9,0\n4,4,5,1,0.5,9,0\n5,1,2,0,13,9,0\n"
)


@pytest.mark.parametrize(
    ("u_turns", "listed", "time"),
    [("allowed", "", 11), ("banned", "", 13), ("banned", "4,5,4,0.25\n", 12.25)],
)
def test_u_turns_are_banned_everywhere_but_where_they_are_listed(tmp_path, u_turns, listed, time):
    tables(tmp_path, SPUR, TRIPS, turns_csv=f"a,b,c,penalty\n1,3,2,banned\n{listed}")
    assert jn.solve(jn.load(tmp_path, u_turns=u_turns)).pair_cost[0, 0] == pytest.approx(time)


def test_a_ban_on_u_turns_expands_no_node_unless_a_turn_is_restricted(tmp_path):
    assert turns_of(jn.load(tables(tmp_path, SPUR, TRIPS), u_turns="banned")) == {}
