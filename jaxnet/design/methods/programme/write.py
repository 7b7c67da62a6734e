"""A design problem as a mixed-integer programme, if it is of the kind that the paper treats."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....demand.fixed import Fixed
from ....errors import InputError, Message
from ....network.delay import BPR
from ....route_choice.deterministic import SystemOptimum
from ....solvers.equilibrium import Equilibrium
from ....values import host
from ...problem import Problem, name_of, objective_weights, only_budget_constrains, options_of
from ...variables.additive import Addition, Target
from ...variables.kinds import CAPACITY, TOLL
from .affine import Affine, Builder
from .equilibrium import Roads, require_equilibrium, route_flows
from .objective import OBJECTIVES, congestion_metric
from .times import link_times


class Programme(NamedTuple):
    builder: Builder
    design: Affine  # the row of values
    nearness: Affine  # a cost that is least near the base case
    objective: Affine


def write_programme(
    problem: Problem, base: Equilibrium, pieces: int, steps: int, routes: int
) -> Programme:
    """The sizes are those of `MixedInteger`."""
    _check(problem)
    model, lp = problem.model, Builder()
    x = lp.unknowns(problem.space.lower, problem.space.upper)
    investment = _investment(problem, x)
    for constraint in problem.constraints:
        if constraint.min is not None:
            lp.not_negative(investment - constraint.min)
        if constraint.max is not None:
            lp.not_negative(constraint.max - investment)

    flows = route_flows(lp, base, routes)
    n_classes, n_links = model.toll.shape
    link = np.tile(np.arange(n_links), n_classes)
    pce = np.repeat(host(model.pce), n_links)
    volume = (pce * flows.by_class_link).summed(link, n_links) + host(model.network.preload)
    capacity = _designed(problem, x, CAPACITY)
    is_limited = np.zeros(n_links, bool)
    if model.operator is not None:
        is_limited = (host(model.operator.links) != 0) & (capacity.least > 0)
        volume = volume.within(most=np.where(is_limited, capacity.most, np.inf))
    time = link_times(lp, model.network, volume, capacity, is_limited, pieces)
    length = host(model.network.length)
    pace = np.divide(1, length, np.zeros(n_links), where=length > 0) * time
    roads = Roads(_designed(problem, x, TOLL), time, pace, capacity - volume, is_limited)
    require_equilibrium(lp, model, flows, roads)

    worth_of_time = host(model.value_of_time) @ host(base.class_flow)
    nearness = (host(base.cost).ravel() * flows.by_class_link).total()
    nearness += (worth_of_time * time).total() + (flows.switching * flows.flow).total()

    objective = 0 * investment
    for spec, weight in objective_weights(problem).items():
        name = name_of(spec)
        if name == "investment":
            objective += weight * investment
        else:
            options = options_of(problem, name)
            objective += weight * congestion_metric(lp, base, flows, pace, steps, name, options)
    return Programme(lp, x, nearness, objective)


def _check(problem: Problem) -> None:
    model, space, delay = problem.model, problem.space, problem.model.network.delay
    additions = [block for block, _ in space.positions(Addition)]
    is_user_equilibrium = model.choice_set.complete and not isinstance(
        model.route_choice, SystemOptimum
    )
    only_tolls_and_capacity = all(block.target in ("capacity", "toll") for block in space.blocks)
    is_convex_bpr = isinstance(delay, BPR) and np.all(
        (delay.power >= 1) | (delay.power == 0) | (delay.b == 0)
    )
    known_objective = all(
        spec in (*OBJECTIVES, "investment") and weight > 0
        for spec, weight in objective_weights(problem).items()
    )
    needs = {
        "deterministic route choice": is_user_equilibrium,
        "continuous tolls and capacities as its only variables": (
            only_tolls_and_capacity and not problem.discrete
        ),
        "fixed demand": isinstance(model.demand, Fixed) and not model.demand.declare_unknowns(),
        "finite capacities": np.isfinite(host(model.network.capacity)).all(),
        "BPR times with powers of at least 1": is_convex_bpr,
        "a min and a max for every variable": np.isfinite([space.lower, space.upper]).all(),
        "linear costs of added capacity": all(map(_has_linear_cost, additions)),
        "constraints on investment alone": only_budget_constrains(problem),
        f"to minimise {', '.join(OBJECTIVES)} or investment": known_objective,
    }
    missing = [need for need, is_met in needs.items() if not is_met]
    if missing:
        words = (
            f"The mixed-integer programme needs {'; '.join(missing)}. The default method does not."
        )
        raise InputError(Message("programme_needs", words, missing=missing))


def _has_linear_cost(block: Addition) -> bool:
    power = block.entries.cost_power
    return power is None or bool(np.all(power == 1) and block.lower.min() >= 0)


def _designed(problem: Problem, x: Affine, target: Target) -> Affine:
    """The capacities or the tolls under the design, flattened."""
    present = host(target.read(problem.model)).ravel()
    total = x.mapped(sparse.csr_array((len(present), len(x)))) + present
    for block, positions in problem.space.positions(Addition):
        if block.target == target.name:
            added = block.entries.factor * x[positions[block.entries.owner]]
            total += added.summed(block.entries.place, len(present))
    return total


def _investment(problem: Problem, x: Affine) -> Affine:
    total = 0 * x.total() + float(problem.model.investment)
    for block, positions in problem.space.positions(Addition):
        entries = block.entries
        if entries.unit_cost is not None:
            total += (entries.unit_cost * entries.factor * x[positions[entries.owner]]).total()
    return total
