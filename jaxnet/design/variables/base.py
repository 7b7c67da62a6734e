"""The base class of design variables, and a variable laid out on one model."""

import abc
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from ...errors import InputError, Message
from ...model.model import Model
from ...solvers.equilibrium import Equilibrium
from ...values import is_traced

START_OF_ANOTHER_NETWORK = Message(
    "start_of_another_network", "start is a design of another network. Use one of this network."
)


class Variable(abc.ABC):
    """Base of everything that a design may change. Subclass it for a variable of your own.

    A subclass gives `bounds` and `apply`. Gradients, scaling, starts, constraints and adaptive
    route sets then follow. The base case is always the model as it was given.
    """

    @abc.abstractmethod
    def bounds(self, model: Model) -> tuple[ArrayLike, ArrayLike]:
        """The least and the most of each value. Their shape is that of the values."""

    @abc.abstractmethod
    def apply(self, model: Model, values: Array) -> Model:
        """The model under these values, made by `model.replace`.

        Both arguments may be traced, so use `jax.numpy`. The model holds the changes of the
        variables listed before this one: add to its numbers, and do not overwrite them.
        """

    def initial(self, model: Model) -> ArrayLike:
        """The values that change least, where a search begins: by default, those nearest zero."""
        return 0.0

    def scale(self, base: Equilibrium) -> ArrayLike | None:
        """A natural step in each value. By default it is a quarter of the value's range."""
        return None

    def values_in(self, designed: Model, model: Model) -> ArrayLike | None:
        """The values that turn `model` into `designed`, so that a search can start from a model."""
        return None

    def base_case(self, model: Model) -> Model:
        """The model with no design, if that differs from the one given, as with unbuilt links."""
        return model

    def check(self, variables: Sequence["Variable"]) -> None:
        """Raise an `InputError` if this variable cannot stand with all those of a problem."""
        return None

    @property
    def discrete(self) -> bool:
        """Whether only some of the values within the bounds are allowed."""
        return False

    def block(self, model: Model) -> "Block":
        """This variable laid out on a model, once it is seen to keep the contract above."""
        lower, upper = _checked_bounds(self, model)
        block = Block(self, lower, upper)
        _check_apply(block, model)
        return block


@dataclass(frozen=True, eq=False)
class Block:
    """A variable laid out on a model: its part of the row of all values.

    This class serves a user's own variable, by calling its methods and checking what they give.
    The built-in variables have subclasses. The bounds have the shape that users see, and all other
    arrays of values are flat.
    """

    variable: Variable
    lower: np.ndarray
    upper: np.ndarray

    runs_users_code: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return type(self.variable).__name__

    @property
    def size(self) -> int:
        return self.lower.size

    @property
    def target(self) -> str | None:
        """The one parameter that it adds to, as `Model.replace` names it, if it is so simple."""
        return None

    def key(self) -> Hashable:
        """Equal for blocks whose values mean the same, whatever their bounds."""
        return type(self.variable), self.lower.shape

    def apply(self, model: Model, values: Array | np.ndarray) -> Model:
        shaped = values.astype(model.trips.dtype).reshape(self.lower.shape)
        return self.variable.apply(model, jnp.asarray(shaped))

    def tolled(self, model: Model, in_use: Array | np.ndarray) -> Array | np.ndarray:
        """Which links cost a problem's `toll_cost`, given which values are `in_use`."""
        return np.zeros(model.network.n_links, bool)

    def initial(self, model: Model) -> np.ndarray:
        values = self._one_for_each_value(self.variable.initial(model), "initial")
        return np.clip(values, self.lower, self.upper).ravel()

    def scale(self, base: Equilibrium) -> np.ndarray:
        """A natural step in each value."""
        given = self.variable.scale(base)
        if given is None:
            span = (self.upper - self.lower).ravel()
            without_bounds = np.maximum(np.abs(self.initial(base.model)) / 4, 1)
            return np.where((span > 0) & (span < np.inf), span / 4, without_bounds)
        step = self._one_for_each_value(given, "scale")
        if not (step > 0).all():
            words = f"{self.name}.scale gave {step.min():g}. Give steps above zero."
            raise InputError(Message("scale_not_positive", words, name=self.name))
        return step.ravel()

    def beyond_reason(self, base: Equilibrium) -> np.ndarray:
        """The size past which a value with no bound is taken to be running away."""
        return np.full(self.size, np.inf)

    def nearest(self, model: Model, wanted: Model) -> np.ndarray | None:
        """The values that bring `model` closest to `wanted`, or `None` if they cannot be told."""
        values = self.variable.values_in(wanted, model)
        if values is None:
            return None
        return self._one_for_each_value(values, "values_in").ravel()

    def _one_for_each_value(self, given: ArrayLike, method: str) -> np.ndarray:
        try:
            values = np.broadcast_to(np.asarray(given, float), self.lower.shape)
        except (TypeError, ValueError):
            values = None
        if values is None or not np.isfinite(values).all():
            words = (
                f"{self.name}.{method} must give one finite number, or one for each value: shape "
                f"{self.lower.shape}, as its bounds have."
            )
            raise InputError(Message("variable_values_shape", words, name=self.name, method=method))
        return values


