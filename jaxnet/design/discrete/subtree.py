"""One task of branch and bound: exploring the tree under a node, for a quota of solves.

It branches on a project until few are undecided. It then lists the selections that remain, and
strikes out those that the cuts from any part of the tree show to be no better than the best. A cut
is a row `[level, *worth]`: no design with a selection beats `level - worth @ selection`.
"""

import heapq
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..bounds.relaxation import Relaxation
from ..evaluator import DesignEvaluator
from ..methods.base import SearchMethod
from ..variables.toll_rules import Box
from .fitting import fit_quickly

MOST_LISTED = 14  # undecided projects, up to which their selections are listed
_RELAXATION_TOL = 1.5e-3  # a gap only weakens a cut, and such a solve takes a step or two
_RELAXATION_STEPS = 4  # at most, for each bound
_CUTS_AT_ONCE = 256  # after which the selections that they strike out are dropped
_WORTH_ROUNDING_UP = 0.2  # the share of a project from which it is tried whole


class Listing(NamedTuple):
    """The selections that remain under a node."""

    codes: np.ndarray  # each has a bit for each undecided project
    bounds: np.ndarray
    has_own_cut: np.ndarray
    n_cuts: int = 0  # how many of the search's cuts the bounds take account of


@dataclass(frozen=True, order=True)
class Node:
    """All the selections that have the projects `built`, and any of those `undecided`."""

    bound: float
    built: np.ndarray = field(compare=False)
    undecided: np.ndarray = field(compare=False)
    z: np.ndarray = field(compare=False)  # where its relaxation starts
    listing: Listing | None = field(default=None, compare=False)


class Known(NamedTuple):
    """What the whole search knew when the round began."""

    x: np.ndarray  # the best design, from whose other values each selection is fitted
    best: float  # its objective; infinite while none is feasible
    margin: float  # a bound that is this near to `best` need not be looked at yet
    floor: float | None  # the relaxation's; `None` if there is none
    cuts: np.ndarray  # the newest
    n_cuts: int  # that were ever made


class Explored(NamedTuple):
    nodes: list[Node]  # that are left
    cuts: list[np.ndarray]  # that are new
    unproved: float  # the least bound of the selections whose best design is not certain
    solves: int


def explore(
    evaluator: DesignEvaluator, method: SearchMethod, root: Node, known: Known, quota: int
) -> Explored:
    explorer, nodes = _Explorer(evaluator, method, known, quota), [root]
    while nodes and explorer.should_look_at(nodes[0].bound):
        node = heapq.heappop(nodes)
        for child in explorer.branch(node) if node.listing is None else explorer.sift(node):
            heapq.heappush(nodes, child)
    return Explored(nodes, explorer.cuts, explorer.unproved, explorer.solves)


def selections_of(codes: np.ndarray, n_projects: int) -> np.ndarray:
    """A row for each code, with a boolean for each of its bits."""
    return (codes[:, None] >> np.arange(n_projects)[None]) & 1 == 1


