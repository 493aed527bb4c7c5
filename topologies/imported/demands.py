"""Demands that a scenario does not list: from files, or from a gravity model."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from random import Random

from netloop.topologies import limits
from netloop.topologies.errors import InputError
from netloop.topologies.events import DemandEvent
from netloop.topologies.imported.raw_network import RawDemand
from netloop.topologies.network import Ends, Network
from netloop.topologies.paths import PathBuilder
from netloop.topologies.scenario import Demand, Scenario

_LEAST_USUAL, _MOST_USUAL = 20, 200


def gravity(network: Network, count: int | None, seed: int) -> list[RawDemand]:
    """Random pairs. A node's mass is its links' capacity times an exponential draw, and a rate the product of two."""
    random, capacity_bps = Random(f"gravity {seed}"), dict.fromkeys(network.nodes, 0.0)
    for link in network.links:
        capacity_bps[link.source] += link.capacity_bps
    masses = {node: capacity_bps[node] * (0.1 + random.expovariate(1)) for node in network.nodes}
    parts = PathBuilder(network).parts()
    sizes = [len(part) * (len(part) - 1) for part in parts]
    if count and count > sum(sizes):
        raise InputError(
            f"there are only {sum(sizes):,} pairs of nodes that reach each other. Lower it.", "traffic.gravity"
        )
    if not sum(sizes):
        raise InputError("no two nodes reach each other both ways, so no demands can be made up. List some.", "demands")
    count = count or min(sum(sizes), max(_LEAST_USUAL, min(len(network.nodes), _MOST_USUAL)))
    starts, pairs = [0, *accumulate(sizes)], []
    for number in sorted(random.sample(range(sum(sizes)), count)):
        part = parts[place := bisect_right(starts, number) - 1]
        first, second = divmod(number - starts[place], len(part) - 1)
        pairs.append((part[first], part[second + (second >= first)]))
    scale = min(capacity_bps[a] for a, _ in pairs) / math.fsum(masses[a] * masses[b] for a, b in pairs)
    return [RawDemand(a, b, scale * masses[a] * masses[b]) for a, b in pairs]


def with_demands(scenario: Scenario, raw: Sequence[RawDemand], assumed: list[str]) -> Scenario:
    """Each time is a whole matrix. The first gives the demands, and each later one the events that change them."""
    builder, matrices = PathBuilder(scenario.network), dict[float, dict[Ends, float]]()
    for demand in sorted(raw, key=lambda demand: demand.at_s):
        matrix, ends = matrices.setdefault(demand.at_s, {}), (demand.source, demand.target)
        matrix[ends] = matrix.get(ends, 0.0) + demand.rate_bps
    listed = dict.fromkeys(ends for matrix in matrices.values() for ends, rate_bps in matrix.items() if rate_bps)
    limits.DEMANDS.check(len(listed), "demands")
    pairs = [ends for ends in listed if ends[0] != ends[1] and builder.connects(*ends)]
    if len(pairs) < len(listed):
        assumed.append(
            f"no use for the {len(listed) - len(pairs)} demands within one node, or between parts with no link"
        )
    if repeats := len(raw) - sum(map(len, matrices.values())):
        assumed.append(f"the sum, for the {repeats} demands that are listed again")
    before = matrices.pop(0.0, {})
    demands = tuple(Demand(source=a, target=b, rate_bps=before.get((a, b), 0.0)) for a, b in pairs)
    events = []
    for at_s, matrix in matrices.items():
        changed = (ends for ends in pairs if matrix.get(ends, 0.0) != before.get(ends, 0.0))
        events += [DemandEvent(at_s=at_s, source=a, target=b, rate_bps=matrix.get((a, b), 0.0)) for a, b in changed]
        before = matrix
    return replace(scenario, demands=scenario.demands + demands, events=(*events, *scenario.events))
