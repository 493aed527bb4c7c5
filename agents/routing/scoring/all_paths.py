"""What a scenario's choice of paths costs it, and which overlay nodes would win some of that back."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from netloop.agents.routing.link_costs import LinkCosts, PathMatrix
from netloop.agents.routing.scoring.optimum import Optimum, optimum
from netloop.emulator.records import Floats
from netloop.topologies.network import Network, Path
from netloop.topologies.paths import PathBuilder

_CLOSE = 1e-5
_MOST_ROUNDS = 60
_WORK = 1e7  # rounds times paths times links: a large network gets few rounds, and a wider bound
_MOST_TUNNELS = 200_000
_TRIED, _WORTHWHILE = 6, 1e-3


def _solved(
    network: Network, added: Mapping[str, Path], costs: LinkCosts, demands_pps: Floats
) -> tuple[Network, Optimum | None]:
    paths = {name: tuple(dict.fromkeys((*own, added.get(name, own[0])))) for name, own in network.paths.items()}
    wider = replace(network, paths=paths)
    return wider, optimum(PathMatrix.of(wider), costs, demands_pps, _CLOSE / 10)


def over_all_paths(network: Network, costs: LinkCosts, demands_pps: Floats, best: Optimum) -> tuple[float, float]:
    """The best cost over every path there is, and how much lower it could still be. By column generation."""
    bound, work = -np.inf, 0.0
    for _ in range(_MOST_ROUNDS):
        builder, matrix = PathBuilder(network, best.slopes), PathMatrix.of(network)
        ends = {name: (paths[0][0], paths[0][-1]) for name, paths in network.paths.items()}
        least = demands_pps @ [builder.distance(*pair) for pair in ends.values()]
        bound = max(bound, best.cost - float(best.slopes @ matrix.on_links(best.rates_pps) - least))
        if best.cost - bound <= _CLOSE * abs(best.cost) or work > 3 * _WORK:
            break
        work += len(best.rates_pps) * matrix.links
        network, better = _solved(
            network, {name: builder.shortest(*pair) for name, pair in ends.items()}, costs, demands_pps
        )
        best = better or best
    return best.cost, max(best.cost - bound, 0.0)


def overlay_advice(
    network: Network, costs: LinkCosts, demands_pps: Floats, best: Optimum, listed: tuple[str, ...]
) -> dict[str, float]:
    """Nodes, each with the best cost if every demand could also tunnel through it. The best come first."""
    candidates = [n for n in network.nodes if n not in network.overlay] or [n for n in network.nodes if n not in listed]
    builder, matrix = PathBuilder(network), PathMatrix.of(network)
    lengths = np.minimum.reduceat(matrix.along_paths(best.slopes), matrix.first_paths[:-1])
    largest = set(np.argsort(-demands_pps)[: _MOST_TUNNELS // (5 * len(candidates) + 1)].tolist())

    def tunnels(node: str, numbers: set[int] | None = None) -> dict[int, Path]:
        own = ((n, paths[0]) for n, paths in enumerate(network.paths.values()) if numbers is None or n in numbers)
        return {n: tunnel for n, path in own if (tunnel := builder.tunnel(path[0], node, path[-1]))}

    def promise(node: str) -> float:
        shorter = (
            (n, lengths[n] - best.slopes[list(network.links_of(path))].sum())
            for n, path in tunnels(node, largest).items()
        )
        return float(sum(demands_pps[n] * max(gain, 0.0) for n, gain in shorter))

    names, found = list(network.paths), {}
    promises = {node: promise(node) for node in candidates}
    for node in sorted(candidates, key=lambda node: -promises[node])[
        : min(_TRIED, int(_WORK / len(best.rates_pps) / matrix.links) + 1)
    ]:
        _, better = _solved(network, {names[n]: path for n, path in tunnels(node).items()}, costs, demands_pps)
        if better and better.cost < best.cost - _WORTHWHILE * abs(best.cost):
            found[node] = better.cost
    return dict(sorted(found.items(), key=lambda item: item[1]))
