"""Telling bad counts from good ones. Residuals and masks are shaped like `Counts.observed`."""

import numpy as np

from .counts import COUNT, GOOD_GEH, Counts
from .misfit import Trial

_FAR = 2 * GOOD_GEH  # no count is suspected for a smaller miss
# Nor for one under this many times the median miss. Normal errors pass that once in 15 million,
# but true counts have longer tails.
_TIMES_USUAL = 8
# Nor if it is within this share of the model's value, since on a busy road GEH is severe. The fit
# has not tried to meet a count that is held out, so that must be about half or double.
_LEAST_SHARE, _LEAST_SHARE_HELD_OUT = 0.2, 0.45
# So many zeros on busy links, and such a share of all the counts, are not just dead counters.
_MANY_ZEROS, _SHARE_OF_ZEROS = 4, 0.1


def zeros_mean_not_counted(counts: Counts, residual: np.ndarray) -> bool:
    """Whether the table seems to have a zero for each link that no one counted."""
    on_busy_links = np.sum((counts.count == 0) & (residual[COUNT] >= GOOD_GEH))
    enough = max(_MANY_ZEROS, _SHARE_OF_ZEROS * counts.given[COUNT].sum())
    return bool(on_busy_links >= enough and (counts.count > 0).any())


def dead_counters(counts: Counts, residual: np.ndarray) -> np.ndarray:
    """The counts of zero where the model has much traffic, if other counters saw some.

    No trips are fitted to these. Even where no count contradicts one, a failed counter or a closed
    road is a likelier cause than that all those trips are not made.
    """
    return (counts.observed == 0) & (residual >= _FAR) & (counts.count > 0).any()


def usual_miss(residual: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The median size of the residuals in a mask, for counts and for times, as a column."""
    sizes = [abs(row[mask]) for row, mask in zip(residual, among, strict=True)]
    return np.array([[np.median(each) if len(each) else 0.0] for each in sizes])


def limit(usual: np.ndarray) -> np.ndarray:
    """The miss beyond which a count is suspect, where others are missed by `usual`."""
    return np.maximum(_FAR, _TIMES_USUAL * usual)


def far_from_the_rest(
    counts: Counts, held: np.ndarray, trial: Trial, usual: np.ndarray
) -> np.ndarray:
    """The counts that a fit misses by far more than the `usual`."""
    sizes = np.fmax(trial.predicted, counts.observed)
    share = np.where(held, _LEAST_SHARE_HELD_OUT, _LEAST_SHARE)
    differ = abs(trial.predicted - counts.observed) > share[None] * sizes
    return differ & (abs(trial.residual) > limit(usual))
