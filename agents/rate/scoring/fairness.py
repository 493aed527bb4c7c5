"""Max-min fair rates, by progressive filling."""

from collections.abc import Sequence

import numpy as np

from netloop.emulator.records import Floats


def max_min(paths: Sequence[Sequence[int]], room_pps: Floats, least_pps: Floats, peak_pps: Floats) -> Floats:
    """All rates rise together, each from its minimum, until it reaches its peak or one of its links is full."""
    hop_paths = np.array([number for number, path in enumerate(paths) for _ in path], np.intp)
    hop_links = np.array([link for path in paths for link in path], np.intp)
    least_pps = np.minimum(least_pps, peak_pps)
    rates_pps, rising, level_pps = least_pps.copy(), peak_pps > least_pps, 0.0
    while rising.any():
        moving = rising & (least_pps <= level_pps)
        movers = np.bincount(hop_links, moving[hop_paths], len(room_pps))
        spare_pps = np.maximum(room_pps - np.bincount(hop_links, rates_pps[hop_paths], len(room_pps)), 0)
        fills_pps = level_pps + np.where(movers > 0, spare_pps / np.maximum(movers, 1), np.inf)
        level_pps = min(fills_pps.min(), np.where(moving, peak_pps, least_pps)[rising].min())
        rates_pps[moving] = level_pps
        blocked = np.bincount(hop_paths, (fills_pps <= level_pps * (1 + 1e-12))[hop_links], len(paths)) > 0
        rising &= ~blocked & (peak_pps > level_pps)
    return rates_pps


def jain_index(shares: Floats) -> float | None:
    """1 if all are equal, and 1/n if one has all."""
    return float(shares.sum() ** 2 / (len(shares) * (shares**2).sum())) if shares.any() else None
