"""The charts as data, and drawn as SVG: a command has no time to import matplotlib."""

import math
from html import escape
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..solvers.equilibrium import Equilibrium
from ..values import host
from .front import is_floor_on_gains, swept
from .goal import Goal
from .layers import BLUE, RED
from .words import number

if TYPE_CHECKING:
    from ..design.result import Design, Front

_WIDTH, _HEIGHT = 520, 310
_TOP, _RIGHT, _BOTTOM = 30, 24, 46
_CHARACTER = 6.6  # the width of one, in a label
_MOST_INTERVALS = 6  # between ticks, across the range of the values
_FAINT = "#98a2ae"


class Series(NamedTuple):
    name: str
    x: np.ndarray
    y: np.ndarray
    colour: str = BLUE
    line: bool = True
    dots: bool = True


class Chart(NamedTuple):
    x_label: str
    y_label: str
    series: list[Series]
    log: bool = False  # the y axis
    counted: bool = True  # whether x is a whole number


def gap_chart(eq: Equilibrium) -> Chart:
    gaps = host(eq.gap_history)[: int(eq.iterations)]
    steps = np.arange(1, len(gaps) + 1)
    if not len(gaps) or len(gaps) < int(eq.iterations):
        steps, gaps = np.r_[steps, int(eq.iterations)], np.r_[gaps, float(eq.gap)]
    gaps = np.maximum(gaps, float(np.finfo(eq.gap.dtype).eps))
    return Chart("Iteration", "Relative gap", [Series("Gap", steps, gaps)], log=True)


def search_chart(design: "Design") -> Chart:
    goal, x = Goal.of(design), host(design.history["evaluation"])
    tried, best = (host(design.history[key]) - goal.origin for key in ("objective", "best"))
    # A few wild trials would flatten the rest.
    seen = np.r_[best[np.isfinite(best)], design.objective - goal.origin]
    low, high = np.nanquantile(np.r_[tried[np.isfinite(tried)], seen], [0.1, 0.9])
    low, high = min(low, seen.min()), max(high, seen.max())
    middle, span = (low + high) / 2, high - low
    near = abs(tried - middle) <= span
    met = host(design.history["violation"]) <= 1e-6
    series = [
        Series("Tried", x[near & met], tried[near & met], _FAINT, line=False),
        Series("Best so far", x, best, dots=False),
    ]
    if (broken := near & ~met).any():
        series.append(Series("Breaks a limit", x[broken], tried[broken], RED, line=False))
    return Chart("Evaluation", goal.heading, series)


def front_chart(front: "Front") -> Chart:
    x = host(front.bounds if is_floor_on_gains(front) else front.achieved)
    order = np.argsort(x)
    x, y = x[order], host([d.objective - Goal.of(d).origin for d in front.designs])[order]
    feasible = np.array([design.feasible for design in front.designs], bool)[order]
    series = [Series("Best design", x[feasible], y[feasible])]
    if not feasible.all():
        series.append(Series("Bound not met", x[~feasible], y[~feasible], RED, line=False))
    counted = front.metric == "max_links"
    return Chart(swept(front), Goal.of(front.designs[0]).heading, series, counted=counted)


def svg(chart: Chart) -> str:
    points = [np.stack([s.x, np.log10(s.y) if chart.log else s.y], axis=1) for s in chart.series]
    points = [xy[np.isfinite(xy).all(axis=1)] for xy in points]
    every = np.concatenate(points)
    if not len(every):
        return ""
    xs, ys = _ticks(every[:, 0], chart.counted), _ticks(every[:, 1], chart.log)
    y_labels = _powers_of_ten(ys) if chart.log else _labels(ys)
    left = 16 + _CHARACTER * max(map(len, y_labels))
    floor = _HEIGHT - _BOTTOM

    def across(x: float) -> str:
        return f"{np.interp(x, xs[[0, -1]], [left, _WIDTH - _RIGHT]):.1f}"

    def up(y: float) -> str:
        return f"{np.interp(y, ys[[0, -1]], [floor, _TOP]):.1f}"

    parts = [
        f'<text class="axis" x="0" y="14">{escape(chart.y_label)}</text>',
        f'<text class="axis" x="{(left + _WIDTH - _RIGHT) / 2}" y="{_HEIGHT - 6}" '
        f'text-anchor="middle">{escape(chart.x_label)}</text>',
    ]
    for y, text in zip(ys, y_labels, strict=True):
        parts.append(f'<path class="grid" d="M{left} {up(y)}H{_WIDTH - _RIGHT}"/>')
        parts.append(f'<text x="{left - 8}" y="{up(y)}" dy="4" text-anchor="end">{text}</text>')
    for x, text in zip(xs, _labels(xs), strict=True):
        parts.append(f'<text x="{across(x)}" y="{floor + 18}" text-anchor="middle">{text}</text>')
    for i, (series, xy) in enumerate(zip(chart.series, points, strict=True)):
        places = [f"{across(x)} {up(y)}" for x, y in xy]
        stroke = f'stroke="{series.colour}" class="series"'
        if series.line and places:
            parts.append(f'<path {stroke} stroke-width="2" d="M{"L".join(places)}"/>')
        if series.dots and places:
            width = 7 if len(places) < 50 else 4
            parts.append(f'<path {stroke} stroke-width="{width}" d="M{"h0M".join(places)}h0"/>')
        if len(chart.series) > 1:
            parts.append(
                f'<text x="{_WIDTH - _RIGHT - 105 * i}" y="14" text-anchor="end">'
                f'<tspan fill="{series.colour}">●</tspan> {series.name}</text>'
            )
    name = escape(f"{chart.y_label} against {chart.x_label}")
    box = f"0 0 {_WIDTH} {_HEIGHT}"
    return (
        f'<svg class="chart" viewBox="{box}" role="img" aria-label="{name}">{"".join(parts)}</svg>'
    )


def _ticks(values: np.ndarray, whole: bool) -> np.ndarray:
    """Round numbers that enclose the values."""
    low, high = values.min(), values.max()
    if high - low <= 1e-9 * abs(high):  # all alike, so make room around them
        margin = 1 if whole or high == 0 else 0.05 * abs(high)
        high += margin
        if low != 0:
            low -= margin
    least_step = (high - low) / _MOST_INTERVALS
    power_of_ten = 10.0 ** math.floor(math.log10(least_step))
    round_steps = [factor * power_of_ten for factor in (1, 2, 5, 10, 20)]
    step = next(step for step in round_steps if _MOST_INTERVALS * step >= high - low)
    if whole:
        step = max(step, 1)
    return np.arange(math.floor(low / step), math.ceil(high / step) + 1) * step


def _powers_of_ten(exponents: np.ndarray) -> list[str]:
    return [f"1e{exponent:.0f}" if exponent else "1" for exponent in exponents]


def _labels(ticks: np.ndarray) -> list[str]:
    step = ticks[1] - ticks[0]
    digits = math.ceil(math.log10(abs(ticks).max() / step)) + 2
    return [number(tick, digits) for tick in ticks]
