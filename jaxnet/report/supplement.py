"""What a command adds to the usual results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..io.results.columns import Columns
from .layers import Layer
from .markup import TextTable


@dataclass(frozen=True, eq=False)
class Supplement:
    """A command's own part of the terminal, the page and the folder.

    Attributes:
        kind: Of the run, for the page's header.
        verdict: What the terminal and the page say first.
        findings: Sentences that follow it.
        tables: For the terminal.
        html: Sections of the page, which follow its overview.
        layers: For the maps in `html`.
        files: More tables, by file name.
        summary: More keys of `summary.json`.
    """

    kind: str = ""
    verdict: str = ""
    findings: Sequence[str] = ()
    tables: Sequence[TextTable] = ()
    html: str = ""
    layers: Mapping[str, Layer] = field(default_factory=dict)
    files: Mapping[str, Columns] = field(default_factory=dict)
    summary: Mapping[str, object] = field(default_factory=dict)
