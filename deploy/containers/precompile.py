"""Fills numba's cache with the packet kernel while the image is built, so that no container has to compile it."""

from netloop.emulator.world import World
from netloop.loader import load_scenario

if __name__ == "__main__":
    scenario = load_scenario("abr-single").scenario  # any scenario with packet links would do
    with World(scenario, (), scenario.network.nodes, None):
        pass
