"""Classes of traveller."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

from ..values import Numbers
from .ids import Links
from .turns import Turns


@dataclass(frozen=True)
class TravelClass:
    """Travellers who see the same costs. A `Model` stacks its classes' numbers into arrays.

    Args:
        name: Used in results, as in `flow_<name>`.
        value_of_time: Money per unit of time.
        pce: Passenger-car equivalent. It counts toward congestion; tolls are paid by vehicle.
        banned: Links that the class may not use, as `Network.select` takes them.
        toll: Money by link, on top of the model's toll.
        link_cost: Money by link that no one receives, on top of the model's: fuel, or
            inconvenience. A number, an array, a column's name or `{mode: number}`.
        switch_cost: Money for each change of mode.
        road_weight: Money taken off a link's cost for each unit of time per length on the road
            beside it: a transit line is the more attractive the slower that road.
        income: In any unit, for `weighted_welfare` and `suits`.
        rebate: Money paid for each potential trip, made or not. It changes no choice.
        turns: `{(from_link, to_link): penalty}`, in time, on top of the network's; `inf` or
            "banned" bars the class from the turn.
    """

    name: str
    value_of_time: Numbers = 1.0
    _: KW_ONLY
    pce: Numbers = 1.0
    banned: Links = ()
    toll: Numbers | Mapping[str, float] = 0.0
    link_cost: Numbers | Mapping[str, float] = 0.0
    switch_cost: Numbers = 0.0
    road_weight: Numbers = 0.0
    income: Numbers | None = None
    rebate: Numbers = 0.0
    turns: Turns = field(default_factory=dict, hash=False)
