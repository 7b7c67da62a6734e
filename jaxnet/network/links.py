"""The road network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ..errors import InputError, Message, nearest, some
from ..parameters import Part, parameter
from ..rules import Rule, enforce, not_negative
from ..values import Numbers, changed, floats, is_traced, on_device
from .delay import BPR, ByLink, CustomDelay, Delay
from .ids import Ids, Links, as_ids, positions
from .layout import Layout, build_layout
from .turns import Turns, find_turns, listed_turns

ArrayT = TypeVar("ArrayT", np.ndarray, Array)

LINK_VALUES = ("free_flow_time", "capacity", "length", "preload")
CLOSED = 1e9  # the money that a closed link costs, so that no one takes it


def is_open(cost: ArrayT) -> ArrayT:
    """Whether the cost of a link or of a route is free of the charge for a closed link."""
    return cost < CLOSED / 2


class Network(Part):
    """Directed links, kept in the order given. Parallel links stay apart.

    Args:
        from_node, to_node: Each link's end nodes, as whole numbers or text.
        free_flow_time: In any unit of time; values of time are money per that unit.
        capacity: In passenger-car equivalents per period, the period of the trips.
        delay: `BPR()` by default; another delay function, or a plain
            `function(volume, free_flow_time, capacity)`.
        length: In any unit.
        preload: Fixed background volume.
        link_ids: Counted from 1 by default.
        no_through: Nodes where trips may begin and end but not pass.
        coordinates: `{node: (x, y)}`, for maps.
        mode: Each link's mode, such as "car" or "transit". Routes may switch mode at any node.
        road: For each link, the id of the road link beside it, or `None`.
        columns: Further values by link, to select links by or to name in place of numbers.
        turns: `{(from_link, to_link): penalty}`, in time; `inf` or "banned" allows none. Turns
            that are not listed are free, U-turns too.
        geometry: For each link its points, as rows of x and y, or `None`: for maps and exports.
        crs: The system of the coordinates, such as "EPSG:4326".
        time_unit, length_unit, currency: Their names, for the report and its checks of what is
            believable. Nothing is converted.
        zones: The nodes of all zones, with trips or without, in the order that skims should
            have; or `{zone: node}`, where zones have ids of their own.
    """

    free_flow_time: ByLink = parameter("links", not_negative)
    capacity: ByLink = parameter("links", None)  # its rule is the delay function's
    length: ByLink = parameter("links", not_negative)
    preload: ByLink = parameter("links", not_negative)
    delay: Delay
    turn_penalty: Float[Array, " turns"] = parameter("turns", not_negative)
    layout: Layout = eqx.field(static=True)

    def __init__(
        self,
        from_node: Ids,
        to_node: Ids,
        free_flow_time: Numbers,
        capacity: Numbers,
        *,
        delay: Delay | Callable[..., Array] | None = None,
        length: Numbers = 0.0,
        preload: Numbers = 0.0,
        link_ids: Ids | None = None,
        no_through: Ids = (),
        coordinates: Mapping[Any, ArrayLike] | None = None,
        mode: ArrayLike = "car",
        road: Any = None,
        columns: Mapping[str, ArrayLike] | None = None,
        turns: Turns | None = None,
        geometry: Sequence[ArrayLike | None] | None = None,
        crs: str | None = None,
        time_unit: str | None = None,
        currency: str | None = None,
        zones: Any = None,
        length_unit: str | None = None,
    ) -> None:
        shape = from_node, to_node, link_ids, no_through, coordinates, mode, road
        plain = build_layout(*shape, columns or {}, geometry)
        allowed, penalty, banned = listed_turns(
            {} if turns is None else turns, plain.link_ids, plain.tail, plain.head, plain.through
        )
        nodes = zones.values() if isinstance(zones, Mapping) else zones
        self.layout = replace(
            plain,
            turns=allowed,
            banned_turns=banned,
            zone_ids=None if zones is None else as_ids(list(zones)),
            zones=None if zones is None else positions(list(nodes), plain.node_ids),
            crs=None if crs is None else str(crs),  # it may be an object of pyproj's
            time_unit=time_unit,
            length_unit=length_unit,
            currency=currency,
        )
        self.turn_penalty = floats(penalty, "turn_penalty")
        for name, value in zip(
            LINK_VALUES, (free_flow_time, capacity, length, preload), strict=True
        ):
            setattr(self, name, floats(value, name, (self.n_links,), self.layout.columns))
        self.delay = self._bound(BPR() if delay is None else delay)
        enforce(self.rules(), self.layout.label)

    @property
    def n_links(self) -> int:
        return len(self.layout.tail)

    @property
    def n_nodes(self) -> int:
        return len(self.layout.node_ids)

    @property
    def link_ids(self) -> np.ndarray:
        return self.layout.link_ids

    @property
    def from_node(self) -> np.ndarray:
        return self.layout.node_ids[self.layout.tail]

    @property
    def to_node(self) -> np.ndarray:
        return self.layout.node_ids[self.layout.head]

    @property
    def turns(self) -> np.ndarray:
        """The ids of the two links of each turn in `turn_penalty`: those listed and allowed."""
        return self.link_ids[self.layout.turns]

    @property
    def columns(self) -> dict[str, Any]:
        """Everything known by link, by name."""
        ends = {"link": self.link_ids, "from": self.from_node, "to": self.to_node}
        values = {name: getattr(self, name) for name in LINK_VALUES}
        return {**self.layout.columns, **ends, "mode": self.layout.mode, **values}

    def time(self, volume: ByLink) -> ByLink:
        """Time to cross each link when it carries `volume` passenger-car equivalents in all."""
        return self.delay(volume, self.free_flow_time, self.capacity)

    def slope(self, volume: ByLink) -> ByLink:
        """The derivative of each link's time with respect to its volume."""
        return jax.jvp(self.time, (volume,), (jnp.ones_like(volume),))[1]

    def select(self, links: Links) -> np.ndarray:
        """Positions of `"all"` links, of a list of ids, of a mask, or of `{column: value(s)}`."""
        if isinstance(links, str) and links == "all":
            return np.arange(self.n_links)
        if isinstance(links, Mapping):
            chosen, columns = np.ones(self.n_links, bool), self.columns
            for name, wanted in links.items():
                if name not in columns:
                    raise InputError(no_link_column(name, columns))
                column, wanted = np.asarray(columns[name]), np.atleast_1d(wanted)
                if column.dtype.kind not in "fiub" or wanted.dtype.kind not in "fiub":
                    column, wanted = as_ids(column).astype(str), as_ids(wanted).astype(str)
                chosen &= np.isin(column, wanted)
            if not chosen.any():
                words = f"No link matches {dict(links)}. Check the values in the links."
                raise InputError(Message("no_link_matches", words, wanted=dict(links)))
            return np.flatnonzero(chosen)
        if np.asarray(links).dtype == bool and np.shape(links) == (self.n_links,):
            return np.flatnonzero(links)
        found = positions(links, self.link_ids)
        if (found < 0).any():
            unknown = as_ids(links)[found < 0].tolist()
            words = (
                f"There is no link {some(unknown)}. "
                f"Use the ids of the links: {some(self.link_ids, 3)}."
            )
            raise InputError(Message("unknown_link", words, links=unknown))
        return found[np.sort(np.unique(found, return_index=True)[1])]

    def mask(self, links: Links) -> np.ndarray:
        """Whether each link is among those that `select` gives."""
        return np.isin(np.arange(self.n_links), self.select(links))

    def along(self, by_link: Any, by_turn: Any = 0.0, by_switch: Any = 0.0) -> Any:
        """Values class by arc, from those on links, on listed turns and on changes of mode.

        They are in NumPy unless traced, so that nothing is compiled for them.
        """
        graph, (n_turns,) = self.layout.graph, self.turn_penalty.shape
        if graph.n_arcs == graph.n_links:
            return by_link
        xp: Any = jnp if is_traced((by_link, by_turn, by_switch)) else np
        turns = xp.broadcast_to(xp.asarray(by_turn, by_link.dtype), (len(by_link), n_turns))
        around = graph.first_turn - graph.n_links, len(graph.turns) - n_turns
        switches = xp.asarray(by_switch, by_link.dtype) * graph.switch[None, graph.n_links :]
        return xp.concatenate([by_link, xp.pad(turns, [(0, 0), around]) + switches], axis=1)

    def rules(self) -> list[Rule]:
        return [*super().rules(), self.delay.capacity_rule(self.capacity), *self.delay.rules()]

    def listing(self, turns: np.ndarray) -> Self:
        """The network with these turns listed too, so that they can be told apart and counted.

        `turns` has a row of two links' positions for each. Those that are new are free.
        """
        layout = self.layout
        known = np.vstack([layout.turns, layout.banned_turns])
        new = np.unique(turns[find_turns(turns, known) < 0], axis=0)
        if not len(new):
            return self
        xp: Any = jnp if is_traced(self.turn_penalty) else np
        penalty = xp.pad(xp.asarray(self.turn_penalty), (0, len(new)))
        layout = replace(layout, turns=np.vstack([layout.turns, new]))
        return changed(self, layout=layout, turn_penalty=on_device(penalty))

    def carried(self, by_arc: np.ndarray, before: Layout) -> np.ndarray:
        """Costs class by arc of the layout that this network had `before` it listed more turns."""
        graph = before.graph
        at_turns = by_arc[:, graph.first_turn :][:, : len(before.turns)]
        at_turns = np.pad(at_turns, [(0, 0), (0, len(self.layout.turns) - len(before.turns))])
        switch = by_arc[:, graph.switch].min(axis=1, keepdims=True) if graph.switch.any() else 0.0
        switching = graph.switch[graph.first_turn :][: len(before.turns)]
        at_turns[:, : len(switching)] -= switch * switching[None]
        return np.asarray(self.along(by_arc[:, : self.n_links], at_turns, switch))

    def with_delay(self, delay: Delay | Callable[..., Array]) -> Self:
        return changed(self, delay=self._bound(delay))

    def _bound(self, delay: Delay | Callable[..., Array]) -> Delay:
        delay = delay if isinstance(delay, Delay) else CustomDelay(delay)
        delay = delay.bind(self.n_links, self.layout.columns)
        if not (delay.built_in or is_traced((delay, self.free_flow_time, self.capacity))):
            with jax.ensure_compile_time_eval():
                delay.check(self.free_flow_time, self.capacity, self.link_ids)
        return delay


def no_link_column(name: str, columns: Mapping[str, np.ndarray]) -> Message:
    words = f"The links have no column '{name}'. {nearest(name, columns)}"
    return Message("no_link_column", words, column=name)
