"""Makes up demands with a gravity model, for `traffic.gravity` and for an imported network that has no demands."""

import math
from bisect import bisect_right
from itertools import accumulate
from random import Random

from netloop.topologies.errors import InputError
from netloop.topologies.imported.raw_network import RawDemand
from netloop.topologies.network import Ends, Network
from netloop.topologies.paths import PathBuilder

# By default there are as many demands as nodes, within these bounds.
_MIN_DEFAULT_COUNT = 20
_MAX_DEFAULT_COUNT = 200


def gravity_demands(network: Network, count: int | None, seed: int) -> list[RawDemand]:
    """Returns demands between `count` random pairs of nodes that reach each other.

    A node's mass is the capacity of its outgoing links times a random factor, which is 0.1 plus an exponential draw.
    A demand's rate is in proportion to the product of its two masses. Together the rates equal the least outgoing
    capacity of any source, and `traffic.load` scales them afterwards. Raises InputError if there are too few pairs.
    """
    random = Random(f"gravity {seed}")
    capacity_bps = dict.fromkeys(network.nodes, 0.0)
    for link in network.links:
        capacity_bps[link.source] += link.capacity_bps
    masses = {node: capacity_bps[node] * (0.1 + random.expovariate(1)) for node in network.nodes}
    pairs = _random_pairs(network, count, random)
    total_bps = min(capacity_bps[source] for source, _ in pairs)
    scale = total_bps / math.fsum(masses[source] * masses[target] for source, target in pairs)
    return [RawDemand(source, target, scale * masses[source] * masses[target]) for source, target in pairs]


def _random_pairs(network: Network, count: int | None, random: Random) -> list[Ends]:
    """Draws distinct ordered pairs of nodes, each within one strongly connected component.

    The pairs are numbered component by component, and only numbers are drawn, so the pairs are never all listed.
    """
    components = PathBuilder(network).components()
    first_numbers = [0, *accumulate(len(nodes) * (len(nodes) - 1) for nodes in components)]
    pair_count = first_numbers[-1]
    if count and count > pair_count:
        raise InputError(
            f"there are only {pair_count:,} pairs of nodes that reach each other. Lower it.", "traffic.gravity"
        )
    if not pair_count:
        fix = "List some, or set topology.directed = false if the links run both ways."
        raise InputError(f"no two nodes reach each other both ways, so no demands can be made up. {fix}", "demands")
    if not count:
        count = min(max(len(network.nodes), _MIN_DEFAULT_COUNT), _MAX_DEFAULT_COUNT, pair_count)
    pairs = []
    for number in sorted(random.sample(range(pair_count), count)):
        component = bisect_right(first_numbers, number) - 1
        nodes = components[component]
        source, target = divmod(number - first_numbers[component], len(nodes) - 1)
        if target >= source:  # the targets are numbered without the source
            target += 1
        pairs.append((nodes[source], nodes[target]))
    return pairs
