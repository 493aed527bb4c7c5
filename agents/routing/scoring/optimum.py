"""The routing of least cost over a scenario's paths, which is problem 3 of the routing paper.

Without thinning the cost is convex, so its minimum can be found and proved. Thinning makes it lower and not convex. So
the convex problem is solved first, and gives a bound on how much less any routing can cost with thinning. Where that
bound is not tight, a local search improves the routing, and the result is not called exact.
On a large network, the most that the links can carry then gives a second bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from netloop.agents.routing.scoring.convex_optimum import bounding_optimum, convex_optimum, lower_bound
from netloop.agents.routing.scoring.problem import Problem
from netloop.agents.routing.scoring.projected_newton import Limits, minimise
from netloop.agents.scoring.optima import Best, Work
from netloop.emulator.records import Floats

_SEARCH = Limits(tolerance=1e-5, min_gain=1e-6, steps=40, work=10**7)
_LARGE_SEARCH = _SEARCH._replace(work=2 * 10**9)
_MIN_SEARCH_COSTS = 2  # there is no search if its work would not pay for computing the cost this many times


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
    cost_work = work.spent - before_result
    limits = _LARGE_SEARCH if matrix.is_large else _SEARCH
    if matrix.is_large:
        lowest = max(lowest, _bound_by_throughput(problem, work))
        found = Optimum(found.cost, max(found.cost - lowest, 0.0), found.rates_pps)
    if cost_work > limits.work / _MIN_SEARCH_COSTS:
        return found
    last_work = work.spent + limits.work
    starts = [found] if matrix.is_large else [found, *map(result, _simple_splits(problem))]
    for start in sorted(starts, key=lambda start: start.cost):
        end = result(minimise(problem, start.rates_pps, limits, work))
        found = min(found, end, key=lambda routing: routing.cost)
        if work.spent > last_work:
            break
    return found


def _bound_by_throughput(problem: Problem, work: Work) -> float:
    """Returns a value of the paper's cost that no routing can beat, even if sources made all the drops.

    The packets that are delivered must fit every link of their paths, and each of the others costs 1. A stream of cross
    traffic counts as a demand, over the links that all of it is meant to reach.
    """
    from netloop.agents.scoring.large_programs import MostThroughput  # it imports SciPy

    stretch = problem.stretch
    cross_paths = [stream.links[stream.reach == 1] for stream in stretch.cross]
    matrix = replace(problem.matrix, hop_shares=None).with_demands(cross_paths)
    demands_pps = np.append(stretch.demands_pps, [stream.mean_pps for stream in stretch.cross])
    paths = stretch.live_paths(matrix)
    if not demands_pps[matrix.path_demands[paths]].any():
        return float(demands_pps.sum())
    return MostThroughput(matrix, paths, demands_pps, stretch.links.capacity_pps).solve(work).lower


def _simple_splits(problem: Problem) -> list[Floats]:
    """Returns even splits, and the routings with every demand on its first path, its second, and its third."""
    matrix = problem.matrix
    positions = np.arange(matrix.path_count) - matrix.first_paths[matrix.path_demands]
    all_weights = [np.ones(matrix.path_count), *(1.0 * (positions == position) for position in range(3))]
    return [matrix.with_totals(weights, problem.stretch.demands_pps) for weights in all_weights]
