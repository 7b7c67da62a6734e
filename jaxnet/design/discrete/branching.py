"""Branch and bound over the projects, in rounds of tasks that workers can take.

Each task explores one node of the tree (`subtree.py`). Between rounds, the tasks' cuts are pooled,
and the least bound of the nodes that are left is a proved bound for the whole problem. The search
first closes the gap to about 1%, and only then tries for a proof.
"""

from functools import partial

import numpy as np

from ..evaluator import DesignEvaluator
from ..options import Options
from ..tasks import run_tasks
from .subtree import Known, Node, explore

_CLOSE = 0.0099  # of the objective: the gap that is aimed at first
_CLOSE_BY_GAIN = 0.05  # or of the gain so far, if that is less
_SHARE_FOR_PROOF = 1 / 8  # of the solves allowed, after which a gap that is close is left
_TASKS = 4  # in a round. It is fixed, so that the number of workers changes no result
_MOST_CUTS = 10_000  # that are kept


def branch_and_bound(
    evaluator: DesignEvaluator, options: Options, z: np.ndarray, floor: float | None
) -> bool:
    """Search all selections, keeping the log's bound true. Returns whether none was left out.

    Args:
        z: Where the relaxation starts.
        floor: The relaxation's, or `None` if there is no relaxation.
    """
    log, n_projects = evaluator.log, len(evaluator.problem.catalogue)
    max_solves = evaluator.setup.effort.discrete.max_proof_solves
    quota = max(max_solves // 100, 4)
    log.expect(np.inf if options.has_time_limit else min(2**n_projects, max_solves // 4))
    first_objective = log.entries[0].candidate.objective

    none, every = np.zeros(n_projects, bool), np.ones(n_projects, bool)
    nodes = [Node(-np.inf if floor is None else floor, built=none, undecided=every, z=z)]
    cuts, n_cuts = np.zeros((0, 1 + n_projects)), 0
    unproved, solves = np.inf, 0
    while True:
        assert log.best is not None
        best = log.best.objective if log.best.feasible else np.inf
        nodes = sorted(node for node in nodes if node.bound < best)
        log.add_bound(min(best, unproved, nodes[0].bound if nodes else np.inf))
        if not nodes:
            return True

        margin = 0.0
        if log.best.feasible:
            margin = min(_CLOSE * abs(best), _CLOSE_BY_GAIN * abs(first_objective - best))
        is_close = nodes[0].bound >= best - margin
        allowed = _SHARE_FOR_PROOF * max_solves if is_close else max_solves
        if solves > allowed and not options.has_time_limit:
            return False
        if is_close:
            margin = 0.0

        known = Known(log.best.x, best, margin, floor, cuts, n_cuts)
        taken = [node for node in nodes[:_TASKS] if node.bound < best - margin]
        nodes = nodes[len(taken) :]
        task = partial(explore, method=options.method, known=known, quota=quota)
        for explored in run_tasks(evaluator, [partial(task, root=node) for node in taken]):
            nodes += explored.nodes
            cuts = np.vstack([cuts, *explored.cuts])[-_MOST_CUTS:]
            n_cuts += len(explored.cuts)
            unproved = min(unproved, explored.unproved)
            solves += explored.solves
