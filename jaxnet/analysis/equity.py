"""How evenly benefits or costs fall on trips. Who bears a policy, in money, is in `gains`.

The measures of inequality take the same arguments:

    of: The quantity compared, class by pair: an array, a function of the equilibrium, or the name
        of one of its fields. By default it is the surplus per potential traveller (`benefit`) under
        elastic demand, and the mean cost paid under fixed and transit demand.
    weights: The weight of each class and pair, in place of its potential trips.
    group_weights: Multiplies the weights, to count some travellers more: one for each class, or
        class by pair.
"""

from typing import Any, NamedTuple

from jaxtyping import Array

from ..errors import InputError, Message, nearest
from ..network.pairs import ByClassPair
from ..solvers.equilibrium import Equilibrium
from ..solvers.failure import known
from ..values import floats
from .base import Scalar, UndefinedError, arrays_of, check_base, refuse_pairs
from .gains import trip_gain

_QUANTITIES = ("benefit", "mean_cost", "pair_cost")


class TheilSplit(NamedTuple):
    total: Scalar
    within: Scalar  # the groups' own indices, weighted by their shares of the quantity
    between: Scalar  # what is left if everyone has their group's mean


def theil(
    eq: Equilibrium, of: Any = None, weights: Any = None, *, group_weights: Any = None
) -> Scalar:
    """Theil's index: zero when all fare alike. It needs a quantity that is never negative."""
    share, relative = _distribution("theil", eq, of, weights, group_weights)
    return (share * _x_log_x(eq, relative)).sum()


def theil_split(
    eq: Equilibrium,
    by: str = "class",
    of: Any = None,
    weights: Any = None,
    *,
    group_weights: Any = None,
) -> TheilSplit:
    """Theil's index as the sum of its parts within and between groups, `by` "class" or "pair"."""
    if by not in ("class", "pair"):
        words = f"by is '{by}'. {nearest(by, ['class', 'pair'])}"
        raise InputError(Message("bad_split", words, by=by))
    share, relative = _distribution("theil", eq, of, weights, group_weights)
    size, held = (x.sum(axis=int(by == "class")) for x in (share, share * relative))
    total = (share * _x_log_x(eq, relative)).sum()
    between = (size * _x_log_x(eq, held / arrays_of(eq).where(size > 0, size, 1))).sum()
    return TheilSplit(total, total - between, between)


def gini(
    eq: Equilibrium, of: Any = None, weights: Any = None, *, group_weights: Any = None
) -> Scalar:
    """Half the mean difference between two travellers, over the mean. It has kinks at ties."""
    xp = arrays_of(eq)
    share, relative = map(xp.ravel, _distribution("gini", eq, of, weights, group_weights))
    order = xp.argsort(relative)
    share, relative = share[order], relative[order]
    return xp.sum(share * relative * (2 * xp.cumsum(share) - share - 1))


def atkinson(
    eq: Equilibrium,
    of: Any = None,
    weights: Any = None,
    *,
    aversion: float = 0.5,
    group_weights: Any = None,
) -> Scalar:
    """The share of the mean that a society with this `aversion` would give up for equality."""
    if not aversion >= 0:
        words = f"aversion is {aversion}. Make it zero or more."
        raise InputError(Message("bad_aversion", words, aversion=aversion))
    share, relative = _distribution("atkinson", eq, of, weights, group_weights)
    xp, none = arrays_of(eq), relative == 0
    log = xp.log(xp.where(none, 1, relative))
    if aversion == 1:
        equivalent = xp.exp(xp.sum(share * log))
    else:
        terms = xp.where(none & (aversion < 1), 0, xp.exp((1 - aversion) * log))
        equivalent = xp.sum(share * terms) ** (1 / (1 - aversion))
    return 1 - xp.where(xp.any(none) & (aversion >= 1), 0, equivalent)


def coefficient_of_variation(
    eq: Equilibrium, of: Any = None, weights: Any = None, *, group_weights: Any = None
) -> Scalar:
    """The standard deviation over the mean. Only the mean needs to be positive."""
    name = "coefficient_of_variation"
    share, relative = _distribution(name, eq, of, weights, group_weights, signed=True)
    xp, variance = arrays_of(eq), (share * (relative - 1) ** 2).sum()
    return xp.where(variance == 0, 0, xp.sqrt(xp.where(variance == 0, 1, variance)))


def acceptance(eq: Equilibrium, base: Equilibrium, scale: Any = 1.0) -> Scalar:
    """A smooth share of travellers who are better off than in `base`; 0.5 with no change.

    A gain of `scale`, in money, wins over 73% of those who get it. It may differ by class.
    Gains count rebates.
    """
    xp, trips = arrays_of(eq), eq.model.trips
    scale = xp.asarray(floats(scale, "scale"))
    scale = scale[:, None] if scale.shape == trips.shape[:1] else scale
    scale = xp.asarray(floats(scale, "scale", trips.shape))
    if known((scale > 0).all()) is False:
        words = "The scale of acceptance is a sum of money. Make it above zero."
        raise InputError(Message("bad_acceptance_scale", words))
    scale = xp.where(scale > 0, scale, xp.nan).astype(trips.dtype)
    won_over = (1 + xp.tanh(trip_gain(eq, base) / (2 * scale))) / 2
    return (trips * won_over).sum() / trips.sum()


