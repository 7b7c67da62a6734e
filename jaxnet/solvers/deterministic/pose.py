"""From a model to the plain arrays that the host's search takes."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from ...demand.elastic import Exponential, Linear, NoTravel
from ...demand.fixed import Fixed
from ...demand.transit import Transit
from ...errors import InputError, Message
from ...model.costs import volume
from ...model.model import Model
from ...model.operator import Operator
from ...model.state import cold_start, declared_unknowns
from ...network.delay import BPR, Akcelik, ByLink, Conical, Polynomial
from ...network.pairs import ByClassPair
from ...route_choice.base import ByClassLink
from ...route_choice.deterministic import SystemOptimum
from ...rules import hold
from ...unknowns import FLOW, PRICE, RIDERS, UnknownValues
from ..equilibrium import HISTORY
from . import fits
from .host.instance import Curve, Elasticity, Form, Instance, Lines
from .point import Point

# The delay functions and demand curves that the host's kernels know. Any other is fitted.
_CURVES = {
    BPR: Curve.POWER,
    Conical: Curve.HYPERBOLA,
    Akcelik: Curve.HYPERBOLA,
    Polynomial: Curve.POLYNOMIAL,
}
_DEMANDS = {
    Fixed: Elasticity.FIXED,
    NoTravel: Elasticity.HOME,
    Linear: Elasticity.LINEAR,
    Exponential: Elasticity.EXPONENTIAL,
    Transit: Elasticity.TRANSIT,
}


def form_of(model: Model) -> Form:
    """What is static about the model's instance."""
    demand = model.demand
    if _demand_is_fitted(model) and isinstance(demand, NoTravel | Transit):
        name = type(demand).__name__
        words = (
            f"Deterministic route choice cannot take {name} demand. Derive it from Demand itself, "
            "or use a stochastic route choice."
        )
        raise InputError(Message("demand_cannot_be_fitted", words, name=name))
    if model.operator is not None and type(model.operator).toll_on_time != Operator.toll_on_time:
        name = type(model.operator).__name__
        words = (
            f"Deterministic route choice cannot take {name}'s own toll_on_time. Charge it by "
            "Unknown.toll, or use a stochastic route choice."
        )
        raise InputError(Message("operator_cannot_be_posed", words, name=name))
    return Form(
        od=model.od,
        curve=_CURVES.get(type(model.network.delay), Curve.TABLE),
        elasticity=_DEMANDS.get(type(demand), Elasticity.LINEAR),
        marginal=isinstance(model.route_choice, SystemOptimum),
        rounding=float(np.finfo(model.trips.dtype).eps),
        history=HISTORY,
        unknowns=tuple(_solved_on_host(model).items()),
    )


def held_unknowns(model: Model) -> list[str]:
    """The names of the unknowns that the host does not solve for, but takes as given."""
    solved = {FLOW, *_solved_on_host(model)}
    return [name for name in declared_unknowns(model) if name not in solved]


def is_fitted(model: Model) -> bool:
    """Whether the host sees only a fit to a user's delay function or demand curve."""
    return _delay_is_fitted(model) or _demand_is_fitted(model)


def fit_error(model: Model, instance: Instance, point: Point) -> Array:
    """How far the delay and demand that the host saw are from the model's, at its answer."""
    error = jnp.zeros((), point.flow.dtype)
    if _delay_is_fitted(model):
        traffic = volume(model, point.flow)
        error += fits.table_error(model.network, instance.curve, traffic, form_of(model).marginal)
    if _demand_is_fitted(model):
        error += fits.chord_error(model, point)
    return error


@jax.jit
def pose(
    model: Model,
    tol: ArrayLike,
    unknowns: UnknownValues | None = None,
    traded: tuple[ByClassPair, ByClassPair] | None = None,
) -> Instance:
    """The model's instance.

    Args:
        unknowns: Any that are known. A user's delay is tabulated round the flows, transit starts
            from the riders, and the held unknowns take these values.
        traded: The last costs and trips, at which a user's demand is fitted.
    """
    network, operator = model.network, model.operator
    dtype = model.trips.dtype
    given = unknowns or {}
    unknowns = cold_start(model) | given

    is_run, markup = jnp.zeros(network.n_links, bool), jnp.ones((), dtype)
    if operator is not None:
        is_run, markup = operator.links != 0, 1 / (1 - operator.weight)
    time_weight = model.value_of_time[:, None] + jnp.where(is_run, markup - 1, 0)[None]
    unit, scale = _units(model, time_weight)

    curve = _curve(model, volume(model, unknowns[FLOW]))
    demand: Array | Lines
    if _demand_is_fitted(model):
        none = jnp.zeros_like(model.trips)
        trips, demand = fits.chord(model, unknowns, *(traded or (none, none)))
    else:
        trips, demand = model.trips, _demand_parameters(model, given)
    valid = hold(model.rules()) & jnp.isfinite(curve).all() & jnp.isfinite(trips).all()
    return Instance(
        fixed=model.arc_cost(_fixed_cost(model, unknowns)),
        time_weight=time_weight,
        unit=unit,
        scale=scale,
        value_of_time=model.value_of_time,
        pce=model.pce,
        road_weight=model.road_weight,
        markup=markup,
        curve=curve,
        preload=network.preload,
        length=network.length,
        limit=jnp.where(is_run & (network.capacity > 0), network.capacity, jnp.inf),
        trips=trips,
        demand=demand,
        tol=jnp.asarray(tol, dtype),
        valid=valid.astype(jnp.int32),
    )


