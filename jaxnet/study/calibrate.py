"""The way in to a calibration, which takes counts in any form that is read."""

import warnings
from collections.abc import Callable, Sequence

from ..calibration.fit import FitOptions, fit
from ..calibration.result import Calibration
from ..errors import InputError, InputWarning, Message
from ..io.counts import read_counts
from ..io.reading import Reading
from ..model.model import Model


def calibrate(
    model: Model,
    counts: object,
    *,
    parameters: Sequence[str] = (),
    by: str | None = None,
    hold_out: float = FitOptions.hold_out,
    regularisation: float | None = None,
    seed: int = FitOptions.seed,
    max_steps: int = FitOptions.max_steps,
    tol: float | None = None,
    callback: Callable[[int], object] | None = None,
) -> Calibration:
    """Fit the trips to link counts, by the gradient through the equilibrium.

    With trips `q = q⁰ exp(z)` for each class and pair, it minimises `Σ ρ(GEH) + λ Σ q⁰ z²`, where
    `ρ` is a square up to 5 and a line beyond. Counts that the rest contradict are named and left
    out. A pair with no trips gains none. Routes grow with the fit where the route choice has
    `route_set="adaptive"`.

    Args:
        model: Any route choice, demand and classes. Under elastic demand the potential trips move.
        counts: Vehicles over the period of the trips, as a file or data frame with the columns
            `link` (or `from` and `to`) and `count`. It may also have `via` for a turn, `time`,
            `class`, `station` and `held_out`. Or a dict of counts, whose keys are a link, several
            as in "7+8", `(from, to)` or `(from, via, to)`.
        parameters: Also fit these, each by one factor: "capacity", "free_flow_time", or those of
            the route choice or the delay function, such as "theta" or "b".
        by: A column of the links, such as their class of road. Each of its values gets its own
            factor for those `parameters` that links have.
        hold_out: The share of the stations that is kept out of the fit, to judge it.
        regularisation: `λ`. By default it is chosen by cross-validation among the fitted counts.
        seed: For which counts are left out.
        max_steps: The most steps that one fit takes.
        tol: The gap to solve each equilibrium to.
        callback: Called after each solve, with the number of solves so far.

    Returns:
        The calibrated model, whether it `passed`, and its errors before and after. Its `warnings`
        are also issued, as `InputWarning`.

    Raises:
        InputError: With every faulty row of the counts.
        ConvergenceError: If the model as given has no equilibrium, or no derivative there.
    """
    if not isinstance(model, Model):
        raise InputError(
            Message(
                "nothing_to_calibrate",
                f"Got a {type(model).__name__} to calibrate. Give a Model, as from load.",
            )
        )
    names = [parameters] if isinstance(parameters, str) else parameters
    options = FitOptions(names, hold_out, regularisation, seed, max_steps, tol, by)
    reading = Reading()
    counted = read_counts(reading, counts, model)
    reading.finish()
    result = fit(model, counted, options, callback or (lambda _: None))
    for warning in result.warnings:
        warnings.warn(warning, InputWarning, stacklevel=2)
    return result
