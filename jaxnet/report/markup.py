"""The pieces of a page. Text is escaped here, and markup is passed on as it is."""

import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import NamedTuple


class TextTable(NamedTuple):
    """A short table, for the terminal and the page alike."""

    title: str
    header: list[str]
    rows: list[list[str]]
    names: int = 1  # how many of the columns are names; the rest are numbers

    @classmethod
    def of_columns(
        cls, title: str, columns: Mapping[str, Sequence[str]], names: int = 1
    ) -> "TextTable":
        """From the cells under each heading."""
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        return cls(title, list(columns), rows, names)


def section(title: str, *parts: str) -> str:
    body = "".join(parts)
    return f"<section><h2>{escape(title)}</h2>{body}</section>\n" if body else ""


def pair(*halves: str) -> str:
    """Markup, side by side."""
    return f'<div class="pair">{"".join(f"<div>{half}</div>" for half in halves)}</div>'


def aside(text: str, style: str = "aside") -> str:
    return f'<p class="{style}">{escape(text)}</p>' if text else ""


def bullets(items: Iterable[str], style: str = "said") -> str:
    body = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<ul class="{style}">{body}</ul>' if body else ""


def cards(figures: Iterable[tuple[str, str, str]]) -> str:
    """Each has a title, a large figure and a remark."""
    body = "".join(
        "<div><span>{}</span><b>{}</b><span>{}</span></div>".format(*map(escape, figure))
        for figure in figures
    )
    return f'<div class="cards">{body}</div>'


def map_figure(keys: Sequence[str], style: str = "") -> str:
    """A map with a button for each of the layers named."""
    return f'<figure class="map {style}" data-layers="{escape(json.dumps(keys))}"></figure>'


def table(text: TextTable, pictures: Sequence[str] = (), style: str = "") -> str:
    """`pictures` is markup for a last column."""
    if not text.rows:
        return ""

    def cells(tag: str, row: list[str]) -> str:
        names = [f"<{tag} class=name>{escape(cell)}</{tag}>" for cell in row[: text.names]]
        numbers = [f"<{tag}>{escape(cell)}</{tag}>" for cell in row[text.names :]]
        return "".join(names + numbers)

    header = cells("th", text.header)
    rows = [cells("td", row) for row in text.rows]
    if pictures:
        header += "<th></th>"
        rows = [f"{row}<td>{picture}</td>" for row, picture in zip(rows, pictures, strict=True)]
    lines = [f"<tr>{row}</tr>" for row in (header, *rows)]
    title = f"<h3>{escape(text.title)}</h3>" if text.title else ""
    return f'{title}<div class="table {style}"><table>{"".join(lines)}</table></div>'
