"""The two kernels on FIFO links with open-loop traffic. They draw the same random numbers, so they agree exactly."""

import random

import pytest

import netloop
from netloop.emulator import accounting
from netloop.emulator.links.packet.event_driven.driver import EventKernel
from netloop.emulator.links.packet.fifo import driver
from netloop.emulator.series import records_from_chunks


def random_scenario(seed, changes=({"up": False}, {"buffer": 3}, {"loss": 0.2})):
    chance = random.Random(seed)
    ends = ["ab", "bd", "ac", "cd"]
    events = [
        {
            "kind": "cross",
            "path": list(path),
            "rate": f"{chance.uniform(100, 600)}pps",
            "onward": chance.choice([1, 0.6]),
        }
        | {"pattern": chance.choice(["poisson", "constant", "onoff"])}
        for path in ("abdc", "dcab")
    ]
    events += [
        {"kind": "link", "link": list(chance.choice(ends)), "at": 1.5 + chance.random(), "for": 0.2} | change
        for change in changes
    ]
    demand = {"name": "open", "from": "a", "to": "d", "rate": f"{chance.uniform(500, 2500)}pps", "split": [2, 1]}
    links = [{"from": source, "to": target, "delay": f"{chance.uniform(5, 20)}ms"} for source, target in ends]
    return netloop.load(
        {
            "seed": seed,
            "duration": 3,
            "protocol": {"name": "none"},
            "topology": {"capacity": "1000pps", "buffer": chance.choice([2, 10, 200]), "loss": 0.01, "links": links},
            "traffic": {"model": "packet", "service": chance.choice(["fixed", "exponential"])},
            "demands": [demand | {"paths": [list("abd"), list("acd")]}],
            "events": events,
        }
    )


def outcome(run):
    """Returns every link's counters, the totals of packets, and what became of the demand's."""
    run.run_until(3)
    worlds = list(run.worlds.values())
    records = records_from_chunks(chunk for world in worlds for chunk in world.recorder.take())
    metrics = (accounting.SENT, accounting.LOST, accounting.DELIVERED, accounting.DELAY_SUM, accounting.WAIT_SUM)
    found = {metric: records[metric]["open"].values.sum() for metric in metrics}
    for place in worlds[0].links.totals():
        found[place] = sum(world.links.totals()[place] for world in worlds)
    for nodes, world in run.worlds.items():
        for number, link in enumerate(world._scenario.network.links):
            if link.source in nodes:
                for field in ("offered", "dropped", "queue", "cross", "highest"):
                    found[field, number] = getattr(world.links.counters(number), field)
    return found


def use_event_kernel(run):
    for world in run.worlds.values():
        world.links.use_event_kernel()
        assert isinstance(world.links._kernel, EventKernel)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(12))
def test_the_kernels_agree_from_the_start_and_across_a_handover(workers, seed):
    scenario = random_scenario(seed)
    fifo, from_start, handed_over = (workers(scenario, ["abcd"], step_s=0.5) for _ in range(3))
    use_event_kernel(from_start)
    handed_over.run_until(1)
    use_event_kernel(handed_over)
    expected = outcome(fifo)
    assert outcome(from_start) == pytest.approx(expected, rel=1e-5)
    assert outcome(handed_over) == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("groups", [["abcd"], ["abd", "c"]])
def test_links_wait_again_for_an_idle_stream_when_it_sends_and_while_it_has_packets(workers, monkeypatch, groups):
    """The two paths of the bursts close a cycle. A burst's packets are still in flight after it has ended."""
    monkeypatch.setattr(driver, "_REVIEW_PACKETS_PER_LINK", 1)
    bursts = [
        {"kind": "cross", "path": list(path), "rate": "800pps", "at": at_s, "for": 0.2}
        for path, at_s in (("abdc", 0.3), ("dcab", 0.35), ("dcab", 1.2), ("abdc", 1.9), ("dcab", 2))
    ]
    settings = {"events": bursts, "protocol.period": "10ms", "record_every": 0.1}
    scenario = netloop.load(random_scenario(1), settings | {f"topology.links.{n}.delay": "40ms" for n in range(4)})
    fifo, event_driven = workers(scenario, groups, step_s=0.005), workers(scenario, ["abcd"], step_s=0.5)
    use_event_kernel(event_driven)
    assert outcome(fifo) == pytest.approx(outcome(event_driven), rel=1e-5)
    assert fifo.worlds[groups[0]].links._kernel.queues.link_order.idle_sources


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(6))
def test_a_new_capacity_changes_the_same_packets_in_both_kernels(workers, seed):
    """Only the waits differ: the FIFO kernel counts what a change adds to a packet's own service as waiting."""
    scenario = random_scenario(seed, changes=[{"capacity": "300pps"}, {"capacity": "3000pps"}])
    fifo, event_driven = (workers(scenario, ["abcd"], step_s=0.5) for _ in range(2))
    use_event_kernel(event_driven)
    found, expected = outcome(event_driven), outcome(fifo)
    assert found.pop(accounting.WAIT_SUM) == pytest.approx(expected.pop(accounting.WAIT_SUM), rel=0.02)
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_workers_may_hand_over_at_different_times(workers, seed):
    scenario = netloop.load(random_scenario(seed), {"events": [], "protocol.period": "10ms", "record_every": 1})
    fifo, mixed = (workers(scenario, ["ab", "cd"], step_s=0.002) for _ in range(2))
    for time_s, nodes in ((1, "ab"), (2, "cd")):
        mixed.run_until(time_s)
        mixed.worlds[nodes].links.use_event_kernel()
    assert outcome(mixed) == pytest.approx(outcome(fifo), rel=1e-5)


def test_tcp_that_is_injected_acts_as_it_does_when_the_scenario_lists_it(diamond, write_scenario):
    tcp = {"link": ["b", "d"], "pattern": "tcp", "connections": 2}
    settings = {"traffic.model": "packet", "protocol.name": "none", "demands.0.rate": "5Mbps", "duration": 3}
    file = write_scenario(diamond)
    with netloop.Simulation(file, settings) as live:
        live.advance(1)
        live.inject("cross", **tcp)
        live.advance(2)
        with netloop.Simulation(file, settings, events=[{"kind": "cross", "at": 1} | tcp]) as listed:
            listed.advance(3)
            assert live.observe()["utilisation"]["b→d"] > 0.95
            for metric in ("goodput_bps", "delay_mean_s"):
                assert live.metrics()[metric] == pytest.approx(listed.metrics()[metric], rel=1e-4)


@pytest.mark.filterwarnings("ignore")
def test_an_injected_discipline_sees_how_long_the_packets_have_waited(diamond, write_scenario):
    settings = {"traffic.model": "packet", "protocol.name": "none", "topology.buffer": "1s", "record_every": 0.1}
    with netloop.Simulation(write_scenario(diamond), settings) as live:
        live.advance(10)  # the buffer fills in 5 s
        live.inject("link", link=["a", "b"], queue="codel")
        live.advance(0.1)
        assert live.observe()[accounting.LINK_WAIT]["a→b"] == pytest.approx(1, rel=0.05)
