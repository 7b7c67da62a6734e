"""What every solver supplies. Code outside this package asks a model's solver, never its kind."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import ClassVar, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool

from ..errors import ConvergenceError, InputError, Message
from ..model.inputs import cast
from ..model.model import Model
from ..model.state import declared_unknowns, may_start_warm
from ..network.pairs import ByClassPair
from ..route_choice.base import ByClassArc, ByClassLink
from ..unknowns import FLOW
from ..values import changed, is_traced
from .bottleneck import over_capacity
from .equilibrium import Equilibrium
from .failure import known, raise_for_status, stalled_message, status_message, without_derivatives
from .folds import NO_FOLD, fold_message
from .implicit import no_derivative_message
from .kinks import Kinks
from .options import SolveOptions
from .status import Status

# The module and class for each name that a route choice can give as its `solver`. Each is imported
# on first use, so that a command loads only the solver that it runs.
_SOLVERS = {
    "stochastic": (".stochastic.solve", "StochasticSolver"),
    "deterministic": (".deterministic.solve", "DeterministicSolver"),
}

Measure = Callable[[Equilibrium], Array]
# From a metric, an equilibrium and the name of a parameter, to the metric's value and gradient.
ValueAndGradient = Callable[[Measure, Equilibrium, str], tuple[Array, Array]]


class Priced(NamedTuple):
    """Flows under marginal-cost tolls, both class by link."""

    flow: np.ndarray
    toll: np.ndarray
    surplus: float  # of all travellers: at least what they would have at these costs


# From each link's capacity, whether it is closed, and a gap to reach. It gives `None` if it fails.
Pricing = Callable[[np.ndarray, np.ndarray, float], Priced | None]


@dataclass(frozen=True, eq=False)
class Solver(abc.ABC):
    """Finds the equilibrium of one model, gives its derivative, and answers for its routes.

    Each `eq` that a method takes is an equilibrium of that model.

    Attributes:
        smooth: Whether each class's flows are a smooth function of costs. If not, they have kinks
            where a route enters or leaves, a toll on an unused route has no gradient, and flows
            are unique only in total and only on links that congest.
        portable_starts: Whether an equilibrium is as good a start in any process. If not, it
            refers to routes that only the process that found it remembers.
        runs_on_devices: Whether the search is compiled by JAX. It can then be split over
            `devices`, and cannot report its progress before it ends.
        advice: What to try when a solve stalls for no cause that can be named.
    """

    model: Model

    smooth: ClassVar[bool]
    portable_starts: ClassVar[bool]
    runs_on_devices: ClassVar[bool]
    advice: ClassVar[str]

    # Solving.

    @abc.abstractmethod
    def find(self, start: Equilibrium | None, options: SolveOptions) -> Equilibrium:
        """The equilibrium, carrying its derivative with respect to the model.

        A search that fails does not raise, but says so in `converged` and `status`. A derivative
        that fails raises if `options.throw`, and is otherwise NaN.
        """

    def raise_if_failed(self, eq: Equilibrium, options: SolveOptions) -> Equilibrium:
        """`eq` if it converged. Under `jit` the error is raised when the program runs."""
        converged = known(eq.converged)
        if converged is None:
            checked = raise_for_status(changed(eq, model=None), eq.status)
            return changed(checked, model=eq.model)
        if not converged:
            raise self.failure(eq, options.tol)
        return eq

    def failure(self, eq: Equilibrium, tol: float) -> ConvergenceError | InputError:
        """The error, not yet raised, that says why `eq` did not converge to `tol`."""
        status = Status(int(eq.status))
        model, gap = without_derivatives((self.model, eq.gap))
        if is_traced((model, gap)):
            return ConvergenceError(status_message(status))
        if status in (Status.STALLED, Status.OVER_CAPACITY):
            bottleneck = over_capacity(model)
            if bottleneck is not None:
                return ConvergenceError(bottleneck)
        if status == Status.STALLED:
            steps = int(eq.iterations)
            return ConvergenceError(stalled_message(float(gap), steps, float(tol), self.advice))
        return ConvergenceError(status_message(status))

    def optimum_shortcut(self) -> Pricing | None:
        """A quick way to find the system optimum at many capacities in turn, if there is one.

        Ask only where total time is convex, and depends on volume over capacity alone.
        """
        return None

    # Starting from an earlier equilibrium.

    @property
    def may_start_warm(self) -> bool:
        """Whether a solve from an earlier equilibrium finds the same one as a cold solve."""
        return may_start_warm(self.model)

    def warm_start(self, like: Equilibrium, eq: Equilibrium | None) -> Equilibrium:
        """A `start` for `solve` that cannot change which equilibrium it finds.

        It is `eq` if there is one and the model `may_start_warm`, and otherwise a cold start. That
        has the shapes of `like`, any equilibrium of the model, so both share a compiled program.
        """
        if eq is not None and self.may_start_warm:
            return changed(eq, model=None)
        dtype = like.flow.dtype
        of_parts = {
            name: unknown.cold_start(self.model).astype(dtype)
            for name, unknown in declared_unknowns(self.model).items()
            if name != FLOW and unknown.starts_warm
        }
        empty = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), changed(like, model=None))
        return jax.device_put(changed(empty, unknowns_of_parts=of_parts))

    # Derivatives.

    @abc.abstractmethod
    def sensitivity(self, eq: Equilibrium) -> ByClassLink:
        """Roughly the share of a link's flow that one more unit of money there would drive off."""

    @abc.abstractmethod
    def folding_pair(self, eq: Equilibrium, tol: float) -> int:
        """The pair whose transit line is at a fold in `eq`, or `NO_FOLD`. See `folds.py`."""

    def why_no_derivative(self, eq: Equilibrium, tol: float) -> Message:
        """For an equilibrium that converged to `tol`, and whose derivative came out as NaN."""
        pair = self.folding_pair(eq, tol)
        return no_derivative_message() if pair == NO_FOLD else fold_message(self.model.od, pair)

    def kinks(self, eq: Equilibrium) -> Kinks:
        """The links at which `eq` is not differentiable. A smooth solver has none."""
        none = self.model.network.link_ids[:0]
        return Kinks(entering=none, leaving=none, tied=none, flat=none)

    def gradient_shortcut(self) -> ValueAndGradient | None:
        """A way to take one gradient that starts more quickly than `jax.grad`, if there is one."""
        return None

    def linearised_loading(self, eq: Equilibrium) -> tuple[Partial, Array] | None:
        """How travellers would answer a small change in the unknowns, which decides stability.

        It is a linear map of the unknowns as one vector, given with their vector at `eq`. It is
        `None` where the answer jumps, as that of a cheapest route or of a hard limit does.
        """
        return None

    # The routes behind the flows.

    @abc.abstractmethod
    def route_mean(self, eq: Equilibrium, values: ByClassArc) -> ByClassPair:
        """The mean, over the routes that each class takes between each pair, of a sum by arc."""

    @abc.abstractmethod
    def select_link(
        self, eq: Equilibrium, selected: Bool[np.ndarray, " links"]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The flows, class by link, and trips, class by pair, that use any `selected` link."""


def solver_of(model: Model) -> Solver:
    """The solver that the model's route choice names."""
    return _solver_named(model.route_choice.solver)(model)


@cache
def _solver_named(name: str) -> type[Solver]:
    module, class_name = _SOLVERS[name]
    return getattr(import_module(module, __package__), class_name)


def usable_start(model: Model, start: Equilibrium | None) -> Equilibrium | None:
    """`start` in the model's precision and without derivatives, or an error if it does not fit."""
    if start is None:
        return None
    theirs = start.toll.shape, start.trips.shape
    ours = model.toll.shape, model.trips.shape
    if theirs != ours:
        words = (
            f"start has (classes, links) and (classes, pairs) {theirs}, and the model has {ours}. "
            "Start from an equilibrium of the same network and pairs."
        )
        raise InputError(Message("start_does_not_fit", words, start=theirs, model=ours))
    return without_derivatives(cast(changed(start, model=None), model.trips.dtype))
