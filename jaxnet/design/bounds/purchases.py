"""The capacity that a design can buy, as amounts that may be fractions.

The amounts are always called `z`. They are the projects, from 0 to 1, and then the values of the
`Capacity` variables.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...values import host
from ..problem import Problem
from ..variables.additive import Addition
from .first_best import FirstBest

_BOUNDLESS = 1e9  # times the largest capacity, which stands for no limit


class _Part(NamedTuple):
    """The fields of `Purchases` that one variable, or all the projects, give."""

    link: np.ndarray
    owner: np.ndarray
    added: np.ndarray
    new: np.ndarray
    cost: np.ndarray
    power: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class Purchases:
    """Amount `j` costs `cost[j] * z[j] ** power[j]`, and is at most `upper[j]`.

    Entry `i` adds `added[i] * z[owner[i]]` to the capacity of `link[i]`. If the entry is `new`, it
    also opens that link.

    Attributes:
        convex: By amount: whether the first best's cost is known to be convex in it.
        capacity: By link, before anything is bought. It is zero on a new link of a convex amount,
            whose entry adds all of it.
        closed: By link, before anything is bought.
    """

    n_projects: int
    link: np.ndarray
    owner: np.ndarray
    added: np.ndarray
    new: np.ndarray
    cost: np.ndarray
    power: np.ndarray
    upper: np.ndarray
    convex: np.ndarray
    capacity: np.ndarray
    closed: np.ndarray

    @classmethod
    def of(cls, problem: Problem, first_best: FirstBest) -> Self:
        model, works = problem.base_model, problem.catalogue.works
        ones = np.ones(len(works.cost))
        parts = [_Part(works.link, works.owner, works.added, works.new, works.cost, ones, ones)]
        for block, _ in problem.space.positions(Addition):
            if block.target == "capacity":
                parts.append(_capacity_part(block, first=sum(len(part.cost) for part in parts)))
        link, owner, added, new, cost, power, upper = map(np.concatenate, zip(*parts, strict=True))

        capacity, closed = host(model.network.capacity), host(model.closed) != 0
        finite = np.where(capacity < np.inf, capacity, 0)
        # Opening a link is like widening it from nothing, unless other amounts widen it too, or
        # stochastic travellers value a further route in itself.
        has_several_entries = np.bincount(link, minlength=len(capacity)) > 1
        jumps_on_opening = closed & (has_several_entries | first_best.keeps_stochastic_choice)
        is_convex = (first_best.has_constant_returns() & ~jumps_on_opening)[link]
        is_convex &= new | ~closed[link]
        convex = np.bincount(owner, ~is_convex, len(cost)) == 0

        from_nothing = new & convex[owner]
        capacity = capacity.copy()
        capacity[link[from_nothing]] = 0
        return cls(
            n_projects=len(works.cost),
            link=link,
            owner=owner,
            added=np.where(from_nothing, finite[link], added),
            new=new,
            cost=cost,
            power=power,
            upper=np.minimum(upper, _BOUNDLESS * max(finite.max(), 1)),
            convex=convex,
            capacity=capacity,
            closed=closed,
        )

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def is_project(self) -> np.ndarray:
        return np.arange(len(self)) < self.n_projects

    @property
    def present(self) -> np.ndarray:
        """By amount: the capacity that its links already have, in units of that amount."""
        finite = np.where(self.capacity < np.inf, self.capacity, 0)
        return self.total(finite[self.link]) / np.maximum(self.total(self.added), 1e-300)

    def total(self, by_entry: np.ndarray) -> np.ndarray:
        """For each amount, the sum over its entries."""
        return np.bincount(self.owner, by_entry, len(self))

    def links_after(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each link's capacity, and whether it is closed, once `z` is bought."""
        closed = self.closed.copy()
        closed[self.link[self.new & (z[self.owner] > 0)]] = False
        added = np.bincount(self.link, self.added * z[self.owner], len(closed))
        return self.capacity + added, closed

    def spent(self, z: np.ndarray) -> float:
        return float(self.cost @ z**self.power)

    def unit_cost(self, z: np.ndarray) -> np.ndarray:
        """What one more unit costs. Where that falls as more is bought, the least average cost."""
        at = np.where(self.power > 1, z, np.maximum(self.upper, 1e-300))
        return self.cost * np.maximum(self.power, 1) * at ** (self.power - 1)

    def costing_at_most(self, money: float) -> Self:
        """Without the amounts of capacity that alone would cost more."""
        with np.errstate(all="ignore"):
            affordable = np.fmin(self.upper, (money / self.cost) ** (1 / self.power))
        return replace(self, upper=np.where(self.is_project, self.upper, affordable))


def _capacity_part(block: Addition, first: int) -> _Part:
    """A value whose links have costs of several powers is taken to be free."""
    entries = block.entries
    assert entries.unit_cost is not None and entries.cost_power is not None
    power = block.mean(entries.cost_power)
    has_one_power = block.total(np.abs(entries.cost_power - power[entries.owner]) > 1e-12) == 0
    cost = block.total(entries.unit_cost * entries.factor**entries.cost_power)
    return _Part(
        link=entries.place,
        owner=entries.owner + first,
        added=entries.factor,
        new=np.zeros(len(entries.place), bool),
        cost=np.where(has_one_power, cost, 0),
        power=power,
        upper=np.maximum(block.upper.ravel(), 0),
    )
