"""The search methods by name, and the choice that `"auto"` makes."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ...errors import InputError, Message, nearest
from ..termination import NO_DERIVATIVE, Termination
from .annealing import Annealing
from .base import SearchMethod
from .bounded import adam, jaxopt_lbfgsb, scipy_lbfgsb, with_optax
from .lagrangian import AugmentedLagrangian
from .mixed_integer import MixedInteger
from .scaled import Evaluator
from .sqp import SLSQP

if TYPE_CHECKING:
    import optax

Method: TypeAlias = "str | SearchMethod | optax.GradientTransformation"

# Up to these sizes, SLSQP's dense algebra takes less time than the solves that it saves.
_MOST_DENSE_UNKNOWNS = 150
_MOST_DENSE_TERMS = 5000


class Auto(SearchMethod):
    """SLSQP for few unknowns with constraints or kinks, and otherwise L-BFGS-B."""

    restarts = True

    def search(self, evaluator: Evaluator, start: np.ndarray) -> Termination:
        terms = evaluator.at(start)
        if terms is None:
            return NO_DERIVATIVE
        has_constraints_or_kinks = terms.size > 1
        n_unknowns = len(start) + len(terms.deviations)
        is_dense = n_unknowns <= _MOST_DENSE_UNKNOWNS and terms.size <= _MOST_DENSE_TERMS
        jacobian_solves = min(terms.size, len(start))
        is_cheap = jacobian_solves <= evaluator.setup.effort.max_jacobian_solves
        if has_constraints_or_kinks and is_dense and is_cheap:
            return SLSQP().search(evaluator, start)
        return AugmentedLagrangian(scipy_lbfgsb).search(evaluator, start)


METHODS: dict[str, Callable[[], SearchMethod]] = {
    "auto": Auto,
    "lbfgsb": lambda: AugmentedLagrangian(scipy_lbfgsb),
    "jaxopt": lambda: AugmentedLagrangian(jaxopt_lbfgsb),
    "slsqp": SLSQP,
    "augmented_lagrangian": lambda: AugmentedLagrangian(scipy_lbfgsb),
    "adam": lambda: AugmentedLagrangian(adam),
    "annealing": Annealing,
    "milp": MixedInteger,
}


def method_of(method: Method) -> SearchMethod:
    """From a name, a `SearchMethod` or an optax optimiser."""
    if isinstance(method, SearchMethod):
        return method
    if isinstance(method, str):
        if method not in METHODS:
            words = f"There is no method '{method}'. {nearest(method, METHODS)}"
            raise InputError(Message("unknown_method", words, name=method))
        return METHODS[method]()
    if hasattr(method, "init") and hasattr(method, "update"):
        return AugmentedLagrangian(with_optax(method), restarts=False)
    words = (
        f"method is {method!r}. Give a name, an instance of a subclass of jaxnet.SearchMethod, or "
        "an optax optimiser, such as optax.adam(0.1)."
    )
    raise InputError(Message("not_a_method", words))
