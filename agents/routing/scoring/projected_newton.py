"""Minimises a smooth routing cost by a projected Newton method (after Bertsekas and Gafni), with sparse algebra only.

Each step moves traffic between a demand's *main* path, which has most of it, and its other paths. A path that is empty
and longer than the main one takes no part, so a start that is near the answer leaves a small system to solve.
Conjugate gradients solve it, without forming its matrix.
"""

from typing import NamedTuple

import numpy as np

from netloop.agents.routing.scoring.problem import ConvexProblem, Problem
from netloop.agents.routing.scoring.sparse_entries import SparseEntries
from netloop.agents.scoring.optima import Work
from netloop.agents.scoring.path_matrix import Indices, Mask, PathMatrix, ranges
from netloop.emulator.records import Floats

_MAX_GRADIENT_STEPS = 60
_MAX_BOUND_ROUNDS = 4
_MAX_HALVINGS = 30
_MAX_STEP_LENGTH = 16  # loss grows exponentially with load, so a step far longer than Newton's is often right
_EMPTY = 1e-20  # a path with less than this share of its demand is emptied


class Limits(NamedTuple):
    """When to stop. The first two are shares of the cost."""

    tolerance: float  # the cost's tangent promises less than this
    min_gain: float  # a step has lowered the cost by no more than this
    steps: int
    work: int


def minimise(problem: Problem | ConvexProblem, rates_pps: Floats, limits: Limits, work: Work) -> Floats:
    """Improves the rates on the paths, keeping each demand's total, and returns them."""
    matrix = problem.matrix
    demands_pps = matrix.sum_by_demand(rates_pps)[matrix.path_demands]
    cost = problem.cost(rates_pps, work)
    last_work = work.spent + limits.work
    for _ in range(limits.steps):
        lengths, curvatures = problem.derivatives(rates_pps, work)
        if _tangent_gap(matrix, rates_pps, lengths) <= limits.tolerance * abs(cost) or work.spent > last_work:
            break
        moves = _Moves(matrix, rates_pps, lengths, demands_pps)
        step_pps = moves.newton_step(np.maximum(curvatures, 0), work)
        moved_pps, moved_cost = _line_search(problem, moves, step_pps, cost, work)
        gain = cost - moved_cost
        if gain > 0:
            rates_pps, cost = moved_pps, moved_cost
        if not gain > limits.min_gain * abs(cost):
            break
    return rates_pps


def _tangent_gap(matrix: PathMatrix, rates_pps: Floats, lengths: Floats) -> float:
    """Returns how far the cost's tangent falls when each demand moves to its shortest path.

    A convex cost lies above its tangent, so no routing costs less by more than this.
    """
    return float(rates_pps @ (lengths - matrix.min_by_demand(lengths)[matrix.path_demands]))


