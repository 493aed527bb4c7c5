"""Runs the episodes of an environment. The Gymnasium and the PettingZoo class only give this their interfaces."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from gymnasium.utils import EzPickle
from numpy.typing import ArrayLike

from netloop.agents import registry
from netloop.agents.learning.layout import Layout, Vector, checked_action, highest_observation
from netloop.agents.learning.shared_clock import DECISION_PERIODS, decision_time_s
from netloop.agents.option_events import protocols_by_event_name
from netloop.agents.scoring.numbers import duration
from netloop.agents.scoring.sample_scorecard import Sample, SampleScorecard, mean_over_time
from netloop.deploy.packet_limit import check_held_packets
from netloop.deploy.simulation import SampledSimulation
from netloop.envs.loading import load_with_learners
from netloop.envs.regret import regret_function
from netloop.envs.reward import KEYS, Reward, reward_function
from netloop.envs.stepped_policy import Control, Exchange, SteppedPolicy
from netloop.loader import dotted_settings
from netloop.topologies import schema
from netloop.topologies.errors import InputError, RunError, quoted, suggestion
from netloop.topologies.events import ProtocolEvent
from netloop.topologies.protocol_list import ProtocolList
from netloop.topologies.reader import Source
from netloop.topologies.scenario import ProtocolOptions, Scenario
from netloop.topologies.settings import split_key

_SEEDS = 2**63  # a scenario's seed is below this
_MANY_STEPS = 100_000  # an episode of more takes several minutes
_OWN_KEYWORDS = ("control", "reward", "replaces")

Info = dict[str, Any]


class Episodes(EzPickle):
    """The base of both environments. A copy or a pickle of one is a new environment with the same arguments.

    Attributes:
        scenario: The scenario, with the learners as its protocol and the seed of the present episode. Run it with
            your policy's class in their place to repeat that episode.
    """

    def __init__(
        self,
        scenario: Source,
        settings: Mapping[str, Any] | None,
        keys: Mapping[str, Any],
        *,
        per_demand: bool,
    ) -> None:
        EzPickle.__init__(self, scenario, settings, **keys)
        scenario_keys = _without_unset(keys)
        control: Control | None = scenario_keys.pop("control", None)
        reward: Reward | None = scenario_keys.pop("reward", None)
        replaces: int | None = scenario_keys.pop("replaces", None)
        dotted = dotted_settings(settings, scenario_keys)
        self._loaded = load_with_learners(scenario, dotted, control=control, replaces=replaces, per_demand=per_demand)
        for warning in self._loaded.warnings:
            warnings.warn(warning, stacklevel=4)
        self.scenario = self._loaded.scenario
        check_held_packets(self.scenario)

        policy, network = next(
            (protocol, own.network)
            for protocol, own in registry.protocols_of(self.scenario)
            if isinstance(protocol, SteppedPolicy)
        )
        _check_steps(self.scenario, policy)
        self._exchange = Exchange()
        self._protocol = _with_exchange(self.scenario, policy, self._exchange)
        self._period_s = policy.period_s
        first_observations = policy.first_observations(network)
        self._layouts = {layout.demands[0]: layout for layout in first_observations}
        self._without_news = dict(zip(self._layouts, first_observations.values(), strict=True))

        self._reward = reward_function(reward, self.scenario, routes=policy.splits_demands)
        self._scorecard = SampleScorecard(self.scenario)
        self._regret = regret_function(self.scenario)
        self._stated_seed = self.scenario.seed if "seed" in dotted else None
        self._seeds = np.random.default_rng()
        self._simulation: SampledSimulation | None = None
        self._is_closed = False
        self._steps = 0
        self._sampled_s = 0.0

    def metrics(self) -> dict[str, float | None]:
        """Returns the scorecard and the other `metrics` of the episode so far, as a run's summary has them."""
        return self._episode().metrics()

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Writes the episode so far as a run folder, with its summary and report. The folder must be new or empty."""
        return self._episode().save(folder)

    def close(self) -> None:
        """Ends the episode's agents. `metrics`, `save` and `reset` still work afterwards."""
        if self._simulation:
            self._simulation.close()
        self._is_closed = True

    def _reset(self, seed: int | None) -> tuple[dict[str, Vector], Info]:
        """Starts an episode. One with no seed takes it from a sequence that the last given seed began."""
        if seed is None:
            seed = self._stated_seed
        self._stated_seed = None
        if seed is None:
            seed = int(self._seeds.integers(_SEEDS))
        elif isinstance(seed, int | np.integer) and seed >= 0:
            self._seeds = np.random.default_rng(seed)
        else:
            raise InputError(f"{seed!r} is no seed. Give a whole number that is not negative.", "seed")
        self.close()
        self.scenario = replace(self.scenario, seed=int(seed) % _SEEDS)
        if self._scorecard.added_paths:  # they belong to the last episode
            self._scorecard = SampleScorecard(self.scenario)
        with_exchange = replace(self.scenario, protocol=self._protocol)
        self._simulation = SampledSimulation(with_exchange, self._loaded.assumed, self._loaded.warnings)
        self._is_closed = False
        self._steps = 0
        self._sampled_s = 0.0
        return self._observations(), {"time_s": 0.0}

    def _step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Vector], float, bool, Info]:
        """Runs one period. Returns the observations, the reward, whether the episode has ended, and the figures."""
        simulation = self._episode()
        if simulation.finished or self._is_closed:
            raise RunError("the episode has ended. Call reset to start another.")
        self._exchange.actions = {name: self._checked(name, actions[name]) for name in self._layouts}
        self._steps += 1
        time_s = decision_time_s(self._steps, self._period_s)
        samples = []
        # The run pauses after the learners have observed, and before they act.
        for end_s, rows in simulation.samples_until(time_s + DECISION_PERIODS / 2 * self._period_s):
            samples.append(self._scorecard.measure(self._sampled_s, end_s, rows))
            self._sampled_s = end_s
        figures = self._figures(samples)
        reward = self._reward(dict.fromkeys(KEYS, 0.0) | figures)
        info = {"time_s": min(time_s, self.scenario.duration_s)} | figures
        return self._observations(), reward, simulation.finished, info

    def _checked(self, name: str, action: ArrayLike) -> list[list[float]]:
        try:
            return checked_action(self._layouts[name], action)
        except ValueError as error:
            raise InputError(str(error), f"actions[{quoted(name)}]" if len(self._layouts) > 1 else "") from None

    def _figures(self, samples: list[Sample]) -> dict[str, float]:
        """Returns those figures of a step that have a value."""
        if not samples:  # the run's last step can be too short for one
            return {}
        figures = self._scorecard.figures_of(samples)
        figures["regret"] = mean_over_time(samples, [self._regret(sample) for sample in samples])
        return {key: value for key in KEYS if (value := figures[key]) is not None}

    def _observations(self) -> dict[str, Vector]:
        made = self._exchange.observations
        return {name: made.get(name, without_news).copy() for name, without_news in self._without_news.items()}

    def _episode(self) -> SampledSimulation:
        if self._simulation is None:
            raise RunError("no episode has begun. Call reset first.")
        return self._simulation


