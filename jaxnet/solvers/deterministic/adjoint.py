"""One gradient of a plain deterministic equilibrium, with no host callback.

`jax.grad` calls the host from inside its program, and JAX keeps no such program on disk, so a
command would compile it on every run. Here the chain rule is cut at the host's linear map. One
program pulls the metric back to that map's effects, the host applies the map, which is its own
transpose, and the same program pulls the result back to the parameter.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ...compiling.programs import program
from ...values import changed
from ..equilibrium import Equilibrium
from .callback import on_host
from .derivative import Anchor, causes, image, respond
from .host.instance import Elasticity
from .pose import form_of
from .routes import anchor_of, point_of
from .solve import equilibrium_at

Measure = Callable[[Equilibrium], Array]


def value_and_gradient(measure: Measure, eq: Equilibrium, name: str) -> tuple[Array, Array]:
    """`measure` and its gradient for the parameter `name`, where `is_plain` holds of the model."""
    form, anchor, (n_classes, n_pairs) = form_of(eq.model), anchor_of(eq), eq.trips.shape
    widths = form.od.layout.graph.n_arcs, n_pairs, n_pairs * (form.elasticity == Elasticity.HOME)
    zeros = tuple(np.zeros((1, n_classes, width), eq.trips.dtype) for width in widths)
    value, _, by_effect = _pull_back(measure, name, eq, anchor, zeros)
    held = anchor.instance, anchor.key, anchor.slope
    by_cause = on_host(partial(respond, form), zeros, held, by_effect)
    return value, _pull_back(measure, name, eq, anchor, by_cause)[1]


@program(0, 1)
def _pull_back(
    measure: Measure, name: str, eq: Equilibrium, anchor: Anchor, by_cause: tuple
) -> tuple[Array, Array, tuple]:
    """The metric, and its gradients for the parameter and for the effects, in a batch of one."""
    point, by_cause = point_of(eq), tuple(each[0] for each in by_cause)

    def cut(x: Array, effects: tuple) -> tuple[Array, tuple]:
        model = eq.model.replace(**{name: x})
        found = image(point, model, anchor, effects)
        moved = jax.tree.map(lambda z, to: z + (to - lax.stop_gradient(to)), point, found)
        evidence = eq.gap, eq.gap_history, eq.iterations, eq.converged
        value = measure(changed(equilibrium_at(model, moved, anchor, evidence), model=model))
        return value, causes(point, model, anchor)

    present = eq.model.parameter(name).value
    (value, _), pull = jax.vjp(cut, present, tuple(map(jnp.zeros_like, by_cause)))
    gradient, by_effect = pull((jnp.ones_like(value), by_cause))
    return value, gradient, tuple(each[None] for each in by_effect)
