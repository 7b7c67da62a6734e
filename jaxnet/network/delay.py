"""Volume-delay functions: the time to cross a link at a given volume."""

import abc
from collections.abc import Callable, Iterable, Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..errors import InputError, Message, some
from ..parameters import Parameter, Part, parameter
from ..rules import Rule, finite, not_negative, positive
from ..values import Numbers, changed, floats, floats_or_column

ByLink = Float[Array, " links"]


class Delay(Part):
    """Base of delay functions. Declare the parameters as fields, and write `__call__`.

    A link's time depends on its own volume alone, and never falls with it. Each parameter may be
    given as one number, one for each link, or the name of a column; `__call__` sees it by link.
    """

    AXES: ClassVar[str] = "links"

    @abc.abstractmethod
    def __call__(self, volume: ByLink, free_flow_time: ByLink, capacity: ByLink) -> ByLink:
        """The time to cross each link."""

    def bind(self, n_links: int, columns: Mapping[str, np.ndarray]) -> Self:
        """The same function with each parameter given for each link."""
        return self.shaped({"links": n_links}, columns)

    def check(self, free_flow_time: ByLink, capacity: ByLink, link_ids: np.ndarray) -> None:
        """Raise an `InputError` if the function breaks its contract below half of capacity."""
        name, size = type(self).__name__, jnp.where(jnp.isfinite(capacity), capacity, 1)
        times = np.array([self(x * size, free_flow_time, capacity) for x in (0, 0.25, 0.5)])
        if times.shape[1:] != capacity.shape:
            words = f"{name} gave shape {times.shape[1:]}. Give a time for each link."
            raise InputError(Message("delay_shape", words, name=name, shape=times.shape[1:]))
        for fault, bad in [
            ("is not finite when they are empty", ~np.isfinite(times[0])),
            (
                "falls as their volume rises",
                (np.diff(times, axis=0) < -1e-9 * times[0]).any(axis=0),
            ),
        ]:
            if bad.any():
                links = link_ids[bad].tolist()
                words = f"On links {some(links)}, {name} gives a time that {fault}."
                raise InputError(Message("delay_breaks_contract", words, name=name, links=links))

    def capacity_rule(self, capacity: ByLink) -> Rule:
        return Rule("capacity", (capacity,), lambda c: c > 0, "a number above zero", "links")


class BPR(Delay):
    """`free_flow_time × (1 + b × (volume / capacity) ** power)`."""

    b: ByLink = parameter("links", not_negative)
    power: ByLink = parameter("links", not_negative)

    def __init__(self, b: Numbers = 0.15, power: Numbers = 4.0) -> None:
        self.b = floats_or_column(b, "b")
        self.power = floats_or_column(power, "power")

    def __call__(self, volume: ByLink, free_flow_time: ByLink, capacity: ByLink) -> ByLink:
        ratio = volume / jnp.where(capacity > 0, capacity, 1)
        # Derivatives of `ratio ** power` are NaN at zero, so an empty link takes the series there.
        loaded = ratio > jnp.finfo(ratio.dtype).tiny ** 0.3
        series = (self.power == 0) + ratio * ((self.power == 1) + ratio * (self.power == 2))
        term = jnp.where(loaded, jnp.where(loaded, ratio, 1) ** self.power, series)
        return free_flow_time * (1 + self.b * term)

    def rules(self) -> list[Rule]:
        # Some networks give a capacity of 1 and hide the real one in a tiny `b`.
        tiny, wanted = (
            np.finfo(self.b.dtype).tiny,
            "larger along with capacity, or use 64-bit floats",
        )
        held = Rule("b", (self.b,), lambda b: ~((b > 0) & (b < tiny)), wanted, "links")
        return [*super().rules(), held]

    def capacity_rule(self, capacity: ByLink) -> Rule:
        return Rule(
            "capacity",
            (capacity, self.b, self.power),
            lambda c, b, power: (c > 0) | ((c == 0) & ((b == 0) | (power == 0))),
            "a number above zero, or set b to 0 where a link never congests",
            "links",
        )


