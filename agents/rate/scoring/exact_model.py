"""Turns a scenario into the Markov chain of `markov_chain`, if the scenario is simple enough to be one."""

from dataclasses import dataclass

from netloop.agents.rate.options import AbrOptions, PolicyOptions
from netloop.agents.rate.policy import PAPER_LEVEL_COUNT, LevelPolicy, banded_thresholds
from netloop.agents.rate.scoring.bottlenecks import active_limits_pps
from netloop.agents.rate.scoring.markov_chain import SingleSwitch, Stationary, best_policy, stationary
from netloop.agents.rate.switches import Switch
from netloop.agents.scoring.optima import Optima
from netloop.topologies.kernel_choice import needs_event_kernel
from netloop.topologies.network_state import NetworkState, stretches
from netloop.topologies.rate_chain import RateChain
from netloop.topologies.scenario import Asynchrony, Scenario

_NEGLIGIBLE_DELAY_PERIODS = 1e-3
_MOST_LEVELS_OPTIMISED = 11  # a staircase with more is compared with the best five levels, which are quick to find


class NoExactModelError(Exception):
    """The scenario is not one Markov chain. The message is a clause that tells the user why."""


@dataclass(frozen=True)
class ExactModel:
    """The exact results for a scenario's only switch. Each is None if its chain would need too many states."""

    switch: SingleSwitch
    policy: LevelPolicy  # the one that the scenario gives
    thresholds: tuple[int, ...]  # those for which the best levels are sought
    optima: Optima  # keeps the results

    @property
    def stationary(self) -> Stationary | None:
        """The long-run behaviour under the scenario's policy."""
        return self.optima.get("the policy's queue", Stationary | None, lambda _: stationary(self.switch, self.policy))

    @property
    def best_policy(self) -> LevelPolicy | None:
        """The policy of least cost that has `thresholds`."""
        thresholds = self.thresholds
        return self.optima.get("the best policy", LevelPolicy | None, lambda _: best_policy(self.switch, thresholds))

    @property
    def best_cost(self) -> float | None:
        """The mean distance of the queue from its target under `best_policy`."""
        if (policy := self.best_policy) is None:
            return None
        best = self.optima.get("the best policy's queue", Stationary | None, lambda _: stationary(self.switch, policy))
        return best.cost(self.switch.target) if best else None


def exact_model(scenario: Scenario, options: AbrOptions, optima: Optima) -> ExactModel:
    """Returns the exact model of the scenario. Raises NoExactModelError if it has none."""
    if not isinstance(options, PolicyOptions):
        raise NoExactModelError(f"{options.name} has no levels")
    if scenario.hosts:
        raise NoExactModelError("it cannot know what real hosts send")
    if needs_event_kernel(scenario):
        raise NoExactModelError("it needs plain FIFO queues, and no TCP")
    network = scenario.network
    switches = options.switches_of(network)
    *earlier, (_, _, network_state) = stretches(scenario, scenario.duration_s)
    if len(switches) != 1 or earlier or network_state.protocol_options:
        raise NoExactModelError("it needs one switch, and no events after the start")
    switch = switches[0]
    if any(trace.change_count(0.0, scenario.duration_s) for trace in network_state.capacity_traces.values()):
        raise NoExactModelError("it needs capacities that do not change")
    if scenario.bursty_demands:
        raise NoExactModelError("it needs demands that are not bursty")
    limits_pps = active_limits_pps(scenario, network_state)
    max_min = options.shares_max_min(switch)
    passes_on_unused = max_min and len(set(limits_pps.values())) > 1
    if not limits_pps or passes_on_unused or (options.shares_like_erica and len(limits_pps) > 1):
        raise NoExactModelError("it needs connections that share equally")
    if _has_delay_or_faults(scenario, options, switch, network_state):
        raise NoExactModelError("it needs loops with no delay and no faults")
    if any(link.loss for link in network_state.links):
        raise NoExactModelError("it needs links with no random loss")
    cross_pps, transitions = _cross_traffic(scenario, options, switch, network_state)
    single_switch = SingleSwitch(
        capacity_pps=switch.capacity_pps,
        buffer=network.links[switch.link].buffer,
        target=switch.target,
        period_s=options.period_s,
        samples_per_feedback=options.samples_per_feedback,
        cross_pps=cross_pps,
        transitions=transitions,
        limits_pps=tuple(limits_pps.values()),
    )
    policy = options.policy(switch)
    thresholds = policy.thresholds
    if max_min and len(policy.rates_pps) > _MOST_LEVELS_OPTIMISED:
        thresholds = banded_thresholds(PAPER_LEVEL_COUNT, switch.target, switch.band)
    return ExactModel(single_switch, policy, thresholds, optima)


def _has_delay_or_faults(scenario: Scenario, options: AbrOptions, switch: Switch, network_state: NetworkState) -> bool:
    delay_s = switch.loop_s - options.feedback_s + network_state.links[switch.link].delay_s
    return (
        delay_s > _NEGLIGIBLE_DELAY_PERIODS * options.period_s
        or network_state.links != list(scenario.network.links)
        or network_state.asynchrony != Asynchrony()
    )


def _cross_traffic(
    scenario: Scenario, options: AbrOptions, switch: Switch, network_state: NetworkState
) -> tuple[tuple[float, ...], tuple[tuple[float, ...], ...]]:
    """Returns the total cross traffic at the switch in each of its states, and the transitions between them."""
    network = scenario.network
    crossing = [event for event in network_state.cross.values() if switch.link in network.links_of(event.nodes)]
    varying = [event for event in crossing if event.pattern != "poisson"]
    memoryless = not scenario.paced_demands and scenario.traffic.service == "exponential"
    steps_each_period = all(
        event.pattern == "mmpp" and event.chain.holds_s[0] == options.period_s and event.link for event in varying
    )
    if not memoryless or len(varying) > 1 or not steps_each_period:
        raise NoExactModelError(
            "it needs Poisson sources, exponential service, and at most one MMPP, which steps each period"
        )
    chain = varying[0].chain if varying else RateChain.steady(0.0)
    varying_pps = sum(event.mean_bps(0, 1) for event in varying) / network.packet_bits
    steady_pps = max(network_state.cross_pps(0, 1)[switch.link] - varying_pps, 0.0)
    return tuple(steady_pps + rate_bps / network.packet_bits for rate_bps in chain.rates_bps), chain.transitions
