"""From a study's settings to a `Model`."""

from collections.abc import Iterator, Mapping
from dataclasses import fields

import jax
import numpy as np

from ..demand.base import Demand
from ..io.demand.pairs import gather
from ..io.inputs import read_inputs
from ..io.options import ClassOptions
from ..io.reading import Reading
from ..io.tables.names import plain
from ..model.model import Model
from ..model.operator import Operator
from ..network.classes import TravelClass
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
        network, banned = inputs.network, inputs.links.banned.copy()
        names = [each["name"] for each in classes]
        for ban, each in zip(banned, classes, strict=True):
            with reading.step(f"{name}: banned links of class {each['name']}"):
                ban[network.select(each.get("banned", ()))] = True
        pairs = gather(reading, inputs.parts, network.layout, names, banned, options)
        pair_columns = inputs.zone_columns(pairs) | pairs.columns
        inputs.review(pairs, _named_columns(settings))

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
                classes=[_travel_class(*each) for each in zip(classes, banned, strict=True)],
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
            return model
    return None


def _travel_class(given: ClassOptions, banned: np.ndarray) -> TravelClass:
    own = only(given, *(field.name for field in fields(TravelClass)))
    own["banned"] = banned
    return TravelClass(**own)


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
