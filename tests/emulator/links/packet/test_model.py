"""The packet model against queueing formulas, and against the flow model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netloop.emulator.world import World


@pytest.mark.parametrize(("load", "buffer"), [(0.8, 5), (1.0, 10), (1.3, 20)])
def test_loss_and_mean_queue_are_those_of_mm1k(packet_line, mm1k_loss, load, buffer):
    queues, counters, _ = packet_line({"demands.0.rate": f"{1000 * load}pps", "topology.buffer": buffer})
    weights = load ** np.arange(buffer + 1)
    assert counters.dropped / counters.offered == pytest.approx(mm1k_loss(load, buffer), rel=0.03)
    assert queues.mean() == pytest.approx(weights @ np.arange(buffer + 1) / weights.sum(), rel=0.03)


def test_fixed_service_gives_the_pollaczek_khinchine_mean_of_md1(packet_line):
    queues, counters, _ = packet_line(
        {"demands.0.rate": "700pps", "topology.buffer": 10_000, "traffic.service": "fixed"}
    )
    assert counters.dropped == 0
    assert queues.mean() == pytest.approx(0.7 + 0.7**2 / (2 * 0.3), rel=0.03)


def test_fixed_service_with_room_for_two_loses_what_md1k_does(packet_line):
    _, counters, _ = packet_line({"demands.0.rate": "900pps", "topology.buffer": 2, "traffic.service": "fixed"})
    assert counters.dropped / counters.offered == pytest.approx(1 - 1 / (np.exp(-0.9) + 0.9), rel=0.03)


def test_paced_packets_never_wait_at_a_fixed_server(packet_line):
    changes = {"demands.0.rate": "990pps", "topology.buffer": 1, "traffic.service": "fixed"}
    _, counters, _ = packet_line(changes | {"traffic.arrivals": "paced"})
    assert (counters.dropped, counters.offered) == (0, pytest.approx(990 * 400, abs=1))


@settings(max_examples=20)
@given(st.integers(1, 30), st.floats(0.1, 3), st.sampled_from(["0s", "3ms"]), st.integers(0, 99))
def test_packets_are_conserved_and_queues_stay_in_their_buffers(read, diamond, buffer, load, delay, seed):
    cycle = [["a", "b", "d", "c"], ["d", "c", "a", "b"]]  # their links form a cycle
    events = [{"kind": "cross", "path": path, "rate": f"{2500 * load}pps"} for path in cycle]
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


@pytest.mark.parametrize(("change", "sent"), [({"capacity": "10pps"}, 2000 + 10 + 1000), ({"up": False}, 2000 + 1000)])
def test_a_link_event_applies_to_the_packets_already_queued(packet_line, change, sent):
    event = {"at": 2, "for": 1, "kind": "link", "link": ["a", "b"]} | change
    steady = {"traffic.service": "fixed", "demands.0.rate": "3000pps", "topology.buffer": 100_000, "duration": 4}
    _, first, second = packet_line(steady | {"events": [event]})
    assert (first.sent, second.offered) == pytest.approx((sent, sent), abs=6)


def test_a_link_holds_its_rate_times_its_delay_in_flight(packet_line):
    _, first, second = packet_line({"demands.0.rate": "500pps", "topology.delay": "10s"})
    assert first.sent - second.offered == pytest.approx(500 * 10, rel=0.05)  # Little's law
