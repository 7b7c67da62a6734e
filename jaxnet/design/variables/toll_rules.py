"""What the `max_links` and `step` of a problem's tolls allow."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...errors import InputError, Message, some
from ...model.model import Model
from .kinds import Toll, Tolls
from .projects import Projects
from .space import DesignSpace

NO_SITE = -1
_ROUNDING = 1e-9  # of a step


class Box(NamedTuple):
    """The least and the most of each value."""

    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class TollRules:
    """A *site* is a link on which a toll with `max_links` may be charged.

    A site has one value, or one for each class. A set of sites is a boolean for each site.

    Attributes:
        lower: By value, raised to a multiple of its step. At a site not in use the value is 0.
        upper: By value, lowered to a multiple of its step.
        step: By value; 0 where it has none.
        site: By value; `NO_SITE` where it has none.
        is_project: By value.
        toll_of: By site, which of the tolls with `max_links` it belongs to.
        max_links: By such toll.
    """

    lower: np.ndarray
    upper: np.ndarray
    step: np.ndarray
    site: np.ndarray
    is_project: np.ndarray
    toll_of: np.ndarray
    max_links: np.ndarray

    @classmethod
    def of(cls, space: DesignSpace, model: Model) -> Self:
        _check_kinds(space)
        is_project = np.zeros(space.size, bool)
        for _, positions in space.positions(Projects):
            is_project[positions] = True

        lower, upper = space.lower.copy(), space.upper.copy()
        step = np.zeros(space.size)
        site = np.full(space.size, NO_SITE)
        toll_of: list[int] = []
        max_links: list[int] = []
        for block, positions in space.positions(Tolls):
            if block.step is not None:
                step[positions] = block.step
                lower[positions], upper[positions] = _bounds_in_steps(block, block.step, model)
            if block.max_links is not None:
                n_links = block.lower.shape[-1]
                site[positions] = len(toll_of) + np.arange(block.size) % n_links
                toll_of.extend([len(max_links)] * n_links)
                max_links.append(block.max_links)
        return cls(
            lower, upper, step, site, is_project, np.array(toll_of, int), np.array(max_links, int)
        )

    @property
    def n_sites(self) -> int:
        return len(self.toll_of)

    @property
    def at_site(self) -> np.ndarray:
        """By value, whether it belongs to a site."""
        return self.site != NO_SITE

    @property
    def has_steps(self) -> bool:
        return bool(self.step.any())

    @property
    def has_other_choices(self) -> bool:
        """Whether there is anything to choose beside the projects."""
        can_vary = (self.lower < self.upper) | self.at_site
        return bool((can_vary & ~self.is_project).any())

    def sum_by_site(self, by_value: np.ndarray) -> np.ndarray:
        at_site = self.at_site
        return np.bincount(self.site[at_site], by_value[at_site], self.n_sites)

    def usable_values(self, sites: np.ndarray) -> np.ndarray:
        """By value, whether it may differ from zero when these sites are in use."""
        usable = np.ones(len(self.site), bool)
        usable[self.at_site] = sites[self.site[self.at_site]]
        return usable

    def sites_in(self, x: np.ndarray) -> np.ndarray:
        """The sites at which a design charges."""
        return self.sum_by_site(x != 0) > 0

    def sites_key(self, x: np.ndarray) -> bytes:
        """The same, in a form that can be kept in a set."""
        return np.flatnonzero(self.sites_in(x)).astype(np.int32).tobytes()

    def count(self, sites: np.ndarray) -> np.ndarray:
        """How many of these sites belong to each toll."""
        return np.bincount(self.toll_of[sites], minlength=len(self.max_links))

    def too_many(self, sites: np.ndarray) -> bool:
        return bool((self.count(sites) > self.max_links).any())

    def best_sites(self, score: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Of each toll, its count of the sites with the highest scores, if those are above zero."""
        order = np.lexsort((-score, self.toll_of))
        first_of_toll = np.searchsorted(self.toll_of, self.toll_of[order])
        rank = np.empty(self.n_sites, int)
        rank[order] = np.arange(self.n_sites) - first_of_toll
        return (rank < counts[self.toll_of]) & (score > 0)

    def promise(self, x: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """By site, about what a change would gain, from the objective's slope by scaled value."""
        can_go_downhill = np.where(slope < 0, self.upper > x, self.lower < x)
        return self.sum_by_site(np.where(can_go_downhill, slope**2, 0))

    def box(self, x: np.ndarray, sites: np.ndarray) -> Box:
        """The bounds when these sites are in use, and the projects stay as they are in `x`."""
        usable = self.usable_values(sites)
        lower = np.where(self.is_project, x, np.where(usable, self.lower, 0))
        upper = np.where(self.is_project, x, np.where(usable, self.upper, 0))
        return Box(lower, upper)

    def rounded(self, x: np.ndarray) -> np.ndarray:
        """Each value that has a step, at the nearest multiple of it."""
        step = self._step_or_one
        return np.where(self.step > 0, _multiple(np.round(x / step), step), x)

    def nearest(self, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The nearest values that are allowed."""
        sites = self.best_sites(self.sum_by_site((x / scale) ** 2), self.max_links)
        return np.clip(self.rounded(x), *self.box(x, sites))

    def all_allowed(self, x: np.ndarray, limit: int) -> list[np.ndarray] | None:
        """Every allowed design with the projects of `x`, or `None` if there are over `limit`."""
        varies = ~self.is_project & (self.lower < self.upper)
        endless = (self.step == 0) | np.isinf(self.upper - self.lower)
        if (varies & endless).any():
            return None
        sets = self._all_sets(limit)
        if sets is None:
            return None
        designs = []
        for sites in sets:
            lower, upper = self.box(x, sites)
            n_levels = [int(steps) + 1 for steps in np.round((upper - lower) / self._step_or_one)]
            if math.prod(n_levels) > 4 * limit:  # too many, even without those that skip a site
                return None
            for steps in itertools.product(*map(range, n_levels)):
                design = self.rounded(lower + self.step * steps)
                if np.array_equal(self.sites_in(design), sites):  # or a smaller set has it
                    designs.append(design)
            if len(designs) > limit:
                return None
        return designs

    def _all_sets(self, limit: int) -> list[np.ndarray] | None:
        """Every allowed set of sites, or `None` if there are over `limit`."""
        choices_by_toll = []
        for toll, max_links in enumerate(self.max_links):
            own = np.flatnonzero(self.toll_of == toll)
            sizes = range(min(max_links, len(own)) + 1)
            subsets = (subset for size in sizes for subset in itertools.combinations(own, size))
            choices_by_toll.append(list(itertools.islice(subsets, limit + 1)))
        if math.prod(map(len, choices_by_toll)) > limit:
            return None
        return [
            np.isin(np.arange(self.n_sites), list(itertools.chain(*choices)))
            for choices in itertools.product(*choices_by_toll)
        ]

    @property
    def _step_or_one(self) -> np.ndarray:
        return np.where(self.step > 0, self.step, 1)


def _check_kinds(space: DesignSpace) -> None:
    for block in space.blocks:
        variable = block.variable
        if variable.discrete and not isinstance(block, Projects | Tolls):
            words = (
                f"{block.name} is discrete, but only projects and tolls can be searched so. Make "
                "it continuous, or build it from Project and Toll."
            )
            raise InputError(Message("cannot_be_discrete", words, name=block.name))
        if isinstance(variable, Toll) and variable.shared and variable.max_links is not None:
            words = (
                "A shared toll has one price on all its links, so max_links has nothing to "
                "choose. Leave out one of the two."
            )
            raise InputError(Message("shared_toll_with_max_links", words))


def _multiple(count: np.ndarray, step: np.ndarray | float) -> np.ndarray:
    """Three steps of 0.3 give 0.9, as a price list would have it, and not 0.8999999999999999."""
    twelve_digits = 10.0 ** (11 - np.floor(np.log10(step)))
    return np.round(count * step * twelve_digits) / twelve_digits + 0.0  # which turns -0 into 0


def _bounds_in_steps(block: Tolls, step: float, model: Model) -> Box:
    fewest = np.ceil(block.lower.ravel() / step - _ROUNDING)
    most = np.floor(block.upper.ravel() / step + _ROUNDING)
    impossible = np.flatnonzero(fewest > most)
    if len(impossible):
        links = block.labels(model, impossible)
        words = (
            f"No multiple of the step {step:g} lies between min and max of the toll on links "
            f"{some(links)}. Widen them, or make step smaller."
        )
        raise InputError(Message("no_step_within_bounds", words, step=step, links=links))
    return Box(_multiple(fewest, step), _multiple(most, step))
