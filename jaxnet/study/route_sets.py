"""Reopening a folder of results: its base case, its scenario and the routes that made them."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.reading import Reading, option
from ..io.results.routes import ROUTES, restore_routes
from ..io.results.scenario import apply_scenario, read_summary, saved_closures
from ..model.model import Model
from ..route_choice.deterministic import Deterministic
from ..routes.base import RouteSet
from ..values import host
from .problems import before_projects
from .schema.validate import Settings
from .sources import Source


def reopen(
    reading: Reading, asked: Source, model: Model, folder: Path, *, designing: bool = False
) -> tuple[Model, Model]:
    """`model`, and then the scenario in `folder`, both on the routes that made that scenario."""
    scenario = apply_scenario(reading, model, folder)
    moved = _on_saved_routes(reading, asked, model, folder, designing)
    if moved is not model:
        scenario = on_routes_of(moved, scenario)
    return on_routes_of(scenario, model), scenario


def base_case_of(reading: Reading, model: Model, folder: Path) -> Model:
    """`model` without the links that were closed in the base case of the results in `folder`.

    A table of links also lists those that a project may build. Only a study's `[design]` or the
    folder says which they are.
    """
    closed = host(model.closed) > 0
    wanted = closed | _closed_in_base_case(reading, model, folder)
    if np.array_equal(wanted, closed):
        return model
    try:
        base = model.replace(closed=wanted)
    except InputError as error:
        reading.warn(
            "base_case_needs_closed_links",
            f"The links that were closed in the base case of {folder} stay open in this one, "
            f"which cannot be solved without them. {error}",
            folder=str(folder),
        )
        return model
    reading.notes.append(f"The base case lacks the links that were closed in that of {folder}.")
    routes = model.choice_set
    if not isinstance(routes, RouteSet):
        return base
    return base.with_routes(routes.found_at(routes.cost, wanted)).with_open_routes()


def on_routes_of(other: Model, model: Model) -> Model:
    """`model` on the other's routes, and on any more that its own closures need."""
    route_set = other.route_choice.route_set
    if route_set != model.route_choice.route_set:
        model = model.replace(route_set=route_set)
    return model.with_routes(other.choice_set).with_open_routes()


def _closed_in_base_case(reading: Reading, model: Model, folder: Path) -> np.ndarray:
    closed, base_closed = saved_closures(reading, model, folder)
    if base_closed is not None:
        return base_closed
    # Folders of earlier releases have no such column, but a command recorded its projects.
    summary = read_summary(reading, folder)
    match summary:
        case {"settings": {"design": {"variables": [_, *_]} as design}}:
            attempt, routeless = Reading(), model.replace(route_choice=Deterministic())
            base = before_projects(attempt, routeless, design, str(folder))
            if not attempt.errors:
                return host(base.closed) > 0
    if summary.get("projects"):
        reading.warn(
            "new_links_unknown",
            f"{folder} does not say which links its projects built, so the base case has them "
            "open. To compare with the network before them, add the projects to [design].",
            folder=str(folder),
        )
    was_designed = "projects" in summary  # a design closes no link, so these were never built
    return closed & was_designed


def _on_saved_routes(
    reading: Reading, asked: Source, model: Model, folder: Path, designing: bool
) -> Model:
    """`model` on the set that made the results in `folder`, unless the user asked for another.

    Where they were made on the fixed set and the model would otherwise adapt, as it does when
    `designing`, it goes back to that set, and `asked` then records so.
    """
    choice, summary = model.route_choice, read_summary(reading, folder)
    if (restored := restore_routes(model, folder, summary)) is not None:
        reading.inputs.append((folder / ROUTES).resolve())
        reading.notes.append(f"The routes start from the set kept in {folder}.")
        if model.choice_set.given and not choice.may_grow:
            reading.warn(
                "own_routes_lengthened",
                f"{folder} was made with routes through its new links, as well as those that you "
                "gave. This run has them too, so that it gives the same results. To keep to your "
                f"list, use a copy of the folder without {ROUTES}.",
                folder=str(folder),
            )
        return restored
    if model.choice_set.given and (folder / ROUTES).exists():
        reading.warn(
            "kept_to_own_routes",
            f"This run keeps to the routes that you gave, and {folder} may have been made on "
            f"others. To add those, set {option('route_set', 'adaptive')}.",
            folder=str(folder),
        )
    would_adapt = choice.may_grow and (designing or choice.route_set == "adaptive")
    if not would_adapt or asked.names_route_set:
        return model
    if not _made_on_fixed_set(summary):
        return model
    reading.warn(
        "kept_to_fixed_routes",
        f"{folder} holds no route set, so this run keeps to the fixed set that made it. That set "
        "may lack detours that drivers would take. To let it grow, set "
        f"{option('route_set', 'adaptive')}.",
        folder=str(folder),
    )
    asked.settings["route_choice"]["route_set"] = "fixed"
    return model.replace(route_set="fixed")


def _made_on_fixed_set(summary: Settings) -> bool:
    match summary:
        case {"format": 1} | {"settings": {"route_choice": {"route_set": "fixed"}}}:
            return True
    return False
