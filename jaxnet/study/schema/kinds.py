"""The kinds of value that a setting may hold: a type, and our words for it."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    Field,
    GetCoreSchemaHandler,
    StrictBool,
    StrictFloat,
    StrictInt,
    StrictStr,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
)
from pydantic_core import CoreSchema, core_schema

from ...errors import nearest, some
from ...io.tables.names import plain


def _same(value: object) -> object:
    return value


@dataclass(frozen=True)
class Kind:
    """An annotation that turns whatever pydantic finds wrong with a value into one remedy.

    Attributes:
        words: They complete "Make it ...".
        tidy: Gives a value's usual spelling, before it is checked.
        parse: Gives the value that an option's text stands for; `None` if the option takes none.
        choices: The names to suggest for a misspelt one.
        schema: What to check, where that is narrower than the annotated type.
    """

    words: str
    tidy: Callable[[object], object] = _same
    parse: Callable[[str], object] | None = str
    choices: tuple[str, ...] = ()
    schema: CoreSchema | None = field(default=None, compare=False)

    def __get_pydantic_core_schema__(self, of: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_wrap_validator_function(self._check, self.schema or handler(of))

    def _check(self, value: object, validate: ValidatorFunctionWrapHandler) -> object:
        tidy = self.tidy(value)
        try:
            return validate(tidy)
        except ValidationError:
            if self.choices and isinstance(tidy, str):
                raise ValueError(nearest(tidy, self.choices)) from None
            raise ValueError(f"Make it {self.words}.") from None


def _unquoted(value: object) -> object:
    """A number in quotes is that number. JSON has no other way to write an infinite one."""
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    quoted = isinstance(value, str) and re.fullmatch(r"\s*-?(\d+(\.\d+)?|inf)\s*", value)
    return float(quoted[0]) if quoted else value


def _named(value: object) -> object:
    """Text is a name, and so are the keys of a table."""
    if isinstance(value, dict):
        return {plain(key): item for key, item in value.items()}
    return plain(value) if isinstance(value, str) else value


def _number_or_name(value: object) -> object:
    return _named(_unquoted(value))


def _labels(value: object) -> object:
    """The user's own names, which may look like numbers."""
    if isinstance(value, dict):
        return {key: _labels(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_labels(item) for item in value]
    return str(value) if type(value) in (int, float) else value


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _read_number(text: str) -> object:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _read_numbers(text: str) -> list[object]:
    return [_read_number(part) for part in text.split(",")]


def _read_by_class(text: str) -> object:
    return _read_numbers(text) if "," in text else _read_number(text)


def _path(value: object) -> object:
    return Path(value.strip().replace("\\", "/")) if isinstance(value, str) and value else value


def _from_folder(path: Path, info: ValidationInfo) -> Path:
    return (info.context or Path()) / os.path.expanduser(path)


def one_of(*choices: str, tidy: Callable[[object], object] = _named) -> Kind:
    """For `Annotated[str, ...]`."""
    schema = core_schema.literal_schema(list(choices))
    return Kind(f"one of {some(choices, 12)}", tidy, str, choices, schema)


def whole(least: int, most: int | None = None) -> Kind:
    """For `Annotated[int, ...]`. Give a count a `most`, or a slip could ask for endless work."""
    span = f", {least} or more" if most is None else f" from {least} to {most:,}"
    schema = core_schema.int_schema(ge=least, le=most, strict=True)
    return Kind(f"a whole number{span}", _whole, _read_number, schema=schema)


_Number = Annotated[StrictFloat, Field(ge=-math.inf)]  # the bound keeps NaN out
_Finite = Annotated[StrictFloat, Field(allow_inf_nan=False)]
_Text = Annotated[StrictStr, Field(min_length=1)]
_Id = _Text | StrictInt | _Number
_File = Annotated[Path, AfterValidator(_from_folder)]
_ByRow = _Number | _Text | list[_Number] | list[list[_Number]]
_BY_ROW = "a number, a list of numbers or a column's name"

Number = Annotated[_Number, Kind("a number", _unquoted, _read_number)]
Finite = Annotated[_Finite, Kind("a finite number", _unquoted, _read_number)]
Weight = Annotated[_Finite, Field(ge=0), Kind("a number, zero or more", _unquoted, _read_number)]
Positive = Annotated[_Finite, Field(gt=0), Kind("a number above zero", _unquoted, _read_number)]
Share = Annotated[
    _Finite, Field(ge=0, lt=1), Kind("a number, at least 0 and below 1", _unquoted, _read_number)
]
Tolerance = Annotated[
    _Finite, Field(gt=0, lt=1), Kind("a number above zero and below 1", _unquoted, _read_number)
]
Bounds = Annotated[
    list[_Finite],
    Field(min_length=1, max_length=1000),
    Kind("a list of 1 to 1,000 finite numbers", _unquoted, _read_numbers),
]
Flag = Annotated[StrictBool, Kind("true or false", parse=None)]
Text = Annotated[_Text, Kind("text in quotes")]
Name = Annotated[_Text, Kind("a name in quotes", _named)]
Label = Annotated[_Text, Kind("text in quotes", _labels)]
Projects = Annotated[
    _Text | list[_Text] | dict[str, _Text | list[_Text]],
    Kind("a name, a list of names or { project = names }", _labels),
]
File = Annotated[_File, Kind("a path in quotes", _path)]
FlagOrFile = Annotated[StrictBool | _File, Kind("true, false or a path in quotes", _path)]
Ids = Annotated[list[_Id], Kind("a list of ids", parse=lambda text: text.split(","))]
Names = Annotated[list[_Text], Kind("a list of names", parse=lambda text: text.split(","))]
Terms = Annotated[list[_Id], Kind("a list of numbers or columns' names")]
Format = Annotated[Literal[1], Kind("1, or upgrade jaxnet", lambda v: _whole(_unquoted(v)))]
Decimal = Annotated[Literal[".", ","], Kind('"." or ","')]
Crs = Annotated[
    _Text, Kind('text, such as "EPSG:4326"', lambda v: f"EPSG:{v}" if type(v) is int else v)
]

ByRow = Annotated[_ByRow, Kind(_BY_ROW, _number_or_name, _read_number)]
FlagByRow = Annotated[StrictBool | _ByRow, Kind(f"true, false, {_BY_ROW}", _number_or_name)]
ByRowAndClass = Annotated[_ByRow | dict[str, _ByRow], Kind(_BY_ROW, _number_or_name, _read_number)]
ByClass = Annotated[
    _Number | list[_Number] | dict[str, _Number],
    Kind("a number, or one for each class", _number_or_name, _read_by_class),
]
ByMode = Annotated[
    _ByRow | dict[str, _Number],
    Kind(
        f"{_BY_ROW}, or {{ mode = number }}",
        lambda value: value if isinstance(value, dict) else _number_or_name(value),
    ),
]
Links = Annotated[
    Literal["all"] | list[_Id] | dict[str, StrictBool | _Id | list[_Id]],
    Kind('"all", a list of link ids or { column = value }', _named),
]
Pairs = Annotated[
    Literal["all"] | list[Annotated[list[_Id], Field(min_length=2, max_length=2)]],
    Kind('"all" or a list of [origin, destination]', _named),
]
Nodes = Annotated[
    Literal["zones", "none"] | list[_Id],
    Kind(
        '"zones", "none" or a list of node ids',
        _named,
        lambda text: text if text in ("zones", "none") else text.split(","),
    ),
]
Objective = Annotated[
    _Text | dict[str, _Number], Kind("a metric's name, or { metric = weight }", _named)
]
MetricOptions = Annotated[
    dict[str, dict[str, object]], Kind("tables such as [metrics.acceptance]", _named)
]
