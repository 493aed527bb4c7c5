"""Hosts' commands, and how runs with hosts end: whatever the cause, no process stays, and so no namespace."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import netloop
from netloop.deploy import run_index

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("real_hosts")]

DAEMON = "setsid sleep 600 >/dev/null 2>&1 &"
MORE_HOSTS = """
[[hosts]]
name = "failing"
node = "a"
command = "echo first; echo last words >&2; exit 3"

[[hosts]]
name = "absent"
node = "a"
command = ["no-such-program", "--flag"]

[[hosts]]
name = "brief"
node = "a"
command = ["echo", "$HOME; a b"]
pcap = true
"""
FAILING_PROTOCOL = """\
import asyncio, pathlib
import netloop

class Failing(netloop.Protocol):
    def agents(self, network):
        yield netloop.Agent(netloop.Address("a", "failing"), self.act)

    async def act(self, node):
        while not pathlib.Path("started").exists():
            await asyncio.sleep(0.05)
        raise ValueError("on purpose")
"""


@pytest.fixture
def left_behind(tmp_path, monkeypatch):
    """Moves into a new folder. Returns the processes that runs have left there, and this process's open TUN devices."""
    monkeypatch.chdir(tmp_path)

    def devices():
        return {link.name for link in Path("/proc/self/fd").iterdir() if os.path.realpath(link) == "/dev/net/tun"}

    devices_before = devices()

    def find():
        there = [found for found in psutil.process_iter(["cwd"]) if found.info["cwd"] == str(tmp_path.resolve())]
        return [*(process for process in there if process.pid != os.getpid()), *(devices() - devices_before)]

    return find


def test_commands_are_shown_run_and_ended_with_the_run(pair, write_scenario, left_behind, capfd, recwarn, until):
    server = f"trap 'echo flushed; exit' TERM; {DAEMON} sleep 600 & wait"
    scenario = write_scenario(f'{pair}command = "{server}"\n{MORE_HOSTS}')
    with netloop.start(scenario) as live:
        assert f"host server will run: {server}\n" in capfd.readouterr().err
        until(lambda: (live.out / "run.log").read_text().count("exited with code") == 2, "the warnings")
        live.exec("client", "(trap 'echo > told; exit' TERM; sleep 600 & wait) &")
        result = live.stop()
    assert not left_behind()
    assert Path("told").exists()  # a program in the background gets SIGTERM too
    with pytest.raises(netloop.RunError, match="has ended"):
        live.exec("client", "true")

    hosts = result.summary["real_hosts"]
    assert hosts[1] == {"name": "server", "node": "b", "address": "10.0.0.2", "command": server, "exit_code": None}
    assert [host["exit_code"] for host in hosts] == [None, None, 3, 127, 0]
    absent, failing = sorted(warning for warning in result.summary["warnings"] if "the command of" in warning)
    assert failing == 'the command of host "failing" exited with code 3. Its last line was "last words"'
    assert failing in [str(warning.message) for warning in recwarn]
    assert "code 127" in absent
    assert "no-such-program" in absent
    assert "host failing will run: echo first" in (result.out / "run.log").read_text()

    stored = netloop.open_run(result.out)
    assert stored.host_output("server") == "flushed\n"
    assert stored.host_output("failing") == "first\nlast words\n"
    assert stored.host_output("brief") == "$HOME; a b\n"
    assert stored.host_pcap("brief") == result.out / "hosts/brief.pcap"
    with pytest.raises(netloop.InputError, match="has no command"):
        stored.host_output("client")
    with pytest.raises(netloop.InputError, match="pcap = true"):
        stored.host_pcap("client")


def test_a_run_that_completes_leaves_nothing(pair, write_scenario, left_behind):
    result = netloop.run(write_scenario(f'{pair}command = "{DAEMON} sleep 600"'), duration="1s")
    assert result.summary["status"] == "completed"
    assert result.summary["real_hosts"][1]["exit_code"] is None  # the command was still running
    assert not left_behind()


def test_a_failing_agent_leaves_nothing(pair, write_scenario, left_behind):
    Path("failing.py").write_text(FAILING_PROTOCOL)
    scenario = write_scenario(f'{pair}command = "{DAEMON} touch started; sleep 600"')
    with pytest.raises(netloop.RunError, match="on purpose"):
        netloop.run(scenario, {"protocol.name": f"{Path('failing.py').absolute()}:Failing"})
    assert not left_behind()


def test_a_run_that_cannot_start_runs_no_command_and_leaves_no_folder(pair, write_scenario, left_behind, tmp_path):
    with socket.socket() as closed:  # it is bound so that nobody else can listen there
        closed.bind(("127.0.0.1", 0))
        broker = f"mqtt://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(netloop.RunError, match="broker"):
            netloop.run(write_scenario(f'{pair}command = "touch ran"\npcap = true'), broker=broker, out="out")
    assert not left_behind()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name)
def test_a_signal_to_the_launcher_ends_daemons_suspended_processes_and_exec(launch, pair, write_scenario, ending):
    run = launch(write_scenario(f'{pair}command = "sleep 600"'))
    run.wait_for(run_index.entries, "its entry")  # so `exec` has to wait for the start
    line = f"{DAEMON} echo ready; exec tail -f /dev/null"
    command = [sys.executable, "-m", "netloop", "exec", "client", "--", "sh", "-c", line]
    with subprocess.Popen(command, cwd=run.root, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as program:
        assert program.stdout.readline() == "ready\n"
        assert "host server will run: sleep 600\n" in run.stderr
        for process in run.processes():
            if process.name() in ("sleep", "tail") or "netloop.deploy.hosts.namespaces_main" in process.cmdline():
                process.suspend()
        os.killpg(run.launcher.pid, ending)
        assert program.wait(60) == 1
        assert program.stderr.read() == 'netloop: the run "net" has ended, and so has the program on host "client".\n'
    if ending == signal.SIGKILL:
        run.launcher.wait()
        run.assert_nothing_is_left()
    else:
        assert run.finish(code=128 + ending)["status"] == "stopped"
