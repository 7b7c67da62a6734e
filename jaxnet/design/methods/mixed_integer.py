"""The mixed-integer programme as a search method. `programme/` writes it down."""

import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...errors import ConvergenceError, InputError, Message
from ..log import OutOfTime
from ..termination import CONVERGED, Termination
from .base import SearchMethod
from .scaled import Evaluator

_TIME_UP = Message("programme_out_of_time", "The programme reached its time limit.")


@dataclass(frozen=True)
class MixedInteger(SearchMethod):
    """Najmi, Waller and Rashidi's (2023) mixed-integer programme, as a `method` for `optimize`.

    It approximates the equilibrium, so its design is solved again on the true one. The design's
    `programme` holds the programme's own objective and the solver's gap.

    Args:
        pieces: Tangent planes along each link's volume. Its capacity gets half as many bands.
        steps: Of the step function that stands for congestion where it multiplies a flow.
        routes: The most routes to list for each class and pair.
        time_limit: In seconds. The best design by then is returned.
    """

    pieces: int = 4
    steps: int = 4
    routes: int = 6
    time_limit: float = 300.0
    is_local = False

    def __post_init__(self) -> None:
        if self.pieces < 2 or min(self.steps, self.routes) < 1 or not self.time_limit > 0:
            words = f"{self} needs at least 2 pieces, 1 step, 1 route and some time."
            raise InputError(Message("programme_too_small", words))

    def search(self, evaluator: Evaluator, start: np.ndarray) -> Termination:
        from .programme.write import write_programme  # SciPy's sparse matrices are slow to import

        # HiGHS keeps to the time itself. Stopping it at the deadline would lose its best design.
        setup, check_stop = evaluator.setup, evaluator.log.check_interrupt
        programme = write_programme(setup.problem, setup.base, self.pieces, self.steps, self.routes)
        lp, objective = programme.builder, programme.objective
        seconds = max(min(self.time_limit, evaluator.log.deadline - time.time()), 1e-3)
        deadline = time.time() + seconds

        def evaluate(solution: np.ndarray) -> None:
            with suppress(OutOfTime):  # it is logged by then, and the search is over
                evaluator.at(evaluator.scaled(programme.design.at(solution)))

        # Some objectives lead HiGHS so far from any equilibrium that it never finds one. So it
        # first seeks one near the base case, and the best design on that one's routes and pieces.
        fallback = None
        near = lp.minimise(programme.nearness, seconds / 3, check_stop, gap=0.5)
        if near.x is not None:
            fallback = lp.minimise(objective, seconds / 6, check_stop, like=near.x)
        try:
            result = lp.minimise(objective, max(deadline - time.time(), seconds / 10), check_stop)
        except KeyboardInterrupt:
            if fallback is not None and fallback.x is not None:
                evaluate(fallback.x)
            raise

        found = [each for each in (result, fallback) if each is not None and each.x is not None]
        if not found:
            words = (
                f"The mixed-integer programme found no design: {result.message} Give it more time, "
                "or fewer pieces, steps or routes; if it is infeasible, more routes."
            )
            raise ConvergenceError(Message("programme_found_nothing", words, reason=result.message))
        best = min(found, key=lambda each: each.fun)
        evaluate(best.x)

        value = float(objective.at(best.x)[0])
        above_bound = value  # no objective is below zero, which is the bound if HiGHS has none
        if result.x is not None:
            above_bound = min(value, best.fun - (result.mip_dual_bound or 0))
        optimal = bool(result.status == 0)
        figures = {
            "objective": value,
            "gap": float(abs(above_bound) / max(abs(value), 1e-12)),
            "optimal": optimal,
            "unknowns": lp.n_unknowns,
            "binaries": lp.n_binaries,
        }
        return Termination(optimal, CONVERGED.message if optimal else _TIME_UP, programme=figures)
