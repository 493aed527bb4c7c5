"""The part of the emulated network that one process holds: its nodes, their agents and links, and the events."""

import math
from collections.abc import Collection, Sequence
from typing import Self

from netloop.emulator import accounting
from netloop.emulator.bursty_demands import start_bursts
from netloop.emulator.bus.interface import Bus, Received
from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.closed_loop_source import ClosedLoopSource
from netloop.emulator.control.directory import Directory
from netloop.emulator.control.plane import ControlPlane
from netloop.emulator.feedback.channel import FeedbackChannel
from netloop.emulator.feedback.interface import HopReport
from netloop.emulator.flow import Flow, RoutedFlow, TrafficSource
from netloop.emulator.host_source import HostSource
from netloop.emulator.links.cross_traffic import CrossTraffic
from netloop.emulator.links.flow.model import FlowLinks
from netloop.emulator.links.interface import LinkModel, queue_model
from netloop.emulator.links.marking import Marking
from netloop.emulator.node import AdjustableAgents, Agent, NodeContext, ScopedAgent, run_address
from netloop.emulator.port import LoadSlot, Port
from netloop.emulator.records import Recorder
from netloop.emulator.sampler import grouped_samplers
from netloop.emulator.supervisor import AgentSupervisor
from netloop.emulator.traced_capacities import TracedCapacities
from netloop.topologies.events import CrossEvent, Event
from netloop.topologies.kernel_choice import event_needs_event_kernel
from netloop.topologies.network import Path
from netloop.topologies.network_state import ChangeSet, NetworkState, Transition, all_events, timeline
from netloop.topologies.scenario import Scenario
from netloop.topologies.traffic_tables import Demand

_SAMPLES_PER_MESSAGE_STATS = 25  # message statistics are recorded with every 25th sample


