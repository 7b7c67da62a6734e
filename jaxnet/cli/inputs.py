"""`check` and `init`, which solve nothing."""

import shlex
from argparse import Namespace

import jax

from ..io.reading import count
from ..study import load as study
from ..study import template
from . import BAD_INPUT
from .arguments import reading_options
from .terminal import complain, say


def check(args: Namespace) -> int:
    jax.config.update("jax_enable_x64", True)
    found = study.check(args.source, **reading_options(args))
    for table in found.columns:
        say(str(table))
    for note in found.notes:
        say(f"note: {note}")
    for warning in found.warnings:
        complain("warning", warning)
    for error in found.errors:
        complain("error", error)
    errors = _how_many(len(found.errors), "error")
    warnings = _how_many(len(found.warnings), "warning")
    say(f"{args.source} has {errors} and {warnings}.")
    return BAD_INPUT if found.errors else 0


def _how_many(number: int, noun: str) -> str:
    return count(number, noun) if number else f"no {noun}s"


def init(args: Namespace) -> int:
    written = template.init(args.source, args.out, **reading_options(args))
    say(f"Wrote {', '.join(map(str, written))}.")
    say(f"Edit the study, then run: jaxnet design {shlex.quote(str(written[0]))}")
    return 0
