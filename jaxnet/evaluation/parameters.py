"""The query whose values are some of a model's own parameters, by name."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

from jax.typing import ArrayLike
from jaxtyping import PyTree

from ..model.model import Model
from ..solvers.equilibrium import Equilibrium
from .query import Query


@dataclass(frozen=True, eq=False)
class ParameterQuery(Query):
    """Its values are keywords of `Model.replace`, and its outputs are `function(equilibrium)`.

    Equal functions share their compiled programs. So give a function of the user's only to a
    evaluator that has `jit=False`.
    """

    function: Callable[[Equilibrium], PyTree]

    @property
    def key(self) -> Hashable:
        return self.function

    def apply(self, model: Model, values: Mapping[str, ArrayLike]) -> Model:
        return model.replace(**values)

    def measure(self, eq: Equilibrium, base: Equilibrium | None) -> PyTree:
        return self.function(eq)
