"""Real packets on the links. Expected times are sums of sizes over capacities, and of delays."""

import random
import shutil
import subprocess
from itertools import pairwise

import numpy as np
import pytest

from netloop.emulator import accounting
from netloop.emulator.series import records_from_chunks

DEMAND = "client→server"
STEP_S = 1.01e-4  # by which a packet is written after it is due
DIAMOND = {
    "topology.links": [
        {"from": "a", "to": "b"},
        {"from": "b", "to": "d"},
        {"from": "a", "to": "c", "delay": "12ms"},
        {"from": "c", "to": "d"},
    ]
}


def test_a_packet_arrives_after_its_paths_delay_with_only_its_ttl_and_checksum_changed(hosts):
    run = hosts()
    run.send(run.packet())
    run.wait(0.01)
    (arrival,) = run.arrivals["server"]
    assert arrival.at_s == pytest.approx(0.006 + 0.0012, abs=STEP_S)
    assert arrival.data == run.packet(ttl=64 - 4)
    assert min(turn.first_due_s for turn in run.turns if turn.written) == pytest.approx(0.0072)


def test_a_burst_fills_the_buffer_and_leaves_at_the_links_rate(hosts):
    run = hosts({"topology.capacity": "1000Gbps"})
    for serial in range(50):
        run.send(run.packet(serial=serial))
    run.wait(0.05)
    arrivals = run.arrivals["server"]
    assert [arrival.serial for arrival in arrivals] == list(range(20))
    assert np.diff([arrival.at_s for arrival in arrivals]) == pytest.approx(0.001, abs=STEP_S)
    totals = run.totals()
    assert [totals[metric, DEMAND] for metric in (accounting.SENT, accounting.LOST, accounting.DELIVERED)] == [
        50,
        30,
        20,
    ]
    assert totals[accounting.HOST_SENT, "client"] == 50
    assert totals[accounting.HOST_RECEIVED, "server"] == 20


@pytest.mark.parametrize(("held_up_s", "blamed"), [(0.019, 0), (0.021, 30)])
def test_an_overflow_is_blamed_on_a_hold_up_only_if_that_outlasts_the_buffer(hosts, held_up_s, blamed):
    run = hosts({"topology.capacity": "1000Gbps"})
    run.held_up_s = held_up_s
    for _ in range(50):
        run.send(run.packet())
    run.wait(0.01)
    assert (run.turns[-1].dropped, run.turns[-1].dropped_after_hold_up) == (30, blamed)


@pytest.mark.parametrize(("held_up_s", "blamed"), [(0.09, 0), (0.11, 20)])
def test_so_is_a_drop_at_a_cap(hosts, held_up_s, blamed):
    run = hosts({"demands": [{"hosts": ["client", "server"], "rate": "1000pps"}]})
    run.held_up_s = held_up_s
    for _ in range(120):
        run.send(run.packet())
    assert (run.turns[-1].dropped, run.turns[-1].dropped_after_hold_up) == (20, blamed)


def test_a_real_packet_waits_behind_modelled_ones(hosts):
    overload = {"kind": "cross", "link": ["b", "c"], "rate": "120Mbps", "pattern": "constant", "for": "10ms"}
    run = hosts({"traffic.service": "fixed", "events": [overload]})
    run.wait(0.01)
    run.send(run.packet())
    run.wait(0.05)
    # The buffer was full at 10 ms, so the link is busy until 30 ms, give or take the packet in service.
    assert run.arrivals["server"][0].at_s == pytest.approx(0.030 + 0.001 + 0.004, abs=0.0012)


def test_a_failure_drops_what_the_link_holds_and_a_repair_lets_packets_pass_again(hosts):
    run = hosts({"events": [{"kind": "link", "link": ["b", "c"], "up": False, "at": "4.5ms", "for": "10ms"}]})
    for serial in range(10):
        run.send(run.packet(serial=serial))
    run.wait(0.02)
    run.send(run.packet(serial=10))
    run.wait(0.02)
    assert [arrival.serial for arrival in run.arrivals["server"]] == [0, 1, 10]
    assert run.totals()[accounting.LOST, DEMAND] == 8


