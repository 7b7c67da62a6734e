"""All the unknowns of a model: the road flows, and those that its parts add."""

from collections.abc import Collection
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..demand.transit import Riders, Transit
from ..errors import InputError, Message
from ..route_choice.base import ByClassLink
from ..unknowns import FLOW, DeclaresUnknowns, ModelData, Response, Unknown, UnknownValues
from .operator import Operator, Prices

# Each of jaxnet's parts that has an unknown, and that unknown.
_BUILT_IN_UNKNOWNS: dict[type[DeclaresUnknowns], type[Unknown]] = {
    Operator: Prices,
    Transit: Riders,
}


class RoadFlows(Unknown):
    """The vehicles of each class on each link.

    They keep the default `scale`. Most eigenvalues of the Jacobian are near 1, and scaling by an
    estimate of its diagonal scatters them: on Chicago Sketch that triples the work of GMRES.
    """

    name: ClassVar[str] = FLOW
    in_gap_denominator: ClassVar[bool] = True

    def cold_start(self, model: ModelData) -> np.ndarray:
        return np.zeros((len(model.trips), model.network.n_links), model.trips.dtype)

    def residual(self, model: ModelData, value: ByClassLink, response: Response) -> ByClassLink:
        return value - response.loaded_flow


def declared_unknowns(model: ModelData) -> dict[str, Unknown]:
    """Every unknown of the model's equilibrium, by name."""
    found: dict[str, Unknown] = {FLOW: RoadFlows()}
    for part in _declaring_parts(model):
        for unknown in part.declare_unknowns():
            if unknown.name in found:
                words = f"The model has two unknowns named '{unknown.name}'. Rename one of them."
                raise InputError(Message("unknown_named_twice", words, name=unknown.name))
            found[unknown.name] = unknown
    return found


def check_built_in_unknowns(model: ModelData) -> None:
    """Raise if a user's part drops one of jaxnet's own unknowns, or takes its name for another.

    The solvers have special methods for these, and find them now by the part and now by the name.
    """
    for part in _declaring_parts(model):
        declared = {unknown.name: unknown for unknown in part.declare_unknowns()}
        culprit = type(part).__name__
        for owner, kind in _BUILT_IN_UNKNOWNS.items():
            name = kind.name
            if isinstance(part, owner) and not isinstance(declared.get(name), kind):
                words = (
                    f"{culprit}.declare_unknowns leaves out the unknown '{name}' that every "
                    f"{owner.__name__} has. Return [*super().declare_unknowns(), ...] from it, or "
                    "declare your unknown on another kind of Demand."
                )
                raise InputError(Message("built_in_unknown_dropped", words, name=name))
            if not isinstance(part, owner) and name in declared:
                words = (
                    f"{culprit} declares an unknown named '{name}', but that name is kept for the "
                    f"unknown of {owner.__name__}. Rename yours."
                )
                raise InputError(Message("unknown_name_reserved", words, name=name))


def _declaring_parts(model: ModelData) -> list[DeclaresUnknowns]:
    return [field for field in vars(model).values() if isinstance(field, DeclaresUnknowns)]


def cold_start(model: ModelData) -> UnknownValues:
    """The value of every unknown when there is no earlier equilibrium to start from."""
    return {
        name: jnp.asarray(unknown.cold_start(model), model.trips.dtype)
        for name, unknown in declared_unknowns(model).items()
    }


def may_start_warm(model: ModelData) -> bool:
    """Whether a solve from an earlier equilibrium finds the same one as a cold solve."""
    return all(unknown.starts_warm for unknown in declared_unknowns(model).values())


def residuals(
    model: ModelData, response: Response, only: Collection[str] | None = None
) -> UnknownValues:
    """The residual of every unknown, or `only` of those named. All are zero at equilibrium."""
    declared = declared_unknowns(model)
    found = {}
    for name in declared if only is None else only:
        unknown = declared[name]
        value = response.unknowns[name]
        found[name] = _shaped_like(value, unknown.residual(model, value, response), unknown)
    return found


def relative_gap(model: ModelData, values: UnknownValues, residual: UnknownValues) -> Array:
    """The sum of the absolute residuals, over the sum of the unknowns `in_gap_denominator`."""
    counted = [
        name for name, unknown in declared_unknowns(model).items() if unknown.in_gap_denominator
    ]
    size = sum(values[name].sum() for name in counted)
    error = sum(jnp.abs(each).sum() for each in residual.values())
    return jnp.where(error == 0, 0, error / jnp.where(size > 0, size, error))


def _shaped_like(value: Array, residual: Array, unknown: Unknown) -> Array:
    if jnp.shape(residual) != value.shape:
        owner = type(unknown).__name__
        words = (
            f"{owner}.residual gave shape {jnp.shape(residual)}. It must give one equation for "
            f"each value, so the shape of its cold start, {value.shape}."
        )
        raise InputError(Message("residual_shape", words, name=unknown.name))
    return residual.astype(value.dtype)
