"""A demand's traffic, as the agents of its source node steer it."""

import math
from collections.abc import Sequence

from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.links.interface import (
    GapDistribution,
    LinkModel,
    queue_model,
)
from netloop.topologies.network import Path
from netloop.topologies.scenario import Scenario


class Flow:
    """The traffic of a demand that starts at this node. It begins on the first path."""

    def __init__(self, name: str, scenario: Scenario, loop: EmulatedLoop, model: LinkModel) -> None:
        network = scenario.network
        self.name = name
        self.paths: tuple[Path, ...] = network.paths[name]
        self.links = network.path_links[name]  # each path's link numbers
        self.min_pps = (scenario.named_demands[name].min_rate_bps or 0.0) / network.packet_bits
        self._loop, self._model = loop, model
        self._packet_bits = network.packet_bits
        self._demand_pps = self._rate_pps = 0.0
        self._limit_pps = math.inf
        self._shares = self._sent_shares = (1.0,) + (0.0,) * (len(self.paths) - 1)
        self._packets = self._packets_at_s = 0.0

    @property
    def rate_pps(self) -> float:
        """What the source sends: its demand, or its limit if that is lower."""
        return self._rate_pps

    def limit(self, rate_pps: float) -> None:
        """Caps what the source sends."""
        if not rate_pps >= 0:
            raise ValueError(f"{self.name} cannot be limited to {rate_pps} packets a second")
        self._limit_pps = rate_pps
        if (rate_pps if rate_pps < self._demand_pps else self._demand_pps) != self._rate_pps:
            self._send()

    def set_arrivals(self, gaps: GapDistribution) -> None:
        """Sets the arrival process of this flow's packets, in place of `traffic.arrivals`. It needs packet links."""
        queue_model(self._model).set_gaps(self.name, gaps)

    @property
    def demand_pps(self) -> float:
        """What the source has to send. When it changes, the shares stay."""
        return self._demand_pps

    @property
    def shares(self) -> tuple[float, ...]:
        """The last split, without its probe. It sums to 1."""
        return self._shares

    def split(self, weights: Sequence[float], *, probe: Sequence[float] | None = None) -> None:
        """Shares the demand among the paths in proportion to `weights`.

        With `probe`, the traffic follows that split for now, while `weights` is the decision that the run is scored on.
        """
        self._shares = self._normalised(weights)
        sent_shares = self._shares if probe is None else self._normalised(probe)
        if sent_shares != self._sent_shares:
            self._sent_shares = sent_shares
            self._send()

    def _normalised(self, weights: Sequence[float]) -> tuple[float, ...]:
        if isinstance(weights, dict):
            raise TypeError("weights are a list, in the order of flow.paths. Give list(weights.values())")
        total = float(sum(weights))
        if len(weights) != len(self.paths) or not 0 < total < math.inf or min(weights) < 0:
            raise ValueError(f"{self.name} needs {len(self.paths)} weights, none negative and not all 0: got {weights}")
        return tuple(map(float, weights) if total == 1 else [float(weight) / total for weight in weights])

    def _set_demand(self, rate_bps: float) -> None:
        self._demand_pps = rate_bps / self._packet_bits
        self._send()

    def _send(self) -> None:
        self._count_packets()
        self._rate_pps = rate_pps = self._limit_pps if self._limit_pps < self._demand_pps else self._demand_pps
        self._model.send(self.name, [rate_pps * share for share in self._sent_shares])

    def _count_packets(self) -> None:
        self._packets += self._rate_pps * (self._loop.now - self._packets_at_s)
        self._packets_at_s = self._loop.now

    def _take_bits(self) -> float:
        """The rate's integral since the last call."""
        self._count_packets()
        packets, self._packets = self._packets, 0.0
        return packets * self._packet_bits

    def _rates_bps(self) -> list[float]:
        return [self._rate_pps * self._packet_bits * share for share in self._shares]
