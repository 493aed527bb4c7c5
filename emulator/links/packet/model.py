"""The `packet` link model: every packet has a time stamp, and every link a finite FIFO queue.

A process advances all of its links together, and only when an agent looks or acts, or a batch must leave. Packets for
another process leave in batches, stamped with their arrival. A link's delay is the time that a batch has to get there.
Where that is too short, the receiver shifts the link's packets later, keeping their spacing, and the shift counts as
lateness: letting them in all at once would overflow buffers that would not have overflowed.
"""

import asyncio
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from netloop.emulator.bus.interface import Bus
from netloop.emulator.bus.messages import DataMessage
from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.links.interface import Condition, Counters, GapDistribution, as_counters
from netloop.emulator.links.packet import kernel as k
from netloop.emulator.links.packet.state import Queues
from netloop.emulator.links.packet.triggers import QueueTrigger
from netloop.topologies.events import CrossEvent
from netloop.topologies.network import Link
from netloop.topologies.scenario import Scenario

_BATCH_PERIODS = 0.04  # two of these still fit the limit for lateness
_BATCH_PACKETS = 50_000
_SLICE_PACKETS = 4096  # a link handles about this many at a time, so that rings stay small
_SHIFT_RECOVERY = 0.01  # a shift shrinks by this share of the time that passes


class Packets(DataMessage, frozen=True):
    link: int  # that they left
    arrivals_s: bytes  # little-endian doubles
    hops: bytes  # little-endian 32-bit numbers, which say where each goes next


