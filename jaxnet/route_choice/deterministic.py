"""Wardrop's equilibrium. The modules of this package search for it on the host, with numba."""

from typing import ClassVar

from .base import RouteChoice


class Deterministic(RouteChoice):
    """Everyone takes a cheapest route: Wardrop's first principle, or user equilibrium.

    Volumes and pair costs are unique where link times rise strictly. Classes whose costs agree up
    to a factor share their routes in proportion to their trips.
    """

    solver: ClassVar[str] = "deterministic"


class SystemOptimum(Deterministic):
    """The equilibrium under marginal-cost tolls, which replace the model's own.

    It minimises total cost; only locally where value of time over pce differs by class.
    """
