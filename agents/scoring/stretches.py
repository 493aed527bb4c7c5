"""A scenario's stretches as arrays. A stretch is the time from one event to the next, in which nothing changes."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from netloop.agents.scoring.path_matrix import Indices, Mask, PathMatrix
from netloop.emulator.accounting import cross_subject
from netloop.emulator.records import Floats
from netloop.topologies.capacity_trace import CapacityTrace
from netloop.topologies.events import CrossEvent
from netloop.topologies.network import Link, Network, Path
from netloop.topologies.network_state import NetworkState, stretches
from netloop.topologies.scenario import Scenario


@dataclass(frozen=True)
class LinkArrays:
    """The values of all links, with one entry in each array for each link.

    `loss` is the chance of random loss. A link that loses every packet counts as failed, and then has no `loss`.
    `has_discipline` says whether some link's queue is not FIFO.
    """

    capacity_pps: Floats
    buffer: Floats
    delay_s: Floats
    up: Mask
    loss: Floats
    has_discipline: bool = False

    @classmethod
    def of(cls, links: Sequence[Link], packet_bits: float) -> Self:
        """Returns the arrays of these links."""
        rows = [(link.capacity_bps / packet_bits, link.buffer, link.delay_s, link.up, link.loss) for link in links]
        capacity_pps, buffer, delay_s, up, loss = np.array(rows, float).T.copy()
        works = (up > 0) & (loss < 1)
        return cls(capacity_pps, buffer, delay_s, works, loss * works, any(link.queue != "fifo" for link in links))


@dataclass(frozen=True)
class CrossStream:
    """One stream of cross traffic, whose rate takes one or more states.

    Attributes:
        links: The links of its path.
        reach: For each of those, the share of the traffic that would get there if none were lost.
        rates_pps: The rate in each state, lowest first.
        shares: The share of the time in each state.
        memory_s: About how long a random rate takes to forget its state. It is 0 for a steady rate and for a trace.
    """

    links: Indices
    reach: Floats
    rates_pps: Floats
    shares: Floats
    memory_s: float

    @classmethod
    def of(cls, event: CrossEvent, network: Network, start_s: float, end_s: float) -> Self:
        """Returns the stream that an event gives between these two times."""
        memory_s = 0.0
        if event.trace:
            rates_bps, weights = event.trace.between(start_s - event.at_s, end_s - event.at_s)
        else:
            chain = event.chain
            rates_bps, weights = np.array(chain.rates_bps), np.array(chain.shares)
            if len(weights) > 1:
                # A state is left at this rate. For two states, the sum of the rates is the exact inverse of the memory.
                leaving = (1 - np.diagonal(np.array(chain.transitions))) / np.array(chain.holds_s)
                memory_s = 1 / (2 * float(leaving.mean())) if leaving.any() else np.inf
        states_bps, state_numbers = np.unique(rates_bps[weights > 0], return_inverse=True)
        shares = np.bincount(state_numbers, weights[weights > 0]) / weights.sum()
        links = np.array(network.links_of(event.nodes), np.intp)
        return cls(
            links,
            np.power(event.onward, np.arange(len(links)), dtype=float),
            states_bps / network.packet_bits,
            shares,
            memory_s,
        )

    @classmethod
    def steady(cls, links: Indices, rate_pps: float) -> Self:
        """Returns a stream that puts this rate on each of the links."""
        return cls(links, np.ones(len(links)), np.array([rate_pps]), np.ones(1), 0.0)

    @property
    def mean_pps(self) -> float:
        """The mean rate at its source."""
        return float(self.rates_pps @ self.shares)


@dataclass(frozen=True)
class TcpStream:
    """One stream of TCP cross traffic. It takes what it can get, so its rate is known only after a run.

    Attributes:
        subject: The subject of its series.
        transport: Its congestion control.
        nodes: Its path.
        links: The links of that path.
        connections: How many connections it has.
        cap_pps: The most that they send together, which may be infinite.
    """

    subject: str
    transport: str
    nodes: Path
    links: Indices
    connections: int
    cap_pps: float

    @classmethod
    def of(cls, event: CrossEvent, network: Network) -> Self:
        """Returns the stream that an event starts."""
        links = np.array(network.links_of(event.nodes), np.intp)
        cap_pps = math.inf if event.rate_bps is None else event.rate_bps / network.packet_bits
        subject = cross_subject(event.identity)
        return cls(subject, event.transport_name, event.nodes, links, event.connections or 1, cap_pps)


@dataclass(frozen=True)
class Stretch:
    """The links and the traffic from one event to the next. `demands_pps` is in the order of the scenario's demands.

    `varying` has the trace of each link whose capacity changes within the stretch. `links` has the mean of those.
    `traced` has the numbers of all links that follow a trace, even one that holds still in the stretch.

    `cross` and `cross_pps` leave out `tcp_cross`. `uncapped` has the numbers of the TCP demands that have no rate, for
    which `demands_pps` is only what their paths could carry. `has_tcp` says whether any traffic at all is TCP.

    A demand of real hosts has a rate of 0, whatever its cap, because only a run can tell what they send.
    """

    start_s: float
    end_s: float
    links: LinkArrays
    demands_pps: Floats
    cross: tuple[CrossStream, ...]
    varying: Mapping[int, CapacityTrace] = field(default_factory=dict)
    tcp_cross: tuple[TcpStream, ...] = ()
    uncapped: tuple[int, ...] = ()
    has_tcp: bool = False
    traced: tuple[int, ...] = ()

    @property
    def has_stated_rates(self) -> bool:
        """Whether the scenario says how much traffic there is. It does not if some TCP takes what it can get."""
        return not (self.uncapped or self.tcp_cross)

    @property
    def cross_pps(self) -> Floats:
        """Each link's mean cross traffic, if none of it is lost on the way."""
        cross_pps = np.zeros(len(self.links.up))
        for stream in self.cross:
            cross_pps[stream.links] += stream.mean_pps * stream.reach
        return cross_pps

    @cached_property
    def key(self) -> str:
        """A name that stretches share if they have the same capacities, buffers, failures, losses and traffic."""
        arrays = [self.links.capacity_pps, self.links.buffer, self.links.up, self.demands_pps]
        if self.links.loss.any():  # stored answers for links without loss keep their names
            arrays.append(self.links.loss)
        for stream in self.cross:
            arrays += [stream.links, stream.reach, stream.rates_pps, stream.shares]
        for tcp in self.tcp_cross:
            arrays += [tcp.links, np.array([tcp.connections, tcp.cap_pps])]
        if self.uncapped:
            arrays.append(np.array(self.uncapped))
        return hashlib.sha256(b"|".join(array.tobytes() for array in arrays)).hexdigest()[:16]

    def with_host_traffic(self, host_pps: Floats) -> Self:
        """Returns the stretch with real hosts sending at these rates, which are 0 for all other demands."""
        return replace(self, demands_pps=self.demands_pps + host_pps)

    def live_paths(self, matrix: PathMatrix) -> Mask:
        """Returns which paths cross no failed link."""
        if self.links.up.all():
            return np.ones(matrix.path_count, bool)
        return np.asarray(matrix.along_paths((~self.links.up).astype(float)) == 0)

    def cut_off(self, matrix: PathMatrix, paths: Mask) -> Mask:
        """Returns which demands have something to send, and no live path among `paths`."""
        live_counts = matrix.sum_by_demand((self.live_paths(matrix) & paths).astype(float))
        return np.asarray((live_counts == 0) & (self.demands_pps > 0))


