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

    It needs the extra `netloop[learn]`. docs/guides/learning.md describes observations, actions and rewards.

    Args:
        scenario: A bundled name, a path, a dictionary, a networkx graph or a `Scenario`, as for `netloop.load`.
        settings: Values that replace the scenario's, by dotted key.
        **keys: More settings, by top-level key, and three keywords. `control` is "routing" or "rate", and says whether
            actions split the demands or limit them. The default is "routing" if the scenario has a routing protocol.
            `reward` is the key of a figure, a mapping from keys to weights, or a function of the mapping of all
            figures. `replaces` is the position in `[[protocols]]` of the protocol whose place and demands the learner
            takes. The default is the first with its job. If none has that job, the learner is added.

    Returns:
        A `CentralEnv`.

    Raises:
        InputError: The scenario or an argument cannot be used.
    """
    _require("gymnasium")
    from netloop.envs.central import CentralEnv

    return CentralEnv(scenario, settings, **keys)


def make_parallel(scenario: "Source", settings: Mapping[str, Any] | None = None, **keys: Any) -> "PerDemandEnv":
    """Returns a `PerDemandEnv`: a PettingZoo parallel environment, with a learner at the source of each demand.

    The arguments are those of `netloop.envs.make`.
    """
    _require("gymnasium")
    _require("pettingzoo")
    from netloop.envs.per_demand import PerDemandEnv

    return PerDemandEnv(scenario, settings, **keys)


def _require(library: str) -> None:
    if find_spec(library) is None:
        problem = f"netloop.envs needs {library}, which is not installed"
        raise ModuleNotFoundError(f'{problem}. Install the extra, as in: pip install "netloop[learn]"', name=library)
