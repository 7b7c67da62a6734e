"""Whether a model's routes can serve its trips while some links are closed.

A closed link costs so much that no one takes it while any open route is on offer. Where the route
set has no open route for a pair, the trips would stay on the closed link and the equations would
still be solved. A solver must therefore ask `lacks_routes` before it calls a solve converged.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ..errors import Message, some
from ..network.links import is_open
from ..network.pairs import ByClassPair
from ..routes.base import RouteSet
from ..values import is_traced
from .model import Model

LACKS_ROUTES = Message(
    "lacks_routes",
    "A pair with trips has no open route in the model's route set, or a link was opened that the "
    "set has no routes through. Routes cannot grow under jit, grad or vmap. So first open or close "
    "those links outside, as in model = model.replace(closed=...): the set keeps what it gains.",
)


def lacks_routes(model: Model, mean_cost: ByClassPair) -> Bool[Array, ""]:
    """Whether the route set fails the closures, given each pair's mean cost over its routes.

    All of these may be traced, and the model's routes may be detached.
    """
    closed = model.closed > 0
    has_trips = model.trips > 0
    on_closed_links = ~is_open(mean_cost) & jnp.isfinite(mean_cost)
    lacking = closed.any() & jnp.any(on_closed_links & has_trips)
    if (omitted := model.choice_set.omitted) is not None:
        opened_since = jnp.any(omitted.links & ~closed[None], axis=1)  # for each search
        lacking |= opened_since.all() | jnp.any(omitted.pairs & has_trips)
    return lacking


def missing_routes(model: Model) -> Message:
    """What to tell of a model that `lacks_routes`. It names the pairs or links if it can."""
    routes, od = model.choice_set, model.od
    if is_traced((model.closed, model.trips)) or not isinstance(routes, RouteSet):
        return LACKS_ROUTES
    closed = np.asarray(model.closed) > 0
    stranded = np.where(routes.stranded(closed), np.asarray(model.trips), 0)
    if stranded.any():
        pairs = od.label("pairs", np.flatnonzero(stranded.any(axis=0)))
        whose = "that you gave" if routes.given else "in the route set"
        remedy = "List an open route, or call" if routes.given else "Call"
        words = (
            f"No open route {whose} joins {some(pairs)}, which {stranded.sum():,.6g} trips need. "
            f"{remedy} adapt_routes on the model, so that routes are added."
        )
        return Message("no_open_route", words, pairs=pairs, trips=float(stranded.sum()))
    if (opened := routes.opened(closed)).any():
        links = od.label("links", np.flatnonzero(opened))
        words = (
            f"Links {some(links)} are open, but the route set was found while they were closed. "
            "Call adapt_routes on the model, to give them routes."
        )
        return Message("opened_without_routes", words, links=links)
    return LACKS_ROUTES
