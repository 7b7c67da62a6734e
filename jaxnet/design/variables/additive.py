"""Variables that add their values to one parameter of a model, at some of its places."""

import abc
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...errors import InputError, Message, some
from ...model.model import Model
from ...solvers.equilibrium import Equilibrium
from ...values import Numbers, Structure, changed, floats, host, is_traced, on_device
from .base import START_OF_ANOTHER_NETWORK, Block, Variable

_UNREASONABLE = 10  # times the cost of the mean trip: a higher price is beyond reason


class Target(NamedTuple):
    """A parameter of a model that variables add to."""

    name: str  # as `Model.replace` takes it
    axis: str  # what its last axis counts
    read: Callable[[Model], Array]
    write: Callable[[Model, Array], Model]  # it checks nothing, so is far quicker than `replace`
    step: Callable[["Addition", Equilibrium], np.ndarray]  # a natural step in each value
    payers: Callable[[Equilibrium], np.ndarray] | None = None  # at each place, if it is a price


@dataclass(frozen=True, eq=False)
class Entries(Structure):
    """Where a block's values go, as the entries of a sparse matrix.

    Entry `i` adds `factor[i]` times the value numbered `owner[i]` to the flattened target, at
    `place[i]`. If it has a cost, that is `unit_cost[i] * added ** cost_power[i]`.
    """

    place: np.ndarray
    owner: np.ndarray
    factor: np.ndarray
    unit_cost: np.ndarray | None = None
    cost_power: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Addition(Block):
    """An additive variable laid out on a model."""

    to: Target
    entries: Entries

    runs_users_code: ClassVar[bool] = False

    @property
    def target(self) -> str:
        return self.to.name

    @property
    def is_price(self) -> bool:
        """Whether travellers pay it, and so may avoid it."""
        return self.to.payers is not None

    def key(self) -> Hashable:
        return self.target, self.entries

    def total(self, by_entry: np.ndarray) -> np.ndarray:
        """For each value, the sum over its entries."""
        return np.bincount(self.entries.owner, by_entry, self.size)

    def mean(self, by_entry: np.ndarray) -> np.ndarray:
        """For each value, the mean over its entries."""
        return self.total(by_entry) / np.bincount(self.entries.owner)

    def apply(self, model: Model, values: Array | np.ndarray) -> Model:
        entries = self.entries
        present = self.to.read(model)
        xp = arrays_for(present, model.investment, values)
        added = (entries.factor * xp.asarray(values)[entries.owner]).astype(present.dtype)
        by_place = sum_at(entries.place, added, present.size).reshape(present.shape)
        total = xp.asarray(present) + by_place
        model = self.to.write(model, total if is_traced(total) else on_device(total))
        if entries.unit_cost is None or entries.cost_power is None:
            return model
        cost = entries.unit_cost * _power_of_positive(xp, added, entries.cost_power)
        investment = xp.asarray(model.investment) + xp.sum(cost)
        return changed(model, investment=jnp.asarray(investment.astype(present.dtype)))

    def scale(self, base: Equilibrium) -> np.ndarray:
        return self.to.step(self, base)

    def beyond_reason(self, base: Equilibrium) -> np.ndarray:
        if not self.is_price:
            return super().beyond_reason(base)
        dearest_trip = host(base.mean_cost)[host(base.trips) > 0].max(initial=0)
        price = max(_UNREASONABLE * mean_trip_cost(base), dearest_trip)
        return price / np.maximum(self.mean(np.abs(self.entries.factor)), 1e-100)

    def nearest(self, model: Model, wanted: Model) -> np.ndarray:
        """By least squares, and then within the bounds."""
        before, after = host(self.to.read(model)), host(self.to.read(wanted))
        if after.shape != before.shape:
            raise InputError(START_OF_ANOTHER_NETWORK)
        added = difference(after, before).ravel()[self.entries.place]
        weight = self.total(self.entries.factor**2)
        values = self.total(self.entries.factor * added) / np.where(weight > 0, weight, 1)
        return np.clip(values, self.lower.ravel(), self.upper.ravel())

    def payers(self, eq: Equilibrium) -> np.ndarray:
        """For each value of a price, how many travellers meet it."""
        assert self.to.payers is not None
        return self.total(self.to.payers(eq).ravel()[self.entries.place])

    def labels(self, model: Model, which: np.ndarray) -> list[str]:
        """The ids of the links, pairs or classes that the values numbered `which` add to."""
        places = self.entries.place[np.isin(self.entries.owner, which)]
        along_axis = np.unique(places % self.to.read(model).shape[-1])
        return [str(label) for label in model.od.label(self.to.axis, along_axis)]