class _Explorer:
    """The state of one task. `branch` and `sift` each turn a node into those that replace it."""

    def __init__(
        self, evaluator: DesignEvaluator, method: SearchMethod, known: Known, quota: int
    ) -> None:
        self.evaluator, self.method, self.known, self.quota = evaluator, method, known, quota
        self.catalogue = evaluator.problem.catalogue
        self.relaxation = None
        if known.floor is not None:
            self.relaxation = Relaxation.of(evaluator.problem, evaluator.setup.base)
        self.best = known.best
        self.cuts: list[np.ndarray] = []
        self.unproved = np.inf

    @property
    def solves(self) -> int:
        return len(self.cuts) + len(self.evaluator.log.entries)

    def should_look_at(self, bound: float) -> bool:
        self.evaluator.log.check_stop()
        return bound < self.best - self.known.margin and self.solves < self.quota

    def branch(self, node: Node) -> list[Node]:
        catalogue, built = self.catalogue, node.built
        undecided = catalogue.possible(built, node.undecided)
        if undecided.sum() <= MOST_LISTED:
            return [self._listed(replace(node, undecided=undecided))]
        bound, z = self._relax(node.z, least=built, most=built | undecided)
        bound = max(bound, node.bound)
        if bound >= self.best:
            return []

        share = z[: len(catalogue)]
        order = np.argsort(-share, kind="stable")
        self._fit(catalogue.filled(order[(undecided & (share > _WORTH_ROUNDING_UP))[order]], built))
        # Branch where the most money is in doubt. The small terms break ties.
        in_doubt = (np.minimum(share, 1 - share) + 1e-3) * (catalogue.cost + 1e-9)
        project = int(np.argmax(np.where(undecided, in_doubt, -1)))
        return [
            Node(bound, built | catalogue.needs[project], undecided, z),
            Node(bound, built, catalogue.dropped(undecided, project), z),
        ]

    def sift(self, node: Node) -> list[Node]:
        """Take the listed selections in order of their bounds, for as long as the task goes on."""
        listing, known = node.listing, self.known
        assert listing is not None
        n_missed = min(known.n_cuts - listing.n_cuts, len(known.cuts))
        new_cuts = np.vstack([known.cuts[len(known.cuts) - n_missed :], *self.cuts])[::-1]
        selections = _selections_under(node, listing.codes).astype(float)
        while True:
            listing, selections = self._struck_out(listing, selections, new_cuts)
            if not len(selections):
                return []
            first = int(listing.bounds.argmin())
            bound, selection = float(listing.bounds[first]), selections[first] > 0
            if not self.should_look_at(bound):
                return [replace(node, bound=bound, listing=listing._replace(n_cuts=known.n_cuts))]

            n_cuts_before = len(self.cuts)
            if not listing.has_own_cut[first]:
                bound = max(bound, self._relax(node.z, selection, selection)[0])
            if bound < self.best - known.margin:
                if not self._fit(selection):
                    self.unproved = min(self.unproved, bound)
                bound = np.inf  # so that it is struck out
            listing.bounds[first], listing.has_own_cut[first] = bound, True
            new_cuts = np.vstack([new_cuts[:0], *self.cuts[n_cuts_before:]])

    def _listed(self, node: Node) -> Node:
        codes = np.arange(2 ** int(node.undecided.sum()), dtype=np.uint16)
        codes = codes[self.catalogue.allows(_selections_under(node, codes))]
        bounds = np.full(len(codes), node.bound)
        return replace(node, listing=Listing(codes, bounds, np.zeros(len(codes), bool)))

    def _struck_out(
        self, listing: Listing, selections: np.ndarray, cuts: np.ndarray
    ) -> tuple[Listing, np.ndarray]:
        """A new listing, with bounds raised by the cuts, of the selections that may still win."""
        codes, bounds, has_own_cut = listing.codes, listing.bounds, listing.has_own_cut.copy()
        for first in range(0, len(cuts) + 1, _CUTS_AT_ONCE):
            some = cuts[first : first + _CUTS_AT_ONCE]
            planes = some[None, :, 0] - selections @ some[:, 1:].T
            bounds = np.maximum(bounds, planes.max(axis=1, initial=-np.inf))
            may_win = bounds < self.best
            if not may_win.all():
                codes, bounds, has_own_cut = codes[may_win], bounds[may_win], has_own_cut[may_win]
                selections = selections[may_win]
        return Listing(codes, bounds, has_own_cut, listing.n_cuts), selections

    def _relax(
        self, z: np.ndarray, least: np.ndarray, most: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """A bound on the selections between two, and the relaxation's best amounts for them."""
        relaxation, floor, bound = self.relaxation, self.known.floor, -np.inf
        if relaxation is None or floor is None:
            return bound, z
        lower, upper = (side.copy() for side in relaxation.box)
        lower[: len(least)], upper[: len(most)] = least, most
        steps = relaxation.steps(z, Box(lower, upper), floor, _RELAXATION_TOL)
        for step in islice(steps, _RELAXATION_STEPS):
            bound, z = max(bound, step.bound), step.z
            self.cuts.append(step.project_cut)
            needed = self.best - self.known.margin
            if bound >= needed or step.value < needed:  # it is struck out, or never can be
                break
        return bound, z

    def _fit(self, selection: np.ndarray) -> bool:
        """Solve a selection, and return whether its best design is certain."""
        x = self.catalogue.with_selection(self.known.x, selection)
        fit = fit_quickly(self.evaluator, self.method, x)
        if fit.best is not None and fit.best.feasible:
            self.best = min(self.best, fit.best.objective)
        return fit.exhaustive


def _selections_under(node: Node, codes: np.ndarray) -> np.ndarray:
    selections = np.tile(node.built, (len(codes), 1))
    selections[:, node.undecided] = selections_of(codes, int(node.undecided.sum()))
    return selections
