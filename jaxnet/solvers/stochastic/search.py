"""Finding a stochastic equilibrium.

Most models need one run of Newton's method. Two features need it run in stages, each from the end
of the last. A hard limit starts soft and stiffens, which leads to the least prices where several
would do. Transit lines are steered to the equilibrium that is wanted, as `lines.py` describes.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Int, PyTree

from ...demand.base import ByPair
from ...model.model import Model
from ...model.state import cold_start, declared_unknowns, relative_gap
from ...unknowns import RIDERS, UnknownValues
from ..folds import NO_FOLD
from . import conditions
from .damping import damped
from .lines import Lines
from .newton import Iterate, System, averages, newton, select

# Each has an entry for each stage. The last stage solves the true equations, to the user's `tol`.
_SOFTNESS = (1e-2, 1e-4, 1e-6, 1e-8, 0.0)
_GOALS_WITH_LIMITS = (1e-3, 1e-6, 1e-8, 1e-10, 0.0)
_GOALS_WITH_LINES = (1e-2, 3e-3, 3e-4, 1e-4, 0.0)
_LAST_STAGE = len(_SOFTNESS) - 1

_STEPS_IN_A_STAGE = 12  # a line just past its fold stalls Newton's method until it is closed


def search(
    model: Model,
    routes: PyTree,
    mesh: Mesh | None,
    start: UnknownValues,
    tol: Array,
    max_steps: Array,
    method: str,
) -> tuple[Iterate, Int[Array, ""]]:
    """Where the search ends, and the pair whose line is at a fold there, or `NO_FOLD`.

    Any unknown that `start` lacks starts cold, as does any value in it that is not finite.
    """
    unknowns = cold_start(model)
    for name, value in start.items():
        unknowns[name] = jnp.where(jnp.isfinite(value), value, unknowns[name])
    lines = Lines.of(model, start) if RIDERS in unknowns else None
    if lines is not None:
        unknowns = lines.first_unknowns(unknowns)
    equations = _Equations(model, routes, mesh, lines)

    if method == "newton" and (equations.has_hard_limits or lines is not None):
        last = _in_stages(equations, Iterate.at(unknowns), tol, max_steps)
        found, drawn = last.iterate, last.drawn
    else:
        iterate = newton if method == "newton" else averages
        found = iterate(equations.system(), Iterate.at(unknowns), tol, max_steps)
        drawn = equations.drawn_riders(found.unknowns)
    if lines is None or drawn is None:
        return found, jnp.int32(NO_FOLD)
    return found, lines.folding_pair(found.unknowns, drawn, tol)


@dataclass(frozen=True)
class _Equations:
    """The equations of each stage."""

    model: Model
    routes: PyTree
    mesh: Mesh | None
    lines: Lines | None

    @property
    def has_hard_limits(self) -> bool:
        return any(unknown.hard_limit for unknown in declared_unknowns(self.model).values())

    def system(self, stage: Array | int = _LAST_STAGE, floor: ByPair | None = None) -> System:
        """By default, the true equations."""
        return System(
            residual=partial(self._residual, stage, floor),
            gap=partial(relative_gap, self.model),
            scale=partial(conditions.scale, self.model),
            corrected=self._corrected,
        )

    def travel(self, unknowns: UnknownValues) -> conditions.Travel:
        return conditions.travel_at(self.model, self.routes, self.mesh, unknowns)

    def drawn_riders(self, unknowns: UnknownValues) -> ByPair | None:
        """As in `folds.py`, or `None` if there are no lines."""
        if self.lines is None:
            return None
        return self.lines.drawn_riders(unknowns, self.system().residual)

    def _residual(
        self, stage: Array | int, floor: ByPair | None, unknowns: UnknownValues
    ) -> UnknownValues:
        if self.lines is None:
            travel = self.travel(unknowns)
        else:
            floored = self.lines.floored_model(unknowns, floor)
            travel = conditions.travel_at(floored, self.routes, self.mesh, unknowns)
            travel = self.lines.steered(unknowns, travel, stage == 0, stage < _LAST_STAGE)
        softness = jnp.array(_SOFTNESS, self.model.trips.dtype)[jnp.minimum(stage, _LAST_STAGE)]
        return conditions.residual(self.model, unknowns, travel, softness)

    def _corrected(self, present: UnknownValues, trial: UnknownValues) -> UnknownValues:
        declared = declared_unknowns(self.model)
        trial = {name: jnp.maximum(value, declared[name].minimum) for name, value in trial.items()}
        # The stages that lead a line to its stable side count on plain steps near its fold.
        return damped(self.model, present, trial) if self.lines is None else trial


class _Stage(NamedTuple):
    """What one stage leaves to the next. The last five fields concern transit lines alone."""

    iterate: Iterate
    number: Array  # of the next stage. The last stage may be repeated, and the number goes on
    done: Array | bool
    floor: ByPair | None
    above_floor: Array | bool  # whether every line's riders are, so that the floor has no effect
    stalled: Array | bool  # whether the stage missed its goal
    drawn: ByPair | None  # see `folds.py`. It is found only once the search is done
    lifted_for: Array  # the stage that starts from lines lifted off their unstable side, or 0


def _in_stages(equations: _Equations, start: Iterate, tol: Array, max_steps: Array) -> _Stage:
    lines = equations.lines
    goals = _GOALS_WITH_LIMITS if equations.has_hard_limits else _GOALS_WITH_LINES

    def goal_after(last: _Stage) -> Array:
        # While a floor still binds, the equations are not the true ones and need no fine solve.
        furthest = jnp.where(last.above_floor, _LAST_STAGE, _LAST_STAGE - 1)
        goal = jnp.array(goals, start.gap.dtype)[jnp.minimum(last.number, furthest)]
        return jnp.maximum(tol, goal)

    def stiffen(last: _Stage) -> _Stage:
        iterate = newton(equations.system(last.number), last.iterate, goal_after(last), max_steps)
        done = last.number >= _LAST_STAGE
        return last._replace(iterate=iterate, number=last.number + 1, done=done)

    def steer(last: _Stage) -> _Stage:
        return _stage_with_lines(equations, last, goal_after(last), tol, max_steps)

    def unfinished(last: _Stage) -> Array:
        return jnp.logical_not(last.done)

    first = _Stage(
        iterate=start,
        number=jnp.int32(0),
        done=False,
        floor=None if lines is None else lines.first_floor(),
        above_floor=True,
        stalled=False,
        drawn=start.unknowns.get(RIDERS),
        lifted_for=jnp.int32(0),
    )
    return lax.while_loop(unfinished, stiffen if lines is None else steer, first)


def _stage_with_lines(
    equations: _Equations, last: _Stage, goal: Array, tol: Array, max_steps: Array
) -> _Stage:
    """Lower the floor and close the lines that cannot run, then solve, then judge the result."""
    lines, stage = equations.lines, last.number
    assert lines is not None

    def unchanged(unknowns: UnknownValues) -> tuple[UnknownValues, ByPair | None]:
        return unknowns, last.floor

    def lowered(unknowns: UnknownValues) -> tuple[UnknownValues, ByPair | None]:
        travel = equations.travel(unknowns)
        return lines.lowered(unknowns, travel, last.floor, stage < _LAST_STAGE, last.stalled)

    starts_as_it_is = (stage == 0) | (stage == last.lifted_for)
    unknowns, floor = lax.cond(starts_as_it_is, unchanged, lowered, last.iterate.unknowns)

    few_more_steps = jnp.minimum(max_steps, last.iterate.steps + _STEPS_IN_A_STAGE)
    step_limit = jnp.where(stage == 0, max_steps, few_more_steps)
    start = last.iterate._replace(unknowns=unknowns)
    end = newton(equations.system(stage, floor), start, goal, step_limit)

    # A line under its floor is not at an equilibrium, however small the stage's own gap is.
    above_floor = lines.are_above(end.unknowns, floor)
    gap = jnp.where(above_floor, end.gap, jnp.maximum(end.gap, 1))
    exhausted = (end.steps >= max_steps) | (stage >= max_steps)
    done = (stage >= _LAST_STAGE) & (~(gap > tol) | exhausted)  # a gap of NaN ends it too
    this = _Stage(
        iterate=end._replace(gap=gap),
        number=stage + 1,
        done=done,
        floor=floor,
        above_floor=above_floor,
        stalled=end.gap > goal,
        drawn=lax.cond(done, equations.drawn_riders, lambda z: z[RIDERS], end.unknowns),
        lifted_for=last.lifted_for,
    )
    if floor is None:
        return this

    # Near a fold, Newton's method can step over the stable equilibrium to the unstable one. Such
    # lines are lifted above it, and the search goes on. That is tried only once.
    assert this.drawn is not None
    unknowns, floor, any_unstable = lines.lifted(end.unknowns, floor, this.drawn)
    again = this._replace(
        iterate=this.iterate._replace(unknowns=unknowns),
        floor=floor,
        done=False,
        lifted_for=stage + 1,
    )
    return select(done & any_unstable & ~exhausted & (last.lifted_for == 0), again, this)