def _checked_bounds(variable: Variable, model: Model) -> tuple[np.ndarray, np.ndarray]:
    name = type(variable).__name__
    given = variable.bounds(model)
    try:
        lower, upper = np.broadcast_arrays(*(np.array(each, float) for each in given))
    except (TypeError, ValueError):
        words = (
            f"{name}.bounds must return (lower, upper): two numbers, or two arrays of one shape."
        )
        raise InputError(Message("variable_bounds_shape", words, name=name)) from None
    if not lower.size:
        words = f"{name}.bounds gave empty arrays. Give the variable at least one value."
        raise InputError(Message("variable_has_no_values", words, name=name))
    bad = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    if bad.any():
        low, high = float(lower[bad][0]), float(upper[bad][0])
        words = (
            f"{name}.bounds gave a lower bound of {low:g} and an upper one of "
            f"{high:g}. Return numbers, as (lower, upper)."
        )
        raise InputError(Message("bounds_crossed", words, name=name, lower=low, upper=high))
    return lower.copy(), upper.copy()


def _check_apply(block: Block, model: Model) -> None:
    """Trace a user's `apply` once, so that a fault is told now and not deep in a search."""
    name = f"{block.name}.apply"
    values = block.initial(model).astype(model.trips.dtype)

    def applied(model: Model, values: Array) -> Model:
        result = block.apply(model, values)
        if not isinstance(result, Model):
            words = f"{name} returned a {type(result).__name__}. Return model.replace(...)."
            raise InputError(Message("variable_returned_no_model", words, name=name))
        return result

    def check_dependence(values: Array) -> Array:
        if not is_traced(applied(model, values)):
            words = (
                f"The model from {name} does not depend on the values, so they have no gradient. "
                "A model is immutable: return what model.replace gives."
            )
            raise InputError(Message("variable_has_no_effect", words, name=name))
        return values

    try:
        shapes = jax.eval_shape(applied, model, values)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        words = (
            f"{name} cannot be traced by JAX. Use jax.numpy and jnp.where on the values and on the "
            f"model's numbers, in place of NumPy, float() and if. ({type(error).__name__})"
        )
        raise InputError(Message("variable_not_traceable", words, name=name)) from error
    if not eqx.tree_equal(shapes, jax.eval_shape(lambda model: model, model)):
        words = (
            f"{name} changed the model's links, pairs, routes or kind of behaviour. A variable may "
            "change only its numbers."
        )
        raise InputError(Message("variable_changed_structure", words, name=name))
    jax.jvp(check_dependence, (values,), (np.ones_like(values),))
