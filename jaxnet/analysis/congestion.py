"""Najmi, Waller and Rashidi's (2023) six objectives, on congestion as time per unit of length.

A traveller's congestion is its sum over the links of their route. Links of no length have none.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..errors import InputError, Message, nearest
from ..model.costs import pace
from ..solvers.equilibrium import Equilibrium
from ..solvers.failure import known
from .base import Scalar, UndefinedError
from .route_gap import route_mean


def congestion_spread(eq: Equilibrium) -> Scalar:
    """Objective 1: the sum over open links of congestion's distance from its mean."""
    return jnp.abs(link_deviations(eq)).sum()


def class_congestion_difference(eq: Equilibrium, classes: Any = None) -> Scalar:
    """Objective 2: how far two classes, the first two by default, differ in mean congestion."""
    return jnp.abs(class_difference(eq, classes))


def pair_congestion_difference(eq: Equilibrium, classes: Any = None) -> Scalar:
    """Objective 3: that difference pair by pair, summed over the pairs that both classes travel."""
    return jnp.abs(pair_differences(eq, classes)).sum()


def mean_congestion(eq: Equilibrium, travel_class: Any = None) -> Scalar:
    """Objective 4: the congestion of the mean trip. Objectives 5 and 6 name a class."""
    rows = slice(None) if travel_class is None else class_index(eq, travel_class)
    congestion, trips = eq.class_flow * _pace(eq)[None], eq.model.trips[rows].sum()
    if known(trips > 0) is False:
        who = "There are" if travel_class is None else f"Class '{travel_class}' has"
        words = f"{who} no trips, so their mean congestion is undefined. Give some."
        raise UndefinedError(Message("no_trips_to_average", words))
    return congestion[rows].sum() / trips


def link_deviations(eq: Equilibrium) -> Array:
    congestion, counted = _pace(eq), (eq.model.network.length > 0) & (eq.model.closed == 0)
    return jnp.where(counted, congestion - jnp.mean(congestion, where=counted), 0)


def class_difference(eq: Equilibrium, classes: Any = None) -> Scalar:
    first, second = two_classes(eq, classes)
    return mean_congestion(eq, first) - mean_congestion(eq, second)


def pair_differences(eq: Equilibrium, classes: Any = None) -> Array:
    first, second = two_classes(eq, classes)
    congestion = route_mean(eq, jnp.broadcast_to(_pace(eq), eq.class_flow.shape))
    both = (eq.model.trips[first] > 0) & (eq.model.trips[second] > 0)
    return jnp.where(both, congestion[first] - congestion[second], 0)


def _pace(eq: Equilibrium) -> Array:
    measured = jnp.any(eq.model.network.length > 0)
    if known(measured) is False:
        words = "Congestion is time per unit of length. Give the links their lengths."
        raise UndefinedError(Message("congestion_needs_lengths", words))
    return pace(eq.model, eq.time) * jnp.where(measured, 1, jnp.nan)


def class_index(eq: Equilibrium, travel_class: Any) -> int:
    names = eq.model.class_names
    if isinstance(travel_class, int) and 0 <= travel_class < len(names):
        return travel_class
    if travel_class not in names:
        words = f"There is no class '{travel_class}'. {nearest(travel_class, names)}"
        raise InputError(Message("no_such_metric_class", words, name=travel_class))
    return names.index(travel_class)


def two_classes(eq: Equilibrium, classes: Any) -> tuple[int, int]:
    classes = range(len(eq.model.class_names))[:2] if classes is None else classes
    if len(classes) != 2:
        words = "A difference in congestion is between two classes. Name two."
        raise UndefinedError(Message("needs_two_classes", words))
    return class_index(eq, classes[0]), class_index(eq, classes[1])
