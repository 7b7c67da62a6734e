"""The routes behind a deterministic equilibrium."""

from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from ...compiling.programs import program
from ...errors import ConvergenceError, InputError, Message
from ...model.costs import volume
from ...network.links import is_open
from ...network.pairs import ByClassPair
from ...route_choice.base import ByClassArc
from ...values import default_tol, host, is_traced
from ..equilibrium import Equilibrium
from ..kinks import Kinks
from .callback import on_host, symmetric_map
from .derivative import Anchor, anchor_at
from .host.instance import Form, Instance
from .point import Point
from .pose import form_of

if TYPE_CHECKING:  # the host's modules are imported on use, since numba is slow to import
    from .host.sensitivity import Sensitivity

# A link is just full if its spare capacity and its price are both less than this share of their
# natural sizes. It is well above the default tolerance, to which they were solved.
_NEGLIGIBLE = 1e-7


def kinks(eq: Equilibrium) -> Kinks:
    from .host.analysis import kink_arcs

    ids = eq.model.network.link_ids
    anchor, solution = _recalled(eq, "kinks")
    slope = np.zeros(solution.basis.n_arcs)
    slope[: len(ids)] = anchor.slope
    entering, leaving, tied, flat = (arcs[: len(ids)] for arcs in kink_arcs(solution, slope))
    if eq.price is not None:
        full = np.asarray(volume(eq.model, eq.class_flow) / anchor.instance.limit) > 1 - _NEGLIGIBLE
        cost = host(eq.mean_cost)
        unpriced = np.asarray(eq.price) <= _NEGLIGIBLE * np.abs(cost[is_open(cost)]).max()
        entering |= full & unpriced
    return Kinks(ids[entering], ids[leaving], ids[tied], ids[flat])


def select_link(eq: Equilibrium, selected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flows, class by link, and the trips, class by pair, that use any `selected` link."""
    from .host.analysis import through

    graph = eq.model.network.layout.graph
    _, solution = _recalled(eq, "select_link")
    flows, trips = through(solution, np.pad(selected, (0, graph.n_arcs - graph.n_links)))
    return flows[:, : graph.n_links], trips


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
    """The anchor that the equilibrium's own derivative has."""
    tol = jnp.maximum(eq.gap, default_tol(eq.gap.dtype))
    assert eq.routes_key is not None
    return anchor_at(eq.model, Point.of_equilibrium(eq), eq.routes_key, tol)


def _recalled(eq: Equilibrium, asker: str) -> tuple[Anchor, "Sensitivity"]:
    """The routes that the host keeps for `eq`. `asker` is the function to name in an error."""
    from .host.search import recall

    if is_traced(eq) or eq.gap.ndim:
        words = f"{asker} needs one equilibrium, outside jit, grad and vmap."
        raise InputError(Message("needs_one_equilibrium", words, function=asker))
    anchor = anchor_of(eq)
    instance = jax.tree.map(lambda x: host(x).copy(), anchor.instance)
    solution = recall(form_of(eq.model), instance, np.asarray(anchor.key))
    if solution is None:
        words = f"{asker} needs an equilibrium that has converged."
        raise ConvergenceError(Message("needs_converged_equilibrium", words, function=asker))
    return anchor, solution


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _mean(
    form: Form, instance: Instance, key: Array, values: Array, flow: Array, trips: Array
) -> ByClassPair:
    """`route_mean`. It takes the flows and trips only so that their derivatives reach it."""
    like = jax.ShapeDtypeStruct(trips.shape, trips.dtype)
    return on_host(partial(_mean_on_host, form), like, instance, key, values)


@partial(_mean.defjvp, symbolic_zeros=True)
def _mean_jvp(form: Form, primals: tuple, tangents: tuple) -> tuple:
    instance, key, values, flow, trips = _first_order(primals)
    _, _, *changes = tangents  # of the values, the flows and the trips
    changes = [jnp.zeros(t.shape, t.dtype) if isinstance(t, SymbolicZero) else t for t in changes]
    # The map and its transpose, side by side, make a symmetric one.
    both = partial(_change_on_host, form)
    *_, change = symmetric_map(both, (instance, key, values), (*changes, jnp.zeros_like(trips)))
    return _mean(form, instance, key, values, flow, trips), change


@jax.custom_jvp
def _first_order(primals: tuple) -> tuple:
    """The identity, which refuses to be differentiated."""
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

    solution = recall(form, instance, key)
    return np.full(instance.trips.shape, np.nan) if solution is None else solution.mean(values)


def _change_on_host(form: Form, fixed: tuple, changes: tuple) -> tuple:
    """For a batch: the gradients of the mean weighted by `weights`, and then its change."""
    from .host.analysis import MeanChange
    from .host.search import recall

    instance, key, values = fixed
    value_changes, flow_changes, trip_changes, weights = changes
    solution = recall(form, instance, key)
    if solution is None:
        return tuple(np.full(change.shape, np.nan) for change in changes)
    by_shares = MeanChange(solution, values, flow_changes.shape[-1])
    for_flow, for_trips = zip(*map(by_shares.transposed, weights), strict=True)
    mean_change = solution.mean(value_changes)
    mean_change = mean_change + np.stack(list(map(by_shares, flow_changes, trip_changes)))
    return solution.loaded(weights), np.stack(for_flow), np.stack(for_trips), mean_change
