"""Nearly the least sum of squared loads, quickly. That is the optimum wherever drops do not count."""

import numpy as np

from netloop.agents.routing.link_costs import PathMatrix
from netloop.emulator.records import Floats

_CLOSE = 1e-4
_MOST_ROUNDS = 300
_MOST_MOVES = 150_000


def least_squares(matrix: PathMatrix, capacity_pps: Floats, demands_pps: Floats) -> Floats:
    """Each demand in turn evens out its dearest and its cheapest path. Gives the rate on each path."""
    sizes, rates_pps = np.diff(matrix.first_paths), matrix.on_first_paths(demands_pps)
    loads = matrix.on_links(rates_pps) / capacity_pps
    demands = [
        (paths, rates_pps[paths].tolist(), links, crosses / capacity_pps[links])
        for paths, links, crosses in matrix.blocks(np.repeat((sizes > 1) & (demands_pps > 0), sizes))
    ]
    for _ in range(min(_MOST_ROUNDS, max(_MOST_MOVES // (len(demands) or 1), 10))):
        before = loads.copy()
        for _, rates, links, adds in demands:
            lengths = (adds @ loads[links]).tolist()
            dearest = max((path for path, rate in enumerate(rates) if rate), key=lengths.__getitem__)
            if lengths[cheapest := lengths.index(min(lengths))] < lengths[dearest]:
                shift = adds[cheapest] - adds[dearest]
                moved = min(rates[dearest], (lengths[dearest] - lengths[cheapest]) / (shift @ shift))
                rates[dearest] -= moved
                rates[cheapest] += moved
                loads[links] += moved * shift
        if np.abs(loads - before).max() < _CLOSE * loads.max():
            break
    for paths, rates, _, _ in demands:
        rates_pps[paths] = rates
    return rates_pps
