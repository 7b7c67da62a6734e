"""Whether a calibration passes, by what it predicts where it was not fitted."""

import math
from typing import NamedTuple

from ..errors import Message
from .counts import GOOD_GEH, GOOD_SHARE, GOOD_TIME, Errors, TimeErrors
from .standing import Standing

# A model that is this near the counts, in mean GEH, need not beat their mean. That is hard to beat
# where the counts are all alike, as along one road.
_NEARLY_EXACT = 1.0
_UNTESTED = Message(
    "no_counts_held_out",
    "The calibration is untested, and so does not pass. No counts were held out, so nothing shows "
    "whether the model is any better where it was not fitted: trips can be bent to meet almost any "
    "counts.",
)


class Verdict(NamedTuple):
    standing: Standing
    message: Message


def judge(
    counts: tuple[int, Errors] | None,
    times: tuple[int, TimeErrors] | None,
    rmse_of_mean: float | None,
    converged: bool,
) -> Verdict:
    """`counts` and `times` are how many were held out, and the calibrated model's errors there."""
    if counts is None and times is None:
        return Verdict(Standing.UNTESTED, _UNTESTED)
    passed, said = converged, []
    if counts is not None:
        n, errors = counts
        passed &= errors.geh_under_5 >= GOOD_SHARE
        said.append(_share(errors.geh_under_5, n, "counts", f"a GEH under {GOOD_GEH:g}"))
        if rmse_of_mean is not None:
            beaten = rmse_of_mean < errors.rmse and errors.mean_geh > _NEARLY_EXACT
            passed &= not beaten
            said.append(
                f"Its RMSE on them is {_vehicles(errors.rmse)} vehicles, "
                f"{'which is worse than' if beaten else 'against'} {_vehicles(rmse_of_mean)} for "
                "simply the mean of the fitted counts."
            )
    if times is not None:
        n, close = times[0], times[1].within_15_percent
        passed &= close >= GOOD_SHARE
        said.append(_share(close, n, "times", f"an error within {GOOD_TIME:.0%}"))
    if not converged:
        said.append("The fit did not converge.")
    words = " ".join([f"The calibration {'passes' if passed else 'fails'} its validation.", *said])
    standing = Standing.PASSED if passed else Standing.FAILED
    return Verdict(standing, Message("calibration_verdict", words, passed=passed))


def _share(share: float, n: int, kind: str, standard: str) -> str:
    percent = math.floor(100 * share + 1e-9)  # so that a share which fails never reads as 85%
    return (
        f"The standard is {standard} for {GOOD_SHARE:.0%} of the held-out {kind}, and the model "
        f"meets it for {round(share * n):,} of {n:,} ({percent}%)."
    )


def _vehicles(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"
