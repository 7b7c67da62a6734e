"""Closed form, implicit derivative and finite differences, side by side."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from ..analysis.base import on_host
from ..analysis.metrics import METRICS
from ..compiling.programs import program
from ..demand.elastic import Linear
from ..errors import InputError, Message, bad_value, some
from ..model.model import Model
from ..route_choice.probit.model import Probit
from ..solvers.base import solver_of
from ..solvers.equilibrium import Equilibrium
from ..solvers.kinks import Kinks
from ..solvers.solve import kinks
from .closed_form import ClosedForm, time_slopes
from .comparison import DIFFERENCE_TOL, NEGLIGIBLE, UNKNOWN, Comparison, Slopes, Verification
from .loading import NoClosedForm
from .probe import Probe, Values, label, solved_finely

_INPUTS = ("toll", "capacity", "transit_tax")
_SCALARS = ("total_travel_time", "social_welfare", "theil")
_OF_BENEFITS = ("social_welfare", "theil")  # the quantities that depend on `∂S/∂c`
_EVERY_ENTRY = 160  # the most entries of an input to move one by one
_EVERY_PROBIT_ENTRY = 40  # whose solves are slower
_SAMPLES = 4  # random directions, for a larger input
_STEPS = (1e-4, 1e-3, 1e-5, 1e-6)  # as shares of an input's size, tried until one agrees


class Direction(NamedTuple):
    """One way of changing an input."""

    name: str
    change: np.ndarray
    size: float  # how many of `change` make a large one
    at_kink: bool = False  # whether it moves the price of a link that `kinks` names


def check_derivatives(
    model: Model,
    *,
    start: Equilibrium | None = None,
    directions: int | str | None = None,
    seed: int = 0,
) -> Verification:
    """Check the derivatives of flows, trips, costs, time, welfare and Theil's index.

    They are taken with respect to tolls, capacities and transit taxes: implicitly, in forward mode
    for arrays and reverse mode for metrics; by the papers' closed forms, where those reach; and by
    central differences.

    Args:
        model: Any model, in 64-bit floats.
        start: An equilibrium to stay near, where there are several.
        directions: "all" moves each entry of each input in turn. A number moves all at once, in
            that many random directions. By default it is "all" for an input of up to 160 entries
            (40 under probit), and otherwise 4.
        seed: Of the random directions.
    """
    if not (directions in (None, "all") or (isinstance(directions, int) and directions > 0)):
        raise InputError(bad_value("directions", directions, "'all' or a whole number above 0"))
    eq = solved_finely(model, start)
    closed_form, closed_form_note = _closed_form(eq)
    quantities, left_out = _quantities(eq)
    inputs = [name for name in _INPUTS if name in eq.model.parameters()]
    probe = Probe(eq, inputs, _Quantities(quantities))
    known_kinks = kinks(eq)
    unique_flows = _unique_flows(eq)

    random = np.random.default_rng(seed)
    plan = {wrt: list(_directions(probe, wrt, directions, known_kinks, random)) for wrt in inputs}
    plan = {wrt: moves for wrt, moves in plan.items() if moves}
    comparisons = []
    for wrt, implicit in _implicit_derivatives(probe, quantities, plan).items():
        of_input = _comparisons(probe, wrt, plan[wrt], implicit, closed_form, unique_flows)
        for row, move in enumerate(plan[wrt]):
            _fill_in_differences(probe, wrt, row, move, of_input)
        comparisons += of_input

    notes: list[str] = [closed_form_note, *left_out]
    if known_kinks:
        words = (
            f"The equilibrium is at a kink on links {some(known_kinks.links)}. Random directions "
            "keep clear of it, by holding those tolls or moving them alike for tied classes."
        )
        notes.append(Message("verified_at_kink", words, links=known_kinks.links.tolist()))
    if not unique_flows.all():
        words = "Flows on links of constant time need not be unique, and are left out."
        links = eq.model.network.link_ids[~unique_flows]
        notes.append(Message("flows_left_out", words, links=links.tolist()))
    return Verification(comparisons, notes)


def _closed_form(eq: Equilibrium) -> tuple[ClosedForm | None, Message]:
    """The formulas that reach this equilibrium, if any do, and a note that says which."""
    try:
        closed_form = ClosedForm(eq)
    except NoClosedForm as reason:
        return None, Message("no_closed_form", f"No closed form: {reason}.", reason=str(reason))
    name = closed_form.form.name
    return closed_form, Message("closed_form", f"Closed forms: {name}.", name=name)


def _quantities(eq: Equilibrium) -> tuple[tuple[str, ...], list[Message]]:
    """What to check, and notes on what is left out."""
    model = eq.model
    names, notes = ["flow"], []
    if len(model.class_names) > 1 and solver_of(model).smooth:  # or else they are not unique
        names.append("class_flow")
    if model.demand.elastic:
        names.append("trips")
    names += ["pair_cost", *_SCALARS]
    try:
        METRICS["theil"](on_host(eq))
    except InputError as error:
        names.remove("theil")
        words = f"Theil's index is left out. {error}"
        notes.append(Message("theil_left_out", words, reason=error.message))
    return tuple(names), notes


@dataclass(frozen=True)
class _Quantities:
    """A function of the equilibrium that is equal for equal names, and so compiles once."""

    names: tuple[str, ...]

    def __call__(self, eq: Equilibrium) -> dict[str, Array]:
        return _measure(self.names, eq)


@program(static=("names",))
def _measure(names: tuple[str, ...], eq: Equilibrium) -> dict[str, Array]:
    return {name: METRICS[name](eq) if name in METRICS else getattr(eq, name) for name in names}


def _unique_flows(eq: Equilibrium) -> np.ndarray:
    """The links whose flow the equilibrium settles. Wardrop's does so only where they congest."""
    model, network = eq.model, eq.model.network
    if solver_of(model).smooth:
        return np.ones(network.n_links, bool)
    slope, _ = time_slopes(model, np.full(network.n_links, float(model.trips.sum())))
    unique = slope > 0
    if eq.price is not None:
        unique |= np.asarray(eq.price) > 0  # the flow on a full link is its hard capacity
    return unique


