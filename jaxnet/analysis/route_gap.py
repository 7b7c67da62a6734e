"""The routes behind an equilibrium: what they miss, and sums along them."""

import jax.numpy as jnp
import numpy as np

from ..model.model import Model
from ..network.pairs import ByClassPair
from ..route_choice.base import ByClassLink
from ..solvers.adaptive import arc_costs, pair_gaps
from ..solvers.base import solver_of
from ..solvers.equilibrium import Equilibrium
from ..values import is_traced


def route_gap(eq: Equilibrium) -> ByClassPair:
    """How much the cheapest route in the model's set exceeds the shortest path, class by pair.

    It is relative to the shortest path, at the equilibrium's costs: 0.1 is 10% dearer. It is zero
    for deterministic models, which consider every route. It is not differentiable. Where subsidies
    make a loop pay there is no shortest path, and a negative cost then counts as zero.
    """
    return jnp.asarray(pair_gaps(eq, np.arange(eq.trips.shape[1])), eq.pair_cost.dtype)


def update_routes(eq: Equilibrium) -> Model:
    """The model with routes that suit this equilibrium's costs, to be solved again.

    Listed routes gain each pair's shortest path. Efficient routes are found afresh, so some are
    dropped, and repeating this need not end. `adapt_routes` does end.
    """
    cost = np.maximum(arc_costs(eq), 0)
    return eq.model.with_routes(eq.model.choice_set.updated(cost))


def route_mean(eq: Equilibrium, values: ByClassLink) -> ByClassPair:
    """The mean, over the routes that each class takes between each pair, of a sum by link."""
    return solver_of(eq.model).route_mean(eq, eq.model.network.along(values))


def route_time(eq: Equilibrium) -> ByClassPair:
    """The mean time of the routes taken, with the penalties of their turns."""
    network = eq.model.network
    xp = jnp if is_traced(eq) else np
    time = xp.broadcast_to(eq.time, eq.cost.shape)
    return solver_of(eq.model).route_mean(eq, network.along(time, eq.model.turn_time()))
