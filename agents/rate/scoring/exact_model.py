"""The exact answers for an ABR scenario: fair rates always, and the queue itself where it is one Markov chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netloop.agents.rate.policy import LevelPolicy
from netloop.agents.rate.protocol import AbrProtocol, TunableProtocol
from netloop.agents.rate.scoring.fairness import max_min
from netloop.agents.rate.scoring.markov_chain import SingleSwitch, Stationary, best_policy, stationary
from netloop.agents.rate.switches import Switch
from netloop.emulator.records import Floats
from netloop.topologies.network import Network
from netloop.topologies.network_state import stretches
from netloop.topologies.patterns import RateChain
from netloop.topologies.scenario import Scenario

_NO_DELAY = 1e-3  # of a period


@dataclass(frozen=True)
class Stretch:
    start_s: float
    end_s: float
    fair_pps: Floats  # by connection
    full_links: frozenset[int]  # at those rates


def fair_stretches(scenario: Scenario) -> list[Stretch]:
    network, found = scenario.network, []
    paths = [network.links_of(paths[0]) for paths in network.paths.values()]
    least_pps = np.array([demand.min_rate_bps or 0.0 for demand in scenario.demands]) / network.packet_bits
    for start_s, end_s, network_state in stretches(scenario, scenario.duration_s):
        capacity_pps = np.array([link.capacity_bps * link.up for link in network_state.links]) / network.packet_bits
        peak_pps = np.array(list(network_state.demands_bps.values()), float) / network.packet_bits
        room_pps = capacity_pps - network_state.cross_pps(start_s, end_s)
        fair_pps = max_min(paths, room_pps, least_pps, peak_pps)
        for path, rate_pps in zip(paths, fair_pps, strict=True):
            room_pps[list(path)] -= rate_pps
        found.append(Stretch(start_s, end_s, fair_pps, frozenset(np.flatnonzero(room_pps <= 1e-9 * capacity_pps))))
    return found


def scored_switches(protocol: AbrProtocol, network: Network, stretches: Sequence[Stretch]) -> list[Switch]:
    """The bottlenecks, and those that the scenario lists. No policy can fill the queue of any other."""
    switches = protocol.switches_of(network)
    full = {link for stretch in stretches for link in stretch.full_links}
    return [switch for switch in switches if switch.link in full or switch.options in protocol.switches] or switches


@dataclass(frozen=True)
class Exact:
    switch: SingleSwitch
    given_policy: LevelPolicy

    @cached_property
    def given(self) -> Stationary | None:
        return stationary(self.switch, self.given_policy)

    @cached_property
    def best_policy(self) -> LevelPolicy | None:
        return best_policy(self.switch, self.given_policy.thresholds)

    @cached_property
    def best_cost(self) -> float | None:
        best = self.best_policy and stationary(self.switch, self.best_policy)
        return best.cost(self.switch.target) if best else None


def exact_model(scenario: Scenario, protocol: AbrProtocol) -> Exact | str:
    """Or, where there is none, the reason."""
    network, switches = scenario.network, protocol.switches_of(scenario.network)
    *earlier, (_, _, network_state) = stretches(scenario, scenario.duration_s)
    if not isinstance(protocol, TunableProtocol):
        return f"{protocol.name} has no levels"
    if len(switches) != 1 or earlier:
        return "it needs one switch, and no events after the start"
    (switch,), asynchrony = switches, network_state.asynchrony
    active = [name for name, rate_bps in network_state.demands_bps.items() if rate_bps]
    if not active or (protocol.shares_like_erica and len(active) > 1):
        return "it needs connections that share equally"
    delayed = (
        switch.loop_s - protocol.feedback_s + network_state.links[switch.link].delay_s > _NO_DELAY * protocol.period_s
    )
    if delayed or network_state.links != list(network.links) or asynchrony != type(asynchrony)():
        return "it needs loops with no delay and no faults"
    crossing = [event for event in network_state.cross.values() if switch.link in network.links_of(event.nodes)]
    varying = [event for event in crossing if event.pattern != "poisson"]
    poisson = (scenario.traffic.arrivals, scenario.traffic.service) == ("poisson", "exponential")
    steps_each_period = all(e.pattern == "mmpp" and e.chain.holds_s[0] == protocol.period_s and e.link for e in varying)
    if not poisson or len(varying) > 1 or not steps_each_period:
        return "it needs Poisson sources, exponential service, and at most one MMPP, which steps each period"
    chain = varying[0].chain if varying else RateChain.steady(0.0)
    steady_pps = (
        network_state.cross_pps(0, 1)[switch.link] - sum(e.mean_bps(0, 1) for e in varying) / network.packet_bits
    )
    limits_bps = [
        (scenario.named_demands[name].min_rate_bps or 0.0, network_state.demands_bps[name]) for name in active
    ]
    single = SingleSwitch(
        capacity_pps=switch.capacity_pps,
        buffer=network.links[switch.link].buffer,
        target=switch.target,
        period_s=protocol.period_s,
        periods_a_feedback=round(protocol.feedback_s / protocol.period_s),
        cross_pps=tuple(max(steady_pps, 0.0) + rate_bps / network.packet_bits for rate_bps in chain.rates_bps),
        transitions=chain.transitions,
        connections=tuple((least / network.packet_bits, peak / network.packet_bits) for least, peak in limits_bps),
    )
    return Exact(single, protocol.policy(switch))
