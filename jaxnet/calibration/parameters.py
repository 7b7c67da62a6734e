"""The parameters that a calibration may scale: of route choice, of delay and of the links."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.typing import ArrayLike

from ..errors import InputError, Message, nearest
from ..limits import MAX_FITTED_GROUPS
from ..model.model import Model
from ..network.links import Network, no_link_column
from ..values import host

OF_LINKS = ("capacity", "free_flow_time")


class Factor(NamedTuple):
    """One number that multiplies a parameter, or the part of it that a group of links has."""

    label: str  # such as "theta", or "capacity:freeway"
    name: str  # of the parameter
    where: np.ndarray  # a mask of the values that it multiplies


def factors_for(model: Model, names: Iterable[str], by: str | None = None) -> list[Factor]:
    """A factor for each parameter, or for those by link one for each value of the column `by`."""
    groups = {} if by is None else _groups(model.network, by)
    of_links = {*OF_LINKS, *_leaves(model.network.delay)}
    factors = []
    for name, values in values_of(model, names).items():
        scalable = np.isfinite(values) & (values != 0)
        if not scalable.any():
            words = f"{name} is zero, so no factor can fit it. Start it above zero."
            raise InputError(Message("zero_parameter_to_fit", words, name=name))
        if groups and name in of_links and values.shape == (model.network.n_links,):
            own = (Factor(f"{name}:{key}", name, scalable & rows) for key, rows in groups.items())
            factors += [factor for factor in own if factor.where.any()]
        else:
            factors.append(Factor(name, name, scalable))
    if groups and all(factor.label == factor.name for factor in factors):
        words = (
            f"by is '{by}', but no parameter that links have is fitted. Name one in parameters "
            "(--parameters), such as capacity."
        )
        raise InputError(Message("nothing_to_fit_by", words, by=by))
    return factors


def values_of(model: Model, names: Iterable[str]) -> dict[str, np.ndarray]:
    known = _by_name(model)
    for name in (names := list(names)):
        if name not in known:
            words = f"The model has no parameter '{name}' to fit. {nearest(name, known)}"
            raise InputError(Message("unknown_parameter_to_fit", words, name=name))
    return {name: host(known[name]) for name in names}


def with_values(model: Model, values: Mapping[str, ArrayLike]) -> Model:
    if not values:
        return model
    return eqx.tree_at(lambda m: [_by_name(m)[name] for name in values], model, [*values.values()])


def _groups(network: Network, by: str) -> dict[str, np.ndarray]:
    """A mask of the links for each value of a column."""
    if by not in network.columns:
        raise InputError(no_link_column(by, network.columns))
    column = np.array([_label(value) for value in np.asarray(network.columns[by]).tolist()])
    distinct = np.unique(column).tolist()
    if len(distinct) > MAX_FITTED_GROUPS:
        words = (
            f"The column {by} has {len(distinct):,} values, and at most {MAX_FITTED_GROUPS} groups "
            "of links can be fitted. Give a column such as the class of road."
        )
        raise InputError(Message("too_many_groups_to_fit", words, by=by, groups=len(distinct)))
    return {value: column == value for value in distinct}


def _label(value: object) -> str:
    if value is None or value == "" or value != value:
        return "blank"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _by_name(model: Model) -> dict[str, ArrayLike]:
    network = model.network
    of_links = {name: getattr(network, name) for name in OF_LINKS}
    return _leaves(model.route_choice) | _leaves(network.delay) | of_links


def _leaves(part: eqx.Module) -> dict[str, ArrayLike]:
    """Beyond `model.parameters()`, it has a `CustomDelay`'s, and `coefficients_1` and so on."""
    found = {}
    for path, leaf in jax.tree.leaves_with_path(part):
        *before, last = jax.tree_util.keystr(path, simple=True, separator="/").split("/")
        found[f"{before[-1]}_{int(last) + 1}" if last.isdecimal() else last] = leaf
    return found
