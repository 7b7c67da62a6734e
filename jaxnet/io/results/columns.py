"""An equilibrium as tables, under the user's own ids."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...route_choice.deterministic import SystemOptimum
from ...solvers.equilibrium import Equilibrium
from ...values import host

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, np.ndarray]


def link_table(eq: Equilibrium) -> "pd.DataFrame":
    """The columns of `links.csv`: a row for each link, in the input's order."""
    import pandas as pd

    return pd.DataFrame(link_columns(eq))


def pair_table(eq: Equilibrium) -> "pd.DataFrame":
    """The columns of `pairs.csv`: a row for each pair and each class that has a route there."""
    import pandas as pd

    return pd.DataFrame(pair_columns(eq))


def link_columns(eq: Equilibrium) -> Columns:
    model, network = eq.model, eq.model.network
    names = model.class_names
    columns = {
        "link": network.link_ids,
        "from": network.from_node,
        "to": network.to_node,
        "flow": host(eq.flow),
        "time": host(eq.time),
        "capacity": host(network.capacity),
        "toll": vehicle_mean(eq, eq.toll),
        **by_class("flow", eq.class_flow, names),
        **by_class("toll", eq.toll, names),
    }
    if model.operator is not None or isinstance(model.route_choice, SystemOptimum):
        columns["set_toll"] = vehicle_mean(eq, model.toll)
        columns |= by_class("set_toll", model.toll, names)
    if eq.price is not None:
        columns["price"] = host(eq.price)
    if (closed := host(model.closed) > 0).any():
        columns["closed"] = closed.astype(int)
    return columns


def turn_columns(eq: Equilibrium) -> Columns:
    """Every turn at the nodes that have listed ones: those allowed, then those banned."""
    model, network, layout = eq.model, eq.model.network, eq.model.network.layout
    graph, names = layout.graph, model.class_names
    turns = np.vstack([graph.turns, layout.banned_turns])
    n_unlisted, n_banned = len(graph.turns) - len(layout.turns), len(layout.banned_turns)
    common = np.pad(host(network.turn_penalty), (0, n_unlisted))
    own = np.pad(host(model.turn_time()), [(0, 0), (0, n_unlisted)])
    own = np.where(model.od.usable[:, graph.first_turn :], own, np.inf)
    flows = np.pad(host(eq.movements), [(0, 0), (0, n_banned)])
    columns = {
        "from_link": network.link_ids[turns[:, 0]],
        "to_link": network.link_ids[turns[:, 1]],
        "node": network.to_node[turns[:, 0]],
        "penalty": np.pad(
            common if len(names) > 1 else own[0], (0, n_banned), constant_values=np.inf
        ),
        "flow": flows.sum(axis=0),
        **by_class("flow", flows, names),
    }
    if (own != common[None]).any():
        columns |= by_class(
            "penalty", np.pad(own, [(0, 0), (0, n_banned)], constant_values=np.inf), names
        )
    return columns


def pair_columns(eq: Equilibrium, **more: ArrayLike) -> Columns:
    """`more` adds columns, by pair or class by pair."""
    model, od = eq.model, eq.model.od
    values: dict[str, ArrayLike] = {"trips": eq.trips, "cost": eq.pair_cost}
    values |= {f"{mode}_trips": trips for mode, trips in eq.other_trips.items()}
    values |= {f"{mode}_tax": tax for mode, tax in model.demand.other_taxes().items()}
    pair, group = np.nonzero(od.joined.T)
    ids = od.layout.node_ids
    return {
        "origin": ids[od.origin[pair]],
        "destination": ids[od.destination[pair]],
        "class": np.array(model.class_names, object)[group],
        **{
            name: np.broadcast_to(host(value), od.shape)[group, pair]
            for name, value in (values | more).items()
        },
    }


def by_class(name: str, values: ArrayLike, classes: Sequence[str]) -> Columns:
    """A column for each class, if there are several."""
    rows = zip(classes, host(values), strict=True) if len(classes) > 1 else ()
    return {f"{name}_{each}": row for each, row in rows}


def vehicle_mean(eq: Equilibrium, values: ArrayLike) -> np.ndarray:
    """The mean over each link's vehicles of values by class; exact where the classes agree."""
    values, flow = host(values), host(eq.class_flow)
    weights = np.where(flow.sum(axis=0) > 0, flow, 1)
    return np.where((values == values[0]).all(axis=0), values[0], np.average(values, 0, weights))
