"""All the projects of a problem, and which of them can be built together."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...errors import InputError, Message, nearest, some
from .projects import Projects, Works
from .space import DesignSpace

_ROUNDING = 1e-12  # of a sum of costs


@dataclass(frozen=True, eq=False)
class Catalogue:
    """A *selection* is a boolean for each project. Several may be stacked in rows.

    Attributes:
        positions: Of the projects in the row of values.
        needs: Project by project. A row marks the project itself and all that it needs, however
            indirectly.
        excludes: Project by project. It is symmetric, and includes what follows from `needs`.
        budget: The most that the variables may cost, which may be infinite.
    """

    positions: np.ndarray
    names: tuple[str, ...]
    works: Works
    needs: np.ndarray
    excludes: np.ndarray
    budget: float

    @classmethod
    def of(cls, space: DesignSpace, budget: float) -> Self:
        blocks: list[Projects] = []
        positions: list[int] = []
        for block, own in space.positions(Projects):
            blocks.append(block)
            positions.extend(own)
        names = tuple(name for block in blocks for name in block.names)
        repeated = [name for name, count in Counter(names).items() if count > 1]
        if repeated:
            words = f"Two projects are named {some(repeated)}. Give each its own name."
            raise InputError(Message("repeated_project", words, names=repeated))

        needs = _table(names, [row for block in blocks for row in block.needs], "needs")
        needs = _transitive_closure(needs)
        stated = _table(names, [row for block in blocks for row in block.excludes], "excludes")
        _refuse_contradictions(names, needs, stated)
        excludes = needs @ (stated | stated.T) @ needs.T
        return cls(np.array(positions, int), names, _all_works(blocks), needs, excludes, budget)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def cost(self) -> np.ndarray:
        return self.works.cost

    def built_in(self, x: np.ndarray) -> np.ndarray:
        """The selection that a design builds."""
        return x[self.positions] > 0

    def with_selection(self, x: np.ndarray, selection: np.ndarray) -> np.ndarray:
        """The design `x` with other projects, or with shares of them."""
        x = x.copy()
        x[self.positions] = selection
        return x

    def affordable(self, selection: np.ndarray) -> np.ndarray:
        return selection @ self.cost <= self.budget + _ROUNDING * abs(self.budget)

    def allows(self, selection: np.ndarray) -> np.ndarray:
        """Whether it keeps to the budget, the needs and the exclusions."""
        has_rules = self.excludes.any() or self.needs.sum() > len(self)
        if not has_rules:  # which saves much time on long lists of selections
            return self.affordable(selection)
        lacking = (selection @ self.needs) & ~selection
        clashing = (selection @ self.excludes) & selection
        return self.affordable(selection) & ~(lacking | clashing).any(axis=-1)

    def dropped(self, selection: np.ndarray, project: int) -> np.ndarray:
        """The selection without a project, and without those that need it."""
        return selection & ~self.needs[:, project]

    def possible(self, built: np.ndarray, undecided: np.ndarray) -> np.ndarray:
        """Which of the `undecided` projects could still join those that are `built`."""
        joined = built[None] | self.needs  # a selection for each project
        rejected = ~(built | undecided)
        needs_none_rejected = ~(joined & rejected[None]).any(axis=1)
        return undecided & ~built & needs_none_rejected & self.allows(joined)

    def filled(self, order: np.ndarray, built: np.ndarray | None = None) -> np.ndarray:
        """The selection made by adding projects in this order, wherever that is allowed."""
        selection = np.zeros(len(self), bool) if built is None else built
        for project in order:
            larger = selection | self.needs[project]
            if self.allows(larger):
                selection = larger
        return selection

    def buys_nothing(self) -> Message | None:
        """A message if the budget is too small for any project."""
        if not len(self) or self.affordable(self.needs).any():
            return None
        costs = self.needs @ self.cost
        cheapest = int(np.argmin(costs))
        others = " with those that it needs" if self.needs[cheapest].sum() > 1 else ""
        return Message(
            "budget_buys_nothing",
            f"The budget of {self.budget:,.8g} buys no project: the cheapest, "
            f"'{self.names[cheapest]}', costs {costs[cheapest]:,.8g}{others}. "
            "Raise the max of investment, or check its unit.",
            budget=self.budget,
            project=self.names[cheapest],
            cost=float(costs[cheapest]),
        )


def _table(names: tuple[str, ...], lists: list[tuple[str, ...]], verb: str) -> np.ndarray:
    """Project by project: whether the first one's list names the second."""
    table = np.zeros((len(names), len(names)), bool)
    for row, name, others in zip(table, names, lists, strict=True):
        for other in others:
            if other not in names:
                words = (
                    f"Project '{name}' {verb} '{other}', and there is no such project. "
                    f"{nearest(other, names)}"
                )
                raise InputError(Message("unknown_project", words, project=name, other=other))
            row[names.index(other)] = True
    return table


def _transitive_closure(needs: np.ndarray) -> np.ndarray:
    needs = needs | np.eye(len(needs), dtype=bool)
    while True:
        further = needs @ needs
        if np.array_equal(further, needs):
            return needs
        needs = further


def _refuse_contradictions(names: tuple[str, ...], needs: np.ndarray, excludes: np.ndarray) -> None:
    for one, other in np.argwhere(excludes):
        if one == other:
            words = f"Project '{names[one]}' excludes itself. Take it out of `excludes`."
            raise InputError(Message("project_excludes_itself", words, project=names[one]))
        needing_both = np.flatnonzero(needs[:, one] & needs[:, other])
        if len(needing_both):
            project = needing_both[np.argmin(needs[needing_both].sum(axis=1))]  # the most direct
            needed = " and ".join(f"'{names[i]}'" for i in (one, other) if i != project)
            words = (
                f"Project '{names[project]}' can never be built: it needs {needed}, but "
                f"'{names[one]}' excludes '{names[other]}'. Take out the need or the exclusion."
            )
            raise InputError(Message("project_never_built", words, project=names[project]))


def _all_works(blocks: list[Projects]) -> Works:
    """The works of several blocks, with their projects numbered in one sequence."""
    works = Works(np.zeros(0, int), np.zeros(0, int), np.zeros(0, bool), np.zeros(0), np.zeros(0))
    for block in blocks:
        works = Works(
            link=np.append(works.link, block.works.link),
            owner=np.append(works.owner, block.works.owner + len(works.cost)),
            new=np.append(works.new, block.works.new),
            added=np.append(works.added, block.works.added),
            cost=np.append(works.cost, block.works.cost),
        )
    return works
