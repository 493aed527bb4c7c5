"""How much better routing could be with paths beyond the scenario's, and which new overlay nodes would provide them."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from netloop.agents.routing.link_costs import LinkCosts
from netloop.agents.routing.scoring.optimum import Optimum, optimum
from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.emulator.records import Floats
from netloop.topologies.network import Network, Path
from netloop.topologies.paths import PathBuilder

_TOLERANCE = 1e-5  # relative, in the cost
_MAX_ROUNDS = 60

# Work is the number of problems solved × their paths × their links. So a large network gets few rounds and a wider
# bound, and few of its nodes are tried.
_MAX_ROUNDS_WORK = 3e7
_MAX_ADVICE_WORK = 1e7

_MAX_TUNNELS = 200_000  # limits the demands by which candidate nodes are ranked
_MAX_NODES_TRIED = 6
_MIN_SAVING = 1e-3  # a node is recommended only if it saves more than this fraction of the cost


def cost_over_all_paths(network: Network, costs: LinkCosts, demands_pps: Floats, best: Optimum) -> tuple[float, float]:
    """Returns the least cost found when demands may take any path, and how much lower the true minimum could be.

    `best` is the optimum over the network's own paths. The method is column generation: each round gives every demand
    its shortest path by the links' present slopes, and solves again.
    """
    endpoints = {demand: (paths[0][0], paths[0][-1]) for demand, paths in network.paths.items()}
    lower_bound = -np.inf
    work = 0.0
    for _ in range(_MAX_ROUNDS):
        builder = PathBuilder(network, best.slopes)
        matrix = PathMatrix.of(network)

        # A convex cost lies above its tangent, and the tangent is lowest with each demand on its shortest path.
        on_present_paths = best.slopes @ matrix.on_links(best.rates_pps)
        on_shortest_paths = demands_pps @ [builder.distance(*ends) for ends in endpoints.values()]
        lower_bound = max(lower_bound, best.cost - float(on_present_paths - on_shortest_paths))
        if best.cost - lower_bound <= _TOLERANCE * abs(best.cost) or work > _MAX_ROUNDS_WORK:
            break

        work += len(best.rates_pps) * matrix.link_count
        network = _with_paths(network, {demand: builder.shortest(*ends) for demand, ends in endpoints.items()})
        best = _solve(network, costs, demands_pps) or best
    return best.cost, max(best.cost - lower_bound, 0.0)


def overlay_advice(
    network: Network, costs: LinkCosts, demands_pps: Floats, best: Optimum, listed: Collection[str]
) -> dict[str, float]:
    """Returns nodes worth adding to the overlay, best first, each with the optimum if demands could tunnel through it.

    `best` is the optimum over the network's own paths, and `listed` is the scenario's `topology.overlay`. Solving is
    slow, so the nodes are ranked by an estimate of their saving, and only the first few are solved.
    """
    # The ends of demands are overlay nodes without being listed. They are candidates only if there are no others.
    candidates = [node for node in network.nodes if node not in network.overlay]
    if not candidates:
        candidates = [node for node in network.nodes if node not in listed]

    builder = PathBuilder(network)
    matrix = PathMatrix.of(network)
    demands = list(network.paths)
    shortest_lengths = matrix.min_by_demand(matrix.along_paths(best.slopes))
    largest_demands = sorted(np.argsort(-demands_pps)[: _MAX_TUNNELS // (5 * len(candidates) + 1)].tolist())

    def tunnel(demand: str, node: str) -> Path | None:
        first_path = network.paths[demand][0]
        return builder.tunnel(first_path[0], node, first_path[-1])

    def estimated_saving(node: str) -> float:
        """The saving at the present slopes, if each large demand took its tunnel wherever that is shorter."""
        saving = 0.0
        for number in largest_demands:
            if path := tunnel(demands[number], node):
                length = best.slopes[list(network.links_of(path))].sum()
                saving += demands_pps[number] * max(shortest_lengths[number] - length, 0.0)
        return saving

    ranked = sorted(candidates, key=estimated_saving, reverse=True)
    affordable = int(_MAX_ADVICE_WORK / len(best.rates_pps) / matrix.link_count) + 1
    cost_by_node = {}
    for node in ranked[: min(affordable, _MAX_NODES_TRIED)]:
        tunnels = {demand: tunnel(demand, node) for demand in demands}
        better = _solve(_with_paths(network, tunnels), costs, demands_pps)
        if better and better.cost < best.cost - _MIN_SAVING * abs(best.cost):
            cost_by_node[node] = better.cost
    return dict(sorted(cost_by_node.items(), key=lambda item: item[1]))


def _with_paths(network: Network, added: Mapping[str, Path | None]) -> Network:
    """Returns the network with one more path for each demand, unless that is None or the demand already has it."""
    paths = {
        demand: tuple(dict.fromkeys((*present, added[demand] or present[0])))
        for demand, present in network.paths.items()
    }
    return replace(network, paths=paths)


def _solve(network: Network, costs: LinkCosts, demands_pps: Floats) -> Optimum | None:
    return optimum(PathMatrix.of(network), costs, demands_pps, _TOLERANCE / 10)
