import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxnet as jn
from jaxnet.io.counts import read_counts
from jaxnet.io.reading import Reading

NETWORK = jn.Network([1, 2, 2, 2], [2, 1, 3, 3], 1.0, 9.0, link_ids=["a", "b", "c", "d"])
MODEL = jn.Model(NETWORK, [1], [3], [[5], [1]], classes=[*map(jn.TravelClass, ["car", "Truck"])])


@pytest.fixture
def read(tmp_path):
    def read(source):
        if isinstance(source, str):
            (tmp_path / "counts.csv").write_text(source, "utf-8")
            source = tmp_path / "counts.csv"
        reading = Reading()
        counts = read_counts(reading, source, MODEL)
        reading.finish()
        return counts

    return read


@pytest.mark.parametrize(
    "source",
    [
        "link,count\nb,1200.5\na,0\n",
        "from,to,count\n2,1,1200.5\n1,2,0\n",
        "Counts in May\n\nLink ID;Observed (veh/h);Site\nb;1.200,5;Mill\na;0;Quay\n;;\n",
        "A\tB\tVolume\n2.0\t1.0\t1200.5\n1.0\t2.0\t0\n",
        'link,from,to,count\n,2,1,"1,200.5"\na,,,0\n',
        "link,count,flow\nb,1200.5,7\na,0,7\n",
        {"b": 1200.5, "a": 0},
        {(2, 1): 1200.5, (1, 2): 0},
        {"link": ["b", "a"], "count": [1200.5, 0]},
        pd.DataFrame({"link": ["b", "a"], "count": [1200.5, 0]}).set_index("link"),
    ],
)
def test_counts_as_people_save_them(read, source):
    counts = read(source)
    assert (counts.link.tolist(), counts.count.tolist()) == ([1, 0], [1200.5, 0])


def test_classes_and_counts_to_hold_out(read):
    counts = read("link,class,count,held out\na,,9,\na,truck,2,1\nb,Car,4,no\nc,all,1,TRUE\n")
    assert counts.travel_class.tolist() == [-1, 1, 0, -1]
    assert counts.held_out.tolist() == [False, True, False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("link,count\na,1\nz,2\n", r"counts.csv, line 3: link is 'z'. The network has no such"),
        ("link,count\na,1\nb,-2\n", r"line 3: count is '-2'. Make it a finite number, zero or"),
        ("link,count\na,many\nb,inf\n", r"line 2: count is 'many'.*\n.*line 3: count is 'inf'"),
        ("link,count\na,1\nb,2\na,1\n", r"lines 2, 4: link a is counted more than once"),
        ("link,from,to,count\na,,,1\n,1,2,1\n", r"lines 2.*, 3.*: link a is counted more than"),
        ("from,to,count\n1,2,1\n2,3,1\n", r"line 3 \(2 → 3\): several links join .* \(c, d\)"),
        ("from,to,count\n3,2,1\n1,7,1\n", r"lines 2 \(3 → 2\), 3 \(1 → 7\): no link runs"),
        ("link,from,to,count\na,2,1,5\n", r"line 2 \(2 → 1\): link is 'a'. That link does not run"),
        ("link,class,count\na,truk,5\n", r"line 2: class is 'truk'. There is no such class"),
        ("link,count,held_out\na,5,maybe\n", r"line 2: held_out is 'maybe'"),
        ("link,count\n,5\na,1\n", r"line 2: link is blank"),
        ("from,count\n1,5\n", r"no column 'link', nor both 'from' and 'to'"),
        ("link,cont\na,5\n", r"no column 'count'. Did you mean 'cont'"),
        ("link,count\n", "has no counts"),
        ("link,count\na+z,5\n", r"line 2: link is 'a\+z'. The network has no such"),
        ("from,via,to,count\n3,2,1,5\n", "line 2: no two links make that turn"),
        ("from,via,to,time\n1,2,3,5\n", "A turn has no time"),
        ("link,count\na,\n", "only blank counts"),
    ],
)
def test_faults_name_their_rows(read, text, message):
    with pytest.raises(jn.InputError, match=message):
        read(text)


