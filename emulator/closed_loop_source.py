"""The traffic of a demand that TCP or a real host sends. Agents steer it through a `Flow`, as they do any other."""

import math
from collections.abc import Sequence

from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.feedback.channel import FeedbackChannel
from netloop.emulator.flow import TrafficSource
from netloop.emulator.links.interface import GapDistribution, LinkModel, queue_model
from netloop.topologies.scenario import Scenario
from netloop.topologies.units import MAX_QUANTITY

_NO_CAP_PPS = 1e30  # unlike infinity, it can be multiplied by a share of 0


class ClosedLoopSource(TrafficSource):
    """A source whose rates only cap its connections, and whose split gives each of them a path."""

    is_closed_loop = True

    def __init__(
        self, name: str, scenario: Scenario, loop: EmulatedLoop, model: LinkModel, feedback_channel: FeedbackChannel
    ) -> None:
        super().__init__(name, scenario, loop, model, feedback_channel)
        demand = scenario.named_demands[name]
        self._links = queue_model(model)
        self._send = self._steer
        self._has_random_transfers = demand.sizes is not None
        # A demand with no cap has the most that its paths can carry as its rate, until an event gives it another.
        self._uncapped_pps = scenario.demands_bps[name] / self._packet_bits if demand.is_uncapped else None
        self._taken_s = 0.0  # when `take_sent_bits` was last called
        self._recent_pps = 0.0  # the mean rate between its last two calls

    @property
    def sent_packets(self) -> float:
        """What the connections have sent since the run began, with their retransmissions."""
        return self._links.sent_packets(self.name)

    def take_sent_bits(self) -> float:
        """Returns what the connections have sent since the last call."""
        earlier, self._taken_packets = self._taken_packets, self.sent_packets
        earlier_s, self._taken_s = self._taken_s, self._loop.now
        self._recent_pps = (self._taken_packets - earlier) / (self._taken_s - earlier_s)
        return (self._taken_packets - earlier) * self._packet_bits

    def set_gaps(self, gaps: GapDistribution) -> None:
        """Does nothing, because the senders space their own packets."""

    def _moving_pps(self) -> float:
        return self._recent_pps

    def _steer(self, rates_pps: Sequence[float]) -> None:
        is_uncapped = self.mean_pps == self._uncapped_pps and self.demand_pps > 0
        own_cap_pps = _NO_CAP_PPS if self._has_random_transfers or is_uncapped else self.demand_pps
        cap_pps = sum(self.limited_rates_pps(own_cap_pps, self.sent_shares))
        if cap_pps > MAX_QUANTITY:
            cap_pps = math.inf
        self._links.steer(self.name, self.sent_shares, cap_pps, self.demand_pps)
