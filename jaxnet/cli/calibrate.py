"""`calibrate`."""

import shlex
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from ..calibration.fit import FitOptions, fit
from ..calibration.parameters import OF_LINKS, values_of
from ..calibration.result import Calibration
from ..errors import InputError, Message
from ..io.counts import read_counts
from ..io.results.folder import check_folder
from ..report.calibration import FIT, TRIPS, supplement
from ..solvers.adaptive import asks_to_adapt
from .session import session

_OPTIONS = ("theta", "path_size", "b", "power", "alpha", "j", "period")  # one number, as an option


def calibrate(args: Namespace) -> int:
    with session(args) as run:
        study, progress = run.study, run.progress
        given = dict(study.sections.get("calibration", {}))
        if (file := given.pop("counts", None)) is None:
            raise InputError(
                Message(
                    "counts_not_named", "There are no counts to fit. Name their file with --counts."
                )
            )
        network = study.settings["network"]
        options = FitOptions(**given, tol=study.tol)
        with run.reading(file) as reading:
            reading.encoding, reading.decimal = network.get("encoding"), network.get("decimal")
            counts = read_counts(reading, file, study.model)
        check_folder(args.out, [TRIPS, FIT], study.inputs)
        with progress.stage("solve", "Fitting"):
            result = fit(
                study.model, counts, options, lambda n: progress.tell(f"Fitting: solve {n}")
            )
        factor = network.get("trips_factor", 1.0)
        run.finish(
            result.equilibrium,
            supplement=supplement(result, factor),
            notes=[*_using(result, args.out, factor, "scenario" in network)],
            warnings=result.warnings,
        )
    return 0


def _using(
    result: Calibration, folder: Path, trips_factor: float, on_scenario: bool
) -> Iterator[str]:
    """How to run the calibrated model again, and what `trips.csv` leaves out."""
    model = result.model
    again = ["--trips", str(folder / TRIPS)]
    factors: dict[str, list[str]] = {}
    for label, factor in result.factors.items():
        factors.setdefault(label.partition(":")[0], []).append(f"{label} multiplied by {factor!r}")
    if asks_to_adapt(model) and len(result.counts.turns):  # its routes list those turns
        again += ["--turns", str(folder / "turns.csv")]
    if asks_to_adapt(model) or on_scenario or factors.keys() & OF_LINKS:
        again += ["--scenario", str(folder)]
    by_hand = []
    for name, values in values_of(model, (n for n in factors if n not in OF_LINKS)).items():
        flag, numbers = f"--{name.replace('_', '-')}", values.ravel().tolist()
        if len(set(numbers)) == 1 and name in _OPTIONS:
            again += [flag, repr(numbers[0])]
        elif name == "theta":  # the one option that takes a value for each class
            again += [flag, ",".join(map(repr, numbers))]
        else:
            by_hand += [f", with {each} in the input" for each in factors[name]]
    yield f"For these flows in another run, add {shlex.join(again)}{''.join(by_hand)}."
    if trips_factor != 1:
        yield f"{TRIPS} holds the trips before trips_factor multiplies them by {trips_factor:g}."
    if model.trips_within_zones:
        yield f"{TRIPS} leaves out the trips within one zone, of which counts say nothing."
