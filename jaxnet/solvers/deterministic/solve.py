"""The solver of Wardrop's equilibrium. It searches on the host, and differentiates in JAX."""

from typing import ClassVar, cast

import jax
import numpy as np
from jax import lax
from jaxtyping import Array

from ...compiling.programs import program
from ...errors import ConvergenceError, InputError, Message, some
from ...model.model import Model
from ...network.pairs import ByClassPair
from ...route_choice.base import ByClassArc, ByClassLink
from ...values import changed, is_traced
from ..base import Measure, Pricing, Solver, ValueAndGradient
from ..equilibrium import Equilibrium, Evidence
from ..failure import without_derivatives
from ..kinks import Kinks
from ..options import SolveOptions
from ..status import Status
from . import adjoint, routes
from .derivative import anchor_at, differentiable, equilibrium_at, folding_pair, is_plain
from .host.instance import KEY, Answer
from .point import Point, sensitivity
from .search import needs_rounds, search

_MAX_STEPS = 3000
_NO_KEY = cast(Array, np.zeros(KEY, np.uint32))  # the host keeps no routes under it

_compiled_search = jax.jit(search)


class DeterministicSolver(Solver):
    """Paired alternative segments, as `host/` describes."""

    smooth: ClassVar[bool] = False
    portable_starts: ClassVar[bool] = False
    runs_on_devices: ClassVar[bool] = False
    advice: ClassVar[str] = "Allow more steps or a looser tol, or check the units of capacity."

    def find(self, start: Equilibrium | None, options: SolveOptions) -> Equilibrium:
        if options.method != "newton" or options.devices is not None:
            words = (
                "method and devices apply to stochastic models: the deterministic search has one "
                "algorithm, and runs on the host. Leave them out."
            )
            raise InputError(Message("options_of_another_solver", words))
        model = self.model.with_users_trace()
        tol, max_steps = without_derivatives(options.limits(model, _MAX_STEPS))
        answer = _answer(model, start, tol, max_steps)
        eq = _equilibrium(model, answer, tol, options.throw)
        return changed(eq, model=self.model)

    def failure(self, eq: Equilibrium, tol: float) -> ConvergenceError | InputError:
        model = without_derivatives(self.model.with_users_trace())
        if eq.status != Status.NEGATIVE_CYCLE.value or is_traced(model):
            return super().failure(eq, tol)
        # An equilibrium does not keep the cycle's links. The search soon meets them again.
        answer = _answer(model, None, *SolveOptions(tol).limits(model, _MAX_STEPS))
        links = model.network.link_ids[np.flatnonzero(answer.culprits)].tolist()
        if not links:
            return super().failure(eq, tol)
        words = (
            f"Links {some(links, 12)} form a cycle whose cost is negative, so no route is the "
            "cheapest. Reduce the subsidies on them."
        )
        return InputError(Message("links_form_negative_cycle", words, links=links))

    def optimum_shortcut(self) -> Pricing | None:
        from .optimum import HostOptimum  # which needs numba

        return None if self.model.demand.elastic else HostOptimum(self.model)

    def folding_pair(self, eq: Equilibrium, tol: float) -> int:
        anchor = routes.anchor_of(self._for_compiling(eq))
        return int(folding_pair(self.model, Point.of_equilibrium(eq), anchor))

    def sensitivity(self, eq: Equilibrium) -> ByClassLink:
        return sensitivity(self.model, eq.mean_cost)

    def kinks(self, eq: Equilibrium) -> Kinks:
        return routes.kinks(self._for_compiling(eq))

    def gradient_shortcut(self) -> ValueAndGradient | None:
        return self._by_adjoint if is_plain(self.model) else None

    def route_mean(self, eq: Equilibrium, values: ByClassArc) -> ByClassPair:
        return routes.route_mean(self._for_compiling(eq), values)

    def select_link(self, eq: Equilibrium, selected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return routes.select_link(self._for_compiling(eq), selected)

    def _for_compiling(self, eq: Equilibrium) -> Equilibrium:
        return changed(eq, model=self.model.with_users_trace())

    def _by_adjoint(self, measure: Measure, eq: Equilibrium, name: str) -> tuple[Array, Array]:
        return adjoint.value_and_gradient(measure, self._for_compiling(eq), name)


def _answer(model: Model, start: Equilibrium | None, tol: Array, max_steps: Array) -> Answer:
    """Search, without derivatives. Plain numbers go straight to the host, with no callback."""
    earlier = {} if start is None else start.unknowns
    key = _NO_KEY if start is None or start.routes_key is None else start.routes_key
    inputs = without_derivatives((model, earlier, key, tol, max_steps))
    if is_traced(inputs) or needs_rounds(model):
        return _compiled_search(*inputs)
    return search(*inputs)


@program(static=("throw",))
def _equilibrium(model: Model, answer: Answer, tol: Array, throw: bool) -> Equilibrium:
    """Give the search's answer its derivative, and work out what follows from it."""
    # A model that a user's jit closes over arrives as constants, which XLA would fold for minutes.
    fixed = lax.optimization_barrier(lax.stop_gradient(model))
    point = Point.of_answer(model, answer)
    anchor = anchor_at(fixed, point, answer.key, tol)
    converged = answer.status == Status.CONVERGED.value
    point = differentiable(model, point, anchor, converged, throw)
    evidence = Evidence(answer.gap, answer.history, answer.steps, answer.status)
    return equilibrium_at(model, point, anchor, evidence)
