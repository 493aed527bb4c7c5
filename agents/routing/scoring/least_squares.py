"""Quickly finds a routing that nearly minimises the sum of the squared link loads.

That is the optimum of the paper's cost wherever drops are negligible. `traffic.load` scales the demands by it.
"""

import numpy as np

from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.emulator.records import Floats

_TOLERANCE = 1e-4  # it stops when a round changes no load by this fraction of the highest
_MIN_ROUNDS = 10
_MAX_ROUNDS = 300
_MAX_MOVES = 150_000  # rounds × demands, which limits the rounds of a large network


def least_squares(matrix: PathMatrix, capacity_pps: Floats, demands_pps: Floats) -> Floats:
    """Returns the rate on each path. In each round, every demand in turn evens out its longest and shortest path."""
    rates_pps = matrix.on_first_paths(demands_pps)
    loads = matrix.on_links(rates_pps) / capacity_pps
    # The rates are lists, which are quicker than arrays of so few entries.
    demands = [
        (paths, rates_pps[paths].tolist(), links, incidence / capacity_pps[links])
        for paths, links, incidence in matrix.blocks(matrix.free_paths(demands_pps))
    ]
    affordable_rounds = max(_MAX_MOVES // (len(demands) or 1), _MIN_ROUNDS)
    for _ in range(min(affordable_rounds, _MAX_ROUNDS)):
        loads_before = loads.copy()
        for _, rates, links, load_per_pps in demands:
            lengths = (load_per_pps @ loads[links]).tolist()
            longest = max((path for path, rate in enumerate(rates) if rate), key=lengths.__getitem__)
            shortest = lengths.index(min(lengths))
            if lengths[shortest] < lengths[longest]:
                shift = load_per_pps[shortest] - load_per_pps[longest]
                moved_pps = min(rates[longest], (lengths[longest] - lengths[shortest]) / (shift @ shift))
                rates[longest] -= moved_pps
                rates[shortest] += moved_pps
                loads[links] += moved_pps * shift
        if np.abs(loads - loads_before).max() < _TOLERANCE * loads.max():
            break
    for paths, rates, _, _ in demands:
        rates_pps[paths] = rates
    return rates_pps
