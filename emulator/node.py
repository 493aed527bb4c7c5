"""What an agent is given: its own node, and no view of any other."""

import asyncio
import math
from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass, replace
from random import Random
from typing import Any, cast

from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.clock.loop import Clock, EmulatedLoop
from netloop.emulator.control.inbox import Inbox
from netloop.emulator.control.message_stats import Reads
from netloop.emulator.control.plane import ControlPlane
from netloop.emulator.links.interface import NO_QUEUES, Condition, Counters, GapDistribution, LinkModel, QueueModel
from netloop.emulator.links.processor_sharing import SharedService
from netloop.emulator.records import BUILT_IN, Recorder
from netloop.emulator.rng import random_generator
from netloop.topologies.network import Path
from netloop.topologies.network_state import NetworkState
from netloop.topologies.scenario import Scenario


def _with_queues(model: LinkModel) -> QueueModel:
    if not hasattr(model, "until"):
        raise TypeError(NO_QUEUES)
    return cast(QueueModel, model)


class Port:
    """One of the node's output links."""

    def __init__(
        self, number: int, model: LinkModel, network_state: NetworkState, loop: EmulatedLoop, packet_bits: float
    ) -> None:
        self.number = number
        self._model, self._loop, self._packet_bits = model, loop, packet_bits
        self._links = network_state.links
        self._service: SharedService | None = None
        self._earlier_bits = 0.0  # carried by services that have ended

    @property
    def up(self) -> bool:
        """False while the link has failed."""
        return self._links[self.number].up

    def counters(self) -> Counters:
        """Its packets since the run began."""
        counters = self._model.counters(self.number)
        if self._service or self._earlier_bits:
            bits = self._earlier_bits + (self._service.carried_bits if self._service else 0.0)
            return counters._replace(offered=counters.offered + int(bits / self._packet_bits))
        return counters

    def until(self, condition: Condition) -> asyncio.Future[Counters]:
        """Await it, for the counters at the moment when the condition comes true. It must then stay true.

        `lambda now: now.dropped > before.dropped` is the next overflow, and `now.highest > 500` a threshold.
        """
        return _with_queues(self._model).until(self.number, condition)

    def reset_extremes(self) -> None:
        _with_queues(self._model).reset_extremes(self.number)

    def resize(self, buffer: int) -> None:
        """Packets that are already queued stay. A later `link` event sets the scenario's buffer again."""
        self._model.set_link(self.number, replace(self._links[self.number], buffer=max(int(buffer), 1)))

    def serve_calls(self) -> SharedService:
        """Calls take no notice of the link's other traffic."""
        self._end_calls()
        self._service = SharedService(self._loop, lambda: self._links[self.number])
        return self._service

    def _end_calls(self) -> None:
        self._earlier_bits += self._service.carried_bits if self._service else 0.0
        self._service = None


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

    def space(self, gaps: GapDistribution) -> None:
        """Draws the gaps between packets from this law."""
        _with_queues(self._model).set_gaps(self.name, gaps)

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


@dataclass(frozen=True)
class NodeContext:
    """What the agents of one node have in common."""

    loop: EmulatedLoop
    control: ControlPlane
    recorder: Recorder
    seed: int
    links: Mapping[str, Port]
    flows: Mapping[str, Flow]


class Node:
    """An agent's handle on its node.

    `links` are its output links by neighbour, and `flows` its demands by name. asyncio's tasks, queues, sleeps and
    timeouts all work, and follow this agent's clock.
    """

    def __init__(self, address: Address, number: int, site: NodeContext, clock: Clock, life: int = 0) -> None:
        again = [str(life)] * (life > 0)  # a restarted agent does not repeat its random numbers
        self.name = address.node
        self.address = address
        self.random: Random = random_generator(site.seed, "agent", *address, *again)
        self.inbox = Inbox(site.loop, clock, site.control.log.reads.setdefault(number, Reads()))
        self.links = site.links
        self.flows = site.flows
        self._number = number
        self._loop, self._control, self._recorder = site.loop, site.control, site.recorder
        self._clock = clock
        self._faults = random_generator(site.seed, "faults", *address, *again)

    @property
    def now(self) -> float:
        """Seconds since the run began, by this agent's clock."""
        return self._loop.now * self._clock.rate + self._clock.lead_s

    def send(self, message: Message, *to: Address) -> None:
        """The message may be lost, and may overtake an earlier one."""
        self._control.send(self._number, message, to, self._faults, self._loop.now)

    def relay(self, message: Message, *to: Address) -> None:
        """Sends a message that passes on what was read last. The run's record of its age counts from that."""
        read = self.inbox._just_read
        self._control.send(self._number, message, to, self._faults, read[-1].born_s if read else self._loop.now)

    def record_overlap(self, measurement: Message, from_s: float, until_s: float) -> None:
        """Records the share of a measurement that fell in this time, which it was meant for.

        It must have just been read. It is taken to be as long as that time, and to have ended when it was fresh.
        """
        for envelope in reversed(self.inbox._just_read):
            if envelope.message is measurement:
                reads, apart_s = self.inbox._reads, abs(self._clock.reading(envelope.born_s) - until_s)
                reads.overlaps += 1
                reads.overlap_sum += max(1 - apart_s / (until_s - from_s), 0)
                return

    def record(self, metric: str, value: float, subject: str | None = None) -> None:
        """Adds a point to a series of the run. The subject is this node unless given."""
        if metric in BUILT_IN:
            raise ValueError(f"every run measures {metric} by itself. Pick another name, such as my_{metric}")
        self._recorder.extend(str(metric), (str(subject or self.name),), [self._loop.now, value])

    def sleep_until(self, time_s: float) -> asyncio.Future[None]:
        """Await it. Unlike a chain of sleeps, this keeps to a schedule."""
        woken: asyncio.Future[None] = self._loop.create_future()
        self._loop.at(self._clock.true_time(time_s), _wake, woken)
        return woken


def _wake(woken: asyncio.Future[None]) -> None:
    if not woken.done():
        woken.set_result(None)


@dataclass(frozen=True)
class Agent:
    """A coroutine function, and the address at which it runs. It is called with its `Node` at each start."""

    address: Address
    run: Callable[[Node], Coroutine[Any, Any, None]]
    holds: str | None = None  # a demand that sends nothing until this agent gives it a limit
