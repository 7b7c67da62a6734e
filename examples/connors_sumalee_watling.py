"""Connors, Sumalee and Watling (2005): tolls by class under a cap on Theil's index.

It draws welfare and Theil's index over both tolls for the paper's four scenarios, with the
optimiser's path, and then the front of one against the other. The paper's link costs are lost, so
the built-in `equitable_tolls`, which has the same shape, stands in for its network.
"""

import dataclasses
import sys

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxnet as jn

jax.config.update("jax_enable_x64", True)
QUICK = "--quick" in sys.argv  # one scenario, and two points of the front

study = jn.load_problem("equitable_tolls")
SCENARIOS = {  # values of time; trips by class and pair; the cap; the tolls to start from
    "Equal values of time, equal trips": ([1, 1], [[1.5, 1], [1.5, 1]], 0.10, [3, 0]),
    # From [0, 1], this search ends at a worse local optimum, with both tolls over 5.
    "Unequal values of time": ([1, 2], [[1.5, 1], [1.5, 1]], 0.05, [2, 3]),
    "Unequal trips": ([1, 1], [[1, 2], [0.5, 1]], 0.10, [0, 4]),
    "Both unequal": ([1, 2], [[1, 2], [0.5, 1]], 0.05, [0, 1]),
}


@jn.batch
def measures(model, tolls):
    eq = jn.solve(model.replace(toll=model.toll.at[:, model.network.select([4])[0]].set(tolls)))
    return jn.social_welfare(eq), jn.theil(eq)


axis = np.linspace(0, 6, 31)
tolls = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
figure = Figure(figsize=(15, 7), layout="constrained")
columns = figure.subplots(2, 4, sharex=True, sharey=True).T[: 1 if QUICK else None]
designs = {}
for column, title in zip(columns, SCENARIOS, strict=False):
    value_of_time, trips, cap, start = SCENARIOS[title]
    model = study.model.replace(value_of_time=value_of_time, trips=trips)
    problem = dataclasses.replace(study, model=model, constraints=[jn.Constraint("theil", max=cap)])
    design = designs[title] = jn.optimize(problem, start=[start], starts=1)
    print(f"{title}: tolls {design.values[0].ravel().round(3)}, welfare {design.objective:.4f}")

    copies = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (len(tolls), *leaf.shape)), model)
    welfare, theil = (values.reshape(len(axis), -1) for values in measures(copies, tolls))
    for plot, values, name in zip(column, (welfare, theil), ("welfare", "Theil"), strict=True):
        figure.colorbar(plot.contourf(axis, axis, values, 20), label=name)
        plot.contour(axis, axis, theil, [cap], colors="white", linestyles="dashed")
        plot.plot(*design.path.T, ".:", color="orangered")
        plot.plot(*design.values[0], "*", color="white", markersize=14, markeredgecolor="black")
        plot.set(xlim=(0, 6), ylim=(0, 6))
    column[0].set_title(f"{title}\nTheil at most {cap} (dashed)")
figure.supxlabel("toll for the low class")
figure.supylabel("toll for the high class")
figure.savefig("connors_contours.png")

front = jn.trade_off(study, "theil", np.linspace(0.02, 0.12, 2 if QUICK else 11))
jn.plot_front(front).savefig("connors_front.png")
print(
    f"Welfare rises from {front.objectives[0]:.3f} to {front.objectives[-1]:.3f} as the cap eases"
)
