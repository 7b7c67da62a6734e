"""Checking a table against its section, with every fault at once and in our own words."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from ...errors import InputError, Message, closest, nearest
from .file import StudyFile
from .section import TWICE, Section, settings_of, tag_of

Settings = dict[str, Any]
"""The keys that were given, in their usual spelling. Their sections say what each may hold."""


def only(settings: Mapping[str, object], *keys: str) -> Settings:
    """Those of `keys` that were given, as keyword arguments."""
    return {key: settings[key] for key in keys if key in settings}


class Fault(NamedTuple):
    at: tuple[str | int, ...]  # the keys and positions that lead to it
    message: Message


def validate(table: Mapping[str, object], folder: Path) -> tuple[Settings, list[Fault]]:
    """A study's settings, with paths taken from `folder`; or else none, and its faults."""
    try:
        return _given(StudyFile.model_validate(table, context=folder)), []
    except ValidationError as error:
        return {}, [_fault(each) for each in error.errors()]


def validate_option(section: type[Section], key: str, value: object, called: str) -> object:
    """One setting, given apart from a file. `called` is what the user knows it as."""
    try:
        return _adapter(section, key).validate_python(value)
    except ValidationError as error:
        raise InputError(
            Message("bad_option", _bad_value(called, error.errors()[0]), option=key)
        ) from None


@cache
def _adapter(section: type[Section], key: str) -> TypeAdapter[object]:
    return TypeAdapter(section.model_fields[key].rebuild_annotation())


def _bad_value(where: str, error: ErrorDetails) -> str:
    return f"{where} is {error['input']!r:.60}. {error['ctx']['error']}"


def _given(section: Section) -> Settings:
    """Defaults are left to the classes that take them, which can then tell what was asked for."""

    def value(item: object) -> object:
        if isinstance(item, list) and item and isinstance(item[0], Section):
            return [_given(each) for each in item]
        return _given(item) if isinstance(item, Section) else item

    return {key: value(item) for key, item in section if key in section.model_fields_set}


def _fault(error: ErrorDetails) -> Fault:
    # Follow pydantic's path through our sections. `owner` is the one that holds the last key.
    owner: type[Section] = StudyFile
    variant = ""
    within: tuple[type[Section], ...] = (StudyFile,)
    at: list[str | int] = []
    for step in error["loc"]:
        if isinstance(step, str) and len(within) > 1:
            within = tuple(each for each in within if tag_of(each)[1] == step)
            variant = f' with {tag_of(within[0])[0]} = "{step}"'
            continue
        at.append(step)
        if isinstance(step, str):
            owner, known = within[0], settings_of(within[0]).get(step)
            within = known.sections if known else ()
    where, parent = _dotted(at), _dotted(at[:-1])
    key, found, place = str(at[-1]), error["input"], f" in {parent}{variant}" if parent else ""
    match error["type"]:
        case "extra_forbidden" if key.endswith(TWICE):
            text = f"The key '{key.removesuffix(TWICE)}' has two spellings{place}. Keep one."
        case "extra_forbidden":
            text = f"There is no key '{key}'{place}. {_hint(key, owner)}"
        case "missing":
            text = f"The key '{key}' is missing{place}. Add it."
        case "union_tag_not_found" if isinstance(found, dict):
            text = f"The key '{tag_of(within[0])[0]}' is missing in {where}. Add it."
        case "union_tag_invalid":
            switch, tags = tag_of(within[0])[0], [tag_of(each)[1] for each in within]
            text = f"{where}.{switch} is {found[switch]!r:.60}. {nearest(found[switch], tags)}"
        case "too_long":
            text = f"{where} has {len(found):,} tables. Keep to {error['ctx']['max_length']:,}."
        case "value_error":
            text = _bad_value(where, error)
        case _:
            line = ".".join(step for step in at if isinstance(step, str))
            line = f"[{line}]" if isinstance(at[-1], int) else line
            text = f"{where} is {found!r:.60}. Make it a table, under the line [{line}]."
    return Fault(tuple(at), Message("bad_setting", text, key=where))


def _dotted(steps: list[str | int]) -> str:
    parts = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in steps)
    return "".join(parts).lstrip(".")


def _hint(key: str, section: type[Section]) -> str:
    homes = [
        name
        for name, each in settings_of(StudyFile).items()
        if len(each.sections) == 1 and not each.repeated and key in settings_of(each.sections[0])
    ]
    if len(homes) == 1 and closest(key, settings_of(section)) is None:
        return f"It belongs under [{homes[0]}]."
    return nearest(key, settings_of(section))
