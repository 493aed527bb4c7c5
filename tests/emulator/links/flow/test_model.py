"""The flow model against queueing formulas.

The diamond's links serve 5,000 packets a second, and `shortest` keeps all traffic on a→b→d.
"""

import asyncio
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.links.flow.model import FlowLinks, PassRatio, Rates
from netloop.emulator.records import Recorder

CHAIN = """
duration = "40s"
protocol.name = "shortest"
topology.capacity = "40Mbps"
topology.links = [{ from = "a", to = "b" }, { from = "b", to = "c" }, { from = "c", to = "d" }]
demands = [{ from = "a", to = "d", rate = "6000pps" }]
"""


@pytest.fixture
def unsteered(virtual, diamond):
    """Runs the diamond with a protocol that leaves the traffic on its first path."""
    return lambda settings: virtual(diamond, {"protocol.name": "shortest", **settings})


@pytest.mark.parametrize(("load", "buffer"), [(0.5, 1), (0.9, 10), (1, 20), (1.2, 100), (50, 100)])
def test_a_link_drops_what_an_mm1k_queue_drops(unsteered, mm1k_loss, load, buffer):
    run = unsteered({"duration": 400, "demands.0.rate": f"{5000 * load}pps", "topology.buffer": buffer})
    loss = mm1k_loss(load, buffer)
    # Four standard errors of the noisiest case: 95,000 drops, with a variance of 2K/3 times their mean.
    assert run.mean("drops_pps", "a→b") == pytest.approx(5000 * load * loss, rel=0.05)
    assert run.mean("utilisation", "a→b") == pytest.approx(load * (1 - loss), rel=0.01)


def test_counts_are_as_noisy_as_poisson_arrivals(unsteered):
    run = unsteered({"duration": 1000, "demands.0.rate": "1000pps"})
    counts = run.stored_run.records["offered_pps"]["a→b"].values
    assert counts.mean() == pytest.approx(1000, abs=4)  # four standard errors, as below
    assert counts.var() == pytest.approx(1000, rel=4 * np.sqrt(2 / 1000))


def test_loss_thins_the_load_downstream(unsteered):
    run = unsteered({"demands.0.rate": "20000pps"})
    assert run.mean("offered_pps", "a→b", after_s=1) == pytest.approx(20_000, rel=0.01)
    assert run.mean("offered_pps", "b→d", after_s=1) == pytest.approx(5000, rel=0.01)
    assert run.mean("offered_pps", "b→a") == 0


@pytest.mark.parametrize("at_s", [0, 5])
def test_a_link_that_an_event_narrows_passes_on_no_more_than_its_capacity(virtual, at_s):
    run = virtual(CHAIN, {"events": [{"at": at_s, "kind": "link", "link": ["b", "c"], "capacity": "2000pps"}]})
    assert run.mean("offered_pps", "c→d", after_s=10) == pytest.approx(2000, rel=0.02)


def test_an_overloaded_link_thins_cross_traffic_and_demands_alike(virtual):
    run = virtual(CHAIN, {"events": [{"kind": "cross", "link": ["b", "c"], "rate": "14000pps"}]})
    assert run.mean("offered_pps", "c→d", after_s=1) == pytest.approx(6000 * 10_000 / 20_000, rel=0.02)


def test_traffic_reaches_a_link_after_the_delay_before_it(unsteered):
    run = unsteered({"topology.links.0.delay": "3s", "demands.0.rate": "4000pps"})
    assert run.mean("offered_pps", "b→d", until_s=3) == 0
    assert run.mean("offered_pps", "b→d", after_s=3, until_s=4) == pytest.approx(4000, rel=0.07)


@pytest.mark.parametrize(
    ("event", "during_pps"),
    [
        ({"kind": "cross", "path": ["a", "b", "d"], "rate": "1000pps"}, 3000),
        ({"kind": "demand", "from": "a", "to": "d", "rate": "4000pps"}, 4000),
        ({"kind": "link", "link": ["a", "b"], "up": False}, 0),
        ({"kind": "link", "link": ["a", "b"], "buffer": 1}, 2000 / 1.4),  # M/M/1/1 passes 1 / (1 + ρ)
    ],
    ids=["cross", "demand", "link down", "buffer"],
)
def test_an_event_with_for_changes_the_load_and_is_then_undone(unsteered, event, during_pps):
    run = unsteered({"demands.0.rate": "2000pps", "events": [{"at": 20, "for": 20, **event}]})
    loads_pps = [run.mean("offered_pps", "b→d", start_s + 1, start_s + 20) for start_s in (0, 20, 40)]
    assert loads_pps == pytest.approx([2000, during_pps, 2000], rel=0.025)


