"""Whether a disagreement with finite differences can be put down to a kink."""

from ..demand.elastic import Linear
from ..equilibrium.result import Equilibrium
from ..route_choice.base import Stochastic


def may_bend(eq: Equilibrium) -> bool:
    model = eq.model
    smooth = isinstance(model.route_choice, Stochastic) and not isinstance(model.demand, Linear)
    return not smooth or model.operator is not None
