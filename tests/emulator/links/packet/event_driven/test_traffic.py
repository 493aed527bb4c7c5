"""TCP with the rest of the emulator: ACKs, routing, cross traffic, agents and several workers."""

import asyncio
import itertools

import pytest

import netloop
from netloop.emulator import accounting
from netloop.emulator.series import records_from_chunks

TWO_PATHS = {
    "duration": 10,
    "protocol": {"name": "none"},
    "topology": {
        "capacity": "1000pps",
        "delay": "5ms",
        "buffer": 30,
        "links": [{"from": ends[0], "to": ends[1]} for ends in ("ab", "bd", "ac", "cd")],
    },
    "traffic": {"packet_size": 1500},
    "demands": [{"name": "tcp", "from": "a", "to": "d", "transport": "reno", "paths": [list("abd"), list("acd")]}],
}


def test_acks_load_the_reverse_link_by_their_size(run_world, one_link):
    ran = run_world(one_link(20, "1000pps", 0.02, {"transport": "reno"}))
    assert ran.mean("utilisation", "b→a", 10) == pytest.approx(40 / 1500, rel=0.02)


def test_acks_wait_in_the_reverse_links_queue(run_world, one_link):
    tables = one_link(20, "1000pps", 0.02, {"transport": "reno", "rate": "50pps"}, buffer=100)
    tables["events"] = [{"kind": "cross", "link": ["b", "a"], "rate": "1200pps", "pattern": "constant"}]
    assert run_world(tables).mean(accounting.RTT, "tcp", 10) == pytest.approx(0.021 + 0.099, abs=0.002)


def test_acks_find_another_way_back_round_a_one_way_ring(run_world):
    links = [{"from": ends[0], "to": ends[1], "oneway": True} for ends in ("ab", "bc", "ca")]
    demands = [{"name": "tcp", "from": "a", "to": "b", "size": 1}]
    ran = run_world({"duration": 1, "topology": {"delay": "10ms", "links": links}, "demands": demands})
    assert ran.transfers("fct_s") == pytest.approx([0.03], abs=1e-4)


def test_one_connection_keeps_to_one_path_of_an_even_split(run_world):
    ran = run_world(TWO_PATHS, {"demands.0.split": [1, 1]})
    assert sorted(ran.mean("utilisation", link, 5) for link in ("a→b", "a→c")) == pytest.approx([0, 1], abs=0.01)


def test_many_connections_divide_as_the_split_does_and_follow_it_to_an_added_path(run_world):
    async def steer(node):
        flow = node.flows["tcp"]
        await asyncio.sleep(5)
        flow.add_path(list("acd"))
        flow.split([3, 1])

    settings = {"demands.0.connections": 8, "demands.0.rate": "800pps", "demands.0.paths": [list("abd")]}
    ran = run_world(TWO_PATHS, settings, a=steer)
    assert ran.mean("offered_pps", "a→b", 1, 5) == pytest.approx(800, abs=2)
    assert [ran.mean("offered_pps", link, 6) for link in ("b→d", "c→d")] == pytest.approx([600, 200], abs=2)
    assert ran.total(accounting.DELIVERED, "tcp", 6) == pytest.approx(4 * 800, abs=8)


def test_an_agents_limit_caps_tcp_until_it_is_lifted(run_world):
    sent = []

    async def limit(node):
        flow = node.flows["tcp"]
        for rate_pps in (300, 0, float("inf")):
            flow.limit(rate_pps)
            await asyncio.sleep(1)
            before = flow.sent_packets
            await asyncio.sleep(2)
            sent.append((flow.sent_packets - before) / 2)

    run_world(TWO_PATHS, {"topology.buffer": 200}, a=limit)
    assert sent == pytest.approx([300, 0, 1000], rel=0.05)


def test_connections_share_a_limit_equally_however_often_it_changes(run_world, one_link):
    async def vary(node):
        for rate_pps in itertools.cycle([0, 400, 1, 800]):
            node.flows["tcp"].limit(rate_pps)
            await asyncio.sleep(0.005)

    ran = run_world(one_link(4, "1Gbps", 0.01, {"size": 30_000, "connections": 50}), a=vary)
    assert ran.transfers("fct_s") == pytest.approx([50 * 20 / 300] * 50, rel=0.06)


def test_tcp_cross_traffic_takes_what_is_left_and_ends_with_its_event(run_world, one_link):
    tables = one_link(30, "1000pps", 0.02, {"rate": "300pps", "pattern": "constant"}, queue="fq-codel")
    cross = {"kind": "cross", "link": ["a", "b"], "pattern": "tcp", "connections": 2, "for": 8}
    ran = run_world(tables | {"events": [cross | {"at": 2}, cross | {"at": 15}]})
    subject = accounting.cross_subject("a→b")
    for start_s in (2, 15):
        assert ran.total(accounting.ACKED, subject, start_s + 3, start_s + 8) == pytest.approx(5 * 700, rel=0.03)
        assert ran.mean("offered_pps", "a→b", start_s + 9, start_s + 12) == pytest.approx(300, abs=1)


