"""A calibration's part of the report, the terminal and `summary.json`."""

import numpy as np

from ..calibration.cautions import moves
from ..calibration.counts import COUNT, GOOD_GEH, GOOD_SHARE, GOOD_TIME, TIME
from ..calibration.result import BeforeAfter, Calibration
from ..io.results.trips import trip_columns
from ..values import host
from . import charts
from .layers import BLUE, GREY, RED, Layer, banded
from .markup import TextTable, aside, map_figure, pair, section, table
from .supplement import Supplement
from .words import count, number, percent

TRIPS, FIT = "trips.csv", "counts_fit.csv"
_LISTED, _IN_THE_TERMINAL = 10, 5
_UNMOVED = 1.001  # a factor on a pair's trips that is not worth listing
_GEH_BANDS = {
    "not counted": GREY,
    "too low, GEH 10 and over": "#123f80",
    "too low, GEH 5 to 10": "#63a0cf",
    "GEH under 5": "#3d9a63",
    "too high, GEH 5 to 10": "#f0a03c",
    "too high, GEH 10 and over": "#9c1c1f",
}
_TRIP_BANDS = {
    "Fell by over half": 0.5,
    "Fell by 20% to 50%": 0.8,
    "Fell by 5% to 20%": 0.95,
    "Within 5%": 1.05,
    "Rose by 5% to 25%": 1.25,
    "Rose by 25% to 100%": 2.0,
    "More than doubled": np.inf,
}
_READING = (
    "RMSE is in vehicles. GEH is √(2 (flow − count)² / (flow + count)), and under 5 is a good "
    "match for an hour's count. Judge the model on the held-out counts: trips can be bent to meet "
    "those that were fitted."
)


def supplement(result: Calibration, trips_factor: float = 1.0) -> Supplement:
    """`trips_factor` is that of the study that is to read `trips.csv` back."""
    errors = _error_table(result)
    both = {"before": "Before", "after": "After"}
    scatters = (f"<h3>{title}</h3>{_scatter(result, when)}" for when, title in both.items())
    maps = (f"<h3>{t}</h3>{map_figure([f'geh_{when}'], 'linked')}" for when, t in both.items())
    zones = f"<h3>By zone of origin</h3>{map_figure(['trips_moved'])}"
    moved, times = _moved_most(result), _time_table(result)
    by_pair = pair(zones, table(_trip_table(result))) + table(moved)
    of_counts = [
        section("Flows against counts", table(errors), aside(_READING), pair(*scatters)),
        section("Where the counts are missed", pair(*maps), table(_worst(result))),
    ]
    html = [
        *(of_counts if errors.rows else ()),
        section("Times against those observed", table(times)),
        section("How far the trips moved", by_pair),
        section("How it was fitted", aside(_what_is_counted(result)), _validation(result)),
    ]
    return Supplement(
        kind="Calibration",
        verdict=result.verdict,
        findings=_findings(result),
        tables=[errors, times, moved._replace(rows=moved.rows[:_IN_THE_TERMINAL])],
        layers={f"geh_{when}": _error_layer(result, when) for when in both}
        | {"trips_moved": _trip_layer(result)},
        html="".join(html),
        files={TRIPS: trip_columns(result.model, trips_factor), FIT: result.table()},
        summary={"calibration": _summary(result)},
    )


def _parts(result: Calibration, kind: int = COUNT) -> dict[str, tuple[int, BeforeAfter | None]]:
    """For the counts or the times: how many were fitted and held out, each with their errors."""
    fitted, held = np.bincount(result.held[result.scored[kind]], minlength=2).tolist()
    if kind == TIME:
        return {"fitted": (fitted, result.fitted_times), "held_out": (held, result.held_out_times)}
    return {"fitted": (fitted, result.fitted), "held_out": (held, result.held_out)}


