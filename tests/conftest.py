"""Fixtures that the whole suite shares: scenarios from text, runs in virtual time, and the command line."""

import gc
import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import hypothesis
import pytest

from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import Summary
from netloop.deploy.hosts.requirements import missing
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run
from netloop.loader import load_scenario

hypothesis.settings.register_profile(
    "suite",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=100,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],  # it goes by wall time
)
hypothesis.settings.load_profile("suite")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of hundreds of subprocesses compiles netloop again
# For pytest's workers and their subprocesses. When every core is busy, several BLAS threads are far slower than one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(20_000)  # at the default, the collector goes through every module and test again and again

DIAMOND = """\
duration = "60s"

[topology]
capacity = "20Mbps"
delay = "5ms"
buffer = 100
links = [
  { from = "a", to = "b" }, { from = "b", to = "d" },
  { from = "a", to = "c" }, { from = "c", to = "d" },
]

[[demands]]
from = "a"
to = "d"
rate = "24Mbps"
paths = [["a", "b", "d"], ["a", "c", "d"]]
"""

AWKWARD_NAMES = ("a/b", "+", "#", "Zürich", "A", "a", "<script>alert(1)</script>", "=1+1", '$x$ "y"', "p→q")

# The folders and files whose everyday tests only compute, apart from those that use `cli` or have their own timeout.
COMPUTING_TESTS = (
    "tests/agents/buffer/",
    "tests/agents/pricing/",
    "tests/agents/rate/",
    "tests/agents/routing/",
    "tests/agents/scoring/",
    "tests/agents/test_option_events.py",
    "tests/agents/test_protocols_together.py",
    "tests/emulator/control/",
    "tests/emulator/links/flow/",
    "tests/emulator/links/packet/event_driven/",
    "tests/emulator/test_added_paths.py",
    "tests/emulator/test_feedback.py",
    "tests/stress/test_gaming.py",
    "tests/stress/test_limits.py",
    "tests/topologies/",
)


@pytest.hookimpl(tryfirst=True)  # before -m picks the tests
def pytest_collection_modifyitems(items):
    """Marks the everyday tests that only compute as `background`, so that CI runs them while real-time tests wait."""
    for item in items:
        marks = {mark.name for mark in item.iter_markers()}
        may_keep_time = "cli" in item.fixturenames or marks & {"slow", "soak", "timeout"}
        if item.nodeid.startswith(COMPUTING_TESTS) and not may_keep_time:
            item.add_marker(pytest.mark.background)


def pytest_collection_finish():
    gc.freeze()  # or each full collection of garbage would go through every module and test


@pytest.fixture(scope="session", autouse=True)
def _separate_run_index(tmp_path_factory):
    """Gives the suite its own list of live runs, so that it neither sees nor ends the user's."""
    os.environ["NETLOOP_HOME"] = str(tmp_path_factory.mktemp("home"))


@pytest.fixture(scope="session")
def real_hosts():
    """Skips the test, with the reason, where this user cannot make the hosts of the `processes` runtime."""
    if problems := missing():
        pytest.skip(f"real hosts cannot run here. {' '.join(problems)}")


class VirtualRun(NamedTuple):
    summary: Summary
    stored_run: StoredRun

    def mean(self, metric, subject, after_s=0.0, until_s=float("inf")):
        series = self.stored_run.series[metric][subject]
        return series.values[(series.times_s > after_s) & (series.times_s <= until_s)].mean()


