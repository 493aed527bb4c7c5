"""Links whose capacity follows a trace, from the file to the scorecard."""

import asyncio

import numpy as np
import pytest

import netloop

LINE = """
duration = "40s"
warmup = 0
[topology]
capacity_trace = "trace"
buffer = 20
links = [{ from = "a", to = "b" }]
[protocol]
name = "ecmp"
[[demands]]
from = "a"
to = "b"
rate = "40Mbps"
"""
MODELS = ["flow", "packet"]

pytestmark = pytest.mark.filterwarnings("ignore:.*sends more than")


@pytest.fixture
def traced(write_scenario):
    def traced(trace, scenario=LINE):
        file = write_scenario(scenario)
        (file.parent / "trace").write_text(trace)
        return file

    return traced


def metrics_of(file, **keys):
    with netloop.Simulation(file, keys) as simulation:
        simulation.advance(netloop.load(file, keys).duration_s)
        return simulation.metrics()


@pytest.mark.parametrize("model", MODELS)
def test_an_overloaded_link_delivers_the_mean_of_a_mahimahi_trace_with_a_gap(traced, model):
    times_ms = np.random.default_rng(1).integers(1, 3000, 3000)
    times_ms = [*sorted(times_ms[(times_ms < 1000) | (times_ms > 1700)]), 4000]
    metrics = metrics_of(traced("".join(f"{time}\n" for time in times_ms)), **{"traffic.model": model})
    # About 70,000 packets leave, so their count varies by under 1%.
    assert metrics["goodput_bps"] == pytest.approx(len(times_ms) * 12_000 / 4, rel=0.02)


@pytest.mark.parametrize("model", MODELS)
def test_each_step_of_a_short_trace_is_a_stretch_and_zero_sends_nothing(traced, virtual, model):
    file = traced("time,rate\n0s,8Mbps\n10s,0Mbps\n20s,500pps\n")
    run = virtual(file, {"traffic.model": model, "traffic.service": "fixed"})
    stretches = run.summary.details["stretches"]
    assert [stretch["start_s"] for stretch in stretches] == [0, 10, 20]
    assert [stretch["goodput_bps"] for stretch in stretches] == pytest.approx([8e6, 0, 2e6], rel=0.002, abs=2000)
    assert [stretch["mlu_mean"] for stretch in stretches] == pytest.approx([5, 0, 20], rel=0.02)
    assert run.mean("utilisation", "a→b", after_s=20) == pytest.approx(1, abs=0.1)


def test_packets_wait_in_the_queue_while_the_capacity_is_zero(traced):
    # 4 packets a second arrive during an outage of 2 s, and wait for 1 s on average. The other 38 s add almost nothing.
    settings = {"traffic.model": "packet", "traffic.arrivals": "paced", "demands.0.rate": "4pps", "topology.delay": 0}
    metrics = metrics_of(traced("time,rate\n0s,1Gbps\n10s,0Mbps\n12s,1Gbps\n"), **settings)
    assert metrics["loss_ratio"] == 0
    assert metrics["delay_mean_s"] == pytest.approx(8 * 1 / 160, abs=8 * 0.125 / 160)  # by the phase of the packets


def test_load_and_delay_follow_the_capacity_within_a_stretch(traced, virtual):
    # The capacity is 1,250 packets a second for 2 s, and then 5,000 for 2 s. 1,000 arrive.
    rows = "".join(f"{2 * step}s,{5000 if step % 2 else 1250}pps\n" for step in range(200))
    file = traced(f"time,rate\n{rows}")
    settings = {"duration": 400, "demands.0.rate": "1000pps", "topology.delay": 0, "topology.buffer": 200}
    summary = virtual(file, settings).summary
    assert len(summary.details["stretches"]) == 1
    assert summary.metrics["mlu_mean"] == pytest.approx((0.8 + 0.2) / 2, rel=0.01)
    assert summary.metrics["mlu_ratio_p50"] == pytest.approx(1, abs=0.01)
    # An M/M/1 queue holds a packet for 1 / (μ − λ). A sample of 4 s holds both capacities.
    delay_s = virtual(file, settings | {"record_every": 4}).summary.metrics["delay_mean_s"]
    assert delay_s == pytest.approx((1 / 250 + 1 / 4000) / 2, rel=0.01)


