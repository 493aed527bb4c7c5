"""A fast simulation of a protocol whose switches follow a `LevelPolicy`, for the tuner to try policies on."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from netloop.agents.rate.load_meter import load_interval_s
from netloop.agents.rate.options import PolicyOptions
from netloop.agents.rate.policy import LevelPolicy
from netloop.agents.rate.scoring.bottlenecks import active_limits_pps, fair_stretches, scored_switches
from netloop.agents.rate.tuning import surrogate_kernel
from netloop.agents.rate.tuning.schedule import build_schedule
from netloop.agents.rate.tuning.surrogate_kernel import AGE, CROSS_RATE, FIRST_CHANCE, HOLD, SAMPLES, Control
from netloop.emulator.links.packet.fifo import kernel as k
from netloop.emulator.links.packet.fifo.pool import enlarged
from netloop.emulator.links.packet.fifo.state import Queues, copied
from netloop.emulator.records import Floats
from netloop.emulator.rng import numpy_generator
from netloop.topologies.errors import InputError
from netloop.topologies.events import CrossEvent
from netloop.topologies.network import Network
from netloop.topologies.network_state import last_stretch
from netloop.topologies.rate_chain import RateChain
from netloop.topologies.scenario import Scenario

Ints = np.typing.NDArray[np.int64]


@dataclass(frozen=True)
class SurrogateStatistics:
    """The statistics of one `Surrogate.run`. Each array but the last has a value for each tuned switch."""

    costs: Floats  # the mean distance of the queue from its wanted range
    weighted_costs: Floats  # the sum of those distances, with the weight 1/j for the surrogate's sample j
    queue_means: Floats
    queue_variances: Floats
    in_band: Floats  # the share of the samples in which the queue is within the switch's band
    idle: Floats  # the share in which it is empty
    offered_pps: Floats  # the mean rate at which packets reach the link
    rates_pps: Floats  # the mean rate of each connection that is sending

    @property
    def cost(self) -> float:
        """The mean of the switches' costs."""
        return float(self.costs.mean())

    @property
    def variation(self) -> float:
        """The paper's MV: the square root of the sum of the switches' queue variances."""
        return math.sqrt(max(self.queue_variances.sum(), 0))