class Finished(NamedTuple):
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        """All of standard output, as strict JSON."""
        return json.loads(self.stdout, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.fixture(scope="session")
def diamond():
    """6,000 packets a second from a to d, by b or by c, over links that serve 5,000. Tables can be appended."""
    return DIAMOND


@pytest.fixture(scope="session")
def awkward_names():
    return AWKWARD_NAMES


@pytest.fixture(scope="session")
def awkward():
    """A ring of awkwardly named nodes, with a demand to the far side that is too large for either way round alone."""
    names = [json.dumps(name, ensure_ascii=False) for name in AWKWARD_NAMES]
    links = ", ".join(f"{{ from = {a}, to = {b} }}" for a, b in zip(names, names[1:] + names[:1], strict=True))
    return (
        f'name = "<b>ring</b>"\nduration = "30s"\n[topology]\ncapacity = "20Mbps"\nlinks = [{links}]\n'
        f'[[demands]]\nfrom = {names[1]}\nto = {names[6]}\nrate = "24Mbps"\n'
    )


@pytest.fixture(scope="session")
def write_scenario(tmp_path_factory):
    """Saves text or bytes as `net.toml` in a new folder, and gives its path."""

    def write(content):
        file = tmp_path_factory.mktemp("scenario") / "net.toml"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return file

    return write


@pytest.fixture(scope="session")
def read(write_scenario):
    """Reads a scenario from a bundled name, a path, or the content of a file."""

    def read(source, settings=None):
        is_content = isinstance(source, bytes) or (isinstance(source, str) and "\n" in source)
        return load_scenario(write_scenario(source) if is_content else source, settings or {}).scenario

    return read


@pytest.fixture(scope="session")
def virtual(read, tmp_path_factory):
    """Runs a scenario in virtual time in this process. The report takes long to draw, so it is optional."""

    def run(source, settings=None, *, report=False):
        plan = Plan.of(read(source, settings), "virtual", None, None)
        finished = VirtualRun(*Run(plan, tmp_path_factory.mktemp("run"), None, Progress()).execute(report=report))
        assert finished.summary.status == "completed", finished.summary.error
        return finished

    return run


def run_in_new_python(arguments, cwd, env):
    command = [sys.executable, "-m", "netloop", *arguments]
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, encoding="utf-8", timeout=280)
    return Finished(done.returncode, done.stdout, done.stderr)


class ForkServer:
    """The client of fork_server.py, which it starts for the first command."""

    def __init__(self):
        self._process = self._connection = None

    def run(self, arguments, cwd, env):
        if not self._process:
            self._start()
        request = json.dumps({"arguments": arguments, "cwd": str(cwd), "env": env}).encode()
        read_ends, write_ends = zip(os.pipe(), os.pipe(), strict=True)
        socket.send_fds(self._connection, [request], write_ends)
        for write_end in write_ends:
            os.close(write_end)
        readers = ThreadPoolExecutor()
        try:
            stdout, stderr = readers.map(read_to_end, read_ends, timeout=280)
            return Finished(int(self._connection.recv(16)), stdout, stderr)
        except BaseException:  # such as a timeout, after which the command must not go on
            self.stop()
            raise
        finally:
            readers.shutdown(wait=False)

    def _start(self):
        self._connection, servers_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
        command = [sys.executable, "-P", Path(__file__).with_name("fork_server.py")]
        # A fork keeps what Python found out about its streams at the start, so these are pipes too.
        streams = {"stdin": servers_end, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with servers_end:
            self._process = subprocess.Popen(command, **streams, process_group=0)

    def stop(self):
        if self._process:
            os.killpg(self._process.pid, signal.SIGKILL)
            print(self._process.communicate()[1].decode(), end="", file=sys.stderr)  # why it failed, if it did
            self._connection.close()
            self._process = None


def read_to_end(descriptor):
    with open(descriptor, encoding="utf-8") as pipe:
        return pipe.read()


@pytest.fixture(scope="session")
def cli(tmp_path_factory):
    """Runs `netloop` in a process of its own, by default in an empty folder.

    To save time, the process is a fork of one that has the large modules loaded. It is a new Python wherever Python's
    start could matter: with `env`, or with Python files in the working folder. The fork is safe only on Linux.
    """
    fork_server = ForkServer()

    def run(*arguments, cwd=None, env=None):
        cwd = Path(cwd or tmp_path_factory.mktemp("cwd")).absolute()
        needs_new_python = env or any(cwd.glob("*.py")) or sys.platform != "linux"
        run_command = run_in_new_python if needs_new_python else fork_server.run
        finished = run_command(list(map(str, arguments)), cwd, os.environ | (env or {}))
        assert "Traceback" not in finished.stderr, finished.stderr
        return finished

    yield run
    fork_server.stop()


@pytest.fixture(scope="session")
def mm1k_loss():
    """The chance that an M/M/1/K queue is full, from the direct sum over its states, in exact arithmetic."""

    def loss(load, buffer):
        weights = [Fraction(str(load)) ** length for length in range(buffer + 1)]
        return float(weights[-1] / sum(weights))

    return loss
