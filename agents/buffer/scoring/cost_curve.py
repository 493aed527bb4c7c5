"""The cost of each buffer size in a scenario."""

from dataclasses import dataclass

import numpy as np

from netloop.agents.buffer.scoring.brute_force import RampedQueue, simulate_sizes
from netloop.agents.buffer.settings import Ramp, SwitchSettings
from netloop.agents.rate.switches import two_way_delay_s
from netloop.emulator.records import Floats
from netloop.topologies.kernel_choice import needs_event_kernel
from netloop.topologies.network_state import last_stretch
from netloop.topologies.scenario import Scenario


@dataclass(frozen=True)
class CostCurve:
    """The cost, mean queue − weight × throughput, at each of some buffer sizes."""

    sizes: Floats
    costs: Floats

    @property
    def best_cost(self) -> float:
        """The lowest cost on the curve."""
        return float(self.costs.min())

    @property
    def best_size(self) -> float:
        """The size that has the lowest cost."""
        return float(self.sizes[self.costs.argmin()])

    def cost_at(self, size: float) -> float:
        """Returns the cost of any size, by linear interpolation."""
        return float(np.interp(size, self.sizes, self.costs))


def cost_curve(scenario: Scenario, link: int, ramp: Ramp, settings: SwitchSettings) -> CostCurve | None:
    """Returns the curve of this link, for the network as it is after the last event.

    Cross traffic is simulated as Poisson at its mean rate. Returns None unless there is exactly one demand, it is
    not bursty, its cycle can be simulated, no link has random loss or a queue discipline, and there is no TCP.
    """
    network = scenario.network
    if len(network.paths) != 1 or scenario.bursty_demands or needs_event_kernel(scenario):
        return None
    (demand,) = network.paths
    start_s, end_s, network_state = last_stretch(scenario)
    if any(state.loss for state in network_state.links):
        return None
    path = network.path_links[demand][0]
    round_trip_s = sum(two_way_delay_s(network, hop) for hop in path[: path.index(link)])
    queue = RampedQueue(
        capacity_pps=network_state.links[link].capacity_bps / network.packet_bits,
        fixed_service=scenario.traffic.service == "fixed",
        increase_pps=ramp.increase_pps,
        increase_every_s=ramp.every_s,
        peak_pps=network_state.demands_bps[demand] / network.packet_bits,
        background_pps=network_state.cross_pps(start_s, end_s)[link],
        delay_s=round_trip_s + network_state.asynchrony.delay_s + network_state.asynchrony.jitter_s / 2,
        delay_per_packet_s=settings.delay_per_packet_s,
    )
    performance = simulate_sizes(queue, settings.max_buffer)
    if performance is None:
        return None
    costs = performance.mean_queues - settings.throughput_weight * performance.throughputs_pps
    return CostCurve(performance.sizes, costs)
