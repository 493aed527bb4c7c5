"""The max-min fair rates of a scenario between its events, and the switches that are bottlenecks at those rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netloop.agents.rate.options import AbrOptions
from netloop.agents.rate.switches import Switch
from netloop.agents.scoring.claims import Claimants
from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.agents.scoring.stretches import stretches_of
from netloop.emulator.records import Floats
from netloop.topologies.network_state import NetworkState
from netloop.topologies.scenario import Scenario


@dataclass(frozen=True)
class FairStretch:
    """A part of the run in which no event changes the network, and its max-min fair rates."""

    start_s: float
    end_s: float
    fair_pps: Floats  # by connection
    full_links: frozenset[int]  # the links that have no capacity to spare at those rates


def fair_stretches(scenario: Scenario) -> list[FairStretch]:
    """Returns the stretches of the run in order. Connections share what the mean cross traffic leaves of each link."""
    matrix = PathMatrix.of(scenario.network)
    found = []
    for stretch in stretches_of(scenario):
        claimants = Claimants.of(scenario, matrix, stretch, matrix.is_first_path)
        fair_pps = claimants.max_min_on_first_paths()
        spare_pps = claimants.spare_pps - claimants.matrix.on_links(claimants.matrix.on_first_paths(fair_pps))
        full_links = frozenset(np.flatnonzero(spare_pps <= 1e-9 * stretch.links.capacity_pps).tolist())
        found.append(FairStretch(stretch.start_s, stretch.end_s, fair_pps[: len(scenario.demands)], full_links))
    return found


def active_limits_pps(scenario: Scenario, network_state: NetworkState) -> dict[str, tuple[float, float]]:
    """Returns the minimum and peak rate of each demand that has something to send, by name."""
    packet_bits = scenario.network.packet_bits
    return {
        name: ((scenario.named_demands[name].min_rate_bps or 0.0) / packet_bits, peak_bps / packet_bits)
        for name, peak_bps in network_state.demands_bps.items()
        if peak_bps
    }


def scored_switches(options: AbrOptions, scenario: Scenario, stretches: Sequence[FairStretch]) -> list[Switch]:
    """Returns the switches that are a bottleneck at some time or are listed in the scenario, or all if none is.

    The others are not scored, because no policy can fill their queues. Links that only real hosts cross may stay idle,
    so they count only if there are no others.
    """
    network = scenario.network
    switches = options.switches_of(network)
    full_links = {link for stretch in stretches for link in stretch.full_links}
    scored = [switch for switch in switches if switch.link in full_links or switch.options in options.switches]
    if not scored and scenario.host_demands:
        modelled = [paths for name, paths in network.path_links.items() if name not in scenario.host_demands]
        crossed = {link for paths in modelled for path in paths for link in path}
        scored = [switch for switch in switches if switch.link in crossed]
    return scored or switches
