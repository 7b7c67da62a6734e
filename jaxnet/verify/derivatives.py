"""Closed form, implicit derivative and finite differences, side by side."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..analysis.base import on_host
from ..analysis.metrics import METRICS
from ..compiling.programs import program
from ..demand.elastic import Linear
from ..errors import InputError, some
from ..model.model import Model
from ..route_choice.base import Stochastic
from ..route_choice.probit.model import Probit
from ..solvers.deterministic.routes import Kinks, kinks
from ..solvers.equilibrium import Equilibrium
from .closed_form import ClosedForm, time_slopes
from .comparison import DIFFERENCE_TOL, UNKNOWN, Comparison, Verification
from .loading import NoClosedForm
from .probe import Probe, Values, label, solved_finely

_SCALARS = ("total_travel_time", "social_welfare", "theil")
_EVERY_ENTRY = 160  # the most entries of an input to move one by one; probit takes a quarter
_SAMPLES = 4
_STEPS = (1e-4, 1e-3, 1e-5, 1e-6)  # as shares of an input's size, tried until one agrees
_NOTHING = 1e-4  # a derivative counts as zero below this share of its quantity over its input


class Direction(NamedTuple):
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
        raise InputError(f"directions is {directions!r}. Make it 'all' or a whole number above 0.")
    eq = solved_finely(model, start)
    model = eq.model
    inputs = [name for name in ("toll", "capacity", "transit_tax") if name in model.parameters()]
    names, notes = _quantities(eq)
    probe = Probe(eq, inputs, _Quantities(names))
    try:
        closed = ClosedForm(eq)
        notes.insert(0, f"Closed forms: {closed.form.name}.")
    except NoClosedForm as reason:
        closed = None
        notes.insert(0, f"No closed form: {reason}.")

    unique, bends, random = _unique_flows(eq), kinks(eq), np.random.default_rng(seed)
    planned = {wrt: list(_directions(probe, wrt, directions, bends, random)) for wrt in inputs}
    every = [probe.change(wrt, move.change) for wrt in inputs for move in planned[wrt]]
    scalars = [name for name in names if name in _SCALARS]
    effects, gradients = probe.both_ways(every, scalars) if every else ({}, {})
    comparisons, rows = [], slice(0)
    for wrt, moves in planned.items():
        if not moves:
            continue
        changes = every[rows := slice(rows.stop, rows.stop + len(moves))]
        implicit = {
            of: np.array(effect[rows]).reshape(len(moves), -1) for of, effect in effects.items()
        }
        for name, gradient in zip(scalars, gradients[wrt], strict=True):
            implicit[name] = np.array([[np.sum(gradient * move.change)] for move in moves])
        by_hand = _stacked([closed(change) for change in changes]) if closed else {}
        paper = {}
        if closed and isinstance(model.route_choice, Probit):
            paper = _stacked([closed(change, paper=True) for change in changes])
        sizes = np.array([move.size for move in moves])[:, None]
        table = [
            Comparison(
                of,
                wrt,
                [move.name for move in moves],
                partial(label, model, of, probe.values[of].shape),
                _weights(of, probe.values[of], implicit[of], sizes)
                * (unique if of == "flow" else 1),
                implicit[of],
                by_hand.get(of),
                paper.get(of) if of in _SCALARS[1:] else None,
            )
            for of in names
        ]
        for row, move in enumerate(moves):
            _difference(probe, wrt, row, move, table)
        comparisons += table
    if bends:
        notes.append(
            f"The equilibrium is at a kink on links {some(bends.links)}. Random directions keep "
            "clear of it, by holding those tolls or moving them alike for tied classes."
        )
    if not unique.all():
        notes.append("Flows on links of constant time are not unique, and are left out.")
    return Verification(comparisons, notes)


def _quantities(eq: Equilibrium) -> tuple[tuple[str, ...], list[str]]:
    """What to check, and notes on what is left out."""
    model, notes = eq.model, []
    names = ["flow", "pair_cost", *_SCALARS]
    if model.demand.elastic:
        names.insert(1, "trips")
    if len(model.trips) > 1 and isinstance(model.route_choice, Stochastic):
        names.insert(1, "class_flow")
    try:
        METRICS["theil"](on_host(eq))
    except InputError as reason:
        names.remove("theil")
        notes.append(f"{str(reason).split('. Use ')[0]}, so it is left out.")
    return tuple(names), notes


@dataclass(frozen=True)
class _Quantities:
    names: tuple[str, ...]

    def __call__(self, eq: Equilibrium) -> dict:
        return _measure(self.names, eq)


@program(0)
def _measure(names: tuple[str, ...], eq: Equilibrium) -> dict:
    return {name: METRICS[name](eq) if name in METRICS else getattr(eq, name) for name in names}


def _unique_flows(eq: Equilibrium) -> np.ndarray:
    """The links whose flow the equilibrium settles. Wardrop's does so only where they congest."""
    model, network = eq.model, eq.model.network
    if isinstance(model.route_choice, Stochastic):
        return np.ones(network.n_links, bool)
    slope, _ = time_slopes(network, np.full(network.n_links, float(model.trips.sum())))
    return (slope > 0) | (False if eq.price is None else np.asarray(eq.price) > 0)