def _summary(result: Calibration) -> dict[str, object]:
    errors = _errors(_parts(result), "counts")
    if errors["held_out"] is not None:
        errors["held_out"]["rmse_of_mean"] = result.rmse_of_mean
    told = ("suspect", "regularisation", "factors", "trips_moved", "evaluations", "converged")
    tried = [{"regularisation": each, "mean_geh": geh} for each, geh in result.validation.items()]
    moved = moves(result.before.model, result.model, _LISTED, _UNMOVED)
    return {
        "passed": result.passed,
        "verdict": result.verdict,
        "standard": {"share": GOOD_SHARE, "geh": GOOD_GEH, "time_error": GOOD_TIME},
        **errors,
        "times": _errors(_parts(result, TIME), "times")
        if result.counts.given[TIME].any()
        else None,
        **{name: getattr(result, name) for name in told},
        "moved_most": [move._asdict() for move in moved],
        "validation": tried,
        "trips_before": host(result.before.model.trips).sum(),
    }


def _errors(parts: dict[str, tuple[int, BeforeAfter | None]], noun: str) -> dict[str, dict | None]:
    return {
        name: part and {noun: n, "before": part.before._asdict(), "after": part.after._asdict()}
        for name, (n, part) in parts.items()
    }


def _findings(result: Calibration) -> list[str]:
    said = []
    for name, (n, part) in reversed(_parts(result).items()):
        if part is not None:
            which = "that had no part in the fit" if name == "held_out" else "fitted"
            said.append(
                f"On the {count(n, 'count')} {which}, RMSE went from {number(part.before.rmse, 3)} "
                f"to {number(part.after.rmse, 3)} vehicles, and the share with GEH under 5 from "
                f"{percent(part.before.geh_under_5)} to {percent(part.after.geh_under_5)}."
            )
    before, after = (host(model.trips).sum() for model in (result.before.model, result.model))
    said.append(
        f"Trips went from {number(before)} to {number(after)} in all; the changes by pair add up "
        f"to {percent(result.trips_moved)} of those given."
    )
    return said + [f"{name} was multiplied by {f:.4g}." for name, f in result.factors.items()]


def _error_table(result: Calibration) -> TextTable:
    return _before_and_after(_parts(result), "Counts", f"GEH under {GOOD_GEH:g}")


def _time_table(result: Calibration) -> TextTable:
    return _before_and_after(_parts(result, TIME), "Times", f"Within {GOOD_TIME:.0%}")


def _before_and_after(
    parts: dict[str, tuple[int, BeforeAfter | None]], noun: str, standard: str
) -> TextTable:
    """Each kind of error begins with its RMSE, and then the share that meets the standard."""
    rows = [
        [
            name.replace("_", " ").capitalize(),
            f"{n:,}",
            *(number(rmse, 3) for rmse, *_ in part),
            *(percent(share) for _, share, *_ in part),
        ]
        for name, (n, part) in parts.items()
        if part is not None
    ]
    return TextTable(
        "", [noun, "Number", "RMSE before", "after", f"{standard} before", "after"], rows
    )


def _scatter(result: Calibration, when: str) -> str:
    """Both scatters have the line of equality to the same end, and so the same axes."""
    fit, held, counted = result.table(), result.held, result.counts.given[COUNT]
    names = "count", "flow_before", "flow_after"
    ends = np.array([0, max(fit[name][counted].max(initial=1) for name in names)])
    series = [charts.Series("Equal", ends, ends, GREY, dots=False)]
    series += [
        charts.Series(name, fit["count"][rows], fit[f"flow_{when}"][rows], colour, line=False)
        for name, rows, colour in (
            ("Fitted", ~held & counted, BLUE),
            ("Held out", held & counted, RED),
        )
        if rows.any()
    ]
    return charts.svg(charts.Chart("Count", "Modelled flow", series, counted=False))


