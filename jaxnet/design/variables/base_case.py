"""The base case of a problem with projects: unbuilt links closed, and routes ready for them."""

import warnings

import numpy as np

from ...errors import InputError, InputWarning, Message, some
from ...model.model import Model
from ...values import host
from .catalogue import Catalogue


def base_case(model: Model, catalogue: Catalogue) -> Model:
    """The model with no project built."""
    too_poor = catalogue.buys_nothing()
    if too_poor is not None:
        warnings.warn(InputWarning(too_poor), stacklevel=4)
    works = catalogue.works
    if not works.new.any():
        return model
    closed = host(model.closed) > 0
    closed[works.link[works.new]] = True
    try:
        model = model.replace(closed=closed)
    except InputError as error:
        names = [catalogue.names[p] for p in np.unique(works.owner[works.new])]
        words = (
            f"The links of projects {some(names)} are closed until they are built, and then the "
            f"base case cannot be solved. {error} If a project only widens links, give its "
            "capacity; and leave a `by` column blank on the links of no project."
        )
        raise InputError(Message("base_case_needs_projects", words, projects=names)) from None
    return model if model.choice_set.complete else _with_routes(model, catalogue)


def _with_routes(model: Model, catalogue: Catalogue) -> Model:
    """One set for every design: the routes of the network without the new links, and further
    routes through those. A route through a closed link is not chosen and adds nothing to `S`."""
    routes, works, closed = model.routes, catalogue.works, host(model.closed) > 0
    assert routes is not None
    if not np.array_equal(routes.closed, closed):
        routes = routes.found_at(routes.cost, closed)
    if routes.given and not model.route_choice.may_grow:
        _check_own_routes(model.with_routes(routes), catalogue)
        return model.with_routes(routes)
    projects = np.unique(works.owner[works.new])
    selections = list(catalogue.needs[projects])  # each project, with those that it needs
    if len(projects) > 1:
        selections.append(np.ones(len(catalogue), bool))
    for built in selections:
        opened = np.isin(np.arange(len(closed)), works.link[works.new & built[works.owner]])
        routes = routes.with_routes_through(opened, closed & ~opened)
    return model.with_routes(routes).with_open_routes()


def _check_own_routes(model: Model, catalogue: Catalogue) -> None:
    routes, od, works = model.routes, model.od, catalogue.works
    assert routes is not None
    stranded = routes.stranded(host(model.closed) > 0) & (host(model.trips) > 0)
    if stranded.any():
        pairs = od.label("pairs", np.flatnonzero(stranded.any(axis=0)))
        words = (
            f"Every route that you gave for {some(pairs)} uses a link that is closed until its "
            "project is built. Give them a route for the base case."
        )
        raise InputError(Message("no_route_before_projects", words, pairs=pairs))
    unused = works.link[works.new & ~routes.used_links()[works.link]]
    if len(unused):
        links = od.label("links", unused)
        words = (
            f"No route that you gave uses the new links {some(links)}, so building them changes "
            "nothing. Add routes through them."
        )
        warnings.warn(InputWarning(Message("new_links_unused", words, links=links)), stacklevel=5)
