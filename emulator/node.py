"""What an agent is given: a handle on its own node, and no view of any other."""

import asyncio
from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from random import Random
from typing import Any

from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.clock.loop import Clock, EmulatedLoop
from netloop.emulator.control.inbox import Delivery, Inbox, born_s
from netloop.emulator.control.plane import ControlPlane
from netloop.emulator.flow import Flow, RoutedFlow, TrafficSource
from netloop.emulator.instruments import Instruments
from netloop.emulator.port import Port
from netloop.emulator.records import BUILT_IN, Recorder
from netloop.emulator.rng import random_generator
from netloop.topologies.network import Network
from netloop.topologies.network_state import ProtocolOptionsInForce


@dataclass(frozen=True)
class NodeContext:
    """The parts of the emulator that all agents of one node share. They outlast a crash of the agents."""

    loop: EmulatedLoop
    control: ControlPlane
    recorder: Recorder
    seed: int
    network: Network
    links: Mapping[str, Port]  # by neighbour
    flows: Mapping[str, Flow]  # by demand
    sources: Sequence[TrafficSource]  # the emulator's side of `flows`, which agents are not given
    routed_flows: Mapping[str, RoutedFlow]  # by demand, for those that one protocol limits and another splits

    def within(self, scope: "Scope") -> "NodeContext":
        """Returns the context as the agents of one of several protocols see it."""
        flows = {
            name: self.routed_flows[name] if name in scope.routed else flow
            for name, flow in self.flows.items()
            if name in scope.network.paths
        }
        return replace(self, network=scope.network, flows=flows)


class Node:
    """An agent's handle on its node. The agent gets a new one each time that it starts.

    asyncio's tasks, queues, sleeps and timeouts all work in an agent, and follow that agent's clock. Threads and
    sockets do not work.

    Attributes:
        name: The node's name.
        address: This agent's address.
        network: The `Network`, which every node may know. Events and `Flow.add_path` do not change it.
        inbox: The `Inbox`, with the messages that other agents have sent to this one.
        links: The node's output links, each a `Port`, by the name of the neighbour at the far end.
        random: This agent's own `random.Random`, seeded from the run's seed.
        instruments: Measurements for the run's records, which only built-in protocols use.
    """

    def __init__(
        self, agent: "Agent", number: int, context: NodeContext, clock: Clock, inbox: Inbox, restarts: int
    ) -> None:
        address = run_address(agent)
        # A restarted agent does not repeat its random numbers.
        identity = (*address, str(restarts)) if restarts else address
        self.name = address.node
        self.address = agent.address
        self.network = context.network
        self.inbox = inbox
        self.links = context.links
        self.random: Random = random_generator(context.seed, "agent", *identity)
        self._reads = context.control.stats.reads_of(number)
        self.instruments = Instruments(clock, self._reads)
        self._flows = context.flows
        self._number = number
        self._loop = context.loop
        self._control = context.control
        self._recorder = context.recorder
        self._clock = clock
        self._fault_random = random_generator(context.seed, "faults", *identity)  # for its messages' loss and jitter

    @cached_property
    def flows(self) -> Mapping[str, Flow]:
        """The `Flow` of each demand that starts at this node, by the demand's name."""
        self._reads.steers = bool(self._flows)  # the age of information is that of the agents which can act on it
        return self._flows

    @property
    def now(self) -> float:
        """Seconds since the run began, by this agent's clock, which may drift."""
        return self._loop.now * self._clock.rate + self._clock.lead_s  # Clock.reading, without the cost of the call

    def send(self, message: Message, *to: Address) -> None:
        """Sends a message to the agents at these addresses, and returns at once.

        Each copy takes the delay of its route, and what `[asynchrony]` adds. It may be lost, and may overtake an
        earlier one.

        Raises:
            LookupError: No agent has one of the addresses.
            TypeError: The message is not a `Message`, or its fields do not fit their annotations.
            ValueError: The message is larger than 1 MB, or in real time far too much is sent at one instant.
        """
        self._control.send(self._number, message, to, self._fault_random, self._loop.now)

    def send_to_neighbours(self, message: Message, *to: Address) -> None:
        """Sends a message to agents on neighbouring nodes, over the link to each and by no other route.

        So a copy is lost while its link is down, where `send` would find a way round. Otherwise it is like `send`.

        Raises:
            LookupError: No agent has one of the addresses, or no link joins its node to this one.
        """
        self._control.send(self._number, message, to, self._fault_random, self._loop.now, link_local=True)

    def forward(self, received: Delivery, message: Message, *to: Address) -> None:
        """Sends a message that passes on the information in `received`, which came from the inbox.

        It travels like any other message. The only difference is in the run's records, where its age counts from the
        time at which the original information was fresh.
        """
        self._control.send(self._number, message, to, self._fault_random, born_s(received))

    def relay(self, message: Message, *to: Address) -> None:
        """Forwards a message for the delivery that this agent read last, or sends it if there is none.

        Prefer `forward`, which stays right when an agent reads several messages before it sends.
        """
        if self.inbox.last_read is None:
            self.send(message, *to)
        else:
            self.forward(self.inbox.last_read, message, *to)

    def record(self, metric: str, value: float, subject: str | None = None) -> None:
        """Adds a value to one of the run's time series, at the present true time.

        Args:
            metric: What is measured, such as "rate_pps".
            value: The number to record.
            subject: What it is measured of, such as a demand's name. The default is this node's name.

        Raises:
            ValueError: The emulator records a metric of that name itself.
        """
        if metric in BUILT_IN:
            raise ValueError(f"every run measures {metric} by itself. Pick another name, such as my_{metric}")
        self._recorder.extend(str(metric), (str(subject or self.name),), [self._loop.now, value])

    def sleep_until(self, time_s: float) -> asyncio.Future[None]:
        """Returns a future to await, which is done when this agent's clock reads `time_s`, or at once if it is past.

        Unlike a chain of sleeps, this keeps to a schedule.
        """
        return self._loop.future_at(self._clock.true_time(time_s))


