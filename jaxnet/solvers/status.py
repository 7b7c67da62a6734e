"""How a solve ended. The host's search imports this too, so it must not import JAX."""

from enum import IntEnum


class Status(IntEnum):
    """Compiled code carries one as an integer. `failure.py` puts each into words."""

    CONVERGED = 0
    STALLED = 1  # the gap did not reach the tolerance
    INVALID = 2  # a number of the model breaks its rule
    NEGATIVE_CYCLE = 3  # subsidies make a loop pay
    OVER_CAPACITY = 4  # no prices keep the flows within the hard capacities
    NO_ROUTE = 5  # closed links leave some trips with no way to go
    LACKS_ROUTES = 6  # the route set does not suit the links that are closed and open
    UNSETTLED = 7  # an adaptive route set stopped growing short of its tolerance
