"""The routes behind a deterministic equilibrium."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from ...compiling.programs import program
from ...errors import ConvergenceError, InputError
from ...model.costs import volume
from ...network.pairs import ByClassPair
from ...route_choice.base import ByClassArc
from ...route_choice.deterministic import Deterministic
from ...values import default_tol, is_traced
from ..equilibrium import Equilibrium
from .callback import on_host, symmetric_map
from .derivative import Anchor, Point, anchor_at
from .host.instance import Form, Instance
from .pose import form_of


@dataclass(frozen=True)
class Kinks:
    """The ids of the links that make an equilibrium a kink. It is true if there are any.

    Attributes:
        entering: On a route that is as cheap as those in use, but empty; or just full, with no
            price yet. The derivative is the one-sided one that keeps it so.
        leaving: On a route that is about to empty. The derivative keeps it in use.
        tied: Where classes share a choice of routes. The derivative for a price that would part
            them lies between the one-sided ones; other derivatives are exact.
        flat: Where routes in use differ only in links of constant time. Flows there are not unique,
            and jump with any change in those links' costs.
    """

    entering: np.ndarray
    leaving: np.ndarray
    tied: np.ndarray
    flat: np.ndarray

    @property
    def links(self) -> np.ndarray:
        """The links of all four kinds."""
        return np.unique(np.concatenate([self.entering, self.leaving, self.tied, self.flat]))

    def __bool__(self) -> bool:
        return bool(len(self.links))


def kinks(eq: Equilibrium) -> Kinks:
    """Where a deterministic equilibrium is not differentiable. A stochastic one has no kinks."""
    ids = eq.model.network.link_ids
    if not isinstance(eq.model.route_choice, Deterministic):
        return Kinks(*[ids[:0]] * 4)
    from .host.analysis import kink_arcs

    anchor, response = _recalled(eq, "kinks")
    slope = np.zeros(response.basis.n_arcs)
    slope[: len(ids)] = anchor.slope
    entering, *others = (arcs[: len(ids)] for arcs in kink_arcs(response, slope))
    if eq.price is not None:
        full = np.asarray(volume(eq.model, eq.class_flow) / anchor.instance.limit) > 1 - 1e-7
        entering |= full & (np.asarray(eq.price) <= 1e-7 * np.abs(eq.mean_cost).max())
    return Kinks(*(ids[links] for links in (entering, *others)))


def select_link(eq: Equilibrium, links: Any) -> tuple[np.ndarray, np.ndarray]:
    """The flows, class by link, and the trips, class by pair, that use any of some links.

    `links` is as `Network.select` takes it. The result is not differentiable.
    """
    from .host.analysis import through

    network = eq.model.network
    selected = np.isin(np.arange(len(network.layout.graph.tail)), network.select(links))
    flows, trips = through(_recalled(eq, "select_link")[1], selected)
    return flows[:, : network.n_links], trips


@jax.jit
def route_mean(eq: Equilibrium, values: ByClassArc) -> ByClassPair:
    """The mean, over the routes that each class takes between each pair, of a sum by arc.

    Flow that has merged at a node is taken to go on mixed. It has first derivatives only.
    """
    anchor = anchor_of(lax.stop_gradient(eq))
    values = values.astype(eq.trips.dtype)
    return _mean(form_of(eq.model), anchor.instance, anchor.key, values, eq.class_flow, eq.trips)


@program()
def anchor_of(eq: Equilibrium) -> Anchor:
    tol = jnp.maximum(eq.gap, default_tol(eq.gap.dtype))
    assert eq.routes_key is not None
    return anchor_at(eq.model, point_of(eq), eq.routes_key, tol)


def point_of(eq: Equilibrium) -> Point:
    riders = None if eq.transit_trips is None else eq.transit_trips.sum(axis=0)
    return Point(eq.class_flow, eq.mean_cost, eq.trips, riders, eq.price, eq.movements)


def _recalled(eq: Equilibrium, name: str) -> tuple[Anchor, Any]:
    from .host.search import recall

    if is_traced(eq) or eq.gap.ndim:
        raise InputError(f"{name} needs one equilibrium, outside jit, grad and vmap.")
    anchor = anchor_of(eq)
    instance = jax.tree.map(lambda x: np.array(x, float), anchor.instance)
    if (response := recall(form_of(eq.model), instance, np.asarray(anchor.key))) is None:
        raise ConvergenceError(f"{name} needs an equilibrium that has converged.")
    return anchor, response


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _mean(
    form: Form, instance: Instance, key: Array, values: Array, flow: Array, trips: Array
) -> ByClassPair:
    like = jax.ShapeDtypeStruct(trips.shape, trips.dtype)
    return on_host(partial(_mean_on_host, form), like, instance, key, values)


@partial(_mean.defjvp, symbolic_zeros=True)
def _mean_jvp(form: Form, primals: tuple, tangents: tuple) -> tuple:
    instance, key, values, flow, trips = _first_order(primals)
    changes = [
        jnp.zeros(t.shape, t.dtype) if isinstance(t, SymbolicZero) else t for t in tangents[2:]
    ]
    # The map and its transpose, side by side, make a symmetric one.
    both = partial(_change_on_host, form)
    change = symmetric_map(both, (instance, key, values), (*changes, jnp.zeros_like(trips)))[-1]
    return _mean(form, instance, key, values, flow, trips), change


@jax.custom_jvp
def _first_order(primals: tuple) -> tuple:
    return primals


@_first_order.defjvp
def _refuse(primals: tuple, tangents: tuple) -> tuple:
    raise NotImplementedError(
        "A mean over the routes of a deterministic equilibrium has no second derivative here. "
        "Use a stochastic route choice, or differences of the gradient."
    )


def _mean_on_host(
    form: Form, instance: Instance, key: np.ndarray, values: np.ndarray
) -> np.ndarray:
    from .host.search import recall

    response = recall(form, instance, key)
    return np.full(instance.trips.shape, np.nan) if response is None else response.mean(values)


def _change_on_host(form: Form, fixed: tuple, changes: tuple) -> tuple:
    from .host.analysis import MeanChange
    from .host.search import recall

    (instance, key, values), (d_values, d_flow, d_trips, weight) = fixed, changes
    if (response := recall(form, instance, key)) is None:
        return tuple(np.full(change.shape, np.nan) for change in changes)
    shares = MeanChange(response, values, d_flow.shape[-1])
    pulled = (np.stack(each) for each in zip(*map(shares.transposed, weight), strict=True))
    pushed = np.stack([*map(shares, d_flow, d_trips)])
    return response.loaded(weight), *pulled, response.mean(d_values) + pushed