def test_what_is_left_out_is_told(read):
    with pytest.warns(jn.InputWarning, match="line 2: count is blank"):
        assert read("link,count\na,NA\nb,3\n").link.tolist() == [1]
    with pytest.warns(jn.InputWarning, match="nothing uses direction. Each row"):
        read("link,count,direction\na,3,both\n")


@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from("abcdz"), st.integers(-1, 9)), min_size=1, max_size=4))
def test_a_table_is_read_whole_or_refused(rows):
    links, values = zip(*rows, strict=True)
    reading = Reading()
    counts = read_counts(reading, {"link": links, "count": values}, MODEL)
    sound = "z" not in links and min(values) >= 0 and len(set(links)) == len(links)
    assert sound == (not reading.errors)
    if sound:
        assert tuple(NETWORK.link_ids[counts.link]) == links
        np.testing.assert_array_equal(counts.count, values)


def test_the_id_of_a_two_way_road_is_not_taken_for_one_direction_in_silence():
    network = jn.Network([1, 2], [2, 1], 1.0, 9.0, link_ids=["7", "7_back"])
    for counts, warned in [({7: 5}, True), ({7: 5, "7_back": 3}, False), ({(1, 2): 5}, False)]:
        reading = Reading()
        assert read_counts(reading, counts, jn.Model(network, [1], [2], [5])).link[0] == 0
        assert any("'7' and '7_back'" in each for each in reading.warnings) == warned


@pytest.mark.parametrize(
    "source",
    [
        "link,from,via,to,count\nc+d,,,,5\n,1,2,3,4\n,1,,2,9\n",
        'links,from_link,to_link,count\n"d, c",,,5\n,a,c,4\na,,,9\n',
        {"c+d": 5, (1, 2, 3): 4, (1, 2): 9},
    ],
)
def test_counts_of_several_links_and_of_turns(read, source):
    counts = read(source)
    assert counts.name.tolist() in (["c+d", "a→c+a→d", "a"], ["c+d", "a→c", "a"])
    assert counts.count.tolist() == [5, 4, 9]


def test_stations_and_screenlines_are_held_out_together(read):
    counts = read("link,count,station,screenline\na,1,10 11,\nb,2,11,\nc,3,12,river\nd,4,,river\n")
    assert counts.group.tolist() == [0, 0, 1, 1]
    assert read({"a": 1, "c": 2, "d": 3, "c+d": 5}).group.tolist() == [0, 1, 1, 1]
    with pytest.warns(jn.InputWarning, match="lines 2, 3: one count is repeated .* station .Mill"):
        assert read("link,count,station\nc,5,Mill\nd,5,Mill\n").name.tolist() == ["c", "d"]
    with pytest.warns(jn.InputWarning, match="taken as their total"):
        assert read("link,count,screenline\nc,5,river\nd,5,river\n").name.tolist() == ["c+d"]
    with pytest.warns(jn.InputWarning, match="line 3: the count is fitted, but another"):
        read("link,count,station,held_out\nc,5,Mill,1\nd,6,Mill,0\n")


def test_observed_times(read):
    counts = read("link,count,time (s)\na,5,90\na+c,,150\nb,3,\n")
    np.testing.assert_array_equal(counts.observed, [[5, np.nan, 3], [1.5, 2.5, np.nan]])


@pytest.mark.parametrize(
    ("column", "cells", "says"),
    [
        ("time", "16:00 16:00", "nothing uses time.* name it observed_time"),
        ("time", "0700 0800", "nothing uses time"),
        ("travel_time", "0 0", "taken as not observed"),
        ("via", "High Low", "nothing uses via"),
    ],
)
def test_a_column_that_only_seems_to_hold_times_or_turns(read, column, cells, says):
    with pytest.warns(jn.InputWarning, match=says):
        counts = read("link,count,{}\na,5,{}\nb,3,{}\n".format(column, *cells.split()))
    assert counts.name.tolist() == ["a", "b"] and np.isnan(counts.time).all()


def test_a_screenlines_total_keeps_the_rest_of_its_rows(read):
    with pytest.warns(jn.InputWarning, match="taken as their total"):
        counts = read("link,count,screenline,time,held_out\nc,5,river,,0\nd,5,river,1.5,1\n")
    assert counts.name.tolist() == ["c+d", "d"] and counts.held_out.all()
    np.testing.assert_array_equal(counts.observed, [[5, np.nan], [np.nan, 1.5]])
