"""A researcher's Jacobian, right and wrong."""

import numpy as np
import pytest
from listing import every_route, incidence
from truth import grid

import jaxnet as jn
from jaxnet.verify import jacobian as checker
from jaxnet.verify.closed_form import ClosedForm

MODEL = grid(route_choice=jn.Logit(0.8, routes=jn.Routes(20)))


def loading_slope(eq):
    """Of link flows with respect to link costs, with no response of congestion."""
    total = np.zeros((24, 24))
    for pair, trips in zip(MODEL.pairs, np.asarray(eq.trips[0]), strict=True):
        routes = incidence(every_route(MODEL.network, *pair), 24)
        share = np.exp(-0.8 * routes @ np.asarray(eq.cost[0]))
        share /= share.sum()
        total -= 0.8 * trips * routes.T @ (np.diag(share) - np.outer(share, share)) @ routes
    return total


def time_slope(eq):
    network = MODEL.network
    return np.asarray(0.6 * network.free_flow_time * eq.flow**3 / network.capacity**4)


def by_hand(eq):
    slope = loading_slope(eq)
    return np.linalg.solve(np.eye(24) - slope * time_slope(eq), slope)


def one_wrong_sign(eq):
    result = by_hand(eq)
    result[4, 16] *= -1
    return result


def cause(result):
    assert result.verdict.code == "jacobian_differs"
    found = result.verdict.figures["cause"]
    return found and found.code


def test_a_right_jacobian_passes():
    result = jn.check_jacobian(MODEL, by_hand)
    assert result.passed and result.error < 1e-8
    assert result.order == pytest.approx(2, abs=0.05)
    columns = by_hand(jn.solve(MODEL))[:, [6, 2]]
    assert jn.check_jacobian(MODEL, columns, links=[7, 3]).passed
    assert not jn.check_jacobian(MODEL, columns, links=[3, 7]).passed


@pytest.mark.parametrize("most", [200, 3])
def test_one_wrong_sign_is_found(most, monkeypatch):
    monkeypatch.setattr(checker, "_EVERY_ENTRY", most)
    monkeypatch.setattr(checker, "_SHOWN", 2)
    result = jn.check_jacobian(MODEL, one_wrong_sign)
    assert not result.passed and "1 of" in result.verdict and "wrong sign" in result.verdict
    assert (result.worst[0]["of"], result.worst[0]["wrt"]) == ("flow link 5", "toll link 17")
    assert "flow link 5" in str(result)
    assert result.order == pytest.approx(1, abs=0.1)


@pytest.fixture(params=["every row", "some rows"])
def rows_examined(request, monkeypatch):
    """A large Jacobian is examined in some rows only, which is forced here on a small one."""
    if request.param == "some rows":
        monkeypatch.setattr(checker, "_EVERY_ENTRY", 3)
        monkeypatch.setattr(checker, "_SHOWN", 1)


@pytest.fixture(scope="module")
def right():
    return by_hand(jn.solve(MODEL, 1e-12))


def test_one_wrong_entry_of_a_symmetric_jacobian_is_named(right, rows_examined):
    np.testing.assert_allclose(right, right.T, atol=1e-9)
    given = right.copy()
    given[4, 16] += 0.1 * abs(right).max()
    result = jn.check_jacobian(MODEL, given)
    assert cause(result) is None and "transposed" not in result.verdict
    assert "flow link 5 with respect to toll link 17" in result.verdict


@pytest.mark.slow
def test_one_wrong_entry_on_anaheim_is_named(shared):
    model = jn.load(shared / "networks/Anaheim", route_choice=jn.Logit(0.5, route_set="fixed"))
    closed_form = ClosedForm(jn.solve(model, 1e-10))
    no_tax = np.zeros(model.od.shape[1])
    units = np.eye(model.network.n_links)
    given = np.stack([closed_form.form(unit[None], no_tax).flow[0] for unit in units], axis=1)
    assert jn.check_jacobian(model, given).passed
    given[100, 700] += 0.1 * abs(given).max()
    result = jn.check_jacobian(model, given)
    assert cause(result) is None
    assert "flow link 101 with respect to toll link 701" in result.verdict


def test_each_cause_is_named_only_where_it_fits(right, rows_examined):
    """A capacity acts as a toll does, scaled by link, so its Jacobian is not symmetric."""
    eq = jn.solve(MODEL, 1e-12)
    by_capacity = right * -time_slope(eq) * np.asarray(eq.flow / MODEL.network.capacity)
    assert cause(jn.check_jacobian(MODEL, by_capacity.T, wrt="capacity")) == "jacobian_transposed"
    assert cause(jn.check_jacobian(MODEL, -right)) == "jacobian_wrong_sign"
    in_other_units = jn.check_jacobian(MODEL, 60 * right)
    assert cause(in_other_units) == "jacobian_wrong_factor"
    assert in_other_units.verdict.figures["cause"].figures["factor"] == pytest.approx(60)
    links_out_of_order = np.roll(right, 1, axis=1)
    assert cause(jn.check_jacobian(MODEL, links_out_of_order)) is None


def test_leaving_out_the_response_fails():
    result = jn.check_jacobian(MODEL, loading_slope)
    assert not result.passed and "response" in result.verdict
    assert cause(result) == "jacobian_without_congestion"
    assert result.order == pytest.approx(1, abs=0.1)


def test_a_nan_fails():
    result = jn.check_jacobian(MODEL, lambda eq: np.where(np.eye(24), np.nan, by_hand(eq)))
    assert not result.passed and cause(result) == "jacobian_not_finite"


def test_a_gradient_with_respect_to_capacity():
    def gradient(eq):
        flow, slope = np.asarray(eq.flow), time_slope(eq)
        direct = -slope * flow / np.asarray(MODEL.network.capacity)
        return (flow + (np.asarray(eq.time) + flow * slope) @ by_hand(eq)) * direct

    assert jn.check_jacobian(MODEL, gradient, of="total_travel_time", wrt="capacity").passed


def test_axes_of_several_classes():
    """Two parallel links of fixed cost, where each class's logit slope is `-θ q / 4`."""
    network = jn.Network([1, 1], [2, 2], 1.0, 1.0, delay=jn.BPR(0.0))
    classes = [jn.TravelClass("low"), jn.TravelClass("high")]
    model = jn.Model(network, [1], [2], [[4.0], [8.0]], route_choice=jn.Logit(1), classes=classes)
    own = np.array([[-1.0, 1], [1, -1]])
    by_class = np.stack([own, 2 * own], axis=1)
    for given in (by_class, by_class.reshape(2, 4), 3 * own):
        assert jn.check_jacobian(model, given).passed
    by_class[0, 1, 1] = 0
    assert jn.check_jacobian(model, by_class).worst[0]["wrt"] == "toll link 2, class high"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jacobian": np.zeros((24, 3))}, r"shape \(24, 3\)"),
        ({"jacobian": "text"}, "array of numbers"),
        ({"jacobian": 0, "of": "flows"}, "Did you mean 'flow'"),
        ({"jacobian": 0, "wrt": "tolls"}, "Did you mean 'toll'"),
        ({"jacobian": 0, "wrt": "theta", "links": [1]}, "not given by link"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(jn.InputError, match=message):
        jn.check_jacobian(MODEL, **options)
