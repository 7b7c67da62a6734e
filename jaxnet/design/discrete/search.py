"""The search of a problem that has projects, toll locations or posted prices."""

import numpy as np

from ...errors import Message
from ..bounds.relaxation import Relaxation
from ..evaluator import DesignEvaluator
from ..options import Options, Scope
from ..problem import only_budget_constrains
from ..setup import Setup
from ..termination import CONSTRAINTS_UNMET, CONVERGED, NO_DERIVATIVE, Termination
from . import subtree
from .branching import branch_and_bound
from .exchange import best_shares, exchange_projects
from .fitting import fit_fully, fit_quickly
from .location import PROVED

_WORTH_BUILDING = 0.1  # of the largest share, from which a project is rounded up
_SOLVES_PER_FIT = 20  # about, where a selection has other values to fit


def nearest_allowed(setup: Setup, x: np.ndarray) -> np.ndarray:
    """A design near `x` that keeps to the rules of the projects, toll points and steps."""
    rules, catalogue = setup.problem.toll_rules, setup.problem.catalogue
    selection = catalogue.filled(np.flatnonzero(x[catalogue.positions] > 0.5))
    return rules.nearest(catalogue.with_selection(x, selection), setup.scale)


def search_discrete(
    evaluator: DesignEvaluator, options: Options, scope: Scope, x: np.ndarray
) -> Termination:
    """Search from the design `x`, which must be allowed."""
    setup, log, catalogue = evaluator.setup, evaluator.log, evaluator.problem.catalogue
    log.expect(setup.effort.discrete.max_proof_solves // 4 + 100)  # until a stage knows better
    evaluator.evaluate(x)

    relaxation = None if scope is Scope.ROUGH else Relaxation.of(setup.problem, setup.base)
    floor = None
    if relaxation is not None and relaxation.first_best.doubt is None:
        floor = relaxation.floor()
        log.add_bound(floor)

    if len(catalogue):
        z = np.zeros(len(catalogue))
        if relaxation is not None and floor is not None:
            z = relaxation.roughly_least(floor)
        termination, complete = _search_projects(evaluator, options, scope, x, z, floor)
    else:
        best, exhaustive, termination = fit_fully(evaluator, options, scope, x)
        if exhaustive and best is not None and best.feasible:
            log.add_bound(best.objective)
        complete = True
    return _verdict(
        evaluator, termination, more_time_helps=not (complete or options.has_time_limit)
    )


def _search_projects(
    evaluator: DesignEvaluator,
    options: Options,
    scope: Scope,
    x: np.ndarray,
    z: np.ndarray,
    floor: float | None,
) -> tuple[Termination, bool]:
    """How the last fit ended, and whether every selection was solved or bounded."""
    problem, method = evaluator.problem, options.method
    catalogue, has_other_choices = problem.catalogue, problem.toll_rules.has_other_choices
    for shares in _shares_to_round(evaluator, options, scope, x, z):
        order = np.argsort(-shares, kind="stable")
        order = order[shares[order] > _WORTH_BUILDING * shares.max()]
        fit_quickly(evaluator, method, catalogue.with_selection(x, catalogue.filled(order)))
    if evaluator.best is None:
        return NO_DERIVATIVE, False
    exchanged = exchange_projects(evaluator, method, evaluator.best)
    termination = CONVERGED
    if has_other_choices:
        termination = fit_fully(evaluator, options, scope, exchanged.x).termination
    if scope is Scope.ROUGH or (floor is None and not _can_try_all(evaluator, options)):
        return termination, False

    built_before = catalogue.built_in(evaluator.best.x)
    complete = branch_and_bound(evaluator, options, z, floor)
    if has_other_choices and (catalogue.built_in(evaluator.best.x) != built_before).any():
        termination = fit_fully(evaluator, options, scope, evaluator.best.x).termination
    return termination, complete


def _shares_to_round(
    evaluator: DesignEvaluator, options: Options, scope: Scope, x: np.ndarray, z: np.ndarray
) -> list[np.ndarray]:
    """The relaxation's shares of the projects, and the equilibrium's own where they may differ."""
    problem = evaluator.problem
    relaxed = [z[: len(problem.catalogue)]] if z.any() else []
    is_good_guide = (
        relaxed and only_budget_constrains(problem) and not evaluator.setup.solver.smooth
    )
    if is_good_guide or scope is Scope.LOCAL or problem.catalogue.buys_nothing():
        return relaxed
    return [*relaxed, best_shares(evaluator, options.method, x)]


def _can_try_all(evaluator: DesignEvaluator, options: Options) -> bool:
    """Whether every selection could be solved, with no bound to strike any out."""
    catalogue, rules = evaluator.problem.catalogue, evaluator.problem.toll_rules
    if options.has_time_limit:
        return True
    if len(catalogue) > subtree.MOST_LISTED:
        return False
    selections = subtree.selections_of(np.arange(2 ** len(catalogue)), len(catalogue))
    solves = catalogue.allows(selections).sum() * (
        _SOLVES_PER_FIT if rules.has_other_choices else 1
    )
    return bool(solves <= evaluator.setup.effort.discrete.max_proof_solves // 2)


def _verdict(
    evaluator: DesignEvaluator, last_fit: Termination, more_time_helps: bool
) -> Termination:
    """What is known of the best design. Short of a proof, its last fit must have converged."""
    best, bound = evaluator.best, evaluator.log.bound
    if best is None:
        return NO_DERIVATIVE
    too_poor = evaluator.problem.catalogue.buys_nothing()
    is_proved = bound is not None and best.reaches(bound + PROVED * abs(bound))
    if not (is_proved or last_fit.converged):
        return last_fit
    if too_poor is not None:
        return Termination(True, too_poor)
    if is_proved:
        return Termination(True, Message("proved_optimal", "The design is proved optimal."))
    if not best.feasible:
        return CONSTRAINTS_UNMET

    advice = " Give a time_limit to search further." if more_time_helps else ""
    if bound is None:
        words = "No exchange that was tried improves on the design, which is not proved optimal."
        return Termination(True, Message("not_proved", words + advice))
    gap = (best.objective - bound) / max(abs(best.objective), abs(bound))
    words = f"The design is proved to be within {np.ceil(1e4 * gap) / 1e4:.2%} of the best."
    return Termination(True, Message("proved_within_gap", words + advice, gap=gap))
