"""The paper's measures of how congestion is shared, as expressions in the programme's unknowns."""

import numpy as np
from scipy import sparse

from ....analysis.congestion import class_index, two_classes
from ....analysis.metrics import MetricOptions
from ....solvers.equilibrium import Equilibrium
from ....values import host
from .affine import Affine, Builder
from .equilibrium import Flows

OBJECTIVES = (
    "congestion_spread",
    "class_congestion_difference",
    "pair_congestion_difference",
    "mean_congestion",
)


def congestion_metric(
    lp: Builder,
    base: Equilibrium,
    flows: Flows,
    pace: Affine,
    steps: int,
    name: str,
    options: MetricOptions,
) -> Affine:
    """The one of `OBJECTIVES` that has this `name`."""
    if name == "congestion_spread":
        counted = np.flatnonzero(host(base.model.network.length) > 0)
        from_the_mean = pace[counted].mapped(np.eye(len(counted)) - 1 / len(counted))
        return lp.magnitude(from_the_mean).total()
    sums = _congestion_met(lp, flows, pace, steps, _trip_weights(base, name, options))
    return sums if name == "mean_congestion" else lp.magnitude(sums).total()


def _trip_weights(base: Equilibrium, name: str, options: MetricOptions) -> np.ndarray:
    """The metric is made of sums of the congestion that trips meet: sum by class by pair."""
    trips = host(base.model.trips)
    if name == "mean_congestion":
        chosen = options.get("travel_class")
        classes = slice(None) if chosen is None else class_index(base, chosen)
        weights = np.zeros((1, *trips.shape))
        weights[0, classes] = 1 / trips[classes].sum()
        return weights
    first, second = two_classes(base, options.get("classes"))
    if name == "class_congestion_difference":
        weights = np.zeros((1, *trips.shape))
        weights[0, first] = 1 / trips[first].sum()
        weights[0, second] = -1 / trips[second].sum()
        return weights
    pairs = np.flatnonzero((trips[first] > 0) & (trips[second] > 0))
    weights = np.zeros((trips.shape[1], *trips.shape))
    weights[pairs, first, pairs] = 1 / trips[first, pairs]
    weights[pairs, second, pairs] = -1 / trips[second, pairs]
    return weights


def _congestion_met(
    lp: Builder, flows: Flows, pace: Affine, steps: int, weights: np.ndarray
) -> Affine:
    """Each weighted sum of the congestion that trips meet along their routes.

    It is built from a *share* of travellers for each sum, link and sign. The signs are kept apart
    because `_stepped` can only multiply what is not negative.
    """
    n_sums, uses = len(weights), flows.incidence.tocoo()
    by_use = weights.reshape(n_sums, -1)[:, flows.journey[uses.row]]
    which_sum, use = np.nonzero(by_use)
    weight = by_use[which_sum, use]
    keys = np.column_stack([which_sum, weight < 0, uses.col[use] % len(pace)])
    keys, share_of_use = np.unique(keys, axis=0, return_inverse=True)
    sum_of_share, is_negative, link_of_share = keys.T

    from_flows = sparse.csr_array(
        (np.abs(weight), (share_of_use, uses.row[use])), shape=(len(keys), len(flows.flow))
    )
    share = flows.flow.mapped(from_flows).within(most=1)
    met = _stepped(lp, pace, steps, share, link_of_share)
    return (np.where(is_negative, -1, 1) * met).summed(sum_of_share, n_sums)


def _stepped(lp: Builder, pace: Affine, steps: int, share: Affine, link: np.ndarray) -> Affine:
    """Each share times its link's congestion, taken at the middle of its step: (11) to (14)."""
    rise = (pace.most - pace.least) / steps
    met = (pace.least + rise / 2)[link] * share
    for step in range(1, steps):
        is_reached = lp.binaries(len(pace))
        above_step = pace - (pace.least + step * rise)
        lp.not_negative_if(is_reached, above_step)
        lp.not_negative_if(1 - is_reached, above_step * -1)
        met += rise[link] * lp.product(is_reached[link], share)
    return met