def _directions(
    probe: Probe, wrt: str, wanted: Any, bends: Kinks, random: np.random.Generator
) -> Iterator[Direction]:
    model, size = probe.eq.model, probe.inputs[wrt].size

    def tolls_on(links: np.ndarray) -> np.ndarray:
        named = np.isin(model.network.link_ids, links) if wrt == "toll" else False
        return np.broadcast_to(named, size.shape)

    most = _EVERY_ENTRY / (4 if isinstance(model.route_choice, Probit) else 1)
    if wanted == "all" or (wanted is None and size.size <= most):
        at_kink = tolls_on(bends.links)
        for i in np.flatnonzero(size):
            unit = (np.arange(size.size) == i).reshape(size.shape).astype(float)
            yield Direction(label(model, wrt, size.shape, i), unit, size.flat[i], at_kink.flat[i])
        return
    # A direction that moves everything would meet every kink, and so check nothing.
    size = np.where(tolls_on(np.concatenate([bends.entering, bends.leaving, bends.flat])), 0, size)
    for n in range((wanted or _SAMPLES) * size.any()):
        change = random.uniform(-1, 1, size.shape)
        if wrt == "toll" and len(bends.tied):
            change = np.outer(model.value_of_time / model.value_of_time.mean(), change[0])
        yield Direction(f"random direction {n + 1}", size * change, 1)


def _stacked(rows: list[Values]) -> Values:
    """Each quantity as a table, direction by entry."""
    return {name: np.stack([np.ravel(row[name]) for row in rows]) for name in rows[0]}


def _weights(of: str, value: np.ndarray, derivative: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """What turns an error into a share of the table's largest effect, or of nothing if that is."""
    size = 1.0 if of == "theil" else np.abs(value).max()
    largest = np.nan_to_num(np.abs(derivative * sizes)).max()
    return sizes / (max(largest, _NOTHING * size) or 1.0)


def _difference(probe: Probe, wrt: str, row: int, move: Direction, table: list[Comparison]) -> None:
    """Fill in central differences. No one step suits both stiff models and noisy quantities."""
    slopes: dict[str, list] = {each.of: [] for each in table}
    for h in np.multiply(_STEPS, move.size):
        up, down = (probe.moved(wrt, sign * h * move.change) for sign in (1, -1))
        for of, value in probe.values.items():
            slopes[of].append((np.ravel(up[of] - value) / h, np.ravel(value - down[of]) / h))
        errors = [each.settle(row, slopes[each.of]) for each in table]
        if max(errors) <= DIFFERENCE_TOL / 10:
            return
    model = probe.eq.model
    smooth = isinstance(model.route_choice, Stochastic) and not isinstance(model.demand, Linear)
    if not smooth or model.operator is not None:
        for each, error in zip(table, errors, strict=True):
            if DIFFERENCE_TOL < error < UNKNOWN:
                each.kink[row] = move.at_kink or not each.refuted(row, slopes[each.of])
