"""What each demand is sent, delivered and lost, and with what delay, against queueing formulas in both link models."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import optimize, special

import netloop
from netloop.emulator import accounting
from netloop.emulator.links.packet.fifo import kernel as k
from netloop.emulator.world import World

MODELS = pytest.mark.parametrize("model", ["flow", "packet"])
SERVICE_PPS = 1000
DELAY_S = 0.002


def line(model, capacities_pps, rate_pps, buffer=1000, **keys):
    nodes = "abcdef"[: len(capacities_pps) + 1]
    links = [
        {"from": a, "to": b, "capacity": f"{capacity}pps"}
        for (a, b), capacity in zip(pairwise(nodes), capacities_pps, strict=True)
    ]
    return {
        "duration": 3000,
        "topology": {"delay": f"{DELAY_S}s", "buffer": buffer, "links": links},
        "traffic": {"model": model},
        "protocol": {"name": "shortest", "period": 10},
        "demands": [{"from": "a", "to": nodes[-1], "rate": f"{rate_pps}pps"}],
    } | keys


def quantile(cdf, share):
    return optimize.brentq(lambda time_s: cdf(time_s) - share, 0, 10)


def found_by_admitted(load, buffer):
    """The chance that an admitted packet finds 0, 1, 2 … packets in an M/M/1/K queue."""
    return special.softmax(np.arange(buffer) * np.log(load))


@MODELS
@pytest.mark.parametrize(("load", "buffer"), [(0.5, 100), (0.9, 10), (1.0, 50), (1.3, 20), (0.7, 1)])
def test_one_link_is_an_mm1k_queue(virtual, mm1k_loss, model, load, buffer):
    summary = virtual(line(model, [SERVICE_PPS], load * SERVICE_PPS, buffer)).summary
    loss, chances, ahead = mm1k_loss(load, buffer), found_by_admitted(load, buffer), np.arange(buffer)

    def time_in_link(time_s):  # an Erlang distribution for each number of packets ahead
        return chances @ special.gammainc(ahead + 1, SERVICE_PPS * time_s)

    def wait(time_s):
        return chances[0] + chances[1:] @ special.gammainc(ahead[1:], SERVICE_PPS * time_s)

    expected = {
        "goodput_bps": 4000 * SERVICE_PPS * load * (1 - loss),
        "delivered_share": 1 - loss,
        "loss_ratio": loss,
        "delay_mean_s": DELAY_S + chances @ (ahead + 1) / SERVICE_PPS,
        "delay_p50_s": DELAY_S + quantile(time_in_link, 0.5),
        "delay_p99_s": DELAY_S + quantile(time_in_link, 0.99),
        "queue_delay_mean_s": chances @ ahead / SERVICE_PPS,
        "queue_delay_p99_s": quantile(wait, 0.99) if buffer > 1 else 0,
        "mlu_mean": load,
    }
    assert {name: summary.metrics[name] for name in expected} == pytest.approx(expected, rel=0.03, abs=1e-9)
    (demand,) = summary.details["demands"]
    assert (demand["delivered_bps"], demand["delay_p99_s"]) == pytest.approx(
        (expected["goodput_bps"], expected["delay_p99_s"]), rel=0.03
    )


@MODELS
def test_links_in_tandem_add_their_exponential_times(virtual, model):
    """Burke's theorem: the times in M/M/1 queues in a row are independent, each exponential with the rate μ − λ."""
    capacities_pps = np.array([1000, 1500, 3000])
    rates = capacities_pps - 700

    def cdf(time_s):
        factors = [np.prod([other / (other - rate) for other in rates if other != rate]) for rate in rates]
        return 1 - factors @ np.exp(-rates * time_s)

    metrics = virtual(line(model, capacities_pps, 700)).summary.metrics
    measured = [metrics[name] - 3 * DELAY_S for name in ("delay_mean_s", "delay_p50_s", "delay_p99_s")]
    assert measured == pytest.approx([(1 / rates).sum(), quantile(cdf, 0.5), quantile(cdf, 0.99)], rel=0.03)
    assert metrics["queue_delay_mean_s"] == pytest.approx((1 / rates - 1 / capacities_pps).sum(), rel=0.03)


@MODELS
def test_an_overloaded_link_thins_the_traffic_of_the_next(virtual, mm1k_loss, model):
    """The first link is always busy, so what leaves it is Poisson at its capacity, and the second is M/M/1/K too."""
    metrics = virtual(line(model, [1000, 800], 2000, buffer=30)).summary.metrics
    assert metrics["delivered_share"] == pytest.approx(0.5 * (1 - mm1k_loss(1.25, 30)), rel=0.01)
    times_s = [found_by_admitted(load, 30) @ np.arange(1, 31) / pps for load, pps in ((2, 1000), (1.25, 800))]
    assert metrics["delay_mean_s"] == pytest.approx(2 * DELAY_S + sum(times_s), rel=0.03)


@MODELS
def test_a_steady_demand_loses_by_the_time_that_bursts_take_and_not_by_their_packets(virtual, mm1k_loss, model):
    """Each sample holds a quarter at a load of 2, and three quarters at 0.5."""
    trace = [
        [start_s + offset_s, rate] for start_s in range(0, 3000, 10) for offset_s, rate in ((0, "1500pps"), (2.5, 0))
    ]
    bursts = {"kind": "cross", "link": ["a", "b"], "pattern": "trace", "trace": trace}
    metrics = virtual(line(model, [1000], 500, buffer=10, events=[bursts])).summary.metrics
    admitted = np.array([0.25 * (1 - mm1k_loss(2, 10)), 0.75 * (1 - mm1k_loss(0.5, 10))])
    assert metrics["loss_ratio"] == pytest.approx(1 - admitted.sum(), rel=0.03)
    chances = admitted @ np.array([found_by_admitted(2, 10), found_by_admitted(0.5, 10)]) / admitted.sum()
    p99_s = quantile(lambda time_s: chances @ special.gammainc(np.arange(1, 11), 1000 * time_s), 0.99)
    assert metrics["delay_p99_s"] - DELAY_S == pytest.approx(p99_s, rel=0.03)


