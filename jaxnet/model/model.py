"""A network, its travellers and how they choose."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PyTree

from ..demand.base import Demand, Market
from ..demand.fixed import Fixed
from ..errors import InputError, nearest, some
from ..network.classes import TravelClass
from ..network.ids import Ids, Links
from ..network.links import Network
from ..network.pairs import ByClassPair, ODPairs, build_od_pairs
from ..network.shortest import shortest_costs
from ..parameters import Parameter, Part, parameter
from ..route_choice.base import ByClass, ByClassArc, ByClassLink, RouteChoice
from ..route_choice.deterministic import Deterministic
from ..routes.base import AllRoutes, ChoiceSet, Detached, RouteArrays, RouteSet
from ..rules import Rule, enforce, not_negative, positive
from ..values import Numbers, changed, floats, is_traced
from .inputs import by_link, cast, of_kind, precision, trips_table
from .operator import Operator

_OF_CLASSES = ("value_of_time", "pce", "switch_cost", "road_weight", "rebate", "income")
_PARTS = {
    "": (),
    "network": ("network",),
    "demand": ("demand",),
    "route_choice": ("route_choice",),
    "delay": ("network", "delay"),
}


class Model(Part):
    """Everything that decides an equilibrium. It is immutable: `replace` makes a scenario.

    A class's cost on a link, in money, is
    `value_of_time × (time + distance_weight × length) + link_cost + toll`.

    Args:
        network: The links.
        origin, destination: The ids of each pair's nodes. Trips within one zone are counted in
            `trips_within_zones` and never loaded.
        trips: Potential trips by pair, or class by pair.
        route_choice: `Deterministic()` by default.
        demand: `Fixed()` by default.
        classes: One class with a value of time of 1 by default.
        toll: Money by link, or class by link.
        link_cost: Money that no one receives, by link, class by link or `{mode: number}`.
        distance_weight: Time per unit of length.
        operator: Makes capacities hard limits.
        pair_columns: Further values by pair, or class by pair, for `demand` to name.
        dtype: "float32" to ask for 32-bit floats.
        closed: Links that no one may use, as `Network.select` takes them. Unlike a class's banned
            links, `replace` can open them: it takes 1 or 0 for each link.
    """

    network: Network
    trips: ByClassPair = parameter("classes pairs", not_negative)
    toll: ByClassLink = parameter("classes links", money=True)
    link_cost: ByClassLink = parameter("classes links", money=True)
    closed: Float[Array, " links"] = parameter("links", not_negative)
    value_of_time: ByClass = parameter("classes", positive)
    pce: ByClass = parameter("classes", positive)
    switch_cost: ByClass = parameter("classes", not_negative)
    road_weight: ByClass = parameter("classes", not_negative)
    rebate: ByClass = parameter("classes", money=True)
    income: ByClass | None = parameter("classes", positive, optional=True)
    distance_weight: Float[Array, ""] = parameter("", not_negative)
    investment: Float[Array, ""] = parameter("", None)  # what a design spent on capacity
    scheme_cost: Float[Array, ""] = parameter("", None)  # what a design's tolls cost to collect
    route_choice: RouteChoice
    demand: Demand
    operator: Operator | None
    od: ODPairs = eqx.field(static=True)
    choice_set: ChoiceSet = eqx.field(static=True)

    def __init__(
        self,
        network: Network,
        origin: Ids,
        destination: Ids,
        trips: Numbers,
        *,
        route_choice: RouteChoice | None = None,
        demand: Demand | None = None,
        classes: Sequence[TravelClass] = (),
        toll: Numbers | Mapping[str, float] = 0.0,
        link_cost: Numbers | Mapping[str, float] = 0.0,
        distance_weight: Numbers = 0.0,
        operator: Operator | None = None,
        pair_columns: Mapping[str, Any] | None = None,
        dtype: DTypeLike | None = None,
        closed: Links = (),
    ) -> None:
        classes = tuple(classes) or (TravelClass("all"),)
        names = tuple(str(each.name) for each in classes)
        if len(set(names)) < len(names):
            raise InputError(f"The classes are named {some(names)}. Give each its own name.")
        banned = np.stack([network.mask(each.banned) for each in classes])
        trips = trips_table(trips, (len(classes), np.size(origin)))
        known = None if is_traced(trips) else np.asarray(trips)
        self.od, keep = build_od_pairs(
            network.layout, origin, destination, known, names, banned, pair_columns or {}
        )
        self.network, self.closed = network, floats(network.mask(closed), "closed")
        self.trips = trips[:, keep] if known is None else floats(known[:, keep], "trips")
        for name in _OF_CLASSES:
            own = [getattr(each, name) for each in classes]
            unknown = name == "income" and any(value is None for value in own)
            setattr(self, name, None if unknown else floats(own, name, (len(names),)))
        for name, common in (("toll", toll), ("link_cost", link_cost)):
            own = [by_link(network, getattr(each, name), name, ()) for each in classes]
            parts = [by_link(network, common, name, (len(names),)), floats(own, name)]
            total = sum(parts if is_traced(parts) else map(np.asarray, parts))
            setattr(self, name, floats(total, name))
        self.distance_weight = floats(distance_weight, "distance_weight", ())
        self.investment = self.scheme_cost = floats(0, "cost")
        route_choice = Deterministic() if route_choice is None else route_choice
        self.route_choice = of_kind(route_choice, RouteChoice).bind(self.od, network.columns)
        self.demand = of_kind(Fixed() if demand is None else demand, Demand).bind(self.od)
        self.operator = None if operator is None else operator.bind(network)
        self._check()
        self.choice_set = self._first_routes(self.route_choice)
        dtype = precision(dtype)
        for name, value in list(vars(self).items()):
            setattr(self, name, cast(value, dtype))
        enforce(self.network.rules(), self.od.label)  # again, as rounded
        self._check_contracts()

    @property
    def pairs(self) -> np.ndarray:
        """The ids of each pair's origin and destination, with shape `(pairs, 2)`."""
        ends = np.stack([self.od.origin, self.od.destination], axis=1)
        return self.network.layout.node_ids[ends]

    @property
    def routes(self) -> RouteSet | None:
        """The routes that travellers choose among; `None` where they may take any."""
        return self.choice_set if isinstance(self.choice_set, RouteSet) else None

    @property
    def class_names(self) -> tuple[str, ...]:
        return self.od.class_names

    @property
    def trips_within_zones(self) -> float:
        return self.od.within_zones

    def parameters(self) -> dict[str, Parameter]:
        """Every number that `replace` takes, by name, each with its `value` and `axes`.

        A name that two parts share is written with the part, as in "delay.alpha".
        """
        rows = [
            (part, row._replace(place=(*place, *row.place)))
            for part, place in _PARTS.items()
            for row in self._at(place).own_parameters()
        ]
        names = [row.name for _, row in rows]
        return {
            f"{part}.{row.name}" if part and names.count(row.name) > 1 else row.name: row
            for part, row in rows
        }

    def parameter(self, name: str) -> Parameter:
        """One of `parameters()`, or an error that says which there are."""
        table = self.parameters()
        if name in table:
            return table[name]
        if both := [key.split(".")[0] for key, row in table.items() if row.name == name]:
            raise InputError(
                f"Both the {' and the '.join(both)} have a parameter '{name}'. Replace the one "
                f"that you mean whole, as in model.replace({both[-1]}=...)."
            )
        known = [*table, "demand", "route_choice", "delay", "operator"]
        raise InputError(f"This model has no '{name}' to replace. {nearest(name, known)}")

    def replace(self, **changes: Any) -> Self:
        """A copy with other values, which may be traced.

        It takes `toll`, `trips`, `link_cost`, `distance_weight`, `closed`; the links' `capacity`,
        `free_flow_time`, `length`, `preload`, `turn_penalty` and `delay`; the classes'
        `value_of_time`, `pce`, `switch_cost`, `road_weight`, `income` and `rebate`; `route_choice`,
        `demand` and `operator`; and the parameters of the delay function, route choice and demand
        by name, such as `b` or `theta`. A line's tax is `transit_tax` here, and the variance of
        staying home is `home_variance`. For those of a `Polynomial` or `CustomDelay`, replace the
        `delay`. `trips` may also be `{(origin, destination): trips}` for some of the pairs.

        The set of routes stays as it is, so that flows are smooth in all of these, unless a new
        `route_choice` asks for other routes, or `route_set` goes from "adaptive" to "fixed".
        """
        model = self
        for name in sorted(changes, key=lambda name: name not in _PARTS):
            model = model._replace(name, changes[name])
        model._check()
        model = cast(model, self.trips.dtype)
        if {"demand", "route_choice"} & set(changes):
            model._check_contracts()
        return model

    def with_routes(self, routes: ChoiceSet | None) -> Self:
        """The same model on another set of routes between its pairs."""
        return changed(self, choice_set=AllRoutes() if routes is None else routes)

    def detached(self, mesh: Mesh | None = None) -> tuple[Self, PyTree]:
        """The model without its routes, and their tables: the form that compiled code takes."""
        return self.with_routes(Detached()), self.choice_set.on(mesh)

    def attached(self, tables: PyTree) -> Self:
        """Inside compiled code, the inverse of `detached`."""
        return self.with_routes(None if tables is None else RouteArrays(tables))

    def arc_cost(self, cost: Any) -> ByClassArc:
        """Costs in money, class by link, followed by those of turns and changes of mode."""
        network = self.network
        if network.layout.graph.n_arcs == network.n_links:
            return cost
        parts = self.value_of_time, network.turn_penalty, self.switch_cost
        worth, penalty, switch = parts if is_traced(parts) else map(np.asarray, parts)
        return network.along(cost, worth[:, None] * penalty[None], switch[:, None])

    def rules(self) -> list[Rule]:
        return [
            *self.network.rules(),
            *super().rules(),
            Rule("trips", (self.trips,), lambda q: (q <= 0) | self.od.joined, "0", "pairs"),
            *self.route_choice.rules(),
            *self.demand.rules(),
            *(self.operator.rules(self.network) if self.operator else []),
        ]

    def _at(self, place: tuple[str, ...]) -> Any:
        return getattr(self._at(place[:-1]), place[-1]) if place else self

    def _replace(self, name: str, value: Any) -> Self:
        od, network = self.od, self.network
        if name == "delay":
            return changed(self, network=network.with_delay(value))
        if name == "demand":
            return changed(self, demand=of_kind(value, Demand).bind(od))
        if name == "operator":
            return changed(self, operator=None if value is None else value.bind(network))
        if name in ("route_set", "route_tol"):
            model = self._replace("route_choice", self.route_choice.adapting(**{name: value}))
            undone = (self.route_choice.route_set, value) == ("adaptive", "fixed")
            if undone and model.choice_set.adaptive:
                return model.with_routes(self._first_routes(model.route_choice))
            return model
        if name == "route_choice":
            value = of_kind(value, RouteChoice).bind(od, network.columns)
            same = value.route_options() == self.route_choice.route_options()
            routes = self.choice_set if same else self._first_routes(value)
            return changed(self, route_choice=value, choice_set=routes)

        row = self.parameter(name)
        *place, field = row.place
        if place not in ([], ["network"]):
            return self._replace(place[-1], changed(self._at(tuple(place)), **{field: value}))
        shape = tuple(od.sizes[axis] for axis in row.axes)
        if name == "trips" and isinstance(value, Mapping):
            given = [floats(trips, name, shape[:1]) for trips in value.values()]
            value = self.trips.at[:, od.find(value)].set(jnp.stack(given, axis=1))
        elif name == "trips":
            value = trips_table(value, od.shape)
        elif row.axes[-1:] == ("links",):
            value = by_link(network, value, name, shape[:-1])
        else:
            value = floats(value, name, shape)
        if place:
            return changed(self, network=changed(network, **{field: value}))
        return changed(self, **{field: value})

    def _check(self) -> None:
        od = self.od
        if not is_traced(self.trips):
            joined = od.joined if is_traced(self.closed) else od.joined_without(self.closed)
            stranded = np.where(joined, 0, np.asarray(self.trips))
            if len(pairs := np.flatnonzero((stranded > 0).any(axis=0))):
                classes = od.label("classes", np.flatnonzero((stranded > 0).any(axis=1)))
                whose = f" for class {some(classes)}" if len(self.class_names) > 1 else ""
                raise InputError(
                    f"No route joins {some(od.label('pairs', pairs))}{whose}, which "
                    f"{stranded.sum():,.6g} trips need. Add a link, or set those trips to zero."
                )
        enforce(self.rules(), od.label)

    def _check_contracts(self) -> None:
        """Try a user's own demand and route choice at free flow. Ours are tested already."""
        demand, choice = (not each.built_in for each in (self.demand, self.route_choice))
        if not (demand or choice) or is_traced(self):
            return
        cost = np.asarray(self.value_of_time)[:, None] * self._reference_cost()
        dtype, od = self.trips.dtype, self.od
        with jax.ensure_compile_time_eval():
            if choice and self.routes is not None:
                self.route_choice.check(od, self.routes.arrays, jnp.asarray(cost, dtype))
            if (
                demand
                and self.demand.home(self.value_of_time) is None
                and not self.demand.has_lines
            ):
                pairs = np.arange(od.shape[1])
                least = np.stack([shortest_costs(od, m, row, pairs) for m, row in enumerate(cost)])
                market = Market(
                    self.trips,
                    jnp.asarray(np.where(od.joined, least, 1), dtype),
                    self.value_of_time,
                )
                self.demand.check(od, market)

    def _first_routes(self, route_choice: RouteChoice) -> ChoiceSet:
        if route_choice.route_options() is None:
            return AllRoutes()
        return route_choice.find_routes(
            self.od, self._reference_cost(), np.asarray(self.closed) > 0
        )

    def _reference_cost(self) -> np.ndarray:
        """Free-flow time plus the distance term, class by arc."""
        network = self.network
        needed = [network.free_flow_time, network.length, self.distance_weight]
        needed += [network.turn_penalty, self.closed]
        if network.layout.graph.switch.any():
            needed += [self.switch_cost, self.value_of_time]
        if is_traced(needed):
            raise InputError(
                "Routes cannot be found from traced values. Build the model with its route choice "
                "outside jit, grad and vmap, and change its numbers inside with model.replace."
            )
        time, length, weight, penalty, _, *money = (np.asarray(value, float) for value in needed)
        cost = np.broadcast_to(time + weight * length, self.od.banned.shape)
        return network.along(cost, penalty[None], (money[0] / money[1])[:, None] if money else 0.0)
