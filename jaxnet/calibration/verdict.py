"""Whether a calibration passes, by what it predicts where it was not fitted."""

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


class Evidence(NamedTuple):
    """The calibrated model's errors on what was held out, and how much of that there is."""

    counts: Errors | None
    times: TimeErrors | None
    n_counts: int
    n_times: int
    n_dead: int  # counters, which are not among the counts
    rmse_of_mean: float | None


def judge(held: Evidence, converged: bool) -> Verdict:
    counts, times, rival = held.counts, held.times, held.rmse_of_mean
    if counts is None and times is None:
        return Verdict(Standing.UNTESTED, _UNTESTED)
    passed, said = converged, []
    if counts is not None:
        passed &= counts.geh_under_5 >= GOOD_SHARE
        said.append(
            _share(counts.geh_under_5, held.n_counts, "counts", f"a GEH under {GOOD_GEH:g}")
        )
    if counts is not None and rival is not None:
        beaten = rival < counts.rmse and counts.mean_geh > _NEARLY_EXACT
        passed &= not beaten
        said.append(
            f"Its RMSE on them is {_vehicles(counts.rmse)} vehicles, "
            f"{'which is worse than' if beaten else 'against'} {_vehicles(rival)} for simply the "
            "mean of the fitted counts."
        )
    if held.n_dead:
        said.append(f"That leaves out {held.n_dead:,} more, which were zero on busy links.")
    if times is not None:
        passed &= times.within_15_percent >= GOOD_SHARE
        standard = f"an error within {GOOD_TIME:.0%}"
        said.append(_share(times.within_15_percent, held.n_times, "times", standard))
    if not converged:
        said.append("The fit did not converge.")
    words = " ".join([f"The calibration {'passes' if passed else 'fails'} its validation.", *said])
    standing = Standing.PASSED if passed else Standing.FAILED
    return Verdict(standing, Message("calibration_verdict", words, passed=passed))


def _share(share: float, n: int, kind: str, standard: str) -> str:
    shown = (
        share if share >= GOOD_SHARE else min(share, GOOD_SHARE - 0.01)
    )  # never rounded up to it
    return (
        f"The standard is {standard} for {GOOD_SHARE:.0%} of the held-out {kind}, and the model "
        f"meets it for {round(share * n):,} of {n:,} ({shown:.0%})."
    )


def _vehicles(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"
