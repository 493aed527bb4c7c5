"""Which worker emulates each node. The launcher decides it, and tells the workers as they join."""

from collections import Counter
from functools import cache
from typing import Any

from netloop.topologies.network import Network

_IMBALANCE = 0.03  # a worker may have this much more than an equal share of the work


def assign(network: Network, workers: int) -> dict[str, int]:
    """Returns the number of each node's worker, so that the workers have about equal work and few links join them.

    A node counts as one unit of work, and so does each demand that starts at it. Every worker gets a node, and
    workers are numbered in the order of their first nodes. The same network always gives the same result.
    """
    if workers == 1:
        return dict.fromkeys(network.nodes, 0)
    if workers == len(network.nodes):
        return {node: position for position, node in enumerate(network.nodes)}
    demands_from = Counter(paths[0][0] for paths in network.paths.values() if paths)
    work = [1 + demands_from[node] for node in network.nodes]
    groups = _partition(network, _capped(work, workers), workers)
    _fill_empty_groups(groups, work, workers)
    numbers = {group: number for number, group in enumerate(dict.fromkeys(groups))}
    return {node: numbers[group] for node, group in zip(network.nodes, groups, strict=True)}


def _capped(work: list[int], workers: int) -> list[int]:
    """Returns the work with no node above a worker's share. A node that has more can at best be alone in its worker."""
    remaining = sum(work)
    for alone, node_work in enumerate(sorted(work, reverse=True)):
        share = remaining // (workers - alone)
        if node_work <= share:
            break
        remaining -= node_work
    return [min(node_work, share) for node_work in work]


def _partition(network: Network, work: list[int], count: int) -> list[int]:
    """Returns each node's group, out of `count`, as Mt-KaHyPar finds them. It may leave a group empty."""
    import mtkahypar  # most runs have one worker, or one for each node

    position = {node: number for number, node in enumerate(network.nodes)}
    edges = sorted({tuple(sorted(position[node] for node in link.ends)) for link in network.links})
    library = _initialised_library()
    context = library.context_from_preset(mtkahypar.PresetType.DETERMINISTIC)
    context.set_partitioning_parameters(count, _IMBALANCE, mtkahypar.Objective.CUT)
    context.logging = False
    graph = library.create_graph(context, len(work), len(edges), edges, work, [1] * len(edges))
    return list(graph.partition(context).get_partition())


@cache
def _initialised_library() -> Any:
    import mtkahypar

    return mtkahypar.initialize(1, print_warnings=False)  # with one thread, it leaves none behind in the launcher


def _fill_empty_groups(groups: list[int], work: list[int], count: int) -> None:
    """Gives each empty group one node of the busiest group that has several."""
    for empty in sorted(set(range(count)) - set(groups)):
        members: dict[int, list[int]] = {}
        for node, group in enumerate(groups):
            members.setdefault(group, []).append(node)
        shared = [nodes for nodes in members.values() if len(nodes) > 1]
        busiest = max(shared, key=lambda nodes: sum(work[node] for node in nodes))
        groups[busiest[-1]] = empty
