"""The range of each count, and the names of each option, that a class and a study file both check.

This module imports nothing heavy, so that reading a study's schema does not wait for JAX.
"""

from numbers import Integral
from typing import NamedTuple

from .errors import InputError, Message


class Count(NamedTuple):
    """The range of a whole number. The upper end keeps a slip from asking for endless work."""

    least: int
    most: int

    def checked(self, name: str, value: object, instead: str = "") -> int:
        """`value`, if it is in the range. `instead` offers another remedy if it is not."""
        whole = isinstance(value, Integral) and not isinstance(value, bool)
        if whole and self.least <= (count := int(value)) <= self.most:  # type: ignore[call-overload]
            return count
        wanted = f"a whole number from {self.least} to {self.most:,}"
        words = f"{name} is {value!r:.60}. Make it {wanted}{instead}."
        raise InputError(Message("bad_value", words, name=name, wanted=wanted))


GENZ_POINTS = Count(8, 2**16)
ROUTES_OF_A_PAIR = Count(1, 1000)
STARTS = Count(1, 100_000)
CALIBRATION_STEPS = Count(1, 100_000)

PROBIT_METHODS = ("mendell_elston", "genz")
ROUTE_METHODS = ("auto", "shortest", "penalty")
ROUTE_SETS = ("adaptive", "fixed")
ROUTE_TOL = 1e-3  # by default
