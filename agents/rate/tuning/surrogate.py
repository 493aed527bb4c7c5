"""A fast stand-in for a run of a level protocol, to tune on.

It has the links, delays and traffic that hold after the last event. Of `[asynchrony]` it has only the delay.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from netloop.agents.rate.policy import LevelPolicy
from netloop.agents.rate.protocol import TunableProtocol
from netloop.agents.rate.scoring.exact_model import fair_stretches, scored_switches
from netloop.agents.rate.switches import return_delay_s
from netloop.agents.rate.tuning import surrogate_kernel as t
from netloop.emulator.links.packet import kernel as k
from netloop.emulator.links.packet.state import Queues, copied, enlarged
from netloop.emulator.records import Floats
from netloop.emulator.rng import numpy_generator
from netloop.topologies.errors import InputError
from netloop.topologies.network import Network
from netloop.topologies.network_state import stretches
from netloop.topologies.patterns import RateChain
from netloop.topologies.scenario import Scenario


@dataclass(frozen=True)
class Measured:
    """Each switch's means over the samples."""

    costs: Floats
    queue_variances: Floats

    @property
    def cost(self) -> float:
        return float(self.costs.mean())

    @property
    def variation(self) -> float:
        return math.sqrt(max(self.queue_variances.sum(), 0))


