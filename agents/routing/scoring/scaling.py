"""Scales a scenario's demands to the load that `traffic.load` asks for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netloop.agents.routing.scoring.bursty_costs import BurstyCosts
from netloop.agents.routing.scoring.convex_optimum import convex_optimum
from netloop.agents.routing.scoring.least_squares import least_squares
from netloop.agents.routing.scoring.problem import Problem
from netloop.agents.scoring.optima import Work
from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.agents.scoring.stretches import LinkArrays, Stretch
from netloop.emulator.records import Floats
from netloop.topologies.network import Network

_TOLERANCE = 1e-3  # relative, in the load
_MAX_ROUNDS = 20


def scale_for_load(network: Network, demands_bps: Sequence[float], load: float) -> float:
    """Returns the factor for the demands at which the optimum of the paper's cost offers its busiest link `load`.

    The load is what the sources send towards the link, so the optimum is that without thinning. Random loss is left out
    too, so that runs which differ only in it get the same demands.
    """
    matrix = PathMatrix.of(network)
    demands_pps = np.array(demands_bps) / network.packet_bits
    links = LinkArrays.of([replace(link, loss=0.0) for link in network.links], network.packet_bits)
    stretch = Stretch(0.0, np.inf, links, demands_pps, cross=())
    all_costs = BurstyCosts.of(stretch, function=None)
    costs = all_costs.at_mean

    def max_load(rates_pps: Floats) -> float:
        return float(costs.load(matrix.on_links(rates_pps)).max())

    # If drops are negligible at this load, the cost is load², and the best splits are the same at any scale.
    rates_pps = least_squares(matrix, costs.capacity_pps, demands_pps)
    factor = load / max_load(rates_pps)
    slopes, _ = costs.derivatives(load * costs.capacity_pps)
    if np.allclose(slopes * costs.capacity_pps, 2 * load, rtol=0.01):
        return factor

    # Otherwise search: overshoot until the answer is bracketed, and then bisect.
    low, high = 0.0, np.inf
    for _ in range(_MAX_ROUNDS):
        problem = Problem(matrix, replace(stretch, demands_pps=factor * demands_pps), all_costs)
        rates_pps = convex_optimum(problem, Work(), rates_pps).rates_pps
        reached = max_load(rates_pps)
        if abs(reached / load - 1) < _TOLERANCE:
            break
        if reached < load:
            low = factor
        else:
            high = factor
        bracketed = low > 0 and high < np.inf
        factor = (low + high) / 2 if bracketed else factor * (load / reached) ** 2
    return factor
