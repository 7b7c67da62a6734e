"""The TNTP format of the Transportation Networks for Research, as its files are published."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, Message, some
from ..limits import MAX_LINKS, MAX_ZONES
from .reading import Reading, amount, within_limit
from .tables import forms, names, units
from .tables.cells import TEXT, readings
from .tables.form import Column, Form
from .tables.sheets import tell_of_title
from .tables.table import Table

_COLUMNS: tuple[str, ...] = ("from", "to", "capacity", "length", "free_flow_time")
_COLUMNS += ("b", "power", "speed", "toll", "link_type")
_SIZES = {"number_of_zones": MAX_ZONES, "number_of_nodes": MAX_LINKS, "number_of_links": MAX_LINKS}
_LINK_TAGS = (*_SIZES, "first_thru_node", "toll_factor", "distance_factor")
_TRIP_TAGS = ("number_of_zones", "total_od_flow")
_FIRST_HEADER = "original_header"  # the columns' names before the collection made them uniform
_TAGS = Form(
    "tags",
    harmless=(
        "end_of_metadata|original_header|number_of_(zones|nodes|links)|first_thru_node"
        "|total_od_flow|scenario|location|name|date|year|author|source|comments?|description"
    ),
    usual={"demand_multiplier|number_of_classes": "1", "(toll|distance)_factor": "0"},
    rules="It was read as if the tag were not there",
)
_TAG = re.compile(r"<([^<>\n]{1,80})>(.*)")
_COMMENT = re.compile(r"~.*")
_ORIGIN = re.compile(r"origin[^\S\n]*([^\s:;]*)|([^\s:;]+)\s*:[^\S\n]*([^\s:;]*)|[^\s;]+")


def is_tntp(source: object) -> bool:
    return isinstance(source, Path) and ".tntp" in source.name.lower()


class _Parts(NamedTuple):
    text: str  # with its tags blanked, so that lines keep their numbers
    tags: dict[str, float]  # those that were wanted
    others: dict[str, str]


def _read(reading: Reading, path: Path, wanted: tuple[str, ...] = ()) -> _Parts:
    tags, others = {}, {}

    def take(match: re.Match[str]) -> str:
        tag, value = names.plain(match[1]), re.split("[~;]", match[2])[0].strip()
        if tag not in wanted:
            others[tag] = match[2] if tag == _FIRST_HEADER else value
        else:
            tags[tag] = next(iter(readings(value).values()), np.nan)
            if not 0 <= tags[tag] < np.inf:
                raise InputError(
                    Message(
                        "tntp_tag_not_a_number",
                        f"{path}: <{match[1]}> is '{value:.40}'. Make it a number.",
                        file=str(path),
                        tag=match[1],
                    )
                )
            if tag in _SIZES:
                counted = tag.removeprefix("number_of_")
                within_limit(path, tags[tag], _SIZES[tag], f"{counted} by its <{match[1]}>")
        return ""

    text = _TAG.sub(take, reading.text(path).replace('"', ""))
    _TAGS.tell_of(
        reading, str(path), (Column(tag, (tag,), np.array([v], TEXT)) for tag, v in others.items())
    )
    return _Parts(text, tags, others)


def _rows(text: str) -> list[tuple[int, str]]:
    lines = enumerate(_COMMENT.sub("", text).replace(";", " ").split("\n"), 1)
    return [(number, line) for number, line in lines if line.strip()]


def read_links(reading: Reading, path: Path) -> tuple[Table, dict[str, float]]:
    """The links, and the tags above them."""
    text, tags, others = _read(reading, path, _LINK_TAGS)
    rows = _rows(text)
    while rows and not any(map(readings, rows[0][1].split()[:2])):  # a title, or a bare header
        rows.pop(0)
    if not rows:
        raise InputError(
            Message(
                "tntp_without_links",
                f"{path} has no links. Check that it is a TNTP network file.",
                file=str(path),
            )
        )
    fields = [line.split() for _, line in rows]
    width = int(np.bincount([len(row) for row in fields]).argmax())
    above = text.split("\n", rows[0][0])[: rows[0][0] - 1]
    header = _header(above, width)
    for line in above:
        if units.is_in(line) and len(names.recognise(re.split(r"\s*\t\s*", line), names.LINKS)) < 3:
            tell_of_title(reading, str(path), line.strip("~; \t"))
    header = _with_units(header, others.get(_FIRST_HEADER, ""))
    ragged = np.zeros(len(rows), bool)
    for i in (i for i, row in enumerate(fields) if len(row) != width):
        fields[i] = [cell.strip() for cell in rows[i][1].strip().split("\t")]  # a blank field?
        if len(fields[i]) != width:
            ragged[i], fields[i] = True, ["1"] * width
    lines = np.array([number for number, _ in rows])
    table = Table(reading, str(path), header, list(np.array(fields, TEXT).T), forms.LINKS, lines)
    table.opened().fault(
        ragged,
        "tntp_uneven_fields",
        f"the other links have {width} fields. Give each link the same fields.",
    )
    if (declared := tags.get("number_of_links", table.size)) != table.size:
        message = Message(
            "links_differ_from_header",
            f"{path} has {table.size:,} links, but its <NUMBER OF LINKS> is {declared:,.0f}. "
            "Check that the file is whole, and correct that number.",
            file=str(path),
            links=table.size,
            declared=declared,
        )
        if declared > table.size:
            reading.errors.append(message)
        else:
            reading.warnings.append(message)
    return table, tags


def _header(above: list[str], width: int) -> list[str]:
    """The names in a comment above the links, where they are usable, or else the usual order."""
    for line in reversed(above):
        line = line.strip("~; \t")
        for header in (re.split(r"\s*\t\s*", line), line.split()):
            known = names.recognise(header, names.LINKS)
            if len(header) == width and {"from", "to", "capacity", "free_flow_time"} <= set(known):
                return header
    return [*_COLUMNS, *(f"column_{i + 1}" for i in range(len(_COLUMNS), width))][:width]


def _with_units(header: list[str], first: str) -> list[str]:
    """The header, with the units that the file's first header gives for the same columns."""
    titles = re.split(r"\s*\t\s*", first.strip("~; \t"))
    if len(titles) != len(header):
        titles = re.findall(r"[^\s(]+(?: ?\([^()]*\))?", first.strip("~; \t"))
    stated = [names.unit(title) for title in titles]
    stated = [
        u or ("per lane" if "per_lane" in names.plain(t) else "")
        for u, t in zip(stated, titles, strict=True)
    ]
    if len(titles) != len(header):  # then only a name can tell which column a unit is for
        by_name = dict(zip(map(names.plain, titles), stated, strict=True))
        stated = [by_name.get(names.plain(title), "") for title in header]
    pairs = zip(header, stated, strict=True)
    return [title if names.unit(title) or not u else f"{title} ({u})" for title, u in pairs]


