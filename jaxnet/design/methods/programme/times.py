"""Each link's time as the highest of some tangent planes: equations (9) and (10).

Time is not convex in volume and capacity together, so a plane that touches at one capacity can cut
above the curve at another. Each plane therefore counts only within a *band* of capacities, and more
pieces mean narrower bands.
"""

import numpy as np

from ....network.delay import BPR
from ....network.links import Network
from ....values import host
from .affine import Affine, Builder


def link_times(
    lp: Builder,
    network: Network,
    volume: Affine,
    capacity: Affine,
    is_limited: np.ndarray,
    pieces: int,
) -> Affine:
    """Where a link `is_limited`, its volume never exceeds its capacity."""
    assert isinstance(network.delay, BPR)
    free, b, power = host(network.free_flow_time), host(network.delay.b), host(network.delay.power)
    n_links = len(free)
    is_constant = (b * power * free == 0) | (volume.most == 0)

    # Time depends on a ratio, so the bands are even in the logarithm of capacity.
    n_bands = np.where(is_constant | (capacity.most == capacity.least), 1, max(1, pieces // 2))
    link_of_band = np.repeat(np.arange(n_links), n_bands)
    rank = np.concatenate([np.arange(n) for n in n_bands])
    least = np.where(capacity.least > 0, capacity.least, 1)
    growth = (np.maximum(capacity.most / least, 1) ** (1 / n_bands))[link_of_band]
    low = least[link_of_band] * growth**rank
    middle = least[link_of_band] * growth ** (rank + 0.5)
    high = least[link_of_band] * growth ** (rank + 1)

    # Each band's planes touch the curve at its middle capacity, at these ratios of volume to it.
    n_planes = np.where(is_constant, 1, pieces)[link_of_band]
    band = np.repeat(np.arange(len(link_of_band)), n_planes)
    link = link_of_band[band]
    most_ratio = np.where(is_limited[link_of_band], 1, np.inf)
    most_ratio = np.minimum(volume.most[link_of_band] / middle, most_ratio)
    ratio = most_ratio[band] * np.concatenate([np.linspace(0, 1, n) ** 0.5 for n in n_planes])
    slope = (free * b * power)[link] * ratio ** np.maximum(power[link] - 1, 0) / middle[band]
    time_at_ratio = free[link] * (1 + b[link] * ratio ** power[link])
    plane = time_at_ratio + slope * (volume[link] - ratio * capacity[link])

    quickest = free * (1 + b * (power == 0))
    slowest = free * (1 + b * np.where(is_limited, 1, volume.most / least) ** power)
    time = lp.unknowns(quickest, np.maximum(quickest, slowest))

    # One plane of each link is the highest, and the link's capacity lies in that plane's band.
    is_highest = lp.binaries(len(link))
    in_band = is_highest.summed(band, len(link_of_band)).within(most=1)
    lp.zero(is_highest.summed(link, n_links) - 1)
    has_capacity = (capacity.least > 0).astype(float)
    lp.not_negative(has_capacity * (capacity - (low * in_band).summed(link_of_band, n_links)))
    lp.not_negative((high * in_band).summed(link_of_band, n_links) - capacity)
    lp.not_negative_if(in_band[band], time[link] - plane)
    lp.not_negative_if(is_highest, plane - time[link])
    return time
