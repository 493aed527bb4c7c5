"""Hosts for a user who is not root, and what such a user is told if the system forbids them.

Root runs these tests, and becomes the user `nobody` in a mount namespace of the test's own.
"""

import json
import os
import shlex
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import netloop
from netloop.deploy.hosts import requirements

NOBODY = 65534
ROOT = Path(__file__).resolve().parents[3]
PRINT_MISSING = "from netloop.deploy.hosts.requirements import missing; print(*missing(), sep='\\n')"
USES_THE_NETWORK = """\
import json, netloop
with netloop.start("net.toml") as live:
    done = [
        live.exec("client", "id -u", timeout=60),
        live.exec("client", "ping -c 1 -w 30 server", timeout=60),
        live.exec("client", "traceroute -q 1 server", timeout=60),
        live.exec("client", "iperf3 -c server -p 80 -C cubic -n 128K", timeout=60),
    ]
print(json.dumps([[program.returncode, program.stdout + program.stderr] for program in done]))
"""


def needs(*programs):
    if absent := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"{absent[0]} is not on the PATH")


@pytest.fixture
def as_nobody(real_hosts, tmp_path):
    """Runs Python code as `nobody`, with no capabilities, where /dev/net/tun has the given mode. Returns its output."""
    needs("unshare", "setpriv")
    if os.geteuid() != 0 or subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("only root can become another user, in a mount namespace")
    home, views = tmp_path.resolve() / "home", tmp_path.resolve() / "views"
    home.mkdir()
    views.mkdir()

    def run(code, device_mode):
        python = Path(sys.base_prefix).resolve()
        script = [
            ["mount", "-t", "tmpfs", "tmpfs", "/dev/net"],
            ["mknod", "-m", device_mode, "/dev/net/tun", "c", "10", "200"],
            ["chown", "-R", NOBODY, home],
            *writable_kernel_caches(views),
            *reachable([home, python, Path(sys.prefix).resolve(), ROOT], views),
            ["cd", home],
            [
                *("exec", "setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups", "--inh-caps=-all"),
                *(sys.executable, "-c", code),
            ],
        ]
        lines = "\n".join(shlex.join(map(str, words)) for words in script)
        variables = {"PATH": os.environ["PATH"], "HOME": home, "TMPDIR": "/dev/net", "OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(["unshare", "--mount", "sh", "-ec", lines], env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run.home = home
    return run


def writable_kernel_caches(views):
    """Yields commands that give `nobody` a copy of numba's caches. numba reads a cache only if it can write there."""
    for number, cache in enumerate({index.parent for index in ROOT.glob("emulator/**/*.nbi")}):
        copy = views / f"cache-{number}"
        yield ["cp", "-a", cache, copy]
        yield ["chown", "-R", NOBODY, copy]
        yield ["mount", "--bind", copy, cache]


def reachable(folders, views):
    """Yields commands that cover each closed folder on the way to these with an open one that holds only them."""
    closed = {}
    for folder in folders:
        if barrier := next((up for up in reversed(folder.parents) if not up.stat().st_mode & stat.S_IXOTH), None):
            closed.setdefault(barrier, []).append(folder)
    # The folder that holds `views` is covered last.
    for number, barrier in enumerate(sorted(closed, key=views.is_relative_to)):
        view = views / f"view-{number}"
        for folder in closed[barrier]:
            yield ["mkdir", "-p", view / folder.relative_to(barrier)]
            yield ["mount", "--rbind", folder, view / folder.relative_to(barrier)]
        yield ["mount", "--rbind", view, barrier]


@pytest.mark.slow
def test_an_ordinary_user_runs_a_scenario_and_uses_its_network(as_nobody, pair):
    needs("ping", "traceroute", "iperf3")
    (as_nobody.home / "net.toml").write_text(f'{pair}command = "iperf3 -s -p 80"')
    user, ping, traceroute, iperf3 = json.loads(as_nobody(USES_THE_NETWORK, "666"))
    assert user == [0, f"{NOBODY}\n"]
    assert "64 bytes from server (10.0.0.2)" in ping[1]
    assert [line.split()[1] for line in traceroute[1].splitlines()[1:]] == ["a", "b", "server"]
    assert iperf3[0] == 0, iperf3[1]


def test_a_user_who_cannot_open_the_device_is_told_that_and_no_more(as_nobody):
    (problem,) = as_nobody(PRINT_MISSING, "600").splitlines()
    assert problem.startswith("This user may not open /dev/net/tun. Have root run `chmod 666 /dev/net/tun`")


def test_an_absent_device_and_forbidden_user_namespaces_are_both_named(real_hosts):
    needs("unshare")
    # The limit is that of the test's own user namespace.
    lines = 'mount -t tmpfs tmpfs /dev/net; echo 0 > /proc/sys/user/max_user_namespaces; exec "$@"'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-ec", lines, "sh", sys.executable, "-c", PRINT_MISSING]
    device, namespaces = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert "There is no TUN driver at /dev/net/tun" in device
    assert "user.max_user_namespaces is 0: have root run `sysctl -w user.max_user_namespaces=" in namespaces


def test_a_run_makes_nothing_where_something_is_missing(pair, write_scenario, tmp_path, monkeypatch):
    monkeypatch.setattr(requirements, "CLONE_DEVICE", str(tmp_path / "tun"))
    with pytest.raises(netloop.RunError, match=r"real hosts cannot run here\. "):
        netloop.run(write_scenario(pair), out=tmp_path / "out")
    assert not list(tmp_path.iterdir())
