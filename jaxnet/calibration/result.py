"""What a calibration found, and what to be wary of in it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import Message, some
from ..model.model import Model
from ..solvers.equilibrium import Equilibrium
from ..values import host
from .counts import ALL_CLASSES, GOOD_GEH, Counts, Errors, errors, geh

_OTHER_PERIOD = 2.0  # counts this many times the flows, or the reverse, suggest another period
_FAR = 4.0  # a parameter that is multiplied or divided by more than this is suspect
_WORSE = 1.01  # a held-out RMSE that grows by less than this factor has hardly changed
_EXACT_GEH = 0.01  # counts are as good as met exactly below this mean GEH


class BeforeAfter(NamedTuple):
    """The errors of the same counts in the model as given, and as calibrated."""

    before: Errors
    after: Errors


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` returns.

    Attributes:
        equilibrium: That of the calibrated model, solved from cold.
        before: That of the model as given, on the same routes.
        counts: The counts, as positions of links and classes.
        held: By count, whether it was held out.
        factors: What each of the fitted parameters was multiplied by.
        regularisation: The weight `λ` on moving the trips.
        validation: For each `λ` tried, the mean GEH of counts left out of its fits. It is empty
            where `λ` was not chosen that way.
        evaluations: How many equilibria the search solved.
        converged: Whether the last fit ended because it could gain no more, on routes that had
            stopped growing.
        faults: What fell short in the search, as sentences. `warnings` includes them.
    """

    equilibrium: Equilibrium
    before: Equilibrium
    counts: Counts
    held: np.ndarray
    factors: Mapping[str, float]
    regularisation: float
    validation: Mapping[float, float]
    evaluations: int
    converged: bool
    faults: tuple[Message, ...]

    @property
    def model(self) -> Model:
        """The calibrated model."""
        return self.equilibrium.model

    @property
    def fitted(self) -> BeforeAfter:
        """`before` and `after`, each with `rmse`, `geh_under_5` (a share) and `mean_geh`."""
        return self._compare(~self.held)

    @property
    def held_out(self) -> BeforeAfter | None:
        """The same for counts that had no part in the fit or in choosing `λ`, if there are any."""
        return self._compare(self.held) if self.held.any() else None

    @property
    def trips_moved(self) -> float:
        """`Σ |after - before| / Σ before`, over classes and pairs."""
        before = host(self.before.model.trips)
        return float(abs(host(self.model.trips) - before).sum() / before.sum())

    @property
    def warnings(self) -> list[Message]:
        """What should change how the result is read, as sentences."""
        return [*self.faults, *self._doubtful_fit(), *self._doubtful_counts()]

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `counts_fit.csv`: each count, with its flow and GEH before and after."""
        counts, network = self.counts, self.model.network
        ids = {"link": network.link_ids, "from": network.from_node, "to": network.to_node}
        columns = {name: column[counts.link] for name, column in ids.items()}
        if (counts.travel_class != ALL_CLASSES).any():
            columns["class"] = np.array([*self.model.class_names, ""], object)[counts.travel_class]
        columns |= {"count": counts.count, "held_out": self.held}
        for when, eq in (("before", self.before), ("after", self.equilibrium)):
            flow = counts.modelled(eq)
            columns |= {f"flow_{when}": flow, f"geh_{when}": geh(flow, counts.count)}
        return columns

    def _compare(self, rows: np.ndarray) -> BeforeAfter:
        flows = (self.counts.modelled(eq)[rows] for eq in (self.before, self.equilibrium))
        return BeforeAfter(*(errors(flow, self.counts.count[rows]) for flow in flows))

    def _doubtful_fit(self) -> Iterator[Message]:
        held = self.held_out
        if held is None:
            yield Message(
                "no_counts_held_out",
                "No counts were held out, so nothing shows whether the model is any better where "
                "it was not fitted: trips can be bent to meet almost any counts.",
            )
        elif held.after.rmse > _WORSE * held.before.rmse and held.after.mean_geh > _EXACT_GEH:
            yield Message(
                "held_out_counts_worse",
                f"The held-out counts are met worse than before: their RMSE rose from "
                f"{held.before.rmse:,.4g} to {held.after.rmse:,.4g}. Look for faults in the counts "
                "and the network before you use these trips.",
                rmse_before=held.before.rmse,
                rmse_after=held.after.rmse,
            )
        for name, factor in self.factors.items():
            if not 1 / _FAR < factor < _FAR:
                yield Message(
                    "parameter_moved_far",
                    f"{name} was multiplied by {factor:.3g}. A change so large may be making up "
                    "for a fault in the network or the counts.",
                    name=name,
                    factor=factor,
                )

    def _doubtful_counts(self) -> Iterator[Message]:
        table, counts = self.table(), self.counts
        counted, modelled = float(counts.count.sum()), float(table["flow_before"].sum())
        if max(counted, modelled) > _OTHER_PERIOD * min(counted, modelled):
            yield Message(
                "counts_of_another_period",
                f"The counts add up to {counted:,.0f}, where the model as given had "
                f"{modelled:,.0f}. Check that they cover the period of the trips, and one "
                "direction each.",
                counted=counted,
                modelled=modelled,
            )
        on_link = host(self.model.network.preload)[counts.link]
        preload = np.where(counts.travel_class == ALL_CLASSES, on_link, 0)
        missed = table["geh_after"] >= GOOD_GEH
        unused = table["flow_after"] - preload <= 1e-9 * counts.count
        if links := table["link"][missed & unused].tolist():
            yield Message(
                "counted_links_unused",
                f"No trips use the counted links {some(links)}, so scaling the "
                "trips does not help there. Check their times, the zones' connectors and the "
                "set of routes.",
                links=links,
            )
        if links := table["link"][missed & (preload > counts.count)].tolist():
            yield Message(
                "preload_exceeds_count",
                f"The preload alone exceeds the count on links {some(links)}. A "
                "count is of all vehicles, the preload among them.",
                links=links,
            )
