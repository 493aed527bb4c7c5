"""Demands whose pattern changes their rate, and how a run of them is scored."""

import asyncio

import pytest

import netloop
from netloop.emulator.flow import TrafficSource

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Two demands take turns to send 8 Mbit/s. Each has a link of its own, and a way round through the other's.
TURNS = {
    "duration": "20s",
    "warmup": "0s",
    "protocol": {"name": "ecmp"},
    "topology": {"capacity": "10Mbps", "delay": "1ms", "links": [{"from": a, "to": b} for a, b in ("ab", "ac", "bc")]},
    "demands": [
        {
            "from": "a",
            "to": "b",
            "pattern": "trace",
            "trace": [["0s", "8Mbps"], ["5s", 0], ["10s", "8Mbps"], ["15s", 0]],
        },
        {"from": "a", "to": "c", "pattern": "trace", "trace": [["5s", "8Mbps"], ["10s", 0], ["15s", "8Mbps"]]},
    ],
}


class Capped(netloop.RoutingProtocol):
    """Keeps to the first path, caps each demand, and records what it has to send."""

    cap_pps: netloop.Pps = 1e9

    async def source(self, node, flow):
        flow.limit(self.cap_pps)
        while True:
            node.record(f"has_{flow.paths[0][-1]}", flow.demand_pps)
            await asyncio.sleep(1)


@pytest.fixture
def run(virtual):
    return lambda source=TURNS, settings=None: virtual(netloop.load(source, settings))


def had_to_send_pps(result):
    (series,) = result.stored_run.series["has_b"].values()
    return series.values[:20].tolist()


@pytest.mark.parametrize("model", ["flow", "packet"])
def test_a_pause_is_not_withheld_and_each_sample_has_its_own_least_mlu(run, model):
    result = run(settings={"traffic.model": model, "protocol.name": Capped})
    assert had_to_send_pps(result) == ([2000] * 5 + [0] * 5) * 2
    assert [demand["demand_bps"] for demand in result.summary.details["demands"]] == pytest.approx([4e6, 4e6])
    assert result.summary.metrics["delivered_share"] == pytest.approx(1, abs=0.001)
    assert result.summary.metrics["fairness"] == pytest.approx(1, abs=0.001)
    # One link carries 0.8 where two could carry 0.4 each. A count of 2,000 packets is off by 2%.
    assert result.summary.metrics["mlu_ratio_p50"] == pytest.approx(2, rel=0.03)
    assert (result.summary.metrics["gap"], result.summary.details["stretches"][0]["no_gap"]) == (None, "bursty")


def test_a_limit_withholds_the_top_of_a_burst_even_if_it_is_above_the_mean(run):
    result = run(settings={"protocol.name": Capped, "protocol.cap": "6Mbps"})
    assert result.summary.metrics["delivered_share"] == pytest.approx(6 / 8)
    assert result.summary.details["stretches"][0]["no_gap"] == "withheld"


def test_the_least_mlu_of_a_sample_is_not_that_of_the_means(run):
    result = run(settings={"protocol.name": Capped, "demands.1.trace": TURNS["demands"][0]["trace"]})
    assert result.summary.details["stretches"][0]["mlu_optimum"] == pytest.approx(0.4)
    assert result.summary.metrics["mlu_ratio_p50"] == pytest.approx(
        1, rel=0.04
    )  # both send at once, and no split helps


def test_a_demand_event_changes_the_mean_of_the_bursts(run):
    event = {"kind": "demand", "at": "10s", "from": "a", "to": "b", "rate": "1Mbps"}
    result = run(settings={"events": [event], "protocol.name": Capped})
    assert had_to_send_pps(result) == [2000] * 5 + [0] * 5 + [500] * 5 + [0] * 5


def random_bursts(*pairs):
    demands = [{"from": a, "to": b, "rate": "2Mbps"} for a, b in pairs]
    return TURNS | {"demands": demands, "traffic": {"pattern": "onoff", "on": "0.1s", "off": "0.3s"}}


def demanded_bps(result):
    return {demand["name"]: demand["demand_bps"] for demand in result.details["demands"]}


def test_each_demand_has_bursts_of_its_own_which_nothing_else_changes(run):
    alone = demanded_bps(run(random_bursts("ab")).summary)
    rate_control = run(random_bursts("ac", "ab"), {"protocol.name": "erica"}).summary
    both = demanded_bps(rate_control)
    assert both["a→b"] == pytest.approx(alone["a→b"], rel=1e-6)
    assert both["a→c"] != both["a→b"]
    # The mean of 20 s has a standard deviation of √(2 × 3 × 0.075 / 20) = 15%.
    assert both["a→b"] == pytest.approx(2e6, rel=0.6)
    assert 0 < rate_control.metrics["delivered_share"] <= 1


@pytest.mark.slow
@pytest.mark.parametrize("model", ["flow", "packet"])
def test_processes_meet_the_same_bursts_as_virtual_time(run, tmp_path, model):
    scenario, settings = random_bursts("ab", "bc"), {"duration": "10s", "speed": 5, "traffic.model": model}
    virtual = run(scenario, settings).summary
    real = netloop.run(scenario, settings, runtime="processes", out=tmp_path / "run")
    assert demanded_bps(real) == pytest.approx(demanded_bps(virtual))
    assert real.metrics["goodput_bps"] == pytest.approx(virtual.metrics["goodput_bps"], rel=0.03)


@pytest.mark.parametrize(("pattern", "arrivals", "waits"), [("constant", "poisson", False), ("poisson", "paced", True)])
def test_a_demands_own_spacing_overrides_traffic_arrivals(run, pattern, arrivals, waits):
    demand = {"from": "a", "to": "b", "rate": "5Mbps", "pattern": pattern, "paths": [["a", "b"]]}
    traffic = {"model": "packet", "service": "fixed", "arrivals": arrivals}
    result = run(TURNS | {"demands": [demand], "traffic": traffic})
    # M/D/1 at a load of 0.5 waits for half a service time, and D/D/1 never waits.
    assert result.summary.metrics["queue_delay_mean_s"] == pytest.approx(0.0002 * waits, abs=2e-5)


def test_an_injected_event_comes_before_a_step_of_the_same_moment_as_a_listed_one_does():
    tables = {
        "duration": 4,
        "protocol": {"name": "none"},
        "topology": {"links": [{"from": "a", "to": "b"}]},
        "demands": [{"from": "a", "to": "b", "pattern": "trace", "trace": [[0, "1Mbps"], [2, "3Mbps"]]}],
    }
    order = []
    with netloop.Simulation(tables) as simulation, pytest.MonkeyPatch.context() as patch:
        simulation.advance(1)
        simulation.inject("demand", from_="a", to="b", rate="4Mbps", at=2)
        patch.setattr(TrafficSource, "set_demand", lambda *_: order.append("event"))
        patch.setattr(TrafficSource, "set_burst_factor", lambda *_: order.append("step"))
        simulation.advance(2)
    assert order == ["event", "step"]
