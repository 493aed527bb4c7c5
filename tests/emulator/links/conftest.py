import numpy as np
import pytest

from netloop.emulator.world import World

LINE = """
duration = "400s"
[topology]
capacity = "1000pps"
delay = "1ms"
links = [{ from = "a", to = "b" }, { from = "b", to = "c", capacity = "1Mpps" }]
[traffic]
model = "packet"
[protocol]
name = "shortest"
[[demands]]
from = "a"
to = "c"
rate = "0pps"
"""


@pytest.fixture(scope="module")
def packet_line(read):
    """Runs two packet links in a line. Returns the first's queue at 20,000 moments, and the last counters of both."""

    def run(changes):
        scenario = read(LINE, changes)
        queues = []
        with World(scenario, [], set(scenario.network.nodes), bus=None).start() as world:
            for time_s in np.linspace(1, scenario.duration_s, 20_000):
                world.loop.at(time_s, lambda: queues.append(world.links.counters(0).queue))
            world.loop.run_until(scenario.duration_s)
            return np.array(queues), world.links.counters(0), world.links.counters(2)

    return run