def stretches_of(scenario: Scenario) -> list[Stretch]:
    """Returns the stretches of a whole run, in order. Neighbours whose links are the same share those arrays."""
    network = scenario.network
    links = list(network.links)
    arrays = LinkArrays.of(links, network.packet_bits)
    is_modelled = np.array([not demand.hosts for demand in scenario.demands], bool)
    found = []
    for start_s, end_s, state in stretches(scenario, scenario.duration_s):
        if state.links != links:
            links = list(state.links)
            arrays = LinkArrays.of(links, network.packet_bits)
        demands_pps = np.array(list(state.demands_bps.values()), float) * is_modelled / network.packet_bits
        events = state.cross.values()
        cross = tuple(CrossStream.of(event, network, start_s, end_s) for event in events if not event.is_tcp)
        tcp_cross = tuple(TcpStream.of(event, network) for event in events if event.is_tcp and event.rate_bps != 0)
        has_tcp = bool(tcp_cross) or any(state.demands_bps[name] for name in scenario.tcp_demands)
        varying = {
            number: trace
            for number, trace in state.capacity_traces.items()
            if arrays.up[number] and trace.change_count(start_s, end_s)
        }
        uncapped = _uncapped(scenario, state)
        traced = tuple(state.capacity_traces)
        found.append(Stretch(start_s, end_s, arrays, demands_pps, cross, varying, tcp_cross, uncapped, has_tcp, traced))
    return found


def _uncapped(scenario: Scenario, state: NetworkState) -> tuple[int, ...]:
    """Returns the numbers of the TCP demands to which neither the scenario nor an event in force gives a rate."""
    if not scenario.tcp_demands:
        return ()
    return tuple(
        number
        for number, (name, demand) in enumerate(scenario.named_demands.items())
        if demand.is_tcp and demand.is_uncapped and state.demands_bps[name] == scenario.demands_bps[name]
    )
