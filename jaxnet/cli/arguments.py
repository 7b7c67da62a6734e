"""The commands and their options."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError, nearest
from ..study.schema.behaviour import RouteChoiceSection
from ..study.schema.design import DesignSection, TradeOffSection
from ..study.schema.file import (
    AssignSection,
    CalibrationSection,
    GradientSection,
    OutputSection,
    SolveSection,
    StudyFile,
)
from ..study.schema.network import NetworkSection
from ..study.schema.section import Section, Setting, settings_of
from ..study.schema.validate import Settings, validate_option

_SOURCE = (
    "a study file; a folder of TNTP, GMNS or tables; a built-in network, such as city or braess; "
    "a public one, such as SiouxFalls; or the summary.json of a run to repeat"
)
_EXAMPLES = """examples:
  jaxnet design city                   tolls for a built-in town, and a report on them
  jaxnet assign my_network/ --out base
  jaxnet gradient my_network/ --of total_travel_time --wrt capacity

exit status: 0 done; 1 a solve, check or design failed; 2 bad input; 130 interrupted"""


# What each command does, and the sections of a study whose options are its own.
COMMANDS: dict[str, tuple[str, tuple[type[Section], ...]]] = {
    "assign": ("solve the equilibrium", (AssignSection, OutputSection)),
    "gradient": ("rank links by the derivative of a metric", (GradientSection, OutputSection)),
    "design": (
        "find the best tolls, rebates, capacities or projects",
        (DesignSection, TradeOffSection, OutputSection),
    ),
    "calibrate": ("fit the trips to link counts", (CalibrationSection, OutputSection)),
    "verify": ("check derivatives against closed forms and finite differences", (OutputSection,)),
    "check": ("list every problem with the input, without solving", ()),
    "init": ("write a study file to edit", ()),
    "benchmark": ("time solves and gradients on this computer", ()),
}
_READING: tuple[type[Section], ...] = (RouteChoiceSection, SolveSection, NetworkSection)


def _count(most: int) -> Callable[[str], int]:
    def count(text: str) -> int:
        if not text.strip().isdecimal() or not 1 <= int(text) <= most:
            raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1 to {most:,}")
        return int(text)

    return count


def _sizes(text: str) -> list[int]:
    return [_count(10_000)(part) for part in text.split(",")]


class _Parser(argparse.ArgumentParser):
    """Its complaints are ours: short, and with the nearest spelling."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        if found := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            choices = found[2].replace("'", "").split(", ")
            raise InputError(
                f"{message.split(':')[0]} is '{found[1]}'. {nearest(found[1], choices)}"
            )
        raise InputError(f"{message[:1].upper()}{message[1:]}. See {self.prog} --help.")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser, commands = _parsers()
    # argparse takes -1e-3 and -5,-4 for options unless they are joined to theirs.
    joined: list[str] = []
    for word in arguments or ["--help"]:
        if re.match(r"-\.?\d", word) and joined and re.fullmatch(r"--[\w-]+", joined[-1]):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    args, unknown = parser.parse_known_args(joined)
    if unknown:
        command = commands[args.command]
        flags = re.findall(r"^  (--[\w-]+)", command.format_help(), re.MULTILINE)
        hint = nearest(unknown[0].split("=")[0], flags) if unknown[0].startswith("-") else ""
        hint = hint if hint.startswith("Did") else f"See {command.prog} --help."
        raise InputError(f"{command.prog} does not take '{unknown[0]}'. {hint}")
    _check_values(args)
    return args


def _options(section: type[Section]) -> list[Setting]:
    return [each for each in settings_of(section).values() if each.option is not None]


def _check_values(args: argparse.Namespace) -> None:
    """Hold each option to its setting, and tell all the faults at once."""
    faults = []
    for section in (*COMMANDS[args.command][1], *_READING):
        for each in _options(section):
            if (value := getattr(args, each.key, None)) is not None:
                try:
                    setattr(args, each.key, validate_option(section, each.key, value, each.flag))
                except InputError as error:
                    faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))


