import pytest

from netloop.emulator.bus.messages import Address
from netloop.emulator.node import Agent
from netloop.emulator.world import World


@pytest.fixture(scope="session")
def emulate(read, diamond):
    """Runs agents, given by node name, on the diamond. Gives the world after its end."""

    def run(settings=None, **programs):
        scenario = read(diamond, settings)
        agents = [Agent(Address(node, "test"), program) for node, program in programs.items()]
        with World(scenario, agents, set(scenario.network.nodes), bus=None).start() as world:
            world.loop.run_until(scenario.duration_s)
        return world

    return run
