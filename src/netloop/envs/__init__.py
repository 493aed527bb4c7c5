"""Environments for reinforcement learning, on any scenario. They need the extra `netloop[learn]`.

    env = netloop.envs.make("mate", asynchrony={"delay": "2s"})
    observation, info = env.reset(seed=1)
    observation, reward, terminated, truncated, info = env.step(env.action_space.sample())

docs/guides/learning.md describes the observations, the actions and the rewards.
"""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from netloop.envs.central import CentralEnv
    from netloop.envs.per_demand import PerDemandEnv
    from netloop.topologies.reader import Source

__all__ = ["make", "make_parallel"]


def make(scenario: "Source", settings: Mapping[str, Any] | None = None, **keys: Any) -> "CentralEnv":
    """Returns a Gymnasium environment, in which one learner controls all demands. A step is one period.

    The arguments are those of `netloop.load`, with three more keywords:

    - `control` is "routing" or "rate". By default, the learner does the job of the scenario's protocol.
    - `reward` is the key of a figure, a mapping from keys to weights, or a function of the mapping of all figures.
    - `replaces` is the position in `[[protocols]]` that the learner takes. The default is the first with its job.

    Raises InputError if the scenario or an argument cannot be used.
    """
    _require("gymnasium")
    from netloop.envs.central import CentralEnv

    return CentralEnv(scenario, settings, **keys)


def make_parallel(scenario: "Source", settings: Mapping[str, Any] | None = None, **keys: Any) -> "PerDemandEnv":
    """Returns a PettingZoo parallel environment, with a learner for each demand. The arguments are those of `make`."""
    _require("gymnasium")
    _require("pettingzoo")
    from netloop.envs.per_demand import PerDemandEnv

    return PerDemandEnv(scenario, settings, **keys)


def _require(library: str) -> None:
    if find_spec(library) is None:
        problem = f"netloop.envs needs {library}, which is not installed"
        raise ModuleNotFoundError(f'{problem}. Install the extra, as in: pip install "netloop[learn]"', name=library)
