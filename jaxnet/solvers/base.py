"""What every solver supplies. Code outside this package asks a model's solver, never its kind."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from ..model.model import Model
from ..route_choice.base import ByClassLink, Stochastic
from ..values import changed
from .equilibrium import Equilibrium


class Solver:
    """Finds the equilibrium of the route choices that name it, and gives its derivative.

    Attributes:
        smooth: Whether flows are smooth in costs. If not, they have kinks where a route enters or
            leaves, and a toll on an unused route has no gradient.
        portable_starts: Whether an equilibrium is as good a start in any process. If not, it
            refers to routes that only the process that found it remembers.
    """

    smooth: ClassVar[bool]
    portable_starts: ClassVar[bool]

    def warm_start(self, like: Equilibrium, eq: Equilibrium | None) -> Equilibrium:
        """A `start` for `solve` that cannot change which equilibrium it finds.

        It holds those unknowns of `eq` that may start warm. Without `eq` it is a cold start. Both
        have the shapes of `like`, any equilibrium of the model, so they share a compiled program.
        """
        if eq is None or eq.transit_trips is not None:
            like = changed(like, model=None, transit_trips=None)
            return jax.tree.map(lambda x: jax.device_put(np.zeros(x.shape, x.dtype)), like)
        return changed(eq, model=None)

    def sensitivity(self, eq: Equilibrium) -> ByClassLink:
        """Roughly the share of a link's flow that one more unit of money there would drive off."""
        raise NotImplementedError


class _Stochastic(Solver):
    smooth = True
    portable_starts = True

    def sensitivity(self, eq: Equilibrium) -> ByClassLink:
        assert isinstance(eq.model.route_choice, Stochastic)
        return eq.model.route_choice.sensitivity(eq.cost)


class _Deterministic(Solver):
    smooth = False
    portable_starts = False

    def sensitivity(self, eq: Equilibrium) -> ByClassLink:
        trips = eq.model.trips
        per_money = 10 * trips.sum() / (abs(trips * eq.mean_cost).sum() + 1e-30)
        return jnp.broadcast_to(per_money, eq.cost.shape)


def solver_of(model: Model) -> Solver:
    """The solver that the model's route choice names."""
    return {"stochastic": _Stochastic, "deterministic": _Deterministic}[model.route_choice.solver]()
