"""What to be wary of in a calibration, beside its verdict.

`before` and `after` are the model's values for what was observed, as `Counts.predicted` gives them.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..errors import Message, some
from ..model.model import Model
from ..network.links import Network
from ..values import host
from .counts import COUNT, GOOD_GEH, TIME, Counts, Errors, geh

_OTHER_PERIOD = 2.0  # counts this many times the flows, or the reverse, suggest another period
_OTHER_UNIT = 10.0  # and times so far from the model's suggest another unit
_FAR = 4.0  # a parameter or a pair that is multiplied or divided by more than this is suspect
_FEW_TRIPS = 50  # a smaller change in a pair matters to no road
_WORSE = 1.01  # a held-out RMSE that grows by less than this factor has hardly changed
_EXACT_GEH = 0.01  # counts are as good as met exactly below this mean GEH


class Move(NamedTuple):
    """The trips of one pair, over all classes."""

    origin: int | str
    destination: int | str
    before: float
    after: float

    def __str__(self) -> str:
        return f"{self.origin} → {self.destination} ({self.before:,.1f} to {self.after:,.1f})"


def moves(given: Model, fitted: Model, most: int, beyond: float = 1.0) -> list[Move]:
    """The pairs whose trips moved most, among those multiplied or divided by over `beyond`."""
    before, after = (host(model.trips).sum(axis=0) for model in (given, fitted))
    is_far = np.maximum(before, after) > beyond * np.minimum(before, after)
    order = np.argsort(-abs(after - before), kind="stable")
    pairs = order[is_far[order]][:most]
    columns = *given.pairs[pairs].T, before[pairs], after[pairs]
    return [Move(*row) for row in zip(*(each.tolist() for each in columns), strict=True)]


def of_suspects(counts: Counts, after: np.ndarray, contradicted: np.ndarray) -> Iterator[Message]:
    for kind, noun in ((COUNT, "counts"), (TIME, "times")):
        observed, rows = counts.observed[kind], np.flatnonzero(contradicted[kind])
        if not len(rows):
            continue
        rows = rows[np.argsort(-abs(after[kind] - observed)[rows], kind="stable")]
        shown = (f"{counts.name[i]} ({observed[i]:,.5g}, for {after[kind, i]:,.5g})" for i in rows)
        words = (
            f"The rest contradict these {noun}, so the fit left them out: {some(shown)}. The "
            "second figure is the calibrated model's. Look for a failed counter, a wrong link or "
            "direction, a closed road, or trips that the matrix lacks."
        )
        yield Message("suspect_counts", words, kind=noun, counts=counts.name[rows].tolist())


def of_held_out(before: Errors, after: Errors) -> Iterator[Message]:
    if after.rmse > _WORSE * before.rmse and after.mean_geh > _EXACT_GEH:
        words = (
            f"The held-out counts are met worse than before: their RMSE rose from "
            f"{before.rmse:,.4g} to {after.rmse:,.4g}. Look for faults in the counts and the "
            "network before you use these trips."
        )
        yield Message(
            "held_out_counts_worse", words, rmse_before=before.rmse, rmse_after=after.rmse
        )


def of_factors(factors: Mapping[str, float]) -> Iterator[Message]:
    for name, factor in factors.items():
        if not 1 / _FAR < factor < _FAR:
            words = (
                f"{name} was multiplied by {factor:.3g}. A change so large may be making up for a "
                "fault in the network or the counts."
            )
            yield Message("parameter_moved_far", words, name=name, factor=factor)


def of_pairs(given: Model, fitted: Model) -> Iterator[Message]:
    far = moves(given, fitted, len(given.pairs), _FAR)
    if far := [move for move in far if abs(move.after - move.before) >= _FEW_TRIPS]:
        words = (
            f"The trips of some pairs were multiplied or divided by over {_FAR:g}: {some(far, 4)}. "
            "A change so large may be making up for a fault in the network or the counts."
        )
        yield Message("pairs_moved_far", words, pairs=[move[:2] for move in far])


def of_units(counts: Counts, before: np.ndarray) -> Iterator[Message]:
    counted, timed = np.nansum(counts.observed, axis=1).tolist()
    flow, time = np.sum(before, axis=1, where=counts.given).tolist()
    if max(counted, flow) > _OTHER_PERIOD * min(counted, flow):
        words = (
            f"The counts add up to {counted:,.0f}, where the model as given had {flow:,.0f}. Check "
            "that they cover the period of the trips, and one direction each."
        )
        yield Message("counts_of_another_period", words, counted=counted, modelled=flow)
    if max(timed, time) > _OTHER_UNIT * min(timed, time):
        words = (
            f"The observed times add up to {timed:,.4g}, where the model as given had {time:,.4g}. "
            'Give their unit in the header, as in "time (s)".'
        )
        yield Message("times_in_another_unit", words, observed=timed, modelled=time)


def of_unmet(counts: Counts, after: np.ndarray, network: Network) -> Iterator[Message]:
    """The counts that no trips could meet."""
    flow, preload = after[COUNT], counts.preload(network)
    missed = geh(flow, counts.count) >= GOOD_GEH
    if links := counts.name[missed & (flow - preload <= 1e-9 * counts.count)].tolist():
        words = (
            f"No trips use the counted links {some(links)}, so scaling the trips does not help "
            "there. Check their times, the zones' connectors and the set of routes."
        )
        yield Message("counted_links_unused", words, links=links)
    if links := counts.name[missed & (preload > counts.count)].tolist():
        words = (
            f"The preload alone exceeds the count on links {some(links)}. A count is of all "
            "vehicles, the preload among them."
        )
        yield Message("preload_exceeds_count", words, links=links)
