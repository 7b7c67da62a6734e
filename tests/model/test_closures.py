"""Closing and opening links. Truth is a network that simply lacks the closed links."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from truth import approx

import jaxnet as jn

LOGIT, ONE_ROUTE, PROBIT = jn.Logit(0.5), jn.Logit(0.5, routes=jn.Routes(1)), jn.Probit(4.0)
OWN_ROUTE = jn.Routes(given=[[1]])


def bridge(choice, times=(10, 11, 2), link_ids=None, **more):
    """The network of docs/route-sets.md: a bridge, and a detour that Dial's routes lack."""
    network = jn.Network([1, 1, 3], [2, 3, 2], times, 800, link_ids=link_ids)
    return jn.Model(network, [1], [2], [1000], route_choice=choice, **more)


def solved_under_jit(model, closed, throw=False):
    return jax.jit(lambda c: jn.solve(model.replace(closed=c), throw=throw))(
        jnp.array(closed, float)
    )


@pytest.mark.parametrize(
    "choice", [None, LOGIT, ONE_ROUTE, jn.Logit(0.5, route_set="fixed"), PROBIT]
)
def test_the_detour_carries_the_trips_of_a_closed_bridge(choice):
    eq = jn.solve(bridge(choice).replace(closed=[1, 0, 0]))
    assert eq.flow == approx([0, 1000, 1000])
    assert eq.pair_cost[0, 0] == approx(13 * (1 + 0.15 * 1.25**4))


@pytest.mark.parametrize("choice", [LOGIT, PROBIT])
@pytest.mark.parametrize("closed", [[2], [3], [2, 3]])
def test_an_opened_link_is_used_as_if_it_had_never_been_closed(choice, closed):
    times = (40, 5, 5)
    opened = bridge(choice, times, closed=closed).replace(closed=[])
    assert jn.solve(opened).flow == approx(jn.solve(bridge(choice, times)).flow, rel=1e-8)


def test_probit_lists_an_opened_link_that_is_on_no_shortest_path():
    opened = bridge(PROBIT, closed=[3]).replace(closed=0)
    assert jn.solve(opened).flow == approx(jn.solve(bridge(PROBIT)).flow, rel=1e-8)


def test_links_that_were_only_ever_opened_apart_get_their_joint_route():
    model = bridge(LOGIT, (40, 5, 5), closed=[2, 3])
    model = model.replace(closed=[2]).replace(closed=[3]).replace(closed=[])
    assert jn.solve(model).flow[1] > 999


@pytest.mark.parametrize("choice", [LOGIT, ONE_ROUTE])
def test_a_pair_that_closures_cut_off_gets_a_route_and_no_free_one(choice):
    network = jn.Network([1, 1, 3], [2, 3, 2], [10, 11, 2], 800, delay=jn.BPR(0))
    model = jn.Model(network, [1, 1], [2, 3], [10, 0], route_choice=choice, closed=[2])
    eq = jn.solve(model.replace(closed=[], trips=[10, 7]))
    assert eq.pair_cost[0, 1] == approx(11) and eq.flow[1] - eq.flow[2] == approx(7)


@pytest.mark.parametrize(
    ("model", "closed"),
    [
        (lambda: bridge(LOGIT), [1, 0, 0]),
        (lambda: bridge(LOGIT, demand=jn.Exponential(0.01)), [1, 0, 0]),
        (lambda: bridge(LOGIT, (40, 5, 5), closed=[2]), [0, 0, 0]),
        (lambda: bridge(PROBIT, (40, 5, 5), closed=[2]), [0, 0, 0]),
    ],
)
def test_under_jit_a_set_that_lacks_routes_fails(model, closed):
    eq = solved_under_jit(model(), closed)
    assert not eq.converged and np.isnan(eq.flow).all()


