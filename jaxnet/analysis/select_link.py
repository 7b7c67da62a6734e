"""Select-link analysis: who uses some links, and where else they drive."""

from typing import NamedTuple

import numpy as np

from ..network.ids import Links
from ..solvers.base import solver_of
from ..solvers.equilibrium import Equilibrium, solved_one
from ..values import host


class Selection(NamedTuple):
    """The trips whose route has any of the selected links. Each counts once.

    Attributes:
        flow: Their vehicles on every link.
        class_flow: The same, class by link.
        trips: Class by pair.
    """

    flow: np.ndarray
    class_flow: np.ndarray
    trips: np.ndarray


def select_link(eq: Equilibrium, links: Links) -> Selection:
    """The trips that use any of `links`, given as `Network.select` takes them, and their flows.

    Deterministic route flows are not unique. Here, an origin's flows mix where they merge.
    """
    eq = solved_one(getattr(eq, "equilibrium", eq))
    flow, trips = solver_of(eq.model).select_link(eq, eq.model.network.mask(links))
    flow, trips = np.maximum(host(flow), 0), np.maximum(host(trips), 0)  # against rounding
    return Selection(flow.sum(axis=0), flow, trips)
