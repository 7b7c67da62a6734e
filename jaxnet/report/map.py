"""The data of the report's maps, for `map.js` to draw."""

import json
from collections.abc import Mapping

import numpy as np
from jaxtyping import Array

from ..values import host
from .layers import FAINT, GREY, Layer, closed_links
from .layout import Placement
from .outcome import Outcome
from .words import Units


def map_data(outcome: Outcome, places: Placement, shown: Mapping[str, Layer]) -> str:
    """What `map.js` draws, as JSON that is safe inside a script element."""
    eq, layout = outcome.eq, outcome.eq.model.network.layout
    units = Units.of(eq.model)
    time, before = (units.heading(title, "time") for title in ("Time", "Time before"))
    figures = {"Flow": eq.flow, time: eq.time, "Capacity": eq.model.network.capacity}
    if outcome.base is not None:
        figures |= {"Flow before": outcome.base.flow, before: outcome.base.time}
    data = {
        "x": places.xy[:, 0].round(6).tolist(),
        "y": places.xy[:, 1].round(6).tolist(),
        "nodes": layout.node_ids.astype(str).tolist(),
        "links": layout.link_ids.astype(str).tolist(),
        "tail": layout.tail.tolist(),
        "head": layout.head.tolist(),
        "lane": places.lane.tolist(),
        "bends": {link: points.round(6).tolist() for link, points in places.bends.items()},
        "closed": np.flatnonzero(closed_links(eq)).tolist(),
        "grey": GREY,
        "faint": FAINT,
        "figures": {name: _short(values) for name, values in figures.items()},
        "layers": {
            key: layer._asdict()
            | {
                "values": _short(layer.values),
                "band": layer.band.tolist(),
                "size": np.rint(20 * layer.size).astype(int).tolist(),
                "nodes": None if layer.nodes is None else layer.nodes.tolist(),
            }
            for key, layer in shown.items()
        },
    }
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _short(values: np.ndarray | Array) -> str:
    """Numbers to five digits in one string, which unlike JSON can hold `inf` and `nan`."""
    pattern = " ".join(["%.5g"] * len(values))  # one format for all is much the quickest
    return pattern % tuple(host(values).tolist())
