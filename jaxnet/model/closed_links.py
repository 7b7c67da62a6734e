"""Which links are closed, from any form in which a user says it."""

import warnings
from collections.abc import Mapping

import numpy as np
from jaxtyping import Array, Float

from ..errors import InputError, InputWarning, Message
from ..network.ids import Links, positions
from ..network.links import Network
from ..values import floats, is_traced
from .inputs import by_link


def closed_flags(network: Network, closed: Links) -> Float[Array, " links"]:
    """1 for each closed link and 0 for each open one, from any form that `closed` takes."""
    if is_traced(closed):
        return _traced_flags(network, closed)
    if _gives_flags(network, closed):
        return by_link(network, closed, "closed", ())
    return floats(network.mask(closed), "closed")


def without_bare_zero(network: Network, closed: Links) -> Links:
    """In `replace`, `closed=0` opens every link, even where 0 is also the id of one."""
    if is_traced(closed) or np.asarray(closed).ndim > 0 or closed != 0:
        return closed
    if np.asarray(closed).dtype != bool and _is_link(network, 0):
        words = (
            "closed=0 opens every link, though 0 is also a link's id. Write closed=[] to open "
            "them all, or closed=[0] to close that link."
        )
        warnings.warn(InputWarning(Message("closed_is_ambiguous", words)), stacklevel=4)
    return ()


def _traced_flags(network: Network, closed: Links) -> Float[Array, " links"]:
    flags = floats(closed, "closed")
    if flags.shape not in ((), (network.n_links,)):
        words = (
            f"closed is traced and has shape {flags.shape}, but ids cannot be traced. Give 1 or 0 "
            f"for each of the {network.n_links} links."
        )
        raise InputError(Message("traced_ids", words, shape=flags.shape))
    return floats(flags, "closed", (network.n_links,))


def _gives_flags(network: Network, closed: Links) -> bool:
    """Whether `closed` says 1 or 0 of each link, and does not pick links as `select` does."""
    if isinstance(closed, Mapping):  # `{mode: 1}`, and not `{column: value}`
        by_mode = set(closed) <= set(network.layout.mode) - set(network.columns)
        return by_mode and len(closed) > 0
    if isinstance(closed, str):  # the name of a column of ones and zeros
        return closed != "all" and closed in network.columns and not _is_link(network, closed)
    values = np.asarray(closed)
    if values.dtype.kind not in "biuf":
        return False
    if values.shape == (network.n_links,):
        all_are_ids = (positions(values, network.link_ids) >= 0).all()
        return bool(np.isin(values, (0, 1)).all() or not all_are_ids)
    lone_zero = values.size == 1 and not values.any()
    return lone_zero and (values.dtype == bool or not _is_link(network, 0))


def _is_link(network: Network, name: int | str) -> bool:
    return bool(positions([name], network.link_ids)[0] >= 0)
