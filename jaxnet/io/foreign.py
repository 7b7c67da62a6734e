"""The files of tools whose own formats are not read, and how to get tables out of those tools."""

import gzip
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, Message

_HEAD = 4096  # bytes, within which a file shows whose it is


class Tool(NamedTuple):
    names: str  # a pattern for a file's name, in lower case
    beginning: bytes  # and one for its first bytes
    export: str


_COLUMNS = "from, to, free_flow_time and capacity"
_TOOLS = {
    "Visum": Tool(
        r".+\.(ver|att|dmd|fma)",
        rb"\A\s*\$(VISION|[VOEST][MRNY]*(;|\s*\n))",
        "Export matrices with File > Export > Matrices (OMX). Copy the lists of links and "
        f"connectors to a spreadsheet, without units in the cells, as the columns {_COLUMNS}",
    ),
    "Emme": Tool(
        r"emmebank|.+\.(emp|emx|nwp|211|231|311)",
        rb"\A\xb2\xf1\xd4\xc4|(\A|\n)t +(nodes|links|matrices|turns)( +init)?\s*\n",
        'In Modeller, use "Export to OMX" for matrices and "Export network as shapefile" for '
        f"links. Give the links the columns {_COLUMNS}",
    ),
    "MATSim": Tool(
        "",
        rb"\A\s*<[\s\S]*(matsim\.org|<(network|population|plans)[\s>][\s\S]*<(nodes|person)[\s>])",
        "A run also writes the links as a table, output_links.csv.gz, which can be read as it is. "
        "For trips, add up output_trips.csv.gz by origin and destination over one hour",
    ),
}


def refuse_foreign(files: Iterable[Path]) -> None:
    """Raise, and say how to export it, if one of these is a file of such a tool."""
    for path in filter(Path.is_file, files):
        head = _head(path)
        for name, tool in _TOOLS.items():
            if re.fullmatch(tool.names, path.name.lower()) or re.search(tool.beginning, head):
                words = (
                    f"{path} is a file of {name}, whose own formats are not read. {tool.export}."
                )
                raise InputError(Message("foreign_file", words, file=str(path), tool=name))


def _head(path: Path) -> bytes:
    """The first bytes, unpacked, without the marks and zeros of a Unicode encoding."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD)
        if head.startswith(b"\x1f\x8b"):
            with gzip.open(path) as unpacked:
                head = unpacked.read(_HEAD)
    except (OSError, EOFError, zlib.error):
        return b""  # whatever reads the file will say what is wrong with it
    return head.lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"")
