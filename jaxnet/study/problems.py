"""A design problem, from its section of a study. The design package is imported on use."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import jaxnet as jn

from ..errors import InputWarning
from ..io.reading import Reading
from ..model.model import Model
from .schema.validate import Settings, only

_VARIABLES = {
    "toll": "Toll",
    "capacity": "Capacity",
    "transit_tax": "TransitTax",
    "rebate": "Rebate",
    "project": "Project",
}


def build_problem(
    reading: Reading, model: Model, settings: Settings, name: str
) -> "jn.Problem | None":
    """`None` if the study has no `[design]`, or if that adds errors to `reading`."""
    if (design := settings.get("design")) is None:
        return None
    from ..design.methods.named import method_of

    with _step(reading, name):
        method_of(design.get("method", "auto"))
    with _step(reading, name):
        return jn.Problem(
            model,
            [_variable(**each) for each in design["variables"]],
            constraints=[jn.Constraint(**each) for each in design.get("constraints", ())],
            metric_options=settings.get("metrics"),
            **only(design, "minimize", "maximize", "toll_cost"),
        )
    return None


def before_projects(reading: Reading, model: Model, design: Settings, name: str) -> Model:
    """The model with the new links of the design's projects closed."""
    if projects := [each for each in design.get("variables", ()) if each["kind"] == "project"]:
        with _step(reading, name):
            variables = [_variable(**each) for each in projects]
            return jn.Problem(model, variables, minimize="investment").base_model
    return model


def _variable(kind: str, **keys: object) -> "jn.Variable":
    return getattr(jn, _VARIABLES[kind])(**keys)


@contextmanager
def _step(reading: Reading, name: str) -> Iterator[None]:
    """Keep a problem's errors and warnings with those of the files."""
    with warnings.catch_warnings(record=True) as issued, reading.step(f"{name}: [design]"):
        warnings.simplefilter("always", InputWarning)
        yield
    for each in issued:
        if isinstance(each.message, InputWarning):
            reading.warnings.append(each.message.message)
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
