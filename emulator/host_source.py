"""The traffic from one real host to another. Nobody knows what its programs will send, so its rates are measured."""

import math
from collections.abc import Sequence
from itertools import zip_longest

from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.closed_loop_source import ClosedLoopSource
from netloop.emulator.feedback.channel import FeedbackChannel
from netloop.emulator.links.interface import LinkModel
from netloop.topologies.scenario import Scenario

_MEASURING_S = 0.2, 1.0  # the rates that agents see are measured over a period, within these bounds


class _Meter:
    """Turns counts of packets on each path into mean rates since the last reading."""

    def __init__(self) -> None:
        self.rates_pps: list[float] = []
        self._packets: Sequence[float] = ()
        self._read_s = 0.0

    def read(self, packets: Sequence[float], now: float) -> None:
        counts = zip_longest(packets, self._packets, fillvalue=0.0)  # a path may have been added
        self.rates_pps = [(count - earlier) / (now - self._read_s) for count, earlier in counts]
        self._packets, self._read_s = packets, now


class HostSource(ClosedLoopSource):
    """The source of a real host's demand. Its `rate_pps`, `path_rates_pps` and `demand_pps` are measured.

    A measurement cannot tell what a limited host would send. So while an agent limits it, `demand_pps` is the demand's
    cap, or else the most that its paths can carry.
    """

    def __init__(
        self, name: str, scenario: Scenario, loop: EmulatedLoop, model: LinkModel, feedback_channel: FeedbackChannel
    ) -> None:
        super().__init__(name, scenario, loop, model, feedback_channel)
        self._for_agents, self._for_samples = _Meter(), _Meter()
        self._measuring_s = min(max(scenario.protocol.period_s, _MEASURING_S[0]), _MEASURING_S[1])
        loop.at(self._measuring_s, self._measure)

    def update_rates(self) -> None:
        """Gives the link model the split and the cap. Call it after changing a limit or `sent_shares`."""
        self.demand_pps = self.mean_pps
        self._steer(())
        self._show_measured_rates()

    def take_sent_bits(self) -> float:
        """Returns what the host has sent since the last call."""
        self._for_samples.read(self._links.sent_packets_by_path(self.name), self._loop.now)
        earlier_s, self._taken_s = self._taken_s, self._loop.now
        return sum(self._for_samples.rates_pps) * (self._taken_s - earlier_s) * self._packet_bits

    def decided_rates_bps(self) -> list[float]:
        """Returns the measured rate on each path, between the last two calls of `take_sent_bits`.

        The split would mislead, because each connection takes only one path, and a host may have few.
        """
        return [rate_pps * self._packet_bits for rate_pps in self._for_samples.rates_pps]

    def _moving_pps(self) -> float:
        return self.rate_pps

    def _measure(self) -> None:
        self._for_agents.read(self._links.sent_packets_by_path(self.name), self._loop.now)
        self._show_measured_rates()
        self._loop.at(self._loop.now + self._measuring_s, self._measure)

    def _show_measured_rates(self) -> None:
        rates_pps = self._for_agents.rates_pps
        self.path_rates_pps = (*rates_pps, *[0.0] * (len(self.paths) - len(rates_pps)))
        self.rate_pps = sum(self.path_rates_pps)
        is_limited = self.limit_pps < math.inf or any(limit < math.inf for limit in self.path_limits_pps.values())
        self.demand_pps = self.mean_pps if is_limited else self.rate_pps
