"""Real processes over a real broker. The host may be busy, so only a very slow run is required to be faithful."""

import queue
import re
import socket
import statistics
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import msgpack
import paho.mqtt.client as paho
import paho.mqtt.publish as paho_publish
import psutil
import pytest

from netloop.analysis.store import read_records
from netloop.deploy.broker.local import mosquitto_password_line

OWN_BROKER = r"mqtt://(\w+)@127\.0\.0\.1:(\d+), password in (\S+),"


@contextmanager
def stock_client(port, user=None, password=None):
    """Subscribes to `netloop/#`. Gives the broker's answer to the connection, and the list of what arrives."""
    client, answers, heard = paho.Client(paho.CallbackAPIVersion.VERSION2), queue.Queue(), []
    client.username_pw_set(user, password)
    client.on_connect = lambda client, data, flags, code, properties: (
        answers.put(False) if code.is_failure else client.subscribe("netloop/#")
    )
    client.on_subscribe = lambda *_: answers.put(True)
    client.on_disconnect = lambda *_: answers.put(False)
    client.on_message = lambda client, data, message: heard.append(message)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        yield answers.get(timeout=30), heard
    finally:
        client.disconnect()
        client.loop_stop()


@pytest.fixture
def users_broker(mosquitto, tmp_path):
    """The port of a Mosquitto that netloop did not start."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    config = tmp_path / "mosquitto.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nlog_dest stderr\n")
    with subprocess.Popen([mosquitto, "-c", config], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any(line.strip().endswith("running") for line in process.stderr)
            yield port
        finally:
            process.kill()


@pytest.mark.slow
def test_junk_on_the_bus_is_counted_and_ignored(launch, small, users_broker):
    with stock_client(users_broker) as (_, heard):
        run = launch(small, "--duration=60s", "--speed=10", "--broker", f"127.0.0.1:{users_broker}")
        run.wait_for_records()
        real = next(message for message in heard if message.topic.endswith("/Poll"))
        foreign = msgpack.packb(msgpack.unpackb(real.payload) | {"run": "other", "serial": 10**6})
        prefix = real.topic.partition("/to/")[0]
        junk = [(f"{prefix}/to/1/Poll", payload) for payload in (b"\xc1", bytes(2**21), real.payload, foreign)]
        junk += [(f"{prefix}/hello", b"{}"), (f"{prefix}/reports/0", msgpack.packb([1]))]
        paho_publish.multiple(junk, hostname="127.0.0.1", port=users_broker)
        summary = run.finish()
    assert (summary["status"], summary["ignored"]) == ("completed", len(junk))
    assert summary["metrics"]["gap"] < 0.05


@pytest.mark.slow
def test_nodes_whose_clocks_differ_by_seconds_join_and_keep_the_runs_time(launch, small, users_broker):
    url = f"127.0.0.1:{users_broker}"
    run = launch(small, "--duration=20s", "--workers=2", "--external=trial", "--broker", url)
    run.wait_to_say("waiting for 2")

    def node(ahead_s, *arguments):
        shifted = f"import time; real = time.time; time.time = lambda: real() + {ahead_s}; import netloop.__main__"
        command = [sys.executable, "-c", shifted, "node", run.folder, "--run=trial", "--broker", url, *arguments]
        return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)

    with node(0, "--set=seed=2") as stranger:
        assert "scenario or its protocol differs" in stranger.stderr.read()
    with node(7) as first, node(-4) as second:
        summary = run.finish()
    assert (first.returncode, second.returncode, stranger.returncode, summary["status"]) == (0, 0, 2, "completed")
    assert sorted(host["clock_offset_s"] for host in summary["hosts"]) == pytest.approx([-4, 7], abs=0.05)
    assert summary["fidelity"]["lateness_p50_s"] < 1  # uncorrected, it would be 55 s


@pytest.mark.slow
def test_a_broker_with_tls_and_a_password_works_and_the_password_goes_nowhere(cli, small, mosquitto, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    certificate = (
        "req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=t -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(["openssl", *certificate.split()], cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "users").write_text(mosquitto_password_line("ann", "s3cret-word"))
    config = f"user root\nlistener {port} 127.0.0.1\ncertfile cert\nkeyfile key\npassword_file users\nlog_dest stderr\n"
    (tmp_path / "conf").write_text(config)
    with subprocess.Popen([mosquitto, "-c", "conf"], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any(line.strip().endswith("running") for line in process.stderr)
            arguments = "run", small, "--duration=3s", "--broker", f"mqtts://ann@127.0.0.1:{port}", "--json"
            known = {"NETLOOP_BROKER_PASSWORD": "s3cret-word", "NETLOOP_BROKER_CA": str(tmp_path / "cert")}
            done = cli(*arguments, env=known)
            assert [cli(*arguments, env=known | {name: ""}).code for name in known] == [1, 1]
        finally:
            process.kill()
    assert done.json["status"] == "completed"
    kept = b"".join(file.read_bytes() for file in Path(done.json["out"]).iterdir())
    assert b"s3cret" not in kept + done.stderr.encode()


def rates_bps(details):
    return [path["rate_bps"] for path in details["paths"]]


def test_mci_runs_as_19_processes_and_agrees_with_virtual_time(launch, virtual, broker):
    run = launch("mci", "--duration", "25s", "--broker", broker)
    run.wait_to_say("emulation started")
    assert len(run.nodes()) == 19
    summary, expected = run.finish(), virtual("mci", {"duration": "25s"}).summary
    assert (summary["status"], summary["processes"], summary["duration_s"]) == ("completed", 19, 25)
    assert summary["fidelity"]["lost_on_bus"] == 0
    assert summary["messages"]["sent"] == pytest.approx(expected.messages.sent, rel=0.05)
    # From a cost of 3,009, both come to about 7.
    assert summary["metrics"]["cost"] == pytest.approx(expected.metrics["cost"], rel=0.1)
    assert f"{broker} broker" in (run.folder / "run.log").read_text()


def test_events_and_thinning_cross_between_processes(launch, write_scenario, diamond):
    events = """
        [[events]]
        at = "6s"
        kind = "link"
        link = ["a", "b"]
        capacity = "2000pps"
        [[events]]
        at = "6s"
        kind = "cross"
        path = ["a", "c", "d"]
        rate = "3000pps"
    """
    run = launch(write_scenario(diamond + events), "--set=protocol.name=shortest", "--duration=14s", "--speed=8")
    run.finish()
    offered = read_records(run.folder / "run.sqlite")["offered_pps"]
    assert offered["b→d"].values[-4:].mean() == pytest.approx(2000, rel=0.05)
    assert offered["c→d"].values[-4:].mean() == pytest.approx(3000, rel=0.05)


def test_workers_group_awkwardly_named_nodes_and_route_as_in_virtual_time(launch, virtual, write_scenario, awkward):
    run = launch(write_scenario(awkward), "--workers=3", "--speed=10")
    run.wait_to_say("emulation started")
    assert len(run.nodes()) == 3
    summary = run.finish()
    assert (summary["status"], summary["processes"], summary["warnings"]) == ("completed", 3, [])
    assert rates_bps(summary["details"]) == pytest.approx(rates_bps(virtual(awkward).summary.details), rel=0.1)


@pytest.mark.slow
def test_a_stock_client_sees_measurements_and_rates_of_two_runs_that_share_a_broker(launch, small, users_broker):
    with stock_client(users_broker) as (accepted, heard):
        assert accepted
        # With a monitor at b, slopes have another process to reach.
        common = (small, "--duration=8s", "--set=topology.overlay=b", "--broker", f"mqtt://127.0.0.1:{users_broker}")
        runs = [launch(*common, f"--set=demands.0.rate={rate}Mbps") for rate in (24, 8)]
        summaries = [run.finish() for run in runs]
    assert [sum(rates_bps(summary["details"])) for summary in summaries] == pytest.approx([24e6, 8e6])
    assert [summary["warnings"] for summary in summaries] == [[], []]
    for run, demand_pps in zip(runs, (6000, 2000), strict=True):
        prefix = re.search(r"topics (netloop/\w+/)#", run.stderr)[1]
        kinds = {m.topic.rpartition("/")[2]: m.payload for m in heard if m.topic.startswith(prefix)}
        assert {"Poll", "Readings", "Slopes", "Rates"} <= set(kinds)
        assert sum(msgpack.unpackb(kinds["Rates"])["items"][0]["body"]["rates_pps"]) == pytest.approx(demand_pps)


@pytest.mark.slow
def test_two_runs_at_once_each_have_a_broker_of_their_own(launch, small):
    runs = [launch(small, "--duration=5s") for _ in range(2)]
    assert [run.finish()["status"] for run in runs] == ["completed"] * 2
    assert len({re.search(OWN_BROKER, run.stderr)[2] for run in runs}) == 2


def test_a_runs_own_broker_is_on_loopback_and_takes_only_its_password(launch, small, broker):
    run = launch(small, "--duration=1h", "--broker", broker)
    user, port, file = run.wait_to_say(OWN_BROKER).groups()
    password = Path(file).read_text()
    assert Path(file).stat().st_mode & 0o077 == 0
    sockets = [found for process in run.processes() for found in process.net_connections()]
    assert {found.laddr.ip for found in sockets if found.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    for login, expected in [((), False), ((user, "wrong"), False), ((user, password), True)]:
        with stock_client(int(port), *login) as (accepted, _):
            assert accepted is expected
    log = (run.folder / "run.log").read_text()
    assert file in log
    assert password not in log + run.stderr + str([process.cmdline() for process in run.processes()])


def test_a_closed_port_exits_1_with_the_address_and_leaves_no_folder(launch, small):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))  # ours, and not listening
        url = f"mqtt://127.0.0.1:{held.getsockname()[1]}"
        run = launch(small, "--broker", url)
        error = run.finish(code=1)["error"]
    assert url in error
    assert "leave out --broker" in error
    assert not run.folder.exists()


def test_a_slow_run_is_faithful(launch, small):
    # At this speed, the limit of a tenth of a period is a whole second of wall time, which any working host keeps.
    run = launch(small, "--duration=1.2s", "--speed=0.1")
    summary = run.finish()
    fidelity = summary["fidelity"]
    assert (summary["status"], fidelity["faithful"], fidelity["reasons"]) == ("completed", True, [])
    assert "--speed" not in run.stderr
    # The verdict means little unless there were messages to be late, and the run did not get ahead of the clock.
    assert summary["messages"]["delivered"] > 0
    assert fidelity["lateness_p99_s"] > 0
    assert summary["wall_s"] > 1.2 / 0.1


def test_a_node_held_for_half_a_second_makes_the_run_unfaithful(launch, small):
    run = launch(small, "--duration=1h", "--speed=5")
    run.wait_for_records()
    node = run.nodes()[-1]
    node.suspend()
    time.sleep(0.5)
    node.resume()
    time.sleep(0.2)
    run.press_ctrl_c()
    fidelity = run.finish(code=130)["fidelity"]
    assert fidelity["faithful"] is False
    assert any("stalled" in reason for reason in fidelity["reasons"])
    assert 0 < float(re.search(r"warning: .*--speed ([\d.]+)", run.stderr)[1]) < 5


def test_an_impossible_speed_is_unfaithful_and_a_slower_one_is_named(launch, small):
    run = launch(small, "--speed=1000000")
    summary = run.finish()
    assert (summary["status"], summary["fidelity"]["faithful"]) == ("completed", False)
    assert 0 < float(re.search(r"warning: .*--speed ([\d.]+)", run.stderr)[1]) < 1000


@pytest.mark.slow
def test_abr_in_processes_conserves_packets_and_agrees_with_virtual_time(launch, virtual):
    summary = launch("abr-three-node", "--duration=300s", "--speed=20").finish()
    packets = summary["details"]["packets"]
    assert packets["in"] == packets["out"] + packets["dropped"] + packets["queued"] + packets["in_flight"]
    assert 0 <= packets["in_flight"] < 20
    others = [virtual("abr-three-node", {"duration": 300, "seed": seed}).summary.metrics for seed in range(20)]
    for name in ("cost", "variation", "utilisation"):
        values = [metrics[name] for metrics in others]
        assert summary["metrics"][name] == pytest.approx(statistics.mean(values), abs=4 * statistics.stdev(values))


@pytest.mark.parametrize(("model", "loaded"), [("flow", False), ("packet", True)])
def test_nodes_load_numba_only_for_packet_links(launch, small, model, loaded):
    run = launch(small, "--duration=1h", f"--set=traffic.model={model}")
    run.wait_to_say("emulation started")
    assert any("llvmlite" in region.path for region in run.nodes()[0].memory_maps()) is loaded