class PacketLinks:
    def __init__(self, scenario: Scenario, nodes: Collection[str], loop: EmulatedLoop, bus: Bus | None) -> None:
        self._network = network = scenario.network
        self._loop, self._bus = loop, bus
        owned = {number for number, link in enumerate(network.links) if link.source in nodes}
        self._queues = queues = Queues(network, owned, scenario.seed, scenario.traffic.service == "fixed")
        paced = scenario.traffic.arrivals == "paced"
        self._sources = {
            name: [queues.open(name, path, steered=True, paced=paced) for path in paths]
            for name, paths in network.paths.items()
        }
        queues.wire()
        self._cross: list[int | None] = []
        self._links = list(network.links)
        self._servable = [(0.0, 0.0)] * len(network.links)  # when the capacity last changed, and the count then
        self._slice_s = _SLICE_PACKETS * network.packet_bits / max(link.capacity_bps for link in network.links)
        self._at_s = self._sent_until_s = 0.0  # departures up to the second are with other processes already
        self._shifts: dict[int, tuple[float, float]] = {}  # for each link from elsewhere: its shift, its last arrival
        self._batch_s = _BATCH_PERIODS * scenario.protocol.period_s
        self._rates_pps: dict[int, float] = {}
        self._total_pps = 0.0
        self._trigger = QueueTrigger(loop, self._present, self._counters_in)
        queues.advance(0.0)  # compiles, or loads what was compiled, before the clock runs
        k.set_rate(np.zeros((1, 3)), 0, 0.0, 0.0)
        if bus:
            loop.at(0.0, self._send_batches, bus)

    def send(self, demand: str, rates_pps: Sequence[float]) -> None:
        for path, source in enumerate(self._sources[demand]):
            self._set_rate(source, rates_pps[path])

    def open_cross(self, event: CrossEvent) -> int:
        paced = event.pattern == "constant"
        self._cross.append(
            self._queues.open(event.identity, event.nodes, steered=False, paced=paced, onward=event.onward)
        )
        self._queues.wire()
        return len(self._cross) - 1

    def set_cross(self, stream: int, rate_pps: float) -> None:
        self._set_rate(self._cross[stream], rate_pps)

    def set_link(self, number: int, link: Link) -> None:
        self._servable[number] = self._loop.now, self.counters(number).servable
        before, self._links[number] = self._links[number], link
        if not link.up or link.capacity_bps != before.capacity_bps:
            since_s = max(self._at_s, self._sent_until_s if number in self._queues.exports else 0.0)
            self._queues.retime(number, since_s, before.capacity_bps / link.capacity_bps if link.up else None)
        self._queues.configure(number, link)
        self._trigger.forecast_again()

    def counters(self, number: int) -> Counters:
        self._advance()
        return self._counters_in(self._queues.state, number, self._at_s)

    def set_gaps(self, demand: str, gaps: GapDistribution) -> None:
        self._advance()
        for source in self._sources[demand]:
            if source is not None:
                self._queues.set_gaps(source, gaps)
        self._trigger.forecast_again()

    def reset_extremes(self, number: int) -> None:
        queue = self.counters(number).queue
        self._queues.state.links[number, k.HIGHEST :] = queue
        self._trigger.forecast_again()

    def until(self, number: int, condition: Condition) -> asyncio.Future[Counters]:
        return self._trigger.until(number, condition)

    def _present(self) -> k.State:
        self._advance()
        return self._queues.state

    def _counters_in(self, state: k.State, number: int, at_s: float) -> Counters:
        _, _, _, _, offered, dropped, steered, _, delivered, forwarded = state.counts[number].tolist()
        _, _, _, _, _, _, _, waited_s, highest, lowest = state.links[number].tolist()
        link, (since_s, servable) = self._links[number], self._servable[number]
        servable += (at_s - since_s) * link.capacity_bps / self._network.packet_bits
        queue, cross = offered - dropped - delivered - forwarded, offered - steered
        return as_counters(
            (offered, dropped, servable, link.up, link.buffer, queue, cross, waited_s, int(highest), int(lowest))
        )

    def totals(self) -> Mapping[str, float]:
        self._advance()
        state = self._queues.state
        offered, dropped, _, entered, delivered, forwarded = state.counts[:, k.OFFERED :].sum(axis=0).tolist()
        queues = state.rings[state.counts[state.order, k.QUEUE]]
        return {
            "in": entered,
            "out": delivered,
            "dropped": dropped,
            "queued": int((queues[:, k.TAIL] - queues[:, k.HEAD]).sum()),
            "in_flight": forwarded - (offered - entered),
        }

    def resend_state(self) -> None:
        pass  # a batch stands by itself

    def receive(self, message: DataMessage) -> float:
        if not isinstance(message, Packets):
            raise LookupError("not a message of this link model")
        try:
            arrivals_s, hops = np.frombuffer(message.arrivals_s, "<f8"), np.frombuffer(message.hops, "<i4")
            rings = np.array(self._queues.rings_in)[hops]
            if len(hops) != len(arrivals_s) or min(hops.min(), rings.min()) < 0 or not np.isfinite(arrivals_s).all():
                raise ValueError
        except ValueError:
            raise LookupError("not packets for this process") from None
        shift_s, last_s = self._shifts.get(message.link, (0.0, 0.0))
        shift_s = max(shift_s - _SHIFT_RECOVERY * (arrivals_s[-1] + shift_s - last_s), self._at_s - arrivals_s[0], 0.0)
        arrivals_s = np.maximum(arrivals_s + shift_s, max(last_s, self._at_s))
        self._shifts[message.link] = shift_s, arrivals_s[-1]
        for ring in set(rings.tolist()):
            self._queues.put(ring, arrivals_s[rings == ring], hops[rings == ring])
        self._trigger.forecast_again()
        return float(shift_s)

    def _set_rate(self, source: int | None, rate_pps: float) -> None:
        if source is not None and rate_pps != (before_pps := self._rates_pps.get(source, 0.0)):
            self._advance()
            self._rates_pps[source] = rate_pps
            self._total_pps += rate_pps - before_pps
            k.set_rate(self._queues.state.timers, self._queues.rows[source], float(rate_pps), self._at_s)
            self._trigger.forecast_again()

    def _advance(self) -> None:
        now = self._loop.now
        while self._at_s < now:
            if (now - self._at_s) * self._total_pps < _SLICE_PACKETS:
                self._at_s = now
            else:
                self._at_s = min(now, self._at_s + max(self._slice_s, _SLICE_PACKETS / self._total_pps))
            self._queues.advance(self._at_s)

    def _send_batches(self, bus: Bus) -> None:
        exports = self._queues.exports
        if exports:
            self._advance()
        # Half of the shortest delay goes to gathering a batch, and half to carrying it.
        gather_s = min([self._links[link].delay_s / 2 for link in exports], default=self._batch_s / _BATCH_PERIODS)
        gather_s, rings = max(gather_s, self._batch_s), self._queues.state.rings.tolist()
        # Later departures are known too, but an event may yet change them.
        self._sent_until_s = self._loop.now + gather_s + 2 * self._batch_s
        for link, ring in exports.items():
            if rings[ring][k.HEAD] < rings[ring][k.TAIL]:
                arrivals_s, hops = self._queues.take(ring, self._sent_until_s + self._links[link].delay_s)
                for start in range(0, len(hops), _BATCH_PACKETS):
                    part = slice(start, start + _BATCH_PACKETS)
                    batch = Packets(link, arrivals_s[part].astype("<f8").tobytes(), hops[part].astype("<i4").tobytes())
                    bus.send_data(batch, [self._links[link].target])
        self._loop.at(self._loop.now + gather_s, self._send_batches, bus)
