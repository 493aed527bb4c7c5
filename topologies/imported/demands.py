"""Turns an imported traffic matrix, or a series of them, into a scenario's demands and demand events."""

from dataclasses import replace

from netloop.topologies import limits
from netloop.topologies.events import DemandEvent
from netloop.topologies.imported.matrices import Matrices
from netloop.topologies.network import Ends, Network
from netloop.topologies.notes import Notes
from netloop.topologies.paths import PathBuilder
from netloop.topologies.scenario import Demand, Scenario


def with_demands(scenario: Scenario, matrices: Matrices, notes: Notes) -> Scenario:
    """Returns the scenario with the imported demands added to its own, and adds its assumptions to `notes`.

    The matrix at time 0 gives the demands' first rates, and each later one gives an event for every rate that changes.
    """
    pairs = _routable_pairs(scenario.network, matrices, notes)
    previous = matrices.get(0.0, {})
    demands = tuple(Demand(source=ends[0], target=ends[1], rate_bps=previous.get(ends, 0.0)) for ends in pairs)
    events = []
    for at_s, matrix in matrices.items():
        for ends in pairs:
            rate_bps = matrix.get(ends, 0.0)
            if rate_bps != previous.get(ends, 0.0):
                events.append(DemandEvent(at_s=at_s, source=ends[0], target=ends[1], rate_bps=rate_bps))
        previous = matrix
    return replace(scenario, demands=scenario.demands + demands, events=(*events, *scenario.events))


def _routable_pairs(network: Network, matrices: Matrices, notes: Notes) -> list[Ends]:
    """Returns the pairs of different nodes that have traffic at some time, and that a path joins."""
    builder = PathBuilder(network)
    with_traffic = dict.fromkeys(ends for matrix in matrices.values() for ends, rate_bps in matrix.items() if rate_bps)
    limits.DEMANDS.check(len(with_traffic), "demands")
    pairs = [
        (source, target) for source, target in with_traffic if source != target and builder.connects(source, target)
    ]
    if left_out := len(with_traffic) - len(pairs):
        notes.assume(f"no use for the {left_out} demands within one node, or between parts with no link")
    return pairs