def _directions(
    probe: Probe,
    wrt: str,
    wanted: int | str | None,
    known_kinks: Kinks,
    random: np.random.Generator,
) -> Iterator[Direction]:
    """The directions in which to move one input. `wanted` is the argument `directions`."""
    if isinstance(wanted, int):
        return _random_directions(probe, wrt, wanted, known_kinks, random)
    most = _EVERY_PROBIT_ENTRY if isinstance(probe.eq.model.route_choice, Probit) else _EVERY_ENTRY
    if wanted == "all" or probe.inputs[wrt].value.size <= most:
        return _each_entry(probe, wrt, known_kinks)
    return _random_directions(probe, wrt, _SAMPLES, known_kinks, random)


def _each_entry(probe: Probe, wrt: str, known_kinks: Kinks) -> Iterator[Direction]:
    size = probe.inputs[wrt].size
    at_kink = _tolls_on(probe, wrt, known_kinks.links)
    for entry in np.flatnonzero(size):
        unit = np.zeros(size.shape)
        unit.flat[entry] = 1
        name = label(probe.eq.model, wrt, size.shape, entry)
        yield Direction(name, unit, size.flat[entry], at_kink.flat[entry])


def _random_directions(
    probe: Probe, wrt: str, how_many: int, known_kinks: Kinks, random: np.random.Generator
) -> Iterator[Direction]:
    """A direction that moved everything would meet every kink, so these keep clear of them."""
    held = np.concatenate([known_kinks.entering, known_kinks.leaving, known_kinks.flat])
    size = np.where(_tolls_on(probe, wrt, held), 0, probe.inputs[wrt].size)
    if not size.any():
        return
    value_of_time = probe.eq.model.value_of_time
    for number in range(1, how_many + 1):
        change = random.uniform(-1, 1, size.shape)
        if wrt == "toll" and len(known_kinks.tied):  # the same change in time keeps classes tied
            change = np.outer(value_of_time / value_of_time.mean(), change[0])
        yield Direction(f"random direction {number}", size * change, size=1)


def _tolls_on(probe: Probe, wrt: str, links: np.ndarray) -> np.ndarray:
    """By entry of the input: whether it is a toll on one of these links."""
    shape = probe.inputs[wrt].value.shape
    if wrt != "toll":
        return np.zeros(shape, bool)
    return np.broadcast_to(np.isin(probe.eq.model.network.link_ids, links), shape)


