"""Scales a scenario's demands to the load that `traffic.load` asks for."""

from collections.abc import Sequence

import numpy as np

from netloop.agents.routing.link_costs import LinkCosts
from netloop.agents.routing.scoring.least_squares import least_squares
from netloop.agents.routing.scoring.optimum import optimum
from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.emulator.records import Floats
from netloop.topologies.network import Network

_TOLERANCE = 1e-3  # relative, in the load
_MAX_ROUNDS = 20


def scale_for_load(network: Network, demands_bps: Sequence[float], load: float) -> float:
    """Returns the factor for the demands at which the optimum of the paper's cost offers its busiest link `load`."""
    matrix = PathMatrix.of(network)
    costs = LinkCosts.of(network.links, network.packet_bits)
    demands_pps = np.array(demands_bps) / network.packet_bits

    def max_load(rates_pps: Floats) -> float:
        return float(costs.load(matrix.on_links(rates_pps)).max())

    # If drops are negligible at this load, the cost is load², and the best splits are the same at any scale.
    factor = load / max_load(least_squares(matrix, costs.capacity_pps, demands_pps))
    slopes, _ = costs.derivatives(load * costs.capacity_pps)
    if np.allclose(slopes * costs.capacity_pps, 2 * load, rtol=0.01):
        return factor

    # Otherwise search: overshoot until the answer is bracketed, and then bisect.
    low, high = 0.0, np.inf
    for _ in range(_MAX_ROUNDS):
        best = optimum(matrix, costs, factor * demands_pps, _TOLERANCE / 100)
        if not best:
            break
        reached = max_load(best.rates_pps)
        if abs(reached / load - 1) < _TOLERANCE:
            break
        if reached < load:
            low = factor
        else:
            high = factor
        bracketed = low > 0 and high < np.inf
        factor = (low + high) / 2 if bracketed else factor * (load / reached) ** 2
    return factor
