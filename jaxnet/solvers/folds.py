"""Finding a transit line that is at a fold, where its stable and unstable equilibria meet.

At a fold the Jacobian is singular, and the derivative does not exist. The test is to push riders
onto every line that has a fixed cost, and see how many more the equilibrium then draws to each.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Int, PyTree

from ..demand.base import ByPair
from ..demand.transit import Riders, lines_of
from ..errors import Message
from ..model.model import Model
from ..network.pairs import ODPairs
from .gmres import gmres

NO_FOLD = -1

_RTOL = 1e-3  # of the linear solve: only the sign and the order of size matter
_MAX_PRODUCTS = 200
_LEAST_PUSH = 1e-3  # of the largest push: a line's gain is measured against at least this
# A solve to `tol` stops about `√tol` short of a fold, where one more rider draws about `1 / √tol`
# others. A gain of this share of that marks a fold.
_SHARE_OF_GAIN = 0.03
_FINEST_TOL = 1e-11  # below which rounding, and not the tolerance, sets the distance from the fold
_LEAST_GAIN = 100  # so that a loose solve does not take an ordinary line for a fold


def drawn_riders(
    model: Model,
    root: PyTree,
    residual: Callable[[PyTree], PyTree],
    riders_in: Callable[[PyTree], ByPair],
) -> ByPair:
    """The riders that a push on every line, in proportion to its own, draws to each.

    Args:
        root: The unknowns at which `residual` is zero, in the solver's own form.
        riders_in: Picks the riders out of that form.
    """
    riders = riders_in(root)
    if not riders.size:
        return riders
    scale = Riders(lines_of(model.demand)).scale(model, riders)
    push = eqx.tree_at(riders_in, jax.tree.map(jnp.zeros_like, root), _push(model, riders))
    diagonal = eqx.tree_at(riders_in, jax.tree.map(jnp.ones_like, root), scale)
    _, jacobian = jax.linearize(residual, root)
    return riders_in(gmres(jacobian, push, _RTOL, _MAX_PRODUCTS, diagonal).value)


def folding_pair(model: Model, riders: ByPair, drawn: ByPair, tol: ArrayLike) -> Int[Array, ""]:
    """The pair whose line is at a fold, as nearly as `tol` can tell, or `NO_FOLD`."""
    if not drawn.size:
        return jnp.int32(NO_FOLD)
    push = _push(model, riders)
    gain = jnp.abs(drawn) / jnp.maximum(push, _LEAST_PUSH * jnp.max(push) + 1e-30)
    gain_at_fold = _SHARE_OF_GAIN / jnp.sqrt(jnp.maximum(tol, _FINEST_TOL))
    folds = jnp.max(gain) > jnp.maximum(gain_at_fold, _LEAST_GAIN)
    return jnp.where(folds, jnp.argmax(jnp.abs(drawn)), NO_FOLD).astype(jnp.int32)


def fold_message(od: ODPairs, pair: int) -> Message:
    (label,) = od.label("pairs", [pair])
    words = (
        f"The transit line of pair {label} is at a fold, where its stable and unstable equilibria "
        "meet, so the derivative does not exist. Lower its tax or fixed cost a little."
    )
    return Message("line_at_fold", words, pair=label)


def _push(model: Model, riders: ByPair) -> ByPair:
    """Only a line with a fixed cost can fold."""
    return jnp.where(lines_of(model.demand).fixed_cost > 0, riders, 0)