class Conical(Delay):
    """Spiess's (1990) function: twice the free-flow time at capacity, with slope `alpha` there."""

    alpha: ByLink

    def __init__(self, alpha: Numbers = 4.0) -> None:
        self.alpha = floats_or_column(alpha, "alpha")

    def __call__(self, volume: ByLink, free_flow_time: ByLink, capacity: ByLink) -> ByLink:
        beta = (2 * self.alpha - 1) / (2 * self.alpha - 2)
        spare = self.alpha * (1 - volume / capacity)
        return free_flow_time * (2 + jnp.sqrt(spare**2 + beta**2) - spare - beta)

    def rules(self) -> list[Rule]:
        return [Rule("alpha", (self.alpha,), lambda a: (a > 1) & (a < np.inf), "over 1", "links")]


class Akcelik(Delay):
    """Akçelik's (1991) function: `t₀ + period/4 × (x - 1 + √((x - 1)² + 8 j x / capacity))`.

    `x` is volume over capacity. `period` is the time over which volume and capacity are counted,
    in the unit of `free_flow_time`: 60 for minutes and vehicles per hour.
    """

    j: ByLink = parameter("links", positive)
    period: ByLink = parameter("links", not_negative)

    def __init__(self, j: Numbers = 0.4, period: Numbers = 60.0) -> None:
        self.j = floats_or_column(j, "j")
        self.period = floats_or_column(period, "period")

    def __call__(self, volume: ByLink, free_flow_time: ByLink, capacity: ByLink) -> ByLink:
        ratio = volume / capacity
        root = jnp.sqrt((ratio - 1) ** 2 + 8 * self.j * ratio / capacity)
        return free_flow_time + self.period / 4 * (ratio - 1 + root)


class Polynomial(Delay):
    """`free_flow_time + c₁ x + c₂ x² + …`, with `x` volume over capacity.

    Unlike `BPR`, it lets a link of zero free-flow time congest.
    """

    coefficients: tuple[ByLink, ...]

    def __init__(self, coefficients: Iterable[Numbers]) -> None:
        self.coefficients = tuple(floats_or_column(c, "coefficients") for c in coefficients)

    def __call__(self, volume: ByLink, free_flow_time: ByLink, capacity: ByLink) -> ByLink:
        delay = jnp.zeros_like(volume)
        for coefficient in reversed(self.coefficients):
            delay = (delay + coefficient) * volume / capacity
        return free_flow_time + delay

    def bind(self, n_links: int, columns: Mapping[str, np.ndarray]) -> Self:
        bound = tuple(floats(c, "coefficients", (n_links,), columns) for c in self.coefficients)
        return changed(self, coefficients=bound)

    def own_parameters(self) -> list[Parameter]:
        return []

    def rules(self) -> list[Rule]:
        return [not_negative("a coefficient", c, "links") for c in self.coefficients]


class CustomDelay(Delay):
    """Your own `function(volume, free_flow_time, capacity, **parameters)`, in `jax.numpy`.

    It is called for one link at a time, so pass whatever differs by link, and whatever you
    differentiate with respect to, as a parameter.
    """

    function: Callable[..., Array] = eqx.field(static=True)
    parameters: dict[str, ByLink]

    def __init__(self, function: Callable[..., Array], **parameters: Numbers) -> None:
        self.function = function
        self.parameters = {name: floats_or_column(v, name) for name, v in parameters.items()}

    def __call__(self, volume: ByLink, free_flow_time: ByLink, capacity: ByLink) -> ByLink:
        return jax.vmap(self.function)(volume, free_flow_time, capacity, **self.parameters)

    def bind(self, n_links: int, columns: Mapping[str, np.ndarray]) -> Self:
        bound = {name: floats(v, name, (n_links,), columns) for name, v in self.parameters.items()}
        return changed(self, parameters=bound)

    def own_parameters(self) -> list[Parameter]:
        return []

    def rules(self) -> list[Rule]:
        return [finite(name, value, "links") for name, value in self.parameters.items()]
