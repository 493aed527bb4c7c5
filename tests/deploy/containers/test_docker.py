"""Runs in real containers."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

pytestmark = [pytest.mark.timeout(900), pytest.mark.xdist_group("docker")]

DOCKER = "--runtime=docker"
FIXED_SPLIT = """
from netloop.agents.routing.protocol import RoutingProtocol
from helper import WEIGHTS

class Fixed(RoutingProtocol):
    async def source(self, node, flow):
        flow.split(WEIGHTS)
"""


def container(client, run, role):
    return client.containers.get(f"netloop-{run['id']}-{role}")


def test_without_an_engine_the_runtime_says_what_is_missing(cli, tmp_path):
    refused = cli("run", "mci", DOCKER, env={"DOCKER_HOST": f"unix://{tmp_path}/none"}, cwd=tmp_path)
    assert (refused.code, "cannot reach the Docker Engine" in refused.stderr) == (1, True)


@pytest.mark.slow
def test_mci_is_detached_given_an_event_and_stopped_and_leaves_only_its_folder(resources_of, detached, cli, until_past):
    run = detached("mci", DOCKER)
    *containers, _ = resources_of(run)
    assert len(containers) == 20
    for found in containers:
        host = found.attrs["HostConfig"]
        assert (found.attrs["Config"]["User"], host["CapAdd"], host["CapDrop"]) == ("65534:65534", None, ["ALL"])
        assert {bound["HostIp"] for ports in (host["PortBindings"] or {}).values() for bound in ports} <= {"127.0.0.1"}
    at_s = cli("inject", "cross", "link=3,12", "rate=18Mbps", "for=60s", "--json").json["at_s"]
    until_past(at_s + 5)
    summary = cli("stop", "--json").json
    assert (summary["runtime"], summary["processes"], summary["incidents"]) == ("docker", 19, [])
    assert summary["details"]["stretches"][-1]["cost_optimum"] == pytest.approx(8.619, rel=0.005)
    assert not resources_of(run)


@pytest.mark.slow
def test_killed_and_vanished_containers_come_back_and_block_no_teardown(client, resources_of, detached, cli, until):
    run = detached("abr-three-node", DOCKER, "--workers=2", "--duration=1h")
    log = Path(run["out"], "run.log")
    container(client, run, "node-0").kill()
    until(lambda: log.read_text().count("was restarted") == 1, "a restart")
    container(client, run, "node-1").remove(force=True)
    until(lambda: log.read_text().count("was restarted") == 2, "another restart")
    container(client, run, "broker").kill()
    until(lambda: "out of reach" in log.read_text(), "the broker")
    container(client, run, "node-0").remove(force=True)
    summary = cli("stop", "--json").json
    assert [incident["kind"] for incident in summary["incidents"]][:3] == ["restart", "restart", "outage"]
    assert not resources_of(run)


@pytest.mark.slow
def test_containers_end_with_their_launcher_and_clean_removes_only_what_it_left(
    client, resources_of, detached, cli, until, diamond_file
):
    killed, living = (detached(diamond_file, DOCKER, "--workers=1", "--duration=1h") for _ in range(2))
    container(client, killed, "node-0").pause()  # it cannot end by itself
    os.kill(killed["pid"], signal.SIGKILL)
    until(lambda: all(found.status == "exited" for found in resources_of(killed)[:-1]), "their end", 20)
    assert cli("clean", "--json").json["containers"] == 2
    assert (len(resources_of(killed)), len(resources_of(living))) == (0, 3)
    assert json.loads(Path(killed["out"], "summary.json").read_text())["duration_s"] > 0


@pytest.mark.slow
def test_compose_runs_a_users_protocol_to_a_finished_folder_with_no_launcher_here(client, cli, diamond_file, tmp_path):
    (tmp_path / "fixed.py").write_text(FIXED_SPLIT)
    (tmp_path / "helper.py").write_text("WEIGHTS = [1, 3]")
    options = "--set=protocol.name=fixed.py:Fixed", "--duration=10s", "--workers=2", "--out=out $HOME"
    (tmp_path / "compose.yaml").write_text(cli("compose", diamond_file, *options, cwd=tmp_path).stdout)
    compose = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    compose += ["-p", f"netloop-test-{os.getpid()}", "-f", tmp_path / "compose.yaml"]
    try:
        subprocess.run([*compose, "up"], check=True, timeout=200)
    finally:
        subprocess.run([*compose, "down"], check=True)
    summary = json.loads((tmp_path / "out $HOME/summary.json").read_text())
    assert (summary["status"], [path["rate_bps"] for path in summary["details"]["paths"]]) == ("completed", [6e6, 18e6])