class _Moves:
    """The moves of one step. Each takes traffic from a demand's main path to another of its paths, or back."""

    def __init__(self, matrix: PathMatrix, rates_pps: Floats, lengths: Floats, demands_pps: Floats) -> None:
        self._matrix = matrix
        self._rates_pps = rates_pps
        self._demands_pps = demands_pps
        is_largest = rates_pps == np.maximum.reduceat(rates_pps, matrix.first_paths[:-1])[matrix.path_demands]
        numbers = np.arange(matrix.path_count)
        mains = np.maximum.reduceat(np.where(is_largest, numbers, 0), matrix.first_paths[:-1])[matrix.path_demands]
        slopes = lengths - lengths[mains]
        self._paths = np.flatnonzero((numbers != mains) & (demands_pps > 0) & ((rates_pps > 0) | (slopes < 0)))
        self._mains = mains[self._paths]
        self._slopes = slopes[self._paths]
        self._entries = self._link_entries()
        self._changes = SparseEntries(*self._entries, shape=(len(self._paths), matrix.link_count))

    def newton_step(self, curvatures: Floats, work: Work) -> Floats:
        """Returns the size of each move. One that would make its path's rate negative is fixed at emptying the path."""
        moves, links, signs = self._entries
        rates_pps = self._rates_pps[self._paths]
        # Where the cost is nearly straight, this term limits a move to the traffic that there is to move. It vanishes
        # with the slope, so it does not slow the last steps (Coleman and Li's scaling).
        movable_pps = np.where(self._slopes > 0, 2 * rates_pps, self._rates_pps[self._mains])
        own_curvatures = np.bincount(moves, signs**2 * curvatures[links], len(rates_pps))
        damping = np.abs(self._slopes) / movable_pps / 2 + 1e-10 * own_curvatures + 1e-300
        step_pps = np.zeros(len(rates_pps))
        free = np.ones(len(rates_pps), bool)
        for _ in range(_MAX_BOUND_ROUNDS):
            step_pps = self._conjugate_gradients(curvatures, damping, own_curvatures + damping, step_pps, free, work)
            emptied = step_pps < -rates_pps
            if not emptied.any():
                break
            step_pps[emptied] = -rates_pps[emptied]
            free &= ~emptied
        if self._slopes @ step_pps >= 0:  # fixing moves has spoilt the direction, so each takes its own Newton step
            return np.asarray(-self._slopes / (own_curvatures + damping))
        return step_pps

    def applied(self, step_pps: Floats) -> Floats:
        """Returns the rates after these moves, with none negative and each demand's total as before."""
        rates_pps = self._rates_pps.copy()
        rates_pps[self._paths] = np.maximum(rates_pps[self._paths] + step_pps, 0)
        rates_pps -= np.bincount(self._mains, rates_pps[self._paths] - self._rates_pps[self._paths], len(rates_pps))
        rates_pps[rates_pps < _EMPTY * self._demands_pps] = 0
        totals_pps = self._matrix.sum_by_demand(rates_pps)[self._matrix.path_demands]
        return rates_pps * self._demands_pps / np.maximum(totals_pps, 1e-300)

    def _link_entries(self) -> tuple[Indices, Indices, Floats]:
        """Returns the move, the link and the sign of each change that a move makes to a link's traffic.

        After a link with random loss, the sign is scaled by the share of the traffic that is left.
        """
        matrix, count = self._matrix, len(self._paths)
        both = np.append(self._paths, self._mains)
        hop_counts = np.diff(matrix.first_hops)[both]
        hops = ranges(matrix.first_hops[both], hop_counts)
        links = matrix.hop_links[hops]
        cells = np.repeat(np.tile(np.arange(count), 2), hop_counts) * matrix.link_count + links
        cells, numbers = np.unique(cells, return_inverse=True)
        signs = np.bincount(numbers, matrix.weighted(np.repeat(np.repeat([1.0, -1.0], count), hop_counts), hops))
        moves, links = np.divmod(cells[signs != 0], matrix.link_count)  # a link that both paths cross does not change
        return moves, links, signs[signs != 0].astype(float)

    def _conjugate_gradients(
        self, curvatures: Floats, damping: Floats, diagonal: Floats, step_pps: Floats, free: Mask, work: Work
    ) -> Floats:
        """Improves the free moves of `step_pps` towards the minimum of the cost's quadratic model."""
        changes = self._changes

        def hessian_times(vector: Floats) -> Floats:
            work.spend(2000 + len(changes))
            return free * (changes.times(curvatures * changes.transposed_times(vector)) + damping * vector)

        residual = free * -self._slopes - hessian_times(step_pps)
        direction = residual / diagonal
        size = first_size = float(residual @ direction)
        for _ in range(_MAX_GRADIENT_STEPS):
            if size <= 1e-4 * first_size:
                break
            response = hessian_times(direction)
            length = size / float(direction @ response)
            step_pps = step_pps + length * direction
            residual = residual - length * response
            size, last_size = float(residual @ (residual / diagonal)), size
            direction = residual / diagonal + size / last_size * direction
        return step_pps


def _line_search(
    problem: Problem | ConvexProblem, moves: _Moves, step_pps: Floats, cost: float, work: Work
) -> tuple[Floats, float]:
    """Halves the step until it lowers the cost, or doubles it while that helps. Returns the rates and their cost."""

    def trial(length: float) -> tuple[Floats, float]:
        rates_pps = moves.applied(length * step_pps)
        return rates_pps, problem.cost(rates_pps, work)

    length, best = 1.0, trial(1.0)
    factor = 2.0 if best[1] < cost else 0.5
    for _ in range(_MAX_HALVINGS):
        length *= factor
        other = trial(length)
        if best[1] < cost and other[1] >= best[1]:
            break
        best = other
        if length >= _MAX_STEP_LENGTH:
            break
    return best
