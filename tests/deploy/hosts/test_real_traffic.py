"""Real programs across emulated links. Expected values come from the links' settings, or from the other TCP."""

import hashlib
import json
import random
import re
import shutil
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import pytest

import netloop

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("real_hosts"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

TRIES = 3  # a run that says that it did not keep time shows nothing, and other tests share the machine


@pytest.fixture(autouse=True)
def _programs():
    for program in ("curl", "iperf3", "ping", "traceroute"):
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")


def faithful_run(tables, folder):
    for number in range(TRIES):
        result = netloop.run(tables, out=folder / str(number))
        if result.summary["fidelity"]["faithful"]:
            return result
    pytest.fail(f"no run was faithful: {result.summary['fidelity']['reasons']}")


def fan(bottlenecks, capacity_mbps, round_trip_ms):
    """Returns a network in which node s reaches each node r0, r1 and so on through a bottleneck of its own."""
    links = []
    for number, keys in enumerate(bottlenecks):
        links.append({"from": "s", "to": f"l{number}", "capacity": f"{10 * capacity_mbps}Mbps", "buffer": 10_000})
        links.append({"from": f"l{number}", "to": f"r{number}", "capacity": f"{capacity_mbps}Mbps"} | keys)
    return {
        "protocol": {"name": "none"},
        "traffic": {"packet_size": 1500},
        "topology": {"delay": f"{round_trip_ms / 4}ms", "links": links},
    }


def iperf_hosts(options):
    """Returns a client at s that runs iperf3 with each of these options, to a server at each far end of a fan."""
    clients = "".join(f"iperf3 -c h{number} {each} & " for number, each in enumerate(options))
    servers = [
        {"name": f"h{number}", "node": f"r{number}", "command": "iperf3 -s -J"} for number in range(len(options))
    ]
    return [{"name": "client", "node": "s", "command": f"sleep 0.5; {clients} wait"}, *servers]


def test_ping_gives_the_round_trip_to_a_millisecond_and_traceroute_names_the_nodes(tmp_path):
    links = [
        {"from": "Lyon", "to": "New York", "delay": "31ms"},
        {"from": "New York", "to": "7", "delay": "2ms", "return_delay": "5ms"},
    ]
    command = "ping -c 21 -i 0.05 server; traceroute -q 1 server"
    hosts = [{"name": "client", "node": "Lyon", "command": command}, {"name": "server", "node": "7"}]
    tables = {"duration": "3s", "topology": {"capacity": "1Gbps", "links": links}, "hosts": hosts}
    pings, trace = faithful_run(tables, tmp_path).host_output("client").split("traceroute to")
    round_trips_ms = list(map(float, re.findall(r"time=([\d.]+)", pings)))
    assert len(round_trips_ms) == 21
    assert 69 <= statistics.median(round_trips_ms) <= 70
    assert [line.split()[1] for line in trace.splitlines()[1:]] == ["Lyon", "New-York", "node-7", "server"]


def test_iperf3_fills_a_bottleneck_of_45_mbps_with_cubic_and_with_bbr(tmp_path):
    with open("/proc/sys/net/ipv4/tcp_available_congestion_control") as available:
        if "bbr" not in available.read().split():
            pytest.skip("this kernel has no BBR")
    hosts = iperf_hosts(["-C cubic -t 8 -O 1", "-C bbr -t 8 -O 1"])
    result = faithful_run(fan([{"buffer": 150}] * 2, 45, 40) | {"duration": "11s", "hosts": hosts}, tmp_path)
    for server in ("h0", "h1"):
        report, _ = json.JSONDecoder().raw_decode(result.host_output(server))
        # TCP's payload is 1,448 bytes of each 1,500.
        assert 0.93 <= report["end"]["sum_received"]["bits_per_second"] / 45e6 <= 1448 / 1500 * 1.01


def test_routing_makes_room_for_iperf3_in_mci_hosts(tmp_path):
    commands = {"hosts.0.command": "sleep 0.5; iperf3 -c server -t 20", "hosts.1.command": "iperf3 -s"}
    result = netloop.run("mci-hosts", commands, duration="15s", out=tmp_path / "run")
    sent = result.frame("sent_bps")
    # Two demands of 11.5 Mbit/s start on the hosts' link of 20 Mbit/s. If either stayed, at most 8.5 would be left.
    assert sent[(sent.subject == "client→server") & (sent.time_s > 10)].value.mean() > 12e6


def test_a_link_too_fast_for_any_machine_is_reported_when_the_run_is_stopped(tmp_path, cli):
    tables = fan([{}], 100_000, 1) | {"duration": "1h", "hosts": iperf_hosts([""])}
    tables["hosts"][0].pop("command")
    with netloop.start(tables, out=tmp_path / "run") as run:
        run.exec("client", "sleep 0.5; iperf3 -c h0 -C cubic -P 4 -t 2", timeout=60).check_returncode()
        assert re.search("NOT faithful.*real", cli("stop").stderr)


def test_the_kernels_reno_and_cubic_agree_with_the_model_under_fifo_and_codel(tmp_path):
    cases = list(product(("reno", "cubic"), ({"buffer": "60ms"}, {"queue": "codel", "buffer": 1000})))
    tables = fan([queue for _, queue in cases], 10, 60) | {"duration": "25s"}
    hosts = iperf_hosts([f"-C {control} -P 4 -t 30" for control, _ in cases])
    demands = [
        {"from": "s", "to": f"r{number}", "transport": control, "connections": 4}
        for number, (control, _) in enumerate(cases)
    ]
    real = faithful_run(tables | {"hosts": hosts}, tmp_path)
    modelled = netloop.run(tables | {"demands": demands, "duration": "200s"}, runtime="virtual", out=tmp_path / "model")

    def at_bottleneck(result, number):
        frames = (result.frame(metric) for metric in ("utilisation", "queue:wait_s"))
        used, waits_s = (each[(each.subject == f"l{number}→r{number}") & (each.time_s > 5)].value for each in frames)
        return used.mean(), statistics.fmean(waits_s, list(used))

    for number, case in enumerate(cases):
        (real_used, real_wait_s), (used, wait_s) = at_bottleneck(real, number), at_bottleneck(modelled, number)
        assert used == pytest.approx(real_used, abs=0.05), case
        assert wait_s == pytest.approx(real_wait_s, rel=0.25), case


def test_a_download_survives_a_failure_that_routing_repairs_and_cross_traffic_slows_it(tmp_path):
    content = random.Random(1).randbytes(8_000_000)
    (tmp_path / "file").write_bytes(content)
    links = [{"from": "a", "to": "b"}, {"from": "b", "to": "d"}]
    links += [{"from": "a", "to": "c", "weight": 2}, {"from": "c", "to": "d"}]  # so the download begins by b
    serve = [sys.executable, "-m", "http.server", "80", "--directory", str(tmp_path)]
    tables = {
        "duration": "1h",
        "topology": {"capacity": "20Mbps", "delay": "2ms", "links": links},
        "protocol": {"name": "ospf", "period": "0.2s"},
        "hosts": [{"name": "client", "node": "a"}, {"name": "server", "node": "d", "command": serve}],
    }
    with netloop.start(tables, out=tmp_path / "run") as run:

        def download_s():
            copy = tmp_path / "copy"
            copy.unlink(missing_ok=True)
            done = run.exec("client", ["curl", "-sS", "-o", copy, "-w", "%{time_total}", "server/file"], timeout=100)
            assert done.returncode == 0, done.stderr
            assert hashlib.sha256(copy.read_bytes()).digest() == hashlib.sha256(content).digest()
            return float(done.stdout)

        run.exec("client", "until curl -sI server; do sleep 0.1; done", timeout=30)
        with ThreadPoolExecutor() as pool:
            download = pool.submit(download_s)
            run.exec(
                "client",
                ["sh", "-c", 'until [ "$(wc -c <"$0")" -gt 500000 ]; do sleep 0.02; done', tmp_path / "copy"],
                timeout=30,
            )
            failed_s = run.inject("link", link=["b", "d"], up=False)
            assert not download.done()
            download.result()
        alone_s = download_s()
        run.inject("cross", link=["d", "c"], rate="12Mbps", pattern="constant")
        assert download_s() > 1.3 * alone_s  # it would be 2.5 times if the cross traffic lost nothing
        result = run.stop()

    loads = result.frame("utilisation")
    assert loads[loads.subject == "d→b"].value.sum() > 0
    assert loads[(loads.subject == "d→c") & (loads.time_s > failed_s)].value.max() > 0.9