def _implicit_derivatives(
    probe: Probe, quantities: tuple[str, ...], plan: dict[str, list[Direction]]
) -> dict[str, Values]:
    """By input and then by quantity, a table of direction by entry. One program gives them all."""
    if not plan:
        return {}
    changes = [probe.change(wrt, move.change) for wrt, moves in plan.items() for move in moves]
    scalars = [name for name in quantities if name in _SCALARS]
    forward, reverse = probe.both_ways(changes, scalars)
    tables: dict[str, Values] = {}
    first_row = 0
    for wrt, moves in plan.items():
        rows = slice(first_row, first_row + len(moves))
        first_row = rows.stop
        tables[wrt] = {of: np.array(forward[of][rows]).reshape(len(moves), -1) for of in quantities}
        for of, gradient in zip(scalars, reverse[wrt], strict=True):
            tables[wrt][of] = np.array([[np.sum(gradient * move.change)] for move in moves])
    return tables


def _comparisons(
    probe: Probe,
    wrt: str,
    moves: list[Direction],
    implicit: Values,
    closed_form: ClosedForm | None,
    unique_flows: np.ndarray,
) -> list[Comparison]:
    """For one input, each quantity's implicit derivatives beside its closed forms."""
    model = probe.eq.model
    by_formula: Values = {}
    as_in_paper: Values = {}
    if closed_form is not None:
        changes = [probe.change(wrt, move.change) for move in moves]
        by_formula = _stacked([closed_form(change) for change in changes])
        if isinstance(model.route_choice, Probit):
            as_in_paper = _stacked([closed_form(change, paper=True) for change in changes])
    sizes = np.array([move.size for move in moves])[:, None]
    comparisons = []
    for of, derivative in implicit.items():
        weights = _weights(of, probe.values[of], derivative, sizes)
        comparison = Comparison(
            of=of,
            wrt=wrt,
            directions=[move.name for move in moves],
            entry=partial(label, model, of, probe.values[of].shape),
            weights=weights * unique_flows if of == "flow" else weights,
            implicit=derivative,
            closed_form=by_formula.get(of),
            paper=as_in_paper.get(of) if of in _OF_BENEFITS else None,
        )
        comparisons.append(comparison)
    return comparisons


def _stacked(rows: list[Values]) -> Values:
    """Each quantity as a table, direction by entry."""
    return {name: np.stack([np.ravel(row[name]) for row in rows]) for name in rows[0]}


def _weights(of: str, value: np.ndarray, derivative: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """What turns an error into a share of the table's largest effect, unless that is negligible."""
    size = 1.0 if of == "theil" else np.abs(value).max()  # an index is on a scale of one
    largest_effect = np.nan_to_num(np.abs(derivative * sizes)).max()
    return sizes / (max(largest_effect, NEGLIGIBLE * size) or 1.0)


def _fill_in_differences(
    probe: Probe, wrt: str, row: int, move: Direction, comparisons: list[Comparison]
) -> None:
    """Try steps until one agrees: no one step suits both stiff models and noisy quantities."""
    tried: dict[str, list[Slopes]] = {each.of: [] for each in comparisons}
    for step in np.multiply(_STEPS, move.size):
        up = probe.moved(wrt, step * move.change)
        down = probe.moved(wrt, -step * move.change)
        for of, value in probe.values.items():
            forward, backward = np.ravel(up[of] - value), np.ravel(value - down[of])
            tried[of].append(Slopes(forward / step, backward / step))
        errors = [each.keep_closest(row, tried[each.of]) for each in comparisons]
        if max(errors) <= DIFFERENCE_TOL / 10:
            return
    if not _can_have_kinks(probe.eq.model):
        return
    for each, error in zip(comparisons, errors, strict=True):
        if DIFFERENCE_TOL < error < UNKNOWN:
            each.kink[row] = move.at_kink or not each.differences_are_steady(row, tried[each.of])


def _can_have_kinks(model: Model) -> bool:
    """Linear demand has a kink where it reaches zero, and a price has one where a link fills."""
    smooth_choice = solver_of(model).smooth
    return not smooth_choice or isinstance(model.demand, Linear) or model.operator is not None
