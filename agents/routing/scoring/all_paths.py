"""How much better routing could be with paths beyond the scenario's, and which new overlay nodes would provide them."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from netloop.agents.routing.scoring.convex_optimum import bounding_optimum, convex_optimum, lower_bound
from netloop.agents.routing.scoring.optimum import Optimum, optimum
from netloop.agents.routing.scoring.problem import Problem
from netloop.agents.scoring.optima import Best, Work
from netloop.agents.scoring.path_matrix import PathMatrix, ranges
from netloop.emulator.records import Floats
from netloop.topologies.network import Network, Path
from netloop.topologies.paths import PathBuilder

_TOLERANCE = 1e-5  # relative, in the cost
_MAX_ROUNDS = 60

# A large network gets few rounds and a wider bound, and few of its nodes are tried.
_MAX_WORK = 2 * 10**8

_MAX_TUNNELS = 200_000  # limits the demands by which candidate nodes are ranked
_MAX_NODES_TRIED = 6
_MIN_SAVING = 1e-3  # a node is recommended only if it saves more than this fraction of the cost


def best_over_all_paths(network: Network, problem: Problem, best: Optimum) -> Best:
    """Returns the least cost found when demands may take any path, and how much lower the true minimum could be.

    `best` is the optimum over the network's own paths. The method is column generation: each round gives every demand
    its shortest path by the links' present slopes, and solves again.
    """
    endpoints = {demand: (paths[0][0], paths[0][-1]) for demand, paths in network.paths.items()}
    work = Work()
    found = bounding_optimum(problem, convex_optimum(problem, work, best.rates_pps), work)
    lowest = -np.inf
    for _ in range(_MAX_ROUNDS):
        builder, shortest = _shortest_paths(network, problem, found.slopes, endpoints.values())
        work.spend(10 * len(endpoints) * len(network.links))
        lowest = max(lowest, lower_bound(problem, found, shortest))
        on_present_paths = found.rates_pps @ problem.matrix.along_paths(found.slopes)
        saving = on_present_paths - problem.stretch.demands_pps @ shortest
        if saving <= _TOLERANCE * abs(found.cost) or work.spent > _MAX_WORK:
            break
        network = _with_paths(network, {demand: builder.shortest(*ends) for demand, ends in endpoints.items()})
        problem, near_pps = _widened(problem, network, found.rates_pps)
        found = bounding_optimum(problem, convex_optimum(problem, work, near_pps), work)
    cost = min(best.cost, optimum(problem, work, found.rates_pps).cost)
    return Best(cost, max(cost - lowest, 0.0))


def overlay_advice(network: Network, problem: Problem, best: Optimum, listed: Collection[str]) -> dict[str, float]:
    """Returns nodes worth adding to the overlay, best first, each with the optimum if demands could tunnel through it.

    `best` is the optimum over the network's own paths, and `listed` is the scenario's `topology.overlay`. Solving is
    slow, so the nodes are ranked by an estimate of their saving, and only the first few are solved.
    """
    # The ends of demands are overlay nodes without being listed. They are candidates only if there are no others.
    candidates = [node for node in network.nodes if node not in network.overlay]
    if not candidates:
        candidates = [node for node in network.nodes if node not in listed]

    builder = PathBuilder(network)
    matrix, demands_pps, work = problem.matrix, problem.stretch.demands_pps, Work()
    slopes = convex_optimum(problem, work, best.rates_pps).slopes
    demands = list(network.paths)
    shortest_lengths = matrix.min_by_demand(matrix.along_paths(slopes))
    largest_demands = sorted(np.argsort(-demands_pps)[: _MAX_TUNNELS // (5 * len(candidates) + 1)].tolist())

    def tunnel(demand: str, node: str) -> Path | None:
        first_path = network.paths[demand][0]
        return builder.tunnel(first_path[0], node, first_path[-1])

    def estimated_saving(node: str) -> float:
        """The saving at the present slopes, if each large demand took its tunnel wherever that is shorter."""
        saving = 0.0
        for number in largest_demands:
            if path := tunnel(demands[number], node):
                length = slopes[list(network.links_of(path))].sum()
                saving += demands_pps[number] * max(shortest_lengths[number] - length, 0.0)
        return saving

    ranked = sorted(candidates, key=estimated_saving, reverse=True)
    cost_by_node = {}
    for node in ranked[:_MAX_NODES_TRIED]:
        tunnels = {demand: tunnel(demand, node) for demand in demands}
        widened, near_pps = _widened(problem, _with_paths(network, tunnels), best.rates_pps)
        cost = optimum(widened, work, near_pps).cost
        if cost < best.cost - _MIN_SAVING * abs(best.cost):
            cost_by_node[node] = cost
        if work.spent > _MAX_WORK:
            break
    return dict(sorted(cost_by_node.items(), key=lambda item: item[1]))


def _shortest_paths(
    network: Network, problem: Problem, slopes: Floats, endpoints: Iterable[tuple[str, str]]
) -> tuple[PathBuilder, Floats]:
    """Returns a builder of the shortest paths by these slopes, and the least length of a path between each two ends.

    With random loss, a link's slope counts only for the traffic that reaches it, so lengths do not simply add up. But
    a slope s is at least the link's loss, so a path is no shorter than 1 − ∏(1 − s), whose logarithms do add up.
    """
    has_loss = problem.costs.at_mean.random_loss is not None
    builder = PathBuilder(network, -np.log1p(-np.minimum(slopes, 1 - 1e-15)) if has_loss else slopes)
    distances = np.array([builder.distance(*ends) for ends in endpoints])
    return builder, -np.expm1(-distances) if has_loss else distances


def _with_paths(network: Network, added: Mapping[str, Path | None]) -> Network:
    """Returns the network with one more path for each demand, unless that is None or the demand already has it."""
    paths = {
        demand: tuple(dict.fromkeys((*present, added[demand] or present[0])))
        for demand, present in network.paths.items()
    }
    return replace(network, paths=paths)


def _widened(problem: Problem, network: Network, rates_pps: Floats) -> tuple[Problem, Floats]:
    """Returns the problem over the paths that `_with_paths` gave, and the same rates with the new paths empty."""
    matrix = PathMatrix.of(network).with_loss(problem.stretch.links.loss)
    widened_pps = np.zeros(matrix.path_count)
    widened_pps[ranges(matrix.first_paths[:-1], problem.matrix.paths_per_demand)] = rates_pps
    return replace(problem, matrix=matrix), widened_pps