def test_tcp_hears_an_agents_marks(run_world, one_link):
    async def mark(node):
        node.links["b"].mark(0.01)

    ran = run_world(one_link(200, "1Gbps", 0.02, {"transport": "reno"}), a=mark)
    assert ran.total(accounting.MARKS, "tcp") / ran.total(accounting.ACKED, "tcp") == pytest.approx(0.01, rel=0.1)
    assert ran.mean(accounting.WINDOW, "tcp", 10) == pytest.approx(1.31 / 0.01**0.5, rel=0.15)  # Ott's random loss


def test_an_agent_is_woken_within_a_service_time_of_its_condition(run_world, one_link):
    woken_s = []

    async def wait(node):
        await node.links["b"].until(lambda counters: counters.highest >= 50)
        woken_s.append(node.now)

    run_world(one_link(1, "1000pps", 0.02, {"rate": "2000pps", "pattern": "constant"}, queue="codel"), a=wait)
    assert woken_s == [pytest.approx(0.049, abs=0.001)]


class Listening(netloop.Protocol):
    reads_feedback = True

    def agents(self, network):
        return []


@pytest.mark.parametrize("groups", [["abcd"], ["a", "b", "c", "d"]])
@pytest.mark.parametrize("demand", [{"size": "300kB"}, {"rate": "1500pps"}])
def test_feedback_counts_the_deliveries_losses_and_marks_of_the_links(workers, groups, demand):
    known = []

    async def listen(node):
        await asyncio.sleep(4.9)
        known.append(node.flows["tcp"].feedback())

    tables = TWO_PATHS | {
        "demands": [{"name": "tcp", "from": "a", "to": "d"} | demand],
        "protocol": {"name": Listening},
    }
    tables["events"] = [{"kind": "demand", "from": "a", "to": "d", "at": 4, "rate": 0}]
    run = workers(netloop.load(tables, {"topology.mark_at": 3, "topology.buffer": 8}), groups, 0.002, a=listen)
    run.run_until(5)
    records = records_from_chunks(chunk for world in run.worlds.values() for chunk in world.recorder.take())
    delivered, lost = (records[metric]["tcp"].values.sum() for metric in (accounting.DELIVERED, accounting.LOST))
    assert known[0][:2] == (delivered, lost)
    assert 0 < known[0].marked <= sum(marks.values.sum() for marks in records[accounting.LINK_MARKS].values())


def delivered_by(run):
    records = records_from_chunks(chunk for world in run.worlds.values() for chunk in world.recorder.take())
    return records[accounting.DELIVERED]["tcp"].values.sum()


@pytest.mark.parametrize("groups", [["a", "bc", "d"], ["a", "bcd"]])
def test_workers_whose_batches_come_in_time_deliver_what_one_process_does(workers, groups):
    settings = {"demands.0.connections": 3, "demands.0.split": [2, 1], "topology.loss": 0.01, "duration": 3}
    scenario = netloop.load(TWO_PATHS, settings)
    one, several = workers(scenario, ["abcd"]), workers(scenario, groups, step_s=0.002)
    one.run_until(3)
    several.run_until(3)
    assert max(several.lateness_s) == 0
    assert delivered_by(several) == pytest.approx(delivered_by(one), rel=0.02)


def test_a_connection_has_one_receiver_though_only_one_of_its_paths_leaves_the_worker(workers):
    async def swing(node):
        for weights in itertools.cycle([[1, 0], [0, 1]]):
            node.flows["tcp"].split(weights)
            await asyncio.sleep(0.07)

    settings = {"demands.0.size": "300kB", "demands.0.connections": 4, "traffic.min_rto": "50ms"}
    run = workers(netloop.load(TWO_PATHS, settings), ["abd", "c"], step_s=0.002, a=swing)
    run.run_until(3)
    assert delivered_by(run) == 4 * 200


@pytest.mark.parametrize("lost_worker", ["a", "bc", "d"])
def test_connections_go_on_after_any_worker_is_restarted(workers, lost_worker):
    scenario = netloop.load(TWO_PATHS, {"traffic.min_rto": "200ms", "record_every": 0.5})
    run = workers(scenario, ["a", "bc", "d"], step_s=0.002)
    run.run_until(0.5)
    run.kill(lost_worker)
    run.run_until(0.6)
    run.start(lost_worker)
    run.run_until(2)
    delivered_by(run)
    run.run_until(2.5)
    assert delivered_by(run) == pytest.approx(500, rel=0.1)


def test_a_failed_link_sends_nothing_while_acks_and_packets_arrive_at_it(run_world, one_link):
    """ACKs are parts of a packet, so `offered` and `dropped` reach their next whole number at different times."""
    tables = one_link(4, "1Mbps", 0.02, {"transport": "reno", "connections": 20})
    tables["events"] = [{"kind": "link", "link": ["b", "a"], "oneway": True, "at": 1, "up": False}]
    tables["demands"] += [{"from": "b", "to": "a", "rate": "20pps"}]
    ran = run_world(tables, {"record_every": "10ms", "traffic.min_rto": "50ms"})
    assert ran.total("drops_pps", "b→a", after_s=1) > 0
    assert not ran.values("utilisation", "b→a", after_s=1).any()
    assert ran.values("utilisation", "b→a").min() == 0
