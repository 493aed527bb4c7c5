"""Real hosts as containers."""

import io
import os
import signal
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from netloop.deploy import run_index
from netloop.deploy.containers.image import ensure_host_image

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900), pytest.mark.xdist_group("docker")]

DOCKER = "--runtime=docker"
USERS_DOCKERFILE = """\
FROM {base}
RUN while program=$(command -v python3 || command -v ip); do rm "$program"; done
USER 1000
ENTRYPOINT ["false"]
"""


@pytest.fixture
def users_image(client):
    """An image with no Python and no `ip`, and with its own user and entry point."""
    dockerfile = USERS_DOCKERFILE.format(base=ensure_host_image(client.api, print))
    tag = f"netloop-test-{os.getpid()}"
    client.images.build(fileobj=io.BytesIO(dockerfile.encode()), tag=tag, rm=True)
    yield tag
    client.images.remove(tag, force=True)


def test_hosts_of_any_image_reach_each_other_with_one_capability_and_outlive_a_worker(
    users_image, client, resources_of, detached, cli, until, pair, write_scenario
):
    command = "trap 'echo flushed; exit' TERM; id -u; sleep 3600 & wait"
    run = detached(write_scenario(f'{pair}image = "{users_image}"\ncommand = "{command}"\n'), DOCKER)
    folder = Path(run["out"])
    containers = {found.name.removeprefix(f"netloop-{run['id']}-"): found for found in resources_of(run)[:-1]}
    assert containers.keys() == {"broker", "node-0", "host-client", "host-server"}
    for name, found in containers.items():
        config = found.attrs["HostConfig"]
        capabilities, network = (["NET_ADMIN"], "none") if name.startswith("host") else (None, f"netloop-{run['id']}")
        assert (config["CapAdd"], list(found.attrs["NetworkSettings"]["Networks"])) == (capabilities, [network])
        assert (config["CapDrop"], config["SecurityOpt"]) == (["ALL"], ["no-new-privileges"])
        assert not config["Privileged"]
        assert not config["Devices"]

    assert cli("exec", "server", "--", "ping", "-c1", "-w20", "client").code == 0
    script = "hostname; ip route; python3 -c \"import socket; socket.create_server(('', 80))\" && exit 7"
    inside = cli("exec", "client", "--", "sh", "-c", script)
    assert inside.code == 7
    name, only_route = inside.stdout.splitlines()
    assert (name, only_route.split()[:3]) == ("client", ["10.0.0.0/8", "dev", "eth0"])

    containers["node-0"].kill()
    until(lambda: "was restarted" in (folder / "run.log").read_text(), "a restart")
    assert cli("exec", "client", "--", "ping", "-c1", "-w20", "server").code == 0

    containers["host-client"].kill()
    until(lambda: 'the host "client" has ended' in (folder / "run.log").read_text(), "a warning")
    assert cli("stop").code == 0
    assert (folder / "hosts/server.log").read_text().split() == ["1000", "flushed"]
    assert not resources_of(run)


def test_programs_end_with_netloop_exec_and_everything_with_a_killed_launcher(
    client, resources_of, detached, until, pair, write_scenario
):
    run = detached(write_scenario(f'{pair}command = "sleep 3600"\n'), DOCKER)
    host = client.containers.get(f"netloop-{run['id']}-host-client")
    ping = [sys.executable, "-m", "netloop", "exec", "client", "--", "ping", "-i0.2", "-w60", "server"]

    def pings():
        return [process for process in host.top()["Processes"] if process[-1].startswith("ping")]

    with subprocess.Popen(ping, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as interrupted:
        interrupted.stdout.readline()
        assert pings()
        interrupted.send_signal(signal.SIGINT)
        assert "packets transmitted" in interrupted.communicate(timeout=30)[0]
    with subprocess.Popen(ping, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as unread:
        unread.stdout.readline()  # and then the pipe is closed, as by `head -1`
    until(lambda: not pings(), "ping's end", 20)

    host.pause()
    os.kill(run["pid"], signal.SIGKILL)
    until(lambda: not resources_of(run), "their removal", 30)


def test_an_image_with_no_shell_is_named_and_leaves_nothing(client, cli, pair, write_scenario):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as files:
        files.addfile(tarfile.TarInfo("empty"))
    tag = f"netloop-test-empty-{os.getpid()}"
    client.api.import_image_from_data(archive.getvalue(), repository=tag)
    try:
        refused = cli("run", write_scenario(f'{pair}image = "{tag}"\n'), DOCKER)
    finally:
        client.images.remove(tag, force=True)
    assert (refused.code, "hosts[1].image" in refused.stderr) == (2, True), refused.stderr
    assert not client.containers.list(all=True, filters={"label": f"netloop.owner={run_index.owner_id()}"})
