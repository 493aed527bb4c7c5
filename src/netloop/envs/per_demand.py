"""The PettingZoo environment, in which each demand has a learner at its source."""

from collections.abc import Mapping
from typing import Any

from gymnasium.spaces import Space
from pettingzoo import ParallelEnv  # type: ignore[import-untyped]

from netloop.agents.learning.layout import Vector
from netloop.envs.episodes import Episodes, Info, action_space, observation_space
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.reader import Source


class PerDemandEnv(Episodes, ParallelEnv[str, Vector, Any]):  # type: ignore[misc]  # PettingZoo has no types
    """A PettingZoo environment with a learner for each demand. Make it with `netloop.envs.make_parallel`.

    The agents have the demands' names. All have spaces of the same shapes, and get the same reward.

    Attributes:
        layouts: For each agent, what the numbers in an observation and in an action stand for.
        scenario: The `Scenario`, with the seed of the present episode.
    """

    metadata = {"name": "netloop_network_v0", "render_modes": []}  # noqa: RUF012  (PettingZoo reads it from the class)
    render_mode = None

    def __init__(self, scenario: Source, settings: Mapping[str, Any] | None = None, **keys: Any) -> None:
        super().__init__(scenario, settings, keys, per_demand=True)
        self.layouts = dict(self._layouts)
        self.possible_agents = list(self.layouts)
        self.agents: list[str] = []
        self.observation_spaces = {agent: observation_space(layout) for agent, layout in self.layouts.items()}
        self.action_spaces = {agent: action_space(layout) for agent, layout in self.layouts.items()}

    def observation_space(self, agent: str) -> Space[Any]:
        """Returns the space of an agent's observations."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        """Returns the space of an agent's actions."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Vector], dict[str, Info]]:
        """Starts an episode, and returns observations with no news in them. A seed repeats an episode."""
        observations, info = self._reset(seed)
        self.agents = list(self.possible_agents)
        return observations, {agent: dict(info) for agent in self.agents}

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Vector], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]]:
        """Sends every agent's action, and runs one period. All are truncated together, at the scenario's duration."""
        agents = self.agents
        if agents:
            self._check_agents(actions)
        observations, reward, truncated, info = self._step(actions)
        if truncated:
            self.agents = []
        return (
            observations,
            dict.fromkeys(agents, reward),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, truncated),
            {agent: dict(info) for agent in agents},
        )

    def _check_agents(self, actions: object) -> None:
        if not isinstance(actions, Mapping):
            raise InputError("give a dictionary with an action for each of env.agents.", "actions")
        for agent in actions:
            if agent not in self.layouts:
                raise InputError(f"there is no agent {quoted(agent)}. {suggestion(str(agent), self.agents)}", "actions")
        for agent in self.agents:
            if agent not in actions:
                raise InputError(f"{quoted(agent)} has no action. Give one for each of env.agents.", "actions")
