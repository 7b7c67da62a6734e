"""Route choice and demand, from their sections of a study."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..demand.base import Demand
from ..demand.elastic import Exponential, Linear, NoTravel
from ..demand.fixed import Fixed
from ..demand.transit import Transit
from ..errors import InputError, Message, some
from ..io.reading import Reading, option
from ..io.tables import forms, names
from ..io.tables.cells import TEXT, to_ids
from ..io.tables.sheets import read_table
from ..network.links import Network
from ..route_choice.base import RouteChoice
from ..routes.generation import Routes
from ..values import floats
from .schema.validate import Settings, only

# Probit's default variance on the average link, over its squared time: a deviation of 30%.
_RELATIVE_VARIANCE = 0.09
_DEMANDS = {
    "fixed": Fixed,
    "no_travel": NoTravel,
    "exponential": Exponential,
    "linear": Linear,
    "transit": Transit,
}


def demand(section: Settings) -> Demand:
    parameters = dict(section)
    return _DEMANDS[parameters.pop("model", "fixed")](**parameters)


def route_choice(
    reading: Reading, section: Settings, network: Network, classes: list[str]
) -> RouteChoice:
    """The model that the section names. The other models' keys are left for `--model` to use."""
    return _ROUTE_CHOICES[section["model"]](reading, section, network, classes)


# A model is imported on use, so that a run waits only for its own.


def _user_equilibrium(*_: object) -> RouteChoice:
    from ..route_choice.deterministic import Deterministic

    return Deterministic()


def _system_optimum(*_: object) -> RouteChoice:
    from ..route_choice.deterministic import SystemOptimum

    return SystemOptimum()


def _logit(reading: Reading, section: Settings, _: Network, classes: list[str]) -> RouteChoice:
    from ..route_choice.logit.model import Logit, start_routes_ignored

    routes = _routes(reading, section)
    if "theta" not in section:
        words = f"Logit needs theta, per unit of money. Set {option('theta', 0.5)}."
        raise InputError(Message("no_theta", words))
    theta = _by_class(section["theta"], "theta", classes)
    options = only(section, "path_size", "start_routes", *_ROUTE_SET)
    if "start_routes" in options and (routes is not None or options.get("path_size")):
        reading.warnings.append(start_routes_ignored(options.pop("start_routes")))
    return Logit(theta, routes=routes, **options)


def _probit(
    reading: Reading, section: Settings, network: Network, classes: list[str]
) -> RouteChoice:
    from ..route_choice.probit.model import Probit

    routes = _routes(reading, section)
    variance = section.get("variance", "variance" if "variance" in network.columns else None)
    if variance is None:
        time = np.asarray(network.free_flow_time)
        per_time = _RELATIVE_VARIANCE * time.mean()
        variance = per_time * time
        reading.notes.append(
            f"No variance was given, so each link's is {per_time:.3g} times its "
            "free-flow time: a deviation of 30% on the average link."
        )
    elif isinstance(variance, Mapping):
        each = _by_class(variance, "variance", classes)
        variance = [floats(v, "variance", (network.n_links,), network.columns) for v in each]
    return Probit(variance, routes=routes, **only(section, "method", "points", *_ROUTE_SET))


_ROUTE_SET = ("route_set", "route_tol")
_ROUTE_CHOICES: dict[str, Callable[[Reading, Settings, Network, list[str]], RouteChoice]] = {
    "ue": _user_equilibrium,
    "so": _system_optimum,
    "logit": _logit,
    "probit": _probit,
}


def _by_class(value: Any, name: str, classes: list[str]) -> Any:
    if not isinstance(value, Mapping):
        return value
    if set(value) != set(map(names.plain, classes)):
        words = f"{name} names {some(value)}. Name each of the classes {some(classes)}."
        raise InputError(Message("classes_not_all_named", words, name=name, classes=classes))
    return [value[names.plain(each)] for each in classes]


def _routes(reading: Reading, section: Settings) -> Routes | None:
    keys = {"max_routes": "max_routes", "route_method": "method"}
    options = {ours: section[key] for key, ours in keys.items() if key in section}
    if "routes" not in section:
        return Routes(**options) if options else None
    if options:
        words = "routes names a file, so leave out max_routes and route_method."
        raise InputError(Message("routes_listed_twice", words))
    table = read_table(reading, section["routes"], forms.ROUTES)
    column = "nodes" if "nodes" in table and "links" not in table else "links"
    listed = [re.findall(r"[^\s;,]+", str(cell)) for cell in table.ids(column)]
    ids = to_ids(np.array([each for route in listed for each in route], TEXT))
    routes = np.split(ids, np.cumsum([len(route) for route in listed], dtype=int))[:-1]
    return Routes(given=routes) if column == "links" else Routes(nodes=routes)