def observation_space(layout: Layout) -> Space[Any]:
    """Returns the space of a learner's observations."""
    highest = highest_observation(layout)
    return Box(np.zeros_like(highest), highest, dtype=np.float32)


def action_space(layout: Layout) -> Space[Any]:
    """Returns the space of a learner's actions."""
    return Box(-1.0, 1.0, (layout.action_size,), np.float32)


def _without_unset(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the keywords without those that libraries pass as None. Raises InputError if one is unknown."""
    given = {key: value for key, value in keys.items() if value is not None or key not in ("seed", "render_mode")}
    known = [*_OWN_KEYWORDS, *schema.keys(Scenario), "protocols"]
    for key in given:
        if key == "render_mode":
            raise InputError("an environment draws nothing. Use `save`, and then netloop dashboard.", key)
        if split_key(key)[0] not in known:
            raise InputError(f"unknown keyword. {suggestion(key, known)}", key)
    return given


def _check_steps(scenario: Scenario, policy: SteppedPolicy) -> None:
    """Raises InputError if an event changes the length of a step. Warns of an episode with very many steps."""
    protocols = protocols_by_event_name(scenario)
    for event in scenario.events:
        if isinstance(event, ProtocolEvent) and "period" in event.options and protocols[event.name][0] is policy:
            raise InputError("a step is one period, so no event may change the learners' period. Remove it.", "events")
    steps = scenario.duration_s / policy.period_s
    if steps > _MANY_STEPS:
        problem = f"an episode has {steps:,.0f} steps of {duration(policy.period_s)}"
        warnings.warn(f"{problem}. For fewer, shorten duration or lengthen protocol.period", stacklevel=5)


def _with_exchange(scenario: Scenario, policy: SteppedPolicy, exchange: Exchange) -> ProtocolOptions:
    """Returns the scenario's protocol, or its list of them, with the policy connected to an environment."""
    connected, listed = replace(policy, exchange=exchange), scenario.protocol
    if isinstance(listed, ProtocolList):
        return listed.with_protocols(connected if other is policy else other for other in scenario.protocols)
    return connected
