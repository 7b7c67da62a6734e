"""A quadratic model of the objective in the tolls of a shortlist of sites.

It knows which tolls do the same job and which work together, so it can rank sets of sites, each
with its own best prices, without a solve. The slope is the objective's own. The curvature is that
of welfare, `-J + Jᵀ (f'' - t') J`, with `J` the response of flows to tolls and `f` a link's total
time; it is scaled to fit what the present tolls gain.
"""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from ...model.costs import external_cost
from ...model.model import Model
from ...route_choice.base import ByClassLink
from ...solvers.equilibrium import Equilibrium
from ...solvers.solve import solve
from ...values import changed, host
from ..candidate import Candidate
from ..evaluator import DesignEvaluator
from ..problem import Problem, objective_weights
from ..variables.toll_rules import Box, TollRules
from .prices import HASTY_TOL, slopes

_SHORTLIST = 128  # values, unless those in use are more than half of that
_DAMPING = 0.01  # of the mean curvature, which keeps steps short where flows do not respond
_REACH = 1.3  # times the largest scaled toll, beyond which the model is not trusted
_TRIALS = 24  # sets that are drawn for each ranking
_PAYS_FOR_COLLECTION = ("social_welfare", "weighted_welfare", "net_revenue")
_TINY = 1e-100


@dataclass(frozen=True, eq=False)
class TollQuadratic:
    """The objective changes by `gradient @ d + d @ curvature @ d / 2` when the shortlisted values
    of `x` change by `d` natural steps.

    Attributes:
        positions: Of the shortlisted values in `x`. The arrays below are by those values.
        box: In natural steps.
        site_cost: What one more site adds to the objective, through `toll_cost`.
    """

    rules: TollRules
    x: np.ndarray
    positions: np.ndarray
    scale: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray
    box: Box
    site_cost: float

    @classmethod
    def around(cls, evaluator: DesignEvaluator, design: Candidate, untolled: float) -> Self | None:
        """`None` if nothing responds. `untolled` is the objective with no site in use."""
        problem, rules, x = evaluator.problem, evaluator.problem.toll_rules, design.x
        gradient = slopes(evaluator, x, objective_only=True)
        positions, max_size = _shortlist(rules, x, gradient)
        scale, gradient = evaluator.setup.scale[positions], gradient[positions]

        tolls = np.zeros((max_size, *problem.model.toll.shape), problem.model.toll.dtype)
        tolls[: len(scale)] = problem.space.unit_tolls(problem.model, positions)
        tolls[: len(scale)] *= scale[:, None, None]
        tol = max(evaluator.setup.gap(), HASTY_TOL)
        start = evaluator.setup.solver.warm_start(evaluator.setup.base, evaluator.latest)
        curvature = host(_welfare_curvature(*problem.apply(x).detached(), start, tol, tolls))
        curvature = (curvature + curvature.T)[: len(scale), : len(scale)] / 2

        # With no tolls, the model must give the objective that was found with none.
        y, site_cost = x[positions] / scale, _site_cost(problem)
        gain = untolled - design.objective + site_cost * rules.sites_in(x).sum()
        wanted, bend = gain + gradient @ y, y @ curvature @ y / 2
        if not (np.isfinite(curvature).all() and bend > 0 and wanted > 0):
            return None
        curvature = curvature * wanted / bend
        curvature = curvature + _DAMPING * np.diag(curvature).mean() * np.eye(len(y))

        lower, upper = rules.lower[positions] / scale, rules.upper[positions] / scale
        reach = _REACH * np.abs(y).max()
        box = Box(np.clip(-reach, lower, upper), np.clip(reach, lower, upper))
        return cls(rules, x, positions, scale, gradient, curvature, box, site_cost)

    def minimum(
        self, sites: np.ndarray, x: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The best design on some sites, and the change in the objective from `x` to it.

        `gradient` is the one at `x`. A value that would pass a bound is held there.
        """
        present = self._scaled(x)
        right_side = self.curvature @ present - gradient
        y, is_free = np.zeros(len(present)), self._is_at(sites)
        while is_free.any():
            rows = self.curvature[is_free]
            from_held = rows[:, ~is_free] @ y[~is_free]
            y[is_free] = np.linalg.solve(rows[:, is_free], right_side[is_free] - from_held)
            is_beyond = is_free & ((y < self.box.lower) | (y > self.box.upper))
            if not is_beyond.any():
                break
            y[is_beyond] = np.clip(y, *self.box)[is_beyond]
            is_free = is_free & ~is_beyond
        best, step = x.copy(), y - present
        best[self.positions] = y * self.scale
        return best, float(gradient @ step + step @ self.curvature @ step / 2)

    def ranked_exchanges(self, rng: np.random.Generator) -> list[np.ndarray]:
        """Designs with a few sites exchanged, the most promising first."""
        rules, used = self.rules, self.rules.sites_in(self.x)
        importance = self._sum_by_site(np.diag(self.curvature) * self._scaled(self.x) ** 2)
        by_sites = {}
        for _ in range(_TRIALS):
            n_dropped = rng.integers(0, np.maximum(rules.max_links // 3, 2) + 1)
            dropped = weak_sites(rules, used, importance, n_dropped, rng)
            sites = self._refilled(used & ~dropped, dropped, rng)
            x, change = self.minimum(sites, self.x, self.gradient)
            by_sites[rules.sites_key(x)] = change + self.site_cost * rules.sites_in(x).sum(), x
        return [x for _, x in sorted(by_sites.values(), key=lambda pair: pair[0])]

    def _refilled(
        self, sites: np.ndarray, barred: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Sites added one at a time while there is room and a gain, as in stepwise regression."""
        rules = self.rules
        noise = rng.lognormal(0, rng.choice([0, 0.5]), len(sites))  # so that the trials differ
        while True:
            has_room = (rules.count(sites) < rules.max_links)[rules.toll_of]
            can_join = has_room & ~sites & ~barred
            if not can_join.any():
                return sites
            gain = np.where(can_join, noise * self._gain_of_each_site(sites), 0)
            if gain.max() <= 0:
                return sites
            sites = sites | (np.arange(len(sites)) == gain.argmax())

    def _gain_of_each_site(self, sites: np.ndarray) -> np.ndarray:
        """If it alone joined these sites, and their tolls were set anew."""
        x, _ = self.minimum(sites, self.x, self.gradient)
        slope = self.gradient + self.curvature @ (self._scaled(x) - self._scaled(self.x))
        is_in = self._is_at(sites)
        rows = self.curvature[is_in]
        taken_up = (rows * np.linalg.solve(rows[:, is_in], rows)).sum(axis=0)  # by those tolls
        curvature = np.diag(self.curvature) - taken_up
        step = np.where(is_in, 0, np.clip(-slope / np.maximum(curvature, _TINY), *self.box))
        return self._sum_by_site(-slope * step - curvature * step**2 / 2) - self.site_cost

    def _scaled(self, x: np.ndarray) -> np.ndarray:
        return x[self.positions] / self.scale

    def _is_at(self, sites: np.ndarray) -> np.ndarray:
        return sites[self.rules.site[self.positions]]

    def _sum_by_site(self, by_value: np.ndarray) -> np.ndarray:
        return np.bincount(self.rules.site[self.positions], by_value, self.rules.n_sites)


def weak_sites(
    rules: TollRules,
    used: np.ndarray,
    importance: np.ndarray,
    counts: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Of each toll, its count of the `used` sites, drawn so that the least important are likely."""
    weakness = used * rng.lognormal(0, 2, len(used)) / (importance + _TINY)
    return rules.best_sites(weakness, counts)


def _shortlist(rules: TollRules, x: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, int]:
    """The values of the sites in use and of the most promising others, and a limit on their number.

    The limit is the same at every design, so that one compiled program serves them all.
    """
    values_per_site = int(rules.sum_by_site(np.ones(len(x))).max())
    most_in_use = values_per_site * int(rules.max_links.sum())
    max_size = min(max(_SHORTLIST, 2 * most_in_use), int(rules.at_site.sum()))
    promise = np.where(rules.sites_in(x), np.inf, rules.promise(x, gradient))
    sites = np.argsort(-promise, kind="stable")[: max_size // values_per_site]
    return np.flatnonzero(np.isin(rules.site, sites)), max_size


def _site_cost(problem: Problem) -> float:
    weights = objective_weights(problem)
    return -problem.toll_cost * sum(weights.get(name, 0.0) for name in _PAYS_FOR_COLLECTION)


@jax.jit
def _welfare_curvature(
    model: Model, tables: PyTree, start: Equilibrium, tol: float, tolls: jax.Array
) -> jax.Array:
    """For each pair of `tolls`, which are value by class by link."""
    model = model.attached(tables)

    def flow_and_external_cost(toll: ByClassLink) -> tuple[ByClassLink, ByClassLink]:
        flow = solve(changed(model, toll=toll), tol, start, throw=False).class_flow
        return flow, external_cost(model, flow)

    _, response = jax.linearize(flow_and_external_cost, model.toll)
    flow_change, external_change = jax.vmap(response)(tolls)
    return jnp.einsum("imk,jmk->ij", flow_change, external_change - tolls)
