"""The base case of a problem with projects: unbuilt links closed, and routes ready for them."""

import warnings

import numpy as np

from ...errors import InputError, InputWarning, some
from ...model.model import Model
from ...network.links import CLOSED
from ...solvers.adaptive import can_grow
from ...values import host
from ..problem import Problem
from .catalogue import Catalogue
from .tolls import TollRules


def base_case(problem: Problem) -> Model:
    """The model with no project built. It also checks the problem's discrete variables."""
    TollRules.of(problem)
    catalogue, model = Catalogue.of(problem), problem.base_model
    if sentence := catalogue.buys_nothing():
        warnings.warn(sentence, InputWarning, stacklevel=4)
    works = catalogue.works
    if not works.new.any():
        return model
    closed = host(model.closed) > 0
    closed[works.link[works.new]] = True
    try:
        model = model.replace(closed=closed)
    except InputError as error:
        names = some(catalogue.names[p] for p in np.unique(works.owner[works.new]))
        raise InputError(
            f"The links of projects {names} are closed until they are built, and then the base "
            f"case cannot be solved. {error} If a project only widens links, give its capacity; "
            "and leave a `by` column blank on the links of no project."
        ) from None
    return model if model.routes is None else _with_routes(model, catalogue)


def _with_routes(model: Model, catalogue: Catalogue) -> Model:
    """One set for every design: the routes of the network without the new links, and further
    routes through those. A route through a closed link is not chosen and adds nothing to `S`."""
    routes, works, closed = model.routes, catalogue.works, host(model.closed) > 0
    assert routes is not None
    graph = model.network.layout.graph
    if not np.array_equal(routes.closed, closed):
        routes = model.route_choice.find_routes(model.od, routes.cost, closed)  # type: ignore
        assert routes is not None
    if not can_grow(model.replace(route_set="adaptive")):
        _check_own_routes(model.with_routes(routes), catalogue)
    else:
        projects = np.unique(works.owner[works.new])
        every = np.ones(len(catalogue), bool)
        for built in (*catalogue.needs[projects], *[every] * (len(projects) > 1)):
            opened = np.isin(np.arange(graph.n_arcs), works.link[works.new & built[works.owner]])
            cost = routes.cost + CLOSED * (~graph.open_arcs(closed) & ~opened)[None]
            # A link that saves no time on empty roads may on full ones, so it is also tried free.
            routes = routes.grown(cost).grown(np.where(opened[None], 1e-3 * cost, cost))
    return model.with_routes(routes)


def _check_own_routes(model: Model, catalogue: Catalogue) -> None:
    routes, od, works = model.routes, model.od, catalogue.works
    assert routes is not None
    shut = ~od.layout.graph.open_arcs(host(model.closed) > 0)
    used = np.zeros(len(works.link), bool)
    for member, trips in enumerate(host(model.trips)):
        if len(lost := np.flatnonzero((routes.least_cost(member, 1.0 * shut) > 0) & (trips > 0))):
            raise InputError(
                f"Every route that you gave for {some(od.label('pairs', lost))} uses a link that "
                "is closed until its project is built. Give them a route for the base case."
            )
        for i in np.flatnonzero(works.new & ~used):
            used[i] = (
                routes.least_cost(member, -1.0 * (np.arange(len(shut)) == works.link[i])) < 0
            ).any()
    if len(unused := works.link[works.new & ~used]):
        warnings.warn(
            f"No route that you gave uses the new links {some(od.label('links', unused))}, "
            "so building them changes nothing. Add routes through them.",
            InputWarning,
            stacklevel=5,
        )