def test_a_queue_marks_only_the_packets_that_can_be_marked(hosts):
    run = hosts({"topology.mark_at": 1})
    for serial in range(12):
        run.send(run.packet(ecn=serial % 3))
    run.wait(0.03)
    assert [arrival.data[1] for arrival in run.arrivals["server"][3:]] == [0, 3, 3] * 3
    assert all(arrival.has_valid_header for arrival in run.arrivals["server"])


def test_fq_codel_serves_a_thin_connection_ahead_of_a_backlog(hosts):
    run = hosts({"topology.queue": "fq-codel"})
    for _ in range(15):
        run.send(run.packet(port=1))
    run.send(run.packet(port=2))
    run.wait(0.03)
    assert [arrival.port for arrival in run.arrivals["server"]].index(2) <= 3


def test_each_node_answers_the_packet_whose_ttl_ends_there_after_the_way_back(hosts):
    run = hosts()
    for ttl in range(1, 5):
        sent_s, probe = run.now, run.packet(ttl=ttl, size=60)
        run.send(probe)
        run.wait(0.02)
        answer = run.arrivals["client"].pop()
        assert (answer.source, answer.icmp_type_and_code) == (f"10.1.0.{ttl}", (11, 0))
        assert answer.has_valid_header
        assert answer.data[28:] == probe[:28]
        assert answer.at_s - sent_s == pytest.approx(0.004 * (ttl - 1), abs=3 * STEP_S)
    assert not run.arrivals["server"]
    places = run.world.links.totals()
    assert (places["in"], places["out"], places["in_flight"]) == (6, 6, 0)


@pytest.mark.parametrize("ttl", [1, 3])
def test_no_node_answers_an_error_or_a_later_fragment(hosts, ttl):
    run = hosts()
    run.send(run.packet(ttl=ttl, protocol=1, data=bytes([3, 3, 0, 0])))
    run.send(run.packet(ttl=ttl, fragment=185))
    run.wait(0.03)
    assert not run.arrivals["client"]


def test_a_host_reaches_only_other_hosts_and_only_from_its_own_address(hosts):
    run = hosts()
    for target in ("10.0.0.3", "10.1.0.2", "10.255.255.255", "224.0.0.1", "192.0.2.1"):
        run.send(run.packet(target=target))
    run.send(run.packet(source="10.0.0.2"))
    run.wait(0.02)
    assert [arrival.icmp_type_and_code for arrival in run.arrivals["client"]] == [(3, 1), (3, 1)]
    assert not run.arrivals["server"]
    assert run.totals()[accounting.HOST_UNROUTABLE, "client"] == 6


@pytest.mark.filterwarnings("ignore:all hosts are at")
def test_hosts_at_one_node_reach_each_other_at_once(hosts):
    run = hosts({"hosts.1.node": "a"})
    run.send(run.packet())
    assert run.arrivals["server"] == [(0.0, run.packet(ttl=63))]


def test_malformed_packets_are_counted_and_dropped(hosts):
    run = hosts()
    good = run.packet(size=100)
    malformed = [b"", good[:19], good[:99], b"\x60" + good[1:], b"\x44" + good[1:], run.packet(size=1501)]
    malformed.append(good[:10] + b"\0\0" + good[12:])
    for data in (*malformed, good + b"padding"):
        run.send(data)
    run.wait(0.02)
    assert [arrival.data for arrival in run.arrivals["server"]] == [run.packet(size=100, ttl=60)]
    assert run.totals()[accounting.HOST_MALFORMED, "client"] == len(malformed)


