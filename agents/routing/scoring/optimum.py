"""The routing of least cost over a scenario's paths, which is problem 3 of the routing paper.

Without thinning the cost is convex, so its minimum can be found and proved. Thinning makes it lower and not convex. So
the convex problem is solved first, and gives a bound on how much less any routing can cost with thinning. Where that
bound is not tight, a local search improves the routing, and the result is not called exact.
"""

from dataclasses import dataclass

import numpy as np

from netloop.agents.routing.scoring.convex_optimum import bounding_optimum, convex_optimum, lower_bound
from netloop.agents.routing.scoring.problem import Problem
from netloop.agents.routing.scoring.projected_newton import Limits, minimise
from netloop.agents.scoring.optima import Work
from netloop.emulator.records import Floats

_EXACT_WITHIN = 1e-3
_SEARCH = Limits(tolerance=1e-5, min_gain=1e-6, steps=40, work=10**7)
_MIN_SEARCH_COSTS = 2  # there is no search if its work would not pay for computing the cost this many times


@dataclass(frozen=True)
class Best:
    """The least cost that was found, and a proved bound: no routing costs less than `cost` − `error`."""

    cost: float
    error: float

    @property
    def is_exact(self) -> bool:
        """Whether no routing can cost less by more than 0.1%."""
        return self.error <= _EXACT_WITHIN * abs(self.cost)


@dataclass(frozen=True)
class Optimum(Best):
    """The best routing that was found, with the rate on each path."""

    rates_pps: Floats


def optimum(problem: Problem, work: Work, near_pps: Floats | None = None, *, searches: bool = True) -> Optimum:
    """Returns the best split of the demands over their paths. Solving begins with the splits of `near_pps`.

    Unless it `searches`, there is no local search, which can take 25 times as long as all the rest.
    """
    matrix, demands_pps = problem.matrix, problem.stretch.demands_pps
    if not matrix.free_paths(demands_pps).any():
        rates_pps = matrix.on_first_paths(demands_pps)
        cost = problem.cost(rates_pps, work)
        return Optimum(cost, cost if problem.costs.sampled else 0.0, rates_pps)

    convex = convex_optimum(problem, work, near_pps)
    lowest = lower_bound(problem, bounding_optimum(problem, convex, work))

    def result(rates_pps: Floats) -> Optimum:
        cost = problem.cost(rates_pps, work)
        return Optimum(cost, max(cost - lowest, 0.0), rates_pps)

    before_result = work.spent
    found = result(convex.rates_pps)
    if found.is_exact or problem.costs.at_mean.function or not searches:
        return found
    last_work = work.spent + _SEARCH.work
    if work.spent - before_result > _SEARCH.work / _MIN_SEARCH_COSTS:
        return found
    for start in sorted([found, *map(result, _simple_splits(problem))], key=lambda start: start.cost):
        end = result(minimise(problem, start.rates_pps, _SEARCH, work))
        found = min(found, end, key=lambda routing: routing.cost)
        if work.spent > last_work:
            break
    return found


def _simple_splits(problem: Problem) -> list[Floats]:
    """Returns even splits, and the routings with every demand on its first path, its second, and its third."""
    matrix = problem.matrix
    positions = np.arange(matrix.path_count) - matrix.first_paths[matrix.path_demands]
    all_weights = [np.ones(matrix.path_count), *(1.0 * (positions == position) for position in range(3))]
    return [matrix.with_totals(weights, problem.stretch.demands_pps) for weights in all_weights]
