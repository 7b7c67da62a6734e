"""Keeping counts out of a fit: some to judge it, and others to choose its regularisation."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError, Message
from .counts import Counts, geh
from .misfit import Misfit, Trial
from .search import Descent

CANDIDATES = (100.0, 10.0, 1.0, 0.1, 0.01, 0.001)
FOLDS = 5
_ENOUGH = 60  # counts to judge the candidates on; no further fold is fitted once there are so many
_GAIN = 0.02  # ends each of these fits, which need only be ranked
_WORSE, _TIE = 1.05, 1.005  # as multiples of the least error


class Validated(NamedTuple):
    regularisation: float
    x: np.ndarray  # where one fold's fit stood at that value
    errors: dict[float, float]  # by candidate tried: the mean GEH of counts left out of its fits


def hold_out(counts: Counts, share: float, random: np.random.Generator) -> np.ndarray:
    """A mask of the counts that the user marked, or of those on a `share` of the counted links."""
    if counts.held_out is None:
        rank = _shuffled(counts.link, random)
        n_links = rank.max() + 1
        wanted = int(share * n_links + 1e-9)  # 0.29 × 100 is just under 29 in floats
        return rank < min(wanted, n_links - 1)
    if counts.held_out.all():
        raise InputError(
            Message("every_count_held_out", "Every count is held out. Leave some to fit.")
        )
    return counts.held_out


def cross_validate(
    misfit: Misfit, start: Trial, used: np.ndarray, random: np.random.Generator, max_steps: int
) -> Validated | None:
    """The candidate whose fits best predict counts left out of them; `None` for too few counts.

    The candidates are tried from the firmest down, each from the last one's fit, until predictions
    get worse. Of those that predict alike, the one that fits the counts most closely wins.
    """
    counts, fold = misfit.counts, np.full(len(used), -1)
    fold[used] = _shuffled(counts.link[used], random) % FOLDS
    if fold.max() < FOLDS - 1:
        return None
    judged_so_far = np.cumsum(np.bincount(fold[used]))  # counts left out, after each fold
    n_folds = min(1 + int(np.searchsorted(judged_so_far, _ENOUGH)), FOLDS)
    searches = [Descent(misfit, used & (fold != k), start) for k in range(n_folds)]
    errors: dict[float, float] = {}
    for candidate in CANDIDATES:
        missed = []
        for k, search in enumerate(searches):
            search.run(candidate, _GAIN, max_steps)
            missed.append(geh(counts.modelled(search.point.equilibrium), counts.count)[fold == k])
        error = errors[candidate] = float(np.concatenate(missed).mean())
        if error <= _TIE * min(errors.values()):
            best = candidate, searches[0].point.x
        elif error > _WORSE * min(errors.values()):
            break
    return Validated(*best, errors)


def _shuffled(links: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each count's link's place in a random order, so that counts on one link stay together."""
    distinct, index = np.unique(links, return_inverse=True)
    return random.permutation(len(distinct))[index]
