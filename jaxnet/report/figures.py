"""The report's pictures as matplotlib figures.

Each function returns a `Figure`: its own, which needs no display and no closing, or that of `ax`.
"""

import textwrap
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.accounts import Gains
from ..errors import InputError, Message, nearest
from ..solvers.equilibrium import Equilibrium
from ..values import host
from . import charts
from .layers import BLUE, FAINT, GREY, RED, Layer, banded, closed_links, gain_layer, layers
from .layout import Placement, plan
from .outcome import equilibria
from .words import Units, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..design.result import Design, Front

_LABELLED = 60  # nodes in a network small enough to label


def plot_map(
    result: "Equilibrium | Design",
    show: str | ArrayLike = "flow",
    *,
    base: Equilibrium | None = None,
    title: str | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """A map of the links, laid out automatically if the nodes have no coordinates.

    Args:
        show: "flow", "congestion", "toll" or "price"; with a base case also "flow_change",
            "base_congestion" or "capacity" (that added); or a number for each link, such as a
            gradient.
        base: An equilibrium to compare with. A design brings its own.
        title: Of the legend.
    """
    eq, base = equilibria(result, base)
    network = eq.model.network
    if isinstance(show, str):
        layer = _named_layer(show, eq, base)
    elif np.shape(show) == (network.n_links,) and np.isfinite(host(show)).all():
        layer = banded("", "", host(show))
    else:
        raise InputError(
            Message(
                "bad_layer_values",
                f"show needs a finite number for each of the {network.n_links} links.",
                links=network.n_links,
            )
        )
    figure, (ax,) = _axes(ax, (8, 6))
    places = plan(network)
    _draw_links(ax, eq, places, layer)
    if network.n_nodes <= _LABELLED:
        disc = {"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": "#5b6675"}
        for name, (x, y) in zip(network.layout.node_ids, places.xy, strict=True):
            ax.text(x, y, _plain(name), size=8, ha="center", va="center", bbox=disc)
    _legend(ax, layer, title)
    return figure


def _named_layer(name: str, eq: Equilibrium, base: Equilibrium | None) -> Layer:
    """One of the report's layers. Tolls and added capacity can be shown where they are all zero."""
    found = layers(eq, base)
    zeros = np.zeros(eq.model.network.n_links)
    found.setdefault("toll", banded("", "Toll", zeros))
    if base is not None:
        found.setdefault("capacity", banded("", "Capacity", zeros))
    if name not in found:
        words = f"There is no '{name}' to show here. {nearest(name, found)}"
        raise InputError(Message("unknown_layer", words, show=name))
    return found[name]


def plot_winners(result: "Equilibrium | Design", base: Equilibrium | None = None) -> "Figure":
    """The share of each class that is better and worse off, and the gain by zone of origin."""
    eq, base = equilibria(result, base)
    if base is None or not host(eq.model.trips).any():
        raise InputError(
            Message("no_base_case", "Winners and losers need trips and a base case. Give base=.")
        )
    gains = Gains(eq, base)
    figure, (bars, zones) = _axes(None, (12, 5.5), (2, 3))
    groups, rows = gains.by_class, np.arange(len(gains.by_class))
    bars.barh(rows, [100 * g.better for g in groups], 0.5, color=BLUE, label="Better off")
    bars.barh(rows, [-100 * g.worse for g in groups], 0.5, color=RED, label="Worse off")
    units = Units.of(eq.model)
    labels = [f"{g.name}\n{units.of_kind(number(g.gain, 3, '+'), 'money')} a trip" for g in groups]
    bars.set_yticks(rows, [_plain(text) for text in labels])
    bars.set(xlim=(-100, 100), ylim=(len(rows), -1), xlabel="Share of trips")
    bars.set_xticks(range(-100, 101, 50))
    bars.xaxis.set_major_formatter(lambda share, _: f"{abs(share):.0f}%")
    bars.legend(frameon=False, ncols=2, loc="upper center", reverse=True)

    places, layer = plan(eq.model.network), gain_layer(gains)
    _draw_links(zones, eq, places, banded("", "", np.zeros(eq.model.network.n_links)))
    area = np.clip(2e4 / len(layer.values), 8, 500) * (0.4 + 0.6 * layer.size) ** 2
    colours = np.array(layer.colours)[layer.band]
    x, y = places.xy[layer.nodes].T
    zones.scatter(x, y, area, colours, edgecolors="white", lw=0.5, zorder=3)
    _legend(zones, layer)
    return figure


def plot_convergence(result: "Equilibrium | Design", *, ax: "Axes | None" = None) -> "Figure":
    """An equilibrium's gap by iteration, or a design's objective by evaluation."""
    if isinstance(result, Equilibrium):
        return _draw_chart(charts.gap_chart(result), ax)
    return _draw_chart(charts.search_chart(result), ax)


def plot_front(front: "Front", *, ax: "Axes | None" = None) -> "Figure":
    """The best objective against the metric whose bound was swept."""
    return _draw_chart(charts.front_chart(front), ax)


def _axes(
    ax: "Axes | None", size: tuple[float, float], widths: tuple[int, ...] = (1,)
) -> "tuple[Figure, list[Axes]]":
    """The user's axes and their figure; or a new figure, with axes of these relative widths."""
    from matplotlib.figure import Figure

    if ax is not None:
        return cast(Figure, ax.figure), [ax]
    figure = Figure(size, layout="constrained")
    axes = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, list(axes)


def _draw_links(ax: "Axes", eq: Equilibrium, places: Placement, layer: Layer) -> None:
    from matplotlib.collections import LineCollection

    layout, points = eq.model.network.layout, 380  # roughly, across the map
    z = places.xy @ [1, 1j]
    start, step = z[layout.tail], z[layout.head] - z[layout.tail]
    widest = np.clip(0.65 * np.sqrt(points * np.median(abs(step))), 1, 5)
    width = widest * (1 + 5 * layer.size) / 6
    # Each link lies to the right of its line, so that both directions show.
    aside = (width / 2 + 1.3 * widest * places.lane) / points
    ends = np.stack([start, start + step], axis=1) - 1j * (np.sign(step) * aside)[:, None]
    paths = list(np.stack([ends.real, ends.imag], axis=2))
    for link, bends in places.bends.items():
        path = np.r_[start[link], bends @ [1, 1j], start[link] + step[link]]
        path -= 1j * np.sign(np.gradient(path)) * aside[link]
        paths[link] = np.stack([path.real, path.imag], axis=1)
    closed = closed_links(eq)
    colours = np.where(closed, FAINT, np.array(layer.colours)[layer.band])
    order = np.lexsort((width, colours != GREY, ~closed))
    paths = [paths[link] for link in order]
    ax.add_collection(LineCollection(paths, colors=colours[order], linewidths=width[order]))
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()


def _legend(ax: "Axes", layer: Layer, title: str | None = None) -> None:
    from matplotlib.patches import Patch

    ax.legend(
        handles=[
            Patch(color=layer.colours[b], label=layer.labels[b]) for b in np.unique(layer.band)
        ],
        title=textwrap.fill(_plain(layer.caption) if title is None else title, 24),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        alignment="left",
        frameon=False,
    )


def _draw_chart(chart: charts.Chart, ax: "Axes | None") -> "Figure":
    figure, (ax,) = _axes(ax, (6, 4))
    for series in chart.series:
        style = ("o" if series.dots else "") + ("-" if series.line else "")
        ax.plot(series.x, series.y, style, color=series.colour, label=series.name, markersize=4)
    ax.set(xlabel=chart.x_label, ylabel=chart.y_label, yscale="log" if chart.log else "linear")
    ax.locator_params("x", integer=chart.counted)
    ax.grid(axis="y", alpha=0.3)
    if len(chart.series) > 1:
        ax.legend(frameon=False)
    return figure


def _plain(text: object) -> str:
    """matplotlib reads what stands between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")
