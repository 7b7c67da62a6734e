"""How one class's route choice responds to link costs, written out by hand."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from ..network.graph import Graph
from ..route_choice.logit.model import Logit
from ..route_choice.probit.model import Probit
from ..routes.efficient import EfficientRoutes
from ..routes.listed import ListedRoutes
from ..solvers.adaptive import arc_costs
from ..solvers.equilibrium import Equilibrium
from .probit import Shares, probit, probit_work

_MOST_DENSE_WORK = 3e10  # origins × nodes³ × classes
_MOST_PROBIT_WORK = 1e10


class NoClosedForm(Exception):
    """The papers' formulas do not reach this model. The message says why."""


class Home(NamedTuple):
    """Staying at home, as one more alternative of one class. Both are by pair."""

    cost: np.ndarray
    variance: np.ndarray


class Loading(NamedTuple):
    """One class's derivatives with respect to link costs. The sparse ones are pair by link.

    Attributes:
        share: `P Δᵀ`: of those who choose, staying at home included, the share on each link.
        cost_slope: Of the expected least cost. With exact shares it equals `share`.
        mean_slope: Of the mean cost. It has no meaning where staying at home is offered.
        travel_slope: Of the share who travel.
        curvature: `Δ q ∇P Δᵀ`: of link flows, with as many choosing as before.
    """

    share: sparse.csr_array
    cost_slope: sparse.csr_array
    mean_slope: sparse.csr_array
    travel_slope: sparse.csr_array
    curvature: np.ndarray


def loading(eq: Equilibrium, m: int, choosing: np.ndarray, home: Home | None) -> Loading:
    """For class `m`, of whom `choosing` choose. `home` is `None` if it is not offered."""
    routes, choice = eq.model.choice_set, eq.model.route_choice
    if type(choice) not in (Logit, Probit):
        raise NoClosedForm(f"{type(choice).__name__} is not one of the papers' route choices")
    if isinstance(routes, ListedRoutes):
        return _on_listed_routes(eq, routes, m, choosing, home)
    assert isinstance(routes, EfficientRoutes) and isinstance(choice, Logit)
    return _on_efficient_routes(eq, routes, float(choice.theta[m]), m, choosing, home)


def _on_efficient_routes(
    eq: Equilibrium,
    routes: EfficientRoutes,
    theta: float,
    m: int,
    choosing: np.ndarray,
    home: Home | None,
) -> Loading:
    """Logit over every route whose links lead away from the origin, at the reference costs."""
    if routes.growth:
        raise NoClosedForm('the formula is for efficient routes alone, as route_set="fixed" gives')
    od, cost = eq.model.od, np.asarray(eq.cost[m])
    graph = od.layout.graph
    origins = np.unique(od.origin)
    if len(origins) * graph.n_vertices**3 * len(od.usable) > _MOST_DENSE_WORK:
        raise NoClosedForm("the network is too large for dense matrices")

    reference = routes.cost[m]
    typical = reference[reference > 0].mean() if (reference > 0).any() else 1.0
    # A free link gets a tiny cost, so that it too leads away from the origin.
    reference = np.where(od.usable[m], np.maximum(reference, 1e-6 * typical), np.inf)
    curvature = np.zeros((len(cost), len(cost)))
    parts, order = [], []  # by origin: its rows of the sparse tables, and its pairs
    for origin, away in zip(origins, distances(graph, reference, origins), strict=True):
        pairs = np.flatnonzero(od.origin == origin)
        leads_away = away[graph.head] > away[graph.tail] + 1e-9 * typical
        links = np.flatnonzero(leads_away & (reference < np.inf))
        links = links[np.argsort(away[graph.head[links]], kind="stable")]
        source, sinks = graph.source[origin], graph.sink[od.destination[pairs]]
        stay = np.inf if home is None else theta * home.cost[pairs]
        block, *by_pair = _efficient(
            graph, links, theta * cost[links], source, sinks, choosing[pairs], stay
        )
        curvature[np.ix_(links, links)] += theta * block
        onto = sparse.eye_array(len(cost), format="csr")[links]
        parts.append([sparse.csr_array(values) @ onto for values in by_pair])
        order.append(pairs)
    back = np.argsort(np.concatenate(order))
    share, mean, travel = (sparse.vstack(rows, "csr")[back] for rows in zip(*parts, strict=True))
    return Loading(share, share, mean, theta * travel, curvature)


