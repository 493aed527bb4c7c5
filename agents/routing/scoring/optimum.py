"""The routing of least cost over a scenario's paths, which is problem 3 of the routing paper.

This module picks the solver: `linear_programme.py` for Fortz and Thorup's cost, and `barrier.py` for any other.
"""

from dataclasses import dataclass

import numpy as np

from netloop.agents.routing.cost_functions import fortz_thorup
from netloop.agents.routing.link_costs import MIN_CONVEX_CAPACITY_PPS, LinkCosts
from netloop.agents.routing.scoring.barrier import minimise_with_barrier
from netloop.agents.routing.scoring.least_squares import least_squares
from netloop.agents.routing.scoring.linear_programme import minimise_fortz_thorup
from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.emulator.records import Floats

MAX_LINKS = 6000  # that carry steerable traffic. Each Newton step solves a dense system with a row for each.

_WARM_START_LINKS = 500  # with more links than this, Newton steps are so slow that it pays to start near the answer


@dataclass(frozen=True)
class Optimum:
    """The best routing that a solver found.

    Attributes:
        rates_pps: The rate on each path.
        cost: The sum of the links' costs at those rates.
        error: A bound on the solver's error. No routing costs less than `cost` − `error`.
        slopes: For each link, the cost of one more packet a second.
    """

    rates_pps: Floats
    cost: float
    error: float
    slopes: Floats


def optimum(matrix: PathMatrix, costs: LinkCosts, demands_pps: Floats, tolerance: float = 1e-7) -> Optimum | None:
    """Returns the best split of the demands over their paths, to within a relative `tolerance` of its cost.

    Returns None if the barrier method is needed, and more than MAX_LINKS links carry traffic that can be steered.
    """

    def total_cost(rates_pps: Floats) -> float:
        return float(costs.cost(matrix.on_links(rates_pps)).sum())

    sizes = matrix.paths_per_demand
    if costs.function is fortz_thorup and len(sizes):
        rates_pps, slopes = minimise_fortz_thorup(matrix, costs, demands_pps)
        return Optimum(rates_pps, total_cost(rates_pps), 0.0, slopes)

    rates_pps = np.repeat(demands_pps / sizes, sizes)  # even splits
    free = matrix.free_paths(demands_pps)
    if not free.any():
        slopes, _ = costs.derivatives(matrix.on_links(rates_pps))
        return Optimum(rates_pps, total_cost(rates_pps), 0.0, slopes)
    if len(matrix.links_of(free)) > MAX_LINKS:
        return None
    if matrix.link_count > _WARM_START_LINKS:
        # It stops just short of that routing, because the barrier needs some traffic on every path.
        rates_pps += 0.9999 * (least_squares(matrix, costs.capacity_pps, demands_pps) - rates_pps)

    rates_pps, lower_bound, slopes = minimise_with_barrier(matrix, costs, demands_pps, rates_pps, tolerance)
    cost = total_cost(rates_pps)
    convex = costs.function or costs.capacity_pps.min() >= MIN_CONVEX_CAPACITY_PPS
    error = max(cost - lower_bound, 0.0) if convex else cost
    return Optimum(rates_pps, cost, error, slopes)
