"""What a converged equilibrium can still get wrong: routes left out, kinks, unstable lines."""

from typing import Any

import numpy as np

import jaxnet as jn

from ..equilibrium.result import Equilibrium
from ..errors import InputError, some
from ..io.results import host

_MOST_SEARCHED = 2e7  # classes × origins × links: shortest paths then take about a second
_ROUTE_GAP = 0.02  # worth a warning, as a mean over trips
_KINKS = {
    "entering": "an empty route is as cheap as those in use, so the gradient there is one-sided.",
    "leaving": "a route is about to empty, so the gradient there is one-sided.",
    "tied": "classes tie, so the gradient for a price that would part them is only a compromise.",
    "flat": "routes differ only in links of constant time, so flows jump with any change there.",
}


def diagnose(eq: Equilibrium, *, derivative: bool = False) -> dict[str, Any]:
    """Findings, as they go into the summary. Kinks matter only to a `derivative`."""
    model, found = eq.model, {}
    trips = host(eq.trips)
    searched = len(np.unique(model.journeys.origin)) * model.toll.size
    if model.routes is not None and trips.any() and searched <= _MOST_SEARCHED:
        try:
            gap = host(jn.route_gap(eq))
        except InputError:
            pass  # subsidies on a loop leave no shortest path to compare with
        else:
            found["route_gap"] = {"mean": np.average(gap, None, trips), "max": gap[trips > 0].max()}
    if model.routes is None and derivative:
        found["kinks"] = {kind: links.tolist() for kind, links in vars(jn.kinks(eq)).items()}
    if eq.transit_trips is not None and trips.size:
        lines = jn.transit_lines(eq)
        riders = host(lines.riders)
        found["transit"] = {
            "riders": riders.sum(),
            "lines_in_use": np.count_nonzero(riders),
            "irregular_lines": np.count_nonzero(host(lines.regularity) <= 0),
            "stable": bool(lines.stable),
            "growth": float(lines.growth),
        }
    return found


def cautions(found: Any) -> list[str]:
    """The findings that should change how the results are read."""
    said = []
    if (gap := found.get("route_gap")) and gap["mean"] > _ROUTE_GAP:
        said.append(
            f"Congestion favours routes outside the model's set: its cheapest costs {gap['mean']:.1%} "
            f"more than the shortest path on average, and {gap['max']:.0%} more at worst. In Python, "
            "update_routes rebuilds the set from congested costs."
        )
    kinks = found.get("kinks", {})
    said += [
        f"A kink on links {some(kinks[kind])}: {_KINKS[kind]}" for kind in kinks if kinks[kind]
    ]
    if not found.get("transit", {}).get("stable", True):
        said.append("This equilibrium is unstable: a small change in transit riders would grow.")
    return said
