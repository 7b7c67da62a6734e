"""`jaxnet design`."""

import math
from argparse import Namespace
from collections.abc import Mapping

from ..design.optimize import optimize, optimize_and_sweep
from ..report.words import number
from ..study.problems import build_problem
from ..study.route_sets import reopen
from ..study.schema.validate import Settings
from ..workers import executor_for
from . import FAILED, INTERRUPTED
from .progress import duration
from .session import session
from .terminal import complain


def design(args: Namespace) -> int:
    with session(args) as run, executor_for(args.workers, args.scheduler) as executor:
        study, progress = run.study, run.progress
        study.require_design()
        options: Settings = study.search | {"devices": run.devices, "executor": executor}
        model = study.model
        if folder := study.sections["design"].get("start"):
            with run.reading(folder) as reading:
                model, options["start"] = reopen(
                    reading, study.asked, model, folder, designing=True
                )
        with run.reading("the design") as reading:
            problem = build_problem(reading, model, study.sections, study.name)
        assert problem is not None
        options["callback"] = lambda row: progress.tell(searching(row))
        sweep, front = study.sections["design"].get("trade_off"), None
        with progress.stage("solve", "Searching"):
            if sweep:
                found, front = optimize_and_sweep(problem, **sweep, **options)
            else:
                found = optimize(problem, **options, throw=False)
        run.finish(found, front=front)
    cut_short = sweep and (front is None or any(each.interrupted for each in front.designs))
    if found.interrupted or cut_short:
        complain("warning", "Interrupted. The best design so far was written.")
        return INTERRUPTED
    if not found.feasible:
        complain("error", found.message)
    return 0 if found.feasible else FAILED


def searching(row: Mapping[str, float]) -> str:
    """A line of progress, from a row of the search's history."""
    parts = [f"problem {row['problem']} of {row['problems']}"] if "problem" in row else []
    parts.append(f"evaluation {row['evaluation']}")
    parts += [
        f"{key} {number(row[key], 7)}" for key in ("best", "bound") if math.isfinite(row[key])
    ]
    if row["evaluation"] >= 5 and math.isfinite(row["seconds_left"]):  # the first ones compile
        roughly = "about" if "problem" in row else "at most"
        parts.append(f"{roughly} {duration(row['seconds_left'])} left in this round")
    return f"Searching: {', '.join(parts)}"
