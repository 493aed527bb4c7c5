"""The exact optimum of problem 3 of the routing paper, over the scenario's paths.

A log-barrier Newton method. The cost's Hessian is diagonal in the links, so each step solves one system of the size
of the links in play, however many paths there are. Convexity gives a bound on the error, which is returned.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from netloop.agents.routing.cost_functions import FORTZ_THORUP_KNEES, FORTZ_THORUP_SLOPES, fortz_thorup
from netloop.agents.routing.link_costs import LinkCosts, PathMatrix
from netloop.agents.routing.scoring.least_squares import least_squares
from netloop.emulator.records import Floats

MOST_LINKS = 6000

LEAST_CONVEX_PPS = 2  # on slower links, utilisation levels off faster than drops grow, and no bound holds
_TOLERANCE = 1e-7
_NEGLIGIBLE = 1e-5
_MANY_LINKS = 500
_MOST_STEPS = 600


@dataclass(frozen=True)
class Optimum:
    rates_pps: Floats  # by path
    cost: float
    error: float  # no routing costs less than cost − error
    slopes: Floats  # by link: what one packet a second more would cost


def optimum(matrix: PathMatrix, costs: LinkCosts, demands_pps: Floats, tolerance: float = _TOLERANCE) -> Optimum | None:
    """None if more than MOST_LINKS links carry traffic that can be steered."""
    sizes = np.diff(matrix.first_paths)
    free = np.repeat((sizes > 1) & (demands_pps > 0), sizes)
    rates = np.repeat(demands_pps / sizes, sizes)
    if costs.function is fortz_thorup and len(rates):
        return _linear_programme(matrix, costs, demands_pps)
    if not free.any():
        loads = matrix.on_links(rates)
        return Optimum(rates, float(costs.cost(loads).sum()), 0.0, costs.derivatives(loads)[0])
    if len(np.unique(matrix.hop_links[free[matrix.hop_paths]])) > MOST_LINKS:
        return None
    if matrix.links > _MANY_LINKS:  # each step is dear, so start near the answer
        rates += 0.9999 * (least_squares(matrix, costs.capacity_pps, demands_pps) - rates)
    newton = _Newton(matrix, free)
    weight, bound = np.inf, -np.inf if costs.function else 0.0
    for _ in range(_MOST_STEPS):
        loads = matrix.on_links(rates)
        cost = float(costs.cost(loads).sum())
        slopes, curves = costs.derivatives(loads)
        lengths = matrix.along_paths(slopes)
        excess = lengths - np.repeat(np.minimum.reduceat(lengths, matrix.first_paths[:-1]), sizes)
        bound = max(bound, cost - float(rates @ excess))
        if cost - bound <= tolerance * abs(cost):
            break
        weight = min(weight, 0.1 * (cost - bound) / free.sum())
        pull = np.where(free, weight / np.where(free, rates, 1.0), 0.0)
        step = newton.step(rates, weight, excess - pull, np.maximum(curves, 0))
        if -(excess - pull) @ step < 0.1 * weight * free.sum():  # close to this barrier's centre
            weight = max(weight / 5, 0.01 * tolerance * abs(cost) / free.sum())
        rates = _line_search(matrix, costs, rates, step, free, weight)
        rates[free] *= np.repeat(demands_pps, sizes)[free] / newton.demand_sums(rates)[free]
    cost = float(costs.cost(matrix.on_links(rates)).sum())
    convex = costs.function or costs.capacity_pps.min() >= LEAST_CONVEX_PPS
    return Optimum(rates, cost, max(cost - bound, 0.0) if convex else cost, slopes)


def _linear_programme(matrix: PathMatrix, costs: LinkCosts, demands_pps: Floats) -> Optimum:
    """Each link's load is the sum of one variable for each piece of its cost, which fill in order."""
    from scipy import optimize, sparse

    paths, pieces, unit_pps = matrix.first_paths[-1], len(FORTZ_THORUP_SLOPES), costs.capacity_pps.mean()
    crosses = sparse.coo_array(
        (np.ones(len(matrix.hop_links)), (matrix.hop_links, matrix.hop_paths)), (matrix.links, paths)
    )
    owners = np.repeat(np.arange(len(demands_pps)), np.diff(matrix.first_paths))
    serves = sparse.coo_array((np.ones(paths), (owners, np.arange(paths))))
    fills = sparse.kron(sparse.eye_array(matrix.links), -np.ones((1, pieces)))
    prices = np.where(costs.up[:, None], FORTZ_THORUP_SLOPES, fortz_thorup(np.array(2.0), np.array(1.0)))
    widths = np.outer(costs.capacity_pps / unit_pps, np.diff(FORTZ_THORUP_KNEES, append=np.inf))
    rows: Any = [[crosses, fills], [serves, None]]
    equations: Any = sparse.block_array(rows)
    solved: Any = optimize.linprog(
        np.append(np.zeros(paths), prices),
        A_eq=equations,
        b_eq=np.append(-costs.cross_pps, demands_pps) / unit_pps,
        bounds=[(0.0, most) for most in [np.inf] * paths + widths.ravel().tolist()],
    )
    rates = np.maximum(solved.x[:paths], 0) * unit_pps
    return Optimum(rates, float(costs.cost(matrix.on_links(rates)).sum()), 0.0, -solved.eqlin.marginals[: matrix.links])


