"""A run's files, written together."""

import os
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..analysis.groups import By
from ..calibration.result import Calibration
from ..io.results import export
from ..io.results.folder import SUMMARY, write_folder
from ..io.results.routes import route_writers
from ..solvers.equilibrium import Equilibrium
from . import calibration
from .files import csv_tables, summary
from .outcome import Outcome, Result
from .page import page

EXPORTS = {"geojson": "links.geojson", "omx": "skims.omx", "tntp": "flow.tntp"}


def save(
    result: "Result | Calibration",
    folder: str | os.PathLike[str],
    *,
    base: Equilibrium | None = None,
    name: str = "",
    by: By | None = None,
    geojson: bool = False,
    omx: bool = False,
    tntp: bool = False,
) -> list[Path]:
    """Write the files that the commands write, `report.html` among them, and return their paths.

    They are written whole or not at all, in place of any earlier results in `folder`.

    Args:
        result: An `Equilibrium`, a `Design`, a `Calibration`, or a `Front`, whose best design gives
            the tables.
        base: An equilibrium to compare with. A design brings its own.
        name: The title of the report.
        by: Also report gains by this column of the zones or trips, as for `group_gain`.
        geojson: Also write `links.geojson`, for a GIS.
        omx: Also write `skims.omx`: trips, costs, times, lengths and tolls between zones.
        tntp: Also write `flow.tntp`.
    """
    options = {} if by is None else {"group_gain": {"by": by}}
    if isinstance(result, Calibration):
        added = calibration.supplement(result)
        outcome = Outcome.of(
            result.equilibrium,
            base,
            options,
            name=name,
            as_read=result.before.model,
            supplement=added,
            warnings=result.warnings,
        )
    else:
        outcome = Outcome.of(result, base, options, name=name)
    if geojson and (warning := export.geojson_warning(outcome.eq.model)):
        outcome = replace(outcome, warnings=[*outcome.warnings, warning])
    wanted = {"geojson": geojson, "omx": omx, "tntp": tntp}
    return write(outcome, Path(folder), [kind for kind in wanted if wanted[kind]])


def write(
    outcome: Outcome, folder: Path, exports: Collection[str] = (), inputs: Iterable[Path] = ()
) -> list[Path]:
    eq, tables = outcome.eq, csv_tables(outcome)
    others: dict[str, Callable[[Path], object]] = {
        "geojson": partial(export.write_geojson, model=eq.model, columns=tables["links.csv"]),
        "omx": partial(export.write_omx, eq=eq),
        "tntp": partial(export.write_tntp, eq=eq),
    }
    writers: dict[str, Callable[[Path], object]] = {
        "report.html": lambda path: path.write_text(page(outcome), "utf-8", "xmlcharrefreplace"),
        SUMMARY: lambda path: export.write_json(path, summary(outcome) | {"files": [*writers]}),
        **{name: partial(export.write_csv, columns=table) for name, table in tables.items()},
        **route_writers(eq.model, None if outcome.base is None else outcome.base.model),
        **{EXPORTS[kind]: others[kind] for kind in exports},
    }
    return write_folder(folder, writers, inputs)