def test_the_least_mlu_is_that_of_each_samples_capacities(traced, diamond):
    # An even split of 24 Mbit/s over 20 and c has an MLU of 12 / min(20, c), and the least is 24 / (20 + c).
    rows = "".join(f"{step}s,{60 if step % 4 else 5}Mbps\n" for step in range(240))
    file = traced(f"time,rate\n{rows}", diamond)
    settings = {"topology.links.2.capacity_trace": "trace", "duration": 240, "protocol.name": "ecmp"}
    metrics = metrics_of(file, **settings, **{"topology.links.3.capacity": "1Gbps", "demands.0.split": [1, 1]})
    assert metrics["mlu_ratio_p50"] == pytest.approx((12 / 20) / (24 / 80), rel=0.03)
    assert metrics["mlu_ratio_p95"] == pytest.approx((12 / 5) / (24 / 25), rel=0.03)


@pytest.mark.parametrize("model", MODELS)
def test_an_events_capacity_overrides_the_trace_until_it_ends(traced, virtual, model):
    events = [
        {"kind": "link", "link": ["a", "b"], "at": 5, "for": 10, "capacity": "1Mbps"},
        {"kind": "link", "link": ["a", "b"], "at": 20, "delay": "2ms"},
    ]
    settings = {"traffic.model": model, "traffic.service": "fixed", "events": events}
    stretches = virtual(traced("time,rate\n0s,8Mbps\n10s,4Mbps\n30s,2Mbps\n"), settings).summary.details["stretches"]
    goodputs_bps = {stretch["start_s"]: stretch["goodput_bps"] for stretch in stretches}
    assert goodputs_bps == pytest.approx({0: 8e6, 5: 1e6, 10: 1e6, 15: 4e6, 20: 4e6, 30: 2e6}, rel=0.005)


def test_a_step_keeps_the_buffer_that_an_agent_has_set(traced):
    buffers = []

    class Resizer(netloop.RoutingProtocol):
        async def source(self, node, flow):
            node.links["b"].resize(7)
            await asyncio.sleep(3)
            buffers.append(node.links["b"].counters().buffer)

    with netloop.Simulation(traced("time,rate\n0s,8Mbps\n2s,4Mbps\n"), protocol=Resizer) as simulation:
        simulation.advance(5)
    assert buffers == [7]


def test_a_trace_that_outgrows_a_rate_controllers_levels_is_pointed_out(traced):
    settings = {"protocol.name": "structured", "protocol.levels": ["3Mbps", "2Mbps", "1Mbps"], "topology.buffer": 500}
    with pytest.warns(UserWarning, match="its trace makes a→b faster than its highest level"):
        netloop.load(traced("time,rate\n0s,1Mbps\n9s,4Mbps\n"), settings)


def test_an_agent_that_waits_for_an_overflow_is_woken_on_time_in_an_outage(traced):
    # 1,000 packets a second fill a buffer of 20 in 20 ms.
    woken_s = []

    class Watcher(netloop.RoutingProtocol):
        async def source(self, node, flow):
            await node.links["b"].until(lambda counters: counters.dropped > 0)
            woken_s.append(asyncio.get_running_loop().time())

    file = traced("time,rate\n0s,40Mbps\n2s,0Mbps\n4s,40Mbps\n")
    settings = {"traffic.model": "packet", "traffic.arrivals": "paced", "demands.0.rate": "1000pps"}
    with netloop.Simulation(file, settings, protocol=Watcher) as simulation:
        simulation.advance(5)
    assert woken_s == [pytest.approx(2.02, abs=0.002)]


def test_routing_gets_no_gap_while_a_capacity_varies(traced, virtual):
    summary = virtual(traced("".join(f"{time}\n" for time in (*range(1, 100), 200)))).summary
    assert (summary.metrics["gap"], summary.details["stretches"][-1]["no_gap"]) == (None, "capacity varies")
    assert any("for its mean" in warning for warning in summary.warnings)
