"""The commands and their options."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from .. import __version__
from ..errors import InputError, Message, nearest, together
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


class Command(NamedTuple):
    does: str
    sections: tuple[type[Section], ...] = ()  # those of a study whose options are its own


COMMANDS = {
    "assign": Command("solve the equilibrium", (AssignSection, OutputSection)),
    "gradient": Command(
        "rank links by the derivative of a metric", (GradientSection, OutputSection)
    ),
    "design": Command(
        "find the best tolls, rebates, capacities or projects",
        (DesignSection, TradeOffSection, OutputSection),
    ),
    "calibrate": Command("fit the trips to link counts", (CalibrationSection, OutputSection)),
    "verify": Command(
        "check derivatives against closed forms and finite differences", (OutputSection,)
    ),
    "check": Command("list every problem with the input, without solving"),
    "init": Command("write a study file to edit"),
    "benchmark": Command("time solves and gradients on this computer"),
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
    """A parser that raises `InputError`, and knows its own flags so as to offer the nearest."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self.flags: list[str] = []

    def adder(self, heading: str | None = None) -> Callable[..., None]:
        """A function like `add_argument`, for options that the help lists under `heading`."""
        group = self if heading is None else self.add_argument_group(heading)

        def add(flag: str, *aliases: str, **options: Any) -> None:
            self.flags.append(flag)
            group.add_argument(flag, *aliases, **options)

        return add

    def error(self, message: str) -> NoReturn:
        words = f"{message[:1].upper()}{message[1:]}. See {self.prog} --help."
        raise InputError(Message("bad_arguments", words))


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    _check_command(arguments)
    parser, commands = _parsers()
    args, unknown = parser.parse_known_args(_with_negatives_joined(arguments or ["--help"]))
    if unknown:
        raise InputError(_unknown_argument(commands[args.command], unknown[0]))
    _check_values(args)
    return args


def _check_command(arguments: Sequence[str]) -> None:
    """The command is the first word that is not an option."""
    command = next((word for word in arguments if not word.startswith("-")), None)
    asks_about_jaxnet = bool(arguments) and arguments[0] in ("-h", "--help", "--version")
    if command is not None and command not in COMMANDS and not asks_about_jaxnet:
        words = f"There is no command '{command}'. {nearest(command, COMMANDS)}"
        raise InputError(Message("unknown_command", words, command=command))


def _with_negatives_joined(arguments: Sequence[str]) -> list[str]:
    """argparse takes -1e-3 and -5,-4 for options unless they are joined to theirs by `=`."""
    joined: list[str] = []
    for word in arguments:
        is_negative = re.match(r"-\.?\d", word)
        follows_flag = joined and re.fullmatch(r"--[\w-]+", joined[-1])
        if is_negative and follows_flag:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _unknown_argument(command: _Parser, word: str) -> Message:
    hint = f"See {command.prog} --help."
    if word.startswith("-"):
        hint = nearest(word.partition("=")[0], [*command.flags, "--help"], otherwise=hint)
    words = f"{command.prog} does not take '{word}'. {hint}"
    return Message("unknown_argument", words, argument=word)


def _options(section: type[Section]) -> list[Setting]:
    return [each for each in settings_of(section).values() if each.option is not None]


def _check_values(args: argparse.Namespace) -> None:
    """Hold each option to its setting, and tell all the faults at once."""
    faults = []
    for section in (*COMMANDS[args.command].sections, *_READING):
        for each in _options(section):
            if (value := getattr(args, each.key, None)) is not None:
                try:
                    setattr(args, each.key, validate_option(section, each.key, value, each.flag))
                except InputError as error:
                    faults.append(error.message)
    if faults:
        raise InputError(together(faults))


def _given(args: argparse.Namespace, section: type[Section]) -> Settings:
    values = {each.key: getattr(args, each.key, None) for each in _options(section)}
    return {key: value for key, value in values.items() if value is not None}


def reading_options(args: argparse.Namespace) -> Settings:
    """The options that `load` takes."""
    given = {key: value for section in _READING for key, value in _given(args, section).items()}
    return given | ({"dtype": "float32"} if getattr(args, "float32", False) else {})


def own_sections(args: argparse.Namespace) -> dict[str, Settings]:
    """The command's other options, as the sections of a study that would say the same."""
    given = {section: _given(args, section) for section in COMMANDS[args.command].sections}
    if sweep := given.get(TradeOffSection):
        if len(sweep) == 1:
            words = "--sweep and --bounds go together, as in --sweep theil --bounds 0.05,0.1."
            raise InputError(Message("sweep_without_bounds", words))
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
        _add_settings(own.adder(), *sections)
        _add_run_options(name, own.adder())
        if name != "init":
            add = own.adder("the model (these replace what the source says)")
            _add_settings(add, RouteChoiceSection, SolveSection)
        _add_settings(own.adder("reading the network"), NetworkSection)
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
