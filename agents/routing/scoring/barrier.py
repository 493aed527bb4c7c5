"""Minimises a smooth convex routing cost by Newton's method, with a logarithmic barrier that keeps rates positive.

The objective is cost − weight · Σ ln(rate), and the weight shrinks towards 0. The cost's Hessian is diagonal in the
links, so each step solves one linear system with a row for each link in use, however many paths there are.
"""

from collections.abc import Callable

import numpy as np

from netloop.agents.routing.link_costs import LinkCosts
from netloop.agents.scoring.path_matrix import Mask, PathMatrix
from netloop.emulator.records import Floats

_MAX_STEPS = 600
_MAX_STEP_LENGTH = 16.0  # in Newton steps. Loss grows exponentially with load, so a far longer step is often right.
_NEGLIGIBLE_TRACE = 1e-5  # of one demand's term in the linear system, beside the identity matrix


def minimise_with_barrier(
    matrix: PathMatrix, costs: LinkCosts, demands_pps: Floats, rates_pps: Floats, tolerance: float
) -> tuple[Floats, float, Floats]:
    """Improves `rates_pps` until their cost is within a relative `tolerance` of a lower bound, or the steps run out.

    The rates of free paths must start above 0. Returns the rate on each path, the lower bound, and the slope of each
    link's cost. The bound holds only if the cost is convex.
    """
    sizes = matrix.paths_per_demand
    free = matrix.free_paths(demands_pps)
    free_count = free.sum()
    newton = _Newton(matrix, free)
    weight = np.inf
    lower_bound = -np.inf if costs.function else 0.0  # the paper's cost is never negative
    for _ in range(_MAX_STEPS):
        traffic_pps = matrix.on_links(rates_pps)
        cost = float(costs.cost(traffic_pps).sum())
        slopes, curvatures = costs.derivatives(traffic_pps)

        # A convex cost lies above its tangent, and the tangent is lowest with each demand on its shortest path.
        lengths = matrix.along_paths(slopes)
        excess = lengths - np.repeat(matrix.min_by_demand(lengths), sizes)
        lower_bound = max(lower_bound, cost - float(rates_pps @ excess))
        if cost - lower_bound <= tolerance * abs(cost):
            break

        weight = min(weight, 0.1 * (cost - lower_bound) / free_count)
        gradient = excess - np.where(free, weight / np.where(free, rates_pps, 1.0), 0.0)
        step = newton.step(rates_pps, weight, gradient, np.maximum(curvatures, 0))
        if -gradient @ step < 0.1 * weight * free_count:  # the rates are close to the minimum for this weight
            weight = max(weight / 5, 0.01 * tolerance * abs(cost) / free_count)
        rates_pps = _line_search(matrix, costs, rates_pps, step, free, weight)

        # Undo rounding, so that each demand's rates add up to it again.
        rates_pps[free] *= np.repeat(demands_pps, sizes)[free] / newton.demand_totals(rates_pps)[free]
    return rates_pps, lower_bound, slopes


class _Newton:
    """Computes Newton steps that leave each demand's total unchanged."""

    def __init__(self, matrix: PathMatrix, free: Mask) -> None:
        self._matrix = matrix
        self._free = free
        self._sizes = matrix.paths_per_demand
        self._links = matrix.links_of(free)  # one for each row of the linear system
        self._blocks = []
        for paths, links, incidence in matrix.blocks(free):
            rows = np.searchsorted(self._links, links)
            self._blocks.append((paths, incidence, rows, np.ix_(rows, rows)))

    def demand_totals(self, by_path: Floats) -> Floats:
        """Returns, for each path, the sum over all the paths of its demand."""
        return np.repeat(self._matrix.sum_by_demand(by_path), self._sizes)

    def step(self, rates_pps: Floats, weight: float, gradient: Floats, curvatures: Floats) -> Floats:
        """Returns the change in each path's rate, given the objective's gradient by path and the curvatures by link.

        The Hessian is the barrier's, which is diagonal in the paths, plus the cost's, which is diagonal in the links.
        The Woodbury identity reduces its inverse to that of the barrier's, and one linear system in the links.
        """
        inverse_hessian = np.where(self._free, rates_pps**2 / weight, 0.0)  # the diagonal of the barrier's
        shares = inverse_hessian / np.maximum(self.demand_totals(inverse_hessian), 1e-300)

        def barrier_step(descent: Floats) -> Floats:
            """Applies the inverse of the barrier's Hessian, within the moves that keep each demand's total."""
            move = inverse_hessian * (descent - self.demand_totals(shares * descent))
            return move - shares * self.demand_totals(move)  # rounding must not change a demand's total

        root_curvatures = np.sqrt(curvatures[self._links])
        system = self._system(inverse_hessian, shares, root_curvatures)
        solution = root_curvatures * self._matrix.on_links(barrier_step(-gradient))[self._links]
        coupled = np.flatnonzero(system.diagonal() > 1)  # the other rows are the identity's, and need no solving
        solution[coupled] = np.linalg.solve(system[np.ix_(coupled, coupled)], solution[coupled])

        slope_changes = np.zeros(self._matrix.link_count)
        slope_changes[self._links] = root_curvatures * solution
        return barrier_step(-gradient - self._matrix.along_paths(slope_changes))

    def _system(self, inverse_hessian: Floats, shares: Floats, root_curvatures: Floats) -> Floats:
        """Returns the matrix of the linear system: the identity, plus one term for each demand."""
        system = np.zeros((len(self._links), len(self._links)))
        for paths, incidence, rows, cells in self._blocks:
            centred = (incidence - shares[paths] @ incidence) * root_curvatures[rows]
            term = (centred.T * inverse_hessian[paths]) @ centred
            if term.trace() > _NEGLIGIBLE_TRACE:  # most are negligible, once their demands have settled on one path
                system[cells] += term
        system[np.diag_indices_from(system)] += 1 + 1e-14 * system.diagonal()
        return system


def _line_search(
    matrix: PathMatrix, costs: LinkCosts, rates_pps: Floats, step: Floats, free: Mask, weight: float
) -> Floats:
    """Returns the rates after moving along `step` for as long as the objective falls and every rate stays positive."""
    traffic_pps = matrix.on_links(rates_pps)
    traffic_step = matrix.on_links(step)
    relative_step = step[free] / rates_pps[free]

    def still_falls(length: float) -> bool:
        slopes, _ = costs.derivatives(traffic_pps + length * traffic_step)
        return bool(slopes @ traffic_step < weight * np.sum(relative_step / (1 + length * relative_step)))

    max_length = min(_MAX_STEP_LENGTH, 0.99 / max(-relative_step.min(), 1e-300))
    return rates_pps + _largest_where(still_falls, max_length) * step


def _largest_where(holds: Callable[[float], bool], limit: float) -> float:
    """Bisects for the largest value up to `limit` at which `holds` is true, to within 1%."""
    if holds(limit):
        return limit
    low, high = 0.0, limit
    for _ in range(60):
        middle = (low + high) / 2
        if holds(middle):
            low = middle
        else:
            high = middle
        if high - low < 0.01 * low:
            break
    return low
