"""Logit route choice."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, PyTree

from ...errors import InputWarning, Message
from ...limits import ROUTE_TOL, ROUTES_OF_A_PAIR
from ...network.pairs import ByClassPair, ODPairs
from ...parameters import parameter
from ...routes.base import RouteSet
from ...routes.efficient import EfficientRoutes
from ...routes.generation import Routes
from ...routes.listed import ListedRoutes, RouteTables
from ...rules import not_negative, positive
from ...values import Numbers, changed, floats, is_traced
from ..base import ByClass, ByClassArc, ByClassLink, Choice, Home, staying_home
from ..listed import OnLists, RouteShares
from .dial import choose_efficient

_DETERRENT = 100.0  # in units of 1 / theta: it leaves a route e⁻¹⁰⁰ of its weight


class Logit(OnLists):
    """Each route is chosen in proportion to `exp(-theta × cost)`.

    By default the routes are Dial's efficient ones: all that lead ever farther from the origin at
    free flow. They are never listed. They lack the detours that congestion and tolls open, so a
    large `theta` gives Wardrop's flows only on an adaptive set: see `adapt_routes`.

    Args:
        theta: Per unit of money: one number, or one for each class.
        routes: `Routes(...)`, to choose among listed routes instead. That is also the default with
            a path size or several modes, where a slower mode would never count as efficient.
        path_size: The weight of the log of a route's path size, which discounts overlapping routes.
        route_set: "adaptive" grows the set until it holds the routes that drivers would take;
            "fixed" keeps the one found at free flow. By default designs adapt, and solves do not.
        route_tol: The mean route gap at which an adaptive set has settled.
        start_routes: Unless `route_set` is "fixed", begin with this many link-penalty routes for
            each pair, in place of the efficient ones. A dense grid has so many efficient routes
            that logit overloads its side streets, and tolls designed on them are too high.
            With `routes` or a `path_size` it is ignored, with a warning.
    """

    theta: ByClass = parameter("classes", positive)
    path_size: Float[Array, ""] | None = parameter("", not_negative)
    start_routes: int | None = eqx.field(static=True)

    def __init__(
        self,
        theta: Numbers,
        *,
        routes: Routes | None = None,
        path_size: Numbers = 0.0,
        route_set: str | None = None,
        route_tol: float = ROUTE_TOL,
        start_routes: int | None = None,
    ) -> None:
        self.route_set, self.route_tol = route_set, route_tol
        self.theta = floats(theta, "theta")
        self.routes = Routes() if routes is None and _has_weight(path_size) else routes
        self.path_size = None if self.routes is None else floats(path_size, "path_size", ())
        if start_routes is not None:
            start_routes = ROUTES_OF_A_PAIR.checked("start_routes", start_routes)
            if self.routes is not None:
                warnings.warn(InputWarning(start_routes_ignored(start_routes)), stacklevel=3)
                start_routes = None
        self.start_routes = start_routes

    def bind(self, od: ODPairs, columns: Mapping[str, np.ndarray]) -> Self:
        routes = self._routes_to_list(has_modes=len(set(od.layout.mode)) > 1)
        if routes is None:
            choice = changed(self, routes=None, path_size=None)
        else:
            path_size = 0.0 if self.path_size is None else self.path_size
            choice = changed(self, routes=routes, path_size=path_size)
        return choice.shaped(od.sizes, {})

    def route_options(self) -> Hashable:
        return "efficient" if self.routes is None else self.routes

    def _routes_to_list(self, has_modes: bool) -> Routes | None:
        """How the first routes are listed, or `None` if they are the efficient ones."""
        if self.start_routes is not None:
            start = Routes(self.start_routes, "penalty")
            if self.route_set != "fixed":
                return start
            if self.routes == start:  # it has just stopped adapting
                return Routes() if has_modes or _has_weight(self.path_size) else None
        return Routes() if self.routes is None and has_modes else self.routes

    def find_routes(self, od: ODPairs, cost: np.ndarray, closed: np.ndarray) -> RouteSet:
        if self.routes is None:
            return EfficientRoutes.build(od, cost, closed)
        return ListedRoutes.build(self.routes, od, cost, closed)

    def choose(
        self, routes: PyTree, cost: ByClassArc, home: Home | None, mesh: Mesh | None = None
    ) -> Choice:
        if self.routes is None:
            return choose_efficient(routes, self.theta, cost, home, mesh)
        return super().choose(routes, cost, home, mesh)

    def split(
        self, routes: RouteTables, cost: ByClassArc, home: Home | None, mesh: Mesh | None
    ) -> RouteShares:
        """Path-size logit (Ben-Akiva and Bierlaire, 1999)."""
        assert self.path_size is not None
        scale = self.theta[:, None]
        utility = self.path_size * routes.view(routes.log_size).astype(cost.dtype)
        utility = utility - scale[:, None] * routes.total(cost)
        utility = jnp.where(routes.offered(), utility, -jnp.inf)
        best = jax.lax.stop_gradient(utility.max(axis=1))
        weight = jnp.exp(utility - best[:, None])
        whole = weight.sum(axis=1)
        least, travelling = staying_home(-best - jnp.log(whole), scale, home)
        return RouteShares(least / scale, travelling, weight / whole[:, None])

    def through(
        self, routes: PyTree, cost: ByClassArc, home: Home | None, selected: ByClassArc
    ) -> tuple[ByClassPair, Callable[[ByClassPair], ByClassArc]]:
        """All trips, less those that avoid the arcs: these choose as if the arcs were shut."""
        if self.routes is not None:
            return super().through(routes, cost, home, selected)
        theta = self.theta[:, None]
        every = self.choose(routes, cost, None)
        avoiding = self.choose(routes, cost + _DETERRENT * selected / theta, None)
        share = -jnp.expm1(theta * (every.cost - avoiding.cost))
        return share, lambda trips: every.load(trips) - avoiding.load(trips * (1 - share))

    def sensitivity(self, cost: ByClassLink) -> ByClassLink:
        return jnp.broadcast_to(self.theta[:, None], cost.shape)


def start_routes_ignored(count: int) -> Message:
    words = (
        "start_routes is ignored: it replaces only the efficient routes, which logit does not use "
        "with a path size or with listed routes. Leave it out. To list as many routes, set "
        f'max_routes = {count} and route_method = "penalty", or in Python '
        f'routes=Routes({count}, "penalty").'
    )
    return Message("start_routes_ignored", words, start_routes=count)


def _has_weight(path_size: Numbers | None) -> bool:
    """Whether a path size may be other than zero, so that routes must be listed."""
    return path_size is not None and (is_traced(path_size) or bool(np.any(path_size)))
