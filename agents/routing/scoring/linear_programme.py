"""Minimises Fortz and Thorup's cost, which is piecewise linear, as a linear programme."""

from typing import Any

import numpy as np

from netloop.agents.routing.cost_functions import FORTZ_THORUP_BREAKPOINTS, FORTZ_THORUP_SLOPES, fortz_thorup
from netloop.agents.routing.link_costs import LinkCosts
from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.emulator.records import Floats


def minimise_fortz_thorup(matrix: PathMatrix, costs: LinkCosts, demands_pps: Floats) -> tuple[Floats, Floats]:
    """Returns the best rate on each path, and the slope of each link's cost there.

    There is one variable for each path's rate, and one for the traffic in each linear piece of each link's cost. As the
    cost is convex, the pieces fill in order. The slopes are the dual values of the links' equations.
    """
    from scipy import optimize, sparse  # slow to import, and no other cost needs it

    path_count = matrix.first_paths[-1]
    link_count = matrix.link_count
    unit_pps = costs.capacity_pps.mean()  # of the variables

    # On each link, the paths' rates and the cross traffic add up to the pieces. Each demand's rates add up to it.
    hops = np.ones(len(matrix.hop_links))
    paths_on_links = sparse.coo_array((hops, (matrix.hop_links, matrix.hop_paths)), (link_count, path_count))
    pieces_of_links = sparse.kron(sparse.eye_array(link_count), -np.ones((1, len(FORTZ_THORUP_SLOPES))))
    demand_of_path = np.repeat(np.arange(len(demands_pps)), matrix.paths_per_demand)
    paths_of_demands = sparse.coo_array((np.ones(path_count), (demand_of_path, np.arange(path_count))))
    blocks: Any = [[paths_on_links, pieces_of_links], [paths_of_demands, None]]
    equations: Any = sparse.block_array(blocks)

    failed_link_slope = fortz_thorup(np.array(2.0), np.array(1.0))  # as in LinkCosts.cost
    piece_slopes = np.where(costs.up[:, None], FORTZ_THORUP_SLOPES, failed_link_slope)
    piece_widths = np.outer(costs.capacity_pps / unit_pps, np.diff(FORTZ_THORUP_BREAKPOINTS, append=np.inf))
    upper_bounds = [np.inf] * path_count + piece_widths.ravel().tolist()

    solved: Any = optimize.linprog(
        np.append(np.zeros(path_count), piece_slopes),
        A_eq=equations,
        b_eq=np.append(-costs.cross_pps, demands_pps) / unit_pps,
        bounds=[(0.0, upper) for upper in upper_bounds],
    )
    rates_pps = np.maximum(solved.x[:path_count], 0) * unit_pps
    return rates_pps, -solved.eqlin.marginals[:link_count]
