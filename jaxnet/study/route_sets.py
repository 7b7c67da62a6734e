"""The set of routes that a study's model is on: its own, or that of earlier results."""

from pathlib import Path

from ..io.reading import Reading, option
from ..io.results.routes import ROUTES, restore_routes
from ..io.results.scenario import apply_scenario, read_summary
from ..model.model import Model
from ..solvers.adaptive import asks_to_adapt, can_grow
from .schema.validate import Settings
from .sources import Source


def reopen(
    reading: Reading, asked: Source, model: Model, folder: Path, *, designing: bool = False
) -> tuple[Model, Model]:
    """`model`, and then the scenario in `folder`, both on the routes that made that scenario."""
    scenario = apply_scenario(reading, model, folder)
    moved = _on_saved_routes(reading, asked, model, folder, designing)
    return moved, scenario if moved is model else on_routes_of(moved, scenario)


def on_routes_of(other: Model, model: Model) -> Model:
    if model.routes is None:
        return model
    return model.replace(route_set=other.route_choice.route_set).with_routes(other.routes)


def _on_saved_routes(
    reading: Reading, asked: Source, model: Model, folder: Path, designing: bool
) -> Model:
    """`model` on the set that made the results in `folder`, unless the user asked for another.

    Where they were made on the fixed set and the model would otherwise adapt, as it does when
    `designing`, it goes back to that set, and `asked` then records so.
    """
    if not can_grow(model):
        return model
    if (restored := restore_routes(model, folder)) is not None:
        reading.inputs.append((folder / ROUTES).resolve())
        reading.notes.append(f"The routes start from the set kept in {folder}.")
        return restored
    adapts = (designing or asks_to_adapt(model)) and not asked.names_route_set
    if not (adapts and _made_on_fixed_set(read_summary(reading, folder))):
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
