"""A route set in a folder of results, as the costs at which it was found and grew.

That takes a few vectors by arc, where the routes themselves could fill gigabytes.
"""

import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, Message
from ...model.model import Model
from ...routes.base import Growth, RouteSet
from ...values import host

ROUTES = "routes.npz"
_SINGLE_PRECISION = 1e-6  # a model in 32-bit floats found its routes before it rounded its costs


class _Recipe(NamedTuple):
    """All that it takes to find a set again. The fields are those of `RouteSet`."""

    cost: np.ndarray
    closed: np.ndarray
    growth: list[Growth]
    adaptive: bool
    given: bool


def route_writers(model: Model, base: Model | None = None) -> dict[str, Callable[[Path], None]]:
    """The writer of the file that keeps the model's set, unless the study alone gives it again.

    A folder without the file reopens on the first set of its `base` case.
    """
    routes = model.choice_set
    if not isinstance(routes, RouteSet):
        return {}
    same_costs = np.allclose(routes.cost, model.reference_cost(), _SINGLE_PRECISION, 0)
    has_changed = routes.adaptive or routes.growth or not same_costs
    any_closed = routes.closed.any() or (base is not None and host(base.closed).any())
    if has_changed or (any_closed and not routes.given):
        return {ROUTES: partial(_write, routes)}
    return {}


def restore_routes(
    model: Model, folder: Path, summary: Mapping[str, Any] | None = None
) -> Model | None:
    """`model` on the set that `folder` keeps; `None` if it keeps none that the model can use.

    With other pairs, classes or kinds of route than were saved, the set is the model's own, grown
    at the saved costs. A model whose set is fixed does not take the routes that adapting added.
    Unless it is to adapt, the user's own list takes only those that were added to such a list for
    new links, as earlier releases did for every project.
    """
    path, own = folder / ROUTES, model.choice_set
    may_grow = model.route_choice.may_grow
    if not isinstance(own, RouteSet) or not path.exists():
        return None
    recipe = _read(path, given=own.given and _may_have_had_own_list(summary))
    was_lengthened = recipe.given and bool(recipe.growth) and not recipe.adaptive
    if own.given and not may_grow and not was_lengthened:
        return None
    if recipe.cost.shape[1:] != own.cost.shape[1:]:
        if not (may_grow and recipe.adaptive):
            return None
        words = (
            f"{path} has the routes of a network with other links or turns. Use this one's "
            "results, or delete that file to find the routes anew."
        )
        raise InputError(Message("routes_of_another_network", words, file=str(path)))
    if recipe.adaptive and not may_grow:
        for_closures = [each for each in recipe.growth if not each.adapts]
        if not (for_closures or recipe.closed.any()):
            return None
        recipe = recipe._replace(growth=for_closures, adaptive=False)
    if len(recipe.cost) != len(own.cost):
        recipe = _for_other_classes(recipe, own.cost)
    return model.with_routes(_found_again(recipe, own))


def _found_again(recipe: _Recipe, like: RouteSet) -> RouteSet:
    routes = like
    same_start = np.array_equal(recipe.cost, like.cost) and np.array_equal(
        recipe.closed, like.closed
    )
    if like.growth or not same_start:
        routes = like.found_at(recipe.cost, recipe.closed)
    for growth in recipe.growth:
        routes = routes.grown(*growth)
    return routes.with_room() if recipe.adaptive else routes


def _for_other_classes(recipe: _Recipe, reference: np.ndarray) -> _Recipe:
    """Each saved class's costs make a round of their own, for all of the new classes."""
    growth = [
        each._replace(cost=np.broadcast_to(row, reference.shape))
        for each in recipe.growth
        for row in each.cost
    ]
    return recipe._replace(cost=reference, growth=growth)


def _write(routes: RouteSet, path: Path) -> None:
    np.savez_compressed(
        path,
        reference=routes.cost,
        closed=routes.closed,
        costs=np.reshape([each.cost for each in routes.growth], (-1, *routes.cost.shape)),
        margins=np.array([each.margin for each in routes.growth], float),
        relisted=np.array([each.relist for each in routes.growth], bool),
        adaptive=routes.adaptive,
        given=routes.given,
    )


def _read(path: Path, given: bool) -> _Recipe:
    """`given` is whether the set began as the user's list, for a file that does not say."""
    try:
        with np.load(path, allow_pickle=False) as file:
            saved = dict(file)
        if saved["costs"].shape[1:] != saved["reference"].shape:
            raise ValueError("its costs differ in shape")
        if "adaptive" not in saved:
            return _from_earlier_release(saved, given)
        rounds = zip(saved["costs"], saved["margins"], saved["relisted"], strict=True)
        growth = [Growth(*each) for each in rounds]
        adaptive, given = bool(saved["adaptive"]), bool(saved["given"])
        return _Recipe(saved["reference"], saved["closed"], growth, adaptive, given)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        words = f"{path} is damaged ({error}). Copy it again, or delete it to find the routes anew."
        raise InputError(Message("damaged_routes", words, file=str(path))) from None


def _from_earlier_release(saved: Mapping[str, np.ndarray], given: bool) -> _Recipe:
    """Earlier files do not say whether the set adapted, nor keep rounds that added nothing."""
    growth = [Growth(*each) for each in zip(saved["costs"], saved["margins"], strict=True)]
    for_projects = [each for each in growth if not each.adapts]
    only_for_projects = 0 < len(for_projects) == len(growth)
    if for_projects and not given:
        # Their links were also searched all together, which adds nothing again.
        growth.append(Growth(saved["reference"], 0.0))
    return _Recipe(saved["reference"], saved["closed"], growth, not only_for_projects, given)


def _may_have_had_own_list(summary: Mapping[str, Any] | None) -> bool:
    """A command recorded the file of the user's routes. `save` recorded no settings."""
    match summary:
        case {"settings": {"route_choice": dict(route_choice)}}:
            return "routes" in route_choice
    return True
