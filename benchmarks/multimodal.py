"""Najmi et al.'s six objectives on the 15-node network: gradients beside their programme."""

import dataclasses
import time

from harness import options, row

import jaxnet as jn
from jaxnet.cli.progress import Progress

args = options(__doc__, skip_programme="time only the gradients, and take 5 minutes as the limit")
study = jn.load_problem("multimodal")
OBJECTIVES = [
    ("congestion_spread", {}),
    ("class_congestion_difference", {}),
    ("pair_congestion_difference", {}),
    ("mean_congestion", {}),
    ("mean_congestion", {"travel_class": "protected"}),
    ("mean_congestion", {"travel_class": "other"}),
]

for number, (name, own) in enumerate(OBJECTIVES, 1):
    problem = dataclasses.replace(study, minimize=name, metric_options={name: own})
    with Progress(quiet=True) as clock, clock.stage("solve", ""):
        design = jn.optimize(problem, starts=5)
    ours, began = sum(clock.seconds.values()), time.perf_counter()
    row(f"Objective {number} by gradients from five starts", ours, "s")
    row("  of which compiling", clock.seconds["compile"], "s")
    row("  its true value", design.objective)
    if args.skip_programme:
        row("  over the programme's limit", ours / 300, "×", 0.1)
        continue
    try:
        exact = jn.optimize(problem, method=jn.MixedInteger(time_limit=300))
    except jn.ConvergenceError as error:
        exact = None
        print(f"  {error}")
    row("  over the programme's time", ours / (time.perf_counter() - began), "×", 0.1)
    if exact is not None:
        row("  the programme's own value", exact.programme["objective"])
        row("  its gap", exact.programme["gap"])
        row("  its true value", exact.objective)
        row("  ours less its", design.objective - exact.objective, "", 0)
