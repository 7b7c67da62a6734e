"""The whole study file, and its sections on how to run."""

from typing import Annotated

from pydantic import Field

from ...limits import CALIBRATION_STEPS
from .behaviour import DemandSection, OperatorSection, RouteChoiceSection
from .design import DesignSection
from .kinds import (
    File,
    Flag,
    FlagOrFile,
    Format,
    Ids,
    MetricOptions,
    Name,
    Names,
    Positive,
    Share,
    Weight,
    one_of,
    whole,
)
from .network import ClassSection, NetworkSection
from .section import ONE_OR_MORE, Section, setting


class SolveSection(Section):
    """How closely to solve."""

    tol: Positive = setting(
        "the relative gap at which a solve stops",
        otherwise="1e-10, or 1e-5 in 32-bit floats",
        option="X",
    )
    dtype: Annotated[str, one_of("float32", "float64")] = setting(
        "the floating-point precision", "float64"
    )


class AssignSection(Section):
    """For `jaxnet assign`."""

    select_link: Ids = setting("trace the trips that use any of these links", option="ID,...")
    compare: FlagOrFile = setting(
        "the base case to compare with: `true` for the network without its `scenario`, or a "
        "folder of results. `--scenario` turns it on",
        False,
    )


class GradientSection(Section):
    """For `jaxnet gradient`."""

    of: Name = setting("the metric to differentiate", "total_travel_time", option="METRIC")
    wrt: Name = setting(
        "the input to differentiate with respect to: any that links have, such as `capacity`, "
        "or else `turn_penalty` or `transit_tax`",
        "toll",
        option="NAME",
    )


class CalibrationSection(Section):
    """For `jaxnet calibrate`."""

    counts: File = setting(
        "a table of counts, with the columns `link` (or `from` and `to`) and `count`", option="FILE"
    )
    parameters: Names = setting(
        "parameters to fit as well as the trips, such as `capacity`, `free_flow_time` or `theta`",
        option="NAME,...",
    )
    by: Name = setting(
        "a column of the links, each of whose values gets its own factor for those `parameters` "
        "that links have",
        option="COLUMN",
    )
    hold_out: Share = setting(
        "the share of the stations that is kept out of the fit, to test it", 0.2, option="X"
    )
    regularisation: Weight = setting(
        "the weight of the penalty on moving the trips away from those given",
        otherwise="chosen by cross-validation",
        option="X",
    )
    seed: Annotated[int, whole(0)] = setting(
        "the seed for choosing which counts to hold out", 0, option="N"
    )
    max_steps: Annotated[int, whole(*CALIBRATION_STEPS)] = setting(
        "the most iterations that one fit may take", 200, option="N"
    )


class OutputSection(Section):
    """Further files for the commands to write."""

    geojson: Flag = setting("also write `links.geojson`, for a GIS", False, option="")
    omx: Flag = setting("also write `skims.omx`", False, option="")
    tntp: Flag = setting("also write `flow.tntp`", False, option="")


class StudyFile(Section):
    """A jaxnet study: what to read, how travellers choose and what to design."""

    format: Format = setting("the version of this file's layout", 1)
    network: NetworkSection = setting("what to read")
    classes: Annotated[list[ClassSection], Field(max_length=1000), ONE_OR_MORE] = setting(
        "kinds of traveller: up to 1,000"
    )
    route_choice: RouteChoiceSection = setting("how travellers choose routes")
    demand: DemandSection = setting("how trips respond to costs")
    operator: OperatorSection = setting("hard capacities, cleared by prices")
    solve: SolveSection = setting("how closely to solve")
    design: DesignSection = setting("a design problem")
    metrics: MetricOptions = setting("the keyword options of each metric")
    assign: AssignSection = setting("for `jaxnet assign`")
    gradient: GradientSection = setting("for `jaxnet gradient`")
    calibration: CalibrationSection = setting("for `jaxnet calibrate`")
    output: OutputSection = setting("further files to write")
