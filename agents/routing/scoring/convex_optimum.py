"""Solves a routing problem without thinning, and proves from that how little it can cost with thinning.

`linear_program.py` solves it for Fortz and Thorup's cost, and `projected_newton.py` for any other.
"""

from dataclasses import dataclass

import numpy as np

from netloop.agents.routing.cost_functions import fortz_thorup
from netloop.agents.routing.link_costs import MIN_CONVEX_CAPACITY_PPS
from netloop.agents.routing.scoring.linear_program import minimise_fortz_thorup
from netloop.agents.routing.scoring.problem import Problem
from netloop.agents.routing.scoring.projected_newton import Limits, minimise
from netloop.agents.scoring.optima import Work
from netloop.emulator.records import Floats

_MAX_SMALL_HOPS = 10_000
_SMALL = Limits(tolerance=1e-7, min_gain=0.0, steps=500, work=3 * 10**8)
_MEDIUM = _SMALL._replace(tolerance=1e-5)
_LARGE_WORK_IN_COSTS = 2500  # a large network may take the work of computing its cost this many times
_MAX_LARGE_WORK = 5 * 10**9
_MAX_SAVING = 0.5


@dataclass(frozen=True)
class ConvexOptimum:
    """The best routing without thinning.

    Attributes:
        rates_pps: The rate on each path.
        cost: Its cost without thinning.
        slopes: For each link, the cost of one more packet a second.
        drop_weight: What a drop by a queue counted as.
        tangents_error: How far below `cost` the links' tangents with those slopes lie, if the slopes are not exact.
    """

    rates_pps: Floats
    cost: float
    slopes: Floats
    drop_weight: float
    tangents_error: float


def convex_optimum(
    problem: Problem, work: Work, near_pps: Floats | None = None, drop_weight: float = 1.0
) -> ConvexOptimum:
    """Returns the optimum without thinning. The search begins with the splits of `near_pps`, or on the first paths."""
    matrix, demands_pps = problem.matrix, problem.stretch.demands_pps
    convex = problem.without_thinning(drop_weight)
    if problem.costs.at_mean.function is fortz_thorup:
        rates_pps, slopes, tangents_error = minimise_fortz_thorup(matrix, problem.costs, demands_pps, work)
    else:
        start_pps = matrix.with_totals(np.zeros(matrix.path_count) if near_pps is None else near_pps, demands_pps)
        rates_pps = minimise(convex, _off_failed_paths(problem, start_pps), _limits(problem), work)
        slopes, _ = convex.costs.derivatives(matrix.on_links(rates_pps))
        tangents_error = 0.0
    return ConvexOptimum(rates_pps, convex.cost(rates_pps, work), slopes, drop_weight, tangents_error)


def bounding_optimum(problem: Problem, found: ConvexOptimum, work: Work) -> ConvexOptimum:
    """Solves again with the weight of a drop that makes `lower_bound` tight, if there is one."""
    saving = 1.5 * _saving_per_drop(problem, found, _shortest_lengths(problem, found))  # the rates will move a little
    if not 0 < saving < _MAX_SAVING:
        return found
    return convex_optimum(problem, work, found.rates_pps, 1 - saving)


def lower_bound(problem: Problem, found: ConvexOptimum, shortest: Floats | None = None) -> float:
    """Returns a cost that no routing can beat, with thinning.

    Each link's convex cost lies above its tangent at `found`. Summed over the links, the tangents charge each packet
    the length of its path by their slopes, which is at least that of its demand's shortest path. Thinning spares a lost
    packet some of that charge, at most S. So if `found` has undercharged each drop by S or more, the tangents bound the
    cost with thinning too. If by less, the bound gives up the rest for each drop, and drops never exceed the cost.

    `shortest` has the length of each demand's shortest path, if it may take other paths than the problem's.
    """
    matrix, links = problem.matrix, problem.costs.at_mean
    slowest_pps = (links.capacity_pps[matrix.hop_links] if shortest is None else links.capacity_pps).min()
    is_convex = links.function or found.drop_weight * slowest_pps >= MIN_CONVEX_CAPACITY_PPS
    if problem.costs.sampled or not is_convex:
        return 0.0
    if shortest is None:
        shortest = _shortest_lengths(problem, found)
    bound = found.cost - float(found.rates_pps @ (matrix.along_paths(found.slopes) - shortest[matrix.path_demands]))
    if links.function:
        return bound - found.tangents_error
    return max(bound, 0.0) / (1 + max(_saving_per_drop(problem, found, shortest) - (1 - found.drop_weight), 0.0))


def _limits(problem: Problem) -> Limits:
    if len(problem.matrix.hop_links) <= _MAX_SMALL_HOPS:
        return _SMALL
    if not problem.matrix.is_large:
        return _MEDIUM
    return _MEDIUM._replace(work=min(_LARGE_WORK_IN_COSTS * problem.visits, _MAX_LARGE_WORK))


def _shortest_lengths(problem: Problem, found: ConvexOptimum) -> Floats:
    return problem.matrix.min_by_demand(problem.matrix.along_paths(found.slopes))


def _saving_per_drop(problem: Problem, found: ConvexOptimum, shortest: Floats) -> float:
    """Returns the S of `lower_bound`."""
    costs = problem.costs.with_drop_weight(found.drop_weight)
    if costs.at_mean.function:
        return 0.0
    savings = [shortest[problem.stretch.demands_pps > 0].max(initial=0.0)]
    savings += [found.slopes[stream.links[1:]].sum() for stream in problem.stretch.cross]
    # The lengths are means over the states of the cross traffic, but a packet may be lost in the steepest state.
    in_states, _ = costs.in_states.derivatives(problem.matrix.on_links(found.rates_pps)[costs.bursty])
    steepness = in_states.max(axis=0) / np.maximum(found.slopes[costs.bursty], 1e-300)
    saving = float(max(savings) * steepness.max(initial=1.0))
    if saving <= 1 or costs.at_mean.random_loss is None:
        return saving
    # For each packet that a queue drops, the source sent some more that were lost at random before it. Each of those
    # has been charged 1, so only the part of S above 1 grows by their number.
    return 1 + (saving - 1) / max(float(np.prod(1 - costs.at_mean.random_loss)), 1e-100)


def _off_failed_paths(problem: Problem, rates_pps: Floats) -> Floats:
    """Moves the traffic of failed paths evenly to the live paths of its demand, if that has any."""
    matrix, live = problem.matrix, problem.stretch.live_paths(problem.matrix)
    live_counts = matrix.sum_by_demand(live.astype(float))[matrix.path_demands]
    moved_pps = matrix.sum_by_demand(rates_pps * ~live)[matrix.path_demands] / np.maximum(live_counts, 1)
    return np.where(live_counts > 0, live * (rates_pps + moved_pps), rates_pps)