class World:
    """Emulates `nodes`, which are some or all of the scenario's. It reaches the others over `bus`.

    `agents` are all agents of the run, in the same order in every process. Call `start`, and then run `loop`, which
    raises RunError if an agent fails. Use it as a context manager, or call `close`.

    Attributes:
        loop: The event loop on which everything in this world runs.
        control: The control plane, which carries the agents' messages.
        links: The data plane, which carries the traffic.
        recorder: The rows that have been recorded, until the caller takes them.
    """

    def __init__(self, scenario: Scenario, agents: Sequence[Agent], nodes: Collection[str], bus: Bus | None) -> None:
        self._scenario = scenario
        self._agents = agents
        self._network_state = NetworkState(scenario)
        self.loop = EmulatedLoop()
        self.recorder = Recorder()
        self.links = _link_model(scenario, nodes, self.loop, bus, self.recorder)
        self.control = ControlPlane(
            scenario, nodes, self.loop, self._network_state, _directory(agents), self.links, bus, self.recorder
        )
        self._marking = Marking(self.loop, queue_model(self.links) if scenario.traffic.model == "packet" else None)
        self._feedback = FeedbackChannel(
            scenario, nodes, self.loop, self.links, self._marking, self._network_state, bus
        )
        self._cross_traffic = CrossTraffic(scenario, nodes, self.loop, self.links)
        self._load_slots = {
            number: LoadSlot(scenario.network.packet_bits)
            for number, link in enumerate(scenario.network.links)
            if link.source in nodes
        }
        self._traced_capacities = TracedCapacities(
            scenario, nodes, self.loop, self.links, self._network_state, self._load_slots
        )
        contexts = self._node_contexts(nodes, _routed_demands(agents))
        self._sources = {source.name: source for context in contexts.values() for source in context.sources}
        self.links.hooks.path_added.append(self._tell_source_of_path)
        self._supervisor = AgentSupervisor(agents, contexts, self.loop, self.control, self._network_state)
        self._samplers = grouped_samplers(contexts, self.recorder)
        self._totals_subject = (next(iter(contexts)),)  # a process's packet totals are recorded under its first node
        self._sampled_s = 0.0  # the time of the last sample
        self._started = False
        self._agents_started = False  # they start when the loop first runs after `start`
        self._initial_events: list[Event] = []  # those added before the start
        self._scheduled: dict[float, list[Transition]] = {}  # those that are still to come, by time
        for event in all_events(scenario):
            self.add_event(event)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the agents and closes the loop."""
        self._supervisor.cancel_all()
        self.loop.run_until(-1.0)  # lets the cancelled tasks unwind, and runs no timer
        self.loop.close()

    def add_event(self, event: Event) -> None:
        """Schedules an event, before or after the start. Every process must get the same ones in the same order."""
        if self._scenario.traffic.model == "packet" and event_needs_event_kernel(event):
            queue_model(self.links).use_event_kernel()
        if isinstance(event, CrossEvent):
            self._cross_traffic.prepare(event)
        if self._started:
            for at_s, transitions in timeline([event]):
                self._schedule_transitions(at_s, transitions)
        else:
            self._initial_events.append(event)

    def start(self, start_s: float = 0.0) -> Self:
        """Schedules the agents, the events and the samples, and returns this world. Nothing runs until the loop does.

        A process that was restarted gives a later `start_s`. It joins with the network state of that time, and with
        empty queues.
        """
        self._started = True
        self._sampled_s = start_s
        self.loop.skip_to(start_s)
        moments = list(timeline(self._initial_events))
        past = [(at_s, transitions) for at_s, transitions in moments if at_s <= start_s]
        self.loop.first_at(start_s, self._begin, start_s, past)
        for at_s, transitions in moments:
            if at_s > start_s:
                self._schedule_transitions(at_s, transitions)
        self._schedule_sample(math.floor(start_s / self._scenario.sample_s) + 1)
        self.loop.at(self._scenario.duration_s, self._sample)
        return self

    def receive(self, received: Received, arrived_s: float) -> list[float]:
        """Hands messages from the bus to their planes. Returns how late each one was, in emulated seconds."""
        if not self._agents_started:
            # Another process can send its first messages before this one has woken up and opened its inboxes.
            self.loop.at(self.loop.now, self.receive, received, arrived_s)
            return []
        lateness_s = []
        for envelope in received.control:
            lateness_s += self.control.receive(envelope, arrived_s)
        for message in received.data:
            if isinstance(message, HopReport):
                lateness_s.append(self._feedback.receive(message, arrived_s))
            else:
                lateness_s.append(self.links.receive(message))
        return lateness_s

    def finish_trace(self, sent_before_s: float) -> None:
        """Runs on in virtual time until the trace has every message that was sent before this time, or the run ends.

        An in-band message is traced only once it has been lost, or has left its last queue.
        """
        end_s = self._scenario.duration_s
        while self.control.in_band.holds_any(sent_before_s) and self.loop.next_due() <= end_s:
            self.loop.run_until(self.loop.next_due())

    def write_pending(self, recorder: Recorder) -> None:
        """Adds to a recorder what the world records only now and then, or has yet to record.

        Those are the message statistics, the trace of in-band messages on their way, and the histograms of delay. The
        world keeps them too, so give its own recorder only when the run has ended.
        """
        self.control.stats.write_to(recorder, self.loop.now)
        self.control.in_band.write_pending(recorder)
        self.links.write_pending(recorder)

    def _node_contexts(self, nodes: Collection[str], routed: Collection[str]) -> dict[str, NodeContext]:
        """Returns the context of each of these nodes, in the network's order, with its ports and flows."""
        scenario = self._scenario
        names = [name for name in scenario.network.nodes if name in nodes]
        ports: dict[str, dict[str, Port]] = {name: {} for name in names}
        for number, link in enumerate(scenario.network.links):
            if link.source in ports:
                port = Port(number, self.links, self._network_state, self.loop, self._load_slots[number], self._marking)
                ports[link.source][link.target] = port
        sources: dict[str, list[TrafficSource]] = {name: [] for name in names}
        for demand_name, demand in scenario.named_demands.items():
            if demand.source in sources:
                kind = _source_class(demand)
                sources[demand.source].append(kind(demand_name, scenario, self.loop, self.links, self._feedback))
        return {
            name: NodeContext(
                loop=self.loop,
                control=self.control,
                recorder=self.recorder,
                seed=scenario.seed,
                network=scenario.network,
                links=ports[name],
                flows={source.name: Flow(source, scenario) for source in sources[name]},
                sources=sources[name],
                routed_flows={
                    source.name: RoutedFlow(source, scenario) for source in sources[name] if source.name in routed
                },
            )
            for name in names
        }

    def _tell_source_of_path(self, demand: str, path: Path) -> None:
        if demand in self._sources:
            self._sources[demand].follow_added_path(path)

    def _begin(self, start_s: float, past: Sequence[tuple[float, Sequence[Transition]]]) -> None:
        """Applies the events up to the start, and then starts the demands, the samplers and the agents."""
        start_bursts(self._scenario, self._sources.values(), self.loop)
        for at_s, transitions in past:
            self._update_data_plane(at_s, self._network_state.apply(transitions))
        self._update_data_plane(
            start_s, ChangeSet(links=list(self._scenario.capacity_traces), demands=list(self._sources))
        )
        self.control.reroute()
        for sampler in self._samplers:
            sampler.reset()
        self._feedback.start()
        if self._network_state.protocol_options:
            self._set_protocol_options()
        self._supervisor.start()
        self._agents_started = True

    def _schedule_transitions(self, at_s: float, transitions: Sequence[Transition]) -> None:
        """Adds transitions to those of their moment, which are applied together and ahead of the agents' timers.

        So a live event acts just as it would if it had been in the scenario from the start.
        """
        if at_s not in self._scheduled:
            self._scheduled[at_s] = []
            self.loop.first_at(at_s, self._apply_transitions, at_s)
        self._scheduled[at_s] += transitions

    def _apply_transitions(self, at_s: float) -> None:
        """Applies the beginnings and ends of events that fall at one moment, to both planes and to the agents."""
        transitions = sorted(self._scheduled.pop(at_s), key=lambda transition: transition.begins)  # endings first
        self._sample()  # so that no sample straddles an event
        self.links.end_stretch()
        changed = self._network_state.apply(transitions)
        self._update_data_plane(at_s, changed)
        if changed.links or changed.nodes or changed.partitions:
            self.control.reroute()
        if changed.asynchrony:
            self._supervisor.set_drift()
        if changed.protocols:
            self._set_protocol_options()
        for node, restart in changed.nodes.items():
            self._supervisor.update_node(node, restart=restart)

    def _set_protocol_options(self) -> None:
        agents = self._agents
        if isinstance(agents, AdjustableAgents):
            options = self._network_state.protocol_options
            replaced = agents.set_options(options, self._record_option_read, has_started=self._agents_started)
            self._supervisor.replace_agents({number: agents[number] for number in replaced})

    def _record_option_read(self, key: str, is_read: bool) -> None:
        self.recorder.add(accounting.OPTION_READ, (key,), self.loop.now, (is_read,))

    def _update_data_plane(self, at_s: float, changed: ChangeSet) -> None:
        """Gives the links, the cross traffic and the demands that have changed their values from the network state."""
        network_state = self._network_state
        for number in changed.links:
            if not self._traced_capacities.restart(number):
                self.links.set_link(number, network_state.links[number])
                if number in self._load_slots:
                    self._load_slots[number].link_changed()
        for name in changed.cross:
            self._cross_traffic.set(name, network_state.cross.get(name), at_s)
        for name in changed.demands:
            if name in self._sources:
                self._sources[name].set_demand(network_state.demands_bps[name])

    def _schedule_sample(self, index: int) -> None:
        self.loop.at(round(index * self._scenario.sample_s, 12), self._periodic_sample, index)

    def _periodic_sample(self, index: int) -> None:
        self._sample()
        if index % _SAMPLES_PER_MESSAGE_STATS == 0:
            self.control.stats.record(self.loop.now)
        self._schedule_sample(index + 1)

    def _sample(self) -> None:
        """Records the links, the demands and the accounting, unless that has been done at this moment."""
        now = self.loop.now
        span_s = now - self._sampled_s
        if span_s > 1e-9:
            self._sampled_s = now
            for sampler in self._samplers:
                sampler.record(now, span_s)
            for place, packets in self.links.totals().items():
                self.recorder.add(f"packets_{place}", self._totals_subject, now, (packets,))
            self._account(now, span_s)

    def _account(self, now: float, span_s: float) -> None:
        self.links.account(span_s)
        moved_pps = 0.0
        for source in self._sources.values():
            moved_pps += source.moved_pps
            source.moved_pps = 0.0
        moved_bps = moved_pps * self._scenario.network.packet_bits
        self.recorder.add(accounting.MOVED, self._totals_subject, now, (moved_bps,))
        self.recorder.add(accounting.CONTROL, self._totals_subject, now, (self.control.sent_bytes,))
        self.control.sent_bytes = 0
        self.recorder.add(accounting.MESSAGES, accounting.MESSAGE_COLUMNS, now, self.control.sample())


def _directory(agents: Sequence[Agent]) -> Directory:
    return Directory(
        addresses=[agent.address for agent in agents],
        run_addresses=list(map(run_address, agents)),
        protocols=[agent.scope.name if isinstance(agent, ScopedAgent) else "" for agent in agents],
    )


def _source_class(demand: Demand) -> type[TrafficSource]:
    if demand.hosts:
        return HostSource
    return ClosedLoopSource if demand.is_tcp else TrafficSource


def _routed_demands(agents: Sequence[Agent]) -> set[str]:
    scopes = {agent.scope for agent in agents if isinstance(agent, ScopedAgent)}
    return {demand for scope in scopes for demand in scope.routed}


def _link_model(
    scenario: Scenario, nodes: Collection[str], loop: EmulatedLoop, bus: Bus | None, recorder: Recorder
) -> LinkModel:
    if scenario.traffic.model == "flow":
        return FlowLinks(scenario, nodes, loop, bus, recorder)
    from netloop.emulator.links.packet.model import PacketLinks  # numba is heavy, so only packet runs import it

    return PacketLinks(scenario, nodes, loop, bus, recorder)