class _Newton:
    def __init__(self, matrix: PathMatrix, free: np.typing.NDArray[np.bool]) -> None:
        self._matrix, self._free = matrix, free
        self._sizes = np.diff(matrix.first_paths)
        self._links = np.unique(matrix.hop_links[free[matrix.hop_paths]])
        self._blocks = []
        for paths, links, crosses in matrix.blocks(free):
            rows = np.searchsorted(self._links, links)
            self._blocks.append((paths, crosses, rows, np.ix_(rows, rows)))

    def demand_sums(self, by_path: Floats) -> Floats:
        return np.repeat(np.add.reduceat(by_path, self._matrix.first_paths[:-1]), self._sizes)

    def step(self, rates: Floats, weight: float, gradient: Floats, curves: Floats) -> Floats:
        """Newton's step within each demand's simplex, by the Woodbury identity."""
        give = np.where(self._free, rates**2 / weight, 0.0)  # the inverse of the barrier's Hessian
        shares = give / np.maximum(self.demand_sums(give), 1e-300)

        def moved_by(force: Floats) -> Floats:
            move = give * (force - self.demand_sums(shares * force))
            return move - shares * self.demand_sums(move)  # rounding must not change a demand's total

        system = np.zeros((len(self._links), len(self._links)))
        roots = np.sqrt(curves[self._links])
        for paths, crosses, rows, cells in self._blocks:
            centred = (crosses - shares[paths] @ crosses) * roots[rows]
            block = (centred.T * give[paths]) @ centred
            if block.trace() > _NEGLIGIBLE:  # beside the identity; most are, once their demands have picked a path
                system[cells] += block
        system[np.diag_indices_from(system)] += 1 + 1e-14 * system.diagonal()
        prices, solved = np.zeros(self._matrix.links), roots * self._matrix.on_links(moved_by(-gradient))[self._links]
        coupled = np.flatnonzero(system.diagonal() > 1)  # the other rows are the identity's
        solved[coupled] = np.linalg.solve(system[np.ix_(coupled, coupled)], solved[coupled])
        prices[self._links] = roots * solved
        return moved_by(-gradient - self._matrix.along_paths(prices))


def _line_search(
    matrix: PathMatrix, costs: LinkCosts, rates: Floats, step: Floats, free: np.typing.NDArray[np.bool], weight: float
) -> Floats:
    loads, load_step = matrix.on_links(rates), matrix.on_links(step)
    relative = step[free] / rates[free]

    def descends(length: float) -> bool:
        slopes, _ = costs.derivatives(loads + length * load_step)
        return bool(slopes @ load_step < weight * np.sum(relative / (1 + length * relative)))

    # Loss grows exponentially with load, so a step far longer than Newton's is often right.
    return rates + _last_true(descends, min(16.0, 0.99 / max(-relative.min(), 1e-300))) * step


def _last_true(holds: Callable[[float], bool], most: float) -> float:
    if holds(most):
        return most
    low, high = 0.0, most
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
        if high - low < 0.01 * low:
            break
    return low