@MODELS
def test_each_demand_and_each_stretch_has_its_own_delay(virtual, model):
    slower = {"at": 1500, "kind": "link", "link": ["b", "c"], "delay": "0.1s"}
    scenario = line(model, [1000, 1000], 300, events=[slower], warmup=0)
    scenario["demands"].append({"from": "a", "to": "b", "rate": "200pps"})
    details = virtual(scenario).summary.details
    short_s, second_s = DELAY_S + 1 / 500, 1 / 700
    long_s = np.array([DELAY_S, 0.1]) + short_s + second_s
    assert [demand["delay_mean_s"] for demand in details["demands"]] == pytest.approx(
        [long_s.mean(), short_s], rel=0.03
    )
    assert details["demands"][1]["delay_p99_s"] == pytest.approx(DELAY_S + np.log(100) / 500, rel=0.03)
    assert [part["delay_mean_s"] for part in details["stretches"]] == pytest.approx(
        0.6 * long_s + 0.4 * short_s, rel=0.03
    )
    assert [part["delay_p99_s"] > 0.1 for part in details["stretches"]] == [False, True]


def test_a_constant_delay_is_its_own_percentile(virtual):
    regular = {"model": "packet", "arrivals": "paced", "service": "fixed"}
    metrics = virtual(line("packet", [1000, 500], 100, traffic=regular, duration=20)).summary.metrics
    assert [metrics[name] for name in ("delay_mean_s", "delay_p50_s", "delay_p99_s")] == pytest.approx([0.007] * 3)
    assert metrics["queue_delay_p99_s"] == 0


def test_each_demands_packets_are_delivered_lost_or_still_in_the_network_at_every_moment():
    """Those in the network are counted one by one, in the kernel's rings. Links fail and slow down meanwhile."""
    events = [
        {"at": 1.05, "for": 0.5, "kind": "link", "link": ["b", "c"], "up": False},
        {"at": 2.05, "kind": "link", "link": ["c", "d"], "capacity": "200pps"},
        {"at": 3.05, "for": 0.2, "kind": "link", "link": ["c", "d"], "up": False},
        {"kind": "cross", "path": ["a", "b", "c"], "rate": "300pps", "onward": 0.5},
    ]
    scenario = line("packet", [1000, 700, 900], 600, buffer=50, events=events, duration=4, record_every=0.1)
    scenario["demands"] += [{"from": "b", "to": "c", "rate": "400pps"}]
    scenario = netloop.load(scenario)
    hop_demands = np.array([0, 0, 0, 1, 2, 2])  # the last two are the cross traffic's
    with World(scenario, [], set(scenario.network.nodes), bus=None).start() as world:
        totals = {metric: np.zeros(2) for metric in (accounting.SENT, accounting.DELIVERED, accounting.LOST)}
        for tenths in range(1, 41):
            world.loop.run_until(tenths / 10)
            for chunk in world.recorder.take():
                if chunk.metric in totals:
                    totals[chunk.metric] += chunk.rows[:, 1:].sum(axis=0)
            state = world.links._kernel.queues.state
            queues = state.counts[state.order, k.QUEUE]
            hops = [
                state.pool["tag"][offset + (position & mask)] - 1
                for ring, (offset, mask, head, tail) in enumerate(state.rings)
                if ring not in queues
                for position in range(head, tail)
            ]
            in_network = np.bincount(hop_demands[hops], minlength=3)[:2]
            sent, delivered, lost = totals.values()
            assert list(sent) == list(delivered + lost + in_network)
    assert min(*delivered, *lost, *in_network) > 0


@pytest.mark.filterwarnings("ignore:.*sends more")
@pytest.mark.parametrize("swinging", ["cross", "demand"])
def test_flow_links_lose_a_packet_once_even_if_the_load_swings_within_a_period(virtual, mm1k_loss, swinging):
    """Four links in a row have a load of 1.5 for half of each second, and 0.5 for the rest. The period is 10 s."""
    high_and_low = [(start_s + offset_s, high) for start_s in range(40) for offset_s, high in ((0, True), (0.5, False))]
    if swinging == "cross":
        trace = [[at_s, "1000pps" if high else 0] for at_s, high in high_and_low]
        events = [{"kind": "cross", "path": list("abcde"), "pattern": "trace", "trace": trace}]
    else:
        demand = {"kind": "demand", "from": "a", "to": "e"}
        events = [demand | {"at": at_s, "rate": "1500pps" if high else "500pps"} for at_s, high in high_and_low]
    load = 1.5
    for _ in range(4):
        load *= 1 - mm1k_loss(round(load, 12), 100)
    share_in_high = 0.5 if swinging == "cross" else 0.75  # of the demand's packets
    metrics = virtual(line("flow", [1000] * 4, 500, buffer=100, events=events, duration=40)).summary.metrics
    # At each link, the review comes up to 10 ms after a swing that lasts 500 ms.
    assert metrics["loss_ratio"] == pytest.approx(share_in_high * (1 - load / 1.5), rel=0.1)
