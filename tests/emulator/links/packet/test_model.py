"""The packet model against queueing formulas, and against the flow model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
def watch(read):
    """The first link's queue at 20,000 moments, and the last counters of both links."""

    def run(changes):
        scenario, queues = read(LINE, changes), []
        with World(scenario, [], set(scenario.network.nodes), bus=None).start() as world:
            for time_s in np.linspace(1, scenario.duration_s, 20_000):
                world.loop.at(time_s, lambda: queues.append(world.links.counters(0).queue))
            world.loop.run_until(scenario.duration_s)
            return np.array(queues), world.links.counters(0), world.links.counters(2)

    return run


@pytest.mark.parametrize(("load", "buffer"), [(0.8, 5), (1.0, 10), (1.3, 20)])
def test_loss_and_mean_queue_are_those_of_mm1k(watch, mm1k_loss, load, buffer):
    queues, counters, _ = watch({"demands.0.rate": f"{1000 * load}pps", "topology.buffer": buffer})
    weights = load ** np.arange(buffer + 1)
    assert counters.dropped / counters.offered == pytest.approx(mm1k_loss(load, buffer), rel=0.03)
    assert queues.mean() == pytest.approx(weights @ np.arange(buffer + 1) / weights.sum(), rel=0.03)


def test_fixed_service_gives_the_pollaczek_khinchine_mean_of_md1(watch):
    queues, counters, _ = watch({"demands.0.rate": "700pps", "topology.buffer": 10_000, "traffic.service": "fixed"})
    assert counters.dropped == 0
    assert queues.mean() == pytest.approx(0.7 + 0.7**2 / (2 * 0.3), rel=0.03)


def test_fixed_service_with_room_for_two_loses_what_md1k_does(watch):
    _, counters, _ = watch({"demands.0.rate": "900pps", "topology.buffer": 2, "traffic.service": "fixed"})
    assert counters.dropped / counters.offered == pytest.approx(1 - 1 / (np.exp(-0.9) + 0.9), rel=0.03)


def test_paced_packets_never_wait_at_a_fixed_server(watch):
    changes = {"demands.0.rate": "990pps", "topology.buffer": 1, "traffic.service": "fixed"}
    _, counters, _ = watch(changes | {"traffic.arrivals": "paced"})
    assert (counters.dropped, counters.offered) == (0, pytest.approx(990 * 400, abs=1))


@pytest.mark.parametrize(
    "pattern",
    [
        {"rate": "500pps"},
        {"rate": "500pps", "pattern": "constant"},
        {"rate": "500pps", "pattern": "onoff", "on": "20ms", "off": "10ms"},
        {"rate": "500pps", "pattern": "mmpp", "states": [1, 3], "chances": [0.8, 0.2], "step": "50ms"},
        {"pattern": "trace", "trace": [["0s", "200pps"], ["100s", "600pps"]]},
    ],
    ids=lambda pattern: pattern.get("pattern", "poisson"),
)
def test_cross_traffic_has_its_mean_rate_and_its_onward_share(watch, pattern):
    event = {"kind": "cross", "path": ["a", "b", "c"], "onward": 0.4} | pattern
    _, first, second = watch({"events": [event]})
    assert (first.cross / 400, second.cross / 400) == pytest.approx((500, 200), rel=0.03)


@settings(max_examples=20)
@given(st.integers(1, 30), st.floats(0.1, 3), st.sampled_from(["0s", "3ms"]), st.integers(0, 99))
def test_packets_are_conserved_and_queues_stay_in_their_buffers(read, diamond, buffer, load, delay, seed):
    ring = [["a", "b", "d", "c"], ["d", "c", "a", "b"]]  # their links form a cycle
    events = [{"kind": "cross", "path": path, "rate": f"{2500 * load}pps"} for path in ring]
    changes = {"traffic.model": "packet", "topology.buffer": buffer, "topology.delay": delay, "seed": seed}
    scenario = read(diamond, changes | {"events": events, "duration": 2, "record_every": 0.1})
    with World(scenario, [], set(scenario.network.nodes), bus=None).start() as world:
        for time_s in (0.3, 1.1, 2):
            world.loop.run_until(time_s)
            totals, queues = world.links.totals(), [world.links.counters(link).queue for link in range(8)]
            assert totals["in"] == totals["out"] + totals["dropped"] + sum(queues) + totals["in_flight"]
            assert 0 <= min(queues) <= max(queues) <= buffer
            assert totals["in_flight"] >= 0
            assert delay != "0s" or totals["in_flight"] == 0


def test_the_two_link_models_agree_on_mci(virtual):
    fixed = {"protocol.name": "shortest", "duration": 300}
    flow, packet = (virtual("mci", fixed | {"traffic.model": model}) for model in ("flow", "packet"))
    used = [link for link in flow.stored_run.series["offered_pps"] if flow.mean("offered_pps", link) > 500]
    overloaded = [link for link in used if flow.mean("drops_pps", link) > 200]
    assert overloaded
    for metric, links, tolerance in (("offered_pps", used, 0.02), ("drops_pps", overloaded, 0.05)):
        for link in links:
            assert packet.mean(metric, link, 2) == pytest.approx(flow.mean(metric, link, 2), rel=tolerance)


def test_spsa_routes_on_packets_too(virtual, diamond):
    assert virtual(diamond, {"traffic.model": "packet", "duration": 200}).summary.metrics["gap"] < 0.02


def test_an_agent_is_woken_when_its_queue_crosses_a_threshold_though_the_rate_changes(emulate):
    woken_s = []

    async def watch(node):
        await node.links["b"].until(lambda counters: counters.highest >= 80)
        woken_s.append(node.now)

    faster = {"at": 0.02, "kind": "demand", "from": "a", "to": "d", "rate": "9000pps"}
    steady = {"traffic.model": "packet", "traffic.service": "fixed", "traffic.arrivals": "paced", "duration": 1}
    emulate(steady | {"events": [faster]}, a=watch)
    assert woken_s == [pytest.approx(0.02 + 60 / 4000, abs=0.0005)]  # 20 packets by then, and 4,000 more a second


@pytest.mark.parametrize(("change", "sent"), [({"capacity": "10pps"}, 2000 + 10 + 1000), ({"up": False}, 2000 + 1000)])
def test_a_link_event_applies_to_the_packets_already_queued(watch, change, sent):
    event = {"at": 2, "for": 1, "kind": "link", "link": ["a", "b"]} | change
    steady = {"traffic.service": "fixed", "demands.0.rate": "3000pps", "topology.buffer": 100_000, "duration": 4}
    _, first, second = watch(steady | {"events": [event]})
    assert (first.sent, second.offered) == pytest.approx((sent, sent), abs=6)


def test_a_link_holds_its_rate_times_its_delay_in_flight(watch):
    _, first, second = watch({"demands.0.rate": "500pps", "topology.delay": "10s"})
    assert first.sent - second.offered == pytest.approx(500 * 10, rel=0.05)  # Little's law