def _solved_on_host(model: Model) -> dict[str, int]:
    """The length of each of the parts' unknowns that `host/coupling.py` has a method for."""
    lengths = {}
    if model.operator is not None:
        lengths[PRICE] = model.network.n_links
    if isinstance(model.demand, Transit):
        lengths[RIDERS] = model.trips.shape[1]
    return lengths


def _delay_is_fitted(model: Model) -> bool:
    return type(model.network.delay) not in _CURVES


def _demand_is_fitted(model: Model) -> bool:
    return type(model.demand) not in _DEMANDS


def _fixed_cost(model: Model, unknowns: UnknownValues) -> ByClassLink:
    """The money that does not change during a search. It is infinite on a closed link."""
    cost = jnp.outer(model.value_of_time, model.distance_weight * model.network.length)
    cost = cost + model.link_cost
    if not form_of(model).marginal:
        cost = cost + model.toll
    declared = declared_unknowns(model)
    for name in held_unknowns(model):
        toll = declared[name].toll(model, unknowns[name])
        if toll is not None:
            cost = cost + toll
    return jnp.where(model.closed[None] > 0, jnp.inf, cost)


def _demand_parameters(model: Model, given: UnknownValues) -> Array | Lines:
    """`Instance.demand`, for a demand that the host knows."""
    demand = model.demand
    home = demand.home(model.value_of_time)
    if home is not None:
        return home.cost
    if isinstance(demand, Linear | Exponential):
        return demand.k
    if not isinstance(demand, Transit):
        return jnp.zeros(0, model.trips.dtype)

    riders = model.trips.sum(axis=0)  # from above, the descent ends at the most riders
    if demand.start_riders is not None:
        riders = demand.start_riders
    elif RIDERS in given:
        riders = jnp.where(jnp.isfinite(given[RIDERS]), given[RIDERS], riders)
    return Lines(
        alpha=demand.alpha,
        fixed_cost=demand.fixed_cost,
        crowding=demand.crowding,
        fare=demand.base_cost + demand.tax,
        line=demand.line,
        riders=riders,
        nearest=jnp.int32(demand.start_riders is not None),
    )


def _units(model: Model, time_weight: ByClassLink) -> tuple[Array, ByLink]:
    """`Instance.unit` and `scale`. In units of its own time, each class sees the same delays."""
    unit = time_weight.max(axis=1)
    if not form_of(model).marginal:
        return unit, jnp.max(time_weight / unit[:, None], axis=0)
    # Total cost is in money, so here all classes must count alike per passenger-car equivalent.
    vehicles = jnp.where(jnp.all(model.trips == 0), 1, model.trips.sum(axis=1))
    scale = vehicles @ time_weight / (vehicles @ unit)
    return model.pce * (vehicles @ unit) / (vehicles @ model.pce), scale


def _curve(model: Model, traffic: ByLink) -> Array:
    """The parameters of each link's delay, as `Curve` lists them."""
    network = model.network
    delay, free = network.delay, network.free_flow_time
    per_capacity = 1 / jnp.where(network.capacity > 0, network.capacity, 1)
    zero = jnp.zeros_like(free)
    if type(delay) is BPR:
        extra, is_constant = free * delay.b, delay.power == 0
        constant = free + jnp.where(is_constant, extra, 0)
        columns = [constant, jnp.where(is_constant, 0, extra), delay.power]
    elif type(delay) is Conical:
        beta = (2 * delay.alpha - 1) / (2 * delay.alpha - 2)
        columns = [free * (2 - beta), free * delay.alpha, zero, (beta / delay.alpha) ** 2]
    elif type(delay) is Akcelik:
        columns = [free, delay.period / 4, 8 * delay.j * per_capacity, zero]
    elif type(delay) is Polynomial:
        columns = [free, *delay.coefficients, zero]
    else:
        return fits.table(model, traffic)
    return jnp.stack([per_capacity, *columns], axis=1)
