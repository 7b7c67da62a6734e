"""`report.html`: one file, which opens offline. It leads with the answer."""

import json
from html import escape
from pathlib import Path

from .. import __version__
from ..analysis.accounts import Group
from ..analysis.metrics import DEFINITIONS
from ..errors import has_code
from ..values import host
from . import charts, findings, front, tables, winners
from .answer import Briefing
from .layers import BLUE, GREY, RED, Layer, banded, gain_layer, layers
from .layout import plan
from .map import map_data
from .markup import aside, bullets, cards, map_figure, pair, section, table
from .outcome import Outcome
from .scheme import scheme_tables
from .words import capital, describe, kind_of, label, number

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:"
_MEANINGS = {name: each.meaning for name, each in DEFINITIONS.items()} | {
    "mean_cost_ratio": "The mean over pairs of cost after over cost before",
    "cost_ratio_deviation": "The standard deviation of that ratio over pairs",
    "cost_ratio_variation": "That deviation over its mean",
    "share_worse_off": "By road and before rebates; each class and pair counts once",
}
_GAINS = (
    "Gains count money, and time at what it is worth to each traveller. Totals are for the period "
    "that the table of trips covers, and every change is from the base case, without the scheme."
)
_TERMS = (
    "In an equilibrium no traveller wants to change route; its gap is the error left, and near 0 "
    "is exact. Under user equilibrium all take a cheapest route. Under logit and probit, tastes "
    "differ, so some take dearer ones. An evaluation is one design tried."
)


