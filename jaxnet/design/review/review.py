"""A search's best values, solved again from cold and checked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analysis.metrics import labels_of, summarise
from ...errors import ConvergenceError, Message
from ...solvers.adaptive import RouteGap, can_grow, gap_of
from ...solvers.equilibrium import Equilibrium
from ...solvers.solve import solve
from ...values import changed
from ..bounds.bound import FirstBestTolls, bound_of, first_best_tolls
from ..problem import metric_names, name_of, options_of
from ..query import Outputs, measure
from ..result import Design, Reviewed
from ..search.rounds import Progress
from ..setup import Setup
from ..termination import CONSTRAINTS_UNMET, RAN_AWAY, Termination, stopped_short
from ..terms import FEASIBLE_WITHIN, objective_of
from .cautions import cautions, runaways
from .cross_check import cross_check, solve_deterministic
from .items import items_of

_UNSETTLED = stopped_short("routes_unsettled", "its route set did not settle.")


class _BaseCase(NamedTuple):
    """What is found once for all the problems of a sweep."""

    first_best: FirstBestTolls | None
    route_gap: RouteGap | None
    deterministic: Equilibrium | None


class _Violation(NamedTuple):
    limit: str  # such as "gini <= 0.2"
    amount: float
    whose: str | None  # the class or pair that is furthest over it, if the metric has several


def review(all_progress: Sequence[Progress]) -> list[Reviewed | None]:
    """A design for each problem, or `None` if the search never came to it."""
    first = all_progress[0]
    setup, first_best = first.setup, first.first_best
    if first_best is not None and not first_best.proved:
        # It was a mere start, and was found on earlier routes.
        first_best = first_best_tolls(setup.problem, setup.base)
    route_gap = deterministic = None
    if not setup.base.model.choice_set.complete:
        route_gap = gap_of(setup.base)
        if not any(each.outcome.termination.interrupted for each in all_progress):
            deterministic = solve_deterministic(setup, setup.base.model)
    base_case = _BaseCase(first_best, route_gap, deterministic)
    return [
        _review_one(each, base_case) if each is first or len(each.request.history) else None
        for each in all_progress
    ]


def _review_one(progress: Progress, base_case: _BaseCase) -> Reviewed:
    setup, history = progress.setup, progress.request.history
    problem, base, termination = setup.problem, setup.base, progress.outcome.termination
    x, eq, outputs = _solved_from_cold(progress)
    objective, violations = objective_of(outputs), _violations(setup, outputs)
    feasible, search_bound = not violations, progress.outcome.bound
    items = items_of(setup, x, objective, solve=not termination.interrupted)
    design = Design(
        problem=problem,
        values=tuple(part.reshape(block.lower.shape) for block, part in problem.space.split(x)),
        equilibrium=eq,
        base=base,
        objective=problem.sign * objective,
        base_objective=problem.sign * setup.base_objective,
        feasible=feasible,
        violations={violation.limit: violation.amount for violation in violations},
        converged=False,  # until the checks below have passed
        interrupted=termination.interrupted,
        evaluations=len(history),
        message=termination.message,
        metrics=summarise(eq, base, problem.metric_options, metric_names(problem)),
        base_metrics=summarise(base, base, problem.metric_options, metric_names(problem)),
        history=history.columns,
        path=np.array(history.path),
        programme=termination.programme,
        bound=bound_of(
            problem,
            base,
            objective,
            setup.base_objective,
            search_bound,
            feasible,
            base_case.first_best,
        ),
        projects=tuple(item.name for item in items if item.kind == "project"),
        items=items,
    )
    design = _with_route_checks(design, setup, base_case)
    termination = _after_checks(termination, design)
    design = replace(
        design,
        converged=termination.converged,
        message=_message(termination, violations, design.objective),
        warnings=cautions(design),
    )
    return Reviewed(design, outputs)


def _after_checks(termination: Termination, design: Design) -> Termination:
    """The search's own termination, unless the design shows that it reached no optimum."""
    if termination.cut_short:
        return termination
    if any(runaways(design)):
        return RAN_AWAY
    if not design.settled:
        return _UNSETTLED
    if termination.converged and not design.feasible:
        return replace(CONSTRAINTS_UNMET, programme=termination.programme)
    return termination


def _solved_from_cold(progress: Progress) -> tuple[np.ndarray, Equilibrium, Outputs]:
    """The design with the rebates that suit its exact flows, its equilibrium and its metrics."""
    setup, problem, x = progress.setup, progress.setup.problem, progress.present_design
    if progress.design is None and not progress.outcome.termination.interrupted:
        measure(problem, setup.base, setup.base)  # a metric that is undefined raises, and says why
        words = (
            "No design tried had an equilibrium with a finite objective. Check the objective, and "
            "narrow the variables' bounds."
        )
        raise ConvergenceError(Message("no_finite_design", words))
    evaluator = setup.evaluator()
    found = evaluator.evaluate(setup.query.inputs(x))
    if not found.converged:
        solve(problem.apply(x), evaluator.tol)  # which raises, and says why
        words = "The best design did not converge from cold. Loosen tol."
        raise ConvergenceError(Message("best_design_not_converged", words))
    candidate = setup.candidate(x, found.outputs)
    if setup.rebates is None or candidate is None:
        return x, found.equilibrium, found.outputs
    eq = changed(found.equilibrium, model=problem.apply(candidate.x))
    return candidate.x, eq, evaluator.measure(eq)


def _with_route_checks(design: Design, setup: Setup, base_case: _BaseCase) -> Design:
    if base_case.route_gap is None:  # the model has every route
        return design
    model, gap, check = design.model, gap_of(design.equilibrium), None
    is_close = all(each.mean <= model.route_choice.route_tol for each in (gap, base_case.route_gap))
    if base_case.deterministic is not None:
        check = cross_check(setup, model, base_case.deterministic)
    return replace(
        design,
        route_gap=gap,
        base_route_gap=base_case.route_gap,
        settled=is_close or not can_grow(model),
        cross_check=check,
    )


def _violations(setup: Setup, outputs: Outputs) -> list[_Violation]:
    problem, violations = setup.problem, []
    for limit in setup.limits.each:
        excess = limit.sign * (outputs.constrained[limit.constraint] - limit.value)
        if excess.max(initial=0) <= FEASIBLE_WITHIN * limit.size:
            continue
        name = name_of(problem.constraints[limit.constraint].metric)
        labels = labels_of(name, problem.model, options_of(problem, name))
        whose = labels[int(np.argmax(excess))] if len(labels) == len(excess) > 1 else None
        relation = "<=" if limit.sign > 0 else ">="
        stated = f"{name} {relation} {limit.value:g}"
        violations.append(_Violation(stated, float(excess.max()), whose))
    return violations


def _message(termination: Termination, violations: list[_Violation], objective: float) -> Message:
    """How the search ended. It has the termination's code, unless the design is not feasible."""
    code, words, programme = termination.message.code, termination.message, termination.programme
    sentences: list[str] = [words]
    if programme is not None:
        sentences.append(
            f"Its own objective is {programme['objective']:.6g}, with a gap of "
            f"{programme['gap']:.1%}; on the true equilibrium it is {objective:.6g}."
        )
    if violations:
        failures = [
            f"{limit} by {amount:.4g}" + (f" for {whose}" if whose is not None else "")
            for limit, amount, whose in violations
        ]
        infeasible = (
            f"No feasible design was found. The nearest fails {' and '.join(failures)}. Loosen the "
            "constraint, or widen the variables' bounds."
        )
        code, sentences = "infeasible", [infeasible, *sentences]
    return Message(code, " ".join(sentences), **words.figures)
