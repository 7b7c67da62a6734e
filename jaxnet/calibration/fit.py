"""A calibration from start to end: hold counts out, choose `λ`, and fit until nothing changes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from ..errors import InputError, Message, bad_value, some, together
from ..limits import CALIBRATION_STEPS
from ..model.model import Model
from ..solvers.adaptive import asks_to_adapt, settle
from ..solvers.base import solver_of
from ..solvers.equilibrium import Equilibrium
from ..solvers.solve import kinks, solve
from ..values import changed, host
from . import suspects
from .counts import ALL_CLASSES, COUNT, TIME, Counts, Seen
from .misfit import Misfit, Trial
from .parameters import factors_for
from .result import Calibration
from .search import Descent, Ending
from .standing import marked
from .validation import FOLDS, Validated, cross_validate, firmest, hold_out

_UNTESTED = 0.1  # `λ`, where there are too few counts to choose it
_GAIN = 0.01  # ends the last fit
_ROUNDS = 10  # of fitting and growing the routes in turn
_REFITS = 3  # the most times that a fit is made again as its suspects change
_SURE = 0.05  # a factor is to be known to this share, if it is moved by more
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
    f"Fewer than {FOLDS} stations have counts to fit, which is too few to choose the "
    f"regularisation on. It was set to {_UNTESTED}.",
    needed=FOLDS,
    regularisation=_UNTESTED,
)
_TIED = Message(
    "counts_rest_on_a_tie",
    "Classes tie between routes, so the equilibrium does not say which of them takes which. The "
    "counts are compared with one split, in proportion to trips, whose gradient is approximate. "
    "Under logit the split is unique.",
)
_TURNS_NOT_UNIQUE = Message(
    "turn_counts_rest_on_a_split",
    "Under deterministic choice the equilibrium fixes the flows on links, but not always those on "
    "turns. The counts of turns are compared with one split of the routes. Under logit it is "
    "unique.",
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
    by: str | None = None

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


class _Fit(NamedTuple):
    point: Trial
    ending: Ending
    used: np.ndarray  # a mask of the counts that it was fitted to


def fit(
    model: Model, counts: Counts, options: FitOptions, callback: Callable[[int], object]
) -> Calibration:
    factors = factors_for(model, options.parameters, options.by)
    if not host(model.trips).any():
        words = "The model has no trips, and a calibration only scales those it has."
        raise InputError(Message("no_trips_to_calibrate", words))
    if adaptive := asks_to_adapt(model):
        model = settle([model], tol=options.tol).equilibria[0].model
    before = solve(model.listing(counts.turns), options.tol)
    counts, faults = _without_uncounted(counts, before)
    random = np.random.default_rng(options.seed)
    held = hold_out(counts, options.hold_out, random)

    misfit = Misfit(before.model, counts, factors, options.tol, callback)
    as_given = misfit.first(np.zeros_like(misfit.scale), before)
    used = counts.given & ~held[None] & ~suspects.dead_counters(counts, as_given.residual)
    misfit.balance(as_given, used)
    tried: dict[float, Validated] = {}
    if options.regularisation is not None:
        regularisation = options.regularisation
    elif tried := cross_validate(misfit, as_given, used, random, options.max_steps):
        regularisation = firmest(tried)
    else:
        regularisation = _UNTESTED
        faults.append(_TOO_FEW)

    validated = tried.get(regularisation)
    start = as_given if validated is None else misfit.first(validated.x)
    fitter = _Fitter(misfit, held, regularisation, validated, options.max_steps)
    found, settled = fitter.without_suspects(start, used), True
    if adaptive:
        found, settled = fitter.on_grown_routes(found)
        before = solve(misfit.model, options.tol)
    eq = solve(misfit.model_at(found.point.x), options.tol)
    result = Calibration(
        equilibrium=eq,
        before=before,
        counts=counts,
        held=held,
        factors=misfit.fitted_factors(found.point.x),
        regularisation=regularisation,
        validation={candidate: each.error for candidate, each in tried.items()},
        evaluations=misfit.evaluations,
        converged=found.ending is Ending.SETTLED and settled,
        faults=(*faults, *_faults(found.ending, settled, eq, counts), *_unsure(misfit, found)),
        contradicted=fitter.contradicted(found),
    )
    return replace(result, equilibrium=changed(eq, model=marked(eq.model, result.standing)))


@dataclass(frozen=True)
class _Fitter:
    """The last fit, to the counts that are not `held` out."""

    misfit: Misfit
    held: np.ndarray
    regularisation: float
    validated: Validated | None
    max_steps: int

    def run(self, start: Trial, used: np.ndarray) -> _Fit:
        search = Descent(self.misfit, start)
        # How firmly a factor is held depends on the noise, which only a first fit shows.
        for _ in range(2 if self.misfit.factors else 1):
            ending = search.run(used, self.regularisation, _GAIN, self.max_steps)
        return _Fit(search.point, ending, used)

    def without_suspects(self, start: Trial, used: np.ndarray) -> _Fit:
        """A fit to just those counts that it does not contradict."""
        found = self.run(start, used)
        for _ in range(_REFITS):
            sound = self.misfit.counts.given & ~self.held[None] & ~self.misses(found.point)
            if np.array_equal(sound, found.used):
                break
            fitted_a_suspect = (found.used & ~sound).any()
            found = self.run(start if fitted_a_suspect else found.point, sound)
        return found

    def contradicted(self, found: _Fit) -> np.ndarray:
        """A mask of the counts that the fit left out, and of those held out that it contradicts."""
        left_out = self.misfit.counts.given & ~found.used
        return np.where(self.held[None], self.misses(found.point), left_out)

    def on_grown_routes(self, found: _Fit) -> tuple[_Fit, bool]:
        """Grow the routes and fit, in turn. The second result is whether they stopped growing."""
        misfit = self.misfit
        for _ in range(_ROUNDS):
            routes = settle([misfit.model, misfit.model_at(found.point.x)], tol=misfit.tol)
            misfit.model = routes.equilibria[0].model
            if not routes.grew:
                return found, routes.settled
            found = self.run(misfit.first(found.point.x), found.used)
        return found, False

    def misses(self, point: Trial) -> np.ndarray:
        """A mask of the counts that a fit misses by far more than it misses the rest."""
        counts = self.misfit.counts
        dead = suspects.dead_counters(counts, point.residual)
        usual = suspects.usual_miss(point.residual, counts.given & ~dead & ~self.held[None])
        if self.validated is not None:  # a count that was left out is missed by more
            usual = np.maximum(usual, self.validated.usual)
        return dead | suspects.far_from_the_rest(counts, self.held, point, usual)


def _without_uncounted(counts: Counts, before: Equilibrium) -> tuple[Counts, list[Message]]:
    """The counts without their zeros, and a warning, if those mean "not counted"."""
    residual, _ = counts.residuals(counts.predicted(Seen.of(before), before.model.network))
    if not suspects.zeros_mean_not_counted(counts, residual):
        return counts, []
    zero = counts.count == 0
    names = counts.name[zero].tolist()
    words = (
        f"{len(names):,} of the {len(counts):,} counts are zero ({some(names)}), many of them on "
        'busy links. Zero was taken to mean "not counted", and all those were left out. Leave such '
        "counts blank."
    )
    counts = replace(counts, count=np.where(zero, np.nan, counts.count))
    warning = Message("zero_means_not_counted", words, counts=names)
    return counts.only(counts.given[COUNT] | counts.given[TIME]), [warning]


def _faults(ending: Ending, settled: bool, eq: Equilibrium, counts: Counts) -> list[Message]:
    faults = [_FAULTS[ending]] if ending in _FAULTS else []
    if not settled:
        faults.append(_UNSETTLED)
    if _rests_on_a_tie(eq, counts):
        faults.append(_TIED)
    if len(counts.turns) and not solver_of(eq.model).smooth:
        faults.append(_TURNS_NOT_UNIQUE)
    return faults


def _unsure(misfit: Misfit, found: _Fit) -> list[Message]:
    """A warning of the factors that have moved, though what was observed hardly depends on them."""
    if not misfit.factors:
        return []
    factors, doubts = misfit.fitted_factors(found.point.x), misfit.doubts(found.point, found.used)
    unsure = [
        label
        for (label, factor), doubt in zip(factors.items(), doubts, strict=True)
        if min(doubt, abs(math.log(factor))) > _SURE
    ]
    words = (
        f"The counts and times hardly depend on {some(unsure)}, so what was fitted for that may be "
        "chance. Observe times on such links when they are busy, or do not fit it."
    )
    return [Message("factors_unsure", words, factors=unsure)] if unsure else []


def _rests_on_a_tie(eq: Equilibrium, counts: Counts) -> bool:
    """Wardrop's conditions fix the passenger-car equivalents on a link, but not its classes."""
    if len(eq.model.class_names) == 1:
        return False
    classes_differ_in_pce = np.ptp(host(eq.model.pce)) > 0
    depends_on_split = (counts.travel_class != ALL_CLASSES) | classes_differ_in_pce
    links = counts.parts.link[depends_on_split[counts.parts.row]]
    return bool(np.isin(eq.model.network.link_ids[links], kinks(eq).tied).any())
