"""The commands and their options."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError, nearest

_SOURCE = (
    "a study file; a folder of TNTP, GMNS or tables; a built-in network, such as city or braess; "
    "or a public one, such as SiouxFalls"
)
_EXAMPLES = """examples:
  jaxnet design city                   tolls for a built-in town, and a report on them
  jaxnet assign my_network/ --out base
  jaxnet gradient my_network/ --of total_travel_time --wrt capacity

exit status: 0 done; 1 a solve, check or design failed; 2 bad input; 130 interrupted"""


def _numbers(text: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise argparse.ArgumentTypeError(f"'{text}' is not numbers with commas between")
    return values


def _counts(text: str) -> list[int]:
    return [_count(part) for part in text.split(",")]


def _count(text: str, least: int = 1) -> int:
    if not text.strip().isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number, {least} or more")
    return int(text)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _by_class(text: str) -> Any:
    values = _numbers(text)
    return values if len(values) > 1 else values[0]


def _nodes(text: str) -> Any:
    return text if text in ("zones", "none") else text.split(",")


# Each is a key of a study file, which checks its value: how to parse it, its name, its meaning.
Options = dict[str, tuple[Callable[[str], Any] | None, str, str]]
MODEL: Options = {
    "model": (str, "NAME", "ue, so, logit or probit; ue where the source names none"),
    "theta": (_by_class, "X", "logit's sensitivity per unit of money: one, or one for each class"),
    "path_size": (float, "X", "the weight of path size, for path-size logit"),
    "variance": (_number_or_text, "X", "probit's variance by link: a number or a column"),
    "max_routes": (int, "N", "list this many routes for each pair"),
    "tol": (float, "X", "the gap to reach (1e-10, or 1e-5 with --float32)"),
}
NETWORK: Options = {
    "trips": (str, "FILE", "the trips, in place of the source's"),
    "nodes": (str, "FILE", "a table of node, x and y"),
    "scenario": (str, "DIR", "apply the tolls, capacities and taxes of earlier results"),
    "toll_weight": (float, "X", "money for each unit of the file's tolls"),
    "distance_weight": (float, "X", "time for each unit of length"),
    "trips_factor": (float, "X", "multiplies all trips"),
    "all_pairs": (None, "", "keep the pairs of zones that have no trips"),
    "drop_unroutable": (None, "", "drop and report trips that no route can carry"),
    "missing_capacity": (str, "HOW", "links with no capacity: error, closed or uncongested"),
    "capacity_per": (str, "WHAT", "lane or link"),
    "length_unit": (str, "UNIT", "such as km, m, mile or ft"),
    "speed_unit": (str, "UNIT", "such as kph or mph"),
    "delay": (str, "NAME", "bpr, conical, akcelik or polynomial"),
    "b": (_number_or_text, "X", "BPR's factor: a number or a column"),
    "power": (_number_or_text, "X", "BPR's power"),
    "alpha": (_number_or_text, "X", "the conical function's steepness"),
    "j": (_number_or_text, "X", "Akcelik's delay parameter"),
    "period": (_number_or_text, "X", "Akcelik's period"),
    "first_thru_node": (int, "N", "routes may not pass through lower nodes"),
    "no_through": (_nodes, "NODES", "nodes not to pass through: zones, none or ids with commas"),
    "encoding": (str, "NAME", "the code page of text that is not Unicode, such as cp1250"),
    "decimal": (str, "MARK", "the decimal mark: . or ,"),
}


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
    return args


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those that were given, as `load` takes them."""
    given = {key: getattr(args, key, None) for key in (*MODEL, *NETWORK, "dtype")}
    return {key: value for key, value in given.items() if value is not None}


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(
        prog="jaxnet",
        description="Solve and differentiate traffic equilibria; design tolls and capacities.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"jaxnet {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, does: str, out: str | None = None, **source: Any) -> _Parser:
        own = commands.add_parser(
            name, help=does, description=f"{does.capitalize()}.", usage="%(prog)s SOURCE [options]"
        )
        own.add_argument("source", **{"metavar": "SOURCE", "help": _SOURCE, **source})
        if out is not None:
            text = "the folder to write to (%(default)s)"
            own.add_argument("--out", type=Path, default=Path(out), metavar="DIR", help=text)
        return own

    add = command("assign", "solve the equilibrium", "results/assign")
    text = "trace the trips that use any of these links"
    add.add_argument("--select-link", type=lambda s: s.split(","), metavar="ID,...", help=text)

    add = command("gradient", "rank links by what a change there would do", "results/gradient")
    text = "the metric to differentiate (%(default)s)"
    add.add_argument("--of", default="total_travel_time", metavar="METRIC", help=text)
    inputs = ("toll", "capacity", "free_flow_time", "transit_tax")
    add.add_argument("--wrt", default="toll", choices=inputs, help="what changes (%(default)s)")

    add = command("design", "find the best tolls, capacities or taxes", "results/design")
    add.add_argument("--method", metavar="NAME", help="the optimiser, in place of the study's")
    add.add_argument("--starts", type=_count, metavar="N", help="how many places to search from")
    add.add_argument(
        "--seed", type=partial(_count, least=0), metavar="N", help="for the random starts"
    )
    add.add_argument("--max-evaluations", type=_count, metavar="N", help="the most solves to try")
    add.add_argument("--start", type=Path, metavar="DIR", help="begin from earlier results")
    add.add_argument("--sweep", metavar="METRIC", help="trace the trade-off against this metric")
    add.add_argument("--bounds", type=_numbers, metavar="X,X,...", help="its bounds, with --sweep")

    command("verify", "check derivatives against independent ones", "results/verify")
    command("check", "list every problem with the input, without solving")
    command("init", "write a study file to edit", ".")

    add = command("benchmark", "time this computer", "results/benchmark", nargs="?")
    add.usage = "%(prog)s [SOURCE] [options]"
    text = "with no SOURCE, generated cities this many junctions across (%(default)s)"
    add.add_argument("--sizes", type=_counts, default="11,21,41", metavar="N,N,...", help=text)
    add.add_argument("--repeats", type=_count, default=3, metavar="N", help="timed runs (3)")

    for name, own in commands.choices.items():
        _add_shared(name, own)
    return parser, commands.choices


def _add_shared(command: str, parser: _Parser) -> None:
    if command not in ("check", "init", "benchmark"):
        add = parser.add_argument
        add("--geojson", action="store_true", help="also write links.geojson, for a GIS")
        add("--omx", action="store_true", help="also write skims.omx")
        add("--tntp", action="store_true", help="also write flow.tntp")
        add("--quiet", "-q", action="store_true", help="print only warnings and errors")
    if command != "init":
        add = _add_options(parser, "the model, in place of the source's", MODEL)
        if command in ("assign", "gradient", "design", "benchmark"):
            text = "compute in 32-bit floats"
            add("--float32", dest="dtype", action="store_const", const="float32", help=text)
            add("--devices", type=_count, metavar="N", help="split a stochastic model over these")
    _add_options(parser, "reading the network", NETWORK)


def _add_options(parser: _Parser, title: str, options: Options) -> Callable[..., Any]:
    add = parser.add_argument_group(title).add_argument
    for key, (kind, name, meaning) in options.items():
        how: Any = {"type": kind, "metavar": name} if kind else {"action": "store_true"}
        add(f"--{key.replace('_', '-')}", default=None, help=meaning, **how)
    return add
