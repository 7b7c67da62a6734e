"""Najmi, Waller and Rashidi (2023): the indicators of their Tables 2 to 4, for each objective.

Their Sydney data is not public, so the built-in `multimodal` stands in for it. The tolls and
subsidies are the operator's, on top of the base subsidy. By their equation (6d) its subsidy is
never positive. Equality is how much more the other class has than the protected one, per traveller.
"""

import dataclasses
import sys

import jax
import numpy as np
import pandas as pd

import jaxnet as jn

jax.config.update("jax_enable_x64", True)
QUICK = "--quick" in sys.argv  # the first objective alone, and a short search

OBJECTIVES = {
    "Obj1": ("congestion_spread", {}),
    "Obj2": ("class_congestion_difference", {}),
    "Obj3": ("pair_congestion_difference", {}),
    "Obj4": ("mean_congestion", {}),
    "Obj5": ("mean_congestion", {"travel_class": "protected"}),
    "Obj6": ("mean_congestion", {"travel_class": "other"}),
}

study = jn.load_problem("multimodal")
model, columns = study.model, study.model.network.columns
transit, length = columns["mode"] == "transit", np.asarray(model.network.length)
travellers = np.asarray(model.trips.sum(axis=1))


def indicators(eq):
    flow = np.asarray(eq.class_flow)
    distance = flow @ length
    by_transit = flow @ (length * transit) / distance
    charged = flow * (eq.toll - model.toll) if eq.price is not None else 0 * flow
    spent = columns["unit_cost"] * (eq.model.network.capacity - model.network.capacity)
    pace = flow @ eq.time / distance
    own_cost = np.sum(model.trips * eq.mean_cost) - jn.revenue(eq)

    def by_class(name, paid):
        each = paid / travellers
        equality = 100 * (each[1] / each[0] - 1) if abs(each[0]) > 1e-9 else 0.0
        return {name: paid.sum(), f"{name}, protected": paid[0], f"{name}, other": paid[1]} | {
            f"{name} equality, %": equality
        }

    row = {
        "transit share of distance, %": 100 * by_transit @ distance / distance.sum(),
        "transit share equality, %": 100 * (by_transit[1] / by_transit[0] - 1),
        "car share equality, %": 100 * ((1 - by_transit[1]) / (1 - by_transit[0]) - 1),
        **by_class("tolls", charged @ ~transit),
        **by_class("subsidies", -charged @ transit),
        "total travel time": jn.total_travel_time(eq),
        "cost to travellers": own_cost + np.sum(flow * model.toll + charged),
        "cost to the system": own_cost,
        "congestion difference": pace[1] - pace[0],
        "investment, car": spent @ ~transit,
        "investment, transit": spent @ transit,
    }
    return {name: float(value) for name, value in row.items()}


unpriced = model.replace(operator=None)
equilibria = {
    "UE": jn.solve(unpriced),
    "SO": jn.solve(unpriced.replace(route_choice=jn.SystemOptimum())),
}
for label, (name, options) in list(OBJECTIVES.items())[: 1 if QUICK else None]:
    problem = dataclasses.replace(study, minimize=name, metric_options={name: options})
    design = jn.optimize(problem, starts=1, **({"max_evaluations": 10} if QUICK else {}))
    equilibria[label] = design.equilibrium
table = pd.DataFrame({label: indicators(eq) for label, eq in equilibria.items()})
print(table.to_string(float_format="{:,.2f}".format))
