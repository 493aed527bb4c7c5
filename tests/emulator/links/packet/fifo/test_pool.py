"""The limit on the packets that links hold, which these tests lower to 100,000."""

import numpy as np
import pytest

from netloop.emulator.links.packet.fifo import pool
from netloop.emulator.world import World
from netloop.topologies.errors import RunError

LIMIT = 100_000
RING = """
duration = "100s"
protocol.name = "shortest"
traffic.model = "packet"
topology = { generator = "ring", size = 40, capacity = "100000pps", buffer = 1_000_000_000 }
"""


@pytest.fixture
def run(read, monkeypatch):
    """Runs the ring with cross traffic on some links, each given as its number and its event's keys."""
    monkeypatch.setattr(pool, "MAX_HELD_PACKETS", LIMIT)
    links = read(RING).network.links

    def run(traffic, settings=None):
        events = [{"kind": "cross", "link": list(links[link].ends), **keys} for link, keys in traffic]
        scenario = read(RING, {"events": events, "demands": []} | (settings or {}))
        with World(scenario, [], set(scenario.network.nodes), bus=None).start() as world:
            world.loop.run_until(scenario.duration_s)
            return world

    return run


def test_an_overloaded_link_with_a_huge_buffer_ends_the_run_at_the_limit(run, read):
    source, target = read(RING).network.links[4].ends
    with pytest.raises(RunError, match=f"limit of 100,000 packets .* {source}→{target} holds the most"):
        run([(4, {"rate": "200000pps"})])


def test_the_limit_is_for_all_links_together(run):
    burst = {"rate": "200000pps", "for": "50ms"}  # leaves 5,000 packets in a queue
    brief = {"duration": "50ms"}
    assert run([(link, burst) for link in range(15)], brief).links.totals()["queued"] == pytest.approx(75_000, rel=0.03)
    with pytest.raises(RunError, match="limit of 100,000"):
        run([(link, burst) for link in range(25)], brief)


def test_packets_in_flight_count_too(run, read):
    source, target = read(RING).network.links[0].ends
    demands = [{"from": source, "to": target, "rate": "50000pps"}]
    with pytest.raises(RunError, match="limit of 100,000"):
        run([], {"demands": demands, "topology.delay": "3s", "topology.buffer": 100})


def test_queues_that_fill_in_turn_reuse_their_memory(run):
    bursts = [(link, {"at": 2 * link, "rate": "1Mpps", "for": "50ms"}) for link in range(40)]  # 45,000 packets each
    world = run(bursts)
    totals = world.links.totals()
    assert totals["in"] == totals["out"] == pytest.approx(40 * 50_000, rel=0.01)
    assert len(world.links._kernel.queues.state.pool) < 5 * LIMIT


def test_a_lack_of_memory_is_an_error_with_advice(run, monkeypatch):
    zeros = np.zeros

    def small_zeros(shape, *arguments, **keywords):
        if np.prod(shape) > 50_000:
            raise MemoryError
        return zeros(shape, *arguments, **keywords)

    monkeypatch.setattr(np, "zeros", small_zeros)
    with pytest.raises(RunError, match=r"no memory .* Lower the buffers"):
        run([(0, {"rate": "200000pps"})])
