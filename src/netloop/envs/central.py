"""The Gymnasium environment, in which one learner controls all demands."""

from collections.abc import Mapping
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from netloop.agents.learning.layout import Vector
from netloop.envs.episodes import Episodes, Info, action_space, observation_space
from netloop.topologies.reader import Source


class CentralEnv(Episodes, gymnasium.Env[Vector, Any]):
    """A Gymnasium environment with one learner. Make it with `netloop.envs.make`.

    Attributes:
        layout: What the numbers in an observation and in an action stand for.
        scenario: The `Scenario`, with the seed of the present episode.
    """

    def __init__(self, scenario: Source, settings: Mapping[str, Any] | None = None, **keys: Any) -> None:
        super().__init__(scenario, settings, keys, per_demand=False)
        ((self._name, self.layout),) = self._layouts.items()
        self.observation_space = observation_space(self.layout)
        self.action_space = action_space(self.layout)
        arguments = {"scenario": scenario, "settings": settings, **keys}
        self.spec = EnvSpec("netloop/Network-v0", "netloop.envs:make", kwargs=arguments)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, Info]:
        """Starts an episode, and returns an observation with no news in it. A seed repeats an episode."""
        observations, info = self._reset(seed)
        super().reset(seed=None if seed is None else int(seed))
        return observations[self._name], info

    def step(self, action: ArrayLike) -> tuple[Vector, float, bool, bool, Info]:
        """Sends the action, and runs one period. An episode never terminates, and is truncated at its duration."""
        observations, reward, truncated, info = self._step({self._name: action})
        return observations[self._name], reward, False, truncated, info
