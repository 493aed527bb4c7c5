import pytest

from netloop.emulator.bus.messages import Address
from netloop.emulator.node import Agent
from netloop.emulator.world import World


@pytest.fixture(scope="session")
def emulate(read, diamond):
    """Runs coroutine functions, given by node name, as agents on the diamond. Returns the world after the run."""

    def run(settings=None, **programs):
        scenario = read(diamond, settings)
        agents = [Agent(Address(node, "test"), program) for node, program in programs.items()]
        with World(scenario, agents, set(scenario.network.nodes), bus=None).start() as world:
            world.loop.run_until(scenario.duration_s)
        return world

    return run
