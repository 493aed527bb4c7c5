"""Real-time runs on a broker that the user gives."""

import re
import socket
import subprocess
from pathlib import Path

import msgpack
import pytest

from netloop.deploy.broker.local import free_port, mosquitto_password_line


@pytest.mark.slow
def test_a_broker_with_tls_and_a_password_works_and_the_password_goes_nowhere(cli, diamond_file, mosquitto, tmp_path):
    port = free_port()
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
            arguments = "run", diamond_file, "--duration=3s", "--broker", f"mqtts://ann@127.0.0.1:{port}", "--json"
            credentials = {"NETLOOP_BROKER_PASSWORD": "s3cret-word", "NETLOOP_BROKER_CA": str(tmp_path / "cert")}
            done = cli(*arguments, env=credentials)
            assert [cli(*arguments, env=credentials | {name: ""}).code for name in credentials] == [1, 1]
        finally:
            process.kill()
    assert done.json["status"] == "completed"
    stored = b"".join(file.read_bytes() for file in Path(done.json["out"]).iterdir())
    assert b"s3cret" not in stored + done.stderr.encode()


@pytest.mark.slow
def test_a_stock_client_sees_measurements_and_rates_of_two_runs_that_share_a_broker(
    launch, diamond_file, users_broker, stock_client
):
    with stock_client(users_broker) as (accepted, heard):
        assert accepted
        # With the monitor at b, its slopes must cross the broker to reach the source.
        common = (
            diamond_file,
            "--duration=8s",
            "--set=topology.overlay=b",
            "--broker",
            f"mqtt://127.0.0.1:{users_broker}",
        )
        runs = [launch(*common, f"--set=demands.0.rate={rate}Mbps") for rate in (24, 8)]
        summaries = [run.finish() for run in runs]
    totals_bps = [sum(path["rate_bps"] for path in summary["details"]["paths"]) for summary in summaries]
    assert totals_bps == pytest.approx([24e6, 8e6])
    assert [summary["warnings"] for summary in summaries] == [[], []]
    for run, demand_pps in zip(runs, (6000, 2000), strict=True):
        prefix = re.search(r"topics (netloop/\w+/)#", run.stderr)[1]
        payloads = {m.topic.rpartition("/")[2]: m.payload for m in heard if m.topic.startswith(prefix)}
        assert {"Poll", "Readings", "Slopes", "Rates"} <= set(payloads)
        assert sum(msgpack.unpackb(payloads["Rates"])["items"][0]["body"]["rates_pps"]) == pytest.approx(demand_pps)


def test_a_closed_port_exits_1_with_the_address_and_leaves_no_folder(launch, diamond_file):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))  # reserves a port on which nothing listens
        url = f"mqtt://127.0.0.1:{held.getsockname()[1]}"
        run = launch(diamond_file, "--broker", url)
        error = run.finish(code=1)["error"]
    assert url in error
    assert "leave out --broker" in error
    assert not run.folder.exists()
