"""The program that makes the namespaces of a run's hosts, and holds them until the launcher closes its sockets.

It imports everything once, and then forks two processes for each host:

    this process       stays outside, because only from there can all of root's user ids be mapped
    └─ the holder      makes the namespaces, which programs enter through its /proc/PID/ns
       └─ init         is process 1 of the PID namespace. When it ends, the kernel kills the host's other processes.

The kernel kills each of the three when its parent ends, so they follow a killed launcher even if they are suspended.
"""

import json
import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from ipaddress import IPv4Address
from pathlib import Path
from typing import Literal, NamedTuple

from netloop.deploy.hosts import linux
from netloop.deploy.hosts.mounts import make_private_view
from netloop.deploy.hosts.tun import make_device

Step = Literal["namespaces", "mounts", "device"]

GRACE_WALL_S = 1.0  # between SIGTERM and SIGKILL, for the programs that are left on a host at the end
_POLL_WALL_S = 0.01
_MAX_PING_GROUP = 2**31 - 1


class Request(NamedTuple):
    """What the launcher writes to this program's standard input, as JSON."""

    sockets: list[int]  # for each host, the inherited descriptor on which it sends its `Reply`
    names: list[str]
    addresses: list[str]
    mtu_bytes: int
    hosts_file: str


class Reply(NamedTuple):
    """What a host sends to the launcher, as JSON. If no step failed, the descriptor of its device comes with it."""

    holder_pid: int = 0
    failed_step: Step | None = None
    error: str = ""


def main() -> None:
    """Starts the hosts of the `Request`, and returns when they have ended."""
    linux.signal_when_parent_ends(signal.SIGKILL)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.umask(0o022)  # a program that switches user must be able to read the host's files
    request = Request(*json.load(sys.stdin))
    import_module("pyroute2")  # once, and not in every host
    launchers = [socket.socket(fileno=descriptor) for descriptor in request.sockets]
    for number, launcher in enumerate(launchers):
        _start_holder(request, number, launcher, launchers)
    # No holder is reaped before the end, so that its process id cannot pass to another program.
    for launcher in launchers:
        _wait_until_closed(launcher)
    with suppress(ChildProcessError):
        while True:
            os.wait()


def _start_holder(request: Request, number: int, launcher: socket.socket, launchers: list[socket.socket]) -> None:
    to_holder, to_parent = socket.socketpair()

    def hold() -> None:
        for inherited in (to_holder, *launchers):
            if inherited is not launcher:
                inherited.close()
        with _reporting("namespaces", launcher):
            linux.unshare()
        linux.signal_when_parent_ends(signal.SIGKILL)
        to_parent.send(b".")
        if to_parent.recv(1):  # the ids are mapped
            os.waitpid(_fork(partial(_be_init, request, number, launcher, os.getpid())), 0)
            launcher.shutdown(socket.SHUT_WR)  # if init ended without a reply, the launcher need not wait for one

    holder_pid = _fork(hold)
    to_parent.close()
    with to_holder, suppress(_Reported):
        if to_holder.recv(1):  # the namespaces exist
            with _reporting("namespaces", launcher):
                _map_ids(holder_pid)
            to_holder.send(b".")


def _map_ids(pid: int) -> None:
    """Gives the user the same ids inside a user namespace as outside. Root gets all ids, so that it can switch user."""
    process = Path("/proc", str(pid))
    if os.geteuid() == 0:
        for name in ("uid_map", "gid_map"):
            (process / name).write_text("".join(f"{ids.start} {ids.start} {len(ids)}\n" for ids in _own_ids(name)))
    else:
        (process / "setgroups").write_text("deny")  # the kernel's condition for an ordinary user's gid_map
        (process / "uid_map").write_text(f"{os.geteuid()} {os.geteuid()} 1")
        (process / "gid_map").write_text(f"{os.getegid()} {os.getegid()} 1")


def _own_ids(map_name: str) -> list[range]:
    """Returns the user ids or the group ids that exist in this process's user namespace."""
    rows = (map(int, line.split()) for line in Path("/proc/self", map_name).read_text().splitlines())
    return [range(first, first + count) for first, _, count in rows]


def _be_init(request: Request, number: int, launcher: socket.socket, holder_pid: int) -> None:
    """Sets the host up, sends its device to the launcher, and ends the host's programs when the launcher says so."""
    linux.signal_when_parent_ends(signal.SIGKILL)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the daemons that it adopts then leave no zombies
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # process 1 gets no signal from its host unless it has a handler
    name = request.names[number]
    with _reporting("mounts", launcher):
        socket.sethostname(name)
        make_private_view(name, request.hosts_file)
    with _reporting("device", launcher):
        device = make_device(IPv4Address(request.addresses[number]), request.mtu_bytes)
    _allow_ping_and_low_ports()
    socket.send_fds(launcher, [json.dumps(Reply(holder_pid)).encode()], [device])
    os.close(device)
    _wait_until_closed(launcher)
    _terminate_programs()


def _allow_ping_and_low_ports() -> None:
    """Lets even a program that has given up its capabilities send pings and listen on port 80."""
    groups = _own_ids("gid_map")[0]
    with suppress(OSError):  # a container may have made the settings read-only
        Path("/proc/sys/net/ipv4/ip_unprivileged_port_start").write_text("0")
        Path("/proc/sys/net/ipv4/ping_group_range").write_text(f"{groups[0]} {min(groups[-1], _MAX_PING_GROUP)}")


def _terminate_programs() -> None:
    """Sends SIGTERM to the host's programs, and waits a moment for them to end."""
    assert os.getpid() == 1  # so -1 means the other processes of this PID namespace
    deadline_s = time.monotonic() + GRACE_WALL_S
    with suppress(ProcessLookupError):  # there are none left
        os.kill(-1, signal.SIGTERM)
        while time.monotonic() < deadline_s:
            os.kill(-1, signal.SIGCONT)
            time.sleep(_POLL_WALL_S)


def _wait_until_closed(launcher: socket.socket) -> None:
    with suppress(OSError):
        launcher.recv(1)


def _fork(work: Callable[[], None]) -> int:
    """Calls `work` in a child process, which then exits. Returns the child's process id."""
    if pid := os.fork():
        return pid
    try:
        work()
    except (_Reported, ConnectionError):  # the launcher knows why, or has gone
        pass
    except Exception as error:
        print(f"{type(error).__name__}: {error}", file=sys.stderr, flush=True)
    finally:
        os._exit(0)


class _Reported(Exception):
    """A step has failed, and the launcher has been told."""


@contextmanager
def _reporting(step: Step, launcher: socket.socket) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        text = f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror)
        launcher.send(json.dumps(Reply(failed_step=step, error=text)).encode())
        raise _Reported from None


if __name__ == "__main__":
    main()