def page(outcome: Outcome) -> str:
    places = plan(outcome.eq.model.network)
    shown, choices = _link_layers(outcome)
    answer = None if outcome.gains is None else Briefing(outcome, outcome.gains)
    if outcome.gains is not None:
        shown["gain"] = gain_layer(outcome.gains)
    shown |= outcome.supplement.layers
    title = escape(outcome.name or "Traffic equilibrium")
    hint = "Drag to pan, double-click or Ctrl-scroll to zoom, and point at a link for its figures."
    if places.schematic:
        hint += " The nodes have no coordinates, so the map is a diagram."
    scheme = [*scheme_tables(outcome), tables.ranking(outcome)]
    sections = [
        _overview(outcome, answer),
        outcome.supplement.html,
        section("Checks on the derivatives", table(tables.check_table(outcome.checks or ()))),
        section("Winners and losers", _winners(answer)) if answer else "",
        _front(outcome),
        section("Map", map_figure(choices), aside(hint), *map(table, scheme)),
        section("Where the winners and losers start", _zones(answer)) if answer else "",
        _comparison(outcome, answer),
        section("How far to trust it", bullets(findings.evidence(outcome)), aside(_TERMS)),
        section("Convergence", _convergence(outcome)),
        section("Assumptions", _assumptions(outcome)),
    ]
    style, script = (Path(__file__).with_name(n).read_text("utf-8") for n in ("page.css", "map.js"))
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,"><title>{title}</title><style>{style}</style></head>
<body><main>
<header><p class="kind">{escape(_kind(outcome))}</p><h1>{title}</h1>
<p>{escape(describe(outcome.eq.model))}.</p></header>
{"".join(sections)}
<footer>Made by jaxnet {__version__}. The tables beside this file hold the numbers in full.</footer>
</main><script id="data" type="application/json">{map_data(outcome, places, shown)}</script>
<script>{script}</script></body></html>
"""


def _link_layers(outcome: Outcome) -> tuple[dict[str, Layer], list[str]]:
    """The layers by link, and the keys of those that the main map offers, in its order."""
    shown = layers(outcome.eq, outcome.base, outcome.gradient)
    choices = [key for key in shown if key != "base_congestion"]
    if outcome.selection is not None:
        caption = "Vehicles that use the selected links"
        shown["selected"] = banded("Selected", caption, outcome.selection.flow)
        choices.insert(0, "selected")
    if outcome.base is not None:
        opened = host(outcome.base.model.closed) > host(outcome.eq.model.closed)
        if opened.any():
            caption = "Vehicles on the links that the scheme opens"
            shown["opened"] = banded("New links", caption, opened * host(outcome.eq.flow))
            choices.insert(0, "opened")
    return shown, choices


def _kind(outcome: Outcome) -> str:
    if outcome.supplement.kind:
        return outcome.supplement.kind
    if outcome.design is not None:
        return "Design study"
    if outcome.gradient is not None:
        return f"Sensitivity of {label(outcome.gradient.of)} to {label(outcome.gradient.wrt)}"
    return "Traffic assignment" if outcome.checks is None else "Verification"


def _overview(outcome: Outcome, answer: Briefing | None) -> str:
    alarms = findings.alarms(outcome)
    if shortfall := findings.shortfall(outcome.design):
        alarms.insert(0, shortfall)
    said = findings.findings(outcome)
    verdict = outcome.supplement.verdict
    if answer is None:
        units, values = outcome.units, outcome.metrics
        lead = cards(
            (capital(label(name)), units.of_kind(number(values[name]), kind_of(name)), "")
            for name in tables.headline(outcome)
        )
    else:
        lead = aside(answer.verdict, "verdict") + aside(_GAINS) + cards(answer.cards())
        said = [*answer.sentences(), *said]
    of_input = [warning for warning in outcome.warnings if warning not in alarms]
    if verdict not in alarms:  # as it is if it is a bad one
        lead = aside(verdict, "verdict") + lead
    return bullets(alarms, "warnings alarms") + lead + bullets(said) + bullets(of_input, "warnings")


def _winners(answer: Briefing) -> str:
    gains = answer.gains
    groups = [*gains.by_class, gains.everyone] if len(gains.by_class) > 1 else [gains.everyone]
    spread = winners.group_table(
        answer, "Within each class, trips fare differently", "Class", groups
    )
    chosen = ""
    if (by := answer.outcome.grouped_by) is not None:
        text, listed = winners.chosen_groups(answer, by)
        chosen = table(text, [*map(_bar, listed)])
    return (
        table(winners.split_table(answer), style="summed")
        + aside(answer.key())
        + table(winners.account_table(answer), style="summed totalled")
        + aside("Tolls and rebates only move money. What remains is the gain in welfare.")
        + table(spread, [*map(_bar, groups)])
        + chosen
    )


def _zones(answer: Briefing) -> str:
    zones = "".join(map(table, winners.zone_tables(answer)))
    return pair(f"<h3>By zone of origin</h3>{map_figure(['gain'])}", zones)


def _bar(group: Group) -> str:
    return (
        f'<span class="bar"><i style="width:{group.better:.1%};background:{BLUE}"></i>'
        f'<i style="flex:1;background:{GREY}"></i>'
        f'<i style="width:{group.worse:.1%};background:{RED}"></i></span>'
    )


def _front(outcome: Outcome) -> str:
    if (swept := outcome.front) is None:
        return ""
    figures = table(front.front_table(swept)._replace(title=""))
    return section(
        front.title(swept),
        aside(front.price(swept), "said"),
        pair(charts.svg(charts.front_chart(swept)), figures),
        aside("The rest of this report is about one design; front_links.csv has them all."),
    )


def _comparison(outcome: Outcome, answer: Briefing | None) -> str:
    names = tables.measures(outcome)
    text = tables.metric_table(outcome, names)
    text.header.insert(1, "Meaning")
    for row, name in zip(text.rows, names, strict=True):
        row.insert(1, _MEANINGS.get(name, ""))
    measures = table(text._replace(names=2)) + aside(
        "The indices of inequality compare the cost of trips or, where demand is elastic, their "
        "benefit. They leave out rebates, and can fall while the poor lose most: for fairness, "
        "read who gains, above."
    )
    if outcome.base is None:
        return section("Measures", measures)
    before, after = (map_figure([key], "linked") for key in ("base_congestion", "congestion"))
    maps = pair(f"<h3>Congestion before</h3>{before}", f"<h3>Congestion after</h3>{after}")
    parts = [maps, measures]
    if answer is not None and (caution := answer.caution_on_indices()):
        parts.append(bullets([caution], "warnings"))
    return section("Before and after", *parts)


def _convergence(outcome: Outcome) -> str:
    gaps = f"<h3>The equilibrium</h3>{charts.svg(charts.gap_chart(outcome.eq))}"
    if outcome.design is None:
        return pair(gaps)
    search = f"<h3>The search</h3>{charts.svg(charts.search_chart(outcome.design))}"
    rounds = set(outcome.design.history.get("round", ()))
    caution = "The search ran in rounds, each with more routes. Values compare only within a round."
    return pair(search, gaps) + (aside(caution) if len(rounds) > 1 else "")


def _assumptions(outcome: Outcome) -> str:
    said, units = findings.notes(outcome), outcome.units
    if outcome.dialect and not has_code(said, "dialect"):
        said.append(f"The files were read in the dialect, or layout, named '{outcome.dialect}'.")
    said += map(str, outcome.columns)
    keys = [key for key, declared in units._asdict().items() if not declared]
    if keys:
        said.append(f"Figures are in the input's own units: it declares no {' or '.join(keys)}.")
    settings = escape(json.dumps(outcome.settings, indent=2, ensure_ascii=False))
    details = f"<details><summary>Settings</summary><pre>{settings}</pre></details>"
    return bullets(said) + (details if outcome.settings else "")
