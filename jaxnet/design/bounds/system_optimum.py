"""The system optimum under fixed demand, kept on the host from one set of capacities to the next.

Branching takes thousands of these solves, each of a few steps. Going through `solve` would triple
their cost.
"""

import jax
import numpy as np

from ...model.model import Model
from ...solvers.deterministic.host.arcs import CURVE, delays, set_volumes
from ...solvers.deterministic.host.assignment import Assignment
from ...solvers.deterministic.host.skim import NegativeCycle
from ...solvers.deterministic.pose import form_of, pose
from ...values import changed, host
from .marginal_cost import Priced

_MOST_STEPS = 200


class HostOptimum:
    """For a model with `SystemOptimum` choice and one value of time per passenger-car equivalent,
    whose times depend on volume over capacity alone."""

    def __init__(self, model: Model) -> None:
        model = changed(model, closed=np.zeros_like(model.closed))
        instance = pose(model, np.zeros((), model.trips.dtype), None, None)
        self._form, self._instance = form_of(model), jax.tree.map(host, instance)
        self._closed = np.zeros(0, bool)
        self._assignment: Assignment

    def at(self, capacity: np.ndarray, closed: np.ndarray, tol: float) -> Priced | None:
        """It may stop short of `tol`. `None` if costs are negative round a cycle, or overflow."""
        instance, n_links = self._instance, len(capacity)
        per = 1 / np.where(capacity > 0, capacity, 1)
        try:
            with np.errstate(all="ignore"):
                if not np.array_equal(closed, self._closed):
                    self._assignment, self._closed = self._begun(per, closed), closed.copy()
                assignment, arcs = self._assignment, self._assignment.arcs
                arcs.table[:, CURVE] = per
                set_volumes(arcs, arcs.volume[:n_links].copy())
                assignment.descend(tol, _MOST_STEPS)
        except NegativeCycle:
            self._closed = np.zeros(0, bool)
            return None
        time, slope = np.empty((2, n_links))
        delays(arcs, time, slope)
        volume, group = arcs.volume[:n_links], assignment.demands.group
        toll = np.outer(instance.unit, np.where(volume > 0, slope, 0) * volume)
        vehicles = instance.trips.sum(axis=1)
        share = vehicles / np.maximum(np.bincount(group, instance.pce * vehicles)[group], 1e-300)
        flow = share[:, None] * assignment.group_volume[group, :n_links]
        paid = np.where(instance.trips > 0, assignment.pair_cost, 0) * instance.trips
        surplus = float(1e-13 * np.abs(paid).sum() - paid.sum())
        return Priced(flow, toll, surplus) if np.isfinite(surplus + toll.sum()) else None

    def _begun(self, per: np.ndarray, closed: np.ndarray) -> Assignment:
        instance, od = self._instance, self._form.od
        offset = instance.fixed / instance.unit[:, None]
        offset[:, : len(per)][od.banned | (closed > 0)[None]] = np.inf
        offset, group = np.unique(offset, axis=0, return_inverse=True)
        curve = np.column_stack([per, instance.curve[:, 1:]])
        return Assignment(self._form, instance._replace(curve=curve), group.ravel(), offset, None)
