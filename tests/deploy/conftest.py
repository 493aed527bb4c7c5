"""Fixtures for tests that start real launchers and brokers."""

import json
import os
import queue
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import paho.mqtt.client as paho
import psutil
import pytest

from netloop.analysis.store import read_records
from netloop.deploy.broker.local import free_port
from netloop.deploy.live import client as live_client
from netloop.topologies.errors import InputError

PAIR = """\
duration = "1h"
topology = { capacity = "10Mbps", delay = "1ms", links = [{ from = "a", to = "b" }] }
protocol.name = "none"

[[hosts]]
name = "client"
node = "a"

[[hosts]]
name = "server"
node = "b"
"""


def wait_for(condition, what, patience_s=60):
    """Polls `condition` until it returns something true, and returns that."""
    deadline_s = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


class Launch:
    """`netloop run` in the background, with its working folder and its TMPDIR inside `root`.

    Every process that it starts has its working folder inside `root`. That identifies them, even once they are orphans.
    """

    def __init__(self, root, arguments):
        self.root = root.resolve()
        self.folder = root / "out"
        self.temporary = root / "tmp"
        self.temporary.mkdir()
        with (root / "stdout").open("w") as stdout, (root / "stderr").open("w") as stderr:
            self.launcher = subprocess.Popen(
                [sys.executable, "-m", "netloop", "run", *map(str, arguments), "--out", self.folder, "--json"],
                cwd=root,
                env=os.environ | {"TMPDIR": str(self.temporary)},
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )

    @property
    def stderr(self):
        return (self.root / "stderr").read_text(encoding="utf-8")

    def processes(self):
        """Returns the launcher, and every process that it has started."""
        every = psutil.process_iter(["cwd"])
        return [found for found in every if found.info["cwd"] and Path(found.info["cwd"]).is_relative_to(self.root)]

    def nodes(self):
        """Returns the workers' processes."""
        found = []
        for process in self.processes():
            with suppress(psutil.Error):
                if " ".join(process.cmdline()).startswith("netloop node "):
                    found.append(process)
        return found

    def wait_for(self, condition, what):
        """Waits for a condition, and fails at once if the run ends first."""

        def check():
            ended = self.launcher.poll() is not None
            found = condition()
            assert found or not ended, f"the run ended before {what}: {self.stderr}"
            return found

        return wait_for(check, what)

    def wait_to_say(self, pattern):
        """Waits until the launcher's standard error matches `pattern`, and returns the match."""
        return self.wait_for(lambda: re.search(pattern, self.stderr), pattern)

    def wait_for_records(self):
        """Waits until the diamond's eight links have all been recorded."""

        def recorded():
            with suppress(InputError):
                return len(read_records(self.folder / "run.sqlite").get("utilisation", ())) == 8

        self.wait_for(recorded, "records")

    def press_ctrl_c(self):
        os.killpg(self.launcher.pid, signal.SIGINT)  # a terminal signals the whole foreground group

    def assert_nothing_is_left(self):
        wait_for(lambda: not self.processes(), "the run's processes to end", patience_s=10)
        assert not list(self.temporary.iterdir())

    def finish(self, code=0):
        """Waits for the run to exit with `code`, checks that it left no process or file, and returns its summary."""
        assert self.launcher.wait(120) == code, self.stderr
        assert "Traceback" not in self.stderr
        self.assert_nothing_is_left()
        return json.loads((self.root / "stdout").read_text())


@pytest.fixture(autouse=True)
def _private_tmpdir(tmp_path_factory, monkeypatch):
    """Gives subprocesses a TMPDIR that pytest removes. Some tests kill a job, which then cannot remove its folder."""
    monkeypatch.setenv("TMPDIR", str(tmp_path_factory.mktemp("tmp")))


@pytest.fixture(autouse=True)
def _private_run_index(tmp_path_factory, monkeypatch):
    """Gives each test its own list of live runs. A killed launcher stays listed, and a later `clean` would find it."""
    monkeypatch.setenv("NETLOOP_HOME", str(tmp_path_factory.mktemp("home")))


@pytest.fixture
def launch(tmp_path_factory):
    """Starts `netloop run` with the given arguments, and returns its Launch. What a test leaves running is killed."""
    launches = []

    def start(*arguments):
        launches.append(Launch(tmp_path_factory.mktemp("launch"), arguments))
        return launches[-1]

    yield start
    for run in launches:
        for process in run.processes():
            with suppress(psutil.Error):
                process.kill()
        run.launcher.wait()


@pytest.fixture
def detached(cli, tmp_path):
    """Starts runs with --detach, and returns what that prints. Whatever a test leaves is stopped and cleaned."""
    names = []

    def start(*arguments, **options):
        started = cli("run", *arguments, "--detach", "--json", **options)
        assert started.code == 0, started.stderr
        names.append(started.json["id"])
        return started.json

    yield start
    for run in cli("ps", "--json").json["runs"]:
        if run["id"] in names:
            cli("stop", run["id"])
    cli("clean")


@pytest.fixture(scope="session")
def until():
    """`wait_for`, as a fixture, because test modules cannot import this file."""
    return wait_for


@pytest.fixture
def until_past():
    """Waits until the one live run has passed this emulated time."""

    def wait(time_s):
        entry = live_client.find(None, option="")
        wait_for(lambda: live_client.ask(entry, "status")["time_s"] > time_s, f"{time_s:g} s")

    return wait


@pytest.fixture
def mosquitto():
    """The path of Mosquitto. The test is skipped if there is none."""
    return shutil.which("mosquitto") or pytest.skip("Mosquitto is not on the PATH")


@pytest.fixture(params=["mosquitto", "embedded"])
def broker(request):
    """Each kind of broker that a run can start."""
    if request.param == "mosquitto":
        request.getfixturevalue("mosquitto")
    return request.param


@pytest.fixture
def users_broker(mosquitto, tmp_path):
    """The port of a Mosquitto that netloop did not start."""
    port = free_port()
    config = tmp_path / "mosquitto.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nlog_dest stderr\n")
    with subprocess.Popen([mosquitto, "-c", config], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any(line.strip().endswith("running") for line in process.stderr)
            yield port
        finally:
            process.kill()


@pytest.fixture(scope="session")
def stock_client():
    """A plain paho client that subscribes to `netloop/#`. It yields whether it was accepted, and what it has heard."""

    @contextmanager
    def connect(port, user=None, password=None):
        accepted = queue.Queue()
        heard = []

        def on_connect(client, data, flags, code, properties):
            if code.is_failure:
                accepted.put(False)
            else:
                client.subscribe("netloop/#")

        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.username_pw_set(user, password)
        client.on_connect = on_connect
        client.on_subscribe = lambda *_: accepted.put(True)
        client.on_disconnect = lambda *_: accepted.put(False)
        client.on_message = lambda client, data, message: heard.append(message)
        client.connect("127.0.0.1", port)
        client.loop_start()
        try:
            yield accepted.get(timeout=30), heard
        finally:
            client.disconnect()
            client.loop_stop()

    return connect


@pytest.fixture
def diamond_file(write_scenario, diamond):
    """The diamond scenario, as a file."""
    return write_scenario(diamond)


@pytest.fixture(scope="session")
def pair():
    """Two real hosts at the ends of one link. Keys of the server, and further tables, can be appended."""
    return PAIR