def read_nodes(reading: Reading, path: Path) -> Table:
    rows = [(number, line.split()) for number, line in _rows(_read(reading, path).text)]
    rows = [(number, [*row, "", ""][:3]) for number, row in rows if readings(row[0])]
    cells = np.array([row for _, row in rows], TEXT).reshape(-1, 3)
    lines = np.array([number for number, _ in rows])
    return Table(reading, str(path), ["node", "x", "y"], list(cells.T), forms.NODES, lines)


def read_trips(reading: Reading, path: Path) -> Table:
    text, tags, others = _read(reading, path, _TRIP_TAGS)
    text = _COMMENT.sub("", text).lower()
    if not (tags or others or text.strip()):
        raise InputError(
            Message(
                "tntp_empty", f"{path} is empty. Check that it was saved whole.", file=str(path)
            )
        )
    try:
        columns, lines = _numbers(text), None
    except ValueError:
        columns, lines = _cells(reading, path, text)
    table = Table(
        reading, str(path), ["origin", "destination", "trips"], columns, forms.CELLS, lines
    )
    table.word = "" if lines is None else "line"
    trips = table.numbers("trips")
    declared = tags.get("total_od_flow", trips.sum())
    if abs(trips.sum() - declared) > max(1e-4 * declared, 0.5):
        reading.warn(
            "trips_differ_from_header",
            f"{path} has {trips.sum():,.1f} trips, but its <TOTAL OD FLOW> is {declared:,.1f}. "
            "Check that the file is whole.",
            file=str(path),
            trips=float(trips.sum()),
            declared=declared,
        )
    if lines is None and (n_zones := tags.get("number_of_zones")):
        zone = np.maximum(columns[0], columns[1])
        beyond = (zone > n_zones) & (trips > 0)
        # Some files give their zones sparse ids. A high id is a fault only among low ones.
        if beyond.any() and 2 * np.sum(zone > n_zones) <= len(zone):
            reading.errors.append(
                Message(
                    "zones_beyond_header",
                    f"{path}: {amount(trips[beyond].sum())} trips begin or end at zone "
                    f"{some(np.unique(zone[beyond]).astype(int))}, but <NUMBER OF ZONES> is "
                    f"{n_zones:.0f}. Correct one or the other.",
                    file=str(path),
                    trips=float(trips[beyond].sum()),
                    declared=n_zones,
                )
            )
    return table


def _numbers(text: str) -> list[np.ndarray]:
    """Origins, destinations and trips, quickly. Raises `ValueError` unless the text is flawless."""
    title, *blocks = text.split("origin")
    if title.strip():
        raise ValueError
    origins, entries = [], [np.empty((0, 2))]
    for block in blocks:
        values = np.array(block.replace(":", " ").replace(";", " ").split(), float)
        if len(values) != 1 + 2 * block.count(":") or not ((values >= 0) & (values < 2**53)).all():
            raise ValueError
        origins.append(values[0])
        entries.append(values[1:].reshape(-1, 2))
    return [np.repeat(origins, [len(part) for part in entries[1:]]), *np.concatenate(entries).T]


def _cells(reading: Reading, path: Path, text: str) -> tuple[list[np.ndarray], np.ndarray]:
    """The same as text with line numbers, for the table to read or to find fault with."""
    rows, lines, origin = [], [], None
    for number, line in enumerate(text.split("\n"), 1):
        for match in _ORIGIN.finditer(line):
            if match[1] is not None and (origin or readings(match[1])):
                origin = match[1]
            elif origin is None and not (match[2] and readings(match[2]) and line[0] != "#"):
                break  # a title
            elif origin is None or match[2] is None:
                raise InputError(
                    Message(
                        "tntp_entry_out_of_place",
                        f"{path}, line {number}: '{match[0]:.40}' is out of place. Write 'Origin "
                        "1' and then entries such as '2 : 100.0;'.",
                        file=str(path),
                        line=number,
                    )
                )
            else:
                rows.append((origin, match[2], match[3]))
                lines.append(number)
    if origin is None:
        raise InputError(
            Message(
                "tntp_without_origins",
                f"{path} has no line such as 'Origin 1'. Check that it holds trips.",
                file=str(path),
            )
        )
    return list(np.array(rows, TEXT).reshape(-1, 3).T), np.array(lines)