def distances(graph: Graph, arc_cost: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """The least cost from each origin node to each vertex."""
    table = np.full((graph.n_vertices,) * 2, np.inf)
    np.minimum.at(table, (graph.tail, graph.head), arc_cost)
    arcs = csgraph.csgraph_from_dense(table, null_value=np.inf)
    return csgraph.dijkstra(arcs, indices=graph.source[origins])


def _efficient(
    graph: Graph,
    links: np.ndarray,
    cost: np.ndarray,
    source: int,
    sinks: np.ndarray,
    choosing: np.ndarray,
    stay: np.ndarray | float,
) -> tuple[np.ndarray, ...]:
    """One origin's logit routes as a Markov chain, walked back from each destination.

    Costs are in units of `1/θ`. The derivative of a mean over routes with respect to a link's cost
    is then minus its covariance with the use of that link. `links` come in the order that routes
    take them, and `stay` is the cost of staying at home.

    Returns:
        The `curvature`, `share`, `mean_slope` and `travel_slope` of `Loading`, on those links.
    """
    tail, head, n = graph.tail[links], graph.head[links], graph.n_vertices
    log_weight = np.where(np.arange(n) == source, 0.0, -np.inf)
    for i, j, c in zip(tail.tolist(), head.tolist(), cost.tolist(), strict=True):
        log_weight[j] = np.logaddexp(log_weight[j], log_weight[i] - c)
    entering = np.exp(log_weight[tail] - cost - log_weight[head])
    steps = np.eye(n)
    np.subtract.at(steps, (tail, head), entering)
    passes = np.linalg.inv(steps)  # [i, j]: the chance that the route to j passes i
    passes[np.abs(passes) < 1e-15] = 0
    before = entering[:, None] * passes[head]  # [a, j]: the chance that the route to j uses a
    use = before[:, sinks].T  # [w, a]: the chance that a route of pair w uses a
    mean = cost @ before  # [j]: the mean cost of the routes to j
    follows = before[:, tail]  # [a, b]: the chance that a route that uses b has used a

    joined = np.isfinite(log_weight[sinks])
    going = special.expit(stay + np.where(joined, log_weight[sinks], 0))[:, None]
    trips = choosing[:, None] * going
    flow = (trips * use).sum(axis=0)
    together = follows * flow[None]
    curvature = use.T @ (trips * going * use) - together - together.T - np.diag(flow)
    covariance = use * ((mean[tail] + cost)[None] - mean[sinks, None]) + (use * cost) @ follows.T
    return curvature, going * use, use - covariance, -going * (1 - going) * use


def _on_listed_routes(
    eq: Equilibrium, routes: ListedRoutes, m: int, choosing: np.ndarray, home: Home | None
) -> Loading:
    """Logit or probit over a list of routes. Pairs with as many routes are done together."""
    model, choice = eq.model, eq.model.route_choice
    slots = routes.slots[:, m if routes.slots.shape[1] > 1 else 0]
    counts = (slots >= 0).sum(axis=1)
    incidence = routes.incidence()
    cost = routes.arcs.sum(arc_costs(eq)[m])
    if isinstance(choice, Probit):
        work = len(model.trips) * probit_work(counts + (home is not None), choice).sum()
        if work > _MOST_PROBIT_WORK:
            raise NoClosedForm("there are too many routes to difference probit's shares")

    by_route = np.zeros((4, len(cost)))  # the four sparse tables of `Loading`, in its order
    jacobian = sparse.csr_array((len(cost),) * 2)
    for n in np.unique(counts[counts > 0]):
        pairs = np.flatnonzero(counts == n)
        own = slots[pairs, :n]
        options = cost[own] if home is None else np.c_[cost[own], home.cost[pairs]]
        rows = [incidence[own[:, k]] for k in range(n)]
        if isinstance(choice, Probit):
            stay = None if home is None else home.variance[pairs]
            shares = _probit(choice, options, rows, np.asarray(choice.variance[m]), stay)
        else:
            assert isinstance(choice, Logit)
            shares = _logit(choice, m, options, rows, routes.cost[m, : incidence.shape[1]])
        share, slope = shares.share[:, :n], shares.jacobian[:, :n, :n]
        above = cost[own] - (share * cost[own]).sum(axis=1, keepdims=True)
        mean_slope = share + np.einsum("wk,wkj->wj", above, slope)
        by_route[:, own] = share, shares.cost_slope[:, :n], mean_slope, slope.sum(axis=1)
        at = np.repeat(own, n, axis=1).ravel(), np.tile(own, n).ravel()
        jacobian += sparse.csr_array(
            ((choosing[pairs, None, None] * slope).ravel(), at), jacobian.shape
        )

    at = routes.pair, np.arange(len(cost))
    by_pair = [sparse.csr_array((x, at), (len(slots), len(cost))) @ incidence for x in by_route]
    return Loading._make([*by_pair, (incidence.T @ (jacobian @ incidence)).toarray()])


def _logit(
    choice: Logit, m: int, cost: np.ndarray, rows: list[sparse.csr_array], length: np.ndarray
) -> Shares:
    """`rows[k]` is the incidence, pair by link, of each pair's route `k`."""
    theta, length = float(choice.theta[m]), np.maximum(length, 1e-12 * length.max() + 1e-300)
    split = sum(rows[1:], start=rows[0]).astype(float)  # how many of a pair's routes use a link
    split.data = 1 / split.data
    utility = -theta * cost
    for k, row in enumerate(rows):
        path_size = (row * split) @ length / (row @ length)
        utility[:, k] += np.asarray(choice.path_size) * np.log(path_size)
    share = special.softmax(utility, axis=1)
    jacobian = -theta * share[:, :, None] * (np.eye(cost.shape[1])[None] - share[:, None])
    return Shares(share, jacobian, share)


def _probit(
    choice: Probit,
    cost: np.ndarray,
    rows: list[sparse.csr_array],
    variance: np.ndarray,
    stay: np.ndarray | None,
) -> Shares:
    n = cost.shape[1]
    covariance = np.zeros((len(cost), n, n))
    for k, j in np.ndindex(len(rows), len(rows)):
        covariance[:, k, j] = (rows[k] * rows[j]) @ variance
    if stay is not None:
        covariance[:, -1, -1] = stay
    own = np.einsum("wkk->wk", covariance)
    apart = own[:, None] + own[:, :, None] - 2 * covariance
    if (apart <= 1e-12 * own[:, None])[:, ~np.eye(n, dtype=bool)].any():
        raise NoClosedForm("some routes differ only in links of no variance")
    return probit(cost, covariance, choice)
