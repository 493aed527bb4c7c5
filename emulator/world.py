"""The nodes that one process holds: their agents, their links and the events that touch them."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Self

from netloop.emulator.bus.interface import Bus, Received
from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.control.plane import ControlPlane
from netloop.emulator.flow import Flow
from netloop.emulator.links.cross_traffic import CrossTraffic
from netloop.emulator.links.flow.model import FlowLinks
from netloop.emulator.links.interface import LinkModel
from netloop.emulator.node import Agent, NodeContext
from netloop.emulator.port import Port
from netloop.emulator.records import Recorder
from netloop.emulator.sampler import grouped_samplers
from netloop.emulator.supervisor import AgentSupervisor
from netloop.topologies.events import CrossEvent, Event
from netloop.topologies.network_state import ChangeSet, NetworkState, Transition, timeline
from netloop.topologies.scenario import Scenario

_SAMPLES_A_COUNT = 25


def link_model(scenario: Scenario) -> Callable[[Scenario, Collection[str], EmulatedLoop, Bus | None], LinkModel]:
    if scenario.traffic.model == "flow":
        return FlowLinks
    from netloop.emulator.links.packet.model import PacketLinks  # numba is heavy, so only for runs that need it

    return PacketLinks


class World:
    """`start` it, and run its loop, which raises RunError if an agent fails. Leaving its context ends the agents."""

    def __init__(self, scenario: Scenario, agents: Sequence[Agent], nodes: Collection[str], bus: Bus | None) -> None:
        self._scenario = scenario
        self._network_state = NetworkState(scenario)
        self.loop = EmulatedLoop()
        self.recorder = Recorder()
        addresses = [agent.address for agent in agents]
        self.control = ControlPlane(scenario, self.loop, self._network_state, addresses, bus, self.recorder)
        self.links = link_model(scenario)(scenario, nodes, self.loop, bus)
        self._cross = CrossTraffic(scenario, nodes, self.loop, self.links)
        sites = self._sites(nodes)
        self._supervisor = AgentSupervisor(agents, sites, self.loop, self.control, self._network_state)
        self._flows = {name: flow for site in sites.values() for name, flow in site.flows.items()}
        self._ports = {port.number: port for site in sites.values() for port in site.links.values()}
        self._samplers = grouped_samplers(sites, self.recorder)
        self._subject = (next(iter(sites)),)  # a process's totals go under its first node
        self._sampled_s = 0.0
        self._before_start: list[Event] | None = []
        for event in scenario.events:
            self.add_event(event)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the agents and closes the loop."""
        self._supervisor.end()
        self.loop.run_until(-1.0)
        self.loop.close()

    def add_event(self, event: Event) -> None:
        """Every process of a run must be given the same events in the same order."""
        if isinstance(event, CrossEvent):
            self._cross.prepare(event)
        if self._before_start is None:
            for at_s, transitions in timeline([event]):
                # It goes ahead of the agents' timers, as it would if it had been in the scenario from the start.
                self.loop.first_at(at_s, self._apply_transitions, at_s, transitions)
        else:
            self._before_start.append(event)

    def start(self, start_s: float = 0.0) -> Self:
        """A process that was restarted joins late, with the conditions of that time and with empty queues."""
        loop, moments, self._before_start = self.loop, list(timeline(self._before_start or ())), None
        loop.now = self._sampled_s = start_s

        def begin() -> None:
            for at_s, transitions in moments:
                if at_s <= start_s:
                    self._set_traffic(at_s, self._network_state.apply(transitions))
            self._set_traffic(start_s, ChangeSet(demands=list(self._flows)))
            self.control.reroute()
            for sampler in self._samplers:
                sampler.reset()
            self._supervisor.start()

        loop.first_at(start_s, begin)
        for at_s, transitions in moments:
            if at_s > start_s:
                loop.first_at(at_s, self._apply_transitions, at_s, transitions)
        self._plan_tick(math.floor(start_s / self._scenario.sample_s) + 1)
        loop.at(self._scenario.duration_s, self._sample)
        return self

    def receive(self, received: Received, arrived_s: float) -> list[float]:
        """Hands messages from the bus to their planes. Returns how late each one was, in emulated seconds."""
        lateness_s = []
        for envelope in received.control:
            lateness_s += self.control.arrive(envelope, arrived_s)
        for message in received.data:
            lateness_s.append(self.links.receive(message))
        return lateness_s

    def record_message_stats(self) -> None:
        """Call it once more when the run has ended."""
        self.control.stats.record(self.loop.now)

    def _sites(self, nodes: Collection[str]) -> dict[str, NodeContext]:
        network = self._scenario.network
        ports: dict[str, dict[str, Port]] = {node: {} for node in network.nodes if node in nodes}
        flows: dict[str, dict[str, Flow]] = {node: {} for node in ports}
        for number, link in enumerate(network.links):
            if link.source in ports:
                ports[link.source][link.target] = Port(
                    number, self.links, self._network_state, self.loop, network.packet_bits
                )
        for name, demand in self._scenario.named_demands.items():
            if demand.source in flows:
                flows[demand.source][name] = Flow(name, self._scenario, self.loop, self.links)
        seed = self._scenario.seed
        return {
            node: NodeContext(self.loop, self.control, self.recorder, seed, ports[node], flows[node]) for node in ports
        }

    def _apply_transitions(self, at_s: float, transitions: Sequence[Transition]) -> None:
        self._sample()  # so that no sample straddles an event
        changed = self._network_state.apply(transitions)
        self._set_traffic(at_s, changed)
        if changed.links or changed.nodes or changed.partitions:
            self.control.reroute()
        if changed.asynchrony:
            self._supervisor.set_drift()
        for node, afresh in changed.nodes.items():
            self._supervisor.review(node, afresh=afresh)

    def _set_traffic(self, at_s: float, changed: ChangeSet) -> None:
        network_state = self._network_state
        for number in changed.links:
            self.links.set_link(number, network_state.links[number])
            if port := self._ports.get(number):
                port.link_changed()
        for name in changed.cross:
            self._cross.set(name, network_state.cross.get(name), at_s)
        for name in changed.demands:
            if name in self._flows:
                self._flows[name]._set_demand(network_state.demands_bps[name])

    def _plan_tick(self, count: int) -> None:
        self.loop.at(round(count * self._scenario.sample_s, 12), self._tick, count)

    def _tick(self, count: int) -> None:
        self._sample()
        if count % _SAMPLES_A_COUNT == 0:
            self.record_message_stats()
        self._plan_tick(count + 1)

    def _sample(self) -> None:
        if (span_s := self.loop.now - self._sampled_s) > 1e-9:
            self._sampled_s = self.loop.now
            for sampler in self._samplers:
                sampler.record(self.loop.now, span_s)
            for place, packets in self.links.totals().items():
                self.recorder.add(f"packets_{place}", self._subject, self.loop.now, (packets,))
