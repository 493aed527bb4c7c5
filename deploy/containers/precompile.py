"""Compiles the packet kernel into the image, so that no container has to."""

from netloop.agents import registry
from netloop.emulator.world import World

if __name__ == "__main__":
    scenario = registry.read("abr-single", {}).scenario
    with World(scenario, (), scenario.network.nodes, None):
        pass
