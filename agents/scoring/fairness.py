"""Max-min fair rates, and Jain's index of how fair given rates are."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from netloop.agents.scoring.path_matrix import Indices
from netloop.emulator.records import Floats


def max_min(
    paths: Sequence[Sequence[int]],
    available_pps: Floats,
    min_pps: Floats,
    peak_pps: Floats,
    multiples: Floats | float = 1.0,
) -> Floats:
    """Returns the max-min fair rate of each connection, by progressive filling.

    A common rate rises from 0. Each connection follows it from its minimum rate on, until the connection reaches its
    peak or one of its links is full. `paths` hold link numbers, and `available_pps` has a value for each link.
    An entry that stands for several connections has their number in `multiples`, and its rates are their totals.

    A connection that stops can only make its other links fill later. So each round stops all connections that nothing
    else could stop sooner, and a large network needs far fewer rounds than it has connections.
    """
    # These two have an entry for each link of each path that is still rising.
    hop_connections = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    hop_links = np.fromiter(chain.from_iterable(paths), np.intp, len(hop_connections))
    multiples = multiples * np.ones(len(paths))
    min_pps = np.minimum(min_pps, peak_pps)
    rates_pps, spare_pps = np.array(peak_pps, float), np.array(available_pps, float)
    while len(hop_links):
        full_at_pps = _full_at_pps(hop_links, min_pps[hop_connections], multiples[hop_connections], spare_pps)
        stops_at_pps = peak_pps / multiples
        np.minimum.at(stops_at_pps, hop_connections, full_at_pps[hop_links])
        is_relieved = np.zeros(len(spare_pps), bool)  # one of its connections may stop before the link is full
        is_relieved[hop_links[stops_at_pps[hop_connections] < full_at_pps[hop_links] * (1 - 1e-12)]] = True
        stops = stops_at_pps == peak_pps / multiples
        stops[hop_connections[~is_relieved[hop_links]]] = True

        hop_stops = stops[hop_connections]
        stopped = hop_connections[hop_stops]
        rates_pps[stopped] = np.maximum(stops_at_pps * multiples, min_pps)[stopped]
        spare_pps -= np.bincount(hop_links[hop_stops], rates_pps[stopped], len(spare_pps))
        hop_connections, hop_links = hop_connections[~hop_stops], hop_links[~hop_stops]
    return rates_pps


def _full_at_pps(hop_links: Indices, min_pps: Floats, multiples: Floats, spare_pps: Floats) -> Floats:
    """Returns the common rate at which each link would be full if no connection stopped. The arrays are by hop."""
    is_rising = np.ones(len(hop_links), bool)
    while True:
        rising = np.bincount(hop_links, multiples * is_rising, len(spare_pps))
        left_pps = spare_pps - np.bincount(hop_links, min_pps * ~is_rising, len(spare_pps))
        full_at_pps = np.where(rising > 0, np.maximum(left_pps, 0) / np.maximum(rising, 1), 0.0)
        stays_at_min = is_rising & (full_at_pps[hop_links] * multiples < min_pps)
        if not stays_at_min.any():
            return full_at_pps
        is_rising &= ~stays_at_min


def jain_index(shares: Floats) -> float | None:
    """Returns 1 if all n shares are equal, down to 1/n if only one is above 0. Returns None if none is."""
    if not shares.any():
        return None
    return float(shares.sum() ** 2 / (len(shares) * (shares**2).sum()))


def fairness_of(delivered_pps: Floats, fair_pps: Floats) -> float | None:
    """Returns Jain's index of the delivered rates, each over its fair rate. Demands with no fair rate are left out."""
    has_share = fair_pps > 0
    return jain_index(delivered_pps[has_share] / fair_pps[has_share])