class Surrogate:
    def __init__(self, scenario: Scenario, protocol: TunableProtocol) -> None:
        *_, (start_s, end_s, network_state) = stretches(scenario, scenario.duration_s)
        network = replace(scenario.network, links=tuple(network_state.links))
        self._feedback_s, self._like_erica = protocol.feedback_s, protocol.shares_like_erica
        self.samples_a_feedback = round(protocol.feedback_s / protocol.period_s)
        self.switches = scored_switches(protocol, scenario.network, fair_stretches(scenario))
        others = [switch for switch in protocol.switches_of(scenario.network) if switch not in self.switches]
        self._other_policies = [protocol.policy(switch) for switch in others]
        active = [name for name, rate_bps in network_state.demands_bps.items() if rate_bps]
        if not active:
            raise InputError("no demand is sending at the end of the run, so there is nothing to tune for.", "demands")
        cross_pps = network_state.cross_pps(start_s, end_s)
        self.left_pps = [
            network.links[s.link].capacity_bps / network.packet_bits - cross_pps[s.link] for s in self.switches
        ]

        queues = Queues(network, range(len(network.links)), scenario.seed, scenario.traffic.service == "fixed")
        paced = scenario.traffic.arrivals == "paced"
        sources = [queues.open(name, network.paths[name][0], steered=True, paced=paced) for name in active]
        events = list(network_state.cross.values())
        crossing = [
            queues.open(e.identity, e.nodes, steered=False, paced=e.pattern == "constant", onward=e.onward)
            for e in events
        ]
        queues.wire()
        self._state = queues.state

        paths = [network.links_of(network.paths[name][0]) for name in active]
        switch_links = [switch.link for switch in (*self.switches, *others)]
        phases_s, steps = self._schedule(
            network, paths, switch_links, protocol.period_s, network_state.asynchrony.delay_s
        )
        chains = [RateChain.steady(e.mean_bps(start_s, end_s)) if e.trace else e.chain for e in events]
        limits_bps = [
            (scenario.named_demands[name].min_rate_bps or 0.0, network_state.demands_bps[name]) for name in active
        ]
        self._control = t.Control(
            phases_s=phases_s,
            steps=steps,
            switch_links=np.array(switch_links, np.int64),
            users=np.array([float(sum(link in path for path in paths)) for link in switch_links]),
            offered_pps=np.zeros(len(switch_links)),
            heard_pps=np.zeros((len(switch_links), len(paths))),
            sources=queues.rows[np.array(sources, np.int64)],
            limits_pps=np.array(limits_bps) / network.packet_bits,
            in_flight_pps=np.zeros((len(paths), 2 ** int(steps[:, 3].max() + 1).bit_length(), 2)),
            cross_sources=queues.rows[np.array(crossing, np.int64)],
            cross_states=np.zeros(len(chains), np.int64),
            cross_next_s=np.array([*(0.0 for _ in chains), np.inf]),
            cross_seeds=numpy_generator(scenario.seed, "twin").integers(2**63, size=len(chains), dtype=np.uint64),
            cross_tables=_tables(chains, network.packet_bits),
            place=np.zeros(2, np.int64),
        )

    @property
    def packet_hops(self) -> int:
        return int(self._state.counts[:, k.OFFERED].sum())

    def copy(self) -> Self:
        """It goes on from here with the same random numbers."""
        surrogate = copy.copy(self)
        surrogate._state = copied(self._state)
        surrogate._control = t.Control._make(array.copy() for array in self._control)
        return surrogate

    def run(self, policies: Sequence[LevelPolicy], wanted: Sequence[tuple[int, int]], feedbacks: int) -> Measured:
        """Takes a policy and a wanted range of the queue for each of `switches`. The others keep their own."""
        policies, wanted = [*policies, *self._other_policies], [*wanted, *[(0, 0)] * len(self._other_policies)]
        lengths = np.arange(max(max(policy.thresholds, default=0) for policy in policies) + 2)
        table_pps = np.array(
            [np.array(p.rates_pps)[np.searchsorted(p.thresholds, lengths, side="right")] for p in policies]
        )
        sums, end = np.zeros((len(policies), 3)), int(self._control.place[0]) + feedbacks
        arguments = self._control, self._feedback_s, self._like_erica, table_pps, np.array(wanted, np.int64), end, sums
        while (full := t.run(self._state, *arguments)) != k.NONE:
            self._state = enlarged(self._state, full)
        costs, queues, squares = sums[: len(self.switches)].T / (feedbacks * self.samples_a_feedback)
        return Measured(costs, squares - queues**2)

    def _schedule(
        self, network: Network, paths: Sequence[Sequence[int]], switches: Sequence[int], period_s: float, extra_s: float
    ) -> tuple[Floats, np.typing.NDArray[np.int64]]:
        """Steps at the same moment keep the order of the agents: samples, then messages by how far they have come."""
        timed = [(sample * period_s, -1, t.SAMPLE, 0, 0) for sample in range(self.samples_a_feedback)]
        for connection, path in enumerate(paths):
            own_node_s = extra_s if path[0] in switches else 0.0
            legs = [(t.SEND, k.NONE, 0.0), (t.PASS_FORWARD, path[0], own_node_s)]
            legs += [(t.PASS_FORWARD, link, network.links[before].delay_s + extra_s) for before, link in pairwise(path)]
            legs.append((t.PASS_FORWARD, k.NONE, network.links[path[-1]].delay_s + extra_s))
            legs += [(t.PASS_BACKWARD, link, return_delay_s(network, link) + extra_s) for link in reversed(path)]
            legs.append((t.OBEY, k.NONE, own_node_s))
            time_s = 0.0
            for context, (action, link, delay_s) in enumerate(legs):
                time_s += delay_s
                if link in switches or action in (t.SEND, t.OBEY):
                    timed.append((time_s, context, action, connection, switches.index(link) if link in switches else 0))
        steps = []
        for time_s, context, action, connection, switch in timed:
            age, phase = divmod(round(time_s / self._feedback_s, 9), 1)
            steps.append((round(phase, 9) * self._feedback_s, context, action, connection, switch, int(age)))
        steps.sort()
        return np.array([step[0] for step in steps]), np.array([step[2:] for step in steps], np.int64)


def _tables(chains: Sequence[RateChain], packet_bits: float) -> Floats:
    most = max((len(chain.rates_bps) for chain in chains), default=1)
    tables = np.full((len(chains), most, 2 + most), 2.0)
    for table, chain in zip(tables, chains, strict=True):
        count = len(chain.rates_bps)
        table[:count, 0] = np.array(chain.rates_bps) / packet_bits
        table[:count, 1] = np.array(chain.holds_s) * (-1 if chain.exponential else 1)
        table[:count, 2 : 1 + count] = np.cumsum(chain.transitions, axis=1)[:, :-1]
    return tables
