"""A study file to edit: a copy of a built-in one, or a new one for the user's own network."""

import csv
import io
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError, Message, some
from ..io.reading import Reading
from . import builtin
from .options import lay_over
from .schema.behaviour import ExponentialDemand, RouteChoiceSection
from .schema.design import ConstraintSection, DesignSection, TollVariable
from .schema.network import ClassSection, NetworkSection
from .schema.section import Section, Setting, settings_of
from .schema.validate import Settings

SCHEMA = Path(__file__).with_name("study.schema.json")
_HEADING = """\
# A jaxnet study. Paths are relative to this file. To use a line that starts with "# ", remove that.
#   jaxnet check study.toml     lists every problem
#   jaxnet assign study.toml    solves the equilibrium
#   jaxnet design study.toml    finds the best design
format = 1
"""
# Each table of the template, and the keys that it sets. Other keys with examples are comments, as
# is the whole of a table that has None here.
_TABLES: list[tuple[str, type[Section], tuple[str, ...] | None]] = [
    ("[network]", NetworkSection, ()),
    ("[[classes]]", ClassSection, None),
    ("[route_choice]", RouteChoiceSection, ("model", "route_set")),
    ("[demand]", ExponentialDemand, None),
    ("[design]", DesignSection, ("minimize", "max_evaluations")),
    ("[[design.variables]]", TollVariable, ("kind", "links", "max")),
    ("[[design.constraints]]", ConstraintSection, None),
]


def init(
    source: str | os.PathLike[str], folder: str | os.PathLike[str], **options: object
) -> list[Path]:
    """Write `study.toml` in `folder`, with a built-in's tables beside it, and return the paths.

    `options` are keys of `[network]`. No file is ever replaced.
    """
    folder = Path(folder)
    if Path(source).suffix.lower() == ".toml" or (Path(source) / "study.toml").exists():
        raise InputError(
            Message("already_a_study", f"{source} is a study already. Edit it, or a copy of it.")
        )
    options = {key: value for key, value in options.items() if value is not None}
    network = lay_over(Reading(), source, options).complete["network"]
    kept = {k: network[k] for k in options if k in network and k not in builtin.OPTIONS}
    if isinstance(network["source"], str) and (name := builtin.find(network["source"])):
        files = _copy(name, network, kept, folder)
    else:
        if "trips" not in network:
            kept["trips"] = Path(source if Path(source).is_dir() else folder, "trips.csv")
        files = {"study.toml": _template({"source": network["source"], **kept}, folder)}
    files["study.toml"] = f"#:schema {SCHEMA.as_uri()}\n{files['study.toml']}"  # for editors
    if taken := [folder / name for name in files if os.path.lexists(folder / name)]:
        raise InputError(
            Message(
                "would_overwrite",
                f"{some(taken)} would be overwritten. Choose another folder.",
                files=[str(path) for path in taken],
            )
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            with open(folder / name, "x", encoding="utf-8", newline="\n") as file:
                file.write(text)
    except OSError as error:
        raise InputError(
            Message(
                "study_not_written",
                f"{folder} cannot be written to ({error}). Choose another.",
                folder=str(folder),
            )
        ) from None
    return [folder / name for name in files]


def _template(network: Mapping[str, object], folder: Path) -> str:
    tables = [_HEADING]
    for header, section, active in _TABLES:
        shown = [each for each in settings_of(section).values() if each.examples]
        if section is NetworkSection:
            shown = [each for each in shown if each.key not in network]
        # A section whose keys have several examples is written once for each.
        n_examples = max(len(each.examples) for each in shown)
        tables += [_example_table(header, shown, active, i) for i in range(n_examples)]
    return "\n".join(tables).replace("[network]\n", _keys(network, folder), 1)


def _example_table(
    header: str, settings: list[Setting], active: tuple[str, ...] | None, example: int
) -> str:
    """One table, with its kind and its active keys first. Only the first example is explained."""
    lines = [f"# {header}" if active is None else header]
    active = active or ()
    for each in sorted(settings, key=lambda each: (each.key != "kind", each.key not in active)):
        line = f"{each.key} = {json.dumps(each.examples[example])}"
        if each.key not in active:
            line = f"# {line}"
        lines.append(f"{line:<30} # {each.help}" if example == 0 else line)
    return "\n".join(lines) + "\n"


def _copy(name: str, network: Settings, kept: Settings, folder: Path) -> dict[str, str]:
    home = builtin.FOLDER / name
    files = {
        p.name: p.read_text("utf-8") for p in [home / "study.toml", *sorted(home.glob("*.csv"))]
    }
    for role, table in network.items():
        if role in ("links", "trips", "nodes") and isinstance(table, Mapping):
            files[f"{role}.csv"], kept[role] = _csv(table), f"{role}.csv"
    study = files["study.toml"]
    for key in kept:
        study = re.sub(rf"^{key} = .*\n", "", study, count=1, flags=re.MULTILINE)
    return files | {"study.toml": study.replace("[network]\n", _keys(kept, folder), 1)}


def _keys(values: Mapping[str, object], folder: Path) -> str:
    lines = ["[network]"]
    for key, value in values.items():
        if isinstance(value, Path):
            value = Path(os.path.relpath(value.resolve(), folder.resolve())).as_posix()
        lines.append(f"{key} = {json.dumps(value, ensure_ascii=False)}")
    return "\n".join(lines) + "\n"


def _csv(columns: Mapping[str, object]) -> str:
    text = io.StringIO()
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows([list(columns), *rows])
    return text.getvalue()
