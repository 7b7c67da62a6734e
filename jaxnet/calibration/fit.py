"""A calibration from start to end: hold counts out, choose `λ`, fit, and grow the routes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from ..errors import InputError, Message, bad_value, together
from ..limits import CALIBRATION_STEPS
from ..model.model import Model
from ..solvers.adaptive import asks_to_adapt, settle
from ..solvers.equilibrium import Equilibrium
from ..solvers.solve import kinks, solve
from ..values import host
from .counts import ALL_CLASSES, Counts
from .misfit import Misfit
from .parameters import chosen
from .result import Calibration
from .search import Descent, Ending
from .validation import FOLDS, cross_validate, hold_out

_UNTESTED = 0.1  # `λ`, where there are too few counts to choose it
_GAIN = 0.01  # ends the last fit
_ROUNDS = 10  # of fitting and growing the routes in turn
_FAULTS = {
    Ending.OUT_OF_STEPS: Message(
        "fit_out_of_steps",
        "The fit was still improving when it ran out of steps. Allow more with max_steps "
        "(--max-steps).",
    ),
    Ending.BLOCKED: Message(
        "fit_blocked",
        "The fit stopped short, where any further step left the model with no equilibrium or no "
        "derivative. The counts may ask for more than the model can carry.",
    ),
}
_TOO_FEW = Message(
    "too_few_counts",
    f"Fewer than {FOLDS} links have counts to fit, which is too few to choose the regularisation "
    f"on. It was set to {_UNTESTED}.",
    needed=FOLDS,
    regularisation=_UNTESTED,
)
_TIED = Message(
    "counts_rest_on_a_tie",
    "Classes tie between routes, so the equilibrium does not say which of them takes which. The "
    "counts are compared with one split, in proportion to trips, whose gradient is approximate. "
    "Under logit the split is unique.",
)
_UNSETTLED = Message(
    "fit_routes_unsettled",
    "The routes were still growing when the fit ended, so some may be missing.",
)


@dataclass(frozen=True)
class FitOptions:
    """The keywords of `calibrate`, which says what they mean."""

    parameters: Sequence[str] = ()
    hold_out: float = 0.2
    regularisation: float | None = None
    seed: int = 0
    max_steps: int = 200
    tol: float | None = None

    def __post_init__(self) -> None:
        faults = []
        if not (isinstance(self.hold_out, Real) and 0 <= self.hold_out < 1):
            faults.append(bad_value("hold_out", self.hold_out, "a share, from 0 to under 1"))
        weight = self.regularisation
        if weight is not None and not (isinstance(weight, Real) and 0 <= weight < math.inf):
            faults.append(bad_value("regularisation", weight, "a finite number, zero or more"))
        if not (isinstance(self.seed, Integral) and self.seed >= 0):
            faults.append(bad_value("seed", self.seed, "a whole number, zero or more"))
        if not CALIBRATION_STEPS.allows(self.max_steps):
            faults.append(bad_value("max_steps", self.max_steps, CALIBRATION_STEPS.wanted))
        if faults:
            raise InputError(together(faults))


def fit(
    model: Model, counts: Counts, options: FitOptions, callback: Callable[[int], object]
) -> Calibration:
    parameters = chosen(model, options.parameters)
    if not host(model.trips).any():
        raise InputError(
            Message(
                "no_trips_to_calibrate",
                "The model has no trips, and a calibration only scales those it has.",
            )
        )
    random = np.random.default_rng(options.seed)
    held = hold_out(counts, options.hold_out, random)
    if adaptive := asks_to_adapt(model):
        model = settle([model], tol=options.tol).equilibria[0].model

    misfit = Misfit(model, counts, parameters, options.tol, callback)
    start = misfit.first(np.zeros_like(misfit.scale))
    misfit.balance(start, ~held)
    regularisation, x = options.regularisation, start.x
    faults: list[Message] = []
    validation: dict[float, float] = {}
    if regularisation is None:
        if choice := cross_validate(misfit, start, ~held, random, options.max_steps):
            regularisation, x, validation = choice
        else:
            regularisation = _UNTESTED
            faults.append(_TOO_FEW)

    settled = True
    for _ in range(_ROUNDS):
        search = Descent(misfit, ~held, misfit.first(x))
        ending = search.run(regularisation, _GAIN, options.max_steps)
        x = search.point.x
        if not adaptive:
            break
        routes = settle([misfit.model, misfit.model_at(x)], tol=options.tol)
        misfit.model = routes.equilibria[0].model
        settled = routes.settled and not routes.grew
        if not routes.grew:
            break
    if ending in _FAULTS:
        faults.append(_FAULTS[ending])
    if not settled:
        faults.append(_UNSETTLED)
    eq = solve(misfit.model_at(x), options.tol)
    if _rests_on_a_tie(eq, counts):
        faults.append(_TIED)
    return Calibration(
        equilibrium=eq,
        before=solve(misfit.model, options.tol),
        counts=counts,
        held=held,
        factors=misfit.factors(x),
        regularisation=regularisation,
        validation=validation,
        evaluations=misfit.evaluations,
        converged=ending is Ending.SETTLED and settled,
        faults=tuple(faults),
    )


def _rests_on_a_tie(eq: Equilibrium, counts: Counts) -> bool:
    """Wardrop's conditions fix the passenger-car equivalents on a link, but not its classes."""
    if len(eq.model.class_names) == 1:
        return False
    classes_differ_in_pce = np.ptp(host(eq.model.pce)) > 0
    depends_on_split = (counts.travel_class != ALL_CLASSES) | classes_differ_in_pce
    links = eq.model.network.link_ids[counts.link[depends_on_split]]
    return bool(np.isin(links, kinks(eq).tied).any())
