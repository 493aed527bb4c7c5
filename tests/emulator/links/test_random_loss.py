"""Random loss on both link models, against closed forms. Counts may be off by four standard deviations."""

import math

import pytest

from netloop.emulator.bus.interface import Received
from netloop.emulator.world import World

CHAIN = """
duration = "100s"
protocol.name = "shortest"
demands = [{ from = "a", to = "d", rate = "2000pps" }]
[topology]
capacity = "10000pps"
links = [{ from = "a", to = "b", loss = 0.1 }, { from = "b", to = "c" }, { from = "c", to = "d", loss = "20%" }]
"""
FIRST, SECOND, THIRD = 0, 2, 4  # the numbers of the links from a to d

pytestmark = pytest.mark.parametrize("model", ["flow", "packet"])


def about(count):
    return pytest.approx(count, abs=4 * math.sqrt(count))


def link_event(at_s, ends, **keys):
    return {"kind": "link", "at": at_s, "link": list(ends), **keys}


@pytest.fixture
def counts(read, model):
    """Runs the chain with no agents. Returns each link's counters at the end, and its random drops."""

    def run(settings):
        scenario = read(CHAIN, {"traffic.model": model} | settings)
        with World(scenario, [], set(scenario.network.nodes), bus=None).start() as world:
            world.loop.run_until(scenario.duration_s)
            return [(world.links.counters(link), world.links.random_drops(link)) for link in (FIRST, SECOND, THIRD)]

    return run


def test_a_path_delivers_the_product_of_what_its_links_spare(virtual, model):
    summary = virtual(CHAIN, {"traffic.model": model}).summary
    share = 0.9 * 0.8
    error = 4 * math.sqrt(share * (1 - share) / (2000 * 90))
    assert summary.metrics["delivered_share"] == pytest.approx(share, abs=error)
    assert summary.metrics["loss_ratio"] == pytest.approx(1 - share, abs=error)
    assert summary.metrics["goodput_bps"] * 90 / 4000 == about(2000 * 90 * share)
    assert summary.metrics["drops"] == about(2000 * 100 * (1 - share))
    if packets := summary.details.get("packets"):
        assert packets["in"] == packets["out"] + packets["dropped"] + packets["queued"] + packets["in_flight"]


def test_a_port_counts_a_lost_packet_as_offered_and_dropped_and_later_links_never_see_it(counts):
    for (counters, random_drops), offered, loss in zip(counts({}), (2e5, 1.8e5, 1.8e5), (0.1, 0, 0.2), strict=True):
        assert counters.offered == about(offered)
        assert counters.dropped == random_drops == about(offered * loss)


def test_the_queue_is_mm1k_at_the_load_that_the_loss_leaves(virtual, counts, mm1k_loss, model):
    settings = {"topology.links.0.capacity": "1500pps", "topology.links.0.buffer": 5}
    blocking = mm1k_loss(0.9 * 2000 / 1500, 5)
    (first, random_drops), (second, _), _ = counts(settings)
    assert random_drops == about(2e5 * 0.1)
    assert first.dropped - random_drops == pytest.approx(1.8e5 * blocking, rel=0.04)  # they come in bursts of about 4
    assert second.offered == about(1.8e5 * (1 - blocking))

    metrics = virtual(CHAIN, settings | {"traffic.model": model}).summary.metrics
    assert metrics["delivered_share"] == pytest.approx(0.9 * (1 - blocking) * 0.8, abs=0.008)
    ahead = sum(length * 1.2**length for length in range(5)) / sum(1.2**length for length in range(5))
    assert metrics["queue_delay_mean_s"] == pytest.approx(ahead / 1500, rel=0.04)  # the later queues add 2%


def test_events_change_the_loss_and_their_ends_restore_it(counts):
    events = [link_event(20, "ab", loss=0, **{"for": 30}), link_event(90, "bc", loss=1)]
    (_, first_lost), (second, second_lost), (third, _) = counts({"events": events})
    assert first_lost == about(2000 * 70 * 0.1)
    assert second.offered == about(2000 * (70 * 0.9 + 30))
    assert second_lost == about(1800 * 10)
    assert third.offered == about(2000 * (60 * 0.9 + 30))


def test_what_a_failed_link_drops_is_not_random_loss(counts):
    (first, random_drops), _, _ = counts({"events": [link_event(50, "ab", up=False)]})
    assert random_drops == about(1e5 * 0.1)
    assert first.dropped == about(1e5 * 1.1)


def test_cross_traffic_is_lost_too(counts):
    cross = {"kind": "cross", "path": ["a", "b", "c"], "rate": "1000pps", "onward": 0.5}
    _, (second, _), _ = counts({"demands.0.rate": "0pps", "events": [cross]})
    assert second.offered == about(1e5 * 0.9 * 0.5)


class Wire:
    """A bus that hands each message of the data plane to the other processes at once."""

    def __init__(self, node, worlds):
        self.node, self.worlds = node, worlds

    def send_data(self, message, nodes):
        for node in set(nodes) - {self.node}:
            self.worlds[node].receive(Received(control=[], data=[message]), 0.0)


def test_a_process_for_each_node_loses_the_same(read, mm1k_loss, model):
    narrow = {"topology.links.1.capacity": "1500pps", "topology.delay": "200ms"}
    scenario = read(CHAIN, narrow | {"traffic.model": model, "events": [link_event(50, "ab", loss=0.5)]})
    worlds = {}
    for node in "abcd":
        worlds[node] = World(scenario, [], {node}, Wire(node, worlds)).start()
    for tenth in range(1001):
        for world in worlds.values():
            world.loop.run_until(tenth / 10)
    # Until the event, the narrow link sends its capacity. Then it is offered 1,000 a second, and drops none.
    reaching = 1800 * (1 - mm1k_loss(1.2, 100)) * 50 + 1000 * 49.6
    assert worlds["c"].links.counters(THIRD).offered == about(reaching)
    assert worlds["c"].links.random_drops(THIRD) == about(0.2 * reaching)
    for world in worlds.values():
        world.close()
