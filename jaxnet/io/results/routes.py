"""An adaptive route set in a folder of results, as the costs at which it was found and grew.

That takes a few vectors by arc, where the routes themselves could fill gigabytes.
"""

import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...model.model import Model
from ...routes.base import RouteSet

ROUTES = "routes.npz"


def route_writers(model: Model) -> dict[str, Callable[[Path], None]]:
    """The writer of the file that keeps the model's set, unless the study alone gives it again."""
    routes = model.routes
    if routes is None or not (routes.adaptive or routes.growth):
        return {}
    return {ROUTES: partial(_write, routes)}


def restore_routes(model: Model, folder: Path) -> Model | None:
    """`model` on the set that `folder` keeps; `None` if it keeps none, or the model needs none.

    With other pairs, classes or kinds of route than were saved, the set is the model's own, grown
    at the saved costs.
    """
    path, routes = folder / ROUTES, model.routes
    if routes is None or not path.exists():
        return None
    try:
        with np.load(path, allow_pickle=False) as saved:
            reference, closed, costs, margins = (
                saved[name] for name in ("reference", "closed", "costs", "margins")
            )
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged ({error}). Copy it again, or delete it to find the routes anew."
        ) from None
    if reference.shape[1:] != routes.cost.shape[1:] or costs.shape[1:] != reference.shape:
        raise InputError(
            f"{path} has the routes of a network with other links or turns. Use this one's "
            "results, or delete that file to find the routes anew."
        )
    if len(reference) != len(routes.cost):  # each saved class's costs then serve for all
        costs = np.broadcast_to(
            np.concatenate([reference[:0], *costs])[:, None],
            (costs[..., 0].size, *routes.cost.shape),
        )
        margins, reference = np.repeat(margins, len(reference)), routes.cost
    same = np.array_equal(reference, routes.cost) and np.array_equal(closed, routes.closed)
    if routes.growth or not same:
        routes = model.route_choice.find_routes(model.od, reference, closed)  # type: ignore[assignment]
    assert routes is not None
    for cost, margin in zip(costs, margins, strict=True):
        routes = routes.grown(cost, margin)
    return model.with_routes(routes.with_room())


def _write(routes: RouteSet, path: Path) -> None:
    np.savez_compressed(
        path,
        reference=routes.cost,
        closed=routes.closed,
        costs=np.reshape([each.cost for each in routes.growth], (-1, *routes.cost.shape)),
        margins=np.array([each.margin for each in routes.growth], float),
    )
