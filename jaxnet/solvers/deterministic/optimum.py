"""The system optimum under fixed demand, kept on the host from one set of capacities to the next.

Branch and bound takes thousands of these solves, each of a few steps. Going through `solve` would
triple their cost.
"""

import jax
import numpy as np

from ...model.model import Model
from ...values import changed, host
from ..base import Priced
from .host.arcs import CURVE, delays, set_volumes
from .host.assignment import Assignment
from .host.skim import NegativeCycle
from .pose import form_of, pose

_MAX_STEPS = 200
_ROUNDING = 1e-13  # of all that is paid, which is added so that the surplus is never too low


class HostOptimum:
    """For a model with `SystemOptimum` choice and one value of time per passenger-car equivalent,
    whose times depend on volume over capacity alone."""

    def __init__(self, model: Model) -> None:
        model = changed(model, closed=np.zeros_like(model.closed))
        instance = pose(model, np.zeros((), model.trips.dtype), None, None)
        self._form, self._instance = form_of(model), jax.tree.map(host, instance)
        self._assignment: Assignment | None = None
        self._closed = np.zeros(0, bool)  # the links that the assignment was made without

    def __call__(self, capacity: np.ndarray, closed: np.ndarray, tol: float) -> Priced | None:
        """It may stop short of `tol`. `None` if costs are negative round a cycle, or overflow."""
        per_capacity = 1 / np.where(capacity > 0, capacity, 1)
        try:
            with np.errstate(all="ignore"):
                if self._assignment is None or not np.array_equal(closed, self._closed):
                    self._assignment = self._first_assignment(per_capacity, closed)
                    self._closed = closed.copy()
                arcs = self._assignment.arcs
                arcs.table[:, CURVE] = per_capacity
                set_volumes(arcs, arcs.volume[: len(capacity)].copy())  # to work out the new times
                self._assignment.descend(tol, _MAX_STEPS)
        except NegativeCycle:
            self._assignment = None
            return None
        return self._priced(self._assignment, len(capacity))

    def _first_assignment(self, per_capacity: np.ndarray, closed: np.ndarray) -> Assignment:
        """Classes with the same costs beside time are assigned together, as one group."""
        instance, od = self._instance, self._form.od
        offset = instance.fixed / instance.unit[:, None]
        offset[~od.usable_without(closed)] = np.inf
        offset, group = np.unique(offset, axis=0, return_inverse=True)
        curve = np.column_stack([per_capacity, instance.curve[:, 1:]])
        return Assignment(self._form, instance._replace(curve=curve), group.ravel(), offset, None)

    def _priced(self, assignment: Assignment, n_links: int) -> Priced | None:
        instance, group = self._instance, assignment.demands.group
        time, slope = np.empty((2, n_links))
        delays(assignment.arcs, time, slope)
        volume = assignment.arcs.volume[:n_links]
        toll = np.outer(instance.unit, np.where(volume > 0, slope, 0) * volume)

        vehicles = instance.trips.sum(axis=1)
        volume_of_group = np.bincount(group, instance.pce * vehicles)[group]
        vehicles_per_volume = vehicles / np.maximum(volume_of_group, 1e-300)
        flow = vehicles_per_volume[:, None] * assignment.group_volume[group, :n_links]

        paid = np.where(instance.trips > 0, assignment.pair_cost, 0) * instance.trips
        surplus = float(_ROUNDING * np.abs(paid).sum() - paid.sum())
        return Priced(flow, toll, surplus) if np.isfinite(surplus + toll.sum()) else None