def test_under_jit_the_failure_says_why_and_its_advice_works():
    model = bridge(LOGIT)
    with pytest.raises(Exception, match="Routes cannot grow under jit"):
        jax.block_until_ready(solved_under_jit(model, [1, 0, 0], throw=True))
    ready = model.replace(closed=[1])
    flows = jax.vmap(lambda c: jn.solve(ready.replace(closed=c)).flow)(jnp.eye(3))
    assert np.asarray(flows) == pytest.approx(1000 * np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]]))


def test_a_link_that_efficient_routes_hold_can_be_opened_under_jit():
    def roads(**more):
        network = jn.Network([1, 1], [2, 2], [5, 6], 4)
        return jn.Model(network, [1], [2], [12], route_choice=LOGIT, **more)

    assert solved_under_jit(roads(closed=[1]), [0, 0]).flow == approx(jn.solve(roads()).flow)


def test_the_users_own_routes_stand_and_a_closure_that_strands_them_is_named():
    model = bridge(jn.Logit(0.5, routes=OWN_ROUTE))
    closed = model.replace(closed=[1])
    assert closed.routes is model.routes
    with pytest.raises(jn.ConvergenceError, match="that you gave joins 1 → 2") as raised:
        jn.solve(closed)
    assert raised.value.code == "no_open_route"
    assert jn.solve(jn.adapt_routes(closed)).flow == approx([0, 1000, 1000])


def test_models_with_different_closures_share_a_set():
    closed, whole = jn.adapt_routes(bridge(ONE_ROUTE, closed=[1]), bridge(ONE_ROUTE))
    assert closed.routes is whole.routes and jn.solve(whole).flow[0] > 500


def test_updated_routes_remember_what_was_closed():
    model = jn.update_routes(jn.solve(bridge(LOGIT, (40, 5, 5)).replace(closed=[2])))
    assert jn.solve(model.replace(closed=[])).flow[1] > 999


@pytest.mark.parametrize(
    ("closed", "flags"),
    [
        ([2], [0, 1, 0]),
        (2, [0, 1, 0]),
        ([1], [1, 0, 0]),
        ([2, 3], [0, 1, 1]),
        ([2, 3, 3], [0, 1, 1]),
        ({"from": 3}, [0, 0, 1]),
        ([0, 1, 0], [0, 1, 0]),
        (np.array([False, True, False]), [0, 1, 0]),
        ([], [0, 0, 0]),
        (0, [0, 0, 0]),
        (False, [0, 0, 0]),
    ],
)
def test_closed_means_the_same_in_model_and_in_replace(closed, flags):
    assert bridge(None, closed=closed).closed.tolist() == flags
    assert bridge(None, closed=[3]).replace(closed=closed).closed.tolist() == flags


def test_closed_says_what_it_cannot_tell():
    model = bridge(None, link_ids=[0, 1, 2], closed=[0])
    assert model.replace(closed=[0]).closed.tolist() == [1, 0, 0]
    with pytest.warns(jn.InputWarning, match="0 is also a link's id"):
        assert not model.replace(closed=0).closed.any()
    with pytest.raises(jn.InputError, match="ids cannot be traced"):
        solved_under_jit(model, [2])


def new_road(routes, **options):
    model = bridge(jn.Logit(0.5, routes=routes, **options), (40, 5, 5))
    return jn.Problem(model, [jn.Project("road", [2], 1)], maximize="social_welfare")


def test_a_project_leaves_the_users_own_routes_as_they_are():
    with pytest.warns(jn.InputWarning, match="No route that you gave uses the new links 2"):
        problem = new_road(OWN_ROUTE)
    assert [route.tolist() for route in problem.base_model.routes.links] == [[0]]
    assert len(new_road(jn.Routes(given=[[1], [2, 3]])).base_model.routes.links) == 2
    assert len(new_road(OWN_ROUTE, route_set="adaptive").base_model.routes.links) == 2
    with pytest.raises(jn.InputError, match="a route for the base case"):
        new_road(jn.Routes(given=[[2, 3]]))


def test_a_projects_link_can_be_opened_under_jit():
    eq = solved_under_jit(new_road(None).base_model, [0, 0, 0])
    assert eq.converged and eq.flow[1] > 999
