"""The size of a natural step in each design value, so that all steps matter about equally.

A price's step is inversely proportional to the square root of welfare's curvature in that price,
which is about the number of travellers whom one more unit of it drives away.
"""

from typing import NamedTuple

import jax
import numpy as np

from ...demand.transit import lines_of
from ...model.costs import external_cost, volume
from ...solvers.base import solver_of
from ...solvers.equilibrium import Equilibrium
from ...values import changed, host
from .additive import Addition, mean_trip_cost

_LEAST_CURVATURE = 0.02  # of the mean, so that a toll on an empty link has a finite step
_TYPICAL_PRICE = (0.01, 0.3)  # the least and the most, as shares of the mean trip's cost
_WOULD_BE_RIDERS = 0.05  # of a pair's trips, which keeps an empty line's step like the others'


class _TollResponse(NamedTuple):
    driven_off: np.ndarray  # class by link: roughly the flow that one unit of toll removes
    typical_price: float  # the external cost of a trip on the links that respond most


def toll_step(block: Addition, base: Equilibrium) -> np.ndarray:
    response = _toll_response(base)
    return _price_step(block, response.typical_price, response.driven_off.ravel())


def tax_step(block: Addition, base: Equilibrium) -> np.ndarray:
    riders = host(base.transit_trips).sum(axis=0)
    riders = riders + _WOULD_BE_RIDERS * host(base.model.trips).sum(axis=0)
    curvature = 0.5 * host(lines_of(base.model.demand).alpha) * riders
    return _price_step(block, _toll_response(base).typical_price, curvature)


def rebate_step(block: Addition, base: Equilibrium) -> np.ndarray:
    alike = np.ones(len(base.model.class_names))
    return _price_step(block, _toll_response(base).typical_price, alike)


def capacity_step(block: Addition, base: Equilibrium) -> np.ndarray:
    """The step that doubles the links' capacity, or a quarter of the range if that is less."""
    capacity = np.nan_to_num(host(base.model.network.capacity), posinf=0)
    added_per_unit = block.total(np.abs(block.entries.factor))
    doubling = block.total(capacity[block.entries.place]) / np.maximum(added_per_unit, 1e-300)
    span = (block.upper - block.lower).ravel()
    step = np.minimum(np.where(doubling > 0, doubling, np.inf), np.where(span > 0, span / 4, 1))
    return np.where(np.isfinite(step), step, 1)


def _price_step(block: Addition, typical_price: float, curvature: np.ndarray) -> np.ndarray:
    """`typical_price` where the curvature is the mean one. It never exceeds the value's range."""
    mean_curvature = curvature.mean() if curvature.any() else 1.0
    by_entry = np.maximum(curvature[block.entries.place], _LEAST_CURVATURE * mean_curvature)
    # The mean and not the sum: a trip meets a shared price on many links, and avoids them together.
    by_value = block.mean(block.entries.factor**2 * by_entry)
    by_value = np.where(by_value > 0, by_value, mean_curvature)
    step = typical_price * np.sqrt(mean_curvature / by_value)
    span = (block.upper - block.lower).ravel()
    return np.minimum(step, np.where(span > 0, span, 1))


def _toll_response(base: Equilibrium) -> _TollResponse:
    detached, _ = base.model.detached()  # so that one program serves every route set
    driven_off, external = map(host, _driven_off_and_external_cost(changed(base, model=detached)))
    price = np.sqrt(np.sum(driven_off * external**2) / max(driven_off.sum(), 1e-300))
    least, most = np.multiply(_TYPICAL_PRICE, mean_trip_cost(base))
    return _TollResponse(driven_off, float(np.clip(price, least, most)))


@jax.jit
def _driven_off_and_external_cost(base: Equilibrium) -> tuple[jax.Array, jax.Array]:
    model, flow = base.model, base.class_flow
    at_fixed_times = solver_of(model).sensitivity(base) * flow
    # Those who leave make the link quicker, which draws some of them back.
    slope = model.network.slope(volume(model, flow))
    weight = (model.value_of_time * model.pce)[:, None]
    relief = slope * (weight * at_fixed_times).sum(axis=0)
    return at_fixed_times / (1 + relief[None]), external_cost(model, flow)
