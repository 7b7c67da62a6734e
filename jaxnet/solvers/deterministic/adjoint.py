"""One gradient of a plain deterministic equilibrium, with no host callback.

`jax.grad` calls the host from inside its program, and JAX keeps no such program on disk, so a
command would compile it on every run. Here the chain rule is cut at the host's linear map. One
program pulls the metric back to that map's effects, the host applies the map, which is its own
transpose, and the same program pulls the result back to the parameter.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ...compiling.programs import program
from ...values import changed
from ..base import Measure
from ..equilibrium import Equilibrium, Evidence
from .callback import on_host
from .derivative import Anchor, Causes, Effects, causes, equilibrium_at, host_response, image
from .host.instance import Elasticity
from .point import Point
from .pose import form_of
from .routes import anchor_of


def value_and_gradient(measure: Measure, eq: Equilibrium, name: str) -> tuple[Array, Array]:
    """`measure` and its gradient for the parameter `name`, where `is_plain` holds of the model."""
    form, anchor = form_of(eq.model), anchor_of(eq)
    n_classes, n_pairs = eq.trips.shape
    n_home = n_pairs if form.elasticity == Elasticity.HOME else 0
    widths = form.od.layout.graph.n_arcs, n_pairs, n_home
    zeros = tuple(np.zeros((1, n_classes, width), eq.trips.dtype) for width in widths)

    value, _, for_effects = _pull_back(measure, name, eq, anchor, zeros)
    for_causes = on_host(partial(host_response, form), zeros, anchor.for_host, for_effects)
    _, gradient, _ = _pull_back(measure, name, eq, anchor, for_causes)
    return value, gradient


@program(static=("measure", "name"))
def _pull_back(
    measure: Measure, name: str, eq: Equilibrium, anchor: Anchor, for_causes: tuple
) -> tuple[Array, Array, tuple]:
    """The metric, and its gradients for the parameter and for the effects.

    `for_causes` is its gradient for the causes. That and the one for the effects are batches of
    one, as the host takes them.
    """
    point = Point.of_equilibrium(eq)
    evidence = Evidence(eq.gap, eq.gap_history, eq.iterations, eq.status)
    for_causes = tuple(each[0] for each in for_causes)

    def with_derivative_of(value: Array, other: Array) -> Array:
        return value + (other - lax.stop_gradient(other))

    def either_side_of_host(parameter: Array, effects: Effects) -> tuple[Array, Causes]:
        model = eq.model.replace(**{name: parameter})
        moved = jax.tree.map(with_derivative_of, point, image(point, model, anchor, effects))
        value = measure(changed(equilibrium_at(model, moved, anchor, evidence), model=model))
        return value, causes(point, model, anchor)

    no_effects = tuple(map(jnp.zeros_like, for_causes))
    (value, _), pull = jax.vjp(either_side_of_host, eq.model.parameter(name).value, no_effects)
    gradient, for_effects = pull((jnp.ones_like(value), for_causes))
    return value, gradient, tuple(each[None] for each in for_effects)