class Surrogate:
    """Simulates the packets as the emulator does, with a compiled schedule in place of the agents.

    It has the links, delays and traffic that hold after the scenario's last event. Of `[asynchrony]`, it models only
    the delay. The constructor raises InputError if no demand is sending by then.

    Attributes:
        switches: The switches to tune, which are those that the last stretch is scored on.
        buffers: For each of them, its link's buffer.
        bottlenecks: For each of them, whether the max-min fair rates fill its link.
        available_pps: For each of them, the capacity that its mean cross traffic leaves.
    """

    def __init__(self, scenario: Scenario, options: PolicyOptions) -> None:
        start_s, end_s, network_state = last_stretch(scenario)
        network = replace(scenario.network, links=tuple(network_state.links))
        limits_pps = active_limits_pps(scenario, network_state)
        if not limits_pps:
            raise InputError("no demand is sending at the end of the run, so there is nothing to tune for.", "demands")

        self._options = options
        fair_stretch = fair_stretches(scenario)[-1]
        self.switches = scored_switches(options, scenario, [fair_stretch])
        self.buffers = [network.links[switch.link].buffer for switch in self.switches]
        self.bottlenecks = [switch.link in fair_stretch.full_links for switch in self.switches]
        cross_pps = network_state.cross_pps(start_s, end_s)
        self.available_pps = [
            network.links[switch.link].capacity_bps / network.packet_bits - cross_pps[switch.link]
            for switch in self.switches
        ]
        untuned = [switch for switch in options.switches_of(scenario.network) if switch not in self.switches]
        self._untuned_policies = [options.policy(switch) for switch in untuned]

        events = list(network_state.cross.values())
        self._state, sources, cross_sources = _open_streams(scenario, network, list(limits_pps), events)
        # A trace has no Markov chain, so it is replaced by its mean rate.
        chains = [RateChain.steady(event.mean_bps(start_s, end_s)) if event.trace else event.chain for event in events]
        paths = [network.path_links[demand][0] for demand in limits_pps]
        controlled = [*self.switches, *untuned]
        switch_links = [switch.link for switch in controlled]
        phases_s, steps = build_schedule(network, options, paths, switch_links, network_state.asynchrony.delay_s)
        rm_slots = 2 ** int(steps[:, AGE].max() + 1).bit_length()
        cross_random = numpy_generator(scenario.seed, "twin")  # another purpose string would change every seed's result
        self._control = Control(
            phases_s=phases_s,
            steps=steps,
            switch_links=np.array(switch_links, np.int64),
            bands=np.array([(each.target - each.band, each.target + each.band) for each in controlled], np.int64),
            connection_counts=np.array([float(sum(link in path for path in paths)) for link in switch_links]),
            shares_max_min=np.array([options.shares_max_min(switch) for switch in controlled]),
            available_pps=np.zeros(len(switch_links)),
            load_meters=np.array(
                [(load_interval_s(each.capacity_pps, options.feedback_s), 0, 0, 0) for each in controlled]
            ),
            declared_pps=np.zeros((len(switch_links), len(paths), 5)),
            sources=sources,
            limits_pps=np.array(list(limits_pps.values())),
            bottlenecks=np.full(len(paths), float(k.NONE)),
            rm_fields=np.zeros((len(paths), rm_slots, 3)),
            cross_sources=cross_sources,
            cross_states=np.zeros(len(chains), np.int64),
            cross_next_s=np.append(np.zeros(len(chains)), np.inf),
            cross_seeds=cross_random.integers(2**63, size=len(chains), dtype=np.uint64),
            cross_tables=_cross_tables(chains, network.packet_bits),
            position=np.zeros(3, np.int64),
        )

    @property
    def packet_hops(self) -> int:
        """The number of packet arrivals simulated so far, summed over all links."""
        return int(self._state.counts[:, k.OFFERED].sum())

    def copy(self) -> Self:
        """Returns an independent surrogate that continues from the same state, with the same random numbers."""
        surrogate = copy.copy(self)
        surrogate._state = copied(self._state)
        surrogate._control = Control._make(array.copy() for array in self._control)
        return surrogate

    def run(
        self, policies: Sequence[LevelPolicy], wanted_ranges: Sequence[tuple[int, int]], samples: int
    ) -> SurrogateStatistics:
        """Continues the simulation for this many sampling periods, and returns the statistics of those periods.

        Give a policy and a wanted range of queue lengths for each of `switches`. The others keep the scenario's policy.
        """
        rate_table_pps = _rate_table_pps([*policies, *self._untuned_policies])
        ranges = np.array([*wanted_ranges, *[(0, 0)] * len(self._untuned_policies)], np.int64)
        end_samples = int(self._control.position[SAMPLES]) + samples
        sums = np.zeros((len(rate_table_pps), surrogate_kernel.SUM_COLUMNS))
        links = self._control.switch_links[: len(self.switches)]
        offered_before = self._state.counts[links, k.OFFERED]
        first_hops = self._state.inputs[self._control.sources, k.HOP]
        self._state.hops[first_hops, k.SENT] = 0
        feedback_s, period_s, like_erica = (
            self._options.feedback_s,
            self._options.period_s,
            self._options.shares_like_erica,
        )
        while True:
            full_ring = surrogate_kernel.run(
                self._state, self._control, feedback_s, period_s, like_erica, rate_table_pps, ranges, end_samples, sums
            )
            if full_ring == k.NONE:
                break
            self._state = enlarged(self._state, full_ring)
        duration_s = samples * period_s
        costs, weighted_costs, queue_means, mean_squares, in_band, idle = sums[: len(self.switches)].T / samples
        return SurrogateStatistics(
            costs=costs,
            weighted_costs=weighted_costs * samples,
            queue_means=queue_means,
            queue_variances=mean_squares - queue_means**2,
            in_band=in_band,
            idle=idle,
            offered_pps=(self._state.counts[links, k.OFFERED] - offered_before) / duration_s,
            rates_pps=self._state.hops[first_hops, k.SENT] / duration_s,
        )


def _open_streams(
    scenario: Scenario, network: Network, demands: Sequence[str], events: Sequence[CrossEvent]
) -> tuple[k.State, Ints, Ints]:
    """Returns the queue kernel's state, and the rows of its inputs that feed the demands and the cross traffic."""
    queues = Queues(network, range(len(network.links)), scenario.seed, scenario.traffic.service == "fixed")
    paced = scenario.paced_demands
    sources = [queues.open(name, network.paths[name][0], steered=True, paced=name in paced) for name in demands]
    cross_sources = [
        queues.open(event.identity, event.nodes, steered=False, paced=event.pattern == "constant", onward=event.onward)
        for event in events
    ]
    queues.wire()
    return queues.state, np.array(sources, np.int64), np.array(cross_sources, np.int64)


def _rate_table_pps(policies: Sequence[LevelPolicy]) -> Floats:
    """Returns each policy's rate for every queue length, up to just past the highest threshold of any."""
    lengths = np.arange(max(max(policy.thresholds, default=0) for policy in policies) + 2)
    return np.array(
        [np.array(policy.rates_pps)[np.searchsorted(policy.thresholds, lengths, side="right")] for policy in policies]
    )


def _cross_tables(chains: Sequence[RateChain], packet_bits: float) -> Floats:
    """Returns `Control.cross_tables` for these chains."""
    max_states = max((len(chain.rates_bps) for chain in chains), default=1)
    # The filler is above any random draw, so the search for the next state ends at a chain's last state.
    tables = np.full((len(chains), max_states, FIRST_CHANCE + max_states), 2.0)
    for table, chain in zip(tables, chains, strict=True):
        states = len(chain.rates_bps)
        table[:states, CROSS_RATE] = np.array(chain.rates_bps) / packet_bits
        is_random = chain.exponential or chain.pareto_shape  # the kernel draws all random times as exponential ones
        table[:states, HOLD] = np.array(chain.holds_s) * (-1 if is_random else 1)
        table[:states, FIRST_CHANCE : FIRST_CHANCE + states - 1] = np.cumsum(chain.transitions, axis=1)[:, :-1]
    return tables
