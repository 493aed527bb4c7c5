"""The weighted proportionally fair rates, which maximise the utility Σ weight × ln(rate). Clarabel finds them.

The program has a rate for each path, and a variable u for each demand with u ≤ ln(the sum of its paths' rates). That
constraint is an exponential cone, and the others are linear (Kelly, Maulloo and Tan, 1998). On a large network,
Clarabel's time grows with the cube of the demands, and `large_programs.py` takes its place.
"""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from netloop.agents.scoring.large_programs import LogUtility, MaxLoad
from netloop.agents.scoring.optima import EXACT_WITHIN, Work
from netloop.agents.scoring.path_matrix import Mask, PathMatrix
from netloop.emulator.records import Floats

_TOLERANCE = 1e-10  # of the utility. Its top is flat, so the rates are exact only to about the square root of this.
_STALLED_TOLERANCE = 1e-7  # an answer at which the solver stalls still counts if it is this good
# How near to a cone's edge a step may go. Clarabel's default of 0.99 often stalls with a thousand demands, so shorter
# steps come first, and the others are tried only after a stall.
_STEP_FRACTIONS = (0.9, 0.7, 0.99)
_WORK_PER_CALL = 500_000
_WORK_PER_ENTRY = 100  # of the matrix, in each iteration


@dataclass(frozen=True)
class Claims:
    """What the demands ask of the links, with an entry in each array for each demand."""

    peak_pps: Floats
    min_pps: Floats
    weights: Floats


def utility(rates_bps: Floats, weights: Floats) -> float | None:
    """Returns Σ weight × ln(rate in bit/s), or None if there is no demand or one has no rate."""
    if not len(rates_bps) or not (rates_bps > 0).all():
        return None
    return float(weights @ np.log(rates_bps))


def proportional_rates(matrix: PathMatrix, claims: Claims, paths: Mask, spare_pps: Floats, work: Work) -> Floats | None:
    """Returns each demand's rate when it may be split in any way over `paths`, or None if the solver fails.

    A demand with no path that has room gets 0. Minimum rates are left out if the links cannot carry them all.
    """
    paths = paths & (matrix.along_paths((spare_pps <= 0).astype(float)) == 0)
    paths &= (claims.peak_pps > 0)[matrix.path_demands]
    rates_pps = np.zeros(len(claims.peak_pps))
    if not paths.any():
        return rates_pps
    if matrix.is_large:
        return _solve_large(matrix, claims, paths, spare_pps, work)
    demands, path_demands = np.unique(matrix.path_demands[paths], return_inverse=True)
    by_demand = sparse.csr_array((np.ones(len(path_demands)), (path_demands, np.arange(len(path_demands)))))
    hops = np.ones(len(matrix.hop_links)), (matrix.hop_links, matrix.hop_paths)
    by_link = sparse.csr_array(hops, shape=(matrix.link_count, matrix.path_count))[:, np.flatnonzero(paths)]
    links = np.flatnonzero(by_link.sum(axis=1))
    by_link, spare_pps = by_link[links], spare_pps[links]

    # Each demand's rates are in a unit of its own, which keeps them near 1 however much the links' speeds differ.
    crowding = by_link.sum(axis=1) / spare_pps
    path_shares_pps = 1 / np.asarray(by_link.T @ crowding)
    peak_pps = np.minimum(claims.peak_pps[demands], by_demand @ np.asarray(by_link.T @ spare_pps))  # it may be vast
    units_pps = np.minimum(peak_pps, by_demand @ path_shares_pps)
    link_loads = sparse.diags_array(1 / spare_pps) @ by_link @ sparse.diags_array(units_pps[path_demands])

    weights, peaks = claims.weights[demands], peak_pps / units_pps
    minimums = np.minimum(claims.min_pps[demands] / units_pps, peaks)
    rates = _solve(link_loads, by_demand, weights, minimums, peaks, work)
    if rates is None and minimums.any():
        rates = _solve(link_loads, by_demand, weights, np.zeros(len(demands)), peaks, work)
    if rates is None:
        return None
    rates_pps[demands] = np.minimum(rates * units_pps, peak_pps)
    return rates_pps


def _solve_large(matrix: PathMatrix, claims: Claims, paths: Mask, spare_pps: Floats, work: Work) -> Floats | None:
    """Returns each demand's rate, or None if those are not proved to be near the best. `paths` all have room."""
    has_path = matrix.sum_by_demand(paths.astype(float)) > 0
    spare_pps = np.where(spare_pps > 0, spare_pps, spare_pps.max())  # it only keeps unused links' loads finite
    peak_pps = claims.peak_pps * has_path
    min_pps = np.minimum(claims.min_pps, peak_pps)
    reserve_pps = np.zeros(matrix.path_count)
    if min_pps.any():
        load = MaxLoad(matrix, paths, min_pps, spare_pps, np.zeros(len(spare_pps))).solve(work)
        if load.upper <= 1:
            reserve_pps = load.rates_pps / load.upper
        elif load.lower > 1:
            min_pps = np.zeros(len(min_pps))
        else:  # it is not known whether the minimum rates fit
            return None
    program = LogUtility(matrix, paths, spare_pps, claims.weights * has_path, (min_pps, peak_pps), reserve_pps)
    bounds = program.solve(work)
    return matrix.sum_by_demand(bounds.rates_pps) if program.error(bounds) <= EXACT_WITHIN else None


def _solve(
    link_loads: sparse.csr_array,
    by_demand: sparse.csr_array,
    weights: Floats,
    minimums: Floats,
    peaks: Floats,
    work: Work,
) -> Floats | None:
    """Returns each demand's best rate. Clarabel minimises q·x subject to b − Ax lying in a list of cones."""
    count, path_count = by_demand.shape
    has_minimum = np.flatnonzero(minimums)
    on_paths = sparse.vstack([link_loads, by_demand, -by_demand[has_minimum], -sparse.eye_array(path_count)])
    bounds = np.concatenate([np.ones(link_loads.shape[0]), peaks, -minimums[has_minimum], np.zeros(path_count)])
    # Each demand has three rows, (u, 1, rate), and its cone says that exp(u) ≤ rate.
    cone_rates = sparse.kron(by_demand, np.array([[0.0], [0.0], [-1.0]]))
    cone_logarithms = sparse.kron(sparse.eye_array(count), np.array([[-1.0], [0.0], [0.0]]))
    blocks: list[list[Any]] = [[on_paths, None], [cone_rates, cone_logarithms]]
    constraints = sparse.csc_matrix(sparse.block_array(blocks))
    constraints.eliminate_zeros()
    cones = [clarabel.NonnegativeConeT(len(bounds))] + [clarabel.ExponentialConeT()] * count

    costs = np.concatenate([np.zeros(path_count), -weights / weights.mean()])
    no_quadratic = sparse.csc_matrix((len(costs), len(costs)))
    right_side = np.concatenate([bounds, np.tile([0.0, 1.0, 0.0], count)])
    for step_fraction in _STEP_FRACTIONS:
        solver = clarabel.DefaultSolver(no_quadratic, costs, constraints, right_side, cones, _settings(step_fraction))
        solver.set_termination_callback(lambda progress: work.should_stop())
        solution = solver.solve()
        work.spend(_WORK_PER_CALL + _WORK_PER_ENTRY * solution.iterations * constraints.nnz)
        if solution.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return np.asarray(by_demand @ np.maximum(solution.x[:path_count], 0))
        if solution.status == clarabel.SolverStatus.PrimalInfeasible:
            break
    return None


def _settings(step_fraction: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.max_step_fraction = step_fraction
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = _STALLED_TOLERANCE
    return settings
