"""Tolls, capacity, transit taxes and rebates. Each adds to the value that the model has."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral, Real

import numpy as np
from jaxtyping import Array

from ...demand.transit import Transit, lines_of
from ...errors import InputError, Message, bad_value, nearest
from ...model.model import Model
from ...network.ids import Ids, Links
from ...values import Numbers, changed, host
from .additive import Addition, Additive, Coverage, Entries, Target, sum_at
from .steps import capacity_step, rebate_step, tax_step, toll_step

TOLL = Target(
    name="toll",
    axis="links",
    read=lambda model: model.toll,
    write=lambda model, toll: changed(model, toll=toll),
    step=toll_step,
    payers=lambda eq: host(eq.class_flow),
)
CAPACITY = Target(
    name="capacity",
    axis="links",
    read=lambda model: model.network.capacity,
    write=lambda model, capacity: changed(model, network=changed(model.network, capacity=capacity)),
    step=capacity_step,
)
TAX = Target(
    name="transit_tax",
    axis="pairs",
    read=lambda model: lines_of(model.demand).tax,
    write=lambda model, tax: changed(model, demand=changed(model.demand, tax=tax)),
    step=tax_step,
    payers=lambda eq: host(eq.transit_trips).sum(axis=0),
)
REBATE = Target(
    name="rebate",
    axis="classes",
    read=lambda model: model.rebate,
    write=lambda model, rebate: changed(model, rebate=rebate),
    step=rebate_step,
)


@dataclass(frozen=True, eq=False)
class Toll(Additive):
    """Tolls in money, or subsidies where `min` is negative.

    Args:
        links: `"all"`, ids, a mask, or `{column: value}`.
        min: One number, one for each link chosen, or a column's name.
        max: As `min`.
        by_class: Give each class its own toll.
        classes: The names of the classes that pay; all by default.
        shared: One value for all these links, as for a cordon.
        per: A column that multiplies the value: "length" makes it a price per distance.
        max_links: The most of these links that may carry a toll. The search chooses which, and a
            problem's `toll_cost` is paid only on those.
        step: Each value must be a multiple of it, as a posted price is.
    """

    links: Links = "all"
    _: KW_ONLY
    min: Numbers = 0.0
    max: Numbers = np.inf
    by_class: bool = False
    classes: str | Sequence[str] | None = None
    shared: bool = False
    per: Numbers | None = None
    max_links: int | None = None
    step: float | None = None

    def __post_init__(self) -> None:
        most, step = self.max_links, self.step
        if most is not None and not (isinstance(most, Integral) and most >= 0):
            raise InputError(bad_value("max_links", most, "a whole number, zero or more"))
        if step is not None and not (isinstance(step, Real) and 0 < step < np.inf):
            raise InputError(bad_value("A toll's step", step, "a number above zero"))

    @property
    def discrete(self) -> bool:
        return self.max_links is not None or self.step is not None

    def block(self, model: Model) -> Addition:
        links = _links(model, TOLL, self.links)
        of_one_class = links.block(self, self.min, self.max, self.shared, self.per)
        paying = _classes(model, self.classes, "toll")
        lower, upper = of_one_class.lower, of_one_class.upper

        # Repeat the entries for each class that pays.
        place = paying[:, None] * model.network.n_links + of_one_class.entries.place
        owner = np.tile(of_one_class.entries.owner, (len(paying), 1))
        factor = np.tile(of_one_class.entries.factor, len(paying))
        if self.by_class:
            owner = owner + of_one_class.size * np.arange(len(paying))[:, None]
            lower, upper = np.tile(lower, (len(paying), 1)), np.tile(upper, (len(paying), 1))
        entries = Entries(place.ravel(), owner.ravel(), factor)
        return Tolls(self, lower, upper, TOLL, entries, self.max_links, self.step)


@dataclass(frozen=True, eq=False)
class Tolls(Addition):
    """A toll laid out on a model."""

    max_links: int | None
    step: float | None

    def tolled(self, model: Model, in_use: Array | np.ndarray) -> Array | np.ndarray:
        n_links = model.network.n_links
        if self.max_links is None:  # every link is equipped, even if its toll is zero
            equipped: Array | np.ndarray = np.ones_like(self.entries.owner)
        else:
            equipped = in_use[self.entries.owner].astype(np.int32)
        return sum_at(self.entries.place % n_links, equipped, n_links) > 0


@dataclass(frozen=True, eq=False)
class Capacity(Additive):
    """Added capacity, which costs `unit_cost × added ** cost_power` on each link.

    Any number may be one for each link chosen, or a column's name. The rest is as for `Toll`.
    """

    links: Links = "all"
    _: KW_ONLY
    min: Numbers = 0.0
    max: Numbers = np.inf
    unit_cost: Numbers = 0.0
    cost_power: Numbers = 1.0
    shared: bool = False
    per: Numbers | None = None

    def block(self, model: Model) -> Addition:
        places = _links(model, CAPACITY, self.links)
        block = places.block(self, self.min, self.max, self.shared, self.per)
        entries = block.entries
        least_added = entries.factor * block.lower[entries.owner]
        least_left = host(model.network.capacity)[entries.place] + least_added
        emptied = (least_added < 0) & (least_left <= 0)
        places.refuse(
            emptied, "no_capacity_left", "min would take away all the capacity", "Raise it."
        )
        unit_cost = places.read(self.unit_cost, "unit_cost")
        power = places.read(self.cost_power, "cost_power")
        places.refuse(power <= 0, "bad_cost_power", "cost_power is not above zero", "Raise it.")
        return replace(block, entries=replace(entries, unit_cost=unit_cost, cost_power=power))


@dataclass(frozen=True, eq=False)
class TransitTax(Additive):
    """A tax on each rider of a pair's line, or a subsidy where `min` is negative.

    Args:
        pairs: `"all"` that have a line, or a list of `(origin, destination)`.
        min: One number, one for each pair chosen, or a column's name.
        max: As `min`.
        shared: One value for all these pairs.
    """

    pairs: Ids = "all"
    _: KW_ONLY
    min: Numbers = 0.0
    max: Numbers = np.inf
    shared: bool = False

    def block(self, model: Model) -> Addition:
        if not isinstance(model.demand, Transit):
            words = "A transit tax needs transit lines. Give the model Transit demand."
            raise InputError(Message("tax_needs_lines", words))
        od, has_line = model.od, np.asarray(model.demand.line) != 0
        everyone = isinstance(self.pairs, str) and self.pairs == "all"
        chosen = np.flatnonzero(has_line) if everyone else od.find(self.pairs)
        columns = {name: column[0] for name, column in od.columns.items()}
        places = Coverage(model, TAX, chosen, len(has_line), columns)
        places.refuse(
            ~has_line[chosen], "no_line_to_tax", "There is no line to tax", "Leave them out."
        )
        return places.block(self, self.min, self.max, self.shared)


@dataclass(frozen=True, eq=False)
class Rebate(Additive):
    """Money paid to a class for each potential trip, whether it is made or not.

    It changes no choice and no `social_welfare`: it moves money from `net_revenue` to `class_gain`.

    Args:
        classes: The names of the classes that get one; all by default.
        min: One number, or one for each class named.
        max: As `min`.
        shared: One value for all these classes, which returns revenue in equal shares.
    """

    classes: str | Sequence[str] | None = None
    _: KW_ONLY
    min: Numbers = 0.0
    max: Numbers = np.inf
    shared: bool = False

    def block(self, model: Model) -> Addition:
        chosen = _classes(model, self.classes, "pay a rebate")
        places = Coverage(model, REBATE, chosen, len(model.class_names), {})
        return places.block(self, self.min, self.max, self.shared)


def _links(model: Model, to: Target, links: Links) -> Coverage:
    network = model.network
    return Coverage(model, to, network.select(links), network.n_links, network.columns)


def _classes(model: Model, given: str | Sequence[str] | None, verb: str) -> np.ndarray:
    names = model.class_names
    wanted = names if given is None else list(map(str, np.atleast_1d(given)))
    for name in wanted:
        if name not in names:
            words = f"There is no class '{name}' to {verb}. {nearest(name, names)}"
            raise InputError(Message("variable_names_unknown_class", words, name=name))
    if not wanted:
        words = f"classes is empty. Name those to {verb}, or leave it out for all."
        raise InputError(Message("variable_has_no_classes", words))
    return np.array([names.index(name) for name in dict.fromkeys(wanted)], int)
