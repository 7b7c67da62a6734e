"""What a route choice model must supply."""

import abc
from collections.abc import Callable, Hashable, Mapping
from numbers import Real
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, PyTree

from ..errors import InputError, Message, bad_value, nearest
from ..limits import ROUTE_SETS, ROUTE_TOL
from ..network.pairs import ByClassPair, Home, ODPairs
from ..parameters import Part
from ..routes.base import AllRoutes, ChoiceSet
from ..routes.generation import Routes
from ..values import changed

ByClass = Float[Array, " classes"]
ByClassLink = Float[Array, "classes links"]
ByClassArc = Float[Array, "classes arcs"]  # the links, then the turns and changes of mode


class Choice(NamedTuple):
    """How travellers choose at one set of link costs. Pairs with no route have finite values."""

    cost: ByClassPair  # expected least cost, with staying at home where that is offered
    travelling: ByClassPair | None  # the share who do not stay at home; `None` if not offered
    load: Callable[[ByClassPair], ByClassArc]  # trips by road to flows
    mean: Callable[[ByClassArc], ByClassPair]  # over the routes taken, of a sum along them


def staying_home(
    least: ByClassPair, scale: Array, home: Home | None
) -> tuple[ByClassPair, ByClassPair | None]:
    """Logit's `scale × S` with staying at home as one more term, and the share who travel."""
    if home is None:
        return least, None
    lead = scale * home.cost - least
    return least - jax.nn.softplus(-lead), jax.nn.sigmoid(lead)


class RouteChoice(Part):
    """Base of all route choice models. For your own, derive from `ListedChoice`."""

    AXES: ClassVar[str] = "classes"
    solver: ClassVar[str]  # the name of the solver that finds its equilibrium

    route_set: str | None = eqx.field(static=True, default=None, kw_only=True)
    route_tol: float = eqx.field(static=True, default=ROUTE_TOL, kw_only=True)

    def __check_init__(self) -> None:
        if self.route_set not in (None, *ROUTE_SETS):
            hint = nearest(self.route_set, ROUTE_SETS)
            words = f"There is no route_set '{self.route_set}'. {hint}"
            raise InputError(Message("unknown_route_set", words, route_set=self.route_set))
        if not (isinstance(self.route_tol, Real) and 0 < self.route_tol < 1):
            wanted = "a share between 0 and 1, such as 1e-3"
            raise InputError(bad_value("route_tol", self.route_tol, wanted))

    def adapting(self, **settings: str | float | None) -> Self:
        """The same model with another `route_set` or `route_tol`."""
        choice = changed(self, **settings)
        RouteChoice.__check_init__(choice)
        return choice

    def bind(self, od: ODPairs, columns: Mapping[str, np.ndarray]) -> Self:
        """The same model with its parameters, or the links' columns that they name, in full."""
        return self.shaped(od.sizes, columns)

    def check(self, od: ODPairs, routes: PyTree, cost: ByClassArc) -> None:
        """Raise an `InputError` if the model breaks its contract at these costs."""

    def exercise(
        self, routes: PyTree, cost: ByClassArc, home: Home | None, mesh: Mesh | None
    ) -> PyTree:
        """The results of all that a user's subclass may write. It is traced, and never computed."""
        return None

    def find_routes(self, od: ODPairs, cost: np.ndarray, closed: np.ndarray) -> ChoiceSet:
        """The routes to choose among, found at `cost` (class by arc, in units of time)."""
        return AllRoutes()

    @property
    def may_grow(self) -> bool:
        """Whether a design adapts the set of routes."""
        return False

    def route_options(self) -> Hashable:
        """What `find_routes` depends on. A model keeps its routes while this stays equal."""
        return None


class Stochastic(RouteChoice):
    """Route choice that is a smooth function of link costs, computed wholly in JAX."""

    solver: ClassVar[str] = "stochastic"

    routes: Routes | None = eqx.field(static=True, default=None, kw_only=True)

    @property
    def may_grow(self) -> bool:
        own = self.routes is not None and self.routes.ids is not None
        return self.route_set == "adaptive" or (self.route_set is None and not own)

    def exercise(
        self, routes: PyTree, cost: ByClassArc, home: Home | None, mesh: Mesh | None
    ) -> PyTree:
        choice = self.choose(routes, cost, home, mesh)
        return choice.cost, choice.travelling, choice.load(choice.cost)

    @abc.abstractmethod
    def through(
        self, routes: PyTree, cost: ByClassArc, home: Home | None, selected: ByClassArc
    ) -> tuple[ByClassPair, Callable[[ByClassPair], ByClassArc]]:
        """The share of trips by road that use a `selected` arc, and how trips load those routes."""

    @abc.abstractmethod
    def choose(
        self, routes: PyTree, cost: ByClassArc, home: Home | None, mesh: Mesh | None = None
    ) -> Choice:
        """Choose among `routes`, the tables of the route set, at costs in money.

        With a `mesh`, the tables' leading axes are split over its devices.
        """

    @abc.abstractmethod
    def sensitivity(self, cost: ByClassLink) -> ByClassLink:
        """Roughly the share of a link's flow that one more unit of money there would drive off.

        It scales linear solves and design variables, so it affects speed and never results.
        """
