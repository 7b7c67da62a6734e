"""Keeping counts out of a fit: some to judge it, and others to choose its regularisation."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError, Message
from .counts import COUNT, TIME, Counts
from .misfit import Misfit, Trial
from .search import Descent
from .suspects import limit, usual_miss

CANDIDATES = (100.0, 10.0, 1.0, 0.1, 0.01, 0.001)
FOLDS = 5
_ENOUGH = 80  # counts to judge the candidates on; no further fold is fitted once there are so many
_GAIN = 0.02  # ends each of these fits, which need only be ranked
_WORSE = 1.05  # times the least error, at which no smaller candidate is tried
_ROUNDING = 1e-3  # in GEH: a smaller gain is no reason to move the trips


class Validated(NamedTuple):
    """What the trial fits at one regularisation showed.

    Attributes:
        misses: Of the counts that were left out of the fits.
        usual: Their median, as `usual_miss` gives it.
        x: Where one fold's fit stood.
    """

    misses: np.ndarray
    usual: np.ndarray
    x: np.ndarray

    @property
    def error(self) -> float:
        return float(self.misses.mean())


def hold_out(counts: Counts, share: float, random: np.random.Generator) -> np.ndarray:
    """A mask of the rows that the user marked, or of those at a `share` of the stations."""
    if counts.held_out is None:
        rank = _shuffled(counts.group, random)
        n_stations = rank.max() + 1
        wanted = int(share * n_stations + 1e-9)  # 0.29 × 100 is just under 29 in floats
        return rank < min(wanted, n_stations - 1)
    if counts.held_out.all():
        raise InputError(
            Message("every_count_held_out", "Every count is held out. Leave some to fit.")
        )
    return counts.held_out


def cross_validate(
    misfit: Misfit, start: Trial, used: np.ndarray, random: np.random.Generator, max_steps: int
) -> dict[float, Validated]:
    """How well each candidate's fits predict counts left out of them. Empty for too few counts.

    The candidates are tried from the firmest down, each from the last one's fit, until predictions
    get worse.
    """
    rows = used[COUNT] | used[TIME]
    fold = np.full(len(rows), -1)
    fold[rows] = _shuffled(misfit.counts.group[rows], random) % FOLDS
    if fold.max() < FOLDS - 1:
        return {}
    judged_so_far = np.cumsum(np.bincount(fold[rows]))  # counts left out, after each fold
    n_folds = min(1 + int(np.searchsorted(judged_so_far, _ENOUGH)), FOLDS)
    left_out = [used & (fold == k)[None] for k in range(n_folds)]
    searches = [Descent(misfit, start) for _ in left_out]
    tried: dict[float, Validated] = {}
    for candidate in CANDIDATES:
        for search, own in zip(searches, left_out, strict=True):
            search.run(used & ~own, candidate, _GAIN, max_steps)
        found = tried[candidate] = _judge([search.point for search in searches], left_out)
        if found.error > _WORSE * min(each.error for each in tried.values()):
            break
    return tried


def firmest(tried: dict[float, Validated]) -> float:
    """The largest candidate whose error is within one standard error of the least."""
    best = min(tried.values(), key=lambda each: each.error)
    standard_error = best.misses.std() / np.sqrt(len(best.misses))
    most = best.error + max(standard_error, _ROUNDING)
    return max(candidate for candidate, found in tried.items() if found.error <= most)


def _judge(points: list[Trial], left_out: list[np.ndarray]) -> Validated:
    residual = points[0].residual
    for point, own in zip(points, left_out, strict=True):
        residual = np.where(own, point.residual, residual)
    judged = np.any(left_out, axis=0)
    usual = usual_miss(residual, judged)
    misses = np.minimum(abs(residual), limit(usual))[judged]  # or one bad count would decide
    return Validated(misses, usual, points[0].x)


def _shuffled(groups: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each row's group's place in a random order."""
    distinct, index = np.unique(groups, return_inverse=True)
    return random.permutation(len(distinct))[index]
