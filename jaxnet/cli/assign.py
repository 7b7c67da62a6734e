"""`jaxnet assign`."""

from argparse import Namespace
from pathlib import Path

from ..analysis.select_link import select_link
from ..model.model import Model
from ..study.route_sets import base_case_of, on_routes_of, reopen
from .session import Session, session


def assign(args: Namespace) -> int:
    with session(args, "scenario") as run:
        links = run.study.sections.get("assign", {}).get("select_link")
        if links:
            run.study.model.network.select(links)  # a wrong id is told before the solve
        cases = run.solve(*_cases(run, args.scenario))
        eq = cases[-1]
        base = cases[0] if len(cases) > 1 else None
        selection = None
        if links:
            with run.progress.stage("solve", "Tracing the selected links"):
                selection = select_link(eq, links)
        run.finish(eq, base, selection=selection)
    return 0


def _cases(run: Session, scenario: Path | None) -> list[Model]:
    """The model to report on, after its base case if it has one. They share a set of routes."""
    study, sections = run.study, run.study.sections
    compare = sections.get("assign", {}).get("compare")
    if scenario is not None:  # what the source says becomes the base case
        base = study.model
        if base is study.base:
            with run.reading(scenario) as reading:
                base = base_case_of(reading, base, scenario)
        # Record the run as a study that would repeat it.
        compare = sections["network"].get("scenario", True)
        sections["assign"] = sections.get("assign", {}) | {"compare": compare}
        sections["network"]["scenario"] = scenario
    elif not compare:
        return [study.model]
    elif compare is True:
        return [study.base, study.model]
    else:  # `compare` names a folder of results
        base = _reopened(run, study.base, compare)
        scenario = sections["network"].get("scenario")
    model = study.model if scenario is None else _reopened(run, base, scenario)
    return [on_routes_of(model, base), model]


def _reopened(run: Session, model: Model, folder: Path) -> Model:
    with run.reading(folder) as reading:
        return reopen(reading, run.study.asked, model, folder)[1]
