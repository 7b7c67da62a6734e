"""Closed form, implicit derivative and finite differences, side by side."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ..demand.fixed import Fixed
from ..demand.transit import Transit
from ..equilibrium.model import Model
from ..equilibrium.result import Equilibrium
from ..errors import InputError
from ..metrics.named import METRICS
from ..route_choice.base import Stochastic
from ..route_choice.probit import Probit
from .closed_form import ClosedForm, time_slopes
from .comparison import DIFFERENCE_TOL, Comparison, Verification
from .loading import NoClosedForm
from .probe import Probe, Values, label, solved_finely
from .smoothness import may_bend

_SCALARS = ("total_travel_time", "social_welfare", "theil")
_EVERY_ENTRY = 160  # the most entries of an input to move one by one; probit takes a quarter
_SAMPLES = 4
_STEPS = (1e-4, 1e-5, 1e-3, 1e-6)  # as shares of an input's size, tried until one agrees
_NOTHING = 1e-4  # a derivative counts as zero below this share of its quantity over its input


class Direction(NamedTuple):
    name: str
    change: np.ndarray
    size: float  # how many of `change` make a large one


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
    inputs = ["toll", "capacity", *["transit_tax"] * isinstance(model.demand, Transit)]
    names, notes = _quantities(eq)
    probe = Probe(eq, inputs, partial(_measure, names))
    try:
        closed = ClosedForm(eq)
        notes.insert(0, f"Closed forms: {closed.form.name}.")
    except NoClosedForm as reason:
        closed = None
        notes.insert(0, f"No closed form: {reason}.")

    gradients = {name: probe.reverse(name) for name in names if name in _SCALARS}
    unique, random = _unique(eq), np.random.default_rng(seed)
    comparisons = []
    for wrt in inputs:
        if not (moves := list(_directions(probe, wrt, directions, random))):
            continue
        changes = [probe.change(wrt, move.change) for move in moves]
        implicit = _stacked([probe.forward(change) for change in changes])
        for name, gradient in gradients.items():
            implicit[name] = np.array([[np.sum(gradient[wrt] * move.change)] for move in moves])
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
                _weights(of, probe.values[of], implicit[of], sizes) * unique.get(of, 1),
                implicit[of],
                by_hand.get(of),
                paper.get(of) if of in _SCALARS[1:] else None,
            )
            for of in names
        ]
        _difference(probe, wrt, moves, table, may_bend(eq))
        comparisons += table
    if any(not mask.all() for mask in unique.values()):
        notes.append("Flows on links of constant time are not unique, and are left out.")
    return Verification(comparisons, notes)


def _quantities(eq: Equilibrium) -> tuple[tuple[str, ...], list[str]]:
    """What to check, and notes on what is left out."""
    model, notes = eq.model, []
    names = ["flow", "pair_cost", *_SCALARS]
    if not isinstance(model.demand, Fixed):
        names.insert(1, "trips")
    if len(model.trips) > 1 and isinstance(model.route_choice, Stochastic):
        names.insert(1, "class_flow")
    try:
        METRICS["theil"](eq)
    except InputError as reason:
        names.remove("theil")
        notes.append(f"{str(reason).split('. Use ')[0]}, so it is left out.")
    return tuple(names), notes


@partial(jax.jit, static_argnums=0)
def _measure(names: tuple[str, ...], eq: Equilibrium) -> dict:
    return {name: METRICS[name](eq) if name in METRICS else getattr(eq, name) for name in names}


def _unique(eq: Equilibrium) -> Values:
    """Which entries an equilibrium settles, for the quantities where it may not settle all."""
    model = eq.model
    if isinstance(model.route_choice, Stochastic):
        return {}
    slope, _ = time_slopes(model.network, np.abs(np.asarray(model.network.capacity)).clip(1, 1e30))
    full = np.zeros(len(slope)) if eq.price is None else np.asarray(eq.price)
    return {"flow": ((slope > 0) | (full > 0))[None]}


def _directions(
    probe: Probe, wrt: str, wanted: Any, random: np.random.Generator
) -> Iterator[Direction]:
    size = probe.inputs[wrt].size
    slow = isinstance(probe.eq.model.route_choice, Probit)
    if wanted == "all" or (wanted is None and size.size <= _EVERY_ENTRY / (4 if slow else 1)):
        for flat in np.flatnonzero(size):
            unit = (np.arange(size.size) == flat).reshape(size.shape).astype(float)
            yield Direction(label(probe.eq.model, wrt, size.shape, flat), unit, size.flat[flat])
    elif size.any():
        for n in range(wanted or _SAMPLES):
            yield Direction(
                f"random direction {n + 1}", size * random.uniform(-1, 1, size.shape), 1
            )


def _stacked(rows: list[Values]) -> Values:
    """Each quantity as a table, direction by entry."""
    return {name: np.stack([np.ravel(row[name]) for row in rows]) for name in rows[0]}


def _weights(of: str, value: np.ndarray, derivative: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """What turns an error into a share of the table's largest effect, or of nothing if that is."""
    size = 1.0 if of == "theil" else np.abs(value).max()
    largest = np.nan_to_num(np.abs(derivative * sizes)).max()
    return sizes / (max(largest, _NOTHING * size) or 1.0)


def _difference(
    probe: Probe, wrt: str, moves: list[Direction], table: list[Comparison], bends: bool
) -> None:
    """Fill in central differences. No one step suits both stiff models and noisy quantities."""
    for row, move in enumerate(moves):
        for share in _STEPS:
            h = share * move.size
            up, down = (probe.moved(wrt, sign * h * move.change) for sign in (1, -1))
            for each in table:
                value = probe.values[each.of]
                each.offer(row, (up[each.of] - value) / h, (value - down[each.of]) / h, bends)
            if all(each.difference_error[row] <= DIFFERENCE_TOL / 10 for each in table):
                break
