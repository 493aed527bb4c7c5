"""Networks of regular shapes. Those that are made for certain demands come with them."""

import math
from itertools import combinations, pairwise, product
from random import Random

import networkx as nx

from netloop.topologies import limits
from netloop.topologies.errors import InputError
from netloop.topologies.imported.raw_network import RawDemand, RawEdge, RawNetwork, RawNode
from netloop.topologies.scenario import Topology

_USUAL_SIZES = {"line": 5, "ring": 8, "dumbbell": 3, "parking-lot": 3, "grid": 4, "fat-tree": 4, "waxman": 20}
_MOST_SIZES = {"dumbbell": limits.NODES.most // 2 - 1, "grid": 100, "fat-tree": 64, "waxman": 2000}
_ACCESS = 100  # times as fast as the links that are to be shared
_WAXMAN_DEGREE, _WAXMAN_REACH, _WAXMAN_KM = 4, 0.15, 2000

Places = dict[str, tuple[float, float]]


def generate(topology: Topology, seed: int) -> RawNetwork:
    shape, rate_bps = str(topology.generator), topology.capacity_bps
    size, least, most = (
        topology.size or _USUAL_SIZES[shape],
        {"ring": 3, "dumbbell": 1, "parking-lot": 1}.get(shape, 2),
        _MOST_SIZES.get(shape, limits.NODES.most),
    )
    if not least <= size <= most or (shape == "fat-tree" and size % 2):
        raise InputError(
            f"a {shape} has {'an even' if shape == 'fat-tree' else 'a'} size from {least} to the limit of {most:,}.",
            "size",
        )
    names = [str(n) for n in range(size + (shape == "parking-lot"))]
    if shape == "line":
        return _network({name: (n, 0) for n, name in enumerate(names)}, list(pairwise(names)))
    if shape == "ring":
        turn = 2 * math.pi / size
        return _network(
            {name: (math.cos(n * turn), math.sin(n * turn)) for n, name in enumerate(names)},
            list(pairwise([*names, "0"])),
        )
    if shape == "parking-lot":  # one demand crosses every link, and one more each link
        network = _network({name: (n, 0) for n, name in enumerate(names)}, list(pairwise(names)))
        network.demands = [RawDemand(*ends, rate_bps) for ends in dict.fromkeys([("0", names[-1]), *pairwise(names)])]
        return network
    if shape == "dumbbell":
        sides = {f"{side}{n + 1}": (x, (size - 1) / 2 - n) for side, x in (("s", 0.0), ("d", 3.0)) for n in range(size)}
        network = _network(sides | {"left": (1, 0), "right": (2, 0)}, [])
        network.edges = [RawEdge("left", "right", rate_bps)]
        network.edges += [RawEdge(name, "left" if name[0] == "s" else "right", _ACCESS * rate_bps) for name in sides]
        network.demands = [RawDemand(f"s{n + 1}", f"d{n + 1}", rate_bps) for n in range(size)]
        return network
    if shape == "grid":
        grid = nx.relabel_nodes(nx.grid_2d_graph(size, size), lambda node: f"{node[0]}-{node[1]}")
        return _network({f"{y}-{x}": (x, -y) for y, x in product(range(size), repeat=2)}, list(grid.edges))
    return _fat_tree(size) if shape == "fat-tree" else _waxman(names, Random(f"waxman {seed}"))


def _network(places: Places, pairs: list[tuple[str, str]]) -> RawNetwork:
    return RawNetwork(
        [RawNode(name, "", round(x, 4), round(y, 4)) for name, (x, y) in places.items()],
        [RawEdge(*pair) for pair in pairs],
    )


def _fat_tree(ports: int) -> RawNetwork:
    """The switches of Al-Fares, Loukissas and Vahdat's tree, without its hosts."""
    half, height = ports // 2, ports * ports / 8
    places: Places = {f"core{n}": (2 * n + 0.5, 2 * height) for n in range(half * half)}
    pairs = []
    for pod, n in product(range(ports), range(half)):
        places |= {f"agg{pod}-{n}": (pod * half + n, height), f"edge{pod}-{n}": (pod * half + n, 0)}
        pairs += [(f"agg{pod}-{n}", other) for m in range(half) for other in (f"edge{pod}-{m}", f"core{n * half + m}")]
    return _network(places, pairs)


def _waxman(names: list[str], random: Random) -> RawNetwork:
    """Links are likelier between near nodes. The shortest links that join its parts are added."""
    places = {name: (random.random(), random.random()) for name in names}
    lengths = {pair: math.dist(*map(places.__getitem__, pair)) for pair in combinations(names, 2)}
    weights = {pair: math.exp(-length / _WAXMAN_REACH) for pair, length in lengths.items()}
    density = (_WAXMAN_DEGREE / 2 - 0.5) * len(names) / sum(weights.values())
    graph: nx.Graph[str] = nx.Graph([pair for pair, weight in weights.items() if random.random() < density * weight])
    parts = nx.utils.UnionFind(names)
    for pair in graph.edges:
        parts.union(*pair)
    for pair in sorted(lengths, key=lengths.__getitem__):
        if parts[pair[0]] != parts[pair[1]]:
            parts.union(*pair)
            graph.add_edge(*pair)
    network = _network(places, [])
    network.edges = [RawEdge(a, b, km=math.dist(places[a], places[b]) * _WAXMAN_KM) for a, b in graph.edges]
    return network
