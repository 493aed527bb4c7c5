import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from netloop.analysis.store import read_records
from netloop.topologies.errors import InputError


def wait_for(condition, what, patience_s=60):
    deadline_s = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


class Launch:
    """`netloop run` in the background, with a home of its own for its working and temporary folders.

    Whatever it starts works inside that home, which is how its processes are known even once they are orphans.
    """

    def __init__(self, home, arguments):
        self.home, self.folder, self.temporary = home.resolve(), home / "out", home / "tmp"
        self.temporary.mkdir()
        with (home / "stdout").open("w") as stdout, (home / "stderr").open("w") as stderr:
            self.launcher = subprocess.Popen(
                [sys.executable, "-m", "netloop", "run", *map(str, arguments), "--out", self.folder, "--json"],
                cwd=home,
                env=os.environ | {"TMPDIR": str(self.temporary)},
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )

    @property
    def stderr(self):
        return (self.home / "stderr").read_text(encoding="utf-8")

    def processes(self):
        every = psutil.process_iter(["cwd"])
        return [found for found in every if found.info["cwd"] and Path(found.info["cwd"]).is_relative_to(self.home)]

    def nodes(self):
        found = []
        for process in self.processes():
            with suppress(psutil.Error):
                if " ".join(process.cmdline()).startswith("netloop node "):
                    found.append(process)
        return found

    def wait_for(self, condition, what):
        def look():
            ended = self.launcher.poll() is not None
            found = condition()
            assert found or not ended, f"the run ended before {what}: {self.stderr}"
            return found

        return wait_for(look, what)

    def wait_to_say(self, pattern):
        return self.wait_for(lambda: re.search(pattern, self.stderr), pattern)

    def wait_for_records(self):
        """Until the diamond's eight links have all been recorded."""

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
        """Gives the summary. Every ending must leave nothing behind, so that is checked here."""
        assert self.launcher.wait(120) == code, self.stderr
        assert "Traceback" not in self.stderr
        self.assert_nothing_is_left()
        return json.loads((self.home / "stdout").read_text())


@pytest.fixture(autouse=True)
def _private_tmpdir(tmp_path_factory, monkeypatch):
    """Gives subprocesses a TMPDIR that pytest removes. Some tests kill a job, which then cannot remove its folder."""
    monkeypatch.setenv("TMPDIR", str(tmp_path_factory.mktemp("tmp")))


@pytest.fixture
def launch(tmp_path_factory):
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
    """Starts runs with --detach, and gives what that prints. Whatever a test leaves is stopped and cleaned."""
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
    return wait_for


@pytest.fixture
def until_past(cli):
    """Waits until the one live run has passed this emulated time."""
    return lambda time_s: wait_for(lambda: cli("ps", "--json").json["runs"][0]["time_s"] > time_s, f"{time_s:g} s")


@pytest.fixture
def mosquitto():
    return shutil.which("mosquitto") or pytest.skip("Mosquitto is not on the PATH")


@pytest.fixture(params=["mosquitto", "embedded"])
def broker(request):
    if request.param == "mosquitto":
        request.getfixturevalue("mosquitto")
    return request.param


@pytest.fixture
def small(write_scenario, diamond):
    return write_scenario(diamond)
