"""Which links are closed, as a user says it, and whether a model's routes can serve the rest.

A closed link costs so much that no one takes it while any open route is on offer. Where the route
set has no open route for a pair, the trips would stay on the closed link and the equations would
still be solved. A solver must therefore ask `lacks_routes` before it calls a solve converged.
"""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..errors import InputError, InputWarning, Message, some
from ..network.ids import Links, positions
from ..network.links import Network, is_open
from ..network.pairs import ByClassPair
from ..routes.base import RouteSet
from ..values import floats, is_traced
from .inputs import by_link

if TYPE_CHECKING:
    from .model import Model

LACKS_ROUTES = Message(
    "lacks_routes",
    "A pair with trips has no open route in the model's route set, or a link was opened that the "
    "set has no routes through. Routes cannot grow under jit, grad or vmap. So first open or close "
    "those links outside, as in model = model.replace(closed=...): the set keeps what it gains.",
)


def closed_flags(network: Network, closed: Links) -> Float[Array, " links"]:
    """1 for each closed link and 0 for each open one, from any form that `closed` takes."""
    if is_traced(closed):
        return _traced_flags(network, closed)
    if _gives_flags(network, closed):
        return by_link(network, closed, "closed", ())
    return floats(network.mask(closed), "closed")


def without_bare_zero(network: Network, closed: Links) -> Links:
    """In `replace`, `closed=0` opens every link, even where 0 is also the id of one."""
    if is_traced(closed) or np.asarray(closed).ndim > 0 or closed != 0:
        return closed
    if np.asarray(closed).dtype != bool and _is_link(network, 0):
        words = (
            "closed=0 opens every link, though 0 is also a link's id. Write closed=[] to open "
            "them all, or closed=[0] to close that link."
        )
        warnings.warn(InputWarning(Message("closed_is_ambiguous", words)), stacklevel=4)
    return ()


def lacks_routes(model: "Model", mean_cost: ByClassPair) -> Bool[Array, ""]:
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


def missing_routes(model: "Model") -> Message:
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


def _traced_flags(network: Network, closed: Links) -> Float[Array, " links"]:
    flags = floats(closed, "closed")
    if flags.shape not in ((), (network.n_links,)):
        words = (
            f"closed is traced and has shape {flags.shape}, but ids cannot be traced. Give 1 or 0 "
            f"for each of the {network.n_links} links."
        )
        raise InputError(Message("traced_ids", words, shape=flags.shape))
    return floats(flags, "closed", (network.n_links,))


def _gives_flags(network: Network, closed: Links) -> bool:
    """Whether `closed` says 1 or 0 of each link, and does not pick links as `select` does."""
    if isinstance(closed, Mapping):  # `{mode: 1}`, and not `{column: value}`
        by_mode = set(closed) <= set(network.layout.mode) - set(network.columns)
        return by_mode and len(closed) > 0
    if isinstance(closed, str):  # the name of a column of ones and zeros
        return closed != "all" and closed in network.columns and not _is_link(network, closed)
    values = np.asarray(closed)
    if values.dtype.kind not in "biuf":
        return False
    if values.shape == (network.n_links,):
        all_are_ids = (positions(values, network.link_ids) >= 0).all()
        return bool(np.isin(values, (0, 1)).all() or not all_are_ids)
    lone_zero = values.size == 1 and not values.any()
    return lone_zero and (values.dtype == bool or not _is_link(network, 0))


def _is_link(network: Network, name: int | str) -> bool:
    return bool(positions([name], network.link_ids)[0] >= 0)