def _error_layer(result: Calibration, when: str) -> Layer:
    """A link with several counts shows the worst. A turn's count is shown on its first link."""
    fit, n_links, parts = result.table(), result.model.network.n_links, result.counts.parts
    counted = np.flatnonzero(result.counts.given[COUNT, parts.row])
    worst_first = counted[np.argsort(-fit[f"geh_{when}"][parts.row[counted]], kind="stable")]
    links, first = np.unique(parts.link[worst_first], return_index=True)
    rows = parts.row[worst_first[first]]
    geh, error = fit[f"geh_{when}"][rows], (fit[f"flow_{when}"] - fit["count"])[rows]
    level = np.searchsorted([GOOD_GEH, 2 * GOOD_GEH], geh, "right")
    values, band, size = np.full(n_links, np.nan), np.zeros(n_links, int), np.zeros(n_links)
    values[links] = error
    band[links] = list(_GEH_BANDS).index("GEH under 5") + np.sign(error) * level
    size[links] = 0.3 + 0.3 * level
    colours = [*_GEH_BANDS.values()]
    return Layer(f"Error {when}", "Flow less count", values, band, size, colours, [*_GEH_BANDS])


def _worst(result: Calibration) -> TextTable:
    fit = result.table()
    names = [name for name in ("link", "from", "to", "class") if name in fit]
    rows = [
        [
            *(str(fit[name][i]) for name in names),
            "suspect" if fit["suspect"][i] else "held out" if result.held[i] else "fitted",
            *(number(fit[name][i]) for name in ("count", "flow_before", "flow_after")),
            f"{fit['geh_after'][i]:.1f}",
        ]
        for i in np.argsort(-fit["geh_after"], kind="stable")[:_LISTED]
        if result.counts.given[COUNT, i]
    ]
    header = [*map(str.capitalize, names), "Use", "Count", "Flow before", "Flow after", "GEH"]
    return TextTable("The counts missed most", header, rows, len(names) + 1)


def _moved_most(result: Calibration) -> TextTable:
    rows = [
        [str(move.origin), str(move.destination), number(move.before), number(move.after)]
        for move in moves(result.before.model, result.model, _LISTED, _UNMOVED)
    ]
    return TextTable("The pairs that moved most", ["From", "To", "Trips before", "after"], rows, 2)


def _trip_layer(result: Calibration) -> Layer:
    nodes, zone = np.unique(result.model.od.origin, return_inverse=True)
    models = result.before.model, result.model
    before, after = (np.bincount(zone, host(model.trips).sum(axis=0)) for model in models)
    change = 100 * (after - before) / np.where(before > 0, before, 1)
    layer = banded("Trips moved", "Change in trips from the zone, in %", change, signed=True)
    return layer._replace(nodes=nodes, size=np.sqrt(before / before.max()))


def _trip_table(result: Calibration) -> TextTable:
    before, after = (host(m.trips).sum(axis=0) for m in (result.before.model, result.model))
    before, after = before[before > 0], after[before > 0]
    band = np.searchsorted([*_TRIP_BANDS.values()], after / before)
    rows = []
    for i, name in enumerate(_TRIP_BANDS):
        pairs = band == i
        totals = (pairs.sum(), before[pairs].sum(), after[pairs].sum())
        rows.append([name, *map(number, totals)])
    return TextTable("By pair", ["Trips", "Pairs", "Trips before", "Trips after"], rows)


def _what_is_counted(result: Calibration) -> str:
    said = "A count is of vehicles in one direction over the period of the trips"
    if (host(result.model.pce) != 1).any():
        said += ", not of passenger-car equivalents"
    if host(result.model.network.preload)[result.counts.link].any():
        said += ", and includes the preload"
    return f"{said}. The search solved {count(result.evaluations, 'equilibrium', 'equilibria')}."


def _validation(result: Calibration) -> str:
    said = f"The weight on moving the trips, λ, is {result.regularisation:g}."
    if not result.validation:
        return aside(said)
    rows = [
        [f"{each:g}", number(geh, 3), "chosen" if each == result.regularisation else ""]
        for each, geh in result.validation.items()
    ]
    return aside(
        f"{said} It was chosen by leaving some of the fitted counts out of trial fits, and seeing "
        "how well each λ predicted them. It is the largest within one standard error of the best. "
        "The held-out counts had no part in that."
    ) + table(TextTable("", ["λ", "Mean GEH of the counts left out", ""], rows))
