"""Solving for a command: in programs that JAX can keep on disk, and showing progress."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import jax
import numpy as np

from ..errors import ConvergenceError, InputError, Message
from ..model.model import Model
from ..solvers.base import solver_of
from ..solvers.equilibrium import Equilibrium
from ..solvers.solve import solve
from ..values import changed, default_tol, host
from .progress import GAPS

Devices = Sequence[Any] | None  # JAX has no type for a device that a checker can use
_LONG = 1e7  # classes × origins × links: a solve then takes some seconds


def start_jax(wanted: int | None) -> Devices:
    """Turn on 64-bit floats, and find the devices that were asked for."""
    jax.config.update("jax_enable_x64", True)
    if wanted is None or wanted == 1:
        return None
    if wanted <= 8 * (os.cpu_count() or 1):
        with suppress(RuntimeError):  # JAX is running already, with the devices that it has
            jax.config.update("jax_num_cpu_devices", wanted)
    if len(found := jax.devices()) < wanted:
        words = f"--devices is {wanted}, but JAX finds {len(found)}. Ask for fewer."
        raise InputError(Message("too_few_devices", words, wanted=wanted, found=len(found)))
    return found[:wanted]


def solved(
    model: Model, tol: float | None, devices: Devices, start: Equilibrium | None = None
) -> Equilibrium:
    eq = solve(model, tol, start, throw=False, devices=devices)
    if not eq.converged:
        raise failure(eq, tol)
    return eq


def solved_by_stages(model: Model, tol: float | None, devices: Devices) -> Equilibrium:
    """Compiled code says nothing until it ends, so a long stochastic solve pauses to report."""
    size = len(model.class_names) * len(np.unique(model.od.origin)) * model.network.n_links
    solver = solver_of(model)
    if size < _LONG or not (solver.runs_on_devices and solver.may_start_warm):
        return solved(model, tol, devices)
    eq, goal = None, tol or default_tol(model.trips.dtype)
    steps, gaps = 0, np.zeros(0, model.trips.dtype)
    for stage in [*(gap for gap in (1e-1, 1e-3, 1e-6) if gap > 100 * goal), goal]:
        eq = solved(model, stage, devices, eq)
        GAPS.debug("gap %.2g, to reach %.2g", float(eq.gap), goal)
        steps, gaps = steps + int(eq.iterations), np.append(gaps[:steps], host(eq.gap_history))
    assert eq is not None
    return changed(eq, iterations=np.int32(steps), gap_history=gaps[: len(eq.gap_history)])


def failure(eq: Equilibrium, tol: float | None) -> ConvergenceError | InputError:
    """Why a solve failed. Commands solve with `throw=False`, since JAX keeps no program on disk
    that can raise."""
    return solver_of(eq.model).failure(eq, tol or default_tol(eq.gap.dtype))