def _given(args: argparse.Namespace, section: type[Section]) -> Settings:
    values = {each.key: getattr(args, each.key, None) for each in _options(section)}
    return {key: value for key, value in values.items() if value is not None}


def reading_options(args: argparse.Namespace) -> Settings:
    """The options that `load` takes."""
    given = {key: value for section in _READING for key, value in _given(args, section).items()}
    return given | ({"dtype": "float32"} if getattr(args, "float32", False) else {})


def own_sections(args: argparse.Namespace) -> dict[str, Settings]:
    """The command's other options, as the sections of a study that would say the same."""
    given = {section: _given(args, section) for section in COMMANDS[args.command][1]}
    if sweep := given.get(TradeOffSection):
        if len(sweep) == 1:
            raise InputError(
                "--sweep and --bounds go together, as in --sweep theil --bounds 0.05,0.1."
            )
        given[DesignSection]["trade_off"] = sweep
    return {
        name: given[each.sections[0]]
        for name, each in settings_of(StudyFile).items()
        if each.sections and given.get(each.sections[0])
    }


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(
        prog="jaxnet",
        description="Solve and differentiate traffic equilibria; design tolls and capacities.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"jaxnet {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (does, sections) in COMMANDS.items():
        source = "[SOURCE]" if name == "benchmark" else "SOURCE"
        usage = f"%(prog)s {source} [options]"
        own = commands.add_parser(name, help=does, description=f"{does.capitalize()}.", usage=usage)
        own.add_argument(
            "source", metavar="SOURCE", help=_SOURCE, nargs="?" if name == "benchmark" else None
        )
        _add_settings(own.add_argument, *sections)
        _add_run_options(name, own.add_argument)
        if name != "init":
            group = own.add_argument_group("the model (these replace what the source says)")
            _add_settings(group.add_argument, RouteChoiceSection, SolveSection)
        _add_settings(own.add_argument_group("reading the network").add_argument, NetworkSection)
    return parser, commands.choices


def _add_settings(add: Callable[..., object], *sections: type[Section]) -> None:
    for each in (each for section in sections for each in _options(section)):
        assert each.kind is not None
        if each.kind.parse is None:
            add(each.flag, dest=each.key, default=None, action="store_true", help=each.help)
        else:
            default = each.otherwise.replace("`", "").replace("×", "x") or each.default
            text = each.help if default in (None, ...) else f"{each.help} ({default})"
            add(each.flag, dest=each.key, type=each.kind.parse, metavar=each.placeholder, help=text)


def _add_run_options(command: str, add: Callable[..., object]) -> None:
    """These say where and on what a run happens. They are no part of a study."""
    if command != "check":
        out = Path("." if command == "init" else f"results/{command}")
        add("--out", type=Path, default=out, metavar="DIR", help=f"the folder to write to ({out})")
    if command not in ("check", "init", "benchmark"):
        add("--quiet", "-q", action="store_true", help="print only warnings and errors")
    if command in ("assign", "gradient", "design", "benchmark"):
        add("--float32", action="store_true", help="compute in 32-bit floats")
        add(
            "--devices", type=_count(4096), metavar="N", help="split logit or probit over N devices"
        )
    if command == "design":
        add("--workers", type=_count(1024), metavar="N", help="share the search among N processes")
        add(
            "--scheduler",
            metavar="ADDRESS",
            help="share the search among the workers of the Dask cluster at this address",
        )
    if command == "benchmark":
        text = "with no SOURCE, time generated cities this many junctions across (%(default)s)"
        add("--sizes", type=_sizes, default="11,21,41", metavar="N,N,...", help=text)
        add(
            "--repeats",
            type=_count(1000),
            default=3,
            metavar="N",
            help="the number of timed runs (3)",
        )
