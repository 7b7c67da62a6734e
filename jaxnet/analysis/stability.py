"""Whether an equilibrium with transit lines would survive a nudge."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from ..demand.base import ByPair
from ..demand.transit import TRANSIT, Transit, lines_of
from ..errors import ConvergenceError, Message
from ..solvers.base import solver_of
from ..solvers.equilibrium import Equilibrium
from ..solvers.solve import solve
from ..values import host

_DENSE = 300  # unknowns, up to which every eigenvalue is found
_KRYLOV_VECTORS = 40  # that ARPACK keeps for a larger map
_EIGENVALUE_TOL = 1e-3


class TransitLines(NamedTuple):
    """The state of the transit lines at an equilibrium.

    Attributes:
        riders: By pair, of all classes.
        cost: What a rider pays, tax included; infinite where no line runs.
        regularity: By pair, the left side of Ying's condition (10). Above zero, the line would be
            stable even if the roads did not congest. Congestion can keep it stable below zero.
        growth: The largest real part among the eigenvalues of `∂load/∂(flows, riders) - I`.
        stable: Whether `growth` is below zero, so that small changes die away.
    """

    riders: ByPair
    cost: ByPair
    regularity: ByPair
    growth: float
    stable: bool


class TransitState(NamedTuple):
    """`transit_lines` in brief, as a summary of results gives it."""

    riders: float
    lines_in_use: int
    irregular_lines: int  # where Ying's regularity condition fails
    stable: bool
    growth: float


def transit_lines(eq: Equilibrium) -> TransitLines:
    """Riders, costs, regularity and stability. Call it outside `jit`.

    Under deterministic choice or hard capacities the loading has no derivative, so `growth` is that
    of the riders alone, with the roads always at their equilibrium.
    """
    demand = lines_of(eq.model.demand)
    riding = eq.other_trips[TRANSIT]
    riders = riding.sum(axis=0)
    linear, like = solver_of(eq.model).linearised_loading(eq) or _linearised_ridership(eq, demand)
    growth = _rightmost(linear, like) - 1
    cost = jnp.where(demand.runs(riders), demand.line_cost(riders), np.inf)
    regularity = demand.regularity(eq.model.trips, riding)
    return TransitLines(riders, cost, regularity, growth, stable=growth < 0)


def transit_state(eq: Equilibrium) -> TransitState | None:
    """`None` unless the model has lines of the kind that `transit_lines` has formulas for."""
    if not isinstance(eq.model.demand, Transit) or not eq.trips.size:
        return None
    lines = transit_lines(eq)
    riders = host(lines.riders)
    return TransitState(
        riders=float(riders.sum()),
        lines_in_use=int(np.count_nonzero(riders)),
        irregular_lines=int(np.count_nonzero(host(lines.regularity) <= 0)),
        stable=bool(lines.stable),
        growth=float(lines.growth),
    )


def _linearised_ridership(eq: Equilibrium, demand: Transit) -> tuple[Partial, ByPair]:
    """The derivative of the riders that lines attract with respect to those they are priced for."""
    riders = eq.other_trips[TRANSIT].sum(axis=0)
    running = demand.runs(riders)

    def attracted(riders: ByPair) -> ByPair:
        shared_cost = demand.fixed_cost / jnp.where(running & (riders > 0), riders, 1)
        priced = Transit(
            demand.alpha,
            crowding=demand.crowding,
            base_cost=demand.base_cost + shared_cost,
            tax=demand.tax,
            line=running,
        )
        return solve(eq.model.replace(demand=priced)).other_trips[TRANSIT].sum(axis=0)

    _, linear = jax.linearize(attracted, riders)
    return linear, riders  # type: ignore[return-value]


def _rightmost(linear: Partial, like: Array) -> float:
    """The largest real part among the eigenvalues of a linear map of vectors `like` this one."""
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    apply = jax.jit(lambda linear, vector: linear(vector))
    n = like.size

    def product(vector: np.ndarray) -> np.ndarray:
        return np.asarray(apply(linear, vector.ravel().astype(like.dtype)), float)

    if n <= _DENSE:
        return float(np.linalg.eigvals([product(unit) for unit in np.eye(n)]).real.max())
    # Less the identity, since the tolerance is relative and the eigenvalues crowd at zero.
    shifted = LinearOperator((n, n), lambda vector: product(vector) - vector.ravel(), dtype=float)
    try:
        values = eigs(
            shifted,
            k=1,
            which="LR",
            v0=np.random.default_rng(0).random(n),
            ncv=_KRYLOV_VECTORS,
            tol=_EIGENVALUE_TOL,
            return_eigenvectors=False,
        )
    except ArpackNoConvergence:
        words = "The eigenvalues that decide stability did not converge."
        raise ConvergenceError(Message("eigenvalues_not_converged", words)) from None
    return float(values.real.max()) + 1
