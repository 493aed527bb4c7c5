"""The factor for the demands at which the optimum offers its busiest link a given load."""

import numpy as np

from netloop.agents.routing.link_costs import LinkCosts, PathMatrix
from netloop.agents.routing.scoring.least_squares import least_squares
from netloop.agents.routing.scoring.optimum import optimum
from netloop.emulator.records import Floats

_CLOSE = 1e-3


def scale_for_load(matrix: PathMatrix, costs: LinkCosts, demands_pps: Floats, load: float) -> float:
    # Where drops do not count, the cost is quadratic, and the best splits are the same at any scale.
    factor = load / float(costs.load(matrix.on_links(least_squares(matrix, costs.capacity_pps, demands_pps))).max())
    slopes = costs.derivatives(load * costs.capacity_pps)[0] * costs.capacity_pps
    if np.allclose(slopes, 2 * load, rtol=0.01):
        return factor
    low, high = 0.0, np.inf
    for _ in range(20):
        if not (best := optimum(matrix, costs, factor * demands_pps, _CLOSE / 100)):
            break
        if abs((found := costs.load(matrix.on_links(best.rates_pps)).max()) / load - 1) < _CLOSE:
            break
        low, high = (factor, high) if found < load else (low, factor)
        factor = (low + high) / 2 if low and high < np.inf else factor * (load / found) ** 2
    return float(factor)
