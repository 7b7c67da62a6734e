"""A user's program. It leaves what it finds in `found`."""

from pathlib import Path

import jax
import jax.numpy as jnp

import jaxnet as jn

jax.config.update("jax_enable_x64", True)
here = Path(__file__).parent

model = jn.load(here / "study.toml")
base = jn.solve(model, tol=None, start=None, throw=True)
saved = jn.solve(jn.load(here / "study.toml", scenario=here / "saved"), start=base)

network = jn.Network([1, 1, 2], [2, 2, 3], [1, 3, 2], capacity=4, delay=jn.BPR(b=1, power=2))
small = jn.Model(network, origin=[1, 1], destination=[2, 3], trips=[6, 3])


def total_time(capacity):
    return jn.total_travel_time(jn.solve(small.replace(capacity=capacity)))


problem = jn.Problem(
    small,
    [jn.Toll([1], min=0, max=5)],
    minimize="total_travel_time",
    constraints=[jn.Constraint("cost_ratio", max=1.05)],
)
design = jn.optimize(problem, method="slsqp", starts=1, seed=0)

found = {
    "class_flow": base.class_flow,
    "pair_cost": base.pair_cost,
    "mean_cost": base.mean_cost,
    "trips": base.trips,
    "time": jn.link_table(base)["time"],
    "cost": jn.pair_table(base)["cost"],
    "theil": jn.theil(saved),
    "gini": jn.gini(saved),
    "welfare": jn.social_welfare(saved),
    "revenue": jn.revenue(saved),
    "acceptance": jn.acceptance(saved, base, scale=0.5),
    "cost_ratio": jn.cost_ratio(saved, base),
    "gradient": jax.grad(total_time)(jnp.full(3, 4.0)),
    "optimum": jn.solve(small.replace(route_choice=jn.SystemOptimum())).flow,
    "toll": design.values[0],
    "objective": design.objective,
}
