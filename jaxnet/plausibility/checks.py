"""The checks that are made after reading, and after solving."""

from collections.abc import Mapping

from ..calibration.standing import doubts_about_trips
from ..errors import Message
from ..io.demand.pairs import Pairs
from ..io.inputs import Inputs
from ..io.options import NetworkOptions
from ..model.model import Model
from ..solvers.equilibrium import Equilibrium
from ..values import host, is_traced
from . import capacity, centroids, lengths, money, shape, speeds, u_turns
from .roads import Roads


def check_network(inputs: Inputs, pairs: Pairs, options: NetworkOptions) -> list[Message]:
    """These need no model, so they can help to explain why none could be built."""
    roads = Roads(inputs)
    of_units = [*lengths.their_unit(roads), *speeds.in_their_column(roads)]  # which explain speeds
    return [
        *shape.lookalike_ids(roads),
        *shape.dead_links(roads),
        *shape.listed_both_ways(roads),
        *shape.listed_twice(roads),
        *shape.ids_beside_row_numbers(roads),
        *centroids.crossings(roads, pairs),
        *(of_units or speeds.from_lengths_and_times(roads)),
        *lengths.against_the_map(roads),
        *lengths.missing(roads, options),
        *capacity.for_each_lane(roads, options),
        *capacity.swapped_coefficients(roads),
    ]


def check_model(inputs: Inputs, model: Model, settings: Mapping[str, object]) -> list[Message]:
    """At free flow. `settings` are the study's."""
    if is_traced(model):
        return []
    roads = Roads(inputs)
    return [
        *capacity.at_the_zones(model),
        *money.value_of_time(roads, model),
        *money.tolls(roads, model),
        *shape.one_sided_choices(model.network, settings),
        *u_turns.dodged_bans(model, model.reference_cost),
        *doubts_about_trips(model),
    ]


def check_equilibrium(eq: Equilibrium) -> list[Message]:
    model = eq.model
    return [
        *capacity.overloaded(eq),
        *capacity.all_but_empty(eq),
        *u_turns.dodged_bans(model, lambda: host(model.arc_cost(host(eq.cost)))),
        *doubts_about_trips(model),
    ]
