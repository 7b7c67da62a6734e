"""What is asked of a model: how some values change it, and what is measured at its equilibrium."""

import abc
from collections.abc import Hashable

from jaxtyping import PyTree

from ..model.model import Model
from ..solvers.equilibrium import Equilibrium


class Query(abc.ABC):
    """A function from values to outputs, by way of an equilibrium. Both are pytrees of floats.

    JAX traces `apply` and `measure`, and queries that are equal share the compiled programs. So
    two queries must be equal only if they would be traced alike. Nobody can tell that of a user's
    function, which may read anything. A query that runs one is therefore equal only to those of
    the same call by the user, and the next call traces the function again.
    """

    @abc.abstractmethod
    def apply(self, model: Model, values: PyTree) -> Model:
        """The model under these values."""

    @abc.abstractmethod
    def measure(self, eq: Equilibrium, base: Equilibrium | None) -> PyTree:
        """The outputs at an equilibrium. `base` is the evaluator's base case, if it has one."""

    @property
    @abc.abstractmethod
    def key(self) -> Hashable:
        """Everything that the traces of `apply` and `measure` depend on."""

    @property
    def runs_users_code(self) -> bool:
        return False

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Query) and type(other) is type(self) and other.key == self.key
