"""Capacities, against the lanes that they have and the traffic that they get."""

from collections.abc import Iterator

import jax
import numpy as np

from ..errors import Message, some
from ..io.options import NetworkOptions
from ..io.reading import option
from ..model.model import Model
from ..solvers.equilibrium import Equilibrium
from ..values import floats, host
from .roads import NO_LIMIT, Range, Roads, rounded, worst_first

# Vehicles an hour: a motorway's lane carries about 2,300.
_FULL_LANE, _MOST_IN_A_LANE, _LEAST_IN_A_LANE = 2400, 3000, 300
_MOTORWAY_LANE, _MANY_LANES = 1800, 3  # so little on so many lanes is likelier to be each one's
_NEARLY_ALL, _HARDLY_MORE = 0.9, 1.25
_DAILY = Range(10_000, 300_000)  # a median capacity that is no hour's, nor a way to say "no limit"
# A link is overloaded at this ratio of volume to capacity, if that also makes it so many times
# slower. Some networks write a capacity of 1, and put the real one in the coefficient.
_MOST_LOAD, _MOST_SLOWING = 3, 10
_TRAFFIC = 100  # vehicles: a smaller flow or capacity is a textbook's, and stands for no real road
_MATTERS = 0.02  # the share of all travel time that overloaded links may have without a warning
_WIDESPREAD = 0.1  # the share of the links in use beyond which the fault is not in a few of them
_EMPTY = 0.1  # the highest ratio of volume to capacity in a network that is all but empty
_SHOWN = 4
_OTHER_PERIOD = (
    "The trips may be for a longer period than the capacities, such as a day's against an hour's: "
    f"scale them, as with {option('trips_factor', 0.1)}. Or the capacities may be for one lane."
)


def for_each_lane(roads: Roads, options: NetworkOptions) -> Iterator[Message]:
    table, capacities = roads.table, roads.inputs.links.capacities
    if "lanes" not in table or "capacity_per" in options:
        return
    lanes = table.peek("lanes")
    hourly = roads.values("capacity") / capacities.hours
    known = roads.is_street & (lanes >= 1) & (hourly > 0) & np.isfinite(hourly)
    multi_lane, per_lane = known & (lanes > 1), hourly / np.where(known, lanes, 1)
    high = known & (per_lane > _MOST_IN_A_LANE) & (per_lane < NO_LIMIT)
    if not multi_lane.any() and 2 * high.sum() > known.sum():
        return  # the column only fills a place
    if high.any():
        most = float(per_lane[high].max())
        cause = f'If it is the whole link\'s, set {option("capacity_per", "link")}; if not, "lane".'
        if not capacities.by_lanes:
            cause = (
                "If it is for several hours or a day, the trips must be too. Then give the period "
                'in both headers, as in "capacity (veh/3h)".'
            )
        words = (
            f"capacity is up to {most:,.0f} a lane, more than a lane carries in an hour. {cause}"
        )
        yield table.about(worst_first(high, per_lane), "capacity_too_high", words, capacity=most)
    real = known & (per_lane < NO_LIMIT)
    if (
        (multi_lane & real).any()
        and not capacities.by_lanes
        and _are_for_one_lane(hourly[real], lanes[real])
    ):
        least = float(per_lane[multi_lane].min())
        words = (
            f"capacity is only {least:,.0f} for each of several lanes, as if it were one lane's. "
            f'If it is, set {option("capacity_per", "lane")}; if not, "link".'
        )
        yield table.about(
            worst_first(multi_lane, -per_lane), "capacity_too_low", words, capacity=least
        )


def _are_for_one_lane(hourly: np.ndarray, lanes: np.ndarray) -> bool:
    """Whether the capacities of roads with several lanes look like those of one lane."""
    several, single, many = hourly[lanes > 1], hourly[lanes == 1], hourly[lanes >= _MANY_LANES]
    fit_in_one = np.mean(several <= _FULL_LANE) >= _NEARLY_ALL
    if not fit_in_one or np.median(several) < _TRAFFIC:
        return False
    are_too_few = np.median(several / lanes[lanes > 1]) < _LEAST_IN_A_LANE
    do_not_grow = len(single) and np.median(several) <= _HARDLY_MORE * np.median(single)
    are_a_motorways_lane = len(many) and np.median(many) >= _MOTORWAY_LANE
    return bool(are_too_few or do_not_grow or are_a_motorways_lane)