def cost_ratio(eq: Equilibrium, base: Equilibrium) -> ByClassPair:
    """Each class and pair's mean cost over that in `base`.

    Where there are no trips, or no cost in either case, it holds the mean of the other ratios, so
    those pairs never decide a maximum, a minimum or a constraint.
    """
    check_base(eq, base)
    xp = arrays_of(eq)
    counted = (eq.model.trips > 0) & ((base.mean_cost != 0) | (eq.mean_cost != 0))
    bad = counted & ~(base.mean_cost > 0)
    refuse_pairs(
        eq, bad, "cost_ratio is undefined: the base case's cost is not above zero", "acceptance"
    )
    ratio = xp.where(counted, eq.mean_cost / xp.where(counted & ~bad, base.mean_cost, 1), 0)
    mean = xp.where(counted.any(), ratio.sum() / xp.maximum(counted.sum(), 1), 1)
    return xp.where(counted, ratio, mean) * xp.where(bad, xp.nan, 1)


def max_cost_ratio(eq: Equilibrium, base: Equilibrium) -> Scalar:
    """Meng and Yang's (2002) critical ratio: the largest `cost_ratio`."""
    return cost_ratio(eq, base).max()


def cost_ratio_summary(eq: Equilibrium, base: Equilibrium) -> dict[str, Scalar]:
    """The distribution of `cost_ratio` over the classes and pairs that have trips, each once."""
    xp, ratio, counted = arrays_of(eq), cost_ratio(eq, base), eq.model.trips > 0
    mean, deviation = xp.mean(ratio, where=counted), xp.std(ratio, where=counted)
    return {
        "mean_cost_ratio": mean,
        "cost_ratio_deviation": deviation,
        "cost_ratio_variation": deviation / mean,
        # Costs are known only to about the root of the gap, so a smaller rise is no rise.
        "share_worse_off": xp.mean(ratio > 1 + 1e-6, where=counted, dtype=ratio.dtype),
    }


def _quantity(eq: Equilibrium, of: Any) -> ByClassPair:
    xp, demand = arrays_of(eq), eq.model.demand
    if of is None and eq.other_trips:
        return _mean_cost_of_all_modes(eq)
    if of is None:
        of = "benefit" if demand.elastic else "mean_cost"
    if isinstance(of, str):
        if of not in _QUANTITIES:
            words = f"There is no quantity '{of}'. {nearest(of, _QUANTITIES)}"
            raise InputError(Message("no_such_quantity", words, name=of))
        return getattr(eq, of)
    return xp.asarray(floats(of(eq) if callable(of) else of, "of", eq.trips.shape))


def _mean_cost_of_all_modes(eq: Equilibrium) -> ByClassPair:
    xp = arrays_of(eq)
    everyone = xp.where(eq.model.trips > 0, eq.model.trips, 1)
    mean = eq.mean_cost
    for mode, cost in eq.model.demand.other_costs(eq.other_trips).items():
        share = eq.other_trips[mode] / everyone
        mean = mean + share * (xp.asarray(cost)[None] - eq.mean_cost)
    return mean


def _distribution(
    name: str, eq: Equilibrium, of: Any, weights: Any, group_weights: Any, signed: bool = False
) -> tuple[ByClassPair, ByClassPair]:
    """Each class and pair's share of the weight, and its quantity over the mean.

    Where the measure is undefined, this raises or, if values are traced, gives NaN.
    """
    xp, shape, columns = arrays_of(eq), eq.trips.shape, eq.model.od.columns
    weights = eq.model.trips if weights is None else floats(weights, "weights", shape, columns)
    weights = xp.asarray(weights)
    if group_weights is not None:
        factor = xp.asarray(floats(group_weights, "group_weights", columns=columns))
        factor = factor[:, None] if factor.shape == shape[:1] else factor
        weights = weights * xp.asarray(floats(factor, "group_weights", shape))
    value = _quantity(eq, of)
    value = xp.where((weights == 0) & ~(value > 0), 0, value)
    # Rounding leaves a benefit of zero a hair to either side.
    dust = 1e3 * xp.finfo(value.dtype).eps * xp.max(xp.abs(value), initial=0)
    bad = (weights < 0) if signed else (weights < 0) | (value < -dust)
    value = value if signed else xp.where(value < 0, 0, value)
    remedy = "coefficient_of_variation, acceptance, or another quantity such as of='mean_cost'"
    refuse_pairs(eq, bad, f"{name} is undefined: the quantity or its weight is below zero", remedy)
    share = weights / weights.sum()
    mean = xp.sum(share * value)
    if known(mean > 0) is False:
        words = (
            f"{name} is undefined: there are no trips, or the quantity's mean is not above zero. "
            "Use acceptance, or another quantity such as of='mean_cost'."
        )
        raise UndefinedError(Message("no_positive_mean", words, metric=name))
    poison = xp.where(bad.any() | ~(mean > 0), xp.nan, 1)
    return share, xp.where((weights == 0) & (value == 0), 1, value / mean) * poison


def _x_log_x(eq: Equilibrium, x: Array) -> Array:
    xp = arrays_of(eq)
    return x * xp.log(xp.where(x == 0, 1, x))