def test_control_faults_do_not_affect_the_traffic(unsteered):
    faultless, faulty = unsteered({}), unsteered({"asynchrony.loss": 1, "asynchrony.jitter": "1s"})
    assert faulty.summary.metrics["drops"] == faultless.summary.metrics["drops"] > 0


def test_links_of_100_gbit_count_every_packet_with_no_more_messages_than_slow_ones(virtual, diamond):
    slow = virtual(diamond, {"duration": 600, "topology.capacity": "1Mbps", "demands.0.rate": "1.2Mbps"})
    fast = virtual(diamond, {"duration": 600, "topology.capacity": "100Gbps", "demands.0.rate": "120Gbps"})
    assert fast.mean("offered_pps", "a→b") + fast.mean("offered_pps", "a→c") == pytest.approx(30e6, rel=1e-3)
    assert fast.summary.messages.sent <= slow.summary.messages.sent
    assert fast.summary.metrics["gap"] < 0.02


@settings(max_examples=50)
@given(
    capacity_pps=st.sampled_from([0.1, 50, 5000, 2.5e7]),
    load=st.floats(0, 3) | st.sampled_from([1, 1000]),
    buffer=st.sampled_from([1, 5, 100, 10**9]),
    outage_s=st.floats(0, 3),
    steps=st.lists(st.tuples(st.floats(0, 1), st.floats(0, 1)), min_size=2, max_size=10),
)
def test_counters_only_grow_and_never_drop_more_than_was_offered(emulate, capacity_pps, load, buffer, outage_s, steps):
    seen = {"a": [], "b": []}

    async def agent(node):
        for wait_s, share in steps:
            for flow in node.flows.values():
                flow.split([share, 1 - share])
            await asyncio.sleep(wait_s)
            seen[node.name].append((node.now, node.links["b" if node.name == "a" else "d"].counters()))

    network = {"topology.capacity": f"{capacity_pps}pps", "topology.buffer": buffer, "duration": 11}
    outage = {"at": round(outage_s, 6), "for": 1, "kind": "link", "link": ["a", "b"], "up": False}
    emulate(network | {"demands.0.rate": f"{capacity_pps * load:f}pps", "events": [outage]}, a=agent, b=agent)
    for readings in seen.values():
        assert len(readings) == len(steps)
        for (_, before), (now, after) in pairwise(readings):
            assert 0 <= after.dropped - before.dropped <= after.offered - before.offered
            assert after.servable == pytest.approx(capacity_pps * now)


def test_a_message_is_late_by_how_far_the_link_had_been_advanced_past_its_arrival(read, diamond):
    loop = EmulatedLoop()
    links = FlowLinks(read(diamond), {"b"}, loop, None, Recorder())
    a_to_b, b_to_d = 0, 2
    loop.now = 3.0
    links.counters(b_to_d)
    # A change at a reaches the link from b after the 5 ms of the link between them.
    assert links.receive(Rates("a→d", 1.0, (100.0, 0.0))) == pytest.approx(3 - 1.005)
    assert links.receive(PassRatio(a_to_b, 2.0, 0.5)) == pytest.approx(3 - 2.005)
    assert links.receive(Rates("a→d", 0.5, (200.0, 0.0))) == 0  # overtaken, and so ignored
    assert links.receive(Rates("a→d", 3.0, (200.0, 0.0))) == 0
    loop.close()


def test_a_process_holds_only_its_links_and_those_of_the_streams_that_cross_them(read):
    demands = [{"from": str(node), "to": str(node + 2), "rate": "1Mbps"} for node in range(98)]
    scenario = read({"topology": {"generator": "line", "size": 100}, "demands": demands})
    model = FlowLinks(scenario, {"50"}, EmulatedLoop(), None, Recorder())
    held = {scenario.network.links[number].ends for number in model._links}
    assert held == {("50", "49"), ("49", "50"), ("50", "51"), ("51", "52")}
    assert list(model._demand_streams) == ["49→51", "50→52"]


def test_a_process_that_learns_of_a_path_during_the_run_knows_the_loss_that_an_event_has_put_before_it(read, workers):
    async def detour(node):
        await asyncio.sleep(2)
        flow = node.flows["a→d"]
        flow.add_path(["a", "c", "d"])
        flow.split([0, 1])

    scenario = read(
        {
            "topology": {"links": [{"from": a, "to": b} for a, b in ("ad", "ac", "cd")]},
            "demands": [{"from": "a", "to": "d", "rate": "1000pps", "paths": [["a", "d"]]}],
            "events": [{"at": "1s", "kind": "link", "link": ["a", "c"], "loss": 0.25}],
        }
    )
    run = workers(scenario, ["ad", "c"], a=detour)
    run.run_until(12)
    offered = run.worlds["c"].links.counters(scenario.network.link_numbers["c", "d"]).offered
    assert offered == pytest.approx(0.75 * 1000 * 10, abs=4 * 7500**0.5)