def test_whatever_a_host_sends_only_valid_packets_arrive_and_each_is_accounted_for(hosts):
    run, draw = hosts(), random.Random(1)
    for _ in range(2000):
        data = run.packet(
            target=draw.choice(["10.0.0.2", "10.0.0.2", "10.9.9.9"]),
            ttl=draw.choice([0, 1, 2, 4, 5, 255]),
            protocol=draw.choice([1, 6, 17, 200]),
            fragment=draw.choice([0, 0, 0x2000, 7]),
            data=draw.randbytes(draw.choice([0, 1, 3, 9, 1480])),
        )
        run.send(draw.choice([data, data, data[: draw.randrange(30)], draw.randbytes(40)]))
        run.wait(1e-4)
    run.wait(0.1, step_s=0.001)
    arrivals = run.arrivals["client"] + run.arrivals["server"]
    assert len(arrivals) > 300
    assert all(each.has_valid_header and int.from_bytes(each.data[2:4]) == len(each.data) for each in arrivals)
    totals = run.totals()
    ended = totals[accounting.LOST, DEMAND] + totals[accounting.DELIVERED, DEMAND]
    assert totals[accounting.SENT, DEMAND] == pytest.approx(ended)
    assert totals[accounting.HOST_SENT, "client"] == 2000
    assert totals[accounting.HOST_RECEIVED, "server"] == len(run.arrivals["server"])


def paths_taken(run, packets):
    """Sends packets together, and returns by port whether each took the diamond's long path."""
    sent_s, taken = run.now, {}
    for packet in packets:
        run.send(packet)
    run.wait(0.02, step_s=0.001)
    for arrival in run.arrivals["server"]:
        taken.setdefault(arrival.port, []).append(arrival.at_s - sent_s > 0.01)
    run.arrivals["server"].clear()
    return taken


@pytest.mark.filterwarnings("ignore:.*few machines forward")
def test_a_split_shares_out_connections_and_keeps_each_to_one_path(hosts):
    async def route(node):
        node.flows[DEMAND].split([0.7, 0.3])
        await node.sleep_until(0.5)
        node.flows[DEMAND].split([0.6, 0.4])

    run = hosts(DIAMOND | {"topology.capacity": "100Gbps", "topology.buffer": 2000}, a=route)

    def long_ports():
        ports = set()
        for first in range(0, 600, 60):
            taken = paths_taken(run, [run.packet(port=port, size=40) for port in range(first, first + 60)] * 2)
            assert all(first_is_long == second_is_long for first_is_long, second_is_long in taken.values())
            ports |= {port for port, (is_long, _) in taken.items() if is_long}
        return ports

    before = long_ports()
    assert len(before) / 600 == pytest.approx(0.3, abs=0.06)  # three standard deviations
    run.wait(0.4, step_s=0.01)
    after = long_ports()
    assert len(after) / 600 == pytest.approx(0.4, abs=0.06)
    assert before < after


def test_a_path_that_an_agent_adds_carries_real_packets(hosts):
    async def route(node):
        node.flows[DEMAND].add_path(["a", "c", "d"])
        node.flows[DEMAND].split([0, 1])

    run = hosts(DIAMOND | {"traffic.paths": 1}, a=route)
    assert paths_taken(run, [run.packet(port=1)]) == {1: [True]}


def test_a_limit_spaces_packets_out_and_drops_what_its_queue_cannot_hold(hosts):
    async def control(node):
        node.flows[DEMAND].limit(250)

    run = hosts(a=control)
    for _ in range(120):
        run.send(run.packet())
    run.wait(0.5, step_s=0.001)
    times_s = [arrival.at_s for arrival in run.arrivals["server"]]
    assert len(times_s) == 100
    assert np.mean([later - earlier for earlier, later in pairwise(times_s)]) == pytest.approx(1 / 250, rel=0.02)
    assert run.totals()[accounting.HOST_OVER_CAP, "client"] == 20


