"""Compiles the packet kernel into the image, so that no container has to."""

from netloop.emulator.world import World
from netloop.loader import load_scenario

if __name__ == "__main__":
    scenario = load_scenario("abr-single").scenario
    with World(scenario, (), scenario.network.nodes, None):
        pass
