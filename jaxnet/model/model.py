"""A network, its travellers and how they choose."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PyTree
from numpy.typing import ArrayLike

from ..demand.base import Demand, Market, market_at
from ..demand.fixed import Fixed
from ..errors import InputError, Message, nearest, some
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
from ..values import Numbers, changed, floats, host, is_traced, on_device
from .class_rules import class_rules
from .closed_links import closed_flags, without_bare_zero
from .inputs import LinkValues, by_class_and_link, by_link, cast, of_kind, precision, trips_table
from .operator import Operator
from .state import check_built_in_unknowns, cold_start
from .users_code import trace_of_users_code

_OMITS_NOTHING = Detached()  # made once, since each new one would be hashed in each solve
# The parameters that each `TravelClass` gives one number for.
_OF_CLASSES = ("value_of_time", "pce", "switch_cost", "road_weight", "rebate", "income")
# The parts that have parameters, each with the attributes that lead to it from the model.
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
        closed: Links that no one may use: their ids or any other form that `Network.select`
            takes, or else 1 or 0 for each link. Unlike a class's banned links, `replace` can open
            them.
    """

    network: Network
    trips: ByClassPair = parameter("classes pairs", not_negative)
    toll: ByClassLink = parameter("classes links", money=True)
    link_cost: ByClassLink = parameter("classes links", money=True)
    closed: Float[Array, " links"] = parameter("links", not_negative)
    value_of_time: ByClass = parameter("classes", positive)
    pce: ByClass = parameter("classes", positive)
    class_turn_penalty: Float[Array, "classes turns"] | None = parameter(
        "classes turns", not_negative
    )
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
    users_trace: object = eqx.field(static=True, repr=False)  # see `with_users_trace`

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
        pair_columns: Mapping[str, ArrayLike] | None = None,
        dtype: DTypeLike | None = None,
        closed: Links = (),
    ) -> None:
        classes = tuple(classes) or (TravelClass("all"),)
        names = tuple(str(each.name) for each in classes)
        if len(set(names)) < len(names):
            words = f"The classes are named {some(names)}. Give each its own name."
            raise InputError(Message("repeated_class", words, names=names))
        network, usable, own_penalty = class_rules(network, classes)
        trips = trips_table(trips, (len(classes), np.size(origin)))
        known = None if is_traced(trips) else np.asarray(trips)
        self.od, keep = build_od_pairs(
            network.layout, origin, destination, known, names, usable, pair_columns or {}
        )
        self.network = network
        self.closed = closed_flags(network, closed)
        self.trips = trips[:, keep] if known is None else floats(known[:, keep], "trips")
        for name in _OF_CLASSES:
            own = [getattr(each, name) for each in classes]
            unknown = name == "income" and any(value is None for value in own)
            setattr(self, name, None if unknown else floats(own, name, (len(names),)))
        self.class_turn_penalty = None if own_penalty is None else floats(own_penalty, "turns")
        self.toll = by_class_and_link(network, classes, "toll", toll)
        self.link_cost = by_class_and_link(network, classes, "link_cost", link_cost)
        self.distance_weight = floats(distance_weight, "distance_weight", ())
        self.investment = self.scheme_cost = floats(0, "cost")
        route_choice = Deterministic() if route_choice is None else route_choice
        self.route_choice = of_kind(route_choice, RouteChoice).bind(self.od, network.columns)
        self.demand = of_kind(Fixed() if demand is None else demand, Demand).bind(self.od)
        self.operator = None if operator is None else operator.bind(network)
        self._check()
        self.users_trace = None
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
            for row in self._part_at(place).own_parameters()
        ]
        names = [row.name for _, row in rows]
        table = {}
        for part, row in rows:
            is_shared = part and names.count(row.name) > 1
            table[f"{part}.{row.name}" if is_shared else row.name] = row
        return table

    def parameter(self, name: str) -> Parameter:
        """One of `parameters()`, or an error that says which there are."""
        table = self.parameters()
        if name in table:
            return table[name]
        if both := [key.split(".")[0] for key, row in table.items() if row.name == name]:
            words = (
                f"Both the {' and the '.join(both)} have a parameter '{name}'. Replace the one "
                f"that you mean whole, as in model.replace({both[-1]}=...)."
            )
            raise InputError(Message("ambiguous_parameter", words, name=name, owners=both))
        known = [*table, "demand", "route_choice", "delay", "operator"]
        words = f"This model has no '{name}' to replace. {nearest(name, known)}"
        raise InputError(Message("unknown_parameter", words, name=name))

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

        `closed` takes what it does in `Model`, and names all the links that are to be closed.
        The set of routes grows if that leaves a pair with no open route, or opens a link that the
        set was found without. It cannot grow for a traced `closed`, and the solve then fails.
        """
        model = self
        # Whole parts go first, so that a parameter given with one is set on the new part.
        for name in sorted(changes, key=lambda name: name not in _PARTS):
            model = model._replace(name, changes[name])
        model._check()
        if {"closed", "route_choice", "route_set"} & set(changes):
            model = model.with_open_routes()
        model = cast(model, self.trips.dtype)
        if {"demand", "route_choice"} & set(changes):
            model._check_contracts()
        return model

    def listing(self, turns: np.ndarray) -> Self:
        """The same model on `network.listing(turns)`."""
        network, od = self.network.listing(turns), self.od
        if network is self.network:
            return self
        more = [(0, 0), (0, len(network.layout.turns) - len(od.layout.turns))]
        own = self.class_turn_penalty
        model = changed(
            self,
            network=network,
            od=od.on(network.layout),
            class_turn_penalty=None if own is None else on_device(np.pad(np.asarray(own), more)),
        )
        carried = partial(network.carried, before=od.layout)
        return model.with_routes(self.choice_set.moved(model.od, carried))

    def with_routes(self, routes: ChoiceSet | None) -> Self:
        """The same model on another set of routes between its pairs."""
        return changed(self, choice_set=AllRoutes() if routes is None else routes)

    def with_open_routes(self) -> Self:
        """The same model, with any routes that its set lacks for the links that are now open.

        The user's own list stands unless it is to adapt, and nothing grows for traced closures.
        """
        routes = self.choice_set
        if is_traced(self.closed) or (routes.given and not self.route_choice.may_grow):
            return self
        return self.with_routes(routes.serving(host(self.closed) > 0))

    def with_users_trace(self, mesh: Mesh | None = None) -> Self:
        """The model to pass to a compiled function of jaxnet's own. See `users_code.py`."""
        trace = trace_of_users_code(self, mesh)
        return self if trace == self.users_trace else changed(self, users_trace=trace)

    def detached(self, mesh: Mesh | None = None) -> tuple[Self, PyTree]:
        """The model without its routes, and their tables: the form that compiled code takes."""
        omitted = self.choice_set.omitted
        stand_in = _OMITS_NOTHING if omitted is None else Detached(omitted)
        model = self.with_users_trace(mesh).with_routes(stand_in)
        return model, self.choice_set.on(mesh)

    def attached(self, tables: PyTree) -> Self:
        """Inside compiled code, the inverse of `detached`."""
        if tables is None:
            return self.with_routes(None)
        return self.with_routes(RouteArrays(tables, self.choice_set.omitted))

    def turn_time(self) -> Float[Array | np.ndarray, "#classes turns"]:
        """The penalty that each class pays at each listed turn. It is in NumPy unless traced."""
        parts = self.network.turn_penalty, self.class_turn_penalty
        common, own = parts if is_traced(parts) else jax.device_get(parts)
        return common[None] if own is None else common[None] + own

    def arc_cost(self, cost: ByClassLink | np.ndarray) -> ByClassArc:
        """Costs in money, class by link, followed by those of turns and changes of mode."""
        network = self.network
        if network.layout.graph.n_arcs == network.n_links:
            return network.along(cost)
        parts = self.value_of_time, self.turn_time(), self.switch_cost
        worth, penalty, switch = parts if is_traced(parts) else map(np.asarray, parts)
        return network.along(cost, worth[:, None] * penalty, switch[:, None])

    def reference_cost(self) -> np.ndarray:
        """The costs at which routes are found: free-flow time plus the distance term.

        They are class by arc, in units of time.
        """
        network = self.network
        has_modes = network.layout.graph.switch.any()
        needed = [network.free_flow_time, network.length, self.turn_time()]
        needed += [self.distance_weight, self.closed]
        if has_modes:
            needed += [self.switch_cost, self.value_of_time]
        if is_traced(needed):
            words = (
                "Routes cannot be found from traced values. Build the model with its route choice "
                "outside jit, grad and vmap, and change its numbers inside with model.replace."
            )
            raise InputError(Message("routes_from_traced_values", words))
        links = host(network.free_flow_time) + host(self.distance_weight) * host(network.length)
        links = np.broadcast_to(links, self.toll.shape)
        turns = host(self.turn_time())
        if not has_modes:
            return network.along(links, turns)
        switches = host(self.switch_cost) / host(self.value_of_time)
        return network.along(links, turns, switches[:, None])

    def rules(self) -> list[Rule]:
        return [
            *self.network.rules(),
            *super().rules(),
            Rule("trips", (self.trips,), lambda q: (q <= 0) | self.od.joined, "0", "pairs"),
            *self.route_choice.rules(),
            *self.demand.rules(),
            *(self.operator.rules(self.network) if self.operator else []),
        ]

    def _part_at(self, place: tuple[str, ...]) -> Part:
        part: Part = self
        for attribute in place:
            part = getattr(part, attribute)
        return part

    def _replace(self, name: str, value: Any) -> Self:
        network = self.network
        match name:
            case "delay":
                return changed(self, network=network.with_delay(value))
            case "demand":
                return changed(self, demand=of_kind(value, Demand).bind(self.od))
            case "operator":
                return changed(self, operator=None if value is None else value.bind(network))
            case "route_choice":
                return self._with_route_choice(value)
            case "route_set":
                return self._with_route_set(value)
            case "route_tol":
                return self._with_route_choice(self.route_choice.adapting(route_tol=value))
            case "closed":
                value = without_bare_zero(network, value)
                return changed(self, closed=closed_flags(network, value))
            case "trips":
                return self._with_trips(value)
        return self._with_parameter(name, value)

    def _with_route_choice(self, choice: RouteChoice) -> Self:
        choice = of_kind(choice, RouteChoice).bind(self.od, self.network.columns)
        keeps_routes = choice.route_options() == self.route_choice.route_options()
        routes = self.choice_set if keeps_routes else self._first_routes(choice)
        return changed(self, route_choice=choice, choice_set=routes)

    def _with_route_set(self, route_set: str | None) -> Self:
        model = self._with_route_choice(self.route_choice.adapting(route_set=route_set))
        stops_adapting = self.route_choice.route_set == "adaptive" and route_set == "fixed"
        if stops_adapting and model.choice_set.adaptive:
            return model.with_routes(self._first_routes(model.route_choice))
        return model

    def _with_trips(self, trips: Numbers | Mapping[tuple, Numbers]) -> Self:
        if not isinstance(trips, Mapping):
            return changed(self, trips=trips_table(trips, self.od.shape))
        by_class = [floats(each, "trips", self.od.shape[:1]) for each in trips.values()]
        given = jnp.stack(by_class, axis=1)
        return changed(self, trips=self.trips.at[:, self.od.find(trips)].set(given))

    def _with_parameter(self, name: str, value: LinkValues) -> Self:
        row = self.parameter(name)
        *owner, field = row.place
        if owner not in ([], ["network"]):  # such a part shapes its parameters as it is bound
            part = changed(self._part_at(tuple(owner)), **{field: value})
            return self._replace(owner[-1], part)
        shape = tuple(self.od.sizes[axis] for axis in row.axes)
        if row.axes[-1:] == ("links",):
            numbers = by_link(self.network, value, name, shape[:-1])
        else:
            numbers = floats(value, name, shape)
        if owner:
            return changed(self, network=changed(self.network, **{field: numbers}))
        return changed(self, **{field: numbers})

    def _check(self) -> None:
        if not is_traced(self.trips):
            self._check_trips_have_routes()
        enforce(self.rules(), self.od.label)
        check_built_in_unknowns(self)

    def _check_trips_have_routes(self) -> None:
        od = self.od
        joined = od.joined if is_traced(self.closed) else od.joined_without(self.closed)
        stranded = np.where(joined, 0, np.asarray(self.trips))
        if not (stranded > 0).any():
            return
        pairs = od.label("pairs", np.flatnonzero((stranded > 0).any(axis=0)))
        classes = od.label("classes", np.flatnonzero((stranded > 0).any(axis=1)))
        whose = f" for class {some(classes)}" if len(self.class_names) > 1 else ""
        trips = float(stranded.sum())
        words = (
            f"No route joins {some(pairs)}{whose}, which {trips:,.6g} trips need. "
            "Add a link, or set those trips to zero."
        )
        raise InputError(Message("no_route", words, pairs=pairs, classes=classes, trips=trips))

    def _check_contracts(self) -> None:
        """Try a user's own demand and route choice at free flow. Ours are tested already."""
        demand, choice = self.demand, self.route_choice
        if (demand.built_in and choice.built_in) or is_traced(self):
            return
        cost = np.asarray(self.value_of_time)[:, None] * self.reference_cost()
        with jax.ensure_compile_time_eval():
            if not choice.built_in:
                choice.check(self.od, self.choice_set.arrays, jnp.asarray(cost, self.trips.dtype))
            if not demand.built_in and demand.home(self.value_of_time) is None:
                demand.check(self.od, self._market_at(cost))

    def _market_at(self, cost: np.ndarray) -> Market:
        """What demand responds to if everyone takes a shortest path, at costs class by arc."""
        od = self.od
        pairs = np.arange(od.shape[1])
        least = np.stack([shortest_costs(od, m, row, pairs) for m, row in enumerate(cost)])
        least = np.where(od.joined, least, 1)  # any finite cost serves a pair with no trips
        return market_at(self, jnp.asarray(least, self.trips.dtype), cold_start(self))

    def _first_routes(self, route_choice: RouteChoice) -> ChoiceSet:
        if route_choice.route_options() is None:
            return AllRoutes()
        return route_choice.find_routes(self.od, self.reference_cost(), host(self.closed) > 0)
