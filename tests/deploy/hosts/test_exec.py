"""`netloop exec` and `LiveRun.exec`, on one run that the tests share."""

import os
import pty
import select
import shutil
import signal
import subprocess
import sys
import termios
from contextlib import ExitStack

import pytest

import netloop
from netloop.deploy import run_index
from netloop.deploy.live.host_programs import find_run

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("exec")]

EXEC = (sys.executable, "-m", "netloop", "exec")
COUNTS_INTERRUPTS = """\
import signal
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
print("ready", flush=True)
signal.sigwait([signal.SIGINT])
raise SystemExit(12 if signal.sigtimedwait([signal.SIGINT], 0.1) else 11)
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return str(tmp_path_factory.mktemp("home"))


@pytest.fixture(autouse=True)
def _private_run_index(home, monkeypatch):
    """Replaces the fixture of this name, as these tests must all find the same run."""
    monkeypatch.setenv("NETLOOP_HOME", home)


@pytest.fixture(scope="module")
def live(real_hosts, home, pair, write_scenario, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NETLOOP_HOME", home)
        with netloop.start(write_scenario(pair), name="pair", out=tmp_path_factory.mktemp("run")) as run:
            yield run


class Terminal:
    """`netloop exec` as the foreground job of a new terminal."""

    def __init__(self, *arguments):
        self.keyboard, device = pty.openpty()
        self.screen = ""
        take_terminal = "import os, sys; os.login_tty(0); os.execv(sys.argv[1], sys.argv[1:])"
        command = [sys.executable, "-S", "-c", take_terminal, *EXEC, *arguments]
        self.process = subprocess.Popen(command, stdin=device, env=os.environ | {"SHELL": "/bin/sh"})
        self.device = device

    def type(self, keys):
        os.write(self.keyboard, keys.encode())

    def wait_to_show(self, text):
        while text not in self.screen:
            assert select.select([self.keyboard], [], [], 60)[0], self.screen
            self.screen += os.read(self.keyboard, 4096).decode()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.kill()
        self.process.wait()
        os.close(self.keyboard)
        os.close(self.device)


def test_the_program_has_the_streams_the_exit_code_and_the_arguments_as_they_are(live):
    script = 'uname -n; cat; printf "[%s]" "$@" >&2; exit 7'
    command = [*EXEC, "server", "--run", "pair", "--", "sh", "-c", script, "sh", "--", "--json", "a b", "$HOME", ""]
    done = subprocess.run(command, input="typed", capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (7, "server\ntyped", "[--][--json][a b][$HOME][]")


def test_with_no_program_a_shell_reads_the_input(live):
    done = subprocess.run([*EXEC, "client"], input="echo on $(uname -n)", capture_output=True, text=True)
    assert done.stdout == "on client\n"


def test_json_holds_the_output_and_the_exit_code(live, cli):
    done = cli("exec", "client", "--json", "--", "sh", "-c", "echo out; echo err >&2; exit 3")
    assert done.code == 3
    assert done.json == {"run": "pair", "host": "client", "exit_code": 3, "stdout": "out\n", "stderr": "err\n"}


def test_a_program_that_does_not_exist_gives_the_shells_code(live, cli):
    assert cli("exec", "client", "--", "no-such") == (127, "", "netloop: no-such: command not found\n")


@pytest.mark.skipif(not shutil.which("iperf3"), reason="iperf3 is not on the PATH")
def test_a_daemon_holds_no_pipe_open_and_keeps_running(live, cli, until):
    assert cli("exec", "server", "--", "iperf3", "-s", "-D").code == 0
    until(lambda: "iperf3" in live.exec("server", "cat /proc/[0-9]*/comm").stdout, "the daemon")


def test_sigint_reaches_the_program_once(live):
    command = [*EXEC, "client", "--", sys.executable, "-S", "-c", COUNTS_INTERRUPTS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        process.stdout.readline()
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 11


def test_ctrl_c_on_a_terminal_reaches_the_program_once(live):
    with Terminal("client", "--", sys.executable, "-S", "-c", COUNTS_INTERRUPTS) as terminal:
        terminal.wait_to_show("ready")
        terminal.type("\x03")
        assert terminal.process.wait(60) == 11


def test_the_shell_on_a_terminal_is_interactive_and_the_terminal_is_restored(live):
    with Terminal("client") as terminal:
        terminal.type("case $- in *i*) echo interactive on $(uname -n);; esac; stty -echo; kill -KILL $$\n")
        terminal.wait_to_show("interactive on client")
        assert terminal.process.wait(60) == 128 + signal.SIGKILL
        assert termios.tcgetattr(terminal.device)[3] & termios.ECHO


def test_the_program_ends_if_exec_is_killed(live):
    command = [*EXEC, "client", "--", "sh", "-c", "echo ready; sleep 600; true"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
        assert process.communicate(timeout=60)[0] == b""  # the pipe closes only when `sleep` has ended too


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (["sever", "--", "true"], 'the run has no host named "sever". Did you mean "server"?'),
        (["b", "--", "true"], '"b" is a node, and programs run on hosts. Choose from "server".'),
        (["client", "--run", "other", "--", "true"], 'no live run is named "other".'),
        (["client", "ls", "-l"], "unrecognized arguments: -l. Write -- before the program."),
    ],
)
def test_a_mistake_is_named(live, cli, arguments, error):
    done = cli("exec", *arguments)
    assert done.code == 2
    assert done.stderr.startswith(f"netloop: {error}")


def test_ps_lists_the_hosts(live, cli):
    assert "client, server" in cli("ps").stdout
    assert cli("ps", "--json").json["runs"][0]["hosts"] == ["client", "server"]


def test_exec_loads_no_heavy_library(live):
    program = """
