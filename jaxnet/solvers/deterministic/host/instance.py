"""A deterministic model as plain arrays, and its answer.

The same tuples hold JAX's arrays on one side of the callback and NumPy's on the other, and an
`Answer` may also hold only shapes. That is why their fields are typed `Any`.
"""

from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:  # a process that only compiles kernels has no need of JAX
    from ....network.pairs import ODPairs

KEY = 4  # 32-bit words in the key of remembered routes


class Curve(IntEnum):
    """Forms of delay, with parameters `p`, in `x = p₀ × volume`."""

    POWER = 0  # p₁ + p₂ x ** p₃
    HYPERBOLA = 1  # p₁ + p₂ (x - 1 + √((x - 1)² + p₃ x + p₄))
    POLYNOMIAL = 2  # p₁ + p₂ x + p₃ x² + …
    TABLE = 3  # p lists volumes, then their times, then their slopes


class Elasticity(IntEnum):
    """Forms of demand, with what each takes as `Instance.demand`."""

    FIXED = 0
    HOME = 1  # the cost of staying at home
    LINEAR = 2  # k
    EXPONENTIAL = 3  # k
    TRANSIT = 4  # `Lines`


class Lines(NamedTuple):
    """Transit, by pair."""

    alpha: Any
    fixed_cost: Any
    crowding: Any
    fare: Any  # base cost and tax
    line: Any
    riders: Any  # to start from
    nearest: Any  # one flag: whether to seek the equilibrium near them, even an unstable one


class Form(NamedTuple):
    """What is static about an instance."""

    od: "ODPairs"
    curve: Curve
    elasticity: Elasticity
    marginal: bool  # whether travellers pay for the delay that they cause
    rounding: float  # of the precision in which the model was given
    history: int  # how many gaps an answer lists
    unknowns: tuple[tuple[str, int], ...]  # the name and length of each in `Answer.unknowns`


class Instance(NamedTuple):
    """The numbers of an instance. A class's cost on a link, in money, is

    `fixed + time_weight × time + pce × markup × price - road_weight × pace of the road beside it`.
    """

    fixed: Any  # class by arc
    time_weight: Any  # class by link
    unit: Any  # by class: the money that one unit of the search's cost is worth
    scale: Any  # by link: the units that the search charges every class for a unit of time
    value_of_time: Any
    pce: Any
    road_weight: Any
    markup: Any
    curve: Any  # link by parameter
    preload: Any
    length: Any
    limit: Any  # by link: its hard capacity, or infinity
    trips: Any
    demand: Any
    tol: Any
    valid: Any


class Answer(NamedTuple):
    """What a search returns to JAX."""

    flow: Any  # class by arc
    cost: Any  # of the shortest route, class by pair
    trips: Any  # by road
    unknowns: dict[str, Any]  # those of the model's parts, such as prices and riders, by name
    gap: Any
    history: Any
    steps: Any
    status: Any  # a `Status`
    culprits: Any  # by link: 1 on a cycle of negative cost
    key: Any  # under which the host remembers the routes
