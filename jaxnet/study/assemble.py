"""From a study's settings to a `Model`."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path

import jax

from ..demand.base import Demand
from ..io.demand.pairs import gather
from ..io.inputs import Inputs, read_inputs
from ..io.network.turn_rules import by_ids
from ..io.options import ClassOptions
from ..io.reading import Reading
from ..io.tables.names import plain
from ..model.class_rules import class_rules
from ..model.model import Model
from ..model.operator import Operator
from ..network.classes import TravelClass
from ..plausibility.checks import check_model, check_network
from ..route_choice.base import RouteChoice
from ..rules import enforce
from . import choices
from .schema.validate import Settings, only

_TABLES = ("links", "trips", "nodes", "turns", "zone_table")


def assemble(
    reading: Reading, settings: Settings, name: str, *, routes: bool = True
) -> Model | None:
    """The model, or `None` after a fault. Without `routes`, route choice is only checked."""
    options = settings["network"]
    classes: list[ClassOptions] = [each.copy() for each in settings.get("classes", ())]
    if (inputs := read_inputs(reading, options, classes, name)) is None:
        return None
    with reading.step():
        names = [each["name"] for each in classes]
        travellers = _travel_classes(reading, inputs, classes, name)
        network, usable, _ = class_rules(inputs.network, travellers)
        pairs = gather(reading, inputs.parts, network.layout, names, usable, options)
        pair_columns = inputs.zone_columns(pairs) | pairs.columns
        reading.warnings += check_network(inputs, pairs, options)
        whole_folder = "source" in options and Path(options["source"]).is_dir()
        inputs.account(_named_columns(settings), set(_files(settings)), whole_folder)

        choice, demand = settings["route_choice"], settings.get("demand", {})
        operator = settings.get("operator")
        with reading.step(name):
            if not isinstance(choice, RouteChoice):
                choice = choices.route_choice(reading, choice, network, names)
            routes &= not reading.errors
            model = Model(
                network,
                pairs.origin,
                pairs.destination,
                pairs.trips,
                route_choice=choice if routes else RouteChoice(),
                demand=demand if isinstance(demand, Demand) else choices.demand(demand),
                classes=travellers,
                toll=inputs.links.toll,
                link_cost=options.get("link_cost", 0.0),
                distance_weight=inputs.file.distance_weight(options),
                operator=Operator(**operator) if isinstance(operator, Mapping) else operator,
                pair_columns=pair_columns,
                dtype=settings.get("solve", {}).get("dtype"),
            )
            if not routes:
                bound = choice.bind(model.od, network.columns)
                enforce(bound.rules(), model.od.label)
            reading.warnings += check_model(inputs, model, settings)
            return model
    return None


def _travel_classes(
    reading: Reading, inputs: Inputs, classes: list[ClassOptions], name: str
) -> list[TravelClass]:
    """Each with the bans and turns that the files give it, as well as its own."""
    network, links, found = inputs.network, inputs.links, []
    for given, in_files, turns in zip(classes, links.banned, links.turns.own, strict=True):
        own = only(given, *(field.name for field in fields(TravelClass)))
        own["turns"] = {**by_ids(turns, links.ids), **given.get("turns", {})}
        own["banned"] = in_files.copy()
        with reading.step(f"{name}: banned links of class {given['name']}"):
            own["banned"][network.select(given.get("banned", ()))] = True
        found.append(TravelClass(**own))
    return found


def _files(value: object) -> Iterator[Path]:
    """Those that the settings name."""
    if isinstance(value, Path):
        yield value.resolve()
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _files(item)


def _named_columns(settings: Settings) -> set[str]:
    """Every word of the settings that may be a column's name, as in `banned = { hov = 1 }`."""
    network = {key: value for key, value in settings["network"].items() if key not in _TABLES}
    classes = [{**each, "name": None, "trips": None} for each in settings.get("classes", ())]
    named = set(_words({**settings, "network": network, "classes": classes}))
    if "probit" in named:
        named.add("variance")
    return named | {
        word.partition("_")[2] for word in named if word.startswith(("origin_", "destination_"))
    }


def _words(value: object, key: str = "") -> Iterator[str]:
    if isinstance(value, str):
        yield plain(value)
    elif isinstance(value, Mapping):
        if key in ("links", "banned"):
            yield from map(plain, value)
        for name, item in value.items():
            yield from _words(item, name)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _words(item, key)
    else:  # a model's part from Python, such as `NoTravel(cost="stay_home")`
        yield from (plain(leaf) for leaf in jax.tree.leaves(value) if isinstance(leaf, str))
