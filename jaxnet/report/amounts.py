"""Sums of money, rounded to suit the gains that they are part of."""

import numpy as np

from ..analysis.accounts import Gains
from .words import NEGLIGIBLE, Units, places_for

_LEAST_PLACES = 2  # of money for one trip, as in cents


class Amounts:
    """Figures of one kind share their decimal places, so that a reader can add them up.

    Attributes:
        classes: The positions of the classes that have trips.
        places: Decimal places of money for one trip.
        total_places: Decimal places of money for all trips.
    """

    def __init__(self, gains: Gains) -> None:
        self.gains = gains
        self.units = Units.of(gains.eq.model)
        self.classes = np.flatnonzero(gains.class_trips).tolist()
        sources = abs(np.array(gains.split))  # source of gain by class
        is_real = (sources > gains.noise) & (gains.class_trips > 0)[None]
        sources = np.where(is_real, sources, 0)
        # A class's sources may nearly cancel. Its gain must still show one digit.
        gain = abs(gains.split.gain)
        real_gains = gain[(gain > NEGLIGIBLE * sources.max(axis=0)) & sources.any(axis=0)]
        for_least_gain = places_for([real_gains.min()], digits=1) if real_gains.size else 0
        self.places = max(_LEAST_PLACES, places_for(sources.ravel()), for_least_gain)
        self.total_places = places_for([*gains.purse, *(sources @ gains.class_trips)], digits=4)

    def each(self, value: float, sign: str = "") -> str:
        """Money for one trip."""
        return self.units.money(value, self.places, sign)

    def total(self, value: float, sign: str = "") -> str:
        """Money for all trips."""
        return self.units.money(value, self.total_places, sign)

    def shows(self, value: float, *, total: bool = False) -> bool:
        """Whether a sum, for one trip or in `total`, is more than noise and rounding."""
        noise = self.gains.noise * self.gains.trips.sum() if total else self.gains.noise
        places = self.total_places if total else self.places
        return bool(abs(value) > noise and round(value, places) != 0)

    def is_loss(self, value: float) -> bool:
        """Whether a gain on one trip is below zero by enough to show."""
        return bool(value < 0) and self.shows(value)

    def gain_or_loss(self, value: float, *, total: bool = False, plural: bool = False) -> str:
        """Such as "gains $2" or "breaks even"."""
        ending = "" if plural else "s"
        if not self.shows(value, total=total):
            return f"break{ending} even"
        verb = "gain" if value > 0 else "lose"
        amount = self.total(abs(value)) if total else self.each(abs(value))
        return f"{verb}{ending} {amount}"
