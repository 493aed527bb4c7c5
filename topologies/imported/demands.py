"""Turns an imported traffic matrix, or a series of them, into a scenario's demands and demand events."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from netloop.topologies import limits
from netloop.topologies.events import DemandEvent
from netloop.topologies.imported.raw_network import RawDemand
from netloop.topologies.network import Ends, Network
from netloop.topologies.paths import PathBuilder
from netloop.topologies.scenario import Demand, Scenario

_Matrix = dict[Ends, float]  # the rate between each pair of nodes, in bit/s


def with_demands(scenario: Scenario, raw_demands: Sequence[RawDemand], assumed: list[str]) -> Scenario:
    """Returns the scenario with the imported demands added to its own, and adds its assumptions to `assumed`.

    The entries with the same time make up a whole matrix, so a pair that they leave out sends nothing. The matrix at
    time 0 gives the demands' first rates, and each later one gives an event for every rate that changes.
    """
    matrices = _matrices_by_time(raw_demands)
    pairs = _routable_pairs(scenario.network, matrices, assumed)
    if repeats := len(raw_demands) - sum(map(len, matrices.values())):
        assumed.append(f"the sum, for the {repeats} demands that are listed again")
    previous = matrices.pop(0.0, {})
    demands = tuple(Demand(source=ends[0], target=ends[1], rate_bps=previous.get(ends, 0.0)) for ends in pairs)
    events = []
    for at_s, matrix in matrices.items():
        for ends in pairs:
            rate_bps = matrix.get(ends, 0.0)
            if rate_bps != previous.get(ends, 0.0):
                events.append(DemandEvent(at_s=at_s, source=ends[0], target=ends[1], rate_bps=rate_bps))
        previous = matrix
    return replace(scenario, demands=scenario.demands + demands, events=(*events, *scenario.events))


def _matrices_by_time(raw_demands: Sequence[RawDemand]) -> dict[float, _Matrix]:
    """Returns the matrix of each time, earliest first. Entries for the same pair and time are summed."""
    matrices: dict[float, _Matrix] = {}
    for demand in sorted(raw_demands, key=lambda demand: demand.at_s):
        matrix = matrices.setdefault(demand.at_s, {})
        ends = demand.source, demand.target
        matrix[ends] = matrix.get(ends, 0.0) + demand.rate_bps
    return matrices


def _routable_pairs(network: Network, matrices: Mapping[float, _Matrix], assumed: list[str]) -> list[Ends]:
    """Returns the pairs of different nodes that have traffic at some time, and that a path joins."""
    builder = PathBuilder(network)
    with_traffic = dict.fromkeys(ends for matrix in matrices.values() for ends, rate_bps in matrix.items() if rate_bps)
    limits.DEMANDS.check(len(with_traffic), "demands")
    pairs = [
        (source, target) for source, target in with_traffic if source != target and builder.connects(source, target)
    ]
    if left_out := len(with_traffic) - len(pairs):
        assumed.append(f"no use for the {left_out} demands within one node, or between parts with no link")
    return pairs
