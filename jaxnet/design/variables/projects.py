"""Projects: new links or added capacity, built whole or not at all."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...errors import InputError, Message, nearest, some
from ...model.model import Model
from ...network.ids import Links, as_ids
from ...network.links import no_link_column
from ...values import Numbers, Structure, changed, host
from .additive import Coverage, arrays_for, difference, sum_at
from .base import START_OF_ANOTHER_NETWORK, Block, Variable
from .kinds import CAPACITY

Names = str | Sequence[str] | Mapping[str, str | Sequence[str]]


@dataclass(frozen=True, eq=False)
class Project(Variable):
    """New links or added capacity, built whole or not at all. Its value is 1 if it is built.

    What is built counts in the metric `investment`, so a budget is a `Constraint` on that.

    Args:
        name: As results and other projects refer to it.
        links: Ids, a mask, or `{column: value}`. With `by`, all links by default.
        cost: A number for the whole project, or a column to sum over its links.
        capacity: What it adds to each link: one number, one for each link, or a column's name.
            With none, and where the column is blank, the link is closed until it is built.
        by: A column of the links, in place of `name`: there is a project for each of its values.
            Links where it is blank belong to none.
        needs: The names of the projects that must be built if this one is. With `by`, these hold
            for each of its projects, unless given as `{project: names}`.
        excludes: As `needs`, those that cannot be built with it.
    """

    name: str | None = None
    links: Links | None = None
    cost: float | str = 0.0
    _: KW_ONLY
    capacity: Numbers | None = None
    by: str | None = None
    needs: Names = ()
    excludes: Names = ()

    def __post_init__(self) -> None:
        if (self.name is None) == (self.by is None):
            words = (
                "A project takes either a name and its links, or `by`: a column of the links with "
                "a project for each value. Give one of the two."
            )
            raise InputError(Message("project_name_or_by", words))
        if self.by is None and self.links is None:
            words = f"Project '{self.name}' has no links. Give those that it builds."
            raise InputError(Message("project_has_no_links", words, project=self.name))

    @property
    def discrete(self) -> bool:
        return True

    def bounds(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        block = self.block(model)
        return block.lower, block.upper

    def apply(self, model: Model, values: Array) -> Model:
        return self.block(model).apply(model, jnp.ravel(values))

    def block(self, model: Model) -> "Projects":
        try:
            names, works = self._laid_out(model)
        except InputError as error:
            whose = f"Project '{self.name}'" if self.by is None else f"The projects by '{self.by}'"
            raise InputError(error.message.at(whose)) from None
        return Projects(
            self,
            lower=np.zeros(len(names)),
            upper=np.ones(len(names)),
            names=names,
            works=works,
            needs=_by_project(self.needs, names),
            excludes=_by_project(self.excludes, names),
        )

    def _laid_out(self, model: Model) -> tuple[tuple[str, ...], "Works"]:
        network = model.network
        links = network.select("all" if self.links is None else self.links)
        if self.by is None:
            labels = [str(self.name)] * len(links)
        else:
            labels = _labels(network.columns, self.by, links)
            links = links[[label != "" for label in labels]]
            labels = [label for label in labels if label != ""]
        if not len(links):
            words = "No link is chosen. Give it some."
            raise InputError(Message("no_link_chosen", words))
        names = tuple(dict.fromkeys(labels))
        number_of = {name: number for number, name in enumerate(names)}
        owner = np.array([number_of[label] for label in labels])
        places = Coverage(model, CAPACITY, links, network.n_links, network.columns)
        cost = self._costs(places, owner, names)
        new, added = self._capacities(places)
        return names, Works(links, owner, new, added, cost)

    def _costs(self, places: Coverage, owner: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
        """What each project costs."""
        if isinstance(self.cost, str):
            cost = np.bincount(owner, places.read(self.cost, "cost"))
        elif np.ndim(self.cost) == 0:
            cost = np.full(len(names), float(self.cost))
        else:
            words = "cost is a list. Give one number, or a column to sum over the links."
            raise InputError(Message("project_cost_is_list", words))
        bad = np.flatnonzero(~((cost >= 0) & (cost < np.inf)))
        if len(bad):
            which = [names[project] for project in bad]
            words = f"The cost of {some(which)} is {cost[bad[0]]:g}. Make it zero or more."
            raise InputError(Message("bad_project_cost", words, projects=which))
        return cost

    def _capacities(self, places: Coverage) -> tuple[np.ndarray, np.ndarray]:
        """For each link, whether it is new, and if not the capacity that is added to it."""
        links = places.chosen
        added = np.zeros(len(links))
        if self.capacity is None:
            return np.ones(len(links), bool), added
        new = np.zeros(len(links), bool)
        if isinstance(self.capacity, str):
            new = np.array(_labels(places.columns, self.capacity, links)) == ""
        added[~new] = places._replace(chosen=links[~new]).read(self.capacity, "capacity")
        places.refuse(
            ~((added >= 0) & (added < np.inf)),
            "bad_project_capacity",
            "capacity is negative or inf",
            "Give what is added, or no capacity for a new link.",
        )
        return new, added


@dataclass(frozen=True, eq=False)
class Works(Structure):
    """What projects do to links.

    Project `owner[i]` opens `link[i]` if that is `new[i]`, and otherwise adds `added[i]` to its
    capacity.
    """

    link: np.ndarray
    owner: np.ndarray
    new: np.ndarray
    added: np.ndarray
    cost: np.ndarray  # by project


@dataclass(frozen=True, eq=False)
class Projects(Block):
    """Projects laid out on a model.

    A value between 0 and 1 builds that share of the capacity for that share of the cost. No result
    has such a value, but it gives the search a gradient by which to rank the projects.
    """

    names: tuple[str, ...]
    works: Works
    needs: tuple[tuple[str, ...], ...]  # by project
    excludes: tuple[tuple[str, ...], ...]

    runs_users_code: ClassVar[bool] = False

    def key(self) -> Hashable:
        return self.name, self.works

    def apply(self, model: Model, values: Array | np.ndarray) -> Model:
        works, n_links = self.works, model.network.n_links
        xp = arrays_for(model.network.capacity, model.closed, model.investment, values)
        values = xp.asarray(values)
        opened = sum_at(works.link, values[works.owner] * works.new, n_links)
        widened = sum_at(works.link, values[works.owner] * works.added, n_links)

        capacity = xp.asarray(model.network.capacity)
        share = xp.where((opened > 0) & (opened <= 1), opened, 1)
        finite = xp.where(capacity < np.inf, capacity, 0)  # a share of infinity has no gradient
        capacity = capacity + finite * (share - 1) + widened
        closed = xp.where(opened > 0, 0, xp.asarray(model.closed))
        investment = xp.asarray(model.investment) + works.cost @ values

        def stored(array: Array) -> Array:
            return jnp.asarray(array.astype(model.trips.dtype))

        # Not `replace`, whose checks take longer than a solve.
        network = changed(model.network, capacity=stored(capacity))
        return changed(model, network=network, closed=stored(closed), investment=stored(investment))

    def nearest(self, model: Model, wanted: Model) -> np.ndarray:
        """A project is built if `wanted` has all its new links open, and all its capacity."""
        if wanted.network.n_links != model.network.n_links:
            raise InputError(START_OF_ANOTHER_NETWORK)
        works = self.works
        is_open = host(wanted.closed) == 0
        unexplained = difference(host(wanted.network.capacity), host(model.network.capacity))
        values = np.zeros(self.size)
        # Where projects widen the same link, the largest that fits explains it best.
        for project in np.argsort(-np.bincount(works.owner, works.added), kind="stable"):
            own = works.owner == project
            link, added = works.link[own], works.added[own]
            is_widened = unexplained[link] >= added * (1 - 1e-6)
            if np.where(works.new[own], is_open[link], is_widened).all():
                values[project] = 1
                unexplained[link] -= added
        return values


def _labels(columns: Mapping[str, np.ndarray], name: str, links: np.ndarray) -> list[str]:
    """A column's values as text, which is empty where they are blank."""
    if name not in columns:
        raise InputError(no_link_column(name, columns))

    def label(value: object) -> str:
        blank = value is None or value != value  # the second is true of NaN
        return "" if blank else str(as_ids([value])[0]).strip()

    return [label(value) for value in np.asarray(columns[name])[links].tolist()]


def _by_project(given: Names, names: tuple[str, ...]) -> tuple[tuple[str, ...], ...]:
    """`needs` or `excludes`, as a tuple of names for each project."""

    def listed(others: str | Sequence[str]) -> tuple[str, ...]:
        return tuple(map(str, np.atleast_1d(np.array(others, object))))

    if not isinstance(given, Mapping):
        return (listed(given),) * len(names)
    by_name = {str(name): others for name, others in given.items()}
    for name in sorted(by_name):
        if name not in names:
            words = f"There is no project '{name}' to give a rule. {nearest(name, names)}"
            raise InputError(Message("rule_for_unknown_project", words, project=name))
    return tuple(listed(by_name.get(name, ())) for name in names)
