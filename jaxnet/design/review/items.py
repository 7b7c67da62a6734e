"""What each project and toll point of a design is worth."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import some
from ..evaluator import DesignEvaluator
from ..log import Log
from ..problem import Problem
from ..setup import Setup
from ..variables.kinds import Tolls

_MOST_POSTED = 30  # tolls with a step but no `max_links`, beyond which they are not listed


class Item(NamedTuple):
    """A project that a design builds, or a link that it tolls.

    Attributes:
        kind: "project" or "toll".
        name: The project's name, or the link's id.
        cost: The project's cost, or the problem's `toll_cost`.
        toll: The price there; of several classes, the largest in size. `None` for a project.
        loss: How much worse the objective is without it and the projects that need it, with the
            rest unchanged. NaN if that was not solved.
        feasible_without: Whether the constraints hold without it.
    """

    kind: str
    name: str
    cost: float
    toll: float | None
    loss: float
    feasible_without: bool


def items_of(setup: Setup, x: np.ndarray, objective: float, solve: bool) -> tuple[Item, ...]:
    """Each item's loss takes a solve, if it may `solve`. `objective` is as it is minimised."""
    evaluator = DesignEvaluator.of(setup, Log(budget=len(x)), seed=0)
    items = []
    for item, without in (*_projects(setup.problem, x), *_toll_points(setup.problem, x)):
        found = evaluator.evaluate(without) if solve else None
        if found is not None:
            item = item._replace(loss=found.objective - objective, feasible_without=found.feasible)
        items.append(item)
    return tuple(items)


def _projects(problem: Problem, x: np.ndarray) -> Iterator[tuple[Item, np.ndarray]]:
    """Each item, not yet solved, and the design without it."""
    catalogue = problem.catalogue
    built = catalogue.built_in(x)
    for project in np.flatnonzero(built).tolist():
        name, cost = catalogue.names[project], float(catalogue.cost[project])
        without = catalogue.with_selection(x, catalogue.dropped(built, project))
        yield Item("project", name, cost, None, np.nan, False), without


def _toll_points(problem: Problem, x: np.ndarray) -> Iterator[tuple[Item, np.ndarray]]:
    for block, positions in problem.space.positions(Tolls):
        by_link = positions.reshape(-1, block.lower.shape[-1]).T  # a column for each class
        by_link = by_link[(x[by_link] != 0).any(axis=1)]
        is_short_price_list = block.step is not None and len(by_link) <= _MOST_POSTED
        if block.max_links is None and not is_short_price_list:
            continue
        for own in by_link:
            links = block.labels(problem.base_model, own - positions[0])
            toll = float(max(x[own], key=abs))
            without = x.copy()
            without[own] = 0
            cost = problem.toll_cost * len(links)
            yield Item("toll", some(links), cost, toll, np.nan, False), without
