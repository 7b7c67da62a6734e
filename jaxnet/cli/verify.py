"""`jaxnet verify`."""

from argparse import Namespace

import jaxnet as jn

from ..errors import Message
from ..solvers.adaptive import asks_to_adapt
from . import FAILED
from .session import session
from .terminal import complain


def verify(args: Namespace) -> int:
    with session(args) as run:
        model, notes = run.study.model, []
        if asks_to_adapt(model) and not run.study.asked.names_route_set:
            model = model.replace(route_set="fixed")
            run.study.sections["route_choice"]["route_set"] = "fixed"
            words = "This is on the fixed route set. To check another, use --route-set adaptive."
            notes.append(Message("verified_on_fixed_routes", words))
        (eq,) = run.solve(model)
        with run.progress.stage("verify", "Checking derivatives"):
            report = jn.check_derivatives(eq.model, start=eq)
        run.finish(eq, checks=report.checks, notes=[*notes, *report.notes])
    if not report.passed:
        complain("error", f"{report.verdict} See the checks that did not pass.")
    return 0 if report.passed else FAILED
