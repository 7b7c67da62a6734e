"""A lower bound on the objective: the first best, with capacity that can be bought in fractions.

Where a link's time depends on volume over capacity alone, the first best's cost is convex in the
capacities. So each solve gives a *cut*, a plane that lies under that cost everywhere, and putting a
price on the budget turns a cut into a bound. Elsewhere the cost is only known never to rise as
capacity is added (LeBlanc, 1975), so such amounts are taken at their largest.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from ...analysis.welfare import total_travel_time
from ...solvers.equilibrium import Equilibrium
from ..effort import effort_for
from ..problem import Problem, collection_cost, objective_weights
from ..variables.additive import Addition
from ..variables.base import Block
from ..variables.projects import Projects
from ..variables.toll_rules import Box
from .first_best import FirstBest, Optimum
from .purchases import Purchases

_TRANSFERS = ("toll", "transit_tax", "rebate")  # which the first best already chooses
_TRACE = 1e-3  # of its capacity, which an unbuilt link keeps so that it has a worth
_MOST_PRICES = 200  # of the budget, tried for each bound
_BISECTIONS = 24  # of the budget's price, in its logarithm
_WORTH_ELASTICITY = 2.5  # a step assumes that a link's worth falls with this power of its capacity
_ROUGH_STEPS, _ROUGH_TOL = 4, 1e-4
_TINY = 1e-300


class Cut(NamedTuple):
    """The objective, less what it counts of investment, is at least `level - worth @ z`."""

    level: float
    worth: np.ndarray
    optimum: Optimum  # at which it touches


class Step(NamedTuple):
    """One solve on the way to the relaxation's least value."""

    bound: float
    value: float  # of the relaxation at the point solved, which no bound can exceed
    z: np.ndarray  # the next point
    project_cut: np.ndarray  # a bound for each selection: `[0] - [1:] @ selection`


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Its objective is `offset + weight * (the first best's cost) + money_weight * (spending)`."""

    first_best: FirstBest
    purchases: Purchases
    offset: float
    weight: float
    money_weight: float
    budget: float
    tol: float

    @classmethod
    def of(cls, problem: Problem, base: Equilibrium) -> Self | None:
        """`None` if no bound is known for this objective or these variables."""
        weights = objective_weights(problem)
        money_weight = weights.pop("investment", 0.0)
        relative_weight = weights.pop("relative_travel_time", 0.0)
        if relative_weight:
            per_unit_of_time = relative_weight / float(total_travel_time(base))
            weights["total_travel_time"] = weights.get("total_travel_time", 0) + per_unit_of_time
        if len(weights) != 1 or money_weight < 0 or not all(map(_is_known, problem.space.blocks)):
            return None
        ((name, weight),) = weights.items()
        wants_welfare = name == "social_welfare" and weight < 0
        wants_time = name == "total_travel_time" and weight > 0 and not base.model.demand.elastic
        if not (wants_welfare or wants_time):
            return None

        offset = money_weight * float(problem.base_model.investment)
        if wants_welfare:
            offset += abs(weight) * _least_scheme_cost(problem)
        first_best = FirstBest(base.model, welfare=wants_welfare)
        budget = max(problem.catalogue.budget, 0.0)
        purchases = Purchases.of(problem, first_best).costing_at_most(budget)
        tol = effort_for(problem).first_best_tol
        return cls(first_best, purchases, offset, abs(weight), money_weight, budget, tol)

    @property
    def box(self) -> Box:
        return Box(np.zeros(len(self.purchases)), self.purchases.upper)

    @property
    def start(self) -> np.ndarray:
        return np.minimum(self.purchases.upper, 1 + self.purchases.present) / 2

    @property
    def has_priced_capacity(self) -> bool:
        """Whether any capacity that gives cuts has a cost."""
        return bool((self.purchases.convex & (self.purchases.cost > 0)).any())

    def spending_at_most(self, money: float) -> Self:
        return replace(self, purchases=self.purchases.costing_at_most(money))

    def with_everything(self) -> tuple[float, Optimum] | None:
        """The bound, and the first best, with all the capacity allowed and none of it paid for."""
        cut = self.cut(self.purchases.upper, floor=-np.inf)
        return None if cut is None else (cut.level - cut.worth @ self.purchases.upper, cut.optimum)

    def floor(self) -> float | None:
        """That bound alone."""
        found = self.with_everything()
        return None if found is None else found[0]

    def cut(self, z: np.ndarray, floor: float, tol: float | None = None) -> Cut | None:
        """From the first best at `z`, if it is found. `floor` is its least value at any `z`."""
        purchases, convex = self.purchases, self.purchases.convex
        opens_links = purchases.total(purchases.new) > 0
        is_left_out = ~convex & purchases.is_project & (z <= 0)
        z = np.where(convex, np.maximum(z, _TRACE * opens_links), ~is_left_out * purchases.upper)
        optimum = self.first_best.at(*purchases.links_after(z), tol or self.tol)
        if optimum is None:
            return None
        worth = purchases.total(purchases.added * optimum.worth[purchases.link])
        worth = np.where(convex, self.weight * worth, 0)
        level = self.offset + self.weight * optimum.cost + worth @ z
        # Building a project that was left out may gain all that is possible.
        return Cut(level, np.where(is_left_out, max(level - floor, 0), worth), optimum)

    def steps(self, z: np.ndarray, box: Box, floor: float, tol: float) -> Iterator[Step]:
        """Bounds within a box, from points ever nearer to the relaxation's least."""
        z, is_one_point = np.clip(z, *box), np.array_equal(*box)
        while True:
            cut = self.cut(z, floor, tol)
            if cut is None:
                return
            bound, price = self._bound(cut, z, box)
            spent = self.purchases.spent(z)
            value = cut.level - cut.worth @ z + self.money_weight * spent
            if spent > self.budget * (1 + 1e-9):
                value = np.inf
            if not is_one_point:
                z = self._next_point(cut, z, box)
            yield Step(bound, float(value), z, self._project_cut(cut, price))
            if is_one_point:
                return

    def roughly_least(self, floor: float) -> np.ndarray:
        """Where a few steps lead: shares to rank the projects by, and a start for further steps."""
        z = self.start
        for step in islice(self.steps(z, self.box, floor, _ROUGH_TOL), _ROUGH_STEPS):
            z = step.z
        return z

    def _bound(self, cut: Cut, z: np.ndarray, box: Box) -> tuple[float, float]:
        """The best bound that a cut made at `z` gives within a box, and the budget's price in it.

        Every price gives a true bound. Those tried are the ones at which an amount just pays.
        """
        has_cost, prices = self.purchases.cost > 0, np.zeros(1)
        if self.budget < np.inf and has_cost.any():
            returns = np.sort(self._return_on_money(cut.worth, z)[has_cost])
            returns = returns[:: 1 + len(returns) // _MOST_PRICES]
            prices = np.append(np.maximum(returns - self.money_weight, 0), 0)
        bounds = self._least_net_costs(cut, prices, box).sum(axis=1) - self._budget_worth(prices)
        return cut.level + float(bounds.max()), float(prices[bounds.argmax()])

    def _project_cut(self, cut: Cut, price: float) -> np.ndarray:
        """A cut in the projects alone, which holds whatever else is bought."""
        is_project = self.purchases.is_project
        if is_project.all():  # branching keeps to the budget itself
            price = 0.0
        prices = np.array([price])
        of_the_rest = self._least_net_costs(cut, prices, self.box)[0, ~is_project].sum()
        level = cut.level + of_the_rest - self._budget_worth(prices)[0]
        net_worth = cut.worth - (price + self.money_weight) * self.purchases.cost
        return np.append(level, net_worth[is_project])

    def _next_point(self, cut: Cut, z: np.ndarray, box: Box) -> np.ndarray:
        """A step to where each amount is worth its cost, at the price that spends the budget."""
        purchases, present = self.purchases, self.purchases.present
        z = np.maximum(z, 0.02 * np.minimum(purchases.upper, 1 + present))  # steps multiply it
        returns = self._return_on_money(np.maximum(cut.worth, _TINY), z)
        elasticity = _WORTH_ELASTICITY * z / (z + present) + np.maximum(purchases.power - 1, 0)

        def bought_at(price: float) -> np.ndarray:
            excess_return = np.log(returns) - np.log(max(price + self.money_weight, _TINY))
            growth = np.exp(np.clip(excess_return / (elasticity + 1e-9), -30, 3))
            return np.clip(z * growth, *box)

        if purchases.spent(bought_at(0.0)) <= self.budget:
            return bought_at(0.0)
        too_low, enough = 0.0, 1e3 * float(returns[purchases.cost > 0].max(initial=0))
        for _ in range(_BISECTIONS):
            price = np.sqrt(max(too_low, 1e-15 * enough) * enough)
            if purchases.spent(bought_at(price)) > self.budget:
                too_low = price
            else:
                enough = price
        return bought_at(enough)

    def _least_net_costs(self, cut: Cut, prices: np.ndarray, box: Box) -> np.ndarray:
        """Price by amount: the least, within the box, of what it costs less what it is worth."""
        cost = np.outer(prices + self.money_weight, self.purchases.cost)
        power = self.purchases.power
        with np.errstate(all="ignore"):
            stationary = (cut.worth / (cost * power)) ** (1 / np.where(power > 1, power - 1, 1))
        points = box.lower, box.upper, np.clip(np.nan_to_num(stationary), *box)
        return np.min([cost * z**power - cut.worth * z for z in points], axis=0)

    def _return_on_money(self, worth: np.ndarray, z: np.ndarray) -> np.ndarray:
        return worth / np.maximum(self.purchases.unit_cost(z), _TINY)

    def _budget_worth(self, prices: np.ndarray) -> np.ndarray:
        return prices * (self.budget if self.budget < np.inf else 0)


def _is_known(block: Block) -> bool:
    """Whether the variable only moves money, or only adds capacity at a cost that is no gain."""
    if isinstance(block, Projects) or block.target in _TRANSFERS:
        return True
    if not isinstance(block, Addition) or block.entries.unit_cost is None:
        return False
    return bool((block.entries.factor >= 0).all() and (block.entries.unit_cost >= 0).all())


def _least_scheme_cost(problem: Problem) -> float:
    cheapest_use = np.full(problem.space.size, problem.toll_cost < 0)
    return float(problem.base_model.scheme_cost) + float(collection_cost(problem, cheapest_use))