def swapped_coefficients(roads: Roads) -> Iterator[Message]:
    """BPR's two are often given each other's names."""
    by_link = roads.inputs.links.congestion.by_link
    if "b" in by_link and "power" in by_link:
        b, power = (by_link[name][: roads.table.size] for name in ("b", "power"))
        if (rows := roads.is_open & (b > 1) & (power > 0) & (power < 0.5)).any():
            words = (
                f"b is {b[rows][0]:g} and power is {power[rows][0]:g}, so that the first few "
                "vehicles slow the link most. The two may be swapped."
            )
            yield roads.table.about(rows, "coefficients_swapped", words)


def at_the_zones(model: Model) -> Iterator[Message]:
    """Before any solve: the zones whose own links could never carry their trips."""
    network, od, layout = model.network, model.od, model.network.layout
    capacity = np.where(host(model.closed) > 0, 0, host(network.capacity))
    if model.demand.elastic or not network.delay.built_in or not len(od.origin):
        return
    trips, load = host(model.pce) @ host(model.trips), np.zeros(network.n_links)
    for zone, ends in ((od.origin, layout.tail), (od.destination, layout.head)):
        wanted = np.bincount(zone, trips, network.n_nodes)
        room = np.bincount(ends, np.where(capacity > 0, capacity, np.inf), network.n_nodes)
        load = np.maximum(load, (wanted / np.maximum(room, 1e-300))[ends])
    flow = load * np.where(load > 0, capacity, 0)  # with each link of a zone as full as the others
    if ((load > _MOST_LOAD) & (flow >= _TRAFFIC) & (capacity != 1)).any():
        with jax.ensure_compile_time_eval():
            time = host(network.time(floats(flow, "flow")))
        yield from _overload(model, flow, time, "would carry at least")


def overloaded(eq: Equilibrium) -> Iterator[Message]:
    flow = host(eq.model.network.preload) + host(eq.model.pce) @ host(eq.class_flow)
    yield from _overload(eq.model, flow, host(eq.time), "carry up to")


def _overload(model: Model, flow: np.ndarray, time: np.ndarray, verb: str) -> Iterator[Message]:
    network, used = model.network, flow > 0
    capacity, free = host(network.capacity), host(network.free_flow_time)
    if not (free[used] > 0).any():
        return
    load = flow / np.where(capacity > 0, capacity, np.inf)
    usual = np.maximum(free, np.median(free[used & (free > 0)]))  # some links take next to no time
    over = (load > _MOST_LOAD) & (time > _MOST_SLOWING * usual) & (flow >= _TRAFFIC)
    if not flow[over] @ time[over] > _MATTERS * (flow @ time):
        return
    links = worst_first(over, load)
    shown = (
        f"{network.link_ids[i]} ({flow[i]:,.0f} on {capacity[i]:,.4g}, which takes "
        f"{rounded(time[i])} for {rounded(free[i])} when empty)"
        for i in links
    )
    cause = _OTHER_PERIOD
    if over.sum() < _WIDESPREAD * used.sum():
        cause = "So few are that their capacity is likely wrong, or a road beside them is missing."
    most = float(load[links[0]])
    words = (
        f"Some links {verb} {rounded(most)} times their capacity, which no road does: "
        f"{some(shown, _SHOWN)}. {cause}"
    )
    yield Message("overloaded", words, ratio=most, links=network.link_ids[links].tolist())


def all_but_empty(eq: Equilibrium) -> Iterator[Message]:
    network, flow = eq.model.network, host(eq.flow)
    capacity = host(network.capacity)
    congests = (host(eq.time) > host(network.free_flow_time)) & (capacity > 0)
    if not congests.any() or not _DAILY.holds(np.median(capacity[congests])):
        return
    load = np.where(congests, flow / np.where(congests, capacity, 1), 0)
    if (most := float(load.max())) < _EMPTY:
        link = network.link_ids.item(load.argmax())
        words = (
            f"No link is over {most:.1%} full, not even {link}, and the usual capacity is "
            f"{np.median(capacity[congests]):,.0f}. The capacities may be for a day and the trips "
            "for an hour. If so, convert the capacities."
        )
        yield Message("all_but_empty", words, ratio=most, link=link)
