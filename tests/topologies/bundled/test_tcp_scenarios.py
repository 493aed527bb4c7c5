"""The bundled scenarios with TCP show what their headers and docs/studies/beside-tcp.md say."""

import pytest

import netloop

pytestmark = pytest.mark.filterwarnings("ignore:the run ends at")


def metrics(scenario, settings):
    loaded = netloop.load(scenario, settings)
    with netloop.Simulation(loaded) as simulation:
        simulation.advance(loaded.duration_s)
        return simulation.metrics()


def test_bufferbloat_keeps_most_of_its_half_second_buffer_full():
    assert 0.25 < metrics("bufferbloat", {})["queue_delay_mean_s"] < 0.5


@pytest.mark.parametrize(("queue", "target_s"), [("codel", 0.005), ("fq-codel", 0.005), ("pie", 0.015), ("red", 0.005)])
def test_each_discipline_cures_bufferbloat_and_keeps_the_link_busy(queue, target_s):
    found = metrics("bufferbloat", {"topology.queue": queue})
    assert found["queue_delay_mean_s"] < 2 * target_s
    assert found["goodput_bps"] > 0.9 * 20e6


def test_incast_waits_for_a_timeout_unless_it_is_short_or_dctcp_avoids_it():
    all_answers_s = 32 * 64e3 * 8 / 10e9
    assert metrics("incast", {})["fct_p50_s"] > 0.2
    dctcp = {"traffic.transport": "dctcp", "topology.mark_at": 20}
    for cure, timeout_s in (({"traffic.min_rto": "1ms"}, 0.001), (dctcp, 0)):
        assert all_answers_s < metrics("incast", cure)["fct_p99_s"] - timeout_s < 1.5 * all_answers_s


def test_steering_delivers_the_tcp_that_shortest_paths_hold_back():
    short = {"duration": 20, "warmup": 15}
    assert metrics("mci-tcp", short | {"protocol.name": "shortest"})["delivered_share"] < 0.96
    assert metrics("mci-tcp", short)["delivered_share"] > 0.99


@pytest.mark.parametrize("protocol", ["erica", "rcp"])
def test_beside_tcp_a_rate_controller_gets_only_what_tcp_leaves(protocol):
    short = {"protocol.name": protocol, "duration": 16, "warmup": 12, "events.0.at": 1}
    assert metrics("beside-tcp", short)["goodput_bps"] < 5e6 / 2
    assert metrics("beside-tcp", short | {"events.0.rate": "12Mbps"})["goodput_bps"] == pytest.approx(8e6, rel=0.15)
