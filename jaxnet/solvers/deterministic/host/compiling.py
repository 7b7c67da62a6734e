"""Compiling the search's kernels on several cores, the first time that it runs."""

import numpy as np

from ....compiling.kernels import compile_together
from . import arcs as arc_kernels
from . import balance, bushes, newton, quadratic, segments, skim, tracing
from .trees import Forest, ForwardStars, Labels


def compile_search(
    arcs: arc_kernels.Arcs,
    stars: ForwardStars,
    forest: Forest,
    demands: skim.Commodities,
) -> None:
    """Have ready the kernels of every solve. Only the types of the arguments matter."""
    if _ready():
        return
    vector, matrix = np.zeros(0), np.zeros((0, 0))
    index, small, table = np.zeros(0, np.int64), np.zeros(0, np.uint32), np.zeros((0, 0), np.int64)
    traced = tracing.Traced.empty(0, 0)
    found = segments.Segments(traced.first, small, traced.sign, vector, index, traced.commodity)
    labels, state = Labels.of(stars), (arcs, demands, found)
    model = quadratic.Quadratic.empty(found.first, found.arc, found.sign, arcs.slope)
    routes = bushes.Bushes(index, small, small, small, vector, traced.cycle, small[None])
    visit = stars, forest, labels, demands, matrix, 0.0, index, matrix, vector, matrix, index
    # Kernels that share subroutines go together. Alternate groups take about as long to compile.
    compile_together(
        {
            skim.visit_block: visit,
            bushes.fill: (stars, forest, labels, matrix, demands, routes, table),
            bushes.load: (routes, 0, 0, vector, vector),
        },
        {
            arc_kernels.set_volumes: (arcs, vector),
            balance.sweep: (*state, vector, vector, 0.0),
            newton.expand: (*state, model, 0.0, vector),
            newton.take: (*state, model, vector, index, vector, vector, small),
        },
        {tracing.trace_block: (stars, forest, arcs, demands, 0, 0, index, traced, vector)},
        {
            quadratic.coordinate_steps: (model, vector, vector),
            quadratic.steepest_descent: (model, index, vector, vector),
            quadratic.conjugate_gradients: (model, index, vector, vector, matrix, vector),
            quadratic.project: (model, index, vector, vector, vector, vector, vector),
        },
    )


def _ready() -> bool:
    return bool(balance.sweep.signatures)
