"""Who bears a policy: gains from a base case, and how a charge falls on incomes.

A gain is money for each potential trip: the change in surplus, which counts time, tolls and the
choices that travellers change, plus the rebate. Rebates are part of the policy, so a base case is
taken to pay none. Where there are no trips a gain holds the mean of all trips, so that those places
never decide a constraint.
"""

import numpy as np
from jaxtyping import Array, Float

from ..errors import InputError, Message
from ..network.pairs import ByClassPair
from ..route_choice.base import ByClass
from ..solvers.equilibrium import Equilibrium
from ..values import changed
from .base import Scalar, arrays_of, check_base
from .groups import By, groups_of
from .welfare import class_payments, class_subsidies, net_revenue


def pair_gain(eq: Equilibrium, base: Equilibrium) -> ByClassPair:
    """What each class gains on a trip between each pair, in money, with its rebate.

    Args:
        eq: The equilibrium under the policy.
        base: The one without it, on the same set of routes; see `adapt_routes`.

    Returns:
        Class by pair, in the order of `model.pairs`. A loss is negative.
    """
    trips = eq.model.trips
    return _mean(eq, trips * trip_gain(eq, base), trips)


def class_gain(eq: Equilibrium, base: Equilibrium) -> ByClass:
    """Each class's mean `pair_gain`, weighted by potential trips.

    Its sum over all trips, plus the change in `net_revenue`, is the change in `social_welfare`.
    A constraint of `min=0` leaves no class worse off on average.
    """
    trips = eq.model.trips
    return _mean(eq, (trips * trip_gain(eq, base)).sum(axis=1), trips.sum(axis=1))


def group_gain(eq: Equilibrium, base: Equilibrium, by: By = "origin") -> Float[Array, " groups"]:
    """The mean `pair_gain` of each group of travellers, weighted by potential trips.

    Args:
        eq: The equilibrium under the policy.
        base: The one without it.
        by: "origin", "destination", "class", a column of the trips, a column of the zones (that of
            the origin, unless it is named `destination_<column>`), or a list of these.

    Returns:
        A value for each group, in the order of the rows of `gain_table`.
    """
    groups, trips = groups_of(eq.model.od, by), eq.model.trips
    return _mean(eq, groups.total(trips * trip_gain(eq, base)), groups.total(trips))


def weighted_welfare(eq: Equilibrium, base: Equilibrium, elasticity: float = 1.3) -> Scalar:
    """The change in welfare, where money counts for more to those who have less.

    A class's gains are weighted by `income ** -elasticity`, scaled so that the mean trip's weight
    is 1, which is also the weight of `net_revenue`.

    Args:
        eq: The equilibrium under the policy. Every class needs an `income`.
        base: The one without it.
        elasticity: Of the marginal utility of income. The default is that of HM Treasury's Green
            Book, and 0 gives the change in `social_welfare`.
    """
    if not 0 <= elasticity < float("inf"):
        words = f"The elasticity of weighted_welfare is {elasticity}. Make it 0 or more."
        raise InputError(Message("bad_income_elasticity", words, elasticity=elasticity))
    income, trips = _income(eq, "weighted_welfare"), eq.model.trips.sum(axis=1)
    weight = (income / income.min()) ** -elasticity
    mean = _share(eq, weight @ trips, trips.sum())
    gain = _share(eq, (weight * trips) @ class_gain(eq, base), mean)
    return gain + net_revenue(eq) - net_revenue(without_rebates(base))


def suits(eq: Equilibrium) -> Scalar:
    """Suits's index of how tolls and transit taxes fall on the classes' incomes, from -1 to 1.

    It is negative for a regressive charge, which takes a larger share of low incomes, and 0 for
    a proportional charge or none. It ignores rebates and subsidies. Every class needs an `income`.
    """
    income = _income(eq, "suits")
    paid, earned = class_payments(eq) + class_subsidies(eq), income * eq.model.trips.sum(axis=1)
    # This is 1 - 2 ∫ T dY by trapezia, in a form in which classes of one income have no order.
    richer = arrays_of(eq).sign(income[:, None] - income[None])
    return _share(eq, paid @ richer @ earned, paid.sum() * earned.sum())


def without_rebates(base: Equilibrium) -> Equilibrium:
    rebate = base.model.rebate
    return changed(base, model=changed(base.model, rebate=np.zeros(rebate.shape, rebate.dtype)))


def trip_gain(eq: Equilibrium, base: Equilibrium) -> ByClassPair:
    """As `pair_gain`, but also where there are no trips: what one more trip would gain."""
    check_base(eq, base)
    return eq.benefit - base.benefit + eq.model.rebate[:, None]


def _income(eq: Equilibrium, metric: str) -> ByClass:
    if eq.model.income is None:
        words = (
            f"{metric} needs every class's income. Give the key `income` in each [[classes]] of "
            "the study, or TravelClass(income=...) in Python."
        )
        raise InputError(Message("needs_incomes", words, metric=metric))
    return eq.model.income


def _mean(eq: Equilibrium, total: Array, trips: Array) -> Array:
    overall = _share(eq, total.sum(), trips.sum())
    return arrays_of(eq).where(trips > 0, _share(eq, total, trips), overall)


def _share(eq: Equilibrium, part: Array, whole: Array) -> Array:
    """`part / whole`, which with its derivative is 0 where there is no whole."""
    xp = arrays_of(eq)
    return xp.where(whole == 0, 0, part / xp.where(whole == 0, 1, whole))
