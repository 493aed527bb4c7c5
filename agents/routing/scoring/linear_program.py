"""Minimises Fortz and Thorup's cost, which is piecewise linear, as a linear program."""

from typing import Any, NamedTuple

import numpy as np

from netloop.agents.routing.cost_functions import FORTZ_THORUP_BREAKPOINTS, FORTZ_THORUP_SLOPES, fortz_thorup
from netloop.agents.routing.scoring.bursty_costs import BurstyCosts
from netloop.agents.scoring.optima import Work
from netloop.agents.scoring.path_matrix import Indices, PathMatrix
from netloop.emulator.records import Floats

_WORK_PER_ENTRY = 2000
_NEGLIGIBLE_SHARE = 1e-6  # of all demands


class _Cases(NamedTuple):
    """The terms of the cost. A *case* is a link, or a bursty link in one state of its cross traffic."""

    links: Indices
    cross_pps: Floats
    slopes: Floats  # with a row for each case and a column for each linear piece, times the chance of the case


def minimise_fortz_thorup(
    matrix: PathMatrix, costs: BurstyCosts, demands_pps: Floats, work: Work
) -> tuple[Floats, Floats, float]:
    """Returns the best rate on each path, the slope of each link's cost there, and `ConvexOptimum.tangents_error`."""
    cases = _cases(costs)
    if not matrix.is_large:
        rates_pps, slopes = _by_simplex(matrix, costs, cases, demands_pps, work)
        # HiGHS's tolerance is absolute, so it leaves out demands that are tiny beside the mean capacity.
        if np.abs(matrix.sum_by_demand(rates_pps) - demands_pps).sum() <= _NEGLIGIBLE_SHARE * demands_pps.sum():
            return rates_pps, slopes, 0.0
    return _by_primal_dual(matrix, costs, cases, demands_pps, work)


def _cases(costs: BurstyCosts) -> _Cases:
    steady = np.setdiff1d(np.arange(len(costs.at_mean.up)), costs.bursty)
    links = np.append(steady, np.tile(costs.bursty, len(costs.chances)))
    chances = np.append(np.ones(len(steady)), np.repeat(costs.chances, len(costs.bursty)))
    failed_link_slope = fortz_thorup(np.array(2.0), np.array(1.0))  # as in LinkCosts.cost
    slopes = chances[:, None] * np.where(costs.at_mean.up[links, None], FORTZ_THORUP_SLOPES, failed_link_slope)
    return _Cases(links, np.append(costs.at_mean.cross_pps[steady], costs.in_states.cross_pps), slopes)


def _by_primal_dual(
    matrix: PathMatrix, costs: BurstyCosts, cases: _Cases, demands_pps: Floats, work: Work
) -> tuple[Floats, Floats, float]:
    from netloop.agents.scoring.large_programs import PiecewiseLinear  # it imports SciPy

    corners_pps = np.outer(FORTZ_THORUP_BREAKPOINTS, costs.at_mean.capacity_pps[cases.links])
    starts_pps = np.maximum(corners_pps - cases.cross_pps, 0)
    idle_cost = float(costs.cost(np.zeros(matrix.link_count)).sum())
    found = PiecewiseLinear(matrix, demands_pps, cases.links, starts_pps, cases.slopes.T.copy(), idle_cost).solve(work)
    slopes = np.bincount(cases.links, found.prices).astype(float)
    lengths = matrix.along_paths(slopes)
    on_longer_paths = found.rates_pps @ lengths - demands_pps @ matrix.min_by_demand(lengths)
    return found.rates_pps, slopes, float(found.upper - found.lower - on_longer_paths)


def _by_simplex(
    matrix: PathMatrix, costs: BurstyCosts, cases: _Cases, demands_pps: Floats, work: Work
) -> tuple[Floats, Floats]:
    """There is one variable for each path's rate, and one for the traffic in each linear piece of each case's cost.

    As the cost is convex, the pieces fill in order. The slopes are the dual values of the cases' equations.
    """
    from scipy import optimize, sparse  # slow to import, and no other cost needs it

    links = costs.at_mean
    case_links, case_cross_pps, piece_slopes = cases
    path_count, case_count = matrix.path_count, len(case_links)
    unit_pps = links.capacity_pps.mean()  # of the variables

    # In each case, the paths' rates and the cross traffic add up to the pieces. Each demand's rates add up to it.
    hops = np.ones(len(matrix.hop_links))
    paths_on_links: Any = sparse.csr_array(
        (hops, (matrix.hop_links, matrix.hop_paths)), (matrix.link_count, path_count)
    )
    pieces_of_cases = sparse.kron(sparse.eye_array(case_count), -np.ones((1, len(FORTZ_THORUP_SLOPES))))
    paths_of_demands = sparse.coo_array((np.ones(path_count), (matrix.path_demands, np.arange(path_count))))
    blocks: Any = [[paths_on_links[case_links], pieces_of_cases], [paths_of_demands, None]]
    equations: Any = sparse.block_array(blocks)

    widths = np.outer(links.capacity_pps[case_links] / unit_pps, np.diff(FORTZ_THORUP_BREAKPOINTS, append=np.inf))
    upper_bounds = np.append(np.full(path_count, np.inf), widths)

    work.spend(_WORK_PER_ENTRY * equations.nnz)
    bounds: Any = np.column_stack([np.zeros(len(upper_bounds)), upper_bounds])
    solved: Any = optimize.linprog(
        np.append(np.zeros(path_count), piece_slopes),
        A_eq=equations,
        b_eq=np.append(-case_cross_pps, demands_pps) / unit_pps,
        bounds=bounds,
    )
    rates_pps = np.maximum(solved.x[:path_count], 0) * unit_pps
    return rates_pps, np.bincount(case_links, -solved.eqlin.marginals[:case_count]).astype(float)
