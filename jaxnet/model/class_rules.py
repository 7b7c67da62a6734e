"""The rules of travel that hold for some classes only: banned links, and turns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..network.classes import TravelClass
from ..network.links import Network
from ..network.turns import find_turns, listed_turns


class ClassRules(NamedTuple):
    """Where each class may go, and what its turns take beyond the network's own penalties.

    Attributes:
        network: The one given, which now lists every turn that a class has a rule for.
        usable: Class by arc.
        turn_penalty: Class by listed turn, or `None` if no class has any.
    """

    network: Network
    usable: np.ndarray
    turn_penalty: np.ndarray | None


def class_rules(network: Network, classes: Sequence[TravelClass]) -> ClassRules:
    layout = network.layout
    shape = layout.link_ids, layout.tail, layout.head, layout.through
    own = [listed_turns(each.turns, *shape) for each in classes]
    network = network.listing(np.vstack([np.vstack([a, banned]) for a, _, banned in own]))
    listed = network.layout.turns
    penalty = np.zeros((len(classes), len(listed)))
    for row, (allowed, penalties, banned) in zip(penalty, own, strict=True):
        values = np.r_[penalties, np.full(len(banned), np.inf)]
        at = find_turns(np.vstack([allowed, banned]), listed)
        row[at[at >= 0]] = values[at >= 0]  # the others are banned to all
    banned_turns = np.isinf(penalty)
    penalty[banned_turns] = 0
    banned_links = np.stack([network.mask(each.banned) for each in classes])
    usable = network.layout.graph.open_arcs(banned_links, banned_turns)
    return ClassRules(network, usable, penalty if penalty.any() else None)