@pytest.mark.skipif(not shutil.which("tcpdump"), reason="tcpdump is not installed")
def test_tcpdump_reads_a_hosts_packets_in_both_directions_with_their_times(hosts, tmp_path):
    with (tmp_path / "server.pcap").open("ab") as file:
        run = hosts({"hosts.1.pcap": True}, files=[file.fileno()])
        run.send(run.packet(port=1234))
        run.wait(0.25, step_s=0.01)
        run.send(run.packet("10.0.0.2", "10.0.0.1", port=4321, size=40), "server")
    captured = (tmp_path / "server.pcap").read_bytes()
    text = subprocess.run(["tcpdump", "-ttnr", "-"], input=captured, capture_output=True, check=True).stdout.decode()
    received, sent = (line.split() for line in text.splitlines())
    assert (received[2], received[4], sent[2], sent[4]) == (
        "10.0.0.1.1234",
        "10.0.0.2.9:",
        "10.0.0.2.4321",
        "10.0.0.1.9:",
    )
    assert [float(received[0]) - 1e9, float(sent[0]) - 1e9] == pytest.approx([0.01, 0.25], abs=2e-6)


def test_a_full_disk_ends_the_pcap_file_with_a_warning_and_not_the_run(hosts):
    with open("/dev/full", "ab") as file:
        run = hosts({"hosts.0.pcap": True}, files=[file.fileno()])
        run.send(run.packet())
        run.wait(0.01)
    assert len(run.arrivals["server"]) == 1
    assert run.forwarder.warnings() == ['the pcap file of "client" ends early, as a write failed. Is the disk full?']


def test_an_agent_sees_what_a_host_has_really_sent_until_it_limits_it(hosts):
    seen = []

    async def watch(node):
        flow = node.flows[DEMAND]
        for at_s in (0.1, 0.3, 0.5):
            await node.sleep_until(at_s)
            seen.append((flow.demand_pps, flow.rate_pps))
        flow.limit(100)
        seen.append((flow.demand_pps, flow.rate_pps))

    run = hosts({"protocol.period": "0.2s"}, a=watch)
    for _ in range(10):
        run.send(run.packet())
    run.wait(0.6, step_s=0.01)
    assert seen == [(0, 0), (50, 50), (0, 0), (1000, 0)]
    assert run.totals()["rate_bps", f"{DEMAND}: a→b→c→d"] == pytest.approx(50 * 12_000)


def test_a_loop_that_is_late_finds_the_loads_that_were_sent(hosts):
    readings = []

    async def watch(node):
        for step in range(1, 10):
            await node.sleep_until(0.1 * step)
            readings.append(node.links["c"].counters())

    paced = {"name": "paced", "from": "b", "to": "c", "rate": "500pps", "pattern": "constant"}
    run = hosts({"demands": [paced], "traffic.service": "fixed", "record_every": "0.1s"}, b=watch)
    for ahead_s, loop_s in ((0.19, 0.15), (0.65, 0.65)):
        run.forwarder.turn(ahead_s, 0.0)
        run.world.loop.run_until(loop_s)
    run.world.loop.run_until(1.0)
    assert np.diff([counters.servable for counters in readings]) == pytest.approx(100)
    assert np.diff([counters.offered for counters in readings]) == pytest.approx(50, abs=1)
    records = records_from_chunks(run.world.recorder.take())
    assert records["offered_pps"]["b→c"].values == pytest.approx(500, abs=10)
    assert records[accounting.SENT]["paced"].values == pytest.approx(50, abs=1)


def test_a_packet_that_arrives_between_a_sample_and_its_event_counts_in_the_next_histogram(hosts):
    run = hosts()
    run.send(run.packet())
    run.wait(0.01)
    run.world.loop.run_until(0.4)
    run.world.links.end_stretch()
    run.now = 0.4
    run.send(run.packet())
    run.wait(0.01)
    run.world.links.end_stretch()
    run.world.loop.run_until(1.0)
    run.world.write_pending(run.world.recorder)
    bins = records_from_chunks(run.world.recorder.take())[accounting.DELAY_BINS]
    assert (bins["from_s"].values < bins["from_s"].times_s).all()
    assert bins["packets"].values[bins["histogram"].values == accounting.ALL_DELAYS].sum() == 2
