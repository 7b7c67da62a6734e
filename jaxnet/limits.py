"""The limits and choices that a class and the study file both check, each declared once.

This module imports nothing heavy, so that reading a study's schema does not wait for JAX.
"""

from numbers import Integral
from typing import NamedTuple

from .errors import InputError, bad_value


class Count(NamedTuple):
    """The range of a whole number. The upper end keeps a slip from asking for endless work."""

    least: int
    most: int

    @property
    def wanted(self) -> str:
        """The range in words."""
        return f"a whole number from {self.least} to {self.most:,}"

    def allows(self, value: object) -> bool:
        if isinstance(value, bool) or not isinstance(value, Integral):
            return False
        return self.least <= int(value) <= self.most

    def checked(self, name: str, value: int, remedy: str = "") -> int:
        """`value`, if it is in the range. If not, `remedy` ends the error with another way out."""
        if not self.allows(value):
            raise InputError(bad_value(name, value, self.wanted + remedy))
        return int(value)


MAX_ZONES = 20_000
MAX_LINKS = 20_000_000  # and as many nodes
MAX_FITTED_GROUPS = 50  # of links, each of which gets its own factors in a calibration

GENZ_POINTS = Count(8, 2**16)
ROUTES_OF_A_PAIR = Count(1, 1000)  # that are generated for it
STARTS = Count(1, 100_000)  # of a design's search
CALIBRATION_STEPS = Count(1, 100_000)

PROBIT_METHODS = ("mendell_elston", "genz")
ROUTE_METHODS = ("auto", "shortest", "penalty")
ROUTE_SETS = ("adaptive", "fixed")
ROUTE_TOL = 1e-3  # by default
