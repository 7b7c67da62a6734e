"""What a map can show, cut into bands of colour. The report and the figures draw the same."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..analysis.accounts import Gains
from ..io.results.columns import vehicle_mean
from ..solvers.equilibrium import Equilibrium
from ..values import host
from .gradient import Gradient
from .words import SAME_FLOW, Units, label, number

GREY, FAINT, BLUE, RED = "#c6cbd2", "#e9ebee", "#1f5fa8", "#c0392b"
_BLUES = ("#9cc3e0", "#63a0cf", "#3379b9", "#17539a", "#0b2c5e")
_HEAT = ("#f2cb62", "#f0a03c", "#e2682b", "#bd2f2a", "#701340")
_PURPLES = ("#c5b0de", "#a381c9", "#8353b0", "#622c91", "#3b0f63")
_DOWN, _UP = ("#8fbde0", "#4189c7", "#123f80"), ("#f3b285", "#e06a3b", "#9c1c1f")
_CONGESTION = (1.05, 1.15, 1.3, 1.6, 2.5)
_NOTHING = 1e-9  # of the largest value: a smaller one is drawn as zero
_QUANTILES = (0.3, 0.6, 0.82, 0.95)  # where bands part: the few largest values matter most
_SIGNED_QUANTILES = (0.5, 0.85)  # fewer, as each makes a band on both sides of zero


class Layer(NamedTuple):
    """Values by link or, with `nodes`, by zone."""

    title: str
    caption: str
    values: np.ndarray
    band: np.ndarray  # each value's place in `colours` and `labels`
    size: np.ndarray  # from 0 to 1: a line's width, or a disc's radius
    colours: Sequence[str]
    labels: Sequence[str]
    nodes: np.ndarray | None = None
    unit: str = ""  # of the values

    def counted_in(self, unit: str) -> "Layer":
        return self._replace(caption=f"{self.caption} ({unit})", unit=unit) if unit else self


def closed_links(eq: Equilibrium) -> np.ndarray:
    """A mask of the links that no one may use, which are drawn faint."""
    return eq.model.od.banned.all(axis=0) | (host(eq.model.closed) > 0)


def layers(
    eq: Equilibrium, base: Equilibrium | None = None, gradient: Gradient | None = None
) -> dict[str, Layer]:
    """Those that have something to show, with the most telling first."""
    found = {}
    flow, money = host(eq.flow), Units.of(eq.model).name("money")
    if gradient is not None and gradient.place == "link":
        caption = f"Change in {label(gradient.of)} for each unit of {label(gradient.wrt)}"
        found["gradient"] = banded("Gradient", caption, gradient.total)
    found |= {key: layer.counted_in(money) for key, layer in _toll_layers(eq).items()}
    if base is not None:
        after, before = (np.nan_to_num(host(e.model.network.capacity)) for e in (eq, base))
        if (after != before).any():
            found["capacity"] = banded("Capacity", "Capacity added", after - before, _PURPLES)
    found["flow"] = banded("Flow", "Vehicles", flow)
    flows = flow if base is None else np.r_[flow, host(base.flow)]
    found["congestion"] = _congestion("Congestion", eq, flows)
    if base is not None:
        found["base_congestion"] = _congestion("Congestion before", base, flows)
        change = flow - host(base.flow)
        change[abs(change) < SAME_FLOW * flows.max()] = 0
        found["flow_change"] = banded("Change in flow", "Change in vehicles", change, signed=True)
    if eq.price is not None:
        prices = banded("Prices", "Price that clears the capacity", host(eq.price), _HEAT)
        found["price"] = prices.counted_in(money)
    return found


def _toll_layers(eq: Equilibrium) -> dict[str, Layer]:
    """One for the tolls, if there are any, and one for each class where classes pay differently."""
    toll = host(eq.toll)
    if not toll.any():
        return {}
    mean = vehicle_mean(eq, toll)
    if (toll == toll[0]).all():
        return {"toll": banded("Tolls", "Toll for each vehicle", mean, _PURPLES)}
    found = {"toll": banded("Tolls", "Toll for the mean vehicle", mean, _PURPLES)}
    for name, own in zip(eq.model.class_names, toll, strict=True):
        caption = f"Toll for each vehicle of class {name}"
        found[f"toll_{name}"] = banded(f"Tolls: {name}", caption, own, _PURPLES, like=toll)
    return found


def gain_layer(gains: Gains) -> Layer:
    nodes, trips, gain = gains.by_zone()
    layer = banded(
        "Gain", "Gain for each trip from the zone", gain, signed=True, up=_DOWN, down=_UP
    )
    layer = layer.counted_in(gains.od.layout.currency or "")
    return layer._replace(nodes=nodes, size=np.sqrt(_share(trips, trips)))


def banded(
    title: str,
    caption: str,
    values: np.ndarray,
    ramp: Sequence[str] = _BLUES,
    *,
    signed: bool = False,
    up: Sequence[str] = _UP,
    down: Sequence[str] = _DOWN,
    like: np.ndarray | None = None,
) -> Layer:
    """A layer whose bands part at round numbers near quantiles, so that extremes hide nothing.

    Args:
        ramp: The colours of values that are all zero or more.
        signed: Whether to have bands below zero, even if no value is there.
        up, down: The colours above and below zero, where there are bands on both sides.
        like: The values that set the bands, where several layers must share them.
    """
    like = values if like is None else like
    nothing = _NOTHING * abs(like).max()
    sizes = abs(like)[abs(like) > nothing]
    signed = signed or bool((like < -nothing).any())
    cuts = _cuts(sizes, _SIGNED_QUANTILES if signed else _QUANTILES)
    n_bands = len(cuts) + 1  # on one side of zero
    from_zero = np.where(abs(values) > nothing, 1 + np.searchsorted(cuts, abs(values), "right"), 0)
    band = from_zero
    colours = [GREY, *_spread(up if signed else ramp, n_bands)]
    labels = ["none", *_ranges([0, *cuts])]
    if signed:
        band = n_bands + np.where(values < 0, -from_zero, from_zero)
        colours = [*reversed(_spread(down, n_bands)), *colours]
        labels = [*reversed(_ranges_below_zero([0, *cuts])), *labels]
    return Layer(title, caption, values, band, _share(abs(values), sizes), colours, labels)


def _congestion(title: str, eq: Equilibrium, flows: np.ndarray) -> Layer:
    free = host(eq.model.network.free_flow_time)
    ratio = np.divide(host(eq.time), free, out=np.ones_like(free), where=free > 0)
    return Layer(
        title,
        "Time over free-flow time; wider is busier",
        ratio,
        np.searchsorted(_CONGESTION, ratio, "right"),
        _share(host(eq.flow), flows),
        [GREY, *_HEAT],
        [f"under {_CONGESTION[0]}", *_ranges(_CONGESTION)],
    )


def _cuts(sizes: np.ndarray, quantiles: Sequence[float]) -> list[float]:
    """The quantiles, each rounded to a whole or a half in its first digit."""
    if not sizes.size:
        return []
    found = np.quantile(sizes, quantiles)
    unit = 10 ** np.floor(np.log10(found)) / 2
    cuts = {float(f"{cut:.2g}") for cut in np.round(found / unit) * unit}
    return sorted(cut for cut in cuts if sizes.min() < cut <= sizes.max())


def _ranges(cuts: Sequence[float]) -> list[str]:
    last = f"{number(cuts[-1])} and over" if cuts[-1] else "above 0"
    return [*(f"{number(a)} to {number(b)}" for a, b in pairwise(cuts)), last]


def _ranges_below_zero(cuts: Sequence[float]) -> list[str]:
    between = [f"{number(-near)} to {number(-far)}" for near, far in pairwise(cuts)]
    return [*between, f"below {number(-cuts[-1])}"]


def _spread(ramp: Sequence[str], count: int) -> list[str]:
    """So many colours, evenly from end to end of the ramp."""
    places = np.linspace(0, len(ramp) - 1, count) if count > 1 else [len(ramp) // 2]
    return [ramp[round(place)] for place in places]


def _share(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """From 0 to 1, where 1 is as large as the largest hundredth of `among`."""
    top = np.quantile(among[among > 0], 0.99) if (among > 0).any() else 1
    return np.clip(values / top, 0, 1)
