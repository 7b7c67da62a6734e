"""What the first best suggests for tolls, where no gradient points the way."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...model.costs import link_costs
from ...model.model import Model
from ...unknowns import FLOW
from ...values import host
from ..bounds.first_best import FirstBest
from ..problem import Problem, objective_weights
from ..setup import Setup

_MOST_ROWS = 600  # classes × origins × arcs, up to which HiGHS takes about a second
_MOST_NODES = 500  # of its branching
_TIMES = {"total_travel_time", "relative_travel_time"}
_link_costs = jax.jit(link_costs)


class Guide(NamedTuple):
    """A design with the first best's tolls, as near as its variables go, and those flows."""

    x: np.ndarray
    flow: np.ndarray  # class by link


def guide_for(setup: Setup, x: np.ndarray) -> Guide | None:
    """On the network of the design `x`. `None` if there are no tolls, or no first best is found."""
    problem = setup.problem
    if not problem.space.has_tolls:
        return None
    model = problem.apply(x)
    wants_time = not _TIMES.isdisjoint(objective_weights(problem))
    first_best = FirstBest(model, welfare=model.demand.elastic or not wants_time)
    capacity, closed = host(model.network.capacity), host(model.closed)
    optimum = first_best.at(capacity, closed, setup.effort.first_best_tol)
    if optimum is None:
        return None
    return Guide(problem.space.with_tolls(x, optimum.toll, problem.base_model), optimum.flow)


def fewest_tolls(problem: Problem, guide: Guide) -> np.ndarray | None:
    """The sites and tolls that come nearest to making the guide's flows an equilibrium.

    Hearn and Ramana (1998) describe all the tolls that do so by linear constraints on node
    potentials. A mixed-integer programme finds the allowed ones that leave the least excess cost.
    It is for small models with every route and fixed demand; others give `None`.
    """
    model, rules = problem.base_model, problem.toll_rules
    n_rows = len(guide.flow) * len(np.unique(model.od.origin)) * model.network.layout.graph.n_arcs
    is_plain = model.choice_set.complete and model.operator is None and not model.demand.elastic
    if not is_plain or n_rows > _MOST_ROWS:
        return None
    from scipy import optimize, sparse  # which are slow to import

    x = np.where(rules.at_site, 0, guide.x)
    model, positions = problem.apply(x), np.flatnonzero(rules.at_site)
    unit_tolls = problem.space.unit_tolls(model, positions)
    flow = jnp.asarray(guide.flow, model.trips.dtype)
    cost = host(_link_costs(model.detached()[0], {FLOW: flow}).cost)
    potentials = _potential_constraints(model, cost, unit_tolls)

    # No toll need be higher than the cost of all the links together.
    all_links = np.abs(cost[:, host(model.closed) == 0]).sum(axis=1).max()
    reach = all_links / np.maximum(np.abs(unit_tolls).max(axis=(1, 2)), 1e-9)
    lower = np.maximum(rules.lower[positions], -reach)
    upper = np.minimum(rules.upper[positions], reach)

    # The unknowns are the tolls, whether each site is used, and the potentials.
    n_tolls, n_sites = len(positions), rules.n_sites
    site_of_toll, identity = np.eye(n_sites)[rules.site[positions]], sparse.eye_array(n_tolls)
    sites_of_variable = np.eye(len(rules.max_links))[rules.toll_of].T
    matrix = sparse.block_array(
        [
            [sparse.csr_array(-potentials.tolls), None, sparse.block_diag(potentials.rises)],
            [identity, sparse.csr_array(-upper[:, None] * site_of_toll), None],
            [-identity, sparse.csr_array(lower[:, None] * site_of_toll), None],
            [None, sparse.csr_array(sites_of_variable), None],
        ]
    )
    at_most = np.concatenate([potentials.costs, np.zeros(2 * n_tolls), rules.max_links])
    revenue = (unit_tolls * guide.flow).sum(axis=(1, 2))
    excess_cost = np.concatenate([revenue, np.zeros(n_sites), -potentials.arrivals])
    is_site = np.repeat([False, True, False], [n_tolls, n_sites, len(potentials.arrivals)])
    found = optimize.milp(
        excess_cost / (host(model.trips).sum() or 1),
        constraints=optimize.LinearConstraint(matrix, -np.inf, at_most),
        integrality=is_site,
        bounds=optimize.Bounds(np.where(is_site, 0, -np.inf), np.where(is_site, 1, np.inf)),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 1e-7},
    )
    if found.x is None:
        return None
    is_used = (found.x[is_site] > 0.5)[rules.site[positions]]
    x[positions] = np.where(is_used, np.clip(found.x[:n_tolls], lower, upper), 0)
    return x


class _Potentials(NamedTuple):
    """Each class and origin has a potential at each vertex. Along an arc that the class may use,
    the potential rises by no more than the arc's cost and toll. Each such arc has a row."""

    rises: list[np.ndarray]  # for each class and origin: row by vertex
    tolls: np.ndarray  # row by toll value
    costs: np.ndarray  # by row
    arrivals: np.ndarray  # by potential: the trips that end at its vertex, less those that begin


def _potential_constraints(model: Model, cost: np.ndarray, unit_tolls: np.ndarray) -> _Potentials:
    od, graph = model.od, model.network.layout.graph
    origins, origin_of_pair = np.unique(od.origin, return_inverse=True)
    rise = np.zeros((graph.n_arcs, graph.n_vertices))
    rise[np.arange(graph.n_arcs), graph.head] += 1
    rise[np.arange(graph.n_arcs), graph.tail] -= 1

    rises, tolls, costs, arrivals = [], [], [], []
    for member, arc_cost in enumerate(model.arc_cost(cost)):
        usable = od.usable_without(model.closed)[member]
        arc_tolls = np.zeros((graph.n_arcs, len(unit_tolls)))
        arc_tolls[: graph.n_links] = unit_tolls[:, member].T
        for number, origin in enumerate(origins):
            trips = np.where(origin_of_pair == number, host(model.trips)[member], 0)
            arriving = np.bincount(graph.sink[od.destination], trips, graph.n_vertices)
            arriving[graph.source[origin]] -= trips.sum()
            rises.append(rise[usable])
            tolls.append(arc_tolls[usable])
            costs.append(arc_cost[usable])
            arrivals.append(arriving)
    return _Potentials(rises, np.vstack(tolls), np.concatenate(costs), np.concatenate(arrivals))
