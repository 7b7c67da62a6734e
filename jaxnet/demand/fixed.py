"""Demand that does not respond to cost."""

from ..network.pairs import ByClassPair
from .base import Demand, Market


class Fixed(Demand):
    """Everyone travels by road, whatever it costs."""

    def trips(self, market: Market) -> ByClassPair:
        return market.potential

    def benefit(self, market: Market) -> ByClassPair:
        return -market.cost
