"""Calibration: its error on links that were not counted, with bad counts, and its time."""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import WEIGHTS, load, options, row, run, tap_b

import jaxnet as jn

args = options(__doc__, logit="also calibrate Chicago Sketch under logit")


def put_off(model: jn.Model, random: np.random.Generator) -> np.ndarray:
    """The trips, with each origin's and each destination's wrong by about 25%."""
    zones, ends = np.unique(model.pairs, return_inverse=True)
    logs = random.normal(0, 0.25, (2, len(zones)))
    return np.asarray(model.trips) * np.exp(logs[0, ends[:, 0]] + logs[1, ends[:, 1]])


def rmse(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def anaheim() -> None:
    truth, left = load(args, "Anaheim"), []
    flow = np.asarray(jn.solve(truth).flow)
    for seed in range(4 * args.repeats):
        random = np.random.default_rng(seed)
        model = truth.replace(trips=put_off(truth, random))
        counted, others = np.array_split(random.permutation(len(flow)), 2)
        found = jn.calibrate(
            model, {"link": truth.network.link_ids[counted], "count": flow[counted]}
        )
        before, after = (rmse((eq.flow - flow)[others]) for eq in (found.before, found.equilibrium))
        left.append(after / before)
    row(
        f"Anaheim: RMSE of the half not counted, median of {len(left)}", np.median(left), "× before"
    )
    row("  at worst", max(left), "× before", 0.2)


def dead_counters() -> None:
    model, moved, named = load(args, "SiouxFalls"), [], []
    ids, flow = model.network.link_ids, np.asarray(jn.solve(model).flow)
    for seed in range(4 * args.repeats):
        dead = np.random.default_rng(seed).choice(ids, 1 + seed % 3, replace=False)
        found = jn.calibrate(model, {"link": ids, "count": np.where(np.isin(ids, dead), 0, flow)})
        moved.append(found.trips_moved)
        named.append(set(found.suspect) == set(dead))
    row(f"Sioux Falls, up to three zeros: trips moved, worst of {len(moved)}", max(moved), "", 0.02)
    row("  trials in which they are not all named, or others are", named.count(False), "", 0)


def fresno() -> None:
    """Its real counts, and then true counts and times with the freeways' capacities put off."""
    truth, counts = load(args, "Fresno"), args.shared / "networks/Fresno/counts.csv"
    print(f"Fresno: {jn.calibrate(truth, counts).verdict}")
    network, eq = truth.network, jn.solve(truth)
    links = network.select(pd.read_csv(counts)["link"].to_numpy())
    seen = {"count": np.asarray(eq.flow)[links], "observed_time": np.asarray(eq.time)[links]}
    for factor in (0.7, 1.3):
        wrong = np.where(network.columns["road_class"] == "freeway", factor, 1)
        model = truth.replace(capacity=wrong * network.capacity)
        table = {"link": network.link_ids[links], **seen}
        found = jn.calibrate(model, table, parameters=["capacity"], by="road_class")
        error = abs(found.factors["capacity:freeway"] * factor - 1)
        row(f"  freeways' capacities × {factor}: their error after the fit", error, "", 0.01)


def chicago(title: str, peer: float, noise: float, **choice: object) -> None:
    """The whole command. Each count is wrong by about the share `noise`."""
    name, random = "Chicago-Sketch", np.random.default_rng(0)
    truth = load(args, name, **choice)
    flow = np.asarray(jn.solve(truth).flow)
    counted = random.permutation(len(flow))[:1000]
    seen = flow[counted] * random.lognormal(0, noise, len(counted))
    trips = pd.DataFrame(truth.pairs, columns=["origin", "destination"])
    with tempfile.TemporaryDirectory() as scratch:
        files = {key: Path(scratch, f"{key}.csv") for key in ("trips", "counts")}
        trips.assign(trips=put_off(truth, random)[0]).to_csv(files["trips"], index=False)
        counts = pd.DataFrame({"link": truth.network.link_ids[counted], "count": seen})
        counts.to_csv(files["counts"], index=False)
        given = files | WEIGHTS[name] | choice | {"out": Path(scratch, "out")}
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in given.items()]
        command = sys.executable, "-Pm", "jaxnet", "calibrate", args.shared / "networks" / name
        released = np.nan
        if args.release is not None:
            released = run(*command, *flags, PYTHONPATH=str(args.release)).seconds
        done = run(*command, *flags)
        found = json.loads(Path(scratch, "out/summary.json").read_text())["calibration"]
    row(f"Chicago Sketch, {len(trips):,} pairs, 1,000 {title}", done.seconds, "s")
    row("  over tap-b's solve", done.seconds / peer, "×", 60)
    row("  over the release", done.seconds / released, "×", 1.5)
    row("  peak memory", done.gigabytes, "GB", 2)
    row("  solves", found["evaluations"])
    row("  counts called suspect", len(found["suspect"]))
    for when in ("before", "after"):
        row(f"  held-out RMSE {when}", found["held_out"][when]["rmse"], "vehicles")


warnings.simplefilter("ignore", jn.InputWarning)
anaheim()
dead_counters()
fresno()
peer = tap_b(args, "Chicago-Sketch")
chicago("true counts", peer, 0.0)
chicago("counts, wrong by 10%", peer, 0.1)
if args.logit:
    chicago("true counts, under logit", peer, 0.0, model="logit", theta=0.5)
