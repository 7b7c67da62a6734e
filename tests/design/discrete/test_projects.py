"""Projects against brute force, which solves every selection with no help from the search."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import approx

import jaxnet as jn
from jaxnet.design.bounds.relaxation import Relaxation
from jaxnet.design.discrete import subtree

TIME = {"minimize": "total_travel_time"}
# Braess's network is links 1 to 5. The others bypass it, double a link or lead back.
TAIL, HEAD = [1, 1, 2, 3, 2, 1, 3, 1, 2], [2, 3, 4, 4, 3, 4, 2, 2, 4]
NEW = {"braess": [5], "bypass": [6], "back": [7], "pair": [8, 9]}
WIDER = {"west": [1], "east": [2, 4]}
COST = {"braess": 2, "bypass": 5, "back": 1, "pair": 4, "west": 3, "east": 3}


def town(seed, preload=0.0, **options):
    rng = np.random.default_rng(seed)
    time, capacity, b, power = rng.uniform(1, 9, 9), rng.uniform(2, 9, 9), np.ones(9), 4
    if seed % 2:  # near to Braess's own numbers, so that his link does harm
        time[:5], b[:5], power = [0.1, 10, 10, 0.1, 0.5], [100, 0.01, 0.01, 100, 0], 1
        time[5:], capacity[:5] = rng.uniform(8, 25, 4), rng.uniform(9, 11, 5)
    network = jn.Network(TAIL, HEAD, time, capacity, delay=jn.BPR(b, power), preload=preload)
    return jn.Model(network, [1, 2], [4, 4], rng.uniform([8, 0], [11, 1]), **options)


def projects(**rules):
    links = {name: {"links": ids} for name, ids in NEW.items()}
    links |= {name: {"links": ids, "capacity": 2.0} for name, ids in WIDER.items()}
    return [jn.Project(n, cost=COST[n], **own, **rules.get(n, {})) for n, own in links.items()]


def built(model, names):
    closed, capacity = np.zeros(9), np.array(model.network.capacity)
    for name, ids in NEW.items():
        closed[np.array(ids) - 1] = name not in names
    for name, ids in WIDER.items():
        capacity[np.array(ids) - 1] += 2.0 * (name in names)
    return model.replace(closed=closed, capacity=capacity)


def every_selection(model, metric=jn.total_travel_time):
    subsets = (s for n in range(len(COST) + 1) for s in itertools.combinations(COST, n))
    return {frozenset(s): float(metric(jn.solve(built(model, s)))) for s in subsets}


def within(budget):
    return [jn.Constraint("investment", max=budget)]


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 18), st.booleans(), st.sampled_from([0, 2, 14]))
def test_the_search_equals_brute_force_and_no_bound_cuts_off_a_design(seed, budget, ruled, listed):
    model = town(seed, preload=np.arange(9) % 5 == 0 if seed % 3 == 0 else 0.0)
    rules = {"pair": {"needs": "back"}, "west": {"excludes": ["east", "bypass"]}} if ruled else {}
    problem = jn.Problem(model, projects(**rules), **TIME, constraints=within(budget))
    times = every_selection(model)

    def allowed(s):
        clash = ("pair" in s and "back" not in s) or ("west" in s and s & {"east", "bypass"})
        return sum(COST[name] for name in s) <= budget and not (ruled and clash)

    best, rows = min(time for s, time in times.items() if allowed(s)), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subtree, "MOST_LISTED", listed)  # so that six projects make a tree
        design = jn.optimize(problem, callback=rows.append)
    assert allowed(set(design.projects)) and design.objective == approx(best, rel=1e-8)
    assert design.objective == approx(times[frozenset(design.projects)], rel=1e-8)
    assert design.bound.proved and design.bound.value == design.objective
    assert not any(row["bound"] > best * (1 + 1e-9) for row in rows)

    relaxation = Relaxation.of(problem, design.base)
    z = np.random.default_rng(seed).choice([0, 0.3, 1], 6)
    cut = relaxation.cut(z, relaxation.floor(), tol=1e-2)  # true even when solved so roughly
    for s, time in times.items():
        assert cut.level - cut.worth @ [name in s for name in COST] <= time * (1 + 1e-9)


def test_braess_link_is_left_unbuilt_though_it_is_free():
    network = jn.Network(
        TAIL[:5], HEAD[:5], [1e-9, 45, 45, 1e-9, 1e-9], 1, delay=jn.BPR([1e7, 0, 0, 1e7, 0], 1)
    )
    model = jn.Model(network, [1], [4], [4000])
    design = jn.optimize(jn.Problem(model, [jn.Project("shortcut", [5])], **TIME))
    assert design.projects == () and design.objective == approx(4000 * 65)
    assert float(jn.total_travel_time(jn.solve(model))) == approx(4000 * 80)
    assert design.bound.proved and design.bound.share is None and "optimal" in design.message


def test_an_equity_constraint_and_the_loss_without_each_project():
    model = town(6)
    times, base = every_selection(model), jn.solve(built(model, ()))
    costs = every_selection(model, lambda eq: jn.cost_ratio(eq, base)[0, 1])
    cheap = [s for s in times if sum(COST[name] for name in s) <= 9]
    cap = costs[min(cheap, key=times.get)] * 0.999  # which rules out the fastest
    fair = jn.Constraint(lambda eq: jn.cost_ratio(eq, base)[0, 1], max=cap)
    design = jn.optimize(jn.Problem(model, projects(), **TIME, constraints=[*within(9), fair]))
    assert design.objective == approx(min(times[s] for s in cheap if costs[s] <= cap))
    assert [item.name for item in design.items] == list(design.projects)
    for item in design.items:
        without = frozenset(design.projects) - {item.name}
        assert item.loss == approx(times[without] - design.objective, abs=1e-6)
        assert item.cost == COST[item.name] and item.feasible_without == (costs[without] <= cap)


def test_projects_beside_tolls_reach_the_best_system_optimum():
    model = town(3)
    optima = every_selection(model.replace(route_choice=jn.SystemOptimum()))
    problem = jn.Problem(model, [jn.Toll(), *projects()], **TIME, constraints=within(5))
    design = jn.optimize(problem)
    best = min(time for s, time in optima.items() if sum(COST[name] for name in s) <= 5)
    assert design.objective == approx(best, rel=1e-6)
    assert best * (1 - 1e-3) <= design.bound.value <= best * (1 + 1e-9)


@pytest.mark.parametrize(
    "choice", [jn.Logit(0.3), pytest.param(jn.Probit(4.0), marks=pytest.mark.slow)]
)
def test_a_new_link_is_absent_until_built_and_then_used(choice):
    def roads(n):  # side by side; the last is the slowest when empty
        network = jn.Network([1] * n, [2] * n, [5, 6, 9][:n], 4)
        return jn.Model(network, [1], [2], [12], route_choice=choice)

    problem = jn.Problem(roads(3), [jn.Project("third", [3], 1)], maximize="social_welfare")
    design = jn.optimize(problem, route_set="fixed")
    assert design.projects == ("third",) and design.base.flow[2] == 0
    for ours, theirs in (
        (design.base, jn.solve(roads(2))),
        (design.equilibrium, jn.solve(roads(3))),
    ):
        assert ours.flow[: len(theirs.flow)] == approx(theirs.flow, rel=1e-7)
        assert ours.pair_cost[0] == approx(theirs.pair_cost[0], rel=1e-7)


def test_logit_welfare_equals_brute_force_on_the_designs_routes():
    model = town(4, route_choice=jn.Logit(0.5), demand=jn.Exponential(0.02))
    problem = jn.Problem(model, projects(), maximize="social_welfare", constraints=within(7))
    design = jn.optimize(problem)
    welfare = every_selection(model.with_routes(design.model.routes), jn.social_welfare)
    best = max(value for s, value in welfare.items() if sum(COST[name] for name in s) <= 7)
    assert design.objective == approx(best, rel=1e-8) and design.bound.value == design.objective


def test_a_column_names_the_projects_and_says_which_links_are_new():
    columns = {"scheme": ["", "a", "", "a", "b", "", "", "", ""], "price": np.arange(9.0)}
    columns["more"] = [np.nan, 1, np.nan, 2, *[np.nan] * 5]
    model = jn.Model(jn.Network(TAIL, HEAD, 1, 5, columns=columns), [1], [4], [9])
    variable = jn.Project(by="scheme", cost="price", capacity="more", needs={"b": "a"})
    problem = jn.Problem(model, [variable], **TIME)
    assert np.flatnonzero(problem.base_model.closed).tolist() == [4]
    both = problem.apply([[1, 1]])
    assert both.investment == 8 and not both.closed.any()
    assert both.network.capacity == approx([5, 6, 5, 7, 5, 5, 5, 5, 5])


def test_ctrl_c_returns_a_whole_design_and_workers_change_nothing():
    problem = jn.Problem(town(8), projects(), **TIME, constraints=within(9))

    def press(row):
        if row["evaluation"] == 4:
            raise KeyboardInterrupt

    early, full = jn.optimize(problem, callback=press), jn.optimize(problem)
    assert early.interrupted and early.feasible and set(np.ravel(early.values)) <= {0, 1}
    assert early.bound.value <= full.objective <= early.objective < early.base_objective
    with ThreadPoolExecutor(2) as executor:
        shared = jn.optimize(problem, executor=executor)
    assert (shared.projects, shared.evaluations) == (full.projects, full.evaluations)
    again = jn.optimize(problem, start=full, max_evaluations=1)
    assert again.projects == full.projects


def test_a_budget_that_buys_nothing_says_so():
    with pytest.warns(jn.InputWarning, match="0.5 buys no project: the cheapest, 'back', costs 1"):
        problem = jn.Problem(town(8), projects(), **TIME, constraints=within(0.5))
    design = jn.optimize(problem)
    assert design.projects == () and "buys no project" in design.message


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([("a", [77], {})], "Project 'a': There is no link 77"),
        ([("a", [5], {}), ("a", [6], {})], "Two projects are named a"),
        ([("ring", [5], {}), ("b", [6], {"needs": "rign"})], "needs 'rign'.*Did you mean 'ring'"),
        ([("a", [5], {"excludes": "a"})], "'a' excludes itself"),
        (
            [("a", [5], {"needs": "b"}), ("b", [6], {"needs": "c"}), ("c", [7], {"excludes": "a"})],
            "'a' can never be built: it needs 'c', but 'c' excludes 'a'",
        ),
        ([("a", [5], {"cost": -1})], "cost of a is -1"),
        ([("a", [5], {"capacity": -1})], "capacity is negative"),
        ([("a", [3, 4, 6, 9], {})], "closed until they are built.*No route joins 1 → 4"),
        ([(None, None, {"by": "plan"})], "no column 'plan'"),
        ([("a", None, {})], "'a' has no links"),
    ],
)
def test_bad_projects_are_refused_by_name(given, message):
    with pytest.raises(jn.InputError, match=message):
        jn.Problem(
            town(8), [jn.Project(name, links, **more) for name, links, more in given], **TIME
        )
