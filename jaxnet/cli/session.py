"""What the commands that solve share: setting JAX up, reading, solving, writing and telling."""

import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..compiling.cache import compilation_cache
from ..errors import InputError, Message
from ..io.reading import Reading
from ..io.results import export
from ..io.results.folder import SUMMARY, check_folder
from ..model.model import Model
from ..report import findings
from ..report.brief import brief
from ..report.outcome import Outcome
from ..report.save import EXPORTS, write
from ..solvers.adaptive import asks_to_adapt, settle, unsettled
from ..solvers.base import solver_of
from ..solvers.equilibrium import Equilibrium
from ..study.load import Study, read_study
from .arguments import own_sections, reading_options
from .progress import Progress
from .solving import Devices, failure, solved_by_stages, start_jax
from .terminal import complain, say, show_table

if TYPE_CHECKING:
    from ..design.result import Design


@dataclass
class Session:
    """One run of a command. `warnings` are those that it has told so far."""

    args: Namespace
    progress: Progress
    study: Study
    devices: Devices
    warnings: list[str] = field(default_factory=list, init=False)
    outcome: Outcome | None = field(default=None, init=False)
    files: list[Path] = field(default_factory=list, init=False)

    @property
    def exports(self) -> list[str]:
        return [kind for kind in EXPORTS if self.study.sections.get("output", {}).get(kind)]

    def warn(self, *warnings: str) -> None:
        for warning in warnings:
            if warning not in self.warnings:
                self.warnings.append(warning)
                complain("warning", warning)

    @contextmanager
    def reading(self, what: object) -> Iterator[Reading]:
        """Read more than the study did. Its files become inputs, which are never overwritten."""
        reading = Reading(inputs=self.study.inputs, notes=self.study.reading.notes)
        with self.progress.stage("read", f"Reading {what}"):
            yield reading
        reading.finish()
        self.warn(*reading.warnings)
        self.check_folder()

    def check_folder(self) -> None:
        """Refuse now what could otherwise be refused only after the work."""
        args = self.args
        names = [SUMMARY, "report.html", "links.csv", "pairs.csv"]
        names += [EXPORTS[kind] for kind in self.exports]
        if args.command == "design":
            names += ["history.csv", "gains.csv"]
        check_folder(args.out, names, self.study.inputs)
        source = Path(args.source)
        read_from = {path.parent for path in self.study.inputs}
        if source.resolve() == args.out.resolve() and source.resolve() in read_from:
            raise InputError(
                Message(
                    "results_in_input_folder",
                    f"{args.out} is the input, and results there would be taken for part of the "
                    "network. Choose another folder (--out).",
                    folder=str(args.out),
                )
            )
        if "geojson" in self.exports:
            export.coordinates(self.study.model)
            if warning := export.geojson_warning(self.study.model):
                self.warn(warning)

    def solve(self, *models: Model) -> list[Equilibrium]:
        """The models' equilibria. Where they ask for an adaptive route set, they share one."""
        tol = self.study.tol
        if not asks_to_adapt(models[0]):
            with self.progress.stage("solve", "Solving"):
                return [solved_by_stages(model, tol, self.devices) for model in models]
        with self.progress.stage("solve", "Solving, and growing the set of routes"):
            found = settle(models, tol=tol, throw=False, devices=self.devices)
            for eq in found.equilibria:
                if not eq.converged:
                    raise failure(eq, tol)
        if not found.settled:
            self.warn(unsettled(found.gaps))
        return found.equilibria

    def adapted(self, model: Model) -> Model:
        """The model on the route set that it asks for."""
        return self.solve(model)[0].model if asks_to_adapt(model) else model

    def finish(
        self,
        result: "Equilibrium | Design",
        base: Equilibrium | None = None,
        *,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        **more: Any,
    ) -> None:
        """Write the results. `more` is for `Outcome.of`."""
        study = self.study
        with self.progress.stage("summarise", "Summarising"):
            self.outcome = Outcome.of(
                result,
                base,
                study.metric_options,
                name=title(study.name),
                as_read=study.base,
                derivative=self.args.command in ("gradient", "verify"),
                notes=list(dict.fromkeys([*study.notes, *notes])),
                warnings=[*self.warnings, *warnings],
                dialect=study.reading.dialect,
                columns=study.reading.columns,
                settings=study.settings,
                seconds=self.progress.seconds,
                **more,
            )
        self.progress.tell("Writing")
        self.files = write(self.outcome, self.args.out, self.exports, study.inputs)


@contextmanager
def session(args: Namespace, *set_aside: str) -> Iterator[Session]:
    """Read the source under the options but those `set_aside`; at the end, tell what came of it."""
    devices = start_jax(getattr(args, "devices", None))
    sections = own_sections(args)
    options = {k: v for k, v in reading_options(args).items() if k not in set_aside}
    with compilation_cache(), Progress(args.quiet) as progress:
        with progress.stage("read", f"Reading {args.source}"):
            study = read_study(args.source, sections, **options)
        run = Session(args, progress, study, devices)
        run.warn(*study.warnings)
        if devices is not None and not solver_of(study.model).runs_on_devices:
            raise InputError(
                Message(
                    "devices_cannot_split",
                    "--devices splits logit and probit models only. Leave it out.",
                )
            )
        run.check_folder()
        yield run
    assert run.outcome is not None
    if not args.quiet:
        for part in brief(run.outcome):
            if isinstance(part, str):
                say(part)
            else:
                show_table(*part)
        say(f"\nWrote {', '.join(path.name for path in run.files)} in {args.out}{os.sep}")
    run.warn(*findings.warnings(run.outcome))


def title(source: str) -> str:
    """A source's short name, such as "chicago/logit" for `studies/chicago/logit.toml`."""
    path = Path(source).resolve()
    if not path.is_file():
        return path.name
    generic = path.stem in ("study", "links", "link", "summary")
    return path.parent.name if generic else f"{path.parent.name}/{path.stem}"
