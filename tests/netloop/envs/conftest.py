import pytest

import netloop


@pytest.fixture
def two_paths():
    """A demand of 600 packets a second over two paths of two links, each of 1,000 packets a second."""
    return {
        "duration": "10s",
        "topology": {"capacity": "1000pps", "links": [{"from": a, "to": b} for a, b in ("ab", "bd", "ac", "cd")]},
        "demands": [{"from": "a", "to": "d", "rate": "600pps", "paths": [list("abd"), list("acd")]}],
    }


class OneDemand:
    """Gives both kinds of environment the same interface, on a scenario with one demand."""

    def __init__(self, kind, scenario, **keys):
        self.is_parallel = kind == "parallel"
        self.env = (netloop.envs.make_parallel if self.is_parallel else netloop.envs.make)(scenario, **keys)
        self.layout = self._only(self.env.layouts) if self.is_parallel else self.env.layout

    def _only(self, value):
        return next(iter(value.values())) if self.is_parallel else value

    def play(self, actions, seed=1):
        """Returns the tables of each step's observation, with the rewards and the infos."""
        self.env.reset(seed=seed)
        steps = []
        for action in actions:
            result = self.env.step(dict.fromkeys(self.env.agents, action) if self.is_parallel else action)
            observation, reward, _, _, info = map(self._only, result)
            steps.append((self.layout.tables(observation), reward, info))
        return tuple(zip(*steps, strict=True))


@pytest.fixture(params=["central", "parallel"])
def one_demand(request):
    return lambda scenario, **keys: OneDemand(request.param, scenario, **keys)