import sys
from netloop.cli import main
main(["exec", "client", "--", "uname", "-n"])
print(*{"numpy", "networkx", "rich", "docker", "pyroute2", "msgspec"} & set(sys.modules), end="")
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "client\n"


def test_python_takes_a_list_or_a_line_and_does_not_wait_for_the_background(live):
    done = live.exec("client", ["tr", "a-z", "A-Z"], input="text")
    assert (done.args, done.returncode, done.stdout, done.stderr) == (["tr", "a-z", "A-Z"], 0, "TEXT", "")
    assert netloop.attach().exec("server", "sleep 600 & uname -n >&2; exit 4", timeout=60).stderr == "server\n"


def test_a_timeout_ends_a_program_that_ignores_sigterm(live):
    with pytest.raises(subprocess.TimeoutExpired) as expired:
        live.exec("client", "trap '' TERM; echo begun; tail -f /dev/null; true", timeout=2)
    assert expired.value.output == "begun\n"
    assert "tail" not in live.exec("client", "cat /proc/[0-9]*/comm").stdout


def test_among_several_runs_the_one_with_the_host_is_chosen(tmp_path, monkeypatch):
    monkeypatch.setenv("NETLOOP_HOME", str(tmp_path))
    with pytest.raises(netloop.InputError, match="no run is live"):
        find_run("client", None)
    with ExitStack() as stack:
        for name, hosts in {"plain": [], "one": ["client", "web"], "two": ["client", "server"]}.items():
            stack.enter_context(run_index.listed(run_index.Entry(name, name, "processes", "", 0, 0, "", hosts)))
        assert find_run("web", None).name == "one"
        assert find_run("client", "two").name == "two"
        with pytest.raises(
            netloop.InputError, match=r'several live runs have a host named "client"\. Pick one with --run'
        ):
            find_run("client", None)
        with pytest.raises(netloop.InputError, match=r'no live run has a host named "wen"\. Did you mean "web"'):
            find_run("wen", None)


def test_a_run_without_hosts_says_so(diamond_file, tmp_path, monkeypatch):
    monkeypatch.setenv("NETLOOP_HOME", str(tmp_path))
    with (
        netloop.start(diamond_file, runtime="virtual", duration="10d", out=tmp_path / "out") as run,
        pytest.raises(netloop.InputError, match=r"has no real hosts. Add \[\[hosts\]\]"),
    ):
        run.exec("a", "true")