class Additive(Variable):
    """Base of the variables that add to a parameter of the model."""

    @abc.abstractmethod
    def block(self, model: Model) -> Addition: ...

    def bounds(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        block = self.block(model)
        return block.lower, block.upper

    def apply(self, model: Model, values: Array) -> Model:
        return self.block(model).apply(model, jnp.ravel(values))


class Coverage(NamedTuple):
    """The links, pairs or classes that a variable covers. It reads the variable's arguments."""

    model: Model
    to: Target
    chosen: np.ndarray  # their positions
    n_all: int  # how many the model has
    columns: Mapping[str, np.ndarray]

    def read(self, given: Numbers, name: str) -> np.ndarray:
        """A number for each one chosen: from one number, a column, or a number for each."""
        value = host(floats(given, name, columns=self.columns))
        covers_all = value.shape == (self.n_all,) and value.shape != self.chosen.shape
        if isinstance(given, str) or covers_all:
            value = value[self.chosen]
        value = host(floats(value, name, self.chosen.shape))
        blank = np.isnan(value)
        self.refuse(blank, "blank_argument", f"{name} is blank", "Fill it in, or leave them out.")
        return value

    def refuse(self, bad: np.ndarray, code: str, problem: str, remedy: str) -> None:
        """Raise an error that names the chosen places that are `bad`, if there are any."""
        if bad.any():
            axis = self.to.axis
            names = self.model.od.label(axis, self.chosen[bad])
            words = f"{problem} for {axis} {some(names)}. {remedy}"
            raise InputError(Message(code, words, **{axis: names}))

    def block(
        self,
        variable: Variable,
        least: Numbers,
        most: Numbers,
        shared: bool,
        per: Numbers | None = None,
    ) -> Addition:
        """A block with one value for each place, or with one value that they all share."""
        n_places, name = len(self.chosen), self.to.name
        if n_places == 0:
            words = f"A {name} variable covers no {self.to.axis}. Give it some."
            raise InputError(Message("variable_covers_nothing", words, name=name))
        lower, upper = self.read(least, "min"), self.read(most, "max")
        owner = np.arange(n_places)
        if shared:
            lower, upper = lower.max(keepdims=True), upper.min(keepdims=True)
            owner = np.zeros(n_places, int)
        crossed = (lower > upper)[owner]
        problem = f"The {name} variable's min is above its max"
        self.refuse(crossed, "min_above_max", problem, "Swap them.")
        factor = np.ones(n_places) if per is None else self.read(per, "per")
        return Addition(variable, lower, upper, self.to, Entries(self.chosen, owner, factor))


def mean_trip_cost(base: Equilibrium) -> float:
    """What the mean trip costs in money, or 1 if that is nothing."""
    trips = host(base.model.trips)
    paid = np.sum(trips * np.abs(host(base.mean_cost)))
    return float(paid / max(trips.sum(), 1e-300)) or 1.0


def arrays_for(*arrays: object) -> ModuleType:
    """`jax.numpy` if any of them is traced, and otherwise NumPy, which has nothing to compile."""
    return jnp if is_traced(arrays) else np


def sum_at(place: np.ndarray, values: Array | np.ndarray, size: int) -> Array | np.ndarray:
    """The sum of the values at each of `size` places."""
    if is_traced(values):
        return jnp.zeros(size, values.dtype).at[place].add(values)
    return np.bincount(place, np.asarray(values), size).astype(values.dtype)


def difference(after: np.ndarray, before: np.ndarray) -> np.ndarray:
    """`after - before`, which is zero where both are infinite."""
    return np.subtract(after, before, out=np.zeros_like(after), where=after != before)


def _power_of_positive(xp: ModuleType, added: Array, power: np.ndarray) -> Array:
    """`added ** power`, and nothing where `added` is negative. Its slope at zero is finite."""
    positive = added > 0
    raised = xp.where(positive, added, 1) ** power
    at_zero = xp.where(added == 0, added * (power <= 1), 0)  # of value 0, and slope 1 or 0
    return xp.where(positive, raised, at_zero)
