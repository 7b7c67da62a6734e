"""A unit in a header is applied or refused."""

import pytest
from files import tables, trips_of
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxnet as jn
from jaxnet.io.tables import units
from jaxnet.study.load import check


def road(**columns):
    """One road, whose columns replace the usual ones whose names they begin with."""
    usual = {"from": 1, "to": 2, "time": 10, "capacity": 1000}
    usual = {k: v for k, v in usual.items() if not any(c.startswith(f"{k} ") for c in columns)}
    return {name: [value] for name, value in (usual | columns).items()}


def codes(links, trips="trips", **options):
    found = check(links, trips={"origin": [1], "destination": [2], trips: [100]}, **options)
    return [each.code for each in found.errors + found.warnings]


@pytest.mark.parametrize(
    ("header", "length", "toll"),
    [
        ("toll ($/mile)", "length (mi)", 4.0),
        ("Toll (EUR per km)", "length (km)", 4.0),
        ("toll [USD/km]", "length (miles)", 4 * 1.609344),
        ("toll ($ a mile)", "length_km", 4 / 1.609344),
        ("toll ($/veh)", "length (km)", 0.5),
        ("toll_car (£/veh/km)", "length (km)", 4.0),
    ],
)
def test_a_toll_for_each_unit_of_length(header, length, toll):
    links, car = road(**{header: 0.5, length: 8}), jn.TravelClass("car", 0.5)
    model = jn.load(links, trips={(1, 2): 100}, classes=[car])
    assert model.toll[0, 0] == pytest.approx(toll)
    assert "/" not in model.network.layout.currency


@pytest.mark.parametrize(
    ("capacity", "trips", "read"),
    [
        ("capacity (veh/h)", "trips (veh/h)", (1000, 100)),
        ("capacity (1000 pcu/hr)", "trips (thousands)", (1e6, 1e5)),
        ("capacity (veh/15 min)", "trips (vph)", (4000, 100)),
        ("capacity (vehicles per hour)", "trips (trips/3h)", (3000, 100)),
        ("capacity (veh/day)", "trips (daily)", (1000, 100)),
        ("capacity (Kfz/h)", "trips (AM peak)", (1000, 100)),
        ("capacity (pcphpl)", "trips", (2000, 100)),
        ("capacity (veh/h/ln, AM)", "trips (x 1,000)", (2000, 1e5)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(times their capacity|a lane)")
def test_flows_are_brought_to_the_period_of_the_trips(capacity, trips, read):
    table = {"origin": [1], "destination": [2], trips: [100]}
    model = jn.load(road(**{capacity: 1000, "lanes": 2}), trips=table)
    assert (model.network.capacity[0], model.trips[0, 0]) == read


@pytest.mark.parametrize(
    ("columns", "trips", "code"),
    [
        ({"toll ($/axle)": 1}, "trips", "unit_not_applicable"),
        ({"toll ($/h)": 1}, "trips", "unit_not_applicable"),
        ({"toll ($/km)": 1}, "trips", "missing_column"),
        ({"toll ($/km)": 1, "length": 5}, "trips", "length_unit_assumed"),
        ({"toll ($)": 1, "toll_all (cents)": 1}, "trips", "tolls_in_two_currencies"),
        ({"time (min x 100)": 1000}, "trips", "unit_not_applicable"),
        ({"time (hundredths)": 1000}, "trips", "unit_not_applicable"),
        ({"time (km)": 10}, "trips", "unit_not_applicable"),
        ({"time (estimated)": 10}, "trips", "unit_not_applied"),
        ({"length (100 m)": 80}, "trips", "unit_not_applicable"),
        ({"b (%)": 15}, "trips", "unit_not_applied"),
        ({"lanes (both directions)": 2, "capacity (vphpl)": 900}, "trips", "unit_not_applied"),
        ({"preload (veh/day)": 5}, "trips", "period_assumed"),
        ({"capacity (veh/day)": 9000}, "trips", "period_assumed"),
        ({}, "trips (AADT)", "period_assumed"),
        ({"capacity (veh/h)": 1000}, "trips (per day)", "periods_differ"),
        ({}, "trips (person trips)", "taken_for_vehicles"),
        ({}, "trips (veh/lane)", "unit_not_applicable"),
    ],
)
def test_what_cannot_be_applied_is_told(columns, trips, code):
    assert codes(road(**columns), trips) == [code]


def test_a_setting_settles_or_contradicts_a_header():
    assert codes(road(**{"capacity (veh/h)": 1000}), "trips (per day)", trips_factor=0.1) == []
    assert codes(road(**{"length (km)": 8}), length_unit="mi") == ["unit_overruled"]
    assert codes(road(**{"fuel ($/km)": 1}), link_cost="fuel") == ["unit_not_applied"]
    assert codes(road(**{"fuel ($)": 1}), link_cost="fuel") == []


def test_the_corner_and_the_title_of_a_matrix(tmp_path):
    links = "from,to,time,capacity\n1,2,5,9000\n"
    assert trips_of(jn.load(tables(tmp_path, links, "Trips (thousands),1,2\n1,0,2\n2,0,0\n"))) == {
        (1, 2): 2000
    }
    with pytest.warns(jn.InputWarning, match="the title 'In thousands' was not read"):
        jn.load(tables(tmp_path, links, "In thousands\n,1,2\n1,0,2\n2,0,0\n"))


WORDS = "veh / per h 15 min 1000 $ km lane , x 0 ( a"


@settings(max_examples=200)
@given(st.lists(st.sampled_from(WORDS.split()), max_size=6))
def test_any_text_is_a_unit_or_is_not(words):
    text = " ".join(words)
    flow, price = units.flow(text), units.price(text)
    assert flow is None or (flow.scale > 0 and (flow.hours is None or flow.hours > 0))
    assert price is None or price.length in (None, "km")
    assert not (flow and flow.hours) or units.looks_like_a_unit(text)


def test_the_currency_in_a_header():
    assert jn.load(road(**{"toll (2019)": 1}), trips={(1, 2): 1}).network.layout.currency is None
    assert codes(road(**{"toll ($)": 1}), "trips (a.m. peak)", currency="USD") == []
    assert codes(road(**{"toll (€)": 1}), currency="$") == ["currency_not_converted"]