@dataclass(frozen=True)
class Agent:
    """A coroutine function, and the address at which it runs.

    Attributes:
        address: The agent's node, and its role there.
        run: The coroutine function. It is called with a `Node` at the start of the run, and again at each restart.
        holds: The name of a demand at this node, which then sends nothing until the agent calls its `Flow.limit`.
    """

    address: Address
    run: Callable[[Node], Coroutine[Any, Any, None]]
    holds: str | None = None


@dataclass(frozen=True, eq=False)
class Scope:
    """What one of several protocols in a run is given. Its agents can address only each other.

    Attributes:
        name: The protocol's name in the run, which no other protocol there has.
        network: The network, with only that protocol's demands.
        routed: Those of its demands that it limits while another protocol splits them.
    """

    name: str
    network: Network
    routed: frozenset[str]


@dataclass(frozen=True, kw_only=True)
class ScopedAgent(Agent):
    """An agent of one of several protocols in a run."""

    scope: Scope


class AdjustableAgents(list[Agent]):
    """All agents of a run, whose protocols' options `protocol` events can change. One world at most may run them."""

    def set_options(
        self, options: ProtocolOptionsInForce, record_read: Callable[[str, bool], None], *, has_started: bool
    ) -> list[int]:
        """Puts the options in force. Returns the numbers of the agents that it has replaced, which must start afresh.

        For each option that it changes under running agents, it calls `record_read` with the key and False, and later
        with True when an agent first reads the option.
        """
        raise NotImplementedError


def run_address(agent: Agent) -> Address:
    """Returns an address that no other agent of the run has, whatever its protocol. Records name the agent by it."""
    if isinstance(agent, ScopedAgent):
        return Address(agent.address.node, f"{agent.scope.name} {agent.address.role}")
    return agent.address
