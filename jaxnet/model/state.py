"""All the unknowns of a model: the road flows, and those that its parts add."""

from collections.abc import Collection
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..errors import InputError, Message
from ..route_choice.base import ByClassLink
from ..unknowns import FLOW, HasUnknowns, ModelData, Response, Unknown, Unknowns


class RoadFlows(Unknown):
    """The vehicles of each class on each link.

    They keep the default `scale`. Most eigenvalues of the Jacobian are near 1, and scaling by an
    estimate of its diagonal scatters them: on Chicago Sketch that triples the work of GMRES.
    """

    name: ClassVar[str] = FLOW
    counts_travellers: ClassVar[bool] = True

    def cold_start(self, model: ModelData) -> np.ndarray:
        return np.zeros((len(model.trips), model.network.n_links), model.trips.dtype)

    def residual(self, model: ModelData, value: ByClassLink, response: Response) -> ByClassLink:
        return value - response.loaded_flow


def unknowns_of(model: ModelData) -> dict[str, Unknown]:
    """Every unknown of the model's equilibrium, by name."""
    found: dict[str, Unknown] = {FLOW: RoadFlows()}
    parts = [field for field in vars(model).values() if isinstance(field, HasUnknowns)]
    for part in parts:
        for unknown in part.unknowns():
            if unknown.name in found:
                words = f"The model has two unknowns named '{unknown.name}'. Rename one of them."
                raise InputError(Message("unknown_named_twice", words, name=unknown.name))
            found[unknown.name] = unknown
    return found


def cold_start(model: ModelData) -> Unknowns:
    """The value of every unknown when there is no earlier equilibrium to start from."""
    return {
        name: jnp.asarray(unknown.cold_start(model), model.trips.dtype)
        for name, unknown in unknowns_of(model).items()
    }


def may_start_warm(model: ModelData) -> bool:
    """Whether a solve from an earlier equilibrium finds the same one as a cold solve."""
    return all(unknown.starts_warm for unknown in unknowns_of(model).values())


def residuals(
    model: ModelData, response: Response, only: Collection[str] | None = None
) -> Unknowns:
    """The residual of every unknown, or `only` of those named. All are zero at equilibrium."""
    declared = unknowns_of(model)
    found = {}
    for name in declared if only is None else only:
        unknown = declared[name]
        value = response.unknowns[name]
        found[name] = _shaped_like(value, unknown.residual(model, value, response), unknown)
    return found


def relative_gap(model: ModelData, values: Unknowns, residual: Unknowns) -> Array:
    """The sum of the absolute residuals, over the number of vehicles and riders."""
    counted = [name for name, unknown in unknowns_of(model).items() if unknown.counts_travellers]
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
