"""What a calibration found, and whether it passed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..errors import Message
from ..model.model import Model
from ..solvers.equilibrium import Equilibrium
from ..values import host
from . import cautions
from .counts import (
    ALL_CLASSES,
    COUNT,
    TIME,
    Counts,
    Errors,
    Seen,
    TimeErrors,
    errors,
    geh,
    rmse,
    time_errors,
)
from .standing import Standing
from .verdict import Evidence, Verdict, judge

ErrorsT = TypeVar("ErrorsT", Errors, TimeErrors)


class BeforeAfter(NamedTuple, Generic[ErrorsT]):
    """The errors of the same counts in the model as given, and as calibrated."""

    before: ErrorsT
    after: ErrorsT


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` returns.

    Attributes:
        equilibrium: That of the calibrated model, solved from cold.
        before: That of the model as given, on the same routes.
        counts: The counts, as positions of links and classes.
        held: By count, whether it was held out.
        factors: What each of the fitted parameters was multiplied by. With `by`, the keys are such
            as "capacity:freeway".
        regularisation: The weight `λ` on moving the trips.
        validation: For each `λ` tried, the mean GEH of counts left out of its fits. It is empty
            where `λ` was not chosen that way.
        evaluations: How many equilibria the search solved.
        converged: Whether the last fit ended because it could gain no more, on routes that had
            stopped growing.
        faults: What fell short in the search, as sentences. `warnings` includes them.
        contradicted: A row for the counts and one for the times: whether the rest contradict it.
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
    contradicted: np.ndarray

    @property
    def model(self) -> Model:
        """The calibrated model."""
        return self.equilibrium.model

    @property
    def passed(self) -> bool:
        """Whether the fit converged, and the counts and times held out meet the standard."""
        return self.standing is Standing.PASSED

    @property
    def standing(self) -> Standing:
        return self._verdict.standing

    @property
    def verdict(self) -> Message:
        """Why it passed or did not, in words."""
        return self._verdict.message

    @property
    def suspect(self) -> list[int | str]:
        """The names of the counts that the rest contradict. None of them was fitted."""
        return list(dict.fromkeys(self.counts.name[self.contradicted.any(axis=0)].tolist()))

    @property
    def fitted(self) -> BeforeAfter[Errors] | None:
        """`before` and `after`, each with `rmse`, `geh_under_5` (a share) and `mean_geh`."""
        return self._compare(COUNT, ~self.held, errors)

    @property
    def held_out(self) -> BeforeAfter[Errors] | None:
        """The same for counts that had no part in the fit or in choosing `λ`, if there are any."""
        return self._compare(COUNT, self.held, errors)

    @property
    def fitted_times(self) -> BeforeAfter[TimeErrors] | None:
        """`before` and `after`, each with `rmse` and `within_15_percent` (a share)."""
        return self._compare(TIME, ~self.held, time_errors)

    @property
    def held_out_times(self) -> BeforeAfter[TimeErrors] | None:
        return self._compare(TIME, self.held, time_errors)

    @property
    def rmse_of_mean(self) -> float | None:
        """The RMSE on the held-out counts of the plainest rival: the mean of the fitted counts."""
        count, scored = self.counts.count, self.scored[COUNT]
        fitted, held = count[scored & ~self.held], count[scored & self.held]
        return rmse(fitted.mean(), held) if len(fitted) and len(held) else None

    @property
    def scored(self) -> np.ndarray:
        """Like `contradicted`, a mask of what the errors are measured on: all but dead counters.

        Other suspects count against the model, which could otherwise pass by disowning its misses.
        """
        return self.counts.given & ~(self.contradicted & (self.counts.observed == 0))

    @property
    def trips_moved(self) -> float:
        """`Σ |after - before| / Σ before`, over classes and pairs."""
        before = host(self.before.model.trips)
        return float(abs(host(self.model.trips) - before).sum() / before.sum())

    @property
    def warnings(self) -> list[Message]:
        """What should change how the result is read, as sentences."""
        before, after = self._predicted
        counts, held = self.counts, self.held_out
        return [
            *([] if self.passed else [self.verdict]),
            *self.faults,
            *cautions.of_suspects(counts, after, self.contradicted),
            *([] if held is None else cautions.of_held_out(*held)),
            *cautions.of_factors(self.factors),
            *cautions.of_pairs(self.before.model, self.model),
            *cautions.of_units(counts, before),
            *cautions.of_unmet(counts, after, self.model.network),
        ]

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `counts_fit.csv`: each count, with its flow and GEH before and after."""
        counts = self.counts
        start, end = counts.ends(self.model.network)
        columns = {"link": counts.name, "from": start, "to": end}
        if (counts.travel_class != ALL_CLASSES).any():
            columns["class"] = np.array([*self.model.class_names, ""], object)[counts.travel_class]
        if counts.station is not None:
            columns["station"] = counts.station
        columns |= {"count": counts.count, "held_out": self.held}
        predicted = dict(zip(("before", "after"), self._predicted, strict=True))
        for when, (flow, _) in predicted.items():
            columns |= {f"flow_{when}": flow, f"geh_{when}": geh(flow, counts.count)}
        if counts.given[TIME].any():
            columns["time"] = counts.time
            columns |= {f"time_{when}": time for when, (_, time) in predicted.items()}
        return columns | {"suspect": self.contradicted[COUNT] | self.contradicted[TIME]}

    @cached_property
    def _predicted(self) -> list[np.ndarray]:
        """The model's values for what was observed, before and after."""
        cases = self.before, self.equilibrium
        return [self.counts.predicted(Seen.of(eq), eq.model.network) for eq in cases]

    @cached_property
    def _verdict(self) -> Verdict:
        counts, times = self.held_out, self.held_out_times
        n_counts, n_times = np.sum(self.scored & self.held[None], axis=1).tolist()
        evidence = Evidence(
            counts=None if counts is None else counts.after,
            times=None if times is None else times.after,
            n_counts=n_counts,
            n_times=n_times,
            n_dead=int(np.sum(self.counts.given & ~self.scored & self.held[None])),
            rmse_of_mean=self.rmse_of_mean,
        )
        return judge(evidence, self.converged)

    def _compare(
        self, kind: int, rows: np.ndarray, measure: Callable[[np.ndarray, np.ndarray], ErrorsT]
    ) -> BeforeAfter[ErrorsT] | None:
        if not (rows := rows & self.scored[kind]).any():
            return None
        observed = self.counts.observed[kind, rows]
        return BeforeAfter(*(measure(each[kind, rows], observed) for each in self._predicted))
