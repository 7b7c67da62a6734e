"""Meng and Yang's (2002) four models of equitable capacity design.

It runs on their Example 1. Give it a study file with capacity variables and a budget, such as one
for their Sioux Falls instance, to run them on that.
"""

import dataclasses
import sys

import jax

import jaxnet as jn

jax.config.update("jax_enable_x64", True)

if files := [word for word in sys.argv[1:] if not word.startswith("--")]:
    study = jn.load_problem(files[0])
    model, variables = study.model, study.variables
    budget = [each for each in study.constraints if each.metric == "investment"]
else:
    model = jn.load("meng_yang")
    variables = [jn.Capacity([2, 3], max=600, unit_cost=[1, 20])]
    budget = [jn.Constraint("investment", max=700)]

m1 = jn.Problem(model, variables, minimize="max_cost_ratio", constraints=budget)
m2 = dataclasses.replace(m1, minimize=None, maximize="max_cost_ratio")
least, most = jn.optimize(m1).objective, jn.optimize(m2).objective
print(f"M1, M2: within the budget, the critical ratio lies between {least:.3f} and {most:.3f}")

m3 = dataclasses.replace(m1, minimize="total_travel_time")
caps = [least + share * (most - least) for share in (0.05, 0.1, 0.25, 1)]
front = jn.trade_off(m3, "cost_ratio", caps)
for cap, design in zip(front.bounds, front.designs, strict=True):
    worse = design.metrics["share_worse_off"]
    print(f"M3, cap {cap:.3f}: total time {design.objective:.2f}, {worse:.0%} of pairs worse off")
jn.plot_front(front).savefig("meng_yang_front.png")

m4 = {}
for weight in (0.1, 0.9):
    goal = {"relative_travel_time": weight, "max_cost_ratio": 1 - weight}
    design = m4[weight] = jn.optimize(dataclasses.replace(m1, minimize=goal))
    print(
        f"M4, weight {weight} on time: {design.objective:.4f}, adding {design.values[0].round(1)}"
    )
