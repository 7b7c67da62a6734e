"""Probit route choice (Daganzo and Sheffi, 1977), on listed routes."""

import equinox as eqx
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array

from ...errors import InputError, Message, nearest
from ...limits import GENZ_POINTS, PROBIT_METHODS, ROUTE_TOL
from ...parameters import parameter
from ...routes.generation import Routes, route_spec
from ...routes.listed import OverlapTables
from ...rules import not_negative
from ...values import Numbers, floats_or_column
from ..base import ByClassArc, ByClassLink, Home
from ..listed import OnLists, RouteShares, of_travellers
from .shares import probit_shares


class Probit(OnLists):
    """Each traveller sees every link's cost with an independent normal error, and takes the best.

    Routes that share links share their errors, so unlike logit it does not overload overlapping
    routes. Both methods are repeatable and differentiable.

    Args:
        variance: Of a link's error, in money squared: one number, one by link, one by class and
            link, or the name of a column of the links, such as "free_flow_time".
        method: "mendell_elston" is fast and smooth, with shares right to about 0.01. "genz" is as
            accurate as its `points`, far slower, and only piecewise smooth on dependent routes.
        routes: `Routes()` by default.
        points: How many quasi-random points Genz's method takes.
        route_set: "adaptive" grows the set until it holds the routes that drivers would take;
            "fixed" keeps the one found at free flow. By default designs adapt, and solves do not.
        route_tol: The mean route gap at which an adaptive set has settled.
    """

    variance: ByClassLink = parameter("classes links", not_negative)
    method: str = eqx.field(static=True)
    points: int = eqx.field(static=True)

    def __init__(
        self,
        variance: Numbers,
        method: str = "mendell_elston",
        *,
        routes: Routes | None = None,
        points: int = 256,
        route_set: str | None = None,
        route_tol: float = ROUTE_TOL,
    ) -> None:
        self.route_set, self.route_tol = route_set, route_tol
        if method not in PROBIT_METHODS:
            words = f"There is no probit method '{method}'. {nearest(method, PROBIT_METHODS)}"
            raise InputError(Message("unknown_probit_method", words, method=method))
        self.points = GENZ_POINTS.checked("points", points)
        self.variance = floats_or_column(variance, "variance")
        self.method = method
        self.routes = route_spec(routes)

    def split(
        self, routes: OverlapTables, cost: ByClassArc, home: Home | None, mesh: Mesh | None
    ) -> RouteShares:
        by_slot = routes.total(cost)
        variance = jnp.pad(self.variance, [(0, 0), (0, cost.shape[1] - self.variance.shape[1])])
        n_classes, n_slots, n_pairs = by_slot.shape
        options, offered = by_slot, jnp.broadcast_to(routes.offered(), by_slot.shape)
        spread = routes.lacking(variance)
        spread = spread + jnp.swapaxes(spread, 1, 2)
        if home is not None:  # it comes last, since an order by cost would make kinks
            options = jnp.concatenate([options, home.cost[:, None]], axis=1)
            offered = jnp.pad(offered, [(0, 0), (0, 1), (0, 0)], constant_values=True)
            apart = routes.total(variance) + home.variance[:, None]
            spread = jnp.concatenate([spread, apart[:, None]], axis=1)
            apart = jnp.pad(apart, [(0, 0), (0, 1), (0, 0)])
            spread = jnp.concatenate([spread, apart[:, :, None]], axis=2)

        def flat(array: Array) -> Array:
            return jnp.moveaxis(array, 0, -1).reshape(*array.shape[1:-1], n_pairs * n_classes)

        def by_class(array: Array) -> Array:
            return jnp.moveaxis(array.reshape(*array.shape[:-1], n_pairs, n_classes), -1, 0)

        points = self.points if self.method == "genz" else None
        share, least = map(
            by_class, probit_shares(*map(flat, (options, spread, offered)), points, mesh)
        )
        if home is None:
            return RouteShares(least, None, share)
        return of_travellers(least, share, by_slot, offered[:, :n_slots])

    def sensitivity(self, cost: ByClassLink) -> ByClassLink:
        # The logit θ of two routes that differ by some eight typical links.
        variance = self.variance.mean(axis=1, keepdims=True)
        return jnp.broadcast_to(
            1.6 / jnp.sqrt(8 * jnp.where(variance > 0, variance, 1)), cost.shape
        )
